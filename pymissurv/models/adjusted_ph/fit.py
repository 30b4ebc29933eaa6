"""The result of `adjusted_ph`."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.convert import as_time_list
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.states.curves import StateCurves
from pymissurv.curves.states.model import curves_of_model
from pymissurv.curves.view import View
from pymissurv.display.paper import Methods, with_limits
from pymissurv.display.ratios import RatioRow, ratio_table
from pymissurv.display.report import Report
from pymissurv.errors import DataError, Notes, counted, first_few, quietly
from pymissurv.formula.design import Design
from pymissurv.inference.bootstrap import Pool, Refit
from pymissurv.models.adjusted_ph.accuracy.forecasts import onset_probabilities
from pymissurv.models.adjusted_ph.accuracy.independence import note_independence
from pymissurv.models.adjusted_ph.accuracy.table import accuracy_table
from pymissurv.models.adjusted_ph.continuous.model import ContinuousModel
from pymissurv.models.adjusted_ph.curves.hazard_table import hazard_tables
from pymissurv.models.adjusted_ph.curves.request import Request
from pymissurv.models.adjusted_ph.curves.state_table import sightings, state_table
from pymissurv.models.adjusted_ph.diagnostics.goodness import GoodnessOfFit, goodness_of_fit
from pymissurv.models.adjusted_ph.diagnostics.proportional import proportional_hazards_table
from pymissurv.models.adjusted_ph.evaluation import Cohort, Evaluation, evaluate
from pymissurv.models.adjusted_ph.limits import (
    accuracy_limits,
    coefficient_tests,
    prevalence_tests,
    profile_limits,
)
from pymissurv.models.adjusted_ph.methods import methods_of
from pymissurv.models.adjusted_ph.model import OnsetModel
from pymissurv.models.adjusted_ph.nesting import check_nested
from pymissurv.models.adjusted_ph.ratios import hazard_ratio_curve
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.solve import solve
from pymissurv.models.adjusted_ph.vary import Assumptions, common_end
from pymissurv.results.averaging import Standardiser
from pymissurv.results.regression import RegressionFit, beside_naive, bootstrap_ratios
from pymissurv.results.tables import Section, ratio_rows
from pymissurv.studies.repeated.tests import RepeatedTests

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdjustedPHFit(RegressionFit):
    """The result of `adjusted_ph`.

    Its parameters are the coefficients (log hazard ratios) of onset, then `death_before[x]` and
    `death_after[x]`, then `prevalent[x]` (log odds), any estimated accuracies (as log odds, if by
    a formula) and `error_correlation`, then the baseline's, at covariates of 0. On visits those are
    `hazard[t]`: the chance of the event by visit t, given none by the one before.
    """

    _solution: Solution[OnsetModel[Any]]
    _data_notes: tuple[str, ...]

    @cached_property
    def curve(self) -> SurvivalCurve:
        """The chance of no event yet, averaged over the subjects.

        With `death` it is 1 less the cumulative incidence: who dies first never has the event.
        With `prevalent` as a formula it is 1 less the total risk, and so starts below 1.
        """
        return Request().curve(self._solution, self._draws, Notes())

    @cached_property
    def incident_curve(self) -> SurvivalCurve:
        """`curve` among those who were free of the event at entry. See `prevalent`."""
        if self._solution.model.tests.prevalence is None:
            return self.curve
        return Request(is_incident=True).curve(self._solution, self._draws, Notes())

    @cached_property
    def naive_fit(self) -> "AdjustedPHFit":
        """The same model with each test taken at face value, up to the first positive."""
        tests, notes = self._solution.model.tests.at_face_value(), Notes()
        solution = solve(tests, 1.0, self.conf_level, notes, strict=False)
        fit = _package(self.formula, solution, self._data_notes, notes)
        return replace(fit, _columns=self._columns)

    @property
    def naive(self) -> SurvivalCurve:
        """The curve of `naive_fit`."""
        return self.naive_fit.curve

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate and limits, and for coefficients the hazard ratio.

        The baseline is for covariates of 0, which may be far from any subject's. For a paper, use
        `hazard_ratios` and `curve`.
        """
        ratios = self._ratios()
        if not len(ratios):
            return super().summary()
        baseline = "hazard[t]" if self._solution.model.tests.follow_up is None else "baseline"
        return super().summary().join(ratios).rename_axis(columns=f"{baseline} at covariates of 0")

    @property
    def accuracies(self) -> pd.DataFrame:
        """What was estimated of the test: `estimate`, `std_err`, `lower` and `upper`.

        An accuracy with a formula has a row for each group or, if there are many, odds ratios.
        """
        solution, replicates = self._solution, None if self._draws is None else self.replicates
        level = solution.normal_level if replicates is None else self.conf_level
        errors = solution.model.likelihood.errors
        return accuracy_table(errors, self.summary(), self.covariance, replicates, level)

    @property
    def odds_ratios(self) -> pd.DataFrame:
        """Of disease at entry, for each term of `prevalent`, laid out as `hazard_ratios` is."""
        if self._solution.model.tests.prevalence is None:
            raise DataError(
                "This fit has no model of disease at entry. Add prevalent='~ <covariates>'."
            )
        table = beside_naive(self._odds_ratios(), self.naive_fit._odds_ratios())
        return table.rename(columns=lambda name: name.replace("hazard", "odds"))

    def hazard_ratio_curve(self, term: str, times: Any) -> pd.DataFrame:
        """Return the hazard ratio of onset for a `term`: `time`, `estimate`, `lower` and `upper`.

        It changes if the term is in `time_varying`. A step acts after its time.

        Examples
        --------
        >>> import pymissurv as pm
        >>> fit = pm.adjusted_ph("result ~ log(bili)", pm.datasets.load("pbc_ascites"),
        ...                      sensitivity=0.7, specificity=0.97, time_varying={"log(bili)": [3]})
        >>> fit.hazard_ratio_curve("log(bili)", [1, 5])["estimate"].round(1).tolist()
        [2.9, 2.1]
        """
        replicates = None if self._draws is None else self._draws.parts["parameters"]
        return hazard_ratio_curve(
            self._solution, term, as_time_list(times, "times"), replicates, self._ratios()
        )

    def plot_hazard_ratio_curve(
        self,
        term: str,
        ax: "Axes | None" = None,
        *,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> "Axes":
        """Draw `hazard_ratio_curve` over the follow-up, with its band. Returns the Axes."""
        from pymissurv.curves.rate_plots import plot_ratio_curve

        tests = self._solution.model.tests
        times = np.linspace(tests.entry_times.min(), tests.visits[-1], _POINTS)
        times = np.union1d(times, [*tests.cuts, *np.nextafter(tests.cuts, np.inf)])
        view = View(xlabel=xlabel, ylabel=f"Hazard ratio for {term}" if ylabel is None else ylabel)
        return plot_ratio_curve(self.hazard_ratio_curve(term, times), self.conf_level, ax, view)

    def test_proportional_hazards(self) -> pd.DataFrame:
        """Test, for each coefficient, whether it changes once half the events have happened.

        The columns are that `time`, `hazard_ratio_before`, `hazard_ratio_after`, and the
        chi-squared `statistic`, `df` and `p_value`. The test is by the likelihood ratio or, with
        clusters or sampling weights, Wald's. A warning says how to let a ratio change.
        """
        notes = Notes()
        table = proportional_hazards_table(self._solution, notes)
        notes.warn()
        return table

    def states(
        self,
        times: Any,
        *,
        by: str | None = None,
        levels: Iterable[Any] | None = None,
        newdata: Any = None,
        start: float | None = None,
        from_state: str | None = None,
    ) -> pd.DataFrame:
        """Return the chance of being in each `state` at `times`, averaged over the subjects.

        The states are "alive and free" and "alive after onset", and with `death` also "dead before
        onset" and "dead after onset". The other columns are `time`, `probability`, `std_err`,
        `lower`, `upper` and, if there are several groups, `strata`.

        Parameters
        ----------
        times : array-like
        by, levels : optional
            A column, and its values, for which to give groups as `curves_by` does.
        newdata : DataFrame, optional
            New people, as for `predict`.
        start : float, optional
            A time at which they are in `from_state`. By default they start as `curve` does.
        from_state : {"alive and free", "alive after onset"}, optional
            By default the first. Every subject is put in it, whatever their chance of being there.
        """
        request = Request(by=by, levels=levels, newdata=newdata, start=start, state=from_state)
        table = self._states(request, as_time_list(times, "times"), areas=False)
        return table.filter(["time", "state", "probability", "std_err", "lower", "upper", "strata"])

    def time_in_states(
        self,
        t: Any,
        *,
        by: str | None = None,
        levels: Iterable[Any] | None = None,
        newdata: Any = None,
        start: float | None = None,
        from_state: str | None = None,
    ) -> pd.DataFrame:
        """Return the mean time spent in each `state` up to each `time` in `t`.

        It is the area under `states`, whose options it takes. The other columns are `estimate`,
        `std_err`, `lower`, `upper` and, if there are several groups, `strata`.

        Examples
        --------
        >>> import pymissurv as pm
        >>> fit = pm.adjusted_ph("result ~ 1", pm.datasets.load("pbc_cohort"), sensitivity=0.7,
        ...                      specificity=0.97, death="Surv(futime, died)")
        >>> round(float(fit.time_in_states(10)["estimate"].sum()), 6)
        10.0
        """
        request = Request(by=by, levels=levels, newdata=newdata, start=start, state=from_state)
        table = self._states(request, as_time_list(t, "t"), areas=True)
        table = table.rename(columns={"probability": "estimate"}).rename_axis(columns=None)
        return table.filter(["time", "state", "estimate", "std_err", "lower", "upper", "strata"])

    def plot_states(
        self,
        ax: "Axes | None" = None,
        *,
        stratum: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> "Axes":
        """Draw `states`, stacked. With strata, name one. Returns the Axes."""
        from pymissurv.curves.rate_plots import plot_states
        from pymissurv.models.adjusted_ph.plots import STATE_COLOURS

        curve = reader_of(self.curve)
        if stratum not in (curve.strata or (None,)):
            known = first_few(map(repr, curve.strata), limit=20)
            raise DataError(f"`stratum` must be one of this fit's: {known or 'it has none'}.")
        rows = curve.rows(0 if stratum is None else curve.strata.index(stratum))
        with quietly():  # another stratum may end sooner
            table = self.states(np.append(curve.details.start, curve.time[rows]))
        table = table if stratum is None else table[table["strata"] == stratum]
        view = View(xlabel=xlabel, ylabel=ylabel)
        title, smooth = stratum or "", curve.details.smooth
        return plot_states(
            table, STATE_COLOURS, title, ax, view, smooth=smooth, name_of=str.capitalize
        )

    def onset_probabilities(self) -> pd.DataFrame:
        """Return each test's `id`, `time` and `result`, with the `probability` that the event had
        happened by then, given all the subject's results and follow-up.
        """
        tests = self._solution.model.tests
        return pd.DataFrame(
            {
                "id": tests.ids[tests.subject],
                "time": tests.visits[tests.visit],
                "result": tests.positive.astype(int),
                "probability": np.clip(onset_probabilities(self._solution), 0, 1),
            }
        )

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Compare the positives at each visit with those that the model expects.

        The result has `plot()` and `to_frame()`. Each test is forecast from the subject's earlier
        results; several tests at one visit are taken in the order of their rows.
        """
        return goodness_of_fit(self._solution)

    def evaluate(
        self, horizon: Any, *, score: Any = None, newdata: Any = None, groups: int = 5
    ) -> Evaluation:
        """Judge a risk score against the true event: its AUC, Brier score and calibration.

        Each subject counts as a case by their chance of onset by the horizon, given all of their
        data, from a refit that is flexible in the score. The result has `summary()` and `plot()`.

        Parameters
        ----------
        horizon : float or array-like
            On visits, it must be the time of one.
        score : str, array-like, Series, list or mapping, optional
            A column or an expression, a value for each row, or a Series by subject. Higher means
            more risk. By default, or as "risk" if no column has that name, the fit's own risks
            from the covariates at entry. A list, or a mapping from names, compares several. A
            mapping from horizons, as in ``{2: "risk2", 5: "risk5"}``, is one score.
        newdata : DataFrame, optional
            Another study, laid out as the fitted one. It is read with the same options, `subset`
            and the stated accuracies among them.
        groups : int
            How many groups of the score to use for calibration.

        References
        ----------
        Efron, B. (1983). Estimating the error rate of a prediction rule: improvement on
        cross-validation. Journal of the American Statistical Association 78, 316-331.

        Examples
        --------
        >>> import pymissurv as pm
        >>> fit = pm.adjusted_ph("result ~ age", pm.datasets.load("pbc_ascites"),
        ...                      sensitivity=0.7, specificity=0.97)
        >>> table = fit.evaluate(5, score="bili").summary()
        >>> table.loc["auc", ["estimate", "naive"]].round(2).tolist()
        [0.79, 0.76]
        """
        notes = Notes()
        result = evaluate(self, AdjustedPHFit._cohort, horizon, score, newdata, groups, notes)
        notes.warn()
        return result

    def _cohort(self) -> Cohort:
        return Cohort(self._call, self._solution, self._has_naive())

    @property
    def _terms(self) -> slice:
        return self._solution.model.likelihood.coefficients

    @property
    def _profiled(self) -> Ints:
        likelihood = self._solution.model.likelihood
        errors = likelihood.errors
        intercepts = likelihood.accuracies.start + errors.leading[errors.is_logit[errors.leading]]
        intercepts = np.append(intercepts, np.r_[likelihood.prevalence][:1])
        return np.delete(np.arange(likelihood.accuracies.stop), intercepts)

    def _degrees_of_freedom(self) -> float:
        return self._solution.degrees_of_freedom

    def _naive_ratios(self) -> pd.DataFrame:
        return self.naive_fit._ratios()

    def _require_likelihood(self, purpose: str) -> None:
        self._solution.require_likelihood(purpose)

    def _profile_limits(self, place: int) -> tuple[float, float]:
        lower, upper = profile_limits(self._solution, place)
        return lower, upper

    def _check_nested_in(self, larger: Self, notes: Notes) -> None:
        check_nested(self._solution, larger._solution, notes)

    def _comparable_with(self, other: Self) -> Self:
        sizes = [
            (x.model.likelihood.baselines.start, len(x.model.tests.groups), x.model.likelihood.size)
            for x in (self._solution, other._solution)
        ]
        if type(self._solution) is not type(other._solution) or sizes[0] >= sizes[1]:
            return self
        solution = self._solution.with_knots_of(other._solution)
        return cast(Self, _package(self.formula, solution, self._data_notes, Notes()))

    def _predict(self, newdata: Any, points: Floats | None, notes: Notes) -> SurvivalCurve:
        return Request(newdata=newdata).curve(self._solution, self._draws, notes)

    def _curves_by(self, name: str, levels: Any, notes: Notes) -> SurvivalCurve:
        request = Request(by=name, levels=levels, columns=self._columns)
        return request.curve(self._solution, self._draws, notes)

    def _states(self, request: Request, times: Floats, *, areas: bool) -> pd.DataFrame:
        if request.by is not None:
            self._require_estimate_to_average()
        notes, request = Notes(), replace(request, columns=self._columns)
        table = state_table(self._solution, request, times, self._draws, notes, areas=areas)
        notes.warn()
        return table

    def _plot(
        self,
        ax: "Axes | None",
        view: View,
        *,
        by: str | None = None,
        naive: bool = True,
        pinned: SurvivalCurve | None = None,
    ) -> "Axes":
        if view.kind != "hazard":
            return super()._plot(ax, view, by=by, naive=naive, pinned=pinned)
        from pymissurv.curves.rate_plots import plot_hazards

        tables, others = self._hazard_tables(by), {}
        if naive and self._has_naive() and self.naive_fit.converged:
            with quietly():
                others = self.naive_fit._hazard_tables(by)
        return plot_hazards(
            tables, others, self.conf_level, ax, view, smooth=self._solution.rows.details.smooth
        )

    def _hazard_tables(self, by: str | None) -> dict[str, pd.DataFrame]:
        notes, request = self._convergence_notes(), Request(by=by, columns=self._columns)
        tables = hazard_tables(self._solution, request, self._draws, notes)
        notes.warn()
        return tables

    def _spline_knots(self) -> tuple[str, ...]:
        model = self._solution.model
        shapes = model.baselines if isinstance(model, ContinuousModel) else ()
        return tuple(x for each in shapes for x in each.knot_labels(model.unit))

    def _state_curves(self, newdata: Any = None) -> StateCurves:
        curve = reader_of(self.curve if newdata is None else self.predict(newdata))
        return curves_of_model(
            partial(self.states, newdata=newdata), curve, sightings(self._solution.model.tests)
        )

    def _odds_ratios(self) -> pd.DataFrame:
        terms = np.r_[self._solution.model.likelihood.prevalence][1:]
        logs = self._estimates().iloc[terms]
        if self._draws is not None and len(terms):
            return bootstrap_ratios(
                logs, self._draws.parts["parameters"][:, terms], self.conf_level
            )
        limits, p_values = prevalence_tests(self._solution)
        return ratio_table(logs, limits[:, 1:], p_values[1:])

    def _prevalence_table(self) -> pd.DataFrame:
        table = self.curve.at(self._solution.model.start)
        table = table.assign(
            prevalence=1 - table["survival"], lower=1 - table["upper"], upper=1 - table["lower"]
        )
        return table.filter(["strata", "prevalence", "std_err", "lower", "upper"])

    def _ratio_rows(self, labels: Any) -> list[RatioRow]:
        if self._solution.model.tests.prevalence is None:
            return super()._ratio_rows(labels)
        ratios = self._reported_ratios()[1]
        odds = self.odds_ratios.iloc[:, : ratios.shape[1]].set_axis(ratios.columns, axis="columns")
        both = pd.concat([x for x in (ratios, odds) if len(x)] or [ratios])
        return ratio_rows(self._sections(), both, labels)

    @property
    def _ratio_name(self) -> str:
        return "Hazard ratio" if self._solution.model.tests.prevalence is None else "Ratio"

    def _analytic_ratios(self, logs: pd.Series) -> pd.DataFrame:
        return ratio_table(logs, *self._coefficient_tests)

    def _has_naive(self) -> bool:
        model = self._solution.model
        is_perfect = model.tests.sensitivity.is_perfect and model.tests.specificity.is_perfect
        return not is_perfect or model.baseline_npv < 1

    def _has_wald_limits(self) -> bool:
        return self._solution.refits is None

    def _averager(self) -> Standardiser:
        return self._solution.averager

    @property
    def _design(self) -> Design:
        return self._solution.model.tests.design

    def _sections(self) -> list[Section]:
        sections = self._hazard_sections()
        if (prevalence := self._solution.model.tests.prevalence) is None:
            return sections
        sections = [(f"{name or 'Onset'} (hazard ratio)", x, y) for name, x, y in sections]
        return [*sections, ("Disease at entry (odds ratio)", "prevalent[{}]", prevalence.design)]

    def _hazard_sections(self) -> list[Section]:
        tests, blocks = self._solution.model.tests, self._solution.model.likelihood.term_blocks
        if tests.follow_up is None or tests.follow_up.death is None or blocks[0] == self._terms:
            return super()._sections()
        sections = [
            ("Onset", "{}", tests.design),
            ("Death before onset", "death_before[{}]", tests.follow_up.death.design),
            ("Death after onset", "death_after[{}]", tests.follow_up.death.design),
        ]
        return [each for each, x in zip(sections, blocks, strict=True) if x.stop > x.start]

    def _methods(self) -> Methods:
        rows = self.summary()[["estimate", "lower", "upper"]]
        rows = rows.iloc[self._solution.model.likelihood.accuracies]
        methods = methods_of(
            self._solution, {str(k): with_limits(list(x), 3) for k, x in rows.iterrows()}
        )
        if self._has_wald_limits():
            return methods
        return replace(methods, errors=f"{methods.errors}, and limits are by profile likelihood")

    def _reader_summary(self) -> pd.DataFrame:
        model, table = self._solution.model, self.summary().rename_axis(columns=None)
        is_regression = model.likelihood.prevalence.stop or model.tests.offset is not None
        return table.iloc[: model.likelihood.baselines.start] if is_regression else table

    def _varier(self, at: Any, cancel: threading.Event | None, alone: bool) -> Assumptions:
        if at is None and not self._terms.stop:
            at = common_end(self._solution)
        times = np.empty(0) if at is None else np.unique(as_time_list(at, "at"))
        return Assumptions(self._solution, times)

    @cached_property
    def _names(self) -> pd.Index:
        return self._solution.model.parameter_names

    def _free_parameters(self) -> float:
        return np.nan if self._solution.model.tests.needs_sandwich else len(self._names)

    def _estimates(self) -> pd.Series:
        return pd.Series(self._solution.parameters, index=self._names)

    def _analytic_covariance(self) -> Floats:
        return self._solution.parameter_covariance

    def _analytic_std_errors(self) -> Floats:
        return self._solution.std_errors

    @cached_property
    def _coefficient_tests(self) -> tuple[Floats, Floats]:
        return coefficient_tests(self._solution)

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        solution = self._solution
        others = (
            prevalence_tests(solution)[0],
            accuracy_limits(solution),
            solution.baseline_limits(),
        )
        lower, upper = np.hstack([self._coefficient_tests[0], *others])
        return lower, upper

    def _analytic_curve(self) -> SurvivalCurve:
        return Request().curve(self._solution, None, Notes())

    def _resampling(self) -> tuple[Refit, list[Pool]]:
        if not self.converged or self._solution.best.unidentified.any():
            raise DataError(
                "This fit has no finite estimate to bootstrap. Mend what `fit.diagnostics` "
                "reports first."
            )
        return self._solution.refit(), self._solution.pools()

    @cached_property
    def _slow_notes(self) -> tuple[str, ...]:
        notes = Notes()
        note_independence(self._solution, notes)
        if self._draws is None and (refits := self._solution.refits) is not None:
            notes.add(
                f"The likelihood is far from quadratic in the {refits.name}, so the limits and "
                "p-values come from its profile, and not from the standard errors."
            )
        return notes.texts()

    def _report(self) -> Report:
        model = self._solution.model
        tests, level = model.tests, f"{self.conf_level * 100:g}%"
        n_deaths = 0 if tests.follow_up is None else int(tests.follow_up.died.sum())
        deaths = f", {counted(n_deaths, 'death')}" if n_deaths else ""
        facts = [
            f"{counted(self.n, 'subject')}, {counted(len(tests.visit), 'test')} "
            f"({tests.positive.sum():,} positive){deaths}; "
            f"log-likelihood {self.log_likelihood:.3f}",
            self._solution.describe(),
            f"Sensitivity {tests.sensitivity.description}; "
            f"specificity {tests.specificity.description}"
            + (f"; baseline NPV {model.baseline_npv:g}" if model.baseline_npv < 1 else "")
            + (f"; {counted(int(tests.gold.sum()), 'gold test')}" if tests.gold.any() else ""),
            *tests.weights.facts(),
        ]
        if tests.error_correlation:
            facts[2] += f"; error correlation {tests.error_correlation:g}"
        if tests.clusters is not None:
            facts.append(f"Robust errors for {tests.clusters.max() + 1:,} clusters")
        tables, notes = [], self.diagnostics
        if self._has_naive() and not self.naive_fit.converged:
            notes.append("The naive fit has no finite estimate: see `naive_fit.diagnostics`.")
        if self._terms.stop:
            tables.append((f"Hazard ratios, with {level} limits", self._reported_ratios()[1]))
        if tests.prevalence is not None:
            tables.append((f"Disease at entry, with {level} limits", self._prevalence_table()))
            if tests.prevalence.design.names:
                tables.append((f"Its odds ratios, with {level} limits", self.odds_ratios))
        if model.likelihood.errors.size:
            tables.append((f"Accuracy, with {level} limits", self.accuracies))
        tables.append(self._curve_table())
        return Report(f"Adjusted proportional hazards: {self.formula}", facts, tables, notes)


def fit_study(
    formula: str,
    tests: RepeatedTests,
    baseline_npv: float,
    conf_level: float,
    notes: Notes,
) -> AdjustedPHFit:
    """Fit checked arrays. `notes` holds what reading them found, and gains what fitting finds."""
    data_notes = notes.texts()
    solution = solve(tests, baseline_npv, conf_level, notes)
    return _package(formula, solution, data_notes, Notes(notes.entries[len(data_notes) :]))


def _package(
    formula: str, solution: Solution[Any], data_notes: tuple[str, ...], notes: Notes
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
