"""Where a hazard could have more knots."""

from bisect import bisect_left

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.engine.baselines import quantile_knots
from pymissurv.models.adjusted_ph.continuous.choice import follow_up_of
from pymissurv.models.adjusted_ph.continuous.model import ContinuousModel

_PARTS = 10
# Knots are this share of the follow-up apart, or else this share of the piece that they divide.
_APART, _APART_IN_PIECE = 0.02, 0.125


def halved_knots(model: ContinuousModel, hazard: int) -> Floats:
    """The hazard's own knots, and one in the middle of each piece."""
    return _with_halves(model, hazard, np.empty(0))


def many_knots(model: ContinuousModel, hazard: int) -> Floats:
    """Those, with the deciles of the apparent events and of the follow-up."""
    times, weights = model.apparent_events[hazard]
    ends = fitted_knots(model, hazard)[[0, -1]]
    of_events = quantile_knots(times / model.unit, weights, _PARTS - 1, ends)
    evenly = np.linspace(ends[0], ends[1], _PARTS + 1)[1:-1]
    return _with_halves(model, hazard, np.append(of_events, evenly))


def observed_times(model: ContinuousModel, hazard: int) -> Floats:
    """Between them, the data say nothing of a hazard's shape."""
    tests = model.tests
    return np.unique(follow_up_of(tests).exit if hazard else tests.visits) / model.unit


def fitted_knots(model: ContinuousModel, hazard: int) -> Floats:
    start, end = model.tests.entry_times.min(), follow_up_of(model.tests).exit.max()
    return np.hstack([start / model.unit, model.baselines[hazard].inner_knots, end / model.unit])


def _with_halves(model: ContinuousModel, hazard: int, others: Floats) -> Floats:
    fitted, observed = fitted_knots(model, hazard), observed_times(model, hazard)
    tried = np.append((fitted[1:] + fitted[:-1]) / 2, others)
    is_exact = follow_up_of(model.tests).is_exact
    # A density has no upper limit, so a piece that held only one time would become a spike.
    fewest = 2 if hazard or (is_exact is not None and is_exact.any()) else 0
    if not fewest:
        tried = observed[np.searchsorted((observed[1:] + observed[:-1]) / 2, tried)]
    tried = tried[(fitted[0] < tried) & (tried < fitted[-1])]
    gaps = np.minimum(_APART, _APART_IN_PIECE * np.diff(fitted))[np.searchsorted(fitted, tried) - 1]
    knots = np.append(fitted, tried)
    reached = np.searchsorted(observed, knots * (1 + 1e-9))
    n_by = dict(zip(knots.tolist(), reached.tolist(), strict=True))  # the observed times up to each
    kept = fitted.tolist()
    for knot, apart in zip(tried.tolist(), gaps.tolist(), strict=True):
        place = bisect_left(kept, knot)
        before, after = kept[place - 1], kept[place]
        n_observed = min(n_by[knot] - n_by[before], n_by[after] - n_by[knot])
        if min(knot - before, after - knot) > apart and n_observed >= fewest:
            kept.insert(place, knot)
    return np.array(kept)
