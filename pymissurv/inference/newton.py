"""Newton's method for a maximum within bounds, safe where the objective is not concave."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymissurv.arrays import Bools, Floats

# Eigenvalues of the scaled information below this are rounding error.
_FLATTEST = 1e-12
SUFFICIENT_GAIN = 1e-4  # as a share of what a step promises
_NO_STEP = 1e-16  # a gain, from a step of 1e-8 standard errors
_MAX_HALVINGS = 60
_KEPT_SHARE = 0.75
_FIRM = 4  # standard errors of a score


class Derivatives(NamedTuple):
    """An objective at one point. Its value is -inf where it is undefined."""

    value: float
    gradient: Floats
    hessian: Floats

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum() + self.hessian.sum()))


Objective = Callable[[Floats], Derivatives]


@dataclass(frozen=True)
class Bounds:
    """Closed limits on each parameter. Equal limits hold a parameter fixed.

    One step moves a parameter by at most `stride` plus its own size, so that a step cannot
    leap onto a plateau and stay there. The objective is -inf where a `positive` parameter is 0,
    so one step takes only a part of it away.
    """

    lower: Floats
    upper: Floats
    stride: Floats | float = np.inf
    positive: Bools | None = None

    def holding(self, held: Bools, point: Floats) -> "Bounds":
        lower, upper = np.where(held, point, self.lower), np.where(held, point, self.upper)
        return replace(self, lower=lower, upper=upper)

    def interior(self, point: Floats) -> Bools:
        return (point > self.lower) & (point < self.upper)


@dataclass(frozen=True)
class Maximum:
    point: Floats
    derivatives: Derivatives
    converged: bool
    iterations: int

    @property
    def value(self) -> float:
        return self.derivatives.value


def maximise(
    objective: Objective,
    start: Floats,
    bounds: Bounds,
    max_iterations: int = 100,
    tolerance: float = 0,
    *,
    needs_errors: bool = True,
) -> Maximum:
    """Maximise from `start`. A parameter whose best value is a bound ends exactly on it.

    Each step maximises the quadratic model within the bounds, and is halved until it gains. With a
    `tolerance`, it takes no step that promises less than that. Unless the caller `needs_errors`,
    the derivatives are those from before the last, tiny step.
    """
    point = np.clip(start, bounds.lower, bounds.upper)
    with np.errstate(all="ignore"):
        here = objective(point)
        if not here.is_finite():
            return Maximum(point, here, False, 0)
        promised = 0.0
        for iteration in range(1, max_iterations + 1):
            target = _newton_target(point, here, bounds)
            before, promised = promised, float(here.gradient @ (target - point))
            negligible = max(1e-10, 1e-13 * abs(here.value))
            # Once each gain is about the square of the one before, one more step is enough.
            is_quadratic = before < 0.1 and promised < 1e-4 * before
            is_last = is_quadratic and promised**3 < 1e-15 * before**2
            if is_last or promised <= max(negligible, tolerance):
                if (escape := _leave_saddle(objective, point, here, bounds)) is not None:
                    point, here = escape
                    continue
                # The value can no longer judge a step, but one more doubles the correct digits.
                if not 0 <= promised < max(tolerance, _NO_STEP):
                    foreseen = here._replace(value=here.value + promised / 2)
                    last = objective(target) if needs_errors or not is_last else foreseen
                    if last.is_finite() and last.value >= here.value - negligible:
                        point, here = target, last
                return Maximum(point, here, True, iteration)
            for halvings in range(_MAX_HALVINGS):
                there = objective(target)
                required = SUFFICIENT_GAIN * promised / 2**halvings
                if there.is_finite() and there.value > here.value + required:
                    break
                target = (point + target) / 2
            else:
                return Maximum(point, here, promised < 1e4 * negligible, iteration)
            point, here = target, there
    return Maximum(point, here, False, max_iterations)


def _newton_target(point: Floats, here: Derivatives, bounds: Bounds) -> Floats:
    pinned = (point <= bounds.lower) & (here.gradient <= 0)
    pinned |= (point >= bounds.upper) & (here.gradient >= 0)
    free = np.flatnonzero(~pinned)
    target = point.copy()
    if free.size == 0:
        return target
    information = -here.hessian[free][:, free]
    reach = bounds.stride + np.abs(point)
    floor = point - reach
    if bounds.positive is not None:
        floor[bounds.positive] = _KEPT_SHARE * point[bounds.positive]
    lower = np.maximum(bounds.lower, floor)[free]
    upper = np.minimum(bounds.upper, point + reach)[free]
    if _is_concave(information):
        target[free] += np.linalg.solve(information, here.gradient[free])
        if ((target[free] > lower) & (target[free] < upper)).all():
            return target
        scale = np.sqrt(information.diagonal())
        scaled = information / np.outer(scale, scale)
    else:
        scale, curvatures, axes = _decompose(information)
        sizes = np.abs(curvatures)  # with every curvature made positive, the step goes uphill
        scaled = (axes * np.maximum(sizes, _FLATTEST * max(1, sizes.max() / 1e3))) @ axes.T
    down, up = (lower - point[free]) * scale, (upper - point[free]) * scale
    step = best_step(scaled, here.gradient[free] / scale, down, up)
    moved = np.clip(point[free] + step / scale, lower, upper)
    target[free] = np.where(step <= down, lower, np.where(step >= up, upper, moved))
    return target


def _is_concave(information: Floats) -> bool:
    """Clearly so, as the objective usually is. Then no eigenvalues are needed."""
    try:
        pivots = np.linalg.cholesky(information).diagonal() ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > 1e-4 * information.diagonal()).all() and pivots.min() > 1e-100)


def best_step(information: Floats, gradient: Floats, down: Floats, up: Floats) -> Floats:
    """Maximise the quadratic model between `down` and `up`, by an active set.

    Every pass gains, even on a flat ridge, where SciPy's bounded least squares can stop early.
    """
    step, held = np.zeros(len(gradient)), np.zeros(len(gradient), dtype=bool)
    for _ in range(3 * len(gradient) + 3):
        move = np.zeros(len(gradient))
        residual = gradient - information @ step
        free = np.flatnonzero(~held)
        move[free] = np.linalg.solve(information.take(free, 0).take(free, 1), residual[free])
        limit = np.where(move < 0, down, up)
        room = np.where(move == 0, np.inf, (limit - step) / move)
        first = np.argmin(room)
        # With many strata, many bounds are met at once. They are taken together if that gains more.
        if (room < 1).sum() > 1:
            clipped, nearest = (np.clip(step + x * move, down, up) for x in (1, room[first]))
            gains = [x @ (gradient - information @ x / 2) for x in (clipped, nearest)]
            if gains[0] > gains[1]:
                step, held = clipped, held | (room < 1)
                continue
        if room[first] < 1:
            step = np.clip(step + room[first] * move, down, up)
            step[first], held[first] = limit[first], True
            continue
        step += move
        inward = (gradient - information @ step) * np.where(step <= down, 1, -1) * held
        if inward.max() <= 1e-12:
            break
        held[np.argmax(inward)] = False
    return step


def _leave_saddle(
    objective: Objective, point: Floats, here: Derivatives, bounds: Bounds
) -> tuple[Floats, Derivatives] | None:
    """Symmetric data can give a zero gradient at a point that is no maximum."""
    free = bounds.interior(point)
    if not free.any():
        return None
    information = -here.hessian[free][:, free]
    if _is_concave(information):
        return None
    scale, curvatures, axes = _decompose(information)
    if curvatures[0] > -1e-6:
        return None
    for length in (1, -1, 0.1, -0.1):
        target = point.copy()
        target[free] += length * axes[:, 0] / scale
        target = np.clip(target, bounds.lower, bounds.upper)
        there = objective(target)
        if there.is_finite() and there.value > here.value + 1e-8 * (1 + abs(here.value)):
            return target, there
    return None


def _decompose(information: Floats) -> tuple[Floats, Floats, Floats]:
    """Scale away the units. Return the scale, then the eigenvalues and eigenvectors."""
    # At a maximum this is the root of the diagonal. Elsewhere a diagonal can be 0 in a row that
    # is not, and dividing by it would swamp every other parameter.
    size = np.abs(information)
    scale = (size / np.sqrt(np.maximum(np.diag(size), size) + 1e-300)).max(axis=1)
    scale[scale < 1e-100] = 1e-6
    curvatures, axes = np.linalg.eigh(information / np.outer(scale, scale))
    return scale, curvatures, axes


def invert_information(hessian: Floats, free: Bools) -> Floats:
    """The covariance of the free parameters, with zeros for the others.

    A flat direction gets a huge variance and not an error, so that the caller can name it.
    """
    covariance = np.zeros_like(hessian)
    information = -hessian[np.ix_(free, free)]
    if free.any() and _is_concave(information):
        scale = np.outer(*[np.sqrt(information.diagonal())] * 2)
        inverse = np.linalg.inv(information / scale) / scale
        covariance[np.ix_(free, free)] = (inverse + inverse.T) / 2
    elif free.any():
        scale, curvatures, axes = _decompose(information)
        root = axes / np.sqrt(np.maximum(curvatures, _FLATTEST)) / scale[:, None]
        covariance[np.ix_(free, free)] = root @ root.T
    return covariance


def for_zeros(
    gradient: Floats, information: Floats, free: Bools, at_zero: Bools, *, as_profile: bool = False
) -> Floats:
    """What the parameters at a bound of 0 add to a covariance that is for limits.

    Taking them as known covers too seldom. Taking them as free covers too often, since they can
    move only one way. A normal variable that is cut off at its mean keeps about a third of its
    variance, so that is how much they count. At a bound the Hessian need not be definite, so the
    `information` is that of the scores' products.
    """
    squares, hessian = gradient**2, -information
    # Unless the data hold one there firmly, as when a stratum has no deaths.
    at_zero = at_zero & (squares < _FIRM**2 * np.diag(information))
    if as_profile:  # which also falls at the score's rate
        hessian -= np.diag(squares * at_zero)
    return (invert_information(hessian, free | at_zero) - invert_information(hessian, free)) / 3


def square_root(covariance: Floats) -> Floats:
    """A matrix R with R R' = `covariance`, which may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0)))
