"""The result of `adjusted_ph`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pymissurv.arrays import Floats
from pymissurv.data.repeated_tests import RepeatedTests
from pymissurv.errors import DataError, Notes, counted
from pymissurv.inference.bootstrap import Pool, Refit
from pymissurv.inference.intervals import percentile_limits
from pymissurv.models.adjusted_ph.checks import check_solution, check_study
from pymissurv.models.adjusted_ph.curves import average_curve, near_one
from pymissurv.models.adjusted_ph.estimate import estimate
from pymissurv.models.adjusted_ph.model import Model
from pymissurv.models.adjusted_ph.predict import predicted_curve, read_new_subjects
from pymissurv.models.adjusted_ph.resample import resampling
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.results.curve import SurvivalCurve
from pymissurv.results.fit import MAX_STORED_VALUES, Fit, resampled_curve
from pymissurv.results.report import Report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdjustedPHFit(Fit):
    """The result of `adjusted_ph`.

    Its parameters are the coefficients (log hazard ratios), then any estimated accuracies, then
    `hazard[t]`: the chance of the event by visit t, given none by the visit before, when all
    covariates are 0.
    """

    _solution: Solution
    _data_notes: tuple[str, ...]

    @cached_property
    def naive_fit(self) -> "AdjustedPHFit":
        """The same model with each test taken at face value, up to the first positive."""
        tests, notes = self._solution.model.tests.at_face_value(), Notes()
        model = Model.build(tests, baseline_npv=1.0)
        solution = Solution(model, estimate(model.likelihood), self.conf_level)
        check_solution(solution, notes, strict=False)
        return _package(self.formula, solution, self._data_notes, notes)

    @property
    def naive(self) -> SurvivalCurve:
        """The curve of `naive_fit`."""
        return self.naive_fit.curve

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        """Each term's hazard ratio, limits and Wald p-value, beside those of `naive_fit`."""
        naive = self.naive_fit._ratios().drop(columns="p_value").add_prefix("naive_")
        return self._ratios().join(naive)

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate and limits, and for coefficients the hazard ratio."""
        ratios = self._ratios().rename(columns={"lower": "hr_lower", "upper": "hr_upper"})
        return super().summary().join(ratios) if len(ratios) else super().summary()

    def predict(self, newdata: Any) -> SurvivalCurve:
        """Return a curve for each row of `newdata`, whose covariates are held over time.

        Examples
        --------
        >>> import pandas as pd, pymissurv as pm
        >>> fit = pm.adjusted_ph("result ~ trt", pm.datasets.load("pbc_ascites"),
        ...                      sensitivity=0.7, specificity=0.97)
        >>> fit.predict(pd.DataFrame({"trt": [0, 1]})).strata
        ('trt=0', 'trt=1')
        """
        notes, average = Notes(), self._average
        new = read_new_subjects(self._solution, newdata)
        if (
            self._draws is not None
            and len(self._draws.values) * len(new.subject) > MAX_STORED_VALUES
        ):
            raise DataError("Too many rows for a bootstrapped fit. Predict for fewer at once.")
        curve = predicted_curve(
            self._solution, new, average, near_one(average.survival, average.std_err), notes
        )
        notes.warn()
        if self._draws is None:
            return curve
        points = self._draws.values[:, -len(new.point) :]
        return resampled_curve(curve, np.array([new.survival(point) for point in points]))

    @cached_property
    def _average(self) -> SurvivalCurve:
        return average_curve(self._solution)

    @cached_property
    def _names(self) -> pd.Index:
        return self._solution.model.parameter_names()

    def _estimates(self) -> pd.Series:
        return pd.Series(self._solution.parameters, index=self._names)

    def _analytic_covariance(self) -> Floats:
        return self._solution.parameter_covariance

    def _analytic_std_errors(self) -> Floats:
        return self._solution.std_errors

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        solution = self._solution
        parts = (solution.coefficient_limits(), solution.accuracy_limits, solution.hazard_limits)
        lower, upper = np.hstack(parts)
        return lower, upper

    def _analytic_curve(self) -> SurvivalCurve:
        return self._average

    def _resampling(self) -> tuple[Refit, list[Pool]]:
        if not self.converged or self._solution.best.unidentified.any():
            raise DataError(
                "This fit has no finite estimate to bootstrap. Mend what `fit.diagnostics` "
                "reports first."
            )
        return resampling(self._solution)

    def _ratios(self) -> pd.DataFrame:
        terms = self._solution.model.likelihood.coefficients
        coefficients, errors = self.params.iloc[terms], self.std_errors.iloc[terms]
        limits = self._solution.coefficient_limits()
        if self._draws is not None and len(coefficients):
            replicates = self._draws.values[:, terms]
            limits = np.array(
                percentile_limits(coefficients.to_numpy(), replicates, self.conf_level)
            )
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp(np.vstack([coefficients, limits]))
        p_value = 2 * ndtr(-np.abs(coefficients / errors).to_numpy())
        table = {"hazard_ratio": ratio, "lower": lower, "upper": upper, "p_value": p_value}
        return pd.DataFrame(table, index=coefficients.index)

    def _report(self) -> Report:
        model = self._solution.model
        tests, level = model.tests, f"{self.conf_level * 100:g}%"
        facts = [
            f"{counted(self.n, 'subject')}, {counted(len(tests.visit), 'test')} "
            f"({tests.positive.sum():,} positive), {counted(len(tests.visits), 'visit')}; "
            f"log-likelihood {self.log_likelihood:.3f}",
            f"Sensitivity {tests.sensitivity.description}; "
            f"specificity {tests.specificity.description}"
            + (f"; baseline NPV {model.baseline_npv:g}" if model.baseline_npv < 1 else "")
            + (f"; {counted(int(tests.gold.sum()), 'gold test')}" if tests.gold.any() else ""),
        ]
        tables, notes = [], self.diagnostics
        if not self.naive_fit.converged:
            notes.append("The naive fit has no finite estimate: see `naive_fit.diagnostics`.")
        if tests.design.names:
            tables.append((f"Hazard ratios, with {level} limits", self.hazard_ratios))
        if len(model.likelihood.studies):
            accuracies = self.summary().iloc[model.likelihood.accuracies, :4]
            tables.append((f"Accuracy, with {level} limits", accuracies))
        tables.append((f"Survival, with {self.curve._interval_caption()}", self._beside_naive()))
        return Report(f"Adjusted proportional hazards: {self.formula}", facts, tables, notes)

    def _beside_naive(self) -> pd.DataFrame:
        keys = ["strata", "time"] if self.curve.strata else ["time"]
        naive = self.naive.to_frame()[[*keys, "survival"]].rename(columns={"survival": "naive"})
        own = self.curve.to_frame()[[*keys, "n_risk", "survival", "std_err", "lower", "upper"]]
        return own.merge(naive, on=keys, how="left")


def fit_study(
    formula: str,
    tests: RepeatedTests,
    baseline_npv: float,
    conf_level: float,
    notes: Notes,
    start: Floats | None = None,
) -> AdjustedPHFit:
    """Fit checked arrays. `notes` holds what reading them found, and gains what fitting finds."""
    data_notes = notes.texts()
    check_study(tests, notes)
    model = Model.build(tests, baseline_npv)
    solution = Solution(model, estimate(model.likelihood, start), conf_level)
    check_solution(solution, notes)
    return _package(formula, solution, data_notes, Notes(notes.entries[len(data_notes) :]))


def _package(
    formula: str, solution: Solution, data_notes: tuple[str, ...], notes: Notes
) -> AdjustedPHFit:
    return AdjustedPHFit(
        formula=formula,
        n=len(solution.model.tests.ids),
        log_likelihood=solution.log_likelihood,
        converged=solution.best.converged,
        conf_level=solution.conf_level,
        _notes=(*data_notes, *notes.texts()),
        _solution=solution,
        _data_notes=data_notes,
    )
