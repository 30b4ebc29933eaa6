"""Run tasks through joblib, in order, with progress and a way to cancel."""

import os
import pickle
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from itertools import islice, repeat
from typing import Any, TypeVar

import numpy as np

from pymissurv.compilation import FIXED, kernels_for
from pymissurv.errors import Cancelled, DataError

Progress = bool | Callable[[int, int], object] | None

_BLAS_LOCK = threading.Lock()
_BLAS_USERS: list[list[int]] = []
_LARGEST_BATCH = 25
_Batch = TypeVar("_Batch")
_Result = TypeVar("_Result")


def count_workers(n_jobs: int | None) -> int:
    from joblib import effective_n_jobs

    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise DataError(f"`n_jobs` must be a number of workers, or -1 for all, not {n_jobs!r}.")
    workers = int(effective_n_jobs(n_jobs))
    # joblib keeps its workers for the next call. A forked child would hang on its parent's.
    return workers if workers > 1 and _owner_of_workers() == os.getpid() else 1


@cache
def _owner_of_workers() -> int:
    """The process that first asked for several."""
    return os.getpid()


def batch_ranges(total: int, n_jobs: int | None, size: int | None = None) -> Iterator[range]:
    """Number the tasks in batches: by default small enough to share out, and to cancel soon."""
    workers = count_workers(n_jobs)
    size = size or (1 if workers == 1 else int(np.clip(total // (8 * workers), 1, _LARGEST_BATCH)))
    return (range(first, min(first + size, total)) for first in range(0, total, size))


def stream(seed: int, number: int) -> np.random.Generator:
    """A task's own random numbers, which do not depend on how the tasks are shared out."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


def run_batches(
    job: Callable[[_Batch], list[_Result]],
    batches: Iterable[_Batch],
    total: int,
    title: str,
    *,
    n_jobs: int | None,
    progress: Progress,
    cancel: threading.Event | None,
    peek: Callable[[list[_Result]], object] | None = None,
) -> list[_Result]:
    """Join the lists that `job` returns for the batches. Together they hold `total` results."""
    from joblib import delayed

    workers = count_workers(n_jobs)
    shared, kernels = _shared(job), kernels_for(total)
    tasks = (delayed(_as_anywhere)(shared, batch, kernels) for batch in batches)
    results: list[_Result] = []
    with reporter(progress, total, title) as report:
        finished = _as_they_finish(tasks, workers)
        try:
            for batch in finished:
                results += batch
                report(len(results))
                if cancel is not None and cancel.is_set():
                    raise Cancelled(f"{title} cancelled at {len(results):,} of {total:,}.")
                if peek is not None:
                    peek(results)
        finally:
            with warnings.catch_warnings():
                # joblib remarks on the tasks that a cancellation throws away.
                warnings.filterwarnings("ignore", message=r"\d+ tasks", category=UserWarning)
                finished.close()
    return results


def _as_they_finish(tasks: Iterator[Any], workers: int) -> Generator[Any, None, None]:
    from joblib import Parallel
    from joblib.parallel import get_active_backend

    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs=workers, return_as="generator")(tasks)
        return
    # The "multiprocessing" backend returns only whole lists, so it is given a few tasks at a time.
    with Parallel(n_jobs=workers) as parallel:
        while some := list(islice(tasks, 4 * workers)):
            yield from parallel(some)


def _shared(job: Callable[[_Batch], list[_Result]]) -> Any:
    """On Dask, a future of the job, so that its data go to each worker once and not with each task.

    Unlike scattered data, a task's result is made again if the workers that hold it are lost.
    """
    from joblib.parallel import get_active_backend

    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return job
    import cloudpickle

    return client.submit(pickle.loads, cloudpickle.dumps(job), pure=False)


def _as_anywhere(
    job: Callable[[_Batch], list[_Result]], batch: _Batch, kernels: tuple[str, ...]
) -> list[_Result]:
    """With the same digits on any worker."""
    context = copy_context()
    context.run(FIXED.set, kernels)
    with one_blas_thread():
        return context.run(job, batch)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """More BLAS threads would crowd the workers, and change the order of sums.

    The limit holds for the whole process, so it is lifted only when its last user leaves.
    """
    with _BLAS_LOCK:
        _BLAS_USERS.append(_BLAS_USERS[0] if _BLAS_USERS else _set_blas_threads(repeat(1)))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            before = _BLAS_USERS.pop()
            if not _BLAS_USERS:
                _set_blas_threads(before)


def _set_blas_threads(counts: Iterable[int]) -> list[int]:
    """Returns the counts that held before."""
    before = [library.num_threads for library in _blas()]
    for library, count in zip(_blas(), counts, strict=False):
        # For OpenBLAS the public method obeys only the first thread that ever calls it.
        getattr(library, "_real_set_num_threads", library.set_num_threads)(count)
    return before


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def reporter(progress: Progress, total: int, title: str) -> Iterator[Callable[[int], object]]:
    if callable(progress):
        yield lambda done: progress(done, total)
        return
    from tqdm import tqdm

    delay = 0 if progress else 2
    with tqdm(total=total, desc=title, disable=progress is False, delay=delay) as bar:
        yield lambda done: bar.update(done - bar.n)
