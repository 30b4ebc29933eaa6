"""The result of `validation_ph`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.labels import label
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.resampled import resampled_curve
from pymissurv.display.paper import Methods
from pymissurv.display.report import Report
from pymissurv.errors import DataError, Notes, counted
from pymissurv.formula.coding import Levels
from pymissurv.formula.design import Design, NewRows
from pymissurv.formula.readable import covariates_in_words
from pymissurv.inference import bootstrap
from pymissurv.inference.intervals import critical_value
from pymissurv.models.two_phase.averaging import CoxAverager
from pymissurv.models.two_phase.estimate import Refit, WeightedCox, note_estimate
from pymissurv.results.averaging import Standardiser
from pymissurv.results.regression import RegressionFit
from pymissurv.studies.two_phase import Sample, TwoPhase
from pymissurv.weighting.checks import design_tables, selection_table
from pymissurv.weighting.methods import sampling_methods
from pymissurv.weighting.raking import Calibration, calibrate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ValidationPHFit(RegressionFit):
    """The result of `validation_ph`. Its parameters are the log hazard ratios."""

    method: str
    _data: TwoPhase
    _solution: WeightedCox
    _naive: WeightedCox

    @cached_property
    def naive_fit(self) -> "ValidationPHFit":
        """Cox's model on everyone's error-prone records, with robust errors."""
        return self._unweighted(self._naive, slice(None))

    @cached_property
    def complete_case_fit(self) -> "ValidationPHFit":
        """Cox's model on the gold data of the validated, with no weights and robust errors."""
        gold, model = self._solution.records, self._solution.model
        solution = WeightedCox.of(gold, model, Calibration.census(gold.counts))
        return self._unweighted(solution, self._data.sample.validated)

    @property
    def naive(self) -> SurvivalCurve:
        """The curve of `naive_fit`."""
        return self.naive_fit.curve

    @property
    def complete_case(self) -> SurvivalCurve:
        """The curve of `complete_case_fit`."""
        return self.complete_case_fit.curve

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        """Each term's hazard ratio, limits and p-value, beside the naive and complete-case ones."""
        other = self.complete_case_fit._ratios().drop(columns="p_value")
        other = other.rename(columns=lambda name: f"complete_case_{name.removeprefix('hr_')}")
        return super().hazard_ratios.join(other)

    @property
    def weights(self) -> pd.Series:
        """How many subjects each of the validated stands for, by the label of their row."""
        rows = self._data.rows[self._data.sample.validated]
        return pd.Series(self._solution.calibration.weights, rows, name="weight", copy=True)

    @property
    def selection(self) -> pd.DataFrame:
        """By sampling stratum: the subjects, the validated, their events and their weights."""
        return selection_table(self._data, self._solution.calibration.weights)

    def summary(self) -> pd.DataFrame:
        """Return each coefficient's estimate and limits, and its hazard ratio."""
        return super().summary().join(self._ratios())

    def _unweighted(self, solution: WeightedCox, chosen: Any) -> "ValidationPHFit":
        records, notes = solution.records, Notes()
        note_estimate(solution, notes)
        rows, places = self._data.rows[chosen], self._data.places[chosen]
        data = TwoPhase(records, records, Sample.census(len(rows)), rows, places, False, {})
        fit = build_fit(self.formula, self.method, data, solution, solution, self.conf_level, notes)
        is_gold = records is self._solution.records
        return replace(
            fit, _columns=self._columns if is_gold or not self._source else self._source.columns
        )

    @property
    def _is_census(self) -> bool:
        return len(self._data.sample.validated) == self.n

    @property
    def _terms(self) -> slice:
        return slice(0, len(self._solution.estimate.coefficients))

    @property
    def _naive_is_comparable(self) -> bool:
        """A factor's ratios are, if its reference level is the same in the gold data."""
        gold, naive = (each.records.design.codings for each in (self._solution, self._naive))
        return all(
            label(first.levels[0]) == label(second.levels[0])
            for first, second in zip(gold.values(), naive.values(), strict=True)
            if isinstance(first, Levels) and isinstance(second, Levels)
        )

    def _naive_ratios(self) -> pd.DataFrame:
        ratios = self.naive_fit._ratios().reindex(self._estimates().index)
        return ratios if self._naive_is_comparable else ratios * np.nan

    def _require_likelihood(self, purpose: str) -> NoReturn:
        raise DataError(
            f"{purpose} has no meaning with sampling weights. Use the limits and "
            "p-values in `hazard_ratios`, or `bootstrap`."
        )

    def _profile_limits(self, place: int) -> NoReturn:
        self._require_likelihood("A profile likelihood")

    def _check_nested_in(self, larger: Self, notes: Notes) -> NoReturn:
        self._require_likelihood("A likelihood-ratio test")

    def _predict(self, newdata: Any, points: Floats | None, notes: Notes) -> SurvivalCurve:
        return self._predict_rows(self._design.new_rows(newdata, notes), points)

    def _predict_rows(self, new: NewRows, points: Floats | None) -> SurvivalCurve:
        curve = self._solution.predict(new, self.conf_level)
        if points is None:
            return curve
        return resampled_curve(curve, self._solution.predicted_replicates(new, points))

    def _averager(self) -> Standardiser:
        return CoxAverager.of(self._solution, self.curve, self._predict_rows)

    @property
    def _design(self) -> Design:
        return self._solution.records.design

    def _methods(self) -> Methods:
        covariates = covariates_in_words(self._solution.records.design)
        model = f"Cox's model, with Efron's rule for ties and {covariates},"
        methods = sampling_methods(self._data, self.method, model)
        return replace(methods, assumptions=[*methods.assumptions, "hazards are proportional"])

    def _estimates(self) -> pd.Series:
        return pd.Series(self._solution.estimate.coefficients, self._solution.records.design.names)

    def _analytic_covariance(self) -> Floats:
        return self._solution.covariance

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        estimate = self._solution.estimate.coefficients
        margin = critical_value(self.conf_level) * self._solution.std_errors
        return estimate - margin, estimate + margin

    def _analytic_curve(self) -> SurvivalCurve:
        return self._solution.curve(self.conf_level, "" if self._is_census else "validated")

    def _contrasts(self) -> dict[str, SurvivalCurve]:
        if self._solution is self._naive:
            return {}
        both = {"Naive": self.naive, "Complete case": self.complete_case}
        return {name: x for name, x in both.items() if x.strata == self.curve.strata}

    def _resampling(self) -> tuple[bootstrap.Refit, list[bootstrap.Pool]]:
        if not self.converged:
            raise DataError(
                "This fit has no finite estimate to bootstrap. Mend what `fit.diagnostics` "
                "reports first."
            )
        gold, naive = self._solution, self._naive
        refit = Refit(
            self._data.sample,
            naive.model if self.method == "raking" and not self._is_census else None,
            naive.estimate.coefficients,
            gold.model,
            gold.estimate.coefficients,
        )
        return refit, [bootstrap.Pool(np.arange(self.n), self._data.recorded.counts)]

    def _gain_over_ipw(self) -> Floats:
        gold, data = self._solution, self._data
        plain = calibrate(data.sample, data.recorded.counts, np.empty((self.n, 0)))
        with np.errstate(all="ignore"):
            ipw = WeightedCox.of(gold.records, gold.model, plain)
            return (ipw.std_errors / gold.std_errors) ** 2

    def _report(self) -> Report:
        gold, ratios, notes = self._solution.records, self.hazard_ratios, self.diagnostics
        subjects, events = counted(self.n, "subject"), counted(int(gold.times.event.sum()), "event")
        caption = f"Hazard ratios, with {self.conf_level * 100:g}% limits"
        if self._solution is self._naive:
            facts = [f"{subjects}, {events}; no weights, and robust errors"]
            tables = [(caption, ratios.iloc[:, :4]), self._curve_table()]
            return Report(f"Cox's model: {self.formula}", facts, tables, notes)
        facts = [f"{subjects}, of whom {len(gold.counts):,} were validated, with {events}"]
        facts.append(f"Method '{self.method}'")
        if self.method == "raking" and self.converged and not self._is_census:
            gains = dict.fromkeys(f"{each:.2f}" for each in np.sort(self._gain_over_ipw())[[0, -1]])
            facts[-1] += f"; 'ipw' would have {' to '.join(gains)} times the variance"
        if not self._naive.estimate.converged:
            notes.append("The naive fit has no finite estimate: see `naive_fit.diagnostics`.")
        if not self._naive_is_comparable:
            notes.append("A factor has another reference level in `naive_fit`: see its own ratios.")
        alone = self.complete_case_fit.hazard_ratios.iloc[:, :3]
        tables = [
            (caption, ratios.iloc[:, : -alone.shape[1]]),
            ("Complete cases: the validated alone, with no weights", alone),
            *design_tables(self._data, self.selection),
            self._curve_table(),
        ]
        title = f"Hazard ratios from a validation subsample: {self.formula}"
        return Report(title, facts, tables, notes)


def build_fit(
    formula: str,
    method: str,
    data: TwoPhase,
    solution: WeightedCox,
    naive: WeightedCox,
    conf_level: float,
    notes: Notes,
) -> ValidationPHFit:
    return ValidationPHFit(
        formula=formula,
        n=len(data.rows),
        log_likelihood=solution.estimate.log_likelihood,
        converged=solution.estimate.converged,
        conf_level=conf_level,
        method=method,
        _notes=notes.texts(),
        _data=data,
        _solution=solution,
        _naive=naive,
    )
