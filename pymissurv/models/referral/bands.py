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


def _steps(height: Floats, derivative: Floats) -> tuple[Floats, Floats]:
    """The two derivatives of an integral between edges that move with eta."""
    rise = height * derivative
    return height[:-1] - height[1:], rise[1:] - rise[:-1]


def _over_time(
    distribution: Distribution, eta: Floats, edges: Floats, log_density: Floats, derivative: Floats
) -> Floats:
    """The integral of f(t) / t between each edge and the next, given W's density there."""
    first, second = _steps(np.exp(log_density - edges), derivative)
    value = np.exp(-eta) * distribution.inverse_moments(edges - eta)
    return np.array([value, first - value, second - first + value])


def censored_density(
    distribution: Distribution, eta: Floats, knots: Floats, log_entry: Floats, log_exit: Floats
) -> Floats:
    """The density of referral at `entry`, with no event by `exit`."""
    edges = _edges(knots, log_entry, log_exit)
    moments = _over_time(distribution, eta, edges, *distribution.density(edges - eta)[:2])
    return np.asarray(moments[:, ::-1] / np.diff(knots)[:, None])


def referred_and_free(
    distribution: Distribution, eta: Floats, knots: Floats, log_horizon: Floats, log_time: Floats
) -> Floats:
    """G(x): the chance of referral by the horizon, with no event by `time`."""
    edges = np.vstack([log_time, _edges(knots, log_horizon, log_time)])
    log_density, derivative, _ = distribution.density(w := edges - eta)
    masses = np.array([distribution.masses(w), *_steps(np.exp(log_density), derivative)])
    moments = _over_time(distribution, eta, edges[1:], log_density[1:], derivative[1:])[:, ::-1]
    # Up to horizon / v_(j+1) referral is certain; from there to horizon / v_j it fades to 0.
    certain = np.tri(len(knots) - 1)[::-1] @ masses[:, :-1]
    fading = np.exp(log_horizon) * moments - knots[:-1, None] * masses[:, :0:-1]
    return np.asarray(certain + fading / np.diff(knots)[:, None])


def log_density(distribution: Distribution, eta: Floats, log_time: Floats) -> Floats:
    """log f(time)."""
    log, derivative, curvature = distribution.density(log_time - eta)
    return np.array([log - log_time, -derivative, curvature])


def log_survival(distribution: Distribution, eta: Floats, log_time: Floats) -> Floats:
    """log(1 - F(time))."""
    log, derivative, _ = distribution.density(log_time - eta)
    value = distribution.log_survival(log_time - eta)
    hazard = np.exp(log - value)
    return np.array([value, hazard, -hazard * (derivative + hazard)])
