"""Plain Newton steps for many bootstrap replicates at once.

Most replicates peak close to the fit, where nothing can go wrong. Any that does not clearly do so
is left for `estimate`, with all its safeguards. benchmarks/shortcuts.py measures the gain.
"""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.newton import best_step
from pymissurv.models.adjusted_ph.layout import WEAK
from pymissurv.models.adjusted_ph.visits.likelihood import Likelihood

_MOST_STEPS = 12
_LAST_GAIN = 1e-8  # after a step that promises this, about its square is left
# Past any of these, a maximum may be on its way to infinity, or may not be the only one.
_LARGEST_HAZARD = 2.0
_LARGEST_COEFFICIENT = 4.0
_MOST_INFLATION = 1e6


def climb_together(
    likelihood: Likelihood, start: Floats, by_subject: Floats
) -> tuple[Floats, Bools]:
    """For each row of subjects' weights: a point, and whether it is an ordinary maximum."""
    count, is_hazard = len(by_subject), likelihood.mask(likelihood.hazards)
    weights = [np.array([each.by_pattern(row) for row in by_subject]) for each in likelihood.strata]
    points = np.tile(start, (count, 1))
    highest = np.full(count, -np.inf)
    settled = np.zeros(count, dtype=bool)
    active = np.arange(count)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            here = points[active]
            value, gradient, hessian = likelihood.at_many(here, [each[active] for each in weights])
            steps = _Steps.newton(here, gradient, hessian, is_hazard)
            is_sound = steps.is_concave & np.isfinite(value)
            has_arrived = np.einsum("ra,ra->r", steps.step, gradient) < _LAST_GAIN
            moved = here + steps.step
            points[active] = np.where(is_hazard, np.maximum(moved, 0), moved)
            # A step may overshoot on the way, but must not end below any point that it passed.
            highest[active] = np.fmax(highest[active], value)
            is_highest = value >= highest[active] - 1e-7
            is_ordinary = _is_ordinary(likelihood, here, steps)
            settled[active] = is_sound & has_arrived & is_highest & is_ordinary
            active = active[is_sound & ~has_arrived]
            if not active.size:
                break
    return points, settled


@dataclass(frozen=True)
class _Steps:
    """One row a replicate. A hazard is not `free` if the likelihood presses it against 0."""

    step: Floats
    free: Bools
    is_concave: Bools
    information: Floats  # the diagonal
    variance: Floats

    @classmethod
    def newton(cls, here: Floats, gradient: Floats, hessian: Floats, is_hazard: Bools) -> "_Steps":
        identity = np.eye(len(is_hazard))
        free = ~(is_hazard & (here <= 0) & (gradient <= 0))
        gradient = gradient * free
        information = np.where(free[:, :, None] & free[:, None, :], -hessian, identity)
        is_concave: Bools = np.asarray(np.isfinite(information).all(axis=(1, 2)))
        is_concave[is_concave] = _positive_definite(information[is_concave])
        inverse = np.linalg.inv(np.where(is_concave[:, None, None], information, identity))
        step = np.einsum("rab,rb->ra", inverse, gradient)
        crosses_zero = (is_hazard & (here + step < 0)).any(axis=1)
        for row in np.flatnonzero(crosses_zero & is_concave):
            down, up = np.where(is_hazard, -here[row], -np.inf), np.full(len(is_hazard), np.inf)
            step[row] = best_step(information[row], gradient[row], down, up)
        diagonals = (np.einsum("raa->ra", matrices) for matrices in (information, inverse))
        return cls(step, free, is_concave, *diagonals)


def _is_ordinary(likelihood: Likelihood, points: Floats, steps: _Steps) -> Bools:
    """Whether `estimate` would have no reason to look further."""
    terms, hazards = likelihood.coefficients, likelihood.hazards
    hazard_reach = points[:, hazards] + steps.variance[:, hazards] * steps.free[:, hazards]
    conditions = [
        steps.variance[:, terms] <= WEAK**2 * likelihood.inflation,
        steps.variance * steps.information < _MOST_INFLATION,
        np.abs(points[:, terms]) < _LARGEST_COEFFICIENT,
        hazard_reach < _LARGEST_HAZARD,
        steps.free[:, hazards].any(axis=1, keepdims=True),
    ]
    return np.asarray(np.hstack(conditions).all(axis=1))


def _positive_definite(matrices: Floats) -> Bools:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(matrices)
        return np.asarray(values[:, 0] > 1e-10 * values[:, -1])
    return np.ones(len(matrices), dtype=bool)
