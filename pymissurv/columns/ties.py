"""Merge times that differ only by rounding error, by the rule of R's survival package."""

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, distinct_by_counting, renumbered
from pymissurv.threads import in_threads

TOLERANCE = float(np.sqrt(np.finfo(np.float64).eps))
_SAMPLE = 10_000
_WORTH_A_THREAD = 300_000


def distinct_times(times: Floats) -> tuple[Floats, Ints]:
    """Return the sorted distinct times, and each time's place among them.

    Neighbours tie if their gap, or their gap over the mean time, is within the tolerance.
    Ties chain, and take the smallest value.
    """
    sample = times[:: max(len(times) // _SAMPLE, 1)]
    if len(np.unique(sample)) < 0.8 * len(sample):  # with many ties, hashing beats sorting
        place, distinct = _counted(times) or pd.factorize(times, sort=True, size_hint=len(sample))
        starts = tie_starts(distinct)
        return distinct[starts], renumbered(place, np.cumsum(starts) - 1)
    order, ordered = _sort(times)
    starts, place = tie_starts(ordered), np.empty_like(order)
    place[order] = np.cumsum(starts) - 1
    return ordered[starts] + 0.0, place  # which turns -0.0 into 0


def tie_starts(ordered: Floats) -> Bools:
    """Mark the first of each run of tied times."""
    gaps = np.diff(ordered)
    mean = np.abs(ordered).mean(where=np.append(True, gaps > 0))  # of the distinct times
    return np.append(True, gaps > TOLERANCE * max(1.0, float(mean)))


def _counted(times: Floats) -> tuple[Ints, Floats] | None:
    """If the times are small whole numbers, such as days: their places, and the distinct ones."""
    if not (times[:_SAMPLE] % 1 == 0).all() or not 0 <= times.min() <= times.max() < len(times):
        return None
    whole = times.astype(np.intp)
    if not (whole == times).all():
        return None
    distinct, places = distinct_by_counting(whole)
    return places, distinct.astype(np.float64)


def _sort(times: Floats) -> tuple[Ints, Floats]:
    """The order, and the times in it. This takes half as long as argsort."""
    # A float's bits sort as it does, so its last few can carry its row through a plain sort.
    mask = (1 << len(times).bit_length()) - 1
    order = times.view(np.int64) & ~mask
    order |= np.arange(len(times))
    is_long = len(times) >= _WORTH_A_THREAD
    in_threads(lambda first, stop: order[first:stop].sort(), len(times), worthwhile=is_long)
    order &= mask
    nearly = times.take(order)
    rest = np.argsort(nearly, kind="stable")  # quick, since it has only to merge sorted runs
    return order.take(rest), nearly.take(rest)
