"""Profile-likelihood limits for the curve, where a hazard is at or near a bound."""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.inference.intervals import critical_value
from pymissurv.inference.newton import Derivatives
from pymissurv.inference.profile.bounded import BoundedProfile
from pymissurv.inference.profile.limits import largest_probability, likelihood_floor
from pymissurv.models.adjusted_ph.layout import CERTAIN
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.visits.likelihood import Stratum
from pymissurv.models.adjusted_ph.visits.model import Model
from pymissurv.models.adjusted_ph.visits.onset import Onset


@dataclass(frozen=True)
class Span:
    """Visits `first` to `last` of a stratum, for subjects with these covariates and weights."""

    stratum: Stratum
    first: int
    last: int
    covariates: Floats
    offset: Floats | None
    weights: Floats


def largest_chance(solution: Solution[Model], span: Span, *, of_event: bool) -> float:
    """The upper limit for the chance of an event within `span`, or of getting through it."""
    likelihood, best = solution.model.likelihood, solution.best
    visits = slice(span.first, span.last + 1)
    hazards = np.r_[span.stratum.hazards][visits]
    places = np.r_[likelihood.coefficients, hazards]
    covariates = span.covariates[visits] if span.covariates.ndim == 3 else span.covariates
    offset = (
        span.offset[visits] if span.offset is not None and covariates.ndim == 3 else span.offset
    )
    share = span.weights / span.weights.sum()
    outcome = np.append(np.full(len(hazards), of_event), not of_event).astype(np.float64)[:, None]

    def log_chance(point: Floats) -> Derivatives:
        onset = Onset(point[likelihood.coefficients], point[hazards], covariates, offset)
        chance = onset.expect(outcome) @ share
        slopes = onset.slopes(outcome) * share / chance
        gradient, hessian = np.zeros(len(point)), np.zeros((len(point), len(point)))
        gradient[places] = onset.gradients(slopes).sum(axis=1)
        hessian[np.ix_(places, places)] = onset.hessian(slopes)
        return Derivatives(float(np.log(chance)), gradient, hessian - np.outer(gradient, gradient))

    floor = likelihood_floor(best.log_likelihood, solution.normal_level)
    start = best.point.copy()
    certain = np.r_[span.stratum.hazards][best.point[span.stratum.hazards] >= CERTAIN]
    with np.errstate(all="ignore"):
        # Step off the bound, by little enough to stay within the interval.
        for power in range(60):
            if of_event:
                start[hazards] = best.point[hazards] + 0.5**power / span.stratum.weights.sum()
            else:
                start[certain] = 0.5 * 1.5**power
            if likelihood(start).value >= floor:
                break
        if not log_chance(start).is_finite():
            return 0.0
    bounds = likelihood.bounds().holding(best.infinite | best.unidentified, start)
    return largest_probability(likelihood, log_chance, start, bounds, floor)


def limits_near_bounds(
    solution: Solution[Model], jacobian: Floats, of_covariates: Floats, variance: Floats
) -> Floats:
    """Both limits for each row of the average curve, or NaN where the delta method's will do.

    A hazard near 0 can move further up than down, and its neighbours with it, since false results
    blur the visit of an event. With perfect tests they do not, and the limits stay Kaplan-Meier's.
    """
    likelihood, best, tests = solution.model.likelihood, solution.best, solution.model.tests
    limits, z = np.full((2, len(variance)), np.nan), critical_value(solution.normal_level)
    is_near = best.point < z * np.sqrt(np.abs(np.diag(best.inverse_information))) + (
        best.point == 0
    )
    is_near &= likelihood.mask(likelihood.hazards)
    is_perfect = tests.sensitivity.is_perfect and tests.specificity.is_perfect
    if is_perfect or not is_near.any() or not best.converged or best.unidentified.any():
        return limits
    if solution.is_held or solution.refits is not None:  # the refits give the limits
        return limits
    top, bounds, falls = (
        likelihood(best.point),
        likelihood.bounds(),
        np.full(len(variance), z**2 / 2),
    )
    if solution.sandwich is not None:
        # The likelihood is taken to be too sure by the same factor as its variance is too small.
        by_model = (jacobian @ best.inverse_information * jacobian).sum(axis=1)
        falls *= np.where(by_model > 0, divide_or_zero(variance, by_model), 1)
        of_covariates = 0 * of_covariates
    for stratum in likelihood.strata:
        rates = likelihood.mask(stratum.hazards) & (best.point < CERTAIN)
        if not is_near[rates].any():
            continue
        moving = likelihood.free(best.point) | rates
        profile = BoundedProfile(likelihood, best.point, top, bounds, moving, rates)
        survival = stratum.onset(best.point).mean_survival(stratum.weights)
        visits = np.flatnonzero((survival > 0) & (survival < 1))
        rows = stratum.hazards.start - likelihood.hazards.start + visits
        for visit, row in zip(visits, rows, strict=True):
            for side, sign in enumerate((-1, 1)):
                point, rest = profile.farthest(sign * jacobian[row], of_covariates[row], falls[row])
                with np.errstate(all="ignore"):
                    value = stratum.onset(point).mean_survival(stratum.weights)[visit] + sign * rest
                limits[side, row] = np.clip(value, 0, 1)
        # Each path is nearly the best, and the curve only falls, so a neighbour's may be better.
        lower, upper = limits[:, rows]
        limits[0, rows] = np.minimum.accumulate(np.minimum(lower, survival[visits]))
        limits[1, rows] = np.maximum.accumulate(np.maximum(upper, survival[visits])[::-1])[::-1]
    return limits
