"""A study's likelihood, with the map from its parameters to the ones that users see."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.engine.moves import Argument
from pymissurv.inference.search.policy import Search
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.models.adjusted_ph.likelihood.hazards import People
from pymissurv.models.adjusted_ph.likelihood.total import Likelihood, Stratum
from pymissurv.models.adjusted_ph.scaling import Scaling
from pymissurv.studies.repeated.tests import RepeatedTests

_Stratum = TypeVar("_Stratum", bound=Stratum)


@dataclass(frozen=True)
class OnsetModel(ABC, Generic[_Stratum]):
    """The likelihood sees times divided by `unit`, so that no result depends on the user's."""

    tests: RepeatedTests
    baseline_npv: float
    unit: float
    scalings: tuple[Scaling, ...]  # one for each hazard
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
    def intervals(self) -> Ints:
        """For each test, the subject's interval that it ends."""

    @property
    @abstractmethod
    def grid(self) -> Floats:
        """The times at which the errors of curves are worked out."""

    @property
    def is_on_grid(self) -> Bools:
        """Strata by the grid: where each stratum's curve can change."""
        return np.ones((len(self.likelihood.strata), len(self.grid)), dtype=bool)

    @abstractmethod
    def steps_to(self, stratum: _Stratum, times: Floats, *, rough: bool) -> tuple[Floats, Ints]:
        """The ends of steps from the curves' start, and how many are taken by each of `times`."""

    @abstractmethod
    def increments(
        self, stratum: _Stratum, people: People, point: Floats, ends: Floats
    ) -> Sequence[Argument]:
        """Each hazard's integral over those steps, at the stratum's own `point`."""

    @abstractmethod
    def periods(self, stratum: _Stratum) -> Ints | slice:
        """Which of the study's periods the stratum has."""

    @property
    def has_death(self) -> bool:
        return len(self.scalings) > 1

    @property
    def coefficient_scales(self) -> Floats:
        return np.concatenate([each.scale for each in self.scalings])

    def reported(self, point: Floats) -> tuple[Floats, Floats]:
        """The parameters in the user's units, at covariates of 0; and their Jacobian."""
        likelihood = self.likelihood
        values, jacobian = point.copy(), np.eye(len(point))
        values[likelihood.coefficients] /= self.coefficient_scales
        jacobian[likelihood.coefficients] /= self.coefficient_scales[:, None]
        values[likelihood.accuracies] = likelihood.errors.reported(point[likelihood.accuracies])
        jacobian[likelihood.accuracies, likelihood.accuracies] = likelihood.errors.jacobian
        for stratum, places in zip(likelihood.strata, likelihood.places, strict=True):
            for hazard, scaling in enumerate(self.scalings):
                terms, block = stratum.hazards.blocks(hazard, point[places])
                rows, risk = places[block], float(scaling.risk_at_origin(point[terms]))
                shape = stratum.hazards.baselines[hazard]
                values[rows], derivatives = shape.reported(point[rows], risk, self.unit)
                jacobian[np.ix_(rows, rows)] = derivatives[:, :-1]
                jacobian[rows, terms] = np.outer(derivatives[:, -1], scaling.origin)
        return values, jacobian


def standardised(
    scalings: Sequence[Scaling],
    covariates: Sequence[Floats],
    offsets: Sequence[Floats | None],
    changes: Floats,
) -> People:
    """From each hazard's `covariates` and `offsets`."""
    shape = (max(len(x) if x.ndim == 3 else 1 for x in covariates), changes.shape[1])
    parts, centred = [], np.zeros((*shape, len(scalings)))
    for hazard, (scaling, offset) in enumerate(zip(scalings, offsets, strict=True)):
        count, given = len(scaling.scale), covariates[hazard]
        parts.append(np.broadcast_to(scaling.apply(given[..., :count]), (*shape, count)))
        if offset is not None:
            centred[..., hazard] = offset - scaling.offset_centre
    return People(np.ascontiguousarray(np.concatenate(parts, axis=-1)), centred, changes)


def likelihood_of(
    strata: Sequence[_Stratum], scalings: Sequence[Scaling], errors: AccuracyParameters
) -> Likelihood[_Stratum]:
    by_term: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in scalings])
        for name in ("inflation", "spread", "outlying", "long_tailed")
    }
    return Likelihood(strata=tuple(strata), errors=errors, studies=errors.studies(), **by_term)
