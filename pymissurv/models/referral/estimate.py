"""Maximise the full likelihood, or solve the hybrid's stacked equations."""

from dataclasses import dataclass, replace

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.newton import Bounds, Maximum, invert_information, maximise
from pymissurv.models.referral.distributions import FAMILIES
from pymissurv.models.referral.likelihood import (
    LIKELIHOOD_MEANS,
    Evaluation,
    Likelihood,
    add,
    by_subject,
)

_MOST_REFITS = 4


@dataclass(frozen=True)
class Estimate:
    point: Floats
    log_likelihood: float
    converged: bool
    covariance: Floats
    hybrid_influence: Floats | None = None

    def influence(self, model: Likelihood) -> Floats:
        """How each subject moves the point: parameters by subjects."""
        if self.hybrid_influence is not None:
            return self.hybrid_influence
        with np.errstate(all="ignore"):
            terms = Evaluation(model, self.point).full_terms(self.point[model.chances])
            return self.covariance @ by_subject(terms, len(model.weights))[1]


def ordinary_fit(
    model: Likelihood, weights: Floats, start: Floats | None = None, *, tolerance: float = 0
) -> Maximum:
    """The usual regression. Unweighted, it is R's survreg on the exit times."""
    if start is None:
        start = np.zeros(model.chances.stop)
        start[0], start[model.shapes] = model.log_exit.max(), model.family.start
        seen = model.possible_bands @ model.weights[model.events] + 5 * np.diff(model.knots)
        start[model.chances] = seen / seen.sum()
    bounds = model.bounds().holding(np.arange(len(start)) >= model.chances.start, start)
    return maximise(replace(model, weights=weights).ordinary, start, bounds, tolerance=tolerance)


def chance_bounds(n_bands: int) -> Bounds:
    return Bounds(np.zeros(n_bands), np.full(n_bands, np.inf), stride=0.5)


def best_chances(here: Evaluation, start: Floats) -> Floats:
    bounds = chance_bounds(len(start))
    best = maximise(here.of_chances, start, bounds)
    if not np.isfinite(best.value):
        best = maximise(here.of_chances, np.diff(here.model.knots), bounds)
    return np.asarray(best.point / best.point.sum())


def maximum(model: Likelihood, start: Floats | None = None) -> Maximum:
    if start is None and model.family.name == "gengamma":
        weibull = maximum(replace(model, family=FAMILIES["weibull"])).point
        start = np.insert(weibull, model.shapes.stop - 1, 1.0)
    elif start is None:
        start = ordinary_fit(model.at_midpoints(), model.weights, tolerance=0.5).point
    # What is then left is a millionth of a standard error.
    return maximise(model, start, model.bounds(), tolerance=1e-12)


def full(model: Likelihood, start: Floats | None = None) -> Estimate:
    best = maximum(model, start)
    covariance = invert_information(best.derivatives.hessian, model.bounds().interior(best.point))
    return _on_simplex(model, Estimate(best.point, best.value, best.converged, covariance))


class _Equations:
    """The stacked equations at given coefficients and shapes, with the bands at their best."""

    def __init__(self, model: Likelihood, start: Floats) -> None:
        here = Evaluation(model, start)
        outcome, size = slice(model.chances.start), len(model.weights)
        self.point = start.copy()
        self.point[model.chances] = chances = best_chances(here, start[model.chances])
        log_weights, weight_scores = by_subject(here.log_weights(chances), size)
        weight_scores[model.chances] += 1  # so that, like the likelihood, p ignores their sum
        self.weights = np.exp(log_weights)
        usual, terms = here.ordinary(), here.full_terms(chances)
        ordinary = by_subject(usual, size)[1][outcome] * self.weights
        weighted = add(usual, self.weights * model.weights)

        whole = model.held_at_one(add(terms, model.weights), chances)
        self.log_likelihood, self.values, self.jacobian = whole
        self.values[outcome] = weighted.gradient[outcome]
        self.jacobian[outcome] = (
            weighted.hessian[outcome] + (ordinary * model.weights) @ weight_scores.T
        )
        self.parts = by_subject(terms, size)[1]
        self.parts[outcome] = ordinary
        bounds = model.bounds()
        self.free = bounds.interior(self.point)
        # A shape at its bound has no equation to solve, unless its score points inwards.
        inwards = np.where(self.point <= bounds.lower, self.values > 0, self.values < 0)
        self.free[outcome] |= inwards[outcome]
        self.is_finite = bool(np.isfinite(self.values.sum() + self.jacobian.sum()))
        # The score test of the outcome's equations: it has no unit, and is 0 at the solution.
        self.misfit = np.inf
        if self.is_finite:
            scores, score = ordinary[self.free[outcome]], self.values[outcome][self.free[outcome]]
            spread = (scores * model.weights) @ scores.T
            self.misfit = float(score @ np.linalg.lstsq(spread, score, rcond=None)[0])

    def inverse(self) -> Floats:
        inverse, free = np.zeros_like(self.jacobian), np.ix_(self.free, self.free)
        inverse[free] = np.linalg.pinv(-self.jacobian[free], rcond=1e-14)
        return inverse


def hybrid(model: Likelihood, start: Floats | None = None) -> Estimate:
    """Newton's method; where that fails to gain, one round of the paper's plain iteration.

    The equations can have several roots. Like the paper, we start from the unweighted fit.
    """
    bounds = model.bounds()
    with np.errstate(all="ignore"):
        if start is None:
            start = ordinary_fit(model.at_midpoints(), model.weights).point
        here = _Equations(model, start)
        for _ in range(100):
            if not here.is_finite or here.misfit < 1e-13:
                break
            step = here.inverse() @ here.values
            step /= max(1, np.abs(step).max())
            for length in (1, 0.5, 0.25):
                trial = np.clip(here.point + length * step, bounds.lower, bounds.upper)
                there = _Equations(model, trial)
                if there.misfit < (1 - length / 4) * here.misfit:
                    break
            else:
                if here.misfit < 1e-9:
                    break
                reweighted = ordinary_fit(model, here.weights * model.weights, here.point)
                there = _Equations(model, reweighted.point)
            here = there
        influence = here.inverse() @ here.parts if here.is_finite else np.nan * here.parts
        covariance = (influence * model.weights) @ influence.T
    converged = bool(here.misfit < 1e-9)
    return _on_simplex(
        model, Estimate(here.point, here.log_likelihood, converged, covariance, influence)
    )


def _on_simplex(model: Likelihood, found: Estimate) -> Estimate:
    """Remove the freedom in the sum of the bands' probabilities, which only the penalty holds."""
    point, projection = found.point.copy(), np.eye(len(found.point))
    point[model.chances] /= point[model.chances].sum()
    projection[model.chances, model.chances] -= point[model.chances, None]
    covariance = projection @ found.covariance @ projection.T
    influence = None if found.hybrid_influence is None else projection @ found.hybrid_influence
    return replace(found, point=point, covariance=covariance, hybrid_influence=influence)


METHODS = {"full": full, "hybrid": hybrid}


def refined_estimate(
    model: Likelihood, method: str, start: Floats | None = None
) -> tuple[Likelihood, Estimate, float]:
    """Fit, and refit until the means over onset are accurate at the estimate.

    Returns the likelihood with those rules, the estimate, and the rules' worst relative error.
    """
    best = METHODS[method](model, start)
    for refits in range(_MOST_REFITS + 1):
        finer, errors = model.refined(best.point)
        pairs = ((rule.level, finer.rules[mean].level) for mean, rule in model.rules.items())
        if refits == _MOST_REFITS or all(np.array_equal(*each) for each in pairs):
            break
        model, best = finer, METHODS[method](finer, best.point if best.converged else start)
    used = [x for mean, x in errors.items() if method == "hybrid" or mean in LIKELIHOOD_MEANS]
    return model, best, max(used, default=0)
