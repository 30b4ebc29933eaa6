"""The compiled loop of `independence`."""

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.inference.compiled import compiled


@compiled
def sum_over_pairs(
    scores: Floats,
    subject: Ints,
    positive: Bools,
    sensitivity: Floats,
    specificity: Floats,
    ill: Floats,
) -> None:
    """Add to each subject's score. The tests are sorted by subject, and then by time."""
    earlier_ill = earlier_free = 0.0
    for i in range(len(subject)):
        if i and subject[i] != subject[i - 1]:
            earlier_ill = earlier_free = 0.0
        if_ill = _residual(positive[i], sensitivity[i])
        if_free = _residual(positive[i], 1 - specificity[i])
        # A pair is after onset if its earlier test is, and before it if its later test is.
        scores[subject[i]] += if_ill * earlier_ill + if_free * (1 - ill[i]) * earlier_free
        earlier_ill += if_ill * ill[i]
        earlier_free += if_free


@compiled
def _residual(positive: bool, chance: float) -> float:
    variance = chance * (1 - chance)
    return (positive - chance) / np.sqrt(variance) if variance > 0 else 0.0
