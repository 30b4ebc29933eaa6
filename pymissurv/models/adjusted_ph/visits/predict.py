"""Curves for given covariates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import xlogy

from pymissurv.arrays import Bools, Floats, Ints, sum_by, sum_from
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails
from pymissurv.errors import BoundaryWarning, DataError, Notes
from pymissurv.formula.design import NewRows
from pymissurv.inference.intervals import critical_value, probability_limits
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.visits.curves import PROFILED, covariance_for_curves
from pymissurv.models.adjusted_ph.visits.likelihood import Likelihood
from pymissurv.models.adjusted_ph.visits.limits import Span, largest_chance
from pymissurv.models.adjusted_ph.visits.model import Model

_MOST_PROFILED = 1000


@dataclass(frozen=True)
class Prediction:
    """Each row of the curve is one `subject` of the new data at one `hazard` of the model."""

    likelihood: Likelihood
    point: Floats
    covariance: Floats
    covariates: Floats  # standardised, one row a subject
    offset: Floats
    labels: list[str]
    subject: Ints
    hazard: Ints

    def survival(self, point: Floats) -> Floats:
        return np.exp(-self.cumulative(point) * self.risk(point))

    def std_err(self) -> Floats:
        hazards, terms = self.likelihood.hazards, self.likelihood.coefficients
        total, x = self.cumulative(self.point), self.covariates
        mixed = self._running(self.covariance[hazards, terms]) @ x.T
        of_total = np.diag(self._running(self._running(self.covariance[hazards, hazards]).T))
        of_predictor = ((x @ self.covariance[terms, terms]) * x).sum(axis=1)
        variance = of_total[self.hazard] + 2 * total * mixed[self.hazard, self.subject]
        variance += total**2 * of_predictor[self.subject]
        return self.survival(self.point) * self.risk(self.point) * np.sqrt(np.maximum(variance, 0))

    def variance(self, rows: Ints, weights: Floats) -> float:
        subject = self.subject[rows]
        own = replace(
            self,
            covariates=self.covariates[subject],
            offset=self.offset[subject],
            subject=np.arange(len(rows)),
            hazard=self.hazard[rows],
        )
        slope = weights * own.survival(self.point) * own.risk(self.point)
        gradient = np.zeros(self.likelihood.size)
        gradient[self.likelihood.coefficients] = slope * own.cumulative(self.point) @ own.covariates
        by_visit = sum_by(own.hazard + self.likelihood.hazards.start, slope, len(gradient))
        for stratum in self.likelihood.strata:
            gradient[stratum.hazards] = sum_from(by_visit[stratum.hazards])
        return float(gradient @ self.covariance @ gradient)

    def risk(self, point: Floats) -> Floats:
        predictor = self.covariates @ point[self.likelihood.coefficients] + self.offset
        return np.asarray(np.exp(np.clip(predictor, -300, 300))[self.subject])

    def cumulative(self, point: Floats) -> Floats:
        return self._running(point[self.likelihood.hazards])[self.hazard]

    def _running(self, by_hazard: Floats) -> Floats:
        """Cumulative sums that start afresh in each stratum."""
        ends = np.cumsum([len(stratum.visits) for stratum in self.likelihood.strata])
        return np.concatenate([np.cumsum(part, axis=0) for part in np.split(by_hazard, ends[:-1])])


def new_subjects(solution: Solution[Model], rows: NewRows) -> Prediction:
    model, tests = solution.model, solution.model.tests
    if solution.best.unidentified.any():
        raise DataError("This fit has no estimate of its coefficients: see `fit.diagnostics`.")
    stratum = tests.groups.places_of(rows.strata, len(rows.labels))
    sizes = np.array([len(each.visits) for each in model.likelihood.strata])
    subject, visit = np.nonzero(np.arange(sizes.max()) < sizes[stratum, None])
    return Prediction(
        model.likelihood,
        solution.best.point,
        covariance_for_curves(solution),
        model.scaling.apply(rows.covariates),
        np.zeros(len(stratum))
        if rows.offset is None
        else rows.offset - model.scaling.offset_centre,
        rows.labels,
        subject,
        (np.cumsum(sizes) - sizes)[stratum[subject]] + visit,
    )


def _limits(
    survival: Floats, std_err: Floats, average: SurvivalCurve, rows: Ints, level: float
) -> Floats:
    """Log-log limits, with the part of the error that the `average` shares taken from its limits.

    So they allow for hazards near 0 as those do, and with no covariates they are the same.
    """
    if not reader_of(average).details.limits:
        return np.array(probability_limits(survival, std_err, "log-log", level))
    with np.errstate(all="ignore"):
        z, mean = critical_value(level), average.survival[rows]
        own = z * std_err / xlogy(survival, survival)
        shared = z * average.std_err[rows] / xlogy(mean, mean)
        known = np.log(np.log([average.lower[rows], average.upper[rows]]) / np.log(mean))
        reach = np.sqrt(
            known**2 * np.minimum(own / shared, 1) ** 2 + np.maximum(own**2 - shared**2, 0)
        )
        return np.asarray(survival ** np.exp(reach * [[1], [-1]]))


def predicted_curve(
    solution: Solution[Model],
    new: Prediction,
    average: SurvivalCurve,
    is_near_one: Bools,
    notes: Notes,
) -> SurvivalCurve:
    """As for R's Cox model, the counts are those of the fitted data in the row's stratum."""
    survival, std_err = new.survival(new.point), new.std_err()
    lower, upper = _limits(survival, std_err, average, new.hazard, solution.normal_level)
    # Covariates far outside the data can round a value to 0 or 1.
    lower[survival == 0], upper[survival == 0] = 0, 1
    lower[survival == 1], upper[survival == 1] = 0, 1
    strata = new.likelihood.strata
    visits = [(stratum, visit) for stratum in strata for visit in range(len(stratum.visits))]
    at_zero = average.survival == 0
    rows = np.flatnonzero((is_near_one | at_zero)[new.hazard] & (not solution.is_held))
    cases, case = np.unique(
        np.column_stack(
            [new.hazard[rows], new.offset[new.subject[rows]], new.covariates[new.subject[rows]]]
        ),
        axis=0,
        return_inverse=True,
    )
    chances = np.full(len(cases), np.nan)
    if len(cases) > _MOST_PROFILED:
        notes.add(
            f"{len(cases):,} limits where the curve is at or near 1 or 0 each need a profile "
            f"likelihood, and are NaN. Predict for fewer rows at once (up to {_MOST_PROFILED:,} "
            "such limits).",
            BoundaryWarning,
        )
    else:
        for number, (hazard, offset, *covariates) in enumerate(cases):
            stratum, visit = visits[int(hazard)]
            span = Span(stratum, 0, visit, np.array([covariates]), np.array([offset]), np.ones(1))
            chances[number] = largest_chance(solution, span, of_event=not at_zero[int(hazard)])
    chance, is_zero = chances[case.ravel()], at_zero[new.hazard[rows]]
    lower[rows] = np.where(is_zero, 0, np.minimum(1 - chance, survival[rows]))
    upper[rows] = np.where(is_zero, chance, upper[rows])
    n_subjects = reader_of(average).details.n
    assert n_subjects is not None
    sizes = np.repeat(n_subjects, [len(stratum.visits) for stratum in strata])
    firsts = np.diff(new.subject, prepend=-1) > 0
    return SurvivalCurve(
        average.time[new.hazard],
        survival,
        std_err=std_err,
        lower=lower,
        upper=upper,
        n_risk=average.n_risk[new.hazard],
        n_event=average.n_event[new.hazard],
        n_censor=average.n_censor[new.hazard],
        strata=pd.Categorical.from_codes(new.subject, pd.Index(new.labels)),
        conf_level=solution.conf_level,
        _details=CurveDetails(
            n=sizes[new.hazard[firsts]],
            errors=new,
            between_visits=True,
            start=reader_of(average).details.start,
            shared_counts=True,
            limits=PROFILED if rows.size else reader_of(average).details.limits,
        ),
    )
