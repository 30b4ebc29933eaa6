"""Say where a baseline that the user chose does not follow the data."""

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.errors import AssumptionWarning, Notes
from pymissurv.models.adjusted_ph.continuous.baselines import Spline
from pymissurv.models.adjusted_ph.continuous.choice import CUBIC, HAZARDS
from pymissurv.models.adjusted_ph.continuous.knots.places import many_knots
from pymissurv.models.adjusted_ph.continuous.knots.scores import ShapeScore, shape_scores
from pymissurv.models.adjusted_ph.continuous.model import Model

# Of the largest of about 100 chi-squared statistics. A right baseline passes it under 1% of times.
_CRITICAL = 16.0


def note_misfit(model: Model, point: Floats, notes: Notes) -> None:
    """For each stretch of time, a score test of a factor on the hazard there."""
    tested = [k for k in range(len(model.baselines)) if HAZARDS[k] not in model.plain]
    fine = {k: Spline(many_knots(model, k), CUBIC) for k in tested}
    found = []
    for hazard, scores in shape_scores(model.likelihood, point, fine, profile_own=True).items():
        statistic, is_higher, times = _worst_stretch(model, hazard, fine[hazard], scores)
        if statistic > _CRITICAL:
            found.append(
                f"the hazard of {HAZARDS[hazard]} is {'higher' if is_higher else 'lower'} than "
                f"fitted from about time {times[0]:.3g} to {times[1]:.3g}"
            )
    if found:
        notes.add(
            f"The chosen baseline does not follow the data: {'; '.join(found)}. The curve and the "
            "hazard ratios may be biased, and their limits do not allow for it. Use "
            "`baseline='spline'`, with no `df` or `knots`.",
            AssumptionWarning,
        )


def _worst_stretch(
    model: Model, hazard: int, fine: Spline, scores: list[ShapeScore]
) -> tuple[float, bool, Floats]:
    centres = fine.centres
    edges = np.r_[fine.knots[0], (centres[1:] + centres[:-1]) / 2, fine.knots[-1]]
    first, stop = np.triu_indices(fine.size + 1, 1)
    is_within = (first[:, None] <= np.arange(fine.size)) & (np.arange(fine.size) < stop[:, None])
    score, variance = np.zeros((2, len(first)))
    for each in scores:
        integral = model.baselines[hazard].value(edges, each.parameters, cumulative=True)
        rates = np.diff(integral) / np.diff(edges)
        changes = is_within * (rates + 0.01 * rates.mean())  # so that a hazard of 0 can rise
        score += changes @ each.score
        variance += (changes @ each.information * changes).sum(axis=1)
    # The variance is in effect the count of events seen. Where that falls short of the count
    # expected, the score test would exaggerate, so Poisson's deviance takes its place.
    ratio = score / (variance + 1e-200)
    deviance = -2 * (score + variance * np.log1p(np.abs(ratio)))
    # An excess cannot pass the count seen. If it does, it mirrors a shortfall somewhere else.
    statistics = np.where(score > 0, score * np.minimum(ratio, 1), deviance)
    worst = int(np.argmax(statistics))
    return statistics[worst], score[worst] > 0, edges[[first[worst], stop[worst]]] * model.unit
