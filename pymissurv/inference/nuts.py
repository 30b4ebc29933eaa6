"""Draw from a posterior with nutpie's No-U-Turn sampler, and judge the draws with ArviZ."""

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymissurv.arrays import Floats
from pymissurv.errors import Cancelled, missing_extra
from pymissurv.inference.parallel import Progress, one_blas_thread, reporter, stream

LogDensity = Callable[[Floats], tuple[float, Floats]]

_POLL = 0.1  # seconds
_FIRST_STREAM = 100  # a model may use those below for its own draws
_WORTH_STARTING_WORKERS = 4_000  # draws
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "depth": "tree_depth",
    "logp": "lp",
}


@dataclass(frozen=True)
class Sampling:
    chains: int
    draws: int
    warmup: int
    target_accept: float
    seed: int


@dataclass(frozen=True)
class Chains:
    """Arrays by chain and then by draw. The statistics have ArviZ's names."""

    points: Floats
    statistics: dict[str, NDArray[Any]]


def bayes_library(name: str) -> Any:
    try:
        with warnings.catch_warnings():
            # ArviZ announces its next major version on import.
            warnings.simplefilter("ignore", FutureWarning)
            return import_module(name)
    except ImportError as error:
        raise missing_extra(f"episode_duration needs {name}", "bayes") from error


def sample(
    log_density: LogDensity,
    start: Floats,
    sampling: Sampling,
    *,
    cores: int,
    progress: Progress,
    cancel: threading.Event | None,
) -> Chains:
    """Chains begin near `start`. Each has its own random stream, so `cores` changes nothing.

    They run in processes, because nutpie's threads would queue for Python's lock. A small mapped
    file holds each chain's count of draws, and then a flag that tells them to stop.
    """
    from joblib import Parallel, delayed

    total = sampling.chains * (sampling.warmup + sampling.draws)
    workers = min(cores, sampling.chains) if total >= _WORTH_STARTING_WORKERS else 1
    parallel = Parallel(workers, backend="loky", max_nbytes=None)
    with (
        TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        reporter(progress, total, "Sampling") as report,
    ):
        path = Path(folder, "progress")
        board = np.memmap(path, np.int64, "w+", shape=sampling.chains + 1)
        run = delayed(_run_chain)
        tasks = [run(log_density, start, sampling, each, path) for each in range(sampling.chains)]
        waiter = ThreadPoolExecutor(1, "pymissurv-sampler")
        running = waiter.submit(parallel, tasks)
        try:
            while not wait([running], timeout=_POLL).done:
                done = min(int(board[:-1].sum()), total)
                report(done)
                if cancel is not None and cancel.is_set():
                    raise Cancelled(f"Sampling cancelled at {done:,} of {total:,}.")
        finally:
            board[-1] = 1
            # A worker that is still starting will find the flag, or no file, and end by itself.
            wait([running], timeout=5 * _POLL)
            waiter.shutdown(wait=False)
        chains = running.result()
        report(total)
    joined = {name: np.concatenate([chain[name] for chain in chains]) for name in chains[0]}
    return Chains(joined.pop("point"), joined)


def _run_chain(
    log_density: LogDensity, start: Floats, sampling: Sampling, chain: int, path: Path
) -> dict[str, NDArray[Any]]:
    board = np.memmap(path, np.int64, "r+")
    nutpie, functions = bayes_library("nutpie"), bayes_library("nutpie.compiled_pyfunc")

    def guarded(point: Floats) -> tuple[float, Floats]:
        # Far out, a value may overflow: the sampler takes that as a divergence.
        with np.errstate(all="ignore"):
            return log_density(point)

    def record(point: Floats) -> dict[str, Floats]:
        board[chain] += 1
        return {"point": np.array(point)}

    model = functions.from_pyfunc(
        len(start),
        lambda: guarded,
        lambda *_: record,
        [np.dtype(np.float64)],
        [start.shape],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(
            start - 1, start + 1
        ),
    )
    with one_blas_thread():
        sampler = nutpie.sample(
            model,
            draws=sampling.draws,
            tune=sampling.warmup,
            chains=1,
            cores=1,
            seed=int(stream(sampling.seed, _FIRST_STREAM + chain).integers(2**32)),
            target_accept=sampling.target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )
        while (trace := _wait(sampler)) is None:
            if board[-1]:
                sampler.cancel()
                raise Cancelled
    statistics = {ours: trace.sample_stats[name].to_numpy() for name, ours in _STATISTICS.items()}
    return {"point": trace.posterior["point"].to_numpy(), **statistics}


def _wait(sampler: Any) -> Any:
    try:
        return sampler.wait(timeout=_POLL)
    except TimeoutError:
        return None


def convergence(draws: Floats) -> tuple[float, float, float]:
    """R-hat, and the bulk and tail effective sample sizes, of draws by chain."""
    arviz = bayes_library("arviz")
    if np.ptp(draws) == 0:
        return 1.0, draws.size, draws.size
    # ArviZ needs two chains, so a lone one is compared with itself, half against half.
    halves = draws if len(draws) > 1 else draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        bulk, tail = (float(arviz.ess(draws, method=method)) for method in ("bulk", "tail"))
        return float(arviz.rhat(halves)), bulk, tail
