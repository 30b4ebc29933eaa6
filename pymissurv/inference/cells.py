"""Kaplan-Meier from counts, or masses, by visit and status.

The last axis of `cells` runs over visits, with the events and then the censored of each.
"""

import numpy as np
from scipy.special import xlogy

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.inference.intervals import critical_value


def risk_table(cells: Floats) -> tuple[Floats, Floats, Floats]:
    """By visit: those at risk, the events, and those at risk who do not have the event."""
    remaining = np.cumsum(cells[..., ::-1], axis=-1)[..., ::-1]
    return remaining[..., 0::2], cells[..., 0::2], remaining[..., 1::2]


def survival_of(cells: Floats) -> Floats:
    """Once no one is at risk, the last value is carried forward."""
    at_risk, events, _ = risk_table(cells)
    return np.cumprod(1 - divide_or_zero(events, at_risk), axis=-1, dtype=np.float64)


def survival_jacobian(cells: Floats) -> Floats:
    """Visits by cells."""
    at_risk, _, surviving = risk_table(cells)
    ones = np.ones(len(at_risk))
    later = np.arange(len(cells)) - 2 * np.arange(len(at_risk))[:, None]
    steps = (later > 0) * divide_or_zero(ones, surviving)[:, None]
    steps -= (later >= 0) * divide_or_zero(ones, at_risk)[:, None]
    return np.asarray(survival_of(cells)[:, None] * np.cumsum(steps, axis=0))


def greenwood_steps(at_risk: Floats, events: Floats) -> Floats:
    """What each time adds to the variance of log S."""
    return divide_or_zero(events, at_risk * (at_risk - events))


def greenwood_covariance(counts: Floats) -> Floats:
    at_risk, events, _ = risk_table(counts)
    return product_covariance(survival_of(counts), np.cumsum(greenwood_steps(at_risk, events)))


def product_covariance(survival: Floats, log_variance: Floats) -> Floats:
    """The covariance of a product of independent steps, from the variance of its logarithm."""
    earlier = np.minimum.outer(*[np.arange(len(survival))] * 2)
    return np.asarray(np.outer(survival, survival) * log_variance[earlier])


def limit_at_edge(at_risk: Floats, events: Floats, conf_level: float) -> float:
    """Thomas and Grunkemeier's (1975) likelihood-ratio limit, for a curve that ends at 1 or 0."""
    drop = critical_value(conf_level) ** 2 / 2
    at_risk, events = at_risk[at_risk > 0], events[at_risk > 0]
    if not events.any():
        return float(np.exp(-drop / at_risk.min())) if at_risk.size else 0.0
    from scipy.optimize import brentq

    # Under a constraint on S, every hazard becomes events / (at risk + one common shift).
    def log_likelihood(shift: float) -> float:
        hazard = events / (at_risk + shift)
        return float(np.sum(xlogy(events, hazard) + xlogy(at_risk - events, 1 - hazard)))

    floor = log_likelihood(0) - drop
    shift = brentq(lambda shift: log_likelihood(shift) - floor, 0, at_risk.max() * np.exp(drop + 2))
    return float(np.prod(1 - events / (at_risk + shift)))


def log_rank_score(at_risk: Floats, events: Floats, rho: float = 0) -> tuple[Floats, Floats]:
    """Observed less expected events, and their hypergeometric covariance, from groups by times."""
    all_at_risk, all_events = at_risk.sum(axis=0), events.sum(axis=0)
    just_before = np.append(1, np.cumprod(1 - divide_or_zero(all_events, all_at_risk))[:-1])
    weights, shares = just_before**rho, divide_or_zero(at_risk, all_at_risk)
    spread = weights**2 * divide_or_zero(all_events * (all_at_risk - all_events), all_at_risk - 1)
    variance = np.diag(shares @ spread) - (shares * spread) @ shares.T
    return (events - shares * all_events) @ weights, variance
