"""One bootstrap replicate of the model."""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.bootstrap import Pool, ReplicateFailed
from pymissurv.models.adjusted_ph.curves import mean_survival
from pymissurv.models.adjusted_ph.estimate import estimate
from pymissurv.models.adjusted_ph.likelihood import Likelihood
from pymissurv.models.adjusted_ph.model import Scaling
from pymissurv.models.adjusted_ph.solution import Solution


@dataclass(frozen=True)
class Replicate:
    """Maps weights to the parameters, the curve and the point. It holds no more than it needs."""

    likelihood: Likelihood
    scaling: Scaling
    start: Floats
    n_subjects: int

    def __call__(self, weights: Floats) -> Floats:
        by_subject, studies = np.split(weights, [self.n_subjects])
        likelihood = self.likelihood.reweighted(by_subject, studies.reshape(-1, 2))
        best = estimate(likelihood, self.start)
        if best.infinite.any():
            raise ReplicateFailed("a coefficient was infinite")
        if best.unidentified[: likelihood.hazards.start].any():
            raise ReplicateFailed("a coefficient or accuracy was not identified")
        if not best.converged:
            raise ReplicateFailed("the fit did not converge")
        parameters = self.scaling.reported(likelihood, best.point)
        return np.concatenate([parameters, mean_survival(likelihood, best.point), best.point])


def resampling(solution: Solution) -> tuple[Replicate, list[Pool]]:
    """Subjects are drawn within strata, and each outside study's results among themselves."""
    model = solution.model
    weights, size = model.tests.weights, len(model.tests.ids)
    pools = [
        Pool(each.members, weights.values[each.members] * model.weight_scale, weights.sampling)
        for each in model.likelihood.strata
    ]
    for number, counts in enumerate(model.likelihood.studies):
        pools.append(Pool(size + 2 * number + np.arange(2), counts))
    return Replicate(model.likelihood, model.scaling, solution.best.point, size), pools
