"""A study's likelihood, with the map from its parameters to the ones that users see."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.engine.moves import Argument
from pymissurv.inference.search.policy import Search
from pymissurv.inference.search.scaling import Scaling
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.models.adjusted_ph.likelihood.hazards import People
from pymissurv.models.adjusted_ph.likelihood.total import Likelihood, Stratum
from pymissurv.results.averaging import Setting
from pymissurv.studies.estimable import check_estimable
from pymissurv.studies.groups import Groups
from pymissurv.studies.repeated.tests import Predictors, RepeatedTests

_Stratum = TypeVar("_Stratum", bound=Stratum)


@dataclass(frozen=True)
class OnsetModel(ABC, Generic[_Stratum]):
    """The likelihood sees times divided by `unit`, so that no result depends on the user's."""

    tests: RepeatedTests
    baseline_npv: float
    unit: float
    scalings: tuple[Scaling, ...]  # one for each hazard, and then any for the prevalence
    intervals: Ints  # of each test, by the rows that `build_histories` describes
    likelihood: Likelihood[_Stratum]

    @abstractmethod
    def rebuilt(self, tests: RepeatedTests) -> "OnsetModel[_Stratum]":
        """The same kind of baseline, for other covariates."""

    @property
    @abstractmethod
    def search(self) -> Search[Likelihood[_Stratum]]: ...

    @property
    @abstractmethod
    def parameter_names(self) -> pd.Index: ...

    @property
    @abstractmethod
    def grid(self) -> Floats:
        """The times at which the errors of curves are worked out."""

    @property
    def is_on_grid(self) -> Bools:
        """Strata by the grid: where each stratum's curve can change."""
        return np.ones((len(self.likelihood.strata), len(self.grid)), dtype=bool)

    @abstractmethod
    def steps_to(
        self, stratum: _Stratum, start: float, times: Floats, *, rough: bool
    ) -> tuple[Floats, Ints]:
        """The ends of steps from `start`, and how many are taken by each of `times`."""

    @abstractmethod
    def increments(
        self, stratum: _Stratum, people: People, point: Floats, ends: Floats
    ) -> Sequence[Argument]:
        """Each hazard's integral over those steps, at the stratum's own `point`."""

    @abstractmethod
    def periods(self, stratum: _Stratum) -> Ints | slice:
        """Which of the study's periods the stratum has."""

    @property
    def start(self) -> float:
        """Of the curves."""
        follow_up = self.tests.follow_up
        chosen = None if follow_up is None else follow_up.baseline.start
        return float(self.tests.entry_times.min()) if chosen is None else chosen

    def people(self, stratum: _Stratum, setting: Setting, changes: Floats) -> People:
        """From covariates as the designs give them, in periods that begin at `changes`."""
        onset, *others = setting.covariates
        covariates = [self.tests.expanded(onset, changes), *others]
        people = standardised(
            self.tests, self.scalings, covariates, setting.offsets, changes / self.unit
        )
        return people.some(slice(None), self.periods(stratum))

    @property
    def leading_names(self) -> list[str]:
        """Of the parameters between the coefficients and the baselines."""
        prevalence = self.tests.prevalence
        terms = () if prevalence is None else ("Intercept", *prevalence.design.names)
        return [*(f"prevalent[{name}]" for name in terms), *self.likelihood.errors.names]

    @property
    def has_death(self) -> bool:
        return self.likelihood.strata[0].hazards.has_death

    @property
    def coefficient_scales(self) -> Floats:
        return np.concatenate([each.scale for each in self.scalings])[self.likelihood.coefficients]

    def reported(self, point: Floats) -> tuple[Floats, Floats]:
        """The parameters in the user's units, at covariates of 0; and their Jacobian."""
        likelihood = self.likelihood
        values, jacobian = point.copy(), np.eye(len(point))
        values[likelihood.coefficients] /= self.coefficient_scales
        jacobian[likelihood.coefficients] /= self.coefficient_scales[:, None]
        values[likelihood.accuracies] = likelihood.errors.reported(point[likelihood.accuracies])
        jacobian[likelihood.accuracies, likelihood.accuracies] = likelihood.errors.jacobian
        if self.tests.prevalence is not None:
            block, scaling = likelihood.prevalence, self.scalings[-1]
            jacobian[block, block] = np.diag(np.append(1, 1 / scaling.scale))
            jacobian[block.start, block.start + 1 : block.stop] = scaling.origin
            values[block] = jacobian[block, block] @ point[block]
        for stratum, places in zip(likelihood.strata, likelihood.places, strict=True):
            for hazard, scaling in enumerate(self.scalings[: len(stratum.hazards.baselines)]):
                terms, block = stratum.hazards.blocks(hazard, point[places])
                rows, risk = places[block], float(scaling.risk_at_origin(point[terms]))
                shape = stratum.hazards.baselines[hazard]
                values[rows], derivatives = shape.reported(point[rows], risk, self.unit)
                jacobian[np.ix_(rows, rows)] = derivatives[:, :-1]
                jacobian[rows, terms] = np.outer(derivatives[:, -1], scaling.origin)
        return values, jacobian


def standardised(
    tests: RepeatedTests,
    scalings: Sequence[Scaling],
    covariates: Sequence[Floats],
    offsets: Sequence[Floats | None],
    changes: Floats,
) -> People:
    """`covariates` and `offsets` are for each of `tests.all_predictors`."""
    n_periods = max(len(changes), *(len(x) for x in covariates if x.ndim == 3), 1)
    shape, n_hazards = (n_periods, changes.shape[1]), len(tests.predictors_by_hazard)
    parts, centred = [], np.zeros((*shape, n_hazards))
    for number, (scaling, offset) in enumerate(zip(scalings, offsets, strict=True)):
        count, given = len(scaling.scale), covariates[number]
        parts += [np.ones((*shape, 1))] * (number == n_hazards)  # the prevalence's intercept
        parts.append(np.broadcast_to(scaling.apply(given[..., :count]), (*shape, count)))
        if offset is not None:
            centred[..., number] = offset - scaling.offset_centre
    return People(np.ascontiguousarray(np.concatenate(parts, axis=-1)), centred, changes)


def everyone_in(
    tests: RepeatedTests, of_hazards: Sequence[Scaling], unit: float
) -> tuple[People, tuple[Scaling, ...], int]:
    """With all the scalings, and the number of the prevalence's parameters."""
    scalings, given = tuple(of_hazards), tests.all_predictors
    if tests.prevalence is not None:
        pooled = replace(tests, groups=Groups.undivided(len(tests.ids)))
        scalings += (scaling_of(tests.prevalence, pooled),)
    covariates, offsets = [x.covariates for x in given], [x.offset for x in given]
    people = standardised(tests, scalings, covariates, offsets, tests.changes / unit)
    return people, scalings, 0 if tests.prevalence is None else 1 + len(scalings[-1].scale)


def likelihood_of(
    strata: Sequence[_Stratum], of_hazards: Sequence[Scaling], errors: AccuracyParameters
) -> Likelihood[_Stratum]:
    by_term: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in of_hazards])
        for name in ("inflation", "spread", "outlying", "long_tailed")
    }
    return Likelihood(strata=tuple(strata), errors=errors, studies=errors.studies(), **by_term)


def scaling_of(predictors: Predictors, tests: RepeatedTests) -> Scaling:
    """Terms that cannot be estimated are refused."""
    values, cell = predictors.covariates, tests.groups.codes
    within = " within strata" if tests.groups.labels else ""
    if values.ndim == 3:
        period, subject = np.nonzero(tests.followed())
        values, cell = values[period, subject], cell[subject]
        if tests.follow_up is None:
            cell, within = cell * len(tests.visits) + period, f"{within} at each visit"
    inflation = check_estimable(predictors.design.names, values, cell, within)
    return Scaling.of(predictors.design, values, inflation, predictors.offset, len(tests.ids))
