"""One bootstrap replicate of the model."""

from dataclasses import dataclass, replace

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.bootstrap import (
    ManyAtOnce,
    Refit,
    Replicate,
    attempt,
)
from pymissurv.models.adjusted_ph.estimate import check_drawn, replicate_point
from pymissurv.models.adjusted_ph.scaling import Scaling
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.visits.batched import climb_together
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
        likelihood = self.likelihood.reweighted(by_subject, studies.reshape(-1, 2))
        return self.replicate(likelihood, replicate_point(VisitSearch(likelihood), self.start))

    def replicate(self, likelihood: Likelihood, point: Floats) -> Replicate:
        return {
            "parameters": reported(likelihood, self.scaling, point),
            "survival": mean_survival(likelihood, point),
            "point": point,
        }


@dataclass(frozen=True)
class BatchedRefit(ManyAtOnce):
    one: OneRefit

    @property
    def batch_size(self) -> int:
        """Small enough for a cancellation to be heard soon."""
        return int(np.clip(2_000_000 // (self.one.n_subjects * len(self.one.start)), 1, 50))

    def many(self, weights: Floats) -> list[Replicate | str]:
        whole = self.one.likelihood
        points, settled = climb_together(whole, self.one.start, weights)
        outcomes: list[Replicate | str] = []
        for own, point, is_settled in zip(weights, points, settled, strict=True):
            if is_settled:
                strata = (replace(each, weights=each.by_pattern(own)) for each in whole.strata)
                outcomes.append(self.one.replicate(replace(whole, strata=tuple(strata)), point))
            else:
                outcomes.append(attempt(self.one, own))
        return outcomes


def refit_of(solution: Solution[Model]) -> Refit:
    likelihood, weights = solution.model.likelihood, solution.subject_weights
    one = OneRefit(likelihood, solution.model.scaling, solution.best.point, len(weights))
    # If the fit itself is no ordinary maximum, few of its replicates will be.
    is_covered = likelihood.is_fused and not likelihood.errors.size
    if is_covered and climb_together(likelihood, one.start, weights[None])[1][0]:
        return BatchedRefit(one)
    return one
