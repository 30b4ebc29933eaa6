"""Say where a baseline that the user chose does not follow the data."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.engine.baselines import Baseline
from pymissurv.errors import AssumptionWarning, Notes
from pymissurv.models.adjusted_ph.continuous.choice import HAZARDS
from pymissurv.models.adjusted_ph.continuous.knots.places import many_knots
from pymissurv.models.adjusted_ph.continuous.knots.scores import ShapeScore, shape_scores
from pymissurv.models.adjusted_ph.continuous.model import ContinuousModel

# Of the largest of about 100 chi-squared statistics. A right baseline passes it under 1% of times.
_CRITICAL = 16.0


@dataclass(frozen=True)
class _Pieces:
    """A `Basis`: the fitted hazard itself, cut into pieces at the `edges`."""

    edges: Floats
    shape: Baseline
    parameters: Floats

    def summed_basis(
        self, times: Floats, factors: Floats, rows: Ints, n_rows: int, *, cumulative: bool
    ) -> Floats:
        value = partial(self.shape.value, parameters=self.parameters, cumulative=cumulative)
        count, piece = len(self.edges) - 1, np.searchsorted(self.edges[1:-1], times * (1 - 1e-12))

        def by_piece(terms: Floats) -> Floats:
            return sum_by(rows * count + piece, terms, n_rows * count).reshape(n_rows, count)

        if not cumulative:
            return by_piece(factors * value(times))
        at_edges, totals = value(self.edges), by_piece(factors)
        passed = totals.sum(axis=1, keepdims=True) - totals.cumsum(axis=1)
        within = by_piece(factors * (value(times) - at_edges[piece]))
        return np.asarray(within + passed * np.diff(at_edges))


def note_misfit(model: ContinuousModel, point: Floats, notes: Notes) -> None:
    """For each stretch of time, a score test of a factor on the hazard there."""
    tested = [k for k in range(len(model.baselines)) if HAZARDS[k] not in model.plain]
    edges, found = {k: many_knots(model, k) for k in tested}, []
    bases = {k: partial(_Pieces, edges[k], model.baselines[k]) for k in tested}
    for hazard, scores in shape_scores(model.likelihood, point, bases, profile_own=True).items():
        statistic, is_higher, ends = _worst_stretch(scores)
        if statistic > _CRITICAL:
            start, stop = edges[hazard][ends] * model.unit
            found.append(
                f"the hazard of {HAZARDS[hazard]} is {'higher' if is_higher else 'lower'} than "
                f"fitted from about time {start:.3g} to {stop:.3g}"
            )
    if found:
        notes.add(
            f"The chosen baseline does not follow the data: {'; '.join(found)}. The curve and the "
            "hazard ratios may be biased, and their limits do not allow for it. Use "
            "`baseline='spline'`, with no `df` or `knots`.",
            AssumptionWarning,
        )


def _worst_stretch(scores: list[ShapeScore]) -> tuple[float, bool, list[int]]:
    """Its statistic, whether the hazard is higher there, and the places of its two edges."""
    pieces = np.arange(len(scores[0].score))
    first, stop = np.triu_indices(len(pieces) + 1, 1)
    is_within = (first[:, None] <= pieces) & (pieces < stop[:, None])
    score = is_within @ np.sum([each.score for each in scores], axis=0)
    information = np.sum([each.information for each in scores], axis=0)
    variance = np.maximum((is_within @ information * is_within).sum(axis=1), 0)
    # The variance is in effect the count of events seen. Where that falls short of the count
    # expected, the score test would exaggerate, so Poisson's deviance takes its place.
    ratio = score / (variance + 1e-200)
    deviance = -2 * (score + variance * np.log1p(np.abs(ratio)))
    # An excess cannot pass the count seen. If it does, it mirrors a shortfall somewhere else.
    statistics = np.where(score > 0, score * np.minimum(ratio, 1), deviance)
    worst = int(np.argmax(statistics))
    return statistics[worst], score[worst] > 0, [first[worst], stop[worst]]
