"""One bootstrap replicate, by the fit's own knots and quadrature rule."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.bootstrap import Replicate, ReplicateFailed
from pymissurv.inference.search.policy import estimate
from pymissurv.inference.search.resampled import FromFit
from pymissurv.models.adjusted_ph.curves.states import Members, Projection, no_onset_yet
from pymissurv.models.adjusted_ph.model import OnsetModel


@dataclass(frozen=True)
class OneRefit:
    """From the subjects' weights, followed by the outside studies' counts."""

    model: OnsetModel[Any]
    start: Floats
    for_curves: "OneRefit | None" = None  # of a larger model

    def __call__(self, weights: Floats) -> Replicate:
        by_subject, studies = np.split(weights, [len(self.model.tests.ids)])
        by_pattern = [each.by_pattern(by_subject) for each in self.model.likelihood.strata]
        if not all(each.any() for each in by_pattern):
            raise ReplicateFailed("none of a stratum's clusters was drawn")
        model, point = self.model, self.maximum(by_subject, by_pattern, studies)
        parameters = model.reported(point)[0]
        if (larger := self.for_curves) is not None:
            model, point = larger.model, larger.maximum(by_subject, by_pattern, studies)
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

    def maximum(self, by_subject: Floats, by_pattern: list[Floats], studies: Floats) -> Floats:
        likelihood = self.model.likelihood.reweighted(by_pattern, studies.reshape(-1, 2))
        search = replace(self.model.search, likelihood=likelihood, needs_errors=False)
        best = estimate(search, self._from_fit.start(likelihood, by_subject))
        if best.infinite.any():
            raise ReplicateFailed("a coefficient was infinite")
        if best.unidentified[: likelihood.baselines.start].any():
            raise ReplicateFailed("a coefficient or accuracy was not identified")
        if not best.converged:
            raise ReplicateFailed("the fit did not converge")
        return best.point

    @cached_property
    def _from_fit(self) -> FromFit:
        return FromFit(self.model.likelihood, self.model.search.usable_start(self.start))
