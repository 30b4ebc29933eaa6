"""Climb for many bootstrap replicates at once.

Most replicates peak close to the fit, where nothing can go wrong. Any that does not clearly do so
is left for `estimate`, with all its safeguards. benchmarks/shortcuts.py measures the gain.
"""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.inference.newton import SUFFICIENT_GAIN
from pymissurv.models.adjusted_ph.estimate import MARGIN, far_starts, highest_from, tail_starts
from pymissurv.models.adjusted_ph.layout import WEAK
from pymissurv.models.adjusted_ph.visits.likelihood import Likelihood
from pymissurv.models.adjusted_ph.visits.starts import VisitSearch
from pymissurv.threads import in_threads

_MOST_EVALUATIONS = 80
_LAST_GAIN = 1e-8  # after a step that promises this, about its square is left
_WORTH_A_THREAD = 20_000  # elements of Hessians
# Past any of these, a maximum may be on its way to infinity.
_LARGEST_HAZARD = 2.0
_LARGEST_COEFFICIENT = 4.0
_LARGEST_ERROR = 2 * WEAK
_MOST_INFLATION = 1e6


def maxima_together(
    likelihood: Likelihood, start: Floats, weights: list[Floats]
) -> tuple[Floats, Bools]:
    """For each row of the strata's weights: a point, and whether `estimate` would accept it."""
    starts = [start, *tail_starts(VisitSearch(likelihood), start)]
    climbs = _Climbs.from_each(likelihood, starts, weights)
    tops = climbs.highest_of_each(len(starts))
    free = ~likelihood.mask(likelihood.hazards) | (tops.points > 0)
    is_used = tops.has_arrived[:, None, None] & free[:, :, None] & free[:, None, :]
    information = np.where(is_used, -tops.hessians, np.eye(likelihood.size))
    variance = np.einsum("raa->ra", np.linalg.inv(information))
    errors = np.sqrt(variance[:, likelihood.coefficients] / likelihood.inflation)
    hazard_reach = (tops.points + variance * free)[:, likelihood.hazards]
    conditions = [
        tops.has_arrived[:, None],
        errors < _LARGEST_ERROR,
        variance * np.einsum("raa->ra", information) < _MOST_INFLATION,
        np.abs(tops.points[:, likelihood.coefficients]) < _LARGEST_COEFFICIENT,
        hazard_reach < _LARGEST_HAZARD,
        free[:, likelihood.hazards].any(axis=1, keepdims=True),
    ]
    settled = np.asarray(np.hstack(conditions).all(axis=1))
    if (weak := np.flatnonzero(settled & (errors > WEAK).any(axis=1))).size:
        settled[weak] = _is_highest(likelihood, tops.points[weak], [x[weak] for x in weights])
    return tops.points, settled


def _is_highest(likelihood: Likelihood, tops: Floats, weights: list[Floats]) -> Bools:
    """Few events can give a coefficient several maxima, so climb from far away too."""
    search, values = VisitSearch(likelihood), likelihood.at_many(tops, weights)[0] + MARGIN
    starts = far_starts(search, search.onset_terms)
    row_of = np.repeat(np.arange(len(tops)), len(starts))
    others = _Climbs.from_each(likelihood, starts, weights)
    is_highest = others.values.reshape(len(tops), -1).max(axis=1) < values
    for climb in np.flatnonzero(~others.has_arrived & is_highest[row_of]):
        row = row_of[climb]
        own = likelihood.reweighted([each[row] for each in weights], likelihood.studies)
        end = highest_from(VisitSearch(own), [others.points[climb]])
        is_highest[row] &= not end.value > own(tops[row]).value + MARGIN
    return np.asarray(is_highest)


@dataclass(frozen=True)
class _Climbs:
    """One row a climb. The values and Hessians are from just before its last step."""

    points: Floats
    values: Floats
    hessians: Floats
    has_arrived: Bools

    @classmethod
    def from_each(
        cls, likelihood: Likelihood, starts: list[Floats], weights: list[Floats]
    ) -> "_Climbs":
        """For each row of weights, from each start. As in `maximise`, a step is halved until it
        gains.
        """
        points = np.tile(starts, (len(weights[0]), 1))
        count, size = points.shape
        steps, promised = np.zeros(points.shape), np.zeros(count)
        values, hessians = np.full(count, -np.inf), np.zeros((count, size, size))
        has_arrived, active = np.zeros(count, dtype=bool), np.arange(count)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_EVALUATIONS):
                trials = points[active] + steps[active]
                own = [each[active // len(starts)] for each in weights]
                value, gradient, hessian = likelihood.at_many(trials, own)
                gains = value > values[active] + SUFFICIENT_GAIN * promised[active]
                gains &= np.isfinite(value + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))
                steps[active[~gains]] /= 2
                promised[active[~gains]] /= 2
                moved: Ints = active[gains]
                trials, gradient, hessian = trials[gains], gradient[gains], hessian[gains]
                points[moved], values[moved], hessians[moved] = trials, value[gains], hessian
                steps[moved], is_concave = _steps(likelihood, trials, gradient, hessian)
                promised[moved] = np.einsum("ra,ra->r", steps[moved], gradient)
                has_arrived[moved] = is_concave & (promised[moved] < _LAST_GAIN)
                if not (active := active[promised[active] >= _LAST_GAIN]).size:
                    break
        return cls(points + steps * has_arrived[:, None], values, hessians, has_arrived)

    def highest_of_each(self, n_starts: int) -> "_Climbs":
        values = self.values.reshape(-1, n_starts)
        is_highest = values >= values.max(axis=1, keepdims=True) - MARGIN
        rows = np.arange(len(values)) * n_starts + is_highest.argmax(axis=1)
        return _Climbs(*(each[rows] for each in vars(self).values()))


def _steps(
    likelihood: Likelihood, points: Floats, gradients: Floats, hessians: Floats
) -> tuple[Floats, Bools]:
    from pymissurv.inference.many_steps import newton_steps  # which loads numba

    bounds = likelihood.bounds()
    reach = bounds.stride + np.abs(points)
    steps, is_concave = np.empty(points.shape), np.empty(len(points), dtype=bool)
    down = np.maximum(bounds.lower - points, -reach)

    def solve(first: int, stop: int) -> None:
        rows = slice(first, stop)
        newton_steps(
            gradients[rows], hessians[rows], down[rows], reach[rows], steps[rows], is_concave[rows]
        )

    in_threads(solve, len(points), worthwhile=hessians.size >= _WORTH_A_THREAD)
    return steps, is_concave
