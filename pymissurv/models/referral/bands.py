"""The closed forms, band by band, each with its first two derivatives in eta = z'b.

Each function returns an array of 3 by bands by subjects, or of 3 by subjects. Multiplied by the
bands' probabilities and summed, a closed form is that of the whole referral distribution.
"""

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.models.referral.distributions import Distribution


def _edges(knots: Floats, log_time: Floats, log_floor: Floats) -> Floats:
    """log max(floor, time / knot), rising: from the knot at 1 to infinity, for the knot at 0."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.maximum(log_floor, log_time - np.log(knots[::-1, None])))


def _integrals(made: Distribution, eta: Floats, edges: Floats, *, over_time: bool) -> Floats:
    """The integral of f(t), or of f(t) / t, between each edge and the next."""
    w = edges - eta
    log_density, slope, _ = made.density(w)
    height = np.exp(log_density - edges if over_time else log_density)
    rise = height * slope
    first, second = height[:-1] - height[1:], rise[1:] - rise[:-1]
    if not over_time:
        return np.array([made.masses(w), first, second])
    value = np.exp(-eta) * made.inverse_moments(w)
    return np.array([value, first - value, second - first + value])


def censored_density(
    made: Distribution, eta: Floats, knots: Floats, log_entry: Floats, log_exit: Floats
) -> Floats:
    """The density of referral at `entry`, with no event by `exit`."""
    moments = _integrals(made, eta, _edges(knots, log_entry, log_exit), over_time=True)
    return np.asarray(moments[:, ::-1] / np.diff(knots)[:, None])


def referred_and_free(
    made: Distribution, eta: Floats, knots: Floats, log_horizon: Floats, log_time: Floats
) -> Floats:
    """G(x): the chance of referral by the horizon, with no event by `time`."""
    edges = _edges(knots, log_horizon, log_time)
    masses = _integrals(made, eta, np.vstack([log_time, edges]), over_time=False)
    moments = _integrals(made, eta, edges, over_time=True)[:, ::-1]
    # Up to horizon / v_(j+1) referral is certain; from there to horizon / v_j it fades to 0.
    certain = np.cumsum(masses[:, :-1], axis=1)[:, ::-1]
    fading = np.exp(log_horizon) * moments - knots[:-1, None] * masses[:, :0:-1]
    return np.asarray(certain + fading / np.diff(knots)[:, None])


def log_density(made: Distribution, eta: Floats, log_time: Floats) -> Floats:
    """log f(time)."""
    log, slope, bend = made.density(log_time - eta)
    return np.array([log - log_time, -slope, bend])


def log_survival(made: Distribution, eta: Floats, log_time: Floats) -> Floats:
    """log(1 - F(time))."""
    log, slope, _ = made.density(log_time - eta)
    value = made.log_survival(log_time - eta)
    hazard = np.exp(log - value)
    return np.array([value, hazard, -hazard * (slope + hazard)])
