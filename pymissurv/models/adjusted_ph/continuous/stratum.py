"""The subjects of one stratum in continuous time, in batches, with equal ones merged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.engine.baselines import Spline
from pymissurv.models.adjusted_ph.accuracy.histories import distinct_histories
from pymissurv.models.adjusted_ph.continuous.choice import (
    follow_up_of,
    time_unit,
)
from pymissurv.models.adjusted_ph.likelihood.batch import Batch
from pymissurv.models.adjusted_ph.likelihood.hazards import People
from pymissurv.models.adjusted_ph.likelihood.steps import Panels, Rule
from pymissurv.models.adjusted_ph.likelihood.timeline import Timeline
from pymissurv.models.adjusted_ph.likelihood.total import (
    Stratum,
    in_batches,
)
from pymissurv.studies.repeated.tests import RepeatedTests

# In t^(1 / power), a Weibull hazard of onset is like s^3 if power times shape is this.
SMOOTHING = 4.0
_WORTH_MERGING = 0.9  # patterns a subject


@dataclass(frozen=True, eq=False, kw_only=True)
class TimedStratum(Stratum):
    _batches: tuple[Batch[Timeline], ...]

    @property
    def batches(self) -> Sequence[Batch[Timeline]]:
        return self._batches

    def reweighted(self, weights: Floats) -> Self:
        if not weights.all():
            drawn = [np.flatnonzero(weights[each.patterns]) for each in self.batches]
            return self._with_patterns(drawn, weights[weights > 0])
        batches = tuple(replace(each, weights=weights[each.patterns]) for each in self.batches)
        return replace(self, weights=weights, _batches=batches)

    def with_people(self, people: People) -> Self:
        apart = self if len(self.weights) == len(self.members) else self._unmerged
        timelines = [x.timeline.with_people(people.some(x.patterns)) for x in apart.batches]
        return replace(apart.with_timelines(timelines), people=people)

    def with_timelines(self, timelines: Sequence[Timeline]) -> Self:
        pairs = zip(self.batches, timelines, strict=True)
        return replace(self, _batches=tuple(replace(x, timeline=new) for x, new in pairs))

    def merged(self, kinds: Sequence[tuple[Ints, Ints]]) -> Self:
        """From a pattern for each member. `kinds` are each batch's, as from `People.patterns`."""
        if sum(len(examples) for examples, _ in kinds) > _WORTH_MERGING * len(self.members):
            return self
        firsts = np.cumsum([0, *(len(examples) for examples, _ in kinds)])
        pattern = np.concatenate(
            [x + kind for x, (_, kind) in zip(firsts[:-1], kinds, strict=True)]
        )
        weights = sum_by(pattern, self.weights, firsts[-1])
        return replace(self._with_patterns([x for x, _ in kinds], weights), pattern=pattern)

    @cached_property
    def _unmerged(self) -> Self:
        """A batch's members are neighbours, so they keep their order."""
        firsts = np.array([each.patterns.start for each in self.batches])
        batch = np.searchsorted(firsts, self.pattern, "right") - 1
        within = np.split(self.pattern - firsts[batch], np.flatnonzero(np.diff(batch)) + 1)
        stratum = self._with_patterns(within, np.ones(len(self.members)))
        return replace(stratum, pattern=np.arange(len(self.members)))

    def _with_patterns(self, by_batch: Sequence[Ints], weights: Floats) -> Self:
        """These of each batch's, with new weights."""
        batches, rows, first = [], [], 0
        for batch, chosen in zip(self.batches, by_batch, strict=True):
            if len(chosen):
                places = slice(first, first + len(chosen))
                results = batch.died[chosen], batch.histories, batch.history[chosen]
                batches.append(
                    Batch(places, weights[places], *results, batch.timeline.some(chosen))
                )
                rows.append(batch.patterns.start + chosen)
                first = places.stop
        people = self.people.some(np.concatenate(rows))
        return replace(self, people=people, weights=weights, _batches=tuple(batches))


def ends_of_intervals(tests: RepeatedTests, chosen: Ints | slice = slice(None)) -> Floats:
    """The times of onset at which a test's chance changes: its own, and one for each later value
    of the sensitivity.
    """
    since = tests.sensitivity.since
    lags = np.array([0, *(since.times or () if since else ())])
    return np.asarray(tests.visits[tests.visit[chosen]] - lags[:, None])


def with_batches(
    tests: RepeatedTests, stratum: TimedStratum, chosen: Ints, ranks: Ints, baseline_npv: float
) -> TimedStratum:
    """`chosen` are the stratum's tests, and `ranks` those of `ends_of_intervals`."""
    follow_up, unit, hazards = follow_up_of(tests), time_unit(tests), stratum.hazards
    chosen = chosen[np.argsort(tests.subject[chosen], kind="stable")]
    subjects = np.searchsorted(stratum.members, tests.subject[chosen])
    ends, knots, nodes, power = ends_of_intervals(tests, chosen) / unit, np.empty(0), 1, 1.0
    if hazards.has_death:
        knots = hazards.inner_knots
        nodes = 3 if all(isinstance(x, Spline) and x.degree == 0 for x in hazards.baselines) else 4
        power = SMOOTHING if not hazards.is_linear and stratum.people.changes.min() < 0.25 else 1
    n_cells = nodes * (
        ends.size
        + len(stratum.members) * len(tests.cuts)
        + len(stratum.members) * (1 + len(knots) // 2)
    )
    batches, kinds = [], []
    for patterns in in_batches(len(stratum.members), n_cells):
        first = patterns.start
        rows = slice(*np.searchsorted(subjects, [patterns.start, patterns.stop]))
        members = stratum.members[patterns]
        people = stratum.people.some(patterns)
        some = chosen[rows]
        cell = ranks[:, some] * len(members) + subjects[rows] - first
        times = np.full((int(ranks[:, some].max(initial=0)) + 1, len(members)), np.nan)
        shape = len(times), len(members)
        histories, history = distinct_histories(tests, some, cell, shape, baseline_npv)
        histories.check_possible(tests.ids[members], history)
        times.ravel()[cell] = ends[:, rows]
        is_exact = follow_up.is_exact is not None and follow_up.is_exact[members]
        exact = np.where(is_exact, times[0], np.nan)
        tested, exit = np.nonzero(~np.isnan(times)), follow_up.exit[members] / unit
        panels = Panels.of(people.changes, exit, (tested[1], times[tested]), knots, exact)
        rule = Rule(np.zeros_like(members), nodes, power) if hazards.has_death else None
        timeline, died = Timeline(hazards, people, panels, rule), follow_up.died[members]
        batches.append(
            Batch(patterns, stratum.weights[patterns], died, histories, history, timeline)
        )
        dates = np.nan_to_num([people.changes[0], exit, died, exact, *times], nan=-1)
        kinds.append(people.patterns(history, *dates))
    return replace(stratum, _batches=tuple(batches)).merged(kinds)
