"""Maximise for many bootstrap replicates at once.

Most replicates peak close to the fit, where nothing can go wrong. Any that does not clearly do so
is left for `estimate`, with all its safeguards.
"""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.engine.increments import LARGEST_PREDICTOR
from pymissurv.inference.bootstrap import ManyAtOnce, Refit, Replicate, attempt
from pymissurv.inference.newton import SUFFICIENT_GAIN
from pymissurv.inference.search.policy import MARGIN, WEAK, far_starts, highest_from, tail_starts
from pymissurv.models.adjusted_ph.likelihood.total import Likelihood
from pymissurv.models.adjusted_ph.resample import OneRefit
from pymissurv.models.adjusted_ph.visits.shortcut import kernel
from pymissurv.models.adjusted_ph.visits.starts import VisitSearch
from pymissurv.models.adjusted_ph.visits.stratum import VisitStratum
from pymissurv.threads import in_threads

_MOST_EVALUATIONS = 80
_LAST_GAIN = 1e-8  # after a step that promises this, about its square is left
_WORTH_A_THREAD = 20_000  # elements of Hessians
# Past any of these, a maximum may be on its way to infinity.
_LARGEST_HAZARD = 2.0
_LARGEST_COEFFICIENT = 4.0
_LARGEST_ERROR = 2 * WEAK
_MOST_INFLATION = 1e6


@dataclass(frozen=True)
class BatchedRefit(ManyAtOnce):
    one: OneRefit

    @classmethod
    def if_suited(cls, one: OneRefit, weights: Floats) -> Refit:
        likelihood = one.model.likelihood
        if not likelihood.strata[0].is_plain or likelihood.errors.size:
            return one
        # If the fit itself is no ordinary maximum, few of its replicates will be.
        by_pattern = [each.by_pattern(weights)[None] for each in likelihood.strata]
        return cls(one) if maxima_together(likelihood, one.start, by_pattern)[1][0] else one

    @property
    def batch_size(self) -> int:
        """Small enough for a cancellation to be heard soon."""
        size, n_subjects = len(self.one.start), len(self.one.model.tests.ids)
        return int(np.clip(2_000_000 // (max(n_subjects, size) * size), 1, 500))

    def many(self, weights: Floats) -> list[Replicate | str]:
        likelihood, (scaling,) = self.one.model.likelihood, self.one.model.scalings
        by_pattern = [np.array([x.by_pattern(row) for row in weights]) for x in likelihood.strata]
        points, settled = maxima_together(likelihood, self.one.start, by_pattern)
        points = points[settled]
        coefficients, hazards = np.split(points, [likelihood.baselines.start], axis=1)
        chances = -np.expm1(-hazards * scaling.risk_at_origin(coefficients)[:, None])
        parts = {
            "parameters": np.hstack([coefficients / scaling.scale, chances]),
            "survival": _mean_survival(likelihood, points, [x[settled] for x in by_pattern]),
            "point": points,
        }
        found = (dict(zip(parts, row, strict=True)) for row in zip(*parts.values(), strict=True))
        return [
            next(found) if is_settled else attempt(self.one, drawn)
            for drawn, is_settled in zip(weights, settled, strict=True)
        ]


def _mean_survival(
    likelihood: Likelihood[VisitStratum], points: Floats, weights: list[Floats]
) -> Floats:
    """For rows of points and of each stratum's weights."""
    columns = []
    for stratum, drawn in zip(likelihood.strata, weights, strict=True):
        linear = points[:, likelihood.coefficients] @ stratum.people.covariates[0].T
        risk = np.exp(np.minimum(linear, LARGEST_PREDICTOR))
        for cumulative in np.cumsum(points[:, stratum.baseline], axis=1).T:
            columns.append((drawn * np.exp(-cumulative[:, None] * risk)).sum(1) / drawn.sum(1))
    return np.column_stack(columns)


def _at_many(
    likelihood: Likelihood[VisitStratum], points: Floats, weights: list[Floats]
) -> tuple[Floats, Floats, Floats]:
    """The values less a constant for each row of weights, the gradients and the Hessians."""
    value, gradient = np.zeros(len(points)), np.zeros(points.shape)
    hessian = np.zeros((*points.shape, likelihood.size))
    for stratum, places, drawn in zip(likelihood.strata, likelihood.places, weights, strict=True):
        x, given = stratum.people.covariates[0], stratum.results(np.empty(0))[None]
        part = kernel.derivatives(points[:, places], drawn, x, given, stratum.history)
        if len(likelihood.strata) == 1:
            return part
        value += part[0]
        gradient[:, places] += part[1]
        hessian[:, places[:, None], places] += part[2]
    return value, gradient, hessian


def maxima_together(
    likelihood: Likelihood[VisitStratum], start: Floats, weights: list[Floats]
) -> tuple[Floats, Bools]:
    """For each row of the strata's weights: a point, and whether `estimate` would accept it."""
    starts = [start, *tail_starts(VisitSearch(likelihood), start)]
    runs = _Runs.from_each(likelihood, starts, weights)
    maxima = runs.highest_of_each(len(starts))
    free = ~likelihood.mask(likelihood.baselines) | (maxima.points > 0)
    is_used = maxima.has_arrived[:, None, None] & free[:, :, None] & free[:, None, :]
    information = np.where(is_used, -maxima.hessians, np.eye(likelihood.size))
    variance = np.einsum("raa->ra", np.linalg.inv(information))
    errors = np.sqrt(variance[:, likelihood.coefficients] / likelihood.inflation)
    hazard_reach = (maxima.points + variance * free)[:, likelihood.baselines]
    conditions = [
        maxima.has_arrived[:, None],
        errors < _LARGEST_ERROR,
        variance * np.einsum("raa->ra", information) < _MOST_INFLATION,
        np.abs(maxima.points[:, likelihood.coefficients]) < _LARGEST_COEFFICIENT,
        hazard_reach < _LARGEST_HAZARD,
        free[:, likelihood.baselines].any(axis=1, keepdims=True),
    ]
    settled = np.asarray(np.hstack(conditions).all(axis=1))
    if (weak := np.flatnonzero(settled & (errors > WEAK).any(axis=1))).size:
        settled[weak] = _is_highest(likelihood, maxima.points[weak], [x[weak] for x in weights])
    return maxima.points, settled


def _is_highest(
    likelihood: Likelihood[VisitStratum], maxima: Floats, weights: list[Floats]
) -> Bools:
    """Few events can give a coefficient several maxima, so start from far away too."""
    search, values = VisitSearch(likelihood), _at_many(likelihood, maxima, weights)[0] + MARGIN
    starts = far_starts(search, search.onset_terms)
    row_of = np.repeat(np.arange(len(maxima)), len(starts))
    others = _Runs.from_each(likelihood, starts, weights)
    is_highest = others.values.reshape(len(maxima), -1).max(axis=1) < values
    for run in np.flatnonzero(~others.has_arrived & is_highest[row_of]):
        row = row_of[run]
        drawn = likelihood.reweighted([each[row] for each in weights], likelihood.studies)
        end = highest_from(VisitSearch(drawn), [others.points[run]])
        is_highest[row] &= not end.value > drawn.value(maxima[row]) + MARGIN
    return np.asarray(is_highest)


@dataclass(frozen=True)
class _Runs:
    """One row a run of Newton's method. Values and Hessians are from before its last step."""

    points: Floats
    values: Floats
    hessians: Floats
    has_arrived: Bools

    @classmethod
    def from_each(
        cls, likelihood: Likelihood[VisitStratum], starts: list[Floats], weights: list[Floats]
    ) -> "_Runs":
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
                drawn = [each[active // len(starts)] for each in weights]
                value, gradient, hessian = _at_many(likelihood, trials, drawn)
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

    def highest_of_each(self, n_starts: int) -> "_Runs":
        values = self.values.reshape(-1, n_starts)
        is_highest = values >= values.max(axis=1, keepdims=True) - MARGIN
        rows = np.arange(len(values)) * n_starts + is_highest.argmax(axis=1)
        return _Runs(*(each[rows] for each in vars(self).values()))


def _steps(
    likelihood: Likelihood[VisitStratum], points: Floats, gradients: Floats, hessians: Floats
) -> tuple[Floats, Bools]:
    from pymissurv.inference.many_steps import newton_steps  # which loads numba

    bounds = likelihood.bounds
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
