"""All that a fit on visits offers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymissurv.arrays import Floats, sum_by
from pymissurv.columns.visits import note_unused
from pymissurv.curves.averages import Rows
from pymissurv.curves.reader import CurveDetails
from pymissurv.errors import BoundaryWarning, Notes, counted, first_few, in_strata, quoted_names
from pymissurv.inference.bootstrap import Refit
from pymissurv.inference.search.layout import CERTAIN
from pymissurv.inference.search.policy import estimate
from pymissurv.models.adjusted_ph.curves.averaging import StepLimits
from pymissurv.models.adjusted_ph.resample import OneRefit
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.visits.limits import VisitLimits
from pymissurv.models.adjusted_ph.visits.model import VisitModel
from pymissurv.models.adjusted_ph.visits.shortcut.batched import BatchedRefit
from pymissurv.studies.repeated.tests import RepeatedTests

_FAR_FROM_ZERO = 0.1  # of a covariate's range


def solve_on_visits(
    tests: RepeatedTests, baseline_npv: float, conf_level: float, notes: Notes, start: Floats | None
) -> "OnVisits":
    model = VisitModel.build(tests, baseline_npv)
    return OnVisits(model, estimate(model.search, start), conf_level)


@dataclass(frozen=True)
class OnVisits(Solution[VisitModel]):
    def solved_from(self, start: Floats, notes: Notes) -> Self:
        return replace(self, best=estimate(self.model.search, start))

    def describe(self) -> str:
        count = int((self.model.grid > self.model.start).sum())
        return f"Baseline: a hazard for each of {counted(count, 'visit')}"

    def note_baseline(self, notes: Notes) -> None:
        _note_hazards(self, notes)
        _note_origin(self.model.tests, notes)

    def baseline_limits(self) -> Floats:
        return self._limits.of_hazards

    @cached_property
    def rows(self) -> Rows:
        tests, groups = self.model.tests, self.model.tests.groups
        details = CurveDetails(
            n=sum_by(groups.codes, None if tests.weights.sampling else tests.weights.values, 0),
            between_visits=True,
            start=self.model.start,
            late_entry=tests.entry is not None,
        )
        observed, strata = self.observed(groups.codes), np.arange(len(groups))
        return Rows(tests.visits, groups.labels, observed, strata, details, self.model.is_on_grid)

    @property
    def step_limits(self) -> StepLimits | None:
        return None if self.is_held else self._limits.of_curves

    @property
    def covariance_for_curves(self) -> Floats:
        """A refit gives only errors, so those and not its limits must allow for hazards of 0."""
        return self.curve_covariance if self.is_held else self.covariance

    def refit(self) -> Refit:
        one = OneRefit(self.model, self.best.point)
        return BatchedRefit.if_suited(one, self.subject_weights)

    def check_baseline_within(self, larger: Self, notes: Notes) -> None:
        likelihood = larger.model.likelihood
        more_strata = len(larger.model.tests.groups) > len(self.model.tests.groups)
        if more_strata and not likelihood.free(larger.best.point)[likelihood.baselines].all():
            notes.add(
                "Some of the extra hazards are at a bound, so the p-value is probably too large.",
                BoundaryWarning,
            )

    @cached_property
    def _limits(self) -> VisitLimits:
        return VisitLimits(self)


def _note_hazards(solution: OnVisits, notes: Notes) -> None:
    tests = solution.model.tests
    places = in_strata(tests.groups.labels)
    for where, stratum in zip(places, solution.model.likelihood.strata, strict=True):
        hazards, visits = solution.best.point[stratum.baseline], tests.visits[stratum.visits]
        note_unused(tests.visits[tests.visits > tests.entry_times.min()], visits, notes, where)
        if not hazards.any():
            notes.add(
                f"There is no sign of a true event{where}: every hazard is at its bound of 0. The "
                "curve is 1, with a one-sided profile-likelihood limit.",
                BoundaryWarning,
            )
        elif not hazards.all():
            notes.add(
                f"The hazard{where} is at its bound of 0 at time "
                f"{first_few(visits[hazards == 0], limit=12)}: the positives there, if "
                "any, are explained by test error or other visits. The curve is flat there. Its "
                "standard errors take these hazards as known, but its limits do not."
            )
        if (hazards >= CERTAIN).any():
            notes.add(
                f"The hazard{where} is at its bound of 1 at time "
                f"{visits[hazards >= CERTAIN][0]:g}: all who remained had the event. From "
                "then on the curve is 0, with a one-sided profile-likelihood limit.",
                BoundaryWarning,
            )


def _note_origin(tests: RepeatedTests, notes: Notes) -> None:
    subjects = tuple(range(tests.covariates.ndim - 1))
    lowest, highest = tests.covariates.min(axis=subjects), tests.covariates.max(axis=subjects)
    is_far = np.maximum(lowest, -highest) > _FAR_FROM_ZERO * (highest - lowest)
    if is_far.any():
        names = quoted_names(tests.design.names, is_far)
        notes.add(
            f"`hazard[t]` in `params` and `summary()` is at covariates of 0, but {names} is never "
            "near 0. For chances that apply to someone, use `curve` or `predict`."
        )
