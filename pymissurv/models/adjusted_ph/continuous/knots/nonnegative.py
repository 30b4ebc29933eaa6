"""Errors for parameters that cannot be negative.

The inverse information ignores the bound. So where two weights can stand in for each other, it
lets one rise without limit while the other falls below 0.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.newton import Bounds, Derivatives, maximise


def within_bounds(
    quadratic: Derivatives, point: Floats, bounds: Bounds, is_weight: Bools
) -> tuple[Floats, Floats]:
    """For the `quadratic` around `point`: each weight's typical size, and the step to the
    maximum.

    The typical sizes are the analytic centre, which maximises the quadratic plus their logarithms.
    That is near the estimate for a weight far from 0, and one standard error for a weight at 0.
    """

    def objective(logged: Bools, trial: Floats) -> Derivatives:
        step, sizes = trial - point, np.where(logged, trial, 1)
        value = step @ (quadratic.gradient + quadratic.hessian @ step / 2) + np.log(sizes).sum()
        gradient = quadratic.gradient + quadratic.hessian @ step + logged / sizes
        return Derivatives(value, gradient, quadratic.hessian - np.diag(logged / sizes**2))

    start = point + is_weight / np.sqrt(1 - 4 * np.diag(quadratic.hessian))
    inside = replace(bounds, positive=is_weight)
    centre = maximise(partial(objective, is_weight), start, inside, tolerance=1e-3)
    highest = maximise(partial(objective, is_weight & False), point, bounds, tolerance=1e-3)
    return np.where(is_weight, centre.point, np.inf), highest.point - point
