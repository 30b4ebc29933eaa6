"""Some subjects' hazards over their steps, as the engine's arguments."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.engine.baselines import Baseline, PerVisit
from pymissurv.engine.increments import Increment, InTime
from pymissurv.engine.moves import Factor, Lanes, identity, incidence
from pymissurv.engine.recent import remember
from pymissurv.models.adjusted_ph.likelihood.hazards import AtVisits, Hazards, People
from pymissurv.models.adjusted_ph.likelihood.steps import Panels, Rule, Steps
from pymissurv.threads import cached_unlocked


class Rates(NamedTuple):
    increments: list[Increment]  # each hazard's integral over the step
    onsets: list[tuple[Factor, Floats | float]]  # the ways to onset in a step, each with a constant
    at_exit: list[Increment]  # by lane: the hazards of death
    at_start: Increment | None = None  # the hazard of onset, where that can be at a step's start


@dataclass(frozen=True, eq=False)
class Visits:
    """Everyone has a step for each visit. Late entry makes a subject's earlier hazards 0."""

    hazards: Hazards[PerVisit]
    people: People
    at_risk: Floats  # visits by subjects
    lead: int  # the intervals that come before the first hazard's
    by_interval: bool = False

    @property
    def n_cells(self) -> int:
        return self.at_risk.size

    @cached_property
    def lanes(self) -> Lanes:
        cells = np.arange(self.at_risk.size)
        width = len(cells) if self.by_interval else self.people.size
        return Lanes(cells[:width], cells, np.arange(0, len(cells) + 1, width))

    @cached_property
    def intervals(self) -> Ints:
        """For each cell, its place in an array of intervals by subjects."""
        return np.arange(self.at_risk.size) + self.lead * self.people.size

    def of_intervals(self) -> Self:
        """With a lane for each interval of each subject."""
        return replace(self, by_interval=True)

    def rates(self, point: Floats) -> Rates:
        increment = self.hazards.increment(0, self.people, AtVisits(self.at_risk), point)
        return Rates([increment], [(Factor(incidence, increment), 1.0)], [])


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each subject has their own steps. Its members mean what those of `Visits` do."""

    hazards: Hazards[Baseline]
    people: People
    panels: Panels
    rule: Rule | None
    by_interval: bool = False
    is_reused: bool = True

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, which is large, and quick to work out again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_unlocked
    def n_cells(self) -> int:
        """Roughly, and without laying them out."""
        rule, subject = self.rule, self.panels.subject
        return len(subject) if rule is None else rule.nodes * int((2**rule.levels)[subject].sum())

    @cached_unlocked
    def steps(self) -> Steps:
        if self.is_reused:
            remember(self, self.n_cells)
        return self.panels.steps(self.rule)

    @cached_unlocked
    def lanes(self) -> Lanes:
        steps = self.steps
        if not self.by_interval:
            return Lanes.of(steps.first)
        changes = np.diff(steps.interval * self.people.size + steps.subject, prepend=-1, append=-1)
        return Lanes.of(np.flatnonzero(changes))

    @cached_unlocked
    def intervals(self) -> Ints:
        return (self.steps.interval * self.people.size + self.steps.subject).take(self.lanes.rows)

    def some(self, chosen: Ints) -> Self:
        rule = self.rule and replace(self.rule, levels=self.rule.levels[chosen])
        people, panels = self.people.some(chosen), self.panels.some(chosen)
        return replace(self, people=people, panels=panels, rule=rule)

    def with_people(self, people: People) -> Self:
        """With other covariates in the same periods. What does not depend on them is shared."""
        other = replace(self, people=people)
        shared = ("steps", "lanes", "intervals", "_onset_weights", "_exposures", "_subjects")
        vars(other).update({name: getattr(self, name) for name in shared})
        return other

    def of_intervals(self) -> Self:
        rule = self.rule and replace(self.rule, stops_at_tests=True)
        return replace(self, rule=rule, by_interval=True, is_reused=False)

    def rates(self, point: Floats) -> Rates:
        hazards, (whole, at_node) = self.hazards, self._onset_weights
        risks = [hazards.risk(k, self.people, point).ravel() for k in range(len(hazards.baselines))]

        def increment(hazard: int, exposure: InTime, spans: Ints, covariates: Floats) -> Increment:
            risk, blocks = risks[hazard].take(spans)[None], hazards.blocks(hazard, point)
            return Increment(risk, covariates[None, blocks[0]], exposure, point, blocks)

        over_steps, at_starts, at_exits = self._exposures
        in_steps, at_exit = self._covariates
        increments = [increment(k, x, *in_steps) for k, x in enumerate(over_steps)]
        at_start, onsets = None, []
        if whole is not None:
            onsets.append((Factor(incidence, increments[0]), whole))
        if at_node is not None:
            at_start = increment(0, at_starts, *in_steps)
            onsets.append((Factor(identity, at_start), at_node))
        deaths = [increment(k, x, *at_exit) for k, x in enumerate(at_exits, 1)]
        return Rates(increments, list(onsets), deaths, at_start)

    @cached_unlocked
    def _onset_weights(self) -> list[Floats | None]:
        """Of onset anywhere in a step, and at its start; or None if no step has that way."""
        weight, is_whole = self.steps.weight[self.lanes.rows], self.steps.is_whole[self.lanes.rows]
        return [weight * each if each.any() else None for each in (is_whole, ~is_whole)]

    @cached_unlocked
    def _exposures(self) -> tuple[list[InTime], InTime, list[InTime]]:
        steps, rows, shapes = self.steps, self.lanes.rows, self.hazards.baselines
        # A step ends where the next one starts, or else at the subject's exit.
        times, following = np.append(steps.start, steps.exit), np.arange(len(steps.start)) + 1
        following[steps.first[1:] - 1] = len(steps.start) + np.arange(self.people.size)
        spans, exits = (rows[None], following.take(rows)[None]), steps.exit[self._subjects]
        return (
            [InTime(shape, times, spans, self.is_reused) for shape in shapes],
            InTime(shapes[0], steps.start.take(rows), None, self.is_reused),
            [InTime(shape, exits, None, self.is_reused) for shape in shapes[1:]],
        )

    @cached_unlocked
    def _subjects(self) -> Ints:
        """Of each lane."""
        return self.steps.subject.take(self.lanes.rows[: self.lanes.first[1]])

    @cached_unlocked
    def _covariates(self) -> list[tuple[Ints, Floats]]:
        """In each cell, and at each lane's exit: the row of the covariates, and terms by cells."""
        steps, given = self.steps, self.people.covariates
        by_term = np.ascontiguousarray(given.reshape(len(given) * self.people.size, -1).T)
        spans = [steps.span.take(x) for x in (self.lanes.rows, steps.first[self._subjects + 1] - 1)]
        return [(each, by_term.take(each, axis=1)) for each in spans]
