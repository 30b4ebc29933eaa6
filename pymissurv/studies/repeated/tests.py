"""A study of repeated imperfect tests, as checked arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, read_only
from pymissurv.columns.weights import Weights
from pymissurv.formula.design import Design
from pymissurv.studies.groups import Groups
from pymissurv.studies.repeated.accuracy import Accuracy
from pymissurv.studies.repeated.covariates.time_effects import TimeEffects
from pymissurv.studies.repeated.options import BaselineChoice

_SOON = 0.24  # of the median gap between a subject's ordinary tests: just under a quarter


@dataclass(frozen=True)
class Predictors:
    """Subjects by terms; if any changes in time, periods by subjects by terms."""

    design: Design
    covariates: Floats
    offset: Floats | None  # like `covariates`, without the terms


@dataclass(frozen=True)
class FollowUp:
    """What continuous time needs to know of each subject, beyond the tests."""

    baseline: BaselineChoice
    exit: Floats
    died: Bools
    is_exact: Bools | None  # for intervals: whether the positive's time is that of onset
    # Periods by subjects: the entry, and then when each later period's covariates begin, or
    # infinity. A term that depends on the time may change before entry, which the curves need.
    changes: Floats
    death: Predictors | None


@dataclass(frozen=True)
class RepeatedTests:
    """A study. Every subject has a test, unless deaths are followed.

    With a `follow_up`, time is continuous, and `visits` are merely the tests' distinct times.
    """

    visits: Floats
    skipped_visits: Floats  # planned, but no one came
    # One element a test.
    subject: Ints
    visit: Ints
    positive: Bools
    gold: Bools
    sensitivity: Accuracy
    specificity: Accuracy
    # One element a subject.
    ids: pd.Index
    groups: Groups
    weights: Weights
    covariates: Floats  # as in `Predictors`; on visits, a period is the interval before a visit
    offset: Floats | None
    design: Design
    entry: Floats | None = None
    follow_up: FollowUp | None = None
    clusters: Ints | None = None  # numbered from 0
    error_correlation: float | None = 0.0  # None if it is to be estimated
    prevalence: Predictors | None = None  # if so, tests at entry count, and the start is a visit
    effects: TimeEffects | None = None  # by which `covariates` have been expanded

    @property
    def needs_sandwich(self) -> bool:
        """If so, the likelihood is no true one."""
        return self.weights.sampling or self.clusters is not None

    @property
    def predictors(self) -> Predictors:
        return Predictors(self.design, self.covariates, self.offset)

    @property
    def predictors_by_hazard(self) -> list[Predictors]:
        death = None if self.follow_up is None else self.follow_up.death
        return [self.predictors] + ([death] * 2 if death else [])

    @property
    def entry_times(self) -> Floats:
        return np.zeros(len(self.ids)) if self.entry is None else self.entry

    @property
    def changes(self) -> Floats:
        """As in `FollowUp`. On visits there is one row, of the entries."""
        return self.entry_times[None] if self.follow_up is None else self.follow_up.changes

    @property
    def all_predictors(self) -> list[Predictors]:
        return self.predictors_by_hazard + ([self.prevalence] if self.prevalence else [])

    @property
    def cuts(self) -> Floats:
        """The times at which everyone's effects change."""
        return np.empty(0) if self.effects is None else self.effects.ends[1:-1]

    def expanded(self, covariates: Floats, changes: Floats) -> Floats:
        """Onset's columns, with a set for each effect that changes with time."""
        if self.effects is None:
            return covariates
        starts = (
            np.append(0, self.visits[:-1])[:, None] if self.follow_up is None else changes.copy()
        )
        starts[0] = 0
        return self.effects.expanded(covariates, starts)

    @property
    def is_prevalent(self) -> Bools:
        """At face value: whether each subject was positive at entry."""
        return self.first_positive_time <= self.entry_times

    def first_visit(self) -> Ints:
        """Each subject's first visit after entry."""
        return np.searchsorted(self.visits, self.entry_times, side="right")

    def followed(self) -> Bools:
        """Periods by subjects: whether the subject was under observation."""
        if self.follow_up is not None:
            return np.asarray(self.follow_up.changes < self.follow_up.exit)
        visit = np.arange(len(self.visits))[:, None]
        return np.asarray((self.first_visit() <= visit) & (visit <= self.last_visit))

    @cached_property
    def first_positive(self) -> Ints:
        """Each subject's first visit with a positive test, or the number of visits if none."""
        first, rows = np.full(len(self.ids), len(self.visits)), np.flatnonzero(self.positive)
        np.minimum.at(first, self.subject.take(rows), self.visit.take(rows))
        return read_only(first)

    @property
    def first_positive_time(self) -> Floats:
        """Infinite for a subject with no positive."""
        return np.append(self.visits, np.inf)[self.first_positive]

    def has_retests(self, *, ordinary: bool = False) -> bool:
        """Whether anyone was tested again at or after a first positive; if `ordinary`, not counting
        gold tests.
        """
        counted = self.visit >= self.first_positive.take(self.subject)
        if ordinary:
            counted &= ~self.gold
        return bool(np.bincount(self.subject.compress(counted), minlength=1).max() > 1)

    def weight_of_checks(self) -> float:
        """The number of results that could show another to be wrong: gold, or after a positive."""
        is_check = self.gold | (self.visit > self.first_positive.take(self.subject))
        if self.weights.sampling:
            return float(is_check.sum())
        return float(self.weights.values.take(self.subject) @ is_check)

    def varies_within_subjects(self, accuracy: Accuracy) -> bool:
        if accuracy.since is not None:
            return True
        if accuracy.regression is not None:
            values = accuracy.regression.matrix
        elif accuracy.known is None or accuracy.is_shared:
            return False
        else:
            values = accuracy.known.T
        subject, values = self.subject[~self.gold], values[~self.gold]
        own = np.empty((len(self.ids), values.shape[1]))
        own[subject] = values
        return bool((own[subject] != values).any())

    @cached_property
    def last_visit(self) -> Ints:
        last = np.zeros(len(self.ids), dtype=np.intp)
        np.maximum.at(last, self.subject, self.visit)
        return read_only(last)

    def by_stratum(self) -> list[Ints | slice]:
        return self.by_subjects(self.groups.codes, len(self.groups))

    def by_subjects(self, codes: Ints, count: int) -> list[Ints | slice]:
        """The tests of each group of subjects."""
        if count == 1:
            return [slice(None)]
        return list(Groups(codes[self.subject], ("",) * count).members())

    def _refuted(self) -> Bools:
        """The ordinary positives that have a negative gold test at that visit, or soon after."""
        doubted, refuting = self.positive & ~self.gold, self.gold & ~self.positive
        if not refuting.any() or not doubted.any():
            return np.zeros_like(doubted)
        tests = pd.DataFrame({"subject": self.subject, "time": self.visits[self.visit]})
        tests = tests.sort_values("time")
        gaps = tests[~self.gold[tests.index]].groupby("subject")["time"].diff()
        gaps = gaps[gaps > 0]
        pairs = pd.merge_asof(
            tests[doubted[tests.index]].reset_index(),
            tests[refuting[tests.index]].assign(gold_time=tests["time"]),
            on="time",
            by="subject",
            direction="forward",
        )
        is_soon = pairs["gold_time"] - pairs["time"] <= (_SOON * gaps.median() if len(gaps) else 0)
        return np.isin(np.arange(len(doubted)), pairs["index"][is_soon])

    def at_face_value(self) -> "RepeatedTests":
        """The study as a standard analysis sees it: perfect tests, ending at the first positive
        that no gold test refuted.
        """
        if (refuted := self._refuted()).any():
            return replace(self, positive=self.positive & ~refuted).at_face_value()
        first = self.first_positive.take(self.subject)
        kept = np.flatnonzero((self.visit < first) | ((self.visit == first) & self.positive))
        return replace(
            self,
            subject=self.subject.take(kept),
            visit=self.visit.take(kept),
            positive=self.positive.take(kept),
            gold=np.zeros(len(kept), dtype=bool),
            sensitivity=Accuracy.constant("sensitivity", 1),
            specificity=Accuracy.constant("specificity", 1),
            error_correlation=0.0,
        )
