"""The subjects of one stratum, on its visits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.compilation import SHORTCUT
from pymissurv.models.adjusted_ph.accuracy.histories import Histories
from pymissurv.models.adjusted_ph.likelihood.batch import Batch
from pymissurv.models.adjusted_ph.likelihood.hazards import People
from pymissurv.models.adjusted_ph.likelihood.timeline import Visits
from pymissurv.models.adjusted_ph.likelihood.total import Part, Stratum, in_batches
from pymissurv.models.adjusted_ph.visits.shortcut.kernel import Shortcut

_MOST_COUNTED_VISITS = 150  # so that a batch has enough lanes to vectorise


@dataclass(frozen=True, eq=False, kw_only=True)
class VisitStratum(Stratum):
    visits: Ints  # which of the study's have a hazard
    lead: int  # as in `Visits`
    histories: Histories  # which many patterns may share
    history: Ints  # of each pattern
    entry: Ints | None  # each pattern's first interval at risk, if any enters late
    is_plain: bool  # whether the shortcut covers it

    @cached_property
    def batches(self) -> Sequence[Batch[Visits]]:
        batches, size = [], len(self.weights)
        for chosen in in_batches(size, size * min(len(self.visits), _MOST_COUNTED_VISITS)):
            used, history = np.unique(self.history[chosen], return_inverse=True)
            weights, results = self.weights[chosen], (self.histories.subset(used), history)
            timeline = Visits(
                self.hazards, self.people.some(chosen), self.at_risk(chosen), self.lead
            )
            batches.append(Batch(chosen, weights, np.zeros(len(weights), bool), *results, timeline))
        return batches

    def parts(self) -> Sequence[Part]:
        steps = 2 * len(self.visits)  # as the engine counts them
        if self.is_plain and SHORTCUT.pays(steps, steps * len(self.weights)):
            return [Shortcut(self.people.covariates[0], self.weights, self.histories, self.history)]
        return self.batches

    def reweighted(self, weights: Floats) -> Self:
        drawn = np.flatnonzero(weights)
        return replace(
            self,
            people=self.people.some(drawn),
            weights=weights[drawn],
            history=self.history[drawn],
            entry=None if self.entry is None else self.entry[drawn],
        )

    def with_people(self, people: People) -> Self:
        return replace(
            self,
            pattern=np.arange(people.size),
            people=people,
            weights=np.ones(people.size),
            history=self.history[self.pattern],
            entry=None if self.entry is None else self.entry[self.pattern],
        )

    def at_risk(self, chosen: slice) -> Floats:
        """Visits by patterns."""
        entry = np.zeros_like(self.history) if self.entry is None else self.entry
        return (np.arange(len(self.visits))[:, None] >= entry[chosen]).astype(np.float64)

    def results(self, accuracies: Floats) -> Floats:
        """C for each history, scaled, with the baseline NPV folded in."""
        return self.histories.with_prevalent(self.histories.at(accuracies).scaled)

    def largest_cumulative(self, point: Floats) -> Floats:
        """At each visit, the highest cumulative hazard of any subject."""
        risk, hazards = self.hazards.risk(0, self.people, point), point[self.baseline]
        if self.is_plain:
            return np.asarray(np.cumsum(hazards) * risk.max())
        return np.asarray((hazards[:, None] * risk * self.at_risk(slice(None))).cumsum(0).max(1))

    def by_history(self, by_pattern: Floats) -> Floats:
        return sum_by(self.history, by_pattern, self.histories.size)
