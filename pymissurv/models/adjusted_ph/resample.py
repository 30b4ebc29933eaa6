"""One bootstrap replicate, by the fit's own knots and quadrature rule."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.bootstrap import Replicate, ReplicateFailed
from pymissurv.inference.search.policy import estimate
from pymissurv.models.adjusted_ph.curves.states import Members, Projection, no_onset_yet
from pymissurv.models.adjusted_ph.model import OnsetModel


@dataclass(frozen=True)
class OneRefit:
    """From the subjects' weights, followed by the outside studies' counts."""

    model: OnsetModel[Any]
    start: Floats
    for_curves: tuple[OnsetModel[Any], Floats] | None  # a larger model, with its start

    def __call__(self, weights: Floats) -> Replicate:
        by_subject, studies = np.split(weights, [len(self.model.tests.ids)])
        by_pattern = [each.by_pattern(by_subject) for each in self.model.likelihood.strata]
        if not all(each.any() for each in by_pattern):
            raise ReplicateFailed("none of a stratum's clusters was drawn")
        model, point = self.model, _refitted(self.model, self.start, by_pattern, studies)
        parameters = model.reported(point)[0]
        if self.for_curves is not None:
            model, point = self.for_curves[0], _refitted(*self.for_curves, by_pattern, studies)
        members, numbers = [], np.arange(len(by_pattern))
        for number, stratum in enumerate(model.likelihood.strata):
            drawn = np.flatnonzero(counts := by_pattern[number])
            people = stratum.people.some(drawn)
            members.append(Members(number, people, counts[drawn], numbers[[number]]))
        projection = Projection(model, model.start, of_states=model.has_death)
        chances = projection.means(members, numbers, model.grid, point, rough=True)
        found = {"parameters": parameters, "point": point}
        if model.has_death:
            found["states"], chances = chances, no_onset_yet(chances)
        return found | {"survival": chances[model.is_on_grid]}


def _refitted(
    model: OnsetModel[Any], start: Floats, weights: list[Floats], studies: Floats
) -> Floats:
    likelihood = model.likelihood.reweighted(weights, studies.reshape(-1, 2))
    best = estimate(replace(model.search, likelihood=likelihood, needs_errors=False), start)
    if best.infinite.any():
        raise ReplicateFailed("a coefficient was infinite")
    if best.unidentified[: likelihood.baselines.start].any():
        raise ReplicateFailed("a coefficient or accuracy was not identified")
    if not best.converged:
        raise ReplicateFailed("the fit did not converge")
    return best.point
