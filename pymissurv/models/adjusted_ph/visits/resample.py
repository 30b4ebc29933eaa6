"""One bootstrap replicate of the model."""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.bootstrap import (
    ManyAtOnce,
    Refit,
    Replicate,
    attempt,
)
from pymissurv.models.adjusted_ph.estimate import check_drawn, replicate_point
from pymissurv.models.adjusted_ph.layout import LARGEST_PREDICTOR
from pymissurv.models.adjusted_ph.scaling import Scaling
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.visits.batched import maxima_together
from pymissurv.models.adjusted_ph.visits.curves import mean_survival
from pymissurv.models.adjusted_ph.visits.likelihood import Likelihood
from pymissurv.models.adjusted_ph.visits.model import Model, reported
from pymissurv.models.adjusted_ph.visits.starts import VisitSearch


@dataclass(frozen=True)
class OneRefit:
    """Maps weights to the parameters, the curve and the point. It holds no more than it needs."""

    likelihood: Likelihood
    scaling: Scaling
    start: Floats
    n_subjects: int

    def __call__(self, weights: Floats) -> Replicate:
        by_subject, studies = np.split(weights, [self.n_subjects])
        check_drawn(by_subject, [each.members for each in self.likelihood.strata])
        by_pattern = [each.by_pattern(by_subject) for each in self.likelihood.strata]
        likelihood = self.likelihood.reweighted(by_pattern, studies.reshape(-1, 2))
        point = replicate_point(VisitSearch(likelihood), self.start)
        parameters = reported(likelihood, self.scaling, point)
        return _replicate(parameters, mean_survival(likelihood, point), point)


@dataclass(frozen=True)
class BatchedRefit(ManyAtOnce):
    one: OneRefit

    @property
    def batch_size(self) -> int:
        """Small enough for a cancellation to be heard soon."""
        size = len(self.one.start)
        return int(np.clip(2_000_000 // (max(self.one.n_subjects, size) * size), 1, 500))

    def many(self, weights: Floats) -> list[Replicate | str]:
        likelihood, by_pattern = self.one.likelihood, _by_pattern(self.one.likelihood, weights)
        points, settled = maxima_together(likelihood, self.one.start, by_pattern)
        points = points[settled]
        curves = _mean_survival(likelihood, points, [x[settled] for x in by_pattern])
        found = map(_replicate, reported(likelihood, self.one.scaling, points), curves, points)
        return [
            next(found) if is_settled else attempt(self.one, own)
            for own, is_settled in zip(weights, settled, strict=True)
        ]


def refit_of(solution: Solution[Model]) -> Refit:
    likelihood, weights = solution.model.likelihood, solution.subject_weights
    one = OneRefit(likelihood, solution.model.scaling, solution.best.point, len(weights))
    if not likelihood.is_fused or likelihood.errors.size:
        return one
    # If the fit itself is no ordinary maximum, few of its replicates will be.
    _, (is_ordinary,) = maxima_together(likelihood, one.start, _by_pattern(likelihood, [weights]))
    return BatchedRefit(one) if is_ordinary else one


def _replicate(parameters: Floats, survival: Floats, point: Floats) -> Replicate:
    return {"parameters": parameters, "survival": survival, "point": point}


def _by_pattern(likelihood: Likelihood, by_subject: Floats | list[Floats]) -> list[Floats]:
    return [np.array([each.by_pattern(row) for row in by_subject]) for each in likelihood.strata]


def _mean_survival(likelihood: Likelihood, points: Floats, weights: list[Floats]) -> Floats:
    """`mean_survival`, for rows of points and of each stratum's weights."""
    columns = []
    for stratum, own in zip(likelihood.strata, weights, strict=True):
        linear = points[:, likelihood.coefficients] @ stratum.covariates.T
        risk = np.exp(np.minimum(linear, LARGEST_PREDICTOR))
        for cumulative in np.cumsum(points[:, stratum.hazards], axis=1).T:
            columns.append(
                (own * np.exp(-cumulative[:, None] * risk)).sum(axis=1) / own.sum(axis=1)
            )
    return np.column_stack(columns)
