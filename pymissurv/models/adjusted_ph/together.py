"""Plain Newton steps for many bootstrap replicates at once.

Most replicates peak close to the fit, where nothing can go wrong. Any that does not clearly do so
is left for `estimate`, with all its safeguards.
"""

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.newton import best_step
from pymissurv.models.adjusted_ph.likelihood import WEAK, Likelihood

_MOST_STEPS = 12
_TAME_HAZARD = 2.0


def climb_together(
    likelihood: Likelihood, start: Floats, by_subject: Floats
) -> tuple[Floats, Bools]:
    """For each row of subjects' weights: a point, and whether it is an ordinary maximum."""
    count, is_hazard = len(by_subject), likelihood.mask(likelihood.hazards)
    weights = [np.array([each.by_pattern(row) for row in by_subject]) for each in likelihood.strata]
    points, values = np.tile(start, (count, 1)), np.full(count, -np.inf)
    settled, active, identity = np.zeros(count, dtype=bool), np.arange(count), np.eye(len(start))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            here = points[active]
            value, gradient, hessian = likelihood.fused(here, [each[active] for each in weights])
            free = ~(is_hazard & (here <= 0) & (gradient <= 0))
            information = np.where(free[:, :, None] & free[:, None, :], -hessian, identity)
            sound = np.isfinite(information).all(axis=(1, 2)) & np.isfinite(value)
            sound[sound] = _positive_definite(information[sound])
            inverse = np.linalg.inv(np.where(sound[:, None, None], information, identity))
            step = np.einsum("rab,rb->ra", inverse, gradient * free)
            crosses = is_hazard & (here + step < 0) & sound[:, None]
            for row in np.flatnonzero(crosses.any(axis=1)):
                room = np.where(is_hazard, -here[row], -np.inf), np.full(len(start), np.inf)
                step[row] = best_step(information[row], gradient[row] * free[row], *room)
            # The gain that is left; after this step, about its square is.
            arrived = np.einsum("ra,ra->r", step, gradient) < 1e-8
            points[active] = np.where(is_hazard, np.maximum(here + step, 0), here + step)
            # A step may overshoot on the way, but must not end below any point that it passed.
            values[active] = np.fmax(values[active], value)

            variance = np.einsum("raa->ra", inverse)
            inflation = variance * np.einsum("raa->ra", information)
            strong = variance[:, likelihood.coefficients] <= WEAK**2 * likelihood.inflation
            tame = (
                strong.all(axis=1) & (inflation < 1e6).all(axis=1) & free[:, is_hazard].any(axis=1)
            )
            tame &= (
                here[:, is_hazard] + variance[:, is_hazard] * free[:, is_hazard] < _TAME_HAZARD
            ).all(axis=1)
            tame &= (np.abs(here[:, ~is_hazard]) < 4).all(axis=1)
            settled[active] = sound & arrived & tame & (value >= values[active] - 1e-7)
            if not (active := active[sound & ~arrived]).size:
                break
    return points, settled


def _positive_definite(matrices: Floats) -> Bools:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(matrices)
        return np.asarray(values[:, 0] > 1e-10 * values[:, -1])
    return np.ones(len(matrices), dtype=bool)
