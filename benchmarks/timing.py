"""Measure a job's time and memory."""

import time
import tracemalloc
from collections.abc import Callable

# The time is taken inside R, so sending the data there does not count against it.
TIMED = """
best <- function(job, repeats) {
    min(replicate(repeats, {
        gc()
        start <- Sys.time()
        job()
        difftime(Sys.time(), start, units = "secs")
    }))
}
"""


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """The best of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def side_by_side(*jobs: Callable[[], object], repeats: int = 3) -> list[float]:
    """Each job's best time, taking turns, so that a slow spell of the machine hits all alike."""
    rounds = [[seconds(job, 1) for job in jobs] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def peak_megabytes(job: Callable[[], object]) -> float:
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6
