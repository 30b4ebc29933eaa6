"""Compile hot loops with numba, and share them among threads."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

_MOST_THREADS = 8


@cache
def compiled(function: Callable[..., Any]) -> Any:
    """On first use, so that importing the package does not load numba."""
    from numba import njit

    # Sums may be reordered, which lets them use vector instructions. NaN and inf still hold.
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # there is nowhere to write the cache
        return njit(**options)(function)


def in_threads(run: Callable[[int, int], object], count: int) -> None:
    """Call `run(first, stop)` on parts of `range(count)`. A worker process keeps to one thread."""
    threads = 1 if count < 2 or multiprocessing.parent_process() else min(_cores(), count)
    ends = [count * part // threads for part in range(threads + 1)]
    others = [_pool().submit(run, ends[part], ends[part + 1]) for part in range(1, threads)]
    run(ends[0], ends[1])
    for each in others:
        each.result()


@cache
def _cores() -> int:
    from joblib import cpu_count

    return min(int(cpu_count()), _MOST_THREADS)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores() - 1, "pymissurv-kernel")
