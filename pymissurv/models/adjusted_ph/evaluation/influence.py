"""How far each independent unit moves a measure, and the optimism that follows from it.

The units are the clusters or else the subjects, and then each parameter's outside study. The
cross-product of influences is a covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.models.adjusted_ph.evaluation.measures import Measure, Ranking
from pymissurv.models.adjusted_ph.evaluation.outcomes import Outcomes
from pymissurv.models.adjusted_ph.evaluation.risks import DIGITS
from pymissurv.models.adjusted_ph.solution import Solution

_SMALL = 0.05


@dataclass(frozen=True)
class Influence:
    solution: Solution[Any]

    def by_unit(self, by_subject: Floats) -> Floats:
        """From a row for each subject, at a weight of 1."""
        weights, sandwich = self.solution.subject_weights, self.solution.sandwich
        centred = by_subject - weights @ by_subject / weights.sum()
        rows = np.sqrt(weights)[:, None] * centred if sandwich is None else sandwich.totals(centred)
        return np.pad(rows, [(0, self.solution.model.likelihood.errors.size), (0, 0)])

    def by_subject(self, by_unit: Floats) -> Floats:
        """The shares by which weights change, for a draw of one number for each unit."""
        weights, clusters = self.solution.subject_weights, self.solution.model.tests.clusters
        if self.solution.sandwich is None:
            return by_unit[: len(weights)] / np.sqrt(weights)
        return by_unit[: len(weights)] if clusters is None else by_unit[clusters]

    @cached_property
    def on_point(self) -> Floats:
        likelihood, best = self.solution.model.likelihood, self.solution.best
        scores, places = self.by_unit(likelihood.subject_scores(best.point)), likelihood.accuracies
        information = -np.diag(likelihood.of_studies(best.point).hessian)[places]
        scores[len(scores) - len(information) :, places] = np.diag(np.sqrt(information))
        return scores @ best.inverse_information

    def on(self, measure: Measure, outcomes: Outcomes) -> Floats:
        """Through the sample itself, and through the fit that gave the chances."""
        direct = (measure.gradient * outcomes.chances).sum(axis=0)
        weighted = measure.gradient * self.solution.subject_weights
        in_point = outcomes.jacobian.reshape(len(outcomes.jacobian), -1) @ weighted.ravel()
        return np.asarray(self.by_unit(direct[:, None])[:, 0] + self.on_point @ in_point)


def optimism(
    measures: Callable[[Ranking, Floats], Floats],
    risks: tuple[Floats, Floats],
    of_fit: Influence,
    outcomes: Outcomes,
    of_refit: Influence,
) -> Floats:
    """What the `measures` gain because the same data gave the `risks`, with their Jacobian.

    This is the bootstrap's optimism (Efron 1983) to second order, with no random draws. Along each
    principal axis of the fit's covariance, move the fit by a standard error, and move the data in
    the way that would cause it. The interaction of the two moves is that axis' part.
    """
    (risk, jacobian), weights, total = risks, of_fit.solution.subject_weights, np.zeros(1)
    scale = np.linalg.norm(of_fit.on_point, axis=0)
    standardised = of_fit.on_point[:, scale > 0] / scale[scale > 0]
    variances, axes = np.linalg.eigh(standardised.T @ standardised)
    for variance, axis in zip(variances, axes.T, strict=True):
        if variance < 1e-10:
            continue
        draw = standardised @ axis / np.sqrt(variance)
        shift = divide_or_zero(jacobian @ (draw @ of_fit.on_point), risk * (1 - risk))
        change = outcomes.chances * of_fit.by_subject(draw)
        change += np.tensordot(draw @ of_refit.on_point, outcomes.jacobian, 1)
        for sign in (1, -1):
            ranking = Ranking.of(expit(logit(risk) + sign * shift).round(DIGITS))
            # The measures are smooth in the data, so a small move gives their derivative.
            up, down = (
                measures(ranking, weights * (outcomes.chances + x * change))
                for x in (_SMALL, -_SMALL)
            )
            total = total + sign * (up - down) / (4 * _SMALL)
    return total
