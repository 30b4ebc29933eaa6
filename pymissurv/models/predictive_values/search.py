"""Find the global minimum of the pilot's loss, for many pilots at once.

The loss has a basin at each rate's zero, and plateaus as they grow. A grid over the two rates,
with the level in closed form, finds every basin; damped Gauss-Newton steps then descend the
lowest few. Rates are searched as log(1 + rate), with time in units of the whole schedule, so the
answer does not depend on the unit of time.
"""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats, Ints, divide_or_zero
from pymissurv.models.predictive_values.links import HIGHEST_LEVEL, Link

_GRID_STEP = 0.25
_BASINS = 4
# A rate this many times the reciprocal of the shortest gap has reached its plateau.
_PLATEAU = 40
# Among equally good answers this picks the smallest rates. It moves the loss by under 1e-11.
_TIE_BREAK = 1e-14
_PILOTS_AT_ONCE = 256


@dataclass(frozen=True)
class Pilots:
    """Visits by pilots."""

    error_prone: Floats
    gold: Floats
    weights: Floats

    def take(self, chosen: Ints | slice) -> "Pilots":
        return Pilots(self.error_prone[:, chosen], self.gold[:, chosen], self.weights[:, chosen])


def best_points(link: Link, elapsed: Floats, pilots: Pilots) -> Floats:
    """For each pilot, the (level, rate_1, rate_2) with the least weighted squared error."""
    span = float(elapsed[-1]) or 1.0
    # Rounded, so that days and years give the same bits, and so break ties alike.
    scaled = np.array([float(f"{each:.11e}") for each in elapsed / span])
    highest = np.array([HIGHEST_LEVEL, 0, 0])
    if link.has_rates and len(scaled) > 1:
        highest[1:] = np.log1p(
            _PLATEAU / np.array([link.first_axis(scaled)[1], np.diff(scaled).min()])
        )
    found = []
    for first in range(0, pilots.gold.shape[1], _PILOTS_AT_ONCE):
        some = pilots.take(slice(first, first + _PILOTS_AT_ONCE))
        owner, starts = _basins(link, scaled, some, highest)
        points, losses = _descend(link, scaled, some.take(owner), starts, highest)
        order = np.lexsort((losses, owner))
        found.append(points[order[np.diff(owner[order], prepend=-1) > 0]])
    level, first_rate, second_rate = np.concatenate(found).T
    units = np.array([link.first_axis(np.array(span)), span])
    rates = np.expm1(np.column_stack([first_rate, second_rate])) / units * (level > 0)[:, None]
    # With no rates, a level of 1 needs no infinite exponent.
    level = np.where((level == HIGHEST_LEVEL) & ~rates.any(axis=1), 1, level)
    return np.column_stack([level, rates])


def _basins(link: Link, elapsed: Floats, pilots: Pilots, highest: Floats) -> tuple[Ints, Floats]:
    """Start at each pilot's lowest local minima on the grid. Returns their pilots, and them."""
    firsts, seconds = (
        np.linspace(0, end, 1 + int(np.ceil(end / _GRID_STEP))) for end in highest[1:]
    )
    fading = np.exp(-np.outer(link.first_axis(elapsed), np.expm1(firsts)))
    carried, _ = link.carried(pilots.error_prone[..., None], elapsed, np.expm1(seconds))
    weighted = pilots.weights[..., None] * carried
    target = pilots.gold - link.offset(pilots.error_prone)
    # Pilots by second rates by first rates.
    along = np.moveaxis(weighted * target[..., None], 0, -1) @ fading
    norm = np.moveaxis(weighted * carried, 0, -1) @ fading**2
    level = np.clip(along / (norm + 1e-300), 0, HIGHEST_LEVEL)
    loss = level * (level * norm - 2 * along) + _TIE_BREAK * (seconds[:, None] ** 2 + firsts**2)

    lowest = np.ones(loss.shape, dtype=bool)
    lowest[:, 1:] &= loss[:, 1:] < loss[:, :-1]
    lowest[:, :-1] &= loss[:, :-1] <= loss[:, 1:]
    lowest[:, :, 1:] &= loss[:, :, 1:] < loss[:, :, :-1]
    lowest[:, :, :-1] &= loss[:, :, :-1] <= loss[:, :, 1:]
    # A valley that crosses the grid can hide a basin at its end, so each edge offers its best.
    everyone, edges = np.arange(len(loss)), np.zeros(loss.shape, dtype=bool)
    edges[everyone, 0, loss[:, 0].argmin(axis=1)] = True
    edges[everyone, loss[:, :, 0].argmin(axis=1), 0] = True
    owner, row, column = np.nonzero(lowest & ~edges)
    order = np.lexsort((loss[owner, row, column], owner))
    few = order[np.arange(len(order)) - np.searchsorted(owner, owner[order]) < _BASINS]
    edges[owner[few], row[few], column[few]] = True
    owner, row, column = np.nonzero(edges)
    return owner, np.column_stack([level[owner, row, column], firsts[column], seconds[row]])


def _descend(
    link: Link, elapsed: Floats, pilots: Pilots, points: Floats, highest: Floats
) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt within bounds, on all starts at once, each with its own damping."""
    points, damping = points.copy(), np.full(len(points), 1e-3)
    losses, gradients, curvatures = _linearise(link, elapsed, pilots, points)
    active = np.arange(len(points))
    for _ in range(200):
        here, gradient = points[active], gradients[active]
        free = ~(((here <= 0) & (gradient >= 0)) | ((here >= highest) & (gradient <= 0)))
        matrix = curvatures[active] * free[:, :, None] * free[:, None, :]
        diagonal = np.einsum("nii->ni", matrix)
        diagonal += damping[active, None] * diagonal + np.where(free, 1e-30, 1)
        step = -np.linalg.solve(matrix, (gradient * free)[..., None])[..., 0]
        trial = np.clip(here + np.clip(step, -1, 1), 0, highest)
        new = _linearise(link, elapsed, pilots.take(active), trial)
        gain = losses[active] - new[0]
        better = gain > 0
        moved = active[better]
        points[moved] = trial[better]
        losses[moved], gradients[moved], curvatures[moved] = (each[better] for each in new)
        promised = -(gradient * step).sum(axis=1)
        # A step that gains far less than it promised overshot, even though it gained.
        change = np.where(gain > 0.7 * promised, 0.2, np.where(gain > 0.3 * promised, 1.5, 6))
        damping[active] = np.maximum(damping[active] * change, 1e-12)
        active = active[promised > 1e-17 + 1e-11 * losses[active]]
        if active.size == 0:
            break
    return points, losses


def _linearise(
    link: Link, elapsed: Floats, pilots: Pilots, points: Floats
) -> tuple[Floats, Floats, Floats]:
    """The loss, half its gradient, and half its Gauss-Newton Hessian, with the best level."""
    first, second = np.expm1(points[:, 1:].T)
    axis = link.first_axis(elapsed)[:, None]
    fading = np.exp(-axis * first)
    carried, derivative = link.carried(pilots.error_prone, elapsed, second)
    shape, target = fading * carried, pilots.gold - link.offset(pilots.error_prone)
    weighted = pilots.weights * shape
    best = divide_or_zero((weighted * target).sum(axis=0), (weighted * shape).sum(axis=0))
    level = points[:, 0] = np.clip(best, 0, HIGHEST_LEVEL)
    residual = level * shape - target
    jacobian = np.array(
        [shape, -level * shape * axis * (1 + first), level * fading * derivative * (1 + second)]
    )
    ridge = _TIE_BREAK * np.array([0, 1, 1])
    loss = (pilots.weights * residual**2).sum(axis=0) + points**2 @ ridge
    pulled = jacobian * pilots.weights
    gradient = (pulled * residual).sum(axis=1).T + ridge * points
    return loss, gradient, np.einsum("ajn,bjn->nab", pulled, jacobian) + np.diag(ridge)
