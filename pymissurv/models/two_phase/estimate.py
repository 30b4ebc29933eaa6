"""The estimator's steps: the naive fit, the weights, and the weighted fit to the gold data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymissurv.arrays import Floats, std_errors_of
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.reader import CurveDetails
from pymissurv.errors import (
    AssumptionWarning,
    ConvergenceWarning,
    DataError,
    Notes,
    quoted_names,
)
from pymissurv.formula.design import NewRows
from pymissurv.inference.bootstrap import Replicate, ReplicateFailed
from pymissurv.models.two_phase.cox import Cox, CoxEstimate
from pymissurv.models.two_phase.curves import Average, predicted_part
from pymissurv.studies.estimable import check_estimable
from pymissurv.studies.two_phase import Records, Sample, TwoPhase
from pymissurv.weighting.checks import checked_calibration, gold_of, note_weights
from pymissurv.weighting.curve import weighted_curve
from pymissurv.weighting.influence import CurveErrors
from pymissurv.weighting.raking import Calibration, calibrate

_FEWEST_EVENTS_A_TERM = 5
_LARGEST_PREDICTOR, _LARGEST_COVARIATE = 300, 1e100


@dataclass(frozen=True)
class WeightedCox:
    """Cox's model, fitted to `records` with the weights of `calibration`."""

    records: Records
    model: Cox
    estimate: CoxEstimate
    calibration: Calibration

    @classmethod
    def of(cls, records: Records, model: Cox, calibration: Calibration) -> "WeightedCox":
        return cls(records, model, model.fit(calibration.totals), calibration)

    @cached_property
    def covariance(self) -> Floats:
        """NaN for an infinite coefficient, whose sandwich error would be small."""
        is_infinite = self.estimate.is_infinite
        covariance = self.calibration.covariance(self.estimate.influence)
        return np.where(is_infinite | is_infinite[:, None], np.nan, covariance)

    @property
    def std_errors(self) -> Floats:
        return std_errors_of(self.covariance)

    def curve(self, conf_level: float, whose_counts: str) -> SurvivalCurve:
        parts = tuple(Average(hazard).part() for hazard in self.estimate.hazards)
        errors = CurveErrors(self.calibration, self.estimate.influence, parts)
        details = CurveDetails(whose_counts=whose_counts)
        strata, labels = range(len(parts)), self.records.times.groups.labels
        return weighted_curve(self.records, strata, labels, errors, conf_level, details)

    def predict(self, new: NewRows, conf_level: float) -> SurvivalCurve:
        strata, risks = self._strata_of(new), self.risks(new, self.estimate.coefficients)
        parts = tuple(
            predicted_part(self.estimate.hazards[stratum], x - self.model.centre, risk)
            for stratum, x, risk in zip(strata, new.covariates, risks, strict=True)
        )
        errors = CurveErrors(self.calibration, self.estimate.influence, parts)
        details = CurveDetails(shared_counts=True)
        return weighted_curve(self.records, strata, new.labels, errors, conf_level, details)

    def predicted_replicates(self, new: NewRows, points: Floats) -> Floats:
        coefficients, *hazards = self.parts_of(points)
        pairs = zip(self._strata_of(new), self.risks(new, coefficients).T, strict=True)
        return np.hstack([np.exp(-hazards[stratum] * risk[:, None]) for stratum, risk in pairs])

    def parts_of(self, points: Floats) -> list[Floats]:
        """The coefficients, and each stratum's cumulative hazard."""
        sizes = [len(self.model.centre), *(len(each.sets.time) for each in self.model.strata)]
        return np.split(points, np.cumsum(sizes[:-1]), axis=-1)

    def _strata_of(self, new: NewRows) -> list[int]:
        return list(self.records.times.groups.places_of(new.strata, len(new.labels)))

    def risks(self, new: NewRows, coefficients: Floats) -> Floats:
        predictor = coefficients @ (new.covariates - self.model.centre).T
        if new.offset is not None:
            predictor += new.offset - self.model.offset_centre
        return np.asarray(np.exp(np.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)))


def checked_solution(records: Records, calibration: Calibration, whose: str) -> WeightedCox:
    """`whose` completes a message, as in " among the validated"."""
    names, times = records.design.names, records.times
    if not names:
        raise DataError(
            "The formula has no covariates, so there are no hazard ratios. For a curve alone, use "
            "validation_survival."
        )
    if not any(times.event[rows].any() for rows in records.members):
        raise DataError(
            f"There are no events{whose}, so there are no hazard ratios. Check the status. A "
            "sample should hold many of those with a recorded event: see plan_validation."
        )
    if np.abs(records.covariates).max() > _LARGEST_COVARIATE:
        is_huge = np.abs(records.covariates).max(axis=0) > _LARGEST_COVARIATE
        raise DataError(
            f"{quoted_names(names, is_huge)} has values too large to square. Rescale it."
        )
    within = whose + " within strata" * (len(times.groups) > 1)
    check_estimable(names, records.covariates, times.groups.codes, within)
    solution = WeightedCox.of(records, Cox(records), calibration)
    if (uninformed := solution.estimate.is_uninformed).any():
        raise DataError(
            f"The data{whose} say nothing of {quoted_names(names, uninformed)}: at each event, "
            "those at risk are alike in it. Remove it from the formula."
        )
    return solution


def naive_solution(data: TwoPhase) -> WeightedCox:
    everyone = Calibration.census(data.recorded.counts)
    return checked_solution(data.recorded, everyone, " in the error-prone records")


def gold_solution(data: TwoPhase, auxiliaries: Floats, notes: Notes) -> WeightedCox:
    gold = gold_of(data)
    calibration = checked_calibration(data.sample, data.recorded.counts, auxiliaries)
    note_weights(calibration, notes)
    solution = checked_solution(gold, calibration, " among the validated")
    note_estimate(solution, notes)
    return solution


def note_estimate(solution: WeightedCox, notes: Notes) -> None:
    estimate, names = solution.estimate, solution.records.design.names
    events = sum(len(hazard.events.who) for hazard in estimate.hazards)
    if estimate.is_infinite.any():
        notes.add(
            f"The coefficient of {quoted_names(names, estimate.is_infinite)} may be infinite, as "
            "when a group has no events, so its errors are NaN. Merge categories, or remove the "
            "term.",
            ConvergenceWarning,
        )
    elif not estimate.converged:
        notes.add("The fit did not converge. Check for extreme covariates.", ConvergenceWarning)
    elif events < _FEWEST_EVENTS_A_TERM * len(names):
        notes.add(
            f"There are only {events} events among the validated, fewer than "
            f"{_FEWEST_EVENTS_A_TERM} a coefficient, so the limits may be too narrow.",
            AssumptionWarning,
        )


@dataclass(frozen=True)
class Refit:
    """Every step again, on a resample of everyone. Without a `naive` model there is no raking."""

    sample: Sample
    naive: Cox | None
    naive_start: Floats
    gold: Cox
    gold_start: Floats

    def __call__(self, counts: Floats) -> Replicate:
        auxiliaries = np.empty((len(counts), 0))
        if self.naive is not None:
            auxiliaries = self.naive.fit(counts, self.naive_start).influence
        weights = calibrate(self.sample, counts, auxiliaries).totals
        if not all(weights[each.members].any() for each in self.gold.strata):
            raise ReplicateFailed("a stratum of the baseline had no validated subject")
        estimate = self.gold.fit(weights, self.gold_start)
        if not estimate.converged:
            raise ReplicateFailed("a coefficient had no finite estimate")
        return {
            "parameters": estimate.coefficients,
            "survival": np.concatenate([Average(each).survival() for each in estimate.hazards]),
            "point": estimate.point,
        }
