"""Set up the likelihood for a study, and map its parameters to the ones that users see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, equal_columns, sum_by
from pymissurv.errors import DataError
from pymissurv.formula.design import parameter_index
from pymissurv.models.adjusted_ph.accuracy.histories import Histories, distinct_histories
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.models.adjusted_ph.estimate import Search
from pymissurv.models.adjusted_ph.layout import weight_scale_of
from pymissurv.models.adjusted_ph.scaling import Scaling
from pymissurv.models.adjusted_ph.visits.likelihood import Likelihood, Stratum
from pymissurv.models.adjusted_ph.visits.starts import VisitSearch
from pymissurv.studies.repeated.tests import RepeatedTests

_SAMPLE = 500  # subjects, to tell whether many have equal covariates
_MOST_HAZARDS = 4_000


@dataclass(frozen=True)
class Model:
    tests: RepeatedTests
    baseline_npv: float
    scaling: Scaling
    likelihood: Likelihood

    @classmethod
    def build(cls, tests: RepeatedTests, baseline_npv: float) -> "Model":
        n_strata = max(len(tests.groups.labels), 1)
        if n_strata * len(tests.visits) > _MOST_HAZARDS:
            raise DataError(
                f"{n_strata:,} strata of {len(tests.visits)} visits need more hazards than the "
                f"limit of {_MOST_HAZARDS:,}. Check for an id in strata(), or merge strata."
            )
        weights, errors = (
            tests.weights.values * weight_scale_of(tests),
            AccuracyParameters.of(tests),
        )
        scaling = Scaling.of(tests.predictors, tests)
        n_terms = len(scaling.scale)
        covariates = scaling.apply(tests.covariates)
        first = n_terms + errors.size
        if tests.offset is not None:  # as a last column, while the subjects are sorted and merged
            offset = tests.offset[..., None] - scaling.offset_centre
            covariates = np.concatenate([covariates, offset], axis=-1)
        strata = []
        for members, chosen in zip(tests.groups.members(), tests.by_stratum(), strict=True):
            visits, histories, history = _histories(
                tests, covariates, members, chosen, baseline_npv
            )
            own = covariates[visits] if covariates.ndim == 3 else covariates
            own = own[..., members, :] if tests.groups.labels else own
            entry = None
            if tests.entry is not None:
                entry = np.searchsorted(visits, tests.first_visit()[members])
            examples, pattern = _patterns(own, history, entry)
            if len(examples) < len(members):
                own, history = own[..., examples, :], history[examples]
            strata.append(
                Stratum(
                    visits=tests.visits[visits],
                    hazards=slice(first, first := first + len(visits)),
                    members=members,
                    pattern=pattern,
                    covariates=np.ascontiguousarray(own[..., :n_terms]),
                    offset=None if tests.offset is None else own[..., -1].copy(),
                    histories=histories,
                    history=history,
                    weights=sum_by(pattern, weights[members], len(examples)),
                    entry=None if entry is None else entry[examples],
                )
            )
        likelihood = Likelihood(
            strata=tuple(strata),
            inflation=scaling.inflation,
            spread=scaling.spread,
            outlying=scaling.outlying,
            long_tailed=scaling.long_tailed,
            errors=errors,
            studies=errors.studies(),
        )
        return cls(tests, baseline_npv, scaling, likelihood)

    def rebuilt(self, tests: RepeatedTests) -> "Model":
        return Model.build(tests, self.baseline_npv)

    @property
    def search(self) -> Search:
        return VisitSearch(self.likelihood)

    @property
    def coefficient_scales(self) -> Floats:
        return self.scaling.scale

    def reported(self, point: Floats) -> Floats:
        return reported(self.likelihood, self.scaling, point)

    def jacobian(self, point: Floats) -> Floats:
        likelihood, scaling = self.likelihood, self.scaling
        hazards = point[likelihood.hazards]
        risk = scaling.risk_at_origin(point[likelihood.coefficients])
        slope = risk * np.exp(-hazards * risk)
        matrix = np.diag(np.r_[1 / scaling.scale, np.ones(len(likelihood.studies)), slope])
        matrix[likelihood.accuracies, likelihood.accuracies] = likelihood.errors.jacobian
        by_coefficient = np.outer(slope * hazards, scaling.origin)
        matrix[likelihood.hazards, likelihood.coefficients] = by_coefficient
        return matrix

    @cached_property
    def parameter_names(self) -> pd.Index:
        prefixes = [f"{label}, " for label in self.tests.groups.labels] or [""]
        hazards = [
            f"hazard[{prefix}{time:.10g}]"
            for prefix, stratum in zip(prefixes, self.likelihood.strata, strict=True)
            for time in stratum.visits
        ]
        accuracies = self.likelihood.errors.names
        return parameter_index(*self.tests.design.names, *accuracies, *hazards)


def reported(likelihood: Likelihood, scaling: Scaling, point: Floats) -> Floats:
    """Coefficients per unit, accuracies, and each visit's chance of the event at x = 0.

    `point` may have a row for each of several.
    """
    coefficients = point[..., likelihood.coefficients]
    hazards = point[..., likelihood.hazards] * scaling.risk_at_origin(coefficients)[..., None]
    accuracies = likelihood.errors.reported(point[..., likelihood.accuracies])
    return np.concatenate([coefficients / scaling.scale, accuracies, -np.expm1(-hazards)], axis=-1)


def _histories(
    tests: RepeatedTests,
    covariates: Floats,
    members: Ints,
    chosen: Ints | slice,
    baseline_npv: float,
) -> tuple[Ints, Histories, Ints]:
    """A stratum's visits, its distinct histories, and each member's.

    A visit at which none of them was tested is merged with the next, if that is exact.
    """
    subject, visit = tests.subject[chosen], tests.visit[chosen]
    if tests.groups.labels:
        subject = np.searchsorted(members, subject)
    used = np.bincount(visit, minlength=len(tests.visits)) > 0
    if tests.entry is not None:
        first = tests.first_visit()[members]
        used[first[first > first.min()] - 1] = True
    if covariates.ndim == 3:
        paths, last_visit = covariates[:, members], np.zeros(len(members), dtype=np.intp)
        np.maximum.at(last_visit, subject, visit)
        followed = np.arange(1, len(used))[:, None] <= last_visit
        used[:-1] |= ((paths[1:] != paths[:-1]).any(axis=2) & followed).any(axis=1)
    cell = ((np.cumsum(used) - 1) * len(members)).take(visit)
    cell += subject
    shape = (int(used.sum()), len(members))
    histories, history = distinct_histories(tests, chosen, cell, shape, baseline_npv)
    histories.check_possible(tests.ids[members], history)
    return np.flatnonzero(used), histories, history


def _patterns(covariates: Floats, history: Ints, entry: Ints | None) -> tuple[Ints, Ints]:
    """Group subjects with equal data. Return one example of each pattern, and each subject's."""
    size = covariates.shape[-2]
    terms = list(np.moveaxis(covariates, -2, -1).reshape(-1, size))
    if any(len(np.unique(term[:_SAMPLE])) > min(size, _SAMPLE) / 2 for term in terms):
        return np.arange(size), np.arange(size)
    return equal_columns([*terms, history, *([] if entry is None else [entry])])
