"""The bootstrap engine. A replicate is the model's own fit, called with other weights."""

import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.data.columns import as_count
from pymissurv.errors import Cancelled, DataError

Refit = Callable[[Floats], Floats]
Progress = bool | Callable[[int, int], object] | None

_LARGEST_BATCH = 25


class ReplicateFailed(Exception):
    """Raised by a refit that has no usable answer. The message completes 'failed because'."""


@dataclass(frozen=True)
class Pool:
    """Units that are resampled among themselves, such as the subjects of one stratum."""

    members: Ints
    weights: Floats
    sampling: bool = False

    def draw(self, rng: np.random.Generator) -> Floats:
        if self.sampling or (self.weights == 1).all():
            present: Bools = self.weights > 0
            size = int(present.sum())
            times_drawn = np.zeros(len(self.weights))
            times_drawn[present] = np.bincount(
                rng.integers(max(size, 1), size=size), minlength=size
            )
            return times_drawn * self.weights
        # A frequency weight of 3 is three subjects, each of whom may be drawn.
        total = self.weights.sum()
        return rng.multinomial(int(total), self.weights / max(total, 1)).astype(np.float64)


@dataclass(frozen=True)
class Draws:
    """The replicates that succeeded, one a row, and why the others failed."""

    values: Floats
    numbers: Ints
    failures: dict[str, int]
    seed: int


def run_bootstrap(
    refit: Refit,
    pools: list[Pool],
    n: int,
    *,
    seed: int | None,
    n_jobs: int | None,
    progress: Progress,
    cancel: threading.Event | None,
) -> Draws:
    """Refit `n` times. Each replicate has its own random stream, so `n_jobs` changes nothing."""
    from joblib import Parallel, delayed, effective_n_jobs

    if seed is None:
        seed = int(np.random.default_rng().integers(2**31))
    seed = as_count(seed, "seed")
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise DataError(f"`n_jobs` must be a number of workers, or -1 for all, not {n_jobs!r}.")
    workers = effective_n_jobs(n_jobs)
    size = 1 if workers == 1 else int(np.clip(n // (8 * workers), 1, _LARGEST_BATCH))
    tasks = (
        delayed(_run_batch)(refit, pools, seed, range(first, min(first + size, n)))
        for first in range(0, n, size)
    )
    outcomes: list[Floats | str] = []
    with _reporter(progress, n) as report, warnings.catch_warnings():
        # joblib remarks on the tasks that a cancellation throws away.
        warnings.filterwarnings("ignore", message=r"\d+ tasks", category=UserWarning)
        with closing(Parallel(n_jobs=n_jobs, return_as="generator")(tasks)) as batches:
            for batch in batches:
                outcomes += batch
                report(len(outcomes))
                if cancel is not None and cancel.is_set():
                    raise Cancelled(f"The bootstrap was cancelled at {len(outcomes)} of {n}.")
    numbers = np.flatnonzero([not isinstance(outcome, str) for outcome in outcomes])
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    return Draws(np.array([outcomes[number] for number in numbers]), numbers, dict(failures), seed)


def _run_batch(refit: Refit, pools: list[Pool], seed: int, numbers: range) -> list[Floats | str]:
    outcomes: list[Floats | str] = []
    # The number of BLAS threads changes the order of sums, and so the last digits.
    with _blas().limit(limits=1):
        for number in numbers:
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
            weights = np.zeros(sum(len(pool.members) for pool in pools))
            for pool in pools:
                weights[pool.members] = pool.draw(rng)
            try:
                outcomes.append(refit(weights))
            except ReplicateFailed as failure:
                outcomes.append(str(failure))
    return outcomes


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _reporter(progress: Progress, total: int) -> Iterator[Callable[[int], object]]:
    if callable(progress):
        yield lambda done: progress(done, total)
        return
    from tqdm import tqdm

    delay = 0 if progress else 2
    with tqdm(total=total, desc="Bootstrap", disable=progress is False, delay=delay) as bar:
        yield lambda done: bar.update(done - bar.n)
