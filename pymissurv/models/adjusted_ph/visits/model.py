"""Set up the likelihood on visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.curves.steps import steps_taken
from pymissurv.engine.moves import Argument
from pymissurv.errors import DataError
from pymissurv.formula.design import parameter_index
from pymissurv.models.adjusted_ph.accuracy.histories import Histories, distinct_histories
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.models.adjusted_ph.likelihood.baselines import PerVisit
from pymissurv.models.adjusted_ph.likelihood.hazards import AtVisits, Hazards, People
from pymissurv.models.adjusted_ph.likelihood.total import weight_scale_of
from pymissurv.models.adjusted_ph.model import OnsetModel, likelihood_of, standardised
from pymissurv.models.adjusted_ph.scaling import Scaling
from pymissurv.models.adjusted_ph.visits.starts import VisitSearch
from pymissurv.models.adjusted_ph.visits.stratum import VisitStratum
from pymissurv.studies.repeated.tests import RepeatedTests

_MOST_HAZARDS = 4_000


@dataclass(frozen=True)
class VisitModel(OnsetModel[VisitStratum]):
    @classmethod
    def build(cls, tests: RepeatedTests, baseline_npv: float) -> "VisitModel":
        if len(tests.groups) * len(tests.visits) > _MOST_HAZARDS:
            raise DataError(
                f"{len(tests.groups):,} strata of {len(tests.visits)} visits need more hazards "
                f"than the limit of {_MOST_HAZARDS:,}. Check for an id in strata(), or merge "
                "strata."
            )
        weights = tests.weights.values * weight_scale_of(tests)
        errors = AccuracyParameters.of(tests)
        scalings = (Scaling.of(tests.predictors, tests),)
        everyone = standardised(scalings, [tests.covariates], [tests.offset], tests.changes)
        n_terms = len(scalings[0].scale)
        entries = None if tests.entry is None else tests.first_visit()
        first, strata = n_terms + errors.size, []
        for members, chosen in zip(tests.groups.members(), tests.by_stratum(), strict=True):
            people = everyone.some(members) if tests.groups.labels else everyone
            visits, histories, history = _histories(
                tests, people, members, chosen, entries, baseline_npv
            )
            people = people.some(slice(None), visits)
            entry = None if entries is None else np.searchsorted(visits, entries[members])
            examples, pattern = people.patterns(history, *([] if entry is None else [entry]))
            stratum = VisitStratum(
                members=members,
                pattern=pattern,
                people=people.some(examples) if len(examples) < len(members) else people,
                weights=sum_by(pattern, weights[members], len(examples)),
                hazards=Hazards((PerVisit(len(visits)),), (n_terms,)),
                baseline=slice(first, first + len(visits)),
                visits=visits,
                histories=histories,
                history=history[examples],
                entry=None if entry is None else entry[examples],
                is_plain=tests.covariates.ndim == 2 and tests.offset is None and entry is None,
            )
            strata.append(stratum)
            first += len(visits)
        return cls(tests, baseline_npv, 1.0, scalings, likelihood_of(strata, scalings, errors))

    def rebuilt(self, tests: RepeatedTests) -> "VisitModel":
        return VisitModel.build(tests, self.baseline_npv)

    @property
    def search(self) -> VisitSearch:
        return VisitSearch(self.likelihood)

    @cached_property
    def parameter_names(self) -> pd.Index:
        prefixes = [f"{label}, " for label in self.tests.groups.labels] or [""]
        hazards = [
            f"hazard[{prefix}{time:.10g}]"
            for prefix, stratum in zip(prefixes, self.likelihood.strata, strict=True)
            for time in self.grid[stratum.visits]
        ]
        accuracies = self.likelihood.errors.names
        return parameter_index(*self.tests.design.names, *accuracies, *hazards)

    @property
    def intervals(self) -> Ints:
        tests, kept = self.tests, self.is_on_grid
        if kept.all():
            return tests.visit
        return np.asarray((kept.cumsum(axis=1) - 1)[tests.groups.codes[tests.subject], tests.visit])

    @property
    def grid(self) -> Floats:
        return self.tests.visits

    @cached_property
    def is_on_grid(self) -> Bools:
        return np.array(
            [np.bincount(x.visits, minlength=len(self.grid)) > 0 for x in self.likelihood.strata]
        )

    def steps_to(self, stratum: VisitStratum, times: Floats, *, rough: bool) -> tuple[Floats, Ints]:
        visits = self.grid[stratum.visits]
        return np.append(0, visits), steps_taken(visits, times)

    def increments(
        self, stratum: VisitStratum, people: People, point: Floats, ends: Floats
    ) -> Sequence[Argument]:
        return [stratum.hazards.increment(0, people, AtVisits(np.ones((len(ends) - 1, 1))), point)]

    def periods(self, stratum: VisitStratum) -> Ints:
        return stratum.visits


def _histories(
    tests: RepeatedTests,
    people: People,
    members: Ints,
    chosen: Ints | slice,
    entries: Ints | None,
    baseline_npv: float,
) -> tuple[Ints, Histories, Ints]:
    """A stratum's visits, its distinct histories, and each member's.

    A visit at which none of them was tested is merged with the next, if that is exact.
    """
    subject, visit = tests.subject[chosen], tests.visit[chosen]
    if tests.groups.labels:
        subject = np.searchsorted(members, subject)
    used = np.bincount(visit, minlength=len(tests.visits)) > 0
    if entries is not None:
        first = entries[members]
        used[first[first > first.min()] - 1] = True
    if len(people.covariates) > 1:
        paths, last_visit = np.dstack([people.covariates, people.offsets]), np.zeros_like(members)
        np.maximum.at(last_visit, subject, visit)
        followed = np.arange(1, len(used))[:, None] <= last_visit
        used[:-1] |= ((paths[1:] != paths[:-1]).any(axis=2) & followed).any(axis=1)
    cell = ((np.cumsum(used) - 1) * len(members)).take(visit)
    cell += subject
    shape = (int(used.sum()), len(members))
    histories, history = distinct_histories(tests, chosen, cell, shape, baseline_npv)
    histories.check_possible(tests.ids[members], history)
    return np.flatnonzero(used), histories, history
