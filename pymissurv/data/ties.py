"""Merge times that differ only by rounding error, by the rule of R's survival package."""

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints

TOLERANCE = float(np.sqrt(np.finfo(np.float64).eps))
_SAMPLE = 10_000


def distinct_times(times: Floats) -> tuple[Floats, Ints]:
    """Return the sorted distinct times, and each time's place among them.

    Neighbours tie if their gap, or their gap over the mean time, is within the tolerance.
    Ties chain, and take the smallest value.
    """
    sample = times[:: max(len(times) // _SAMPLE, 1)]
    if len(np.unique(sample)) < 0.8 * len(sample):  # with many ties, hashing beats sorting
        place, distinct = pd.factorize(times, sort=True, size_hint=len(sample))
    else:
        distinct, place = np.unique(times, return_inverse=True)
    gaps = np.diff(distinct)
    apart = gaps > TOLERANCE * max(1.0, float(np.abs(distinct).mean()))
    if apart.all():
        return distinct, place
    starts = np.concatenate([[True], apart])
    return distinct[starts], (np.cumsum(starts) - 1)[place]
