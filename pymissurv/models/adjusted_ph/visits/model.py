"""Set up the likelihood on visits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.curves.steps import steps_taken
from pymissurv.engine.baselines import PerVisit
from pymissurv.engine.moves import Argument
from pymissurv.errors import DataError
from pymissurv.formula.design import parameter_index
from pymissurv.models.adjusted_ph.accuracy.histories import distinct_histories
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.models.adjusted_ph.likelihood.hazards import AtVisits, Hazards, People
from pymissurv.models.adjusted_ph.model import OnsetModel, everyone_in, likelihood_of, scaling_of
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
        weights = tests.weights.values * tests.weights.scale
        errors = AccuracyParameters.of(tests)
        of_onset, is_late = scaling_of(tests.predictors, tests), tests.entry is not None
        everyone, scalings, n_prevalence = everyone_in(tests, [of_onset], 1.0)
        entries = tests.first_visit() if is_late or n_prevalence else None
        is_plain = tests.covariates.ndim == 2 and tests.offset is None and entries is None
        since = tests.sensitivity.since
        lags = np.arange(1 if since is None else len(since.values))[:, None]
        intervals = np.empty((len(lags), len(tests.visit)), dtype=np.intp)
        first, strata = len(of_onset.scale) + n_prevalence + errors.size, []
        for members, chosen in zip(tests.groups.members(), tests.by_stratum(), strict=True):
            people, subject = everyone, tests.subject[chosen]
            if tests.groups.labels:
                people, subject = everyone.some(members), np.searchsorted(members, subject)
            entry = None if entries is None else entries[members]
            used = _used_visits(len(tests.visits), people, subject, tests.visit[chosen], entry)
            visits = np.flatnonzero(used)
            if entry is not None and not (visits := visits[visits >= entry.min()]).size:
                raise DataError("A stratum has no test after entry. Merge it with another.")
            # Disease at entry began long enough ago to have the last value of the sensitivity.
            size = int(used.sum()) + (len(lags) - 1) * bool(n_prevalence)
            intervals[:, chosen] = (np.cumsum(used) + size - used.sum() - 1).take(
                tests.visit[chosen]
            ) - lags
            cells, shape = intervals[:, chosen] * len(members) + subject, (size, len(members))
            histories, history = distinct_histories(tests, chosen, cells, shape, baseline_npv)
            histories.check_possible(tests.ids[members], history)
            people = people.some(slice(None), visits)
            entry = np.searchsorted(visits, entry) if is_late and entry is not None else None
            examples, pattern = people.patterns(history, *([] if entry is None else [entry]))
            stratum = VisitStratum(
                members=members,
                pattern=pattern,
                people=people.some(examples) if len(examples) < len(members) else people,
                weights=sum_by(pattern, weights[members], len(examples)),
                hazards=Hazards((PerVisit(len(visits)),), (len(of_onset.scale),), n_prevalence),
                baseline=slice(first, first + len(visits)),
                visits=visits,
                lead=size - len(visits),
                histories=histories,
                history=history[examples],
                entry=None if entry is None else entry[examples],
                is_plain=is_plain,
            )
            strata.append(stratum)
            first += len(visits)
        likelihood = likelihood_of(strata, [of_onset], errors)
        return cls(tests, baseline_npv, 1.0, scalings, intervals, likelihood)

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
        return parameter_index(*self.tests.design.names, *self.leading_names, *hazards)

    @property
    def grid(self) -> Floats:
        return self.tests.visits

    @cached_property
    def is_on_grid(self) -> Bools:
        is_on_grid = np.zeros((len(self.likelihood.strata), len(self.grid)), dtype=bool)
        is_on_grid[:, 0] = self.tests.prevalence is not None
        for row, stratum in zip(is_on_grid, self.likelihood.strata, strict=True):
            row[stratum.visits] = True
        return is_on_grid

    def steps_to(
        self, stratum: VisitStratum, start: float, times: Floats, *, rough: bool
    ) -> tuple[Floats, Ints]:
        visits = self.grid[stratum.visits]
        return np.append(0, visits).clip(start), steps_taken(visits, times)

    def increments(
        self, stratum: VisitStratum, people: People, point: Floats, ends: Floats
    ) -> Sequence[Argument]:
        exposure = AtVisits(np.sign(np.diff(ends))[:, None])
        return [stratum.hazards.increment(0, people, exposure, point)]

    def periods(self, stratum: VisitStratum) -> Ints:
        return stratum.visits


def _used_visits(
    size: int, people: People, subject: Ints, visit: Ints, entry: Ints | None
) -> Bools:
    """A visit at which none of a stratum was tested is merged with the next, if that is exact."""
    used = np.bincount(visit, minlength=size) > 0
    if entry is not None:
        used[entry[entry > entry.min()] - 1] = True
    if len(people.covariates) > 1:
        paths, last_visit = (
            np.dstack([people.covariates, people.offsets]),
            np.zeros(people.size, np.intp),
        )
        np.maximum.at(last_visit, subject, visit)
        followed = np.arange(1, size)[:, None] <= last_visit
        used[:-1] |= ((paths[1:] != paths[:-1]).any(axis=2) & followed).any(axis=1)
    return used
