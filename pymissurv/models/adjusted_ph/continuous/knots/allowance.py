"""Errors for a curve that allow for the choice of its knots, and for weights near 0.

Where knots were chosen by their fit, errors that take them as given are too small, and the knots
that were not added leave some bias. So the same hazards are written with each piece halved. The
errors are that larger model's, and the step to its maximum counts as one more error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymissurv.arrays import Floats, std_errors_of
from pymissurv.engine.baselines import Spline, quantile_knots
from pymissurv.inference.newton import Derivatives, invert_information, square_root
from pymissurv.inference.search.policy import Estimate
from pymissurv.models.adjusted_ph.continuous.knots.nonnegative import within_bounds
from pymissurv.models.adjusted_ph.continuous.knots.places import fitted_knots, halved_knots
from pymissurv.models.adjusted_ph.continuous.model import ContinuousModel
from pymissurv.models.adjusted_ph.solution import Solution

_WIDEST = 2  # a weight's error, as a multiple of its typical size
_USELESS = 0.25  # the standard error of a chance
_MUCH_WIDER = 1.2


class Allowance(NamedTuple):
    model: ContinuousModel
    best: Estimate  # the same hazards, in that model's terms
    added: Floats  # to its covariance


def allowance_for(solution: Solution[ContinuousModel]) -> Allowance | None:
    """None if the solution's own errors will do."""
    model = solution.model
    if model.adapted or _has_impossible_errors(solution):
        return _allowance(solution, model.adapted)
    if not model.has_doubtful_knots:
        return None
    # A misfit that is too slight to move the knots can still bias the curve by a standard error.
    larger, (times, weights) = _allowance(solution, (0,)), model.apparent_events[0]
    times = quantile_knots(times / model.unit, weights, 9, fitted_knots(model, 0)[[0, -1]])
    best = solution.best
    usual = _onset_integrals(model, best.point, best.inverse_information, times)[1]
    covariance = larger.best.inverse_information + larger.added
    wider = _onset_integrals(larger.model, larger.best.point, covariance, times)[1]
    return larger if (wider > _MUCH_WIDER * usual).any() else None


def _onset_integrals(
    model: ContinuousModel, point: Floats, covariance: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """The cumulative baseline hazard of onset and its standard error, as strata by times."""
    shape, found = model.baselines[0], []
    basis = shape.jacobian(times, shape.constant(0), cumulative=True)
    for stratum in model.likelihood.strata:
        block = slice(stratum.baseline.start, stratum.baseline.start + shape.size)
        errors = std_errors_of(basis @ covariance[block, block] @ basis.T)
        found.append([basis @ point[block], errors])
    integrals, errors = np.stack(found, axis=1)
    return integrals, errors


def _has_impossible_errors(solution: Solution[ContinuousModel]) -> bool:
    """Whether the usual errors would let the integral of onset's hazard fall, or a chance be
    almost anything.
    """
    model, shape = solution.model, solution.model.baselines[0]
    if not isinstance(shape, Spline) or not model.hazards.is_linear:
        return False
    times = np.linspace(shape.knots[:-1], shape.knots[1:], 5)[1:].T.ravel()
    integral, error = _onset_integrals(model, solution.best.point, solution.curve_covariance, times)
    highest = np.minimum.accumulate((integral + 2 * error)[:, ::-1], axis=1)[:, ::-1]
    return bool(((2 * error > highest * (1 + 1e-9)) | (error * np.exp(-integral) > _USELESS)).any())


def _concave_approximation(model: ContinuousModel, point: Floats) -> Derivatives:
    """At a bound the Hessian need not be definite. The scores' own information is, but vanishes
    for a weight that rests on one subject. So it is averaged with the Hessian's concave part.
    """
    _, gradient, hessian = model.likelihood(point)
    by_scores = model.likelihood.by_scores(point)[1]
    scale = np.sqrt(np.abs(np.diag(hessian)) + np.diag(by_scores)) + 1e-150
    root = square_root(-hessian / np.outer(scale, scale)) * scale[:, None]
    return Derivatives(0, gradient, -(by_scores + root @ root.T) / 2)


def _allowance(solution: Solution[ContinuousModel], halved: tuple[int, ...]) -> Allowance:
    model, best = solution.model, solution.best
    for hazard in halved:
        shape = model.baselines[hazard]
        assert isinstance(shape, Spline)
        model = model.with_baseline(hazard, replace(shape, knots=halved_knots(model, hazard)))
    likelihood, point = model.likelihood, model.point_like(solution.model, best.point)
    first, extra = likelihood.baselines.start, (0, likelihood.size - likelihood.baselines.start)
    infinite, unidentified = (np.pad(x[:first], extra) for x in (best.infinite, best.unidentified))

    bounds = likelihood.bounds
    is_weight = likelihood.mask(likelihood.baselines) & (point < bounds.upper)
    is_free = (likelihood.free(point) | is_weight) & ~infinite & ~unidentified
    quadratic = _concave_approximation(model, point)
    sizes, step = within_bounds(quadratic, point, bounds.holding(~is_free, point), is_weight)
    of_bounds = np.diag((_WIDEST * sizes) ** -2.0)
    inverse = invert_information(quadratic.hessian - of_bounds, is_free)
    added = np.outer(step, step)
    if solution.sandwich is not None:  # which has only the subjects' part of the information
        added += inverse @ of_bounds @ inverse
    estimate = Estimate(point, best.log_likelihood, best.converged, inverse, infinite, unidentified)
    return Allowance(model, estimate, added)
