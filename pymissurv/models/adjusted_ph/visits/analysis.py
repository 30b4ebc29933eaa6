"""All that a fit on visits offers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats
from pymissurv.columns.visits import note_unused
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.resampled import resampled_curve
from pymissurv.curves.steps import steps_taken
from pymissurv.errors import (
    BoundaryWarning,
    DataError,
    Notes,
    counted,
    first_few,
    in_strata,
    quoted_names,
)
from pymissurv.inference.bootstrap import Draws, Refit
from pymissurv.models.adjusted_ph.averaging import AdjustedAverager
from pymissurv.models.adjusted_ph.estimate import estimate
from pymissurv.models.adjusted_ph.layout import CERTAIN
from pymissurv.models.adjusted_ph.solution import STATES, Solution
from pymissurv.models.adjusted_ph.visits.curves import average_curve, hazard_limits, rows_near_one
from pymissurv.models.adjusted_ph.visits.forecasts import forecasts, onset_probabilities
from pymissurv.models.adjusted_ph.visits.model import Model
from pymissurv.models.adjusted_ph.visits.predict import new_subjects, predicted_curve
from pymissurv.models.adjusted_ph.visits.resample import refit_of
from pymissurv.results.averaging import Averager, Setting
from pymissurv.results.fit import MAX_STORED_VALUES
from pymissurv.studies.repeated.tests import RepeatedTests

_FAR_FROM_ZERO = 0.1  # of a covariate's range


def solve_on_visits(
    tests: RepeatedTests, baseline_npv: float, conf_level: float, notes: Notes, start: Floats | None
) -> "OnVisits":
    model = Model.build(tests, baseline_npv)
    return OnVisits(model, estimate(model.search, start), conf_level)


@dataclass(frozen=True)
class OnVisits(Solution[Model]):
    def solved_from(self, start: Floats, notes: Notes) -> Self:
        return replace(self, best=estimate(self.model.search, start))

    def describe(self) -> str:
        return f"Baseline: a hazard for each of {counted(len(self.model.tests.visits), 'visit')}"

    def note_baseline(self, notes: Notes) -> None:
        _note_hazards(self, notes)
        _note_origin(self.model.tests, notes)

    def baseline_limits(self) -> Floats:
        return self._hazard_limits

    @cached_property
    def average(self) -> SurvivalCurve:
        return average_curve(self)

    def resampled(self, draws: Draws) -> SurvivalCurve:
        return resampled_curve(self.average, draws.parts["survival"])

    def predict(self, newdata: Any, points: Floats | None, notes: Notes) -> SurvivalCurve:
        new = new_subjects(self, self.model.tests.design.new_rows(newdata, notes))
        if points is not None and len(points) * len(new.subject) > MAX_STORED_VALUES:
            raise DataError("Too many rows for a bootstrapped fit. Predict for fewer at once.")
        is_near_one = rows_near_one(new.likelihood, self.average.survival, self.average.std_err)
        curve = predicted_curve(self, new, self.average, is_near_one, notes)
        if points is None:
            return curve
        return resampled_curve(curve, np.array([new.survival(point) for point in points]))

    def averager(self) -> Averager:
        return _Averager.of(self, self.model.tests.visits)

    def states(self, times: Floats, draws: Draws | None, *, areas: bool = False) -> pd.DataFrame:
        curve = self.curve(draws)
        free = curve.restricted_mean(times) if areas else curve.at(times)
        free = free.rename(columns=dict.fromkeys(("survival", "estimate"), "probability"))
        whole = free["time"] - reader_of(curve).details.start if areas else 1
        ill = free.assign(
            probability=whole - free["probability"],
            lower=np.maximum(whole - free["upper"], 0),
            upper=whole - free["lower"],
        )
        both = [table.assign(state=name) for table, name in zip((free, ill), STATES, strict=False)]
        return pd.concat(both).sort_index(kind="stable").reset_index(drop=True)

    def refit(self) -> Refit:
        return refit_of(self)

    def forecasts(self) -> tuple[Floats, Bools]:
        return forecasts(self)

    def onset_probabilities(self) -> Floats:
        return onset_probabilities(self)

    def check_baseline_within(self, larger: Self, notes: Notes) -> None:
        likelihood = larger.model.likelihood
        more_strata = len(larger.model.tests.groups) > len(self.model.tests.groups)
        if more_strata and not likelihood.free(larger.best.point)[likelihood.hazards].all():
            notes.add(
                "Some of the extra hazards are at a bound, so the p-value is probably too large.",
                BoundaryWarning,
            )

    @cached_property
    def _hazard_limits(self) -> Floats:
        return hazard_limits(self)


@dataclass(frozen=True, kw_only=True)
class _Averager(AdjustedAverager[OnVisits]):
    def survival(
        self, stratum: int, people: Setting, times: Floats, point: Floats, *, rough: bool
    ) -> Floats:
        model, (covariates,), (offset,) = self.solution.model, people.covariates, people.offsets
        own = model.likelihood.strata[stratum]
        if covariates.ndim == 3:
            periods = np.searchsorted(model.tests.visits, own.visits)
            covariates, offset = covariates[periods], None if offset is None else offset[periods]
        offset = None if offset is None else offset - model.scaling.offset_centre
        onset = replace(own, covariates=model.scaling.apply(covariates), offset=offset).onset(point)
        return np.pad(onset.survival, [(1, 0), (0, 0)], constant_values=1)[
            steps_taken(own.visits, times)
        ]


def _note_hazards(solution: OnVisits, notes: Notes) -> None:
    tests = solution.model.tests
    places = in_strata(tests.groups.labels)
    for where, stratum in zip(places, solution.model.likelihood.strata, strict=True):
        hazards = solution.best.point[stratum.hazards]
        note_unused(tests.visits, stratum.visits, notes, where)
        if not hazards.any():
            notes.add(
                f"There is no sign of a true event{where}: every hazard is at its bound of 0. The "
                "curve is 1, with a one-sided profile-likelihood limit.",
                BoundaryWarning,
            )
        elif not hazards.all():
            notes.add(
                f"The hazard{where} is at its bound of 0 at time "
                f"{first_few(stratum.visits[hazards == 0], limit=12)}: the positives there, if "
                "any, are explained by test error or other visits. The curve is flat there. Its "
                "standard errors take these hazards as known, but its limits do not."
            )
        if (hazards >= CERTAIN).any():
            notes.add(
                f"The hazard{where} is at its bound of 1 at time "
                f"{stratum.visits[hazards >= CERTAIN][0]:g}: all who remained had the event. From "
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
