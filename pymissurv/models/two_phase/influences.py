"""What the records, and any earlier reviews, say of the subjects' influence on one coefficient."""

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.errors import DataError, first_few
from pymissurv.models.two_phase.estimate import WeightedCox
from pymissurv.studies.groups import Groups
from pymissurv.studies.two_phase import TwoPhase
from pymissurv.weighting.raking import Calibration

_CUTS, _BANDS = (0.1, 0.5, 0.9), ("lowest", "low", "high", "highest")
# Errors move a subject's influence. These shares of its mean square, in the stratum and in the
# cohort, are added to its variance. Without them a narrow stratum gets almost no reviews, and
# the plan can be half as precise as a random sample, as for histology in nwtco.
_ERRORS_OF_STRATUM, _ERRORS_OF_ALL = 1 / 4, 1 / 16
# What that guess is worth beside earlier reviews, which can raise it but never lower it. Otherwise
# a stratum whose first reviews met no rare error gets too few more, and the limits are too narrow.
_WORTH_IN_REVIEWS = 50
# That allowance compares strata, but says little of the size of the errors, which decides how a
# budget is split. This share of the gold influence's variance is guessed to remain after raking.
UNEXPLAINED = 0.4
# In reviews a stratum, what that guess is worth, and what the other strata's reviews are worth.
# The second keeps a stratum whose few reviews met no rare error from seeming to have none.
_WORTH_OF_SIZE, _WORTH_OF_OTHERS = 0.5, 10


def influence_on(term: str, solution: WeightedCox) -> Floats:
    names = solution.records.design.names
    # A factor with two levels has one coefficient, which its own name identifies.
    found = [name for name in names if name == term or name.partition("[")[0] == term]
    if term not in names and len(found) != 1:
        raise DataError(
            f"`term` must be one coefficient, not {term!r}: {first_few(names, limit=20)}."
        )
    place = names.index(term if term in names else found[0])
    if solution.estimate.is_infinite[place]:
        raise DataError(
            f"The coefficient of '{term}' may be infinite, as when a group has no events, so it "
            "cannot guide a plan. Merge categories, or choose another term."
        )
    return solution.estimate.influence[:, place]


def influence_strata(study: TwoPhase, influence: Floats) -> Groups:
    event, band = study.recorded.times.event, np.zeros(len(influence), dtype=np.intp)
    # Rounded, so that subjects who are alike share a stratum in every wave, on any machine.
    rounded = np.round(influence / np.abs(influence).max(), 9)
    for members in (event, ~event):
        if members.any():
            band[members] = np.searchsorted(np.quantile(rounded[members], _CUTS), rounded[members])
    bands = pd.Series(pd.Categorical.from_codes(band, pd.Index(_BANDS)), name="influence")
    return Groups.crossing([pd.Series(1 * event, name="status"), bands], len(event))


def _sums_of_squares(values: Floats, stratum: Ints, size: int) -> tuple[Floats, Floats]:
    """By stratum: about its mean, and their degrees of freedom."""
    counts = sum_by(stratum, None, size)
    centred = values - (sum_by(stratum, values, size) / counts)[stratum]
    return sum_by(stratum, centred**2, size), counts - 1


def guessed_variance(influence: Floats, strata: Groups) -> Floats:
    squares, degrees = _sums_of_squares(influence, strata.codes, len(strata))
    mean_square = sum_by(strata.codes, influence**2, len(strata)) / (degrees + 1)
    errors = _ERRORS_OF_STRATUM * mean_square + _ERRORS_OF_ALL * np.mean(influence**2)
    return np.asarray(squares / np.maximum(degrees, 1) + errors)


def with_reviews(guess: Floats, stratum: Ints, gold: Floats) -> Floats:
    """`stratum` and the `gold` influence are those of the reviewed."""
    squares, degrees = _sums_of_squares(gold, stratum, len(guess))
    return np.maximum((squares + _WORTH_IN_REVIEWS * guess) / (degrees + _WORTH_IN_REVIEWS), guess)


def shared_out(mean: float, guess: Floats, sizes: Ints) -> Floats:
    """The strata's residual variances, with that mean. They differ less than the `guess` does."""
    return np.asarray(mean * np.sqrt(guess) / np.average(np.sqrt(guess), weights=sizes))


def reviewed_residuals(
    guess: Floats, study: TwoPhase, naive: Floats, gold: Floats, weights: Floats
) -> tuple[float, Floats]:
    """The variance of the `gold` influence, and by stratum that of its residual after raking.

    `naive` has everyone's influence on each coefficient. A regression stands for raking, which
    may not converge in a small pilot.
    """
    chosen, strata = study.sample.validated, study.sample.strata
    stratum, sizes = strata.codes[chosen], np.bincount(strata.codes)
    h = np.hstack([np.eye(len(strata))[stratum], naive[chosen] / naive.std(axis=0)])
    regression = Calibration(np.ones(len(chosen)), weights, weights, h)
    residuals = gold - regression.basis @ (regression.basis.T @ (weights * gold))
    squares = sum_by(stratum, residuals**2, len(strata))
    degrees = sum_by(stratum, 1 - regression.leverage, len(strata))
    variance = float(np.average(gold**2, weights=weights))
    prior = shared_out(UNEXPLAINED * variance, guess, sizes)
    own = (squares + _WORTH_OF_SIZE * prior) / (degrees + _WORTH_OF_SIZE)
    pooled = shared_out(float(np.average(own, weights=sizes)), guess, sizes)
    return variance, (degrees * own + _WORTH_OF_OTHERS * pooled) / (degrees + _WORTH_OF_OTHERS)
