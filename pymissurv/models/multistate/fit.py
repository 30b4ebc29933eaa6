"""The result of `multistate`."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.convert import as_time_list
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.states.curves import StateCurves
from pymissurv.curves.states.model import curves_of_model
from pymissurv.curves.view import View
from pymissurv.display.paper import Methods
from pymissurv.display.report import Report
from pymissurv.errors import DataError, Notes
from pymissurv.formula.design import Design
from pymissurv.inference.bootstrap import Pool, Refit
from pymissurv.models.multistate import tables
from pymissurv.models.multistate.diagnostics import changing_rates, check_solution
from pymissurv.models.multistate.forecasts.averaging import Forecast
from pymissurv.models.multistate.forecasts.request import Request, check_times, curve_forecast
from pymissurv.models.multistate.goodness import ExpectedReadings, expected_readings
from pymissurv.models.multistate.methods import facts_of, methods_of
from pymissurv.models.multistate.nesting import check_nested
from pymissurv.models.multistate.solution import Solution
from pymissurv.models.multistate.vary import Assumptions
from pymissurv.results.regression import RegressionFit, require_likelihood
from pymissurv.results.tables import Section
from pymissurv.studies.multistate.histories import Histories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultistateFit(RegressionFit):
    """The result of `multistate`.

    Its parameters are each move's log hazard ratios, as `1->2[sex]`; any log odds ratios of the
    first state and of misreadings; their chances, as `initial[2]` and `2 as 1`; and the baselines
    at covariates of 0, as `1->2_rate`. States are named by text, as in `transitions`.

    `curve` is the chance of being alive. With no `death` it is that of not yet being in an
    absorbing state; and with none of those, that of having stayed in the first state of
    `transitions`.
    """

    _solution: Solution
    _data_notes: tuple[str, ...]
    _index: pd.Index  # the user's labels for the table's rows

    @cached_property
    def curve(self) -> SurvivalCurve:
        """See the class. It is averaged over the subjects, from the earliest time."""
        return self._request().curve(Notes())

    @cached_property
    def naive_fit(self) -> "MultistateFit":
        """The same moves, with each reading at face value.

        A reading that cannot follow the earlier ones gives way to them. So where no one recovers,
        each subject has their highest stage so far.
        """
        if not self._has_naive():
            return self
        histories = self._solution.histories.at_face_value
        notes = Notes([(text, None) for text in self._data_notes])
        return replace(
            fit_histories(self.formula, histories, self._index, self.conf_level, notes),
            _columns=self._columns,
        )

    @property
    def naive(self) -> SurvivalCurve:
        """The curve of `naive_fit`."""
        return self.naive_fit.curve

    def summary(self) -> pd.DataFrame:
        """Return each parameter's estimate and limits, and for a move's terms the hazard ratio."""
        return super().summary().join(self._ratios()) if self._terms.stop else super().summary()

    @property
    def observed_moves(self) -> pd.DataFrame:
        """How often each reading was followed by each, as msm's `statetable.msm` counts them."""
        return tables.observed_moves(self._solution.histories)

    @property
    def misreadings(self) -> pd.DataFrame:
        """The estimated chances of misreading: `estimate`, `std_err`, `lower` and `upper`.

        A formula gives a row for each of its groups, or else the mean over the readings.
        """
        return tables.misreading_table(self._solution, self._bootstrap_points)

    @property
    def first_states(self) -> pd.DataFrame:
        """The chance of each first state, where that is estimated, laid out as `misreadings` is."""
        return tables.first_state_table(self._solution, self._bootstrap_points)

    def rates(self, times: Any = None, *, newdata: Any = None) -> pd.DataFrame:
        """Return each `move`'s intensity: `estimate`, `std_err`, `lower` and `upper`.

        They are at the subjects' mean covariates, or for each row of `newdata`. One that changes is
        given at each `time` in `times`, or else as its mean over the follow-up.
        """
        notes = Notes()
        if times is not None:
            times, model = as_time_list(times, "times"), self._solution.model
            check_times(model, times, model.start, notes)
        table = tables.rate_table(self._solution, times, newdata, self._bootstrap_points, notes)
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
        from_state: Any = None,
    ) -> pd.DataFrame:
        """Return the chance of being in each `state` at `times`, averaged over the subjects.

        The other columns are `time`, `probability`, `std_err`, `lower`, `upper` and, if there are
        several groups, `strata`. Everyone keeps the covariates of their first row.

        Parameters
        ----------
        times : array-like
        by, levels : optional
            A column, and its values, for which to give groups as `curves_by` does.
        newdata : DataFrame, optional
            New people, as for `predict`.
        start : float, optional
            A time at which they are in `from_state`: by default the study's earliest.
        from_state : optional
            By default people start as the subjects did; or with `start`, in the state that
            `transitions` names first.

        Examples
        --------
        >>> import pymissurv as pm
        >>> fit = pm.multistate("qpcr ~ 1", pm.datasets.load("malaria"), transitions="0 <-> 1",
        ...                     misread=["1 as 0", "0 as 1"])
        >>> fit.states(1, from_state=1)["probability"].round(2).tolist()
        [0.66, 0.34]
        """
        notes, request = Notes(), self._request(by, levels, newdata, start, from_state)
        table = request.states(as_time_list(times, "times"), notes)
        notes.warn()
        return table.rename(columns={"estimate": "probability"})

    def time_in_states(
        self,
        t: Any,
        *,
        by: str | None = None,
        levels: Iterable[Any] | None = None,
        newdata: Any = None,
        start: float | None = None,
        from_state: Any = None,
    ) -> pd.DataFrame:
        """Return the mean time spent in each `state` up to each `time` in `t`.

        It is the area under `states`, whose options it takes. The other columns are `estimate`,
        `std_err`, `lower`, `upper` and, if there are several groups, `strata`.
        """
        notes, request = Notes(), self._request(by, levels, newdata, start, from_state)
        table = request.states(as_time_list(t, "t"), notes, areas=True)
        notes.warn()
        return table

    def mean_stay(
        self,
        until: float | None = None,
        *,
        by: str | None = None,
        levels: Iterable[Any] | None = None,
        newdata: Any = None,
        start: float | None = None,
    ) -> pd.DataFrame:
        """Return the mean length of one stay in each `state` that has a way out.

        The stay begins at `start`, and counts `until` a time. By default it counts for ever if the
        rates are constant, and otherwise to the end of follow-up. The rest is as for
        `time_in_states`.
        """
        notes = Notes()
        table = self._request(by, levels, newdata, start).stays(until, notes)
        notes.warn()
        return table

    def state_probabilities(self) -> pd.DataFrame:
        """Return each row's `id`, `time` and `reading`, and a column for each state: the chance
        that the subject was in it then, given all their rows. The rows keep the data's order and
        labels.
        """
        return tables.state_probabilities(self._solution, self._index)

    def goodness_of_fit(self) -> ExpectedReadings:
        """Compare the readings with those that the model expects from each subject's earlier rows.

        The result has `plot()` and `to_frame()`.
        """
        return expected_readings(self._solution)

    def plot_states(
        self,
        ax: "Axes | None" = None,
        *,
        newdata: Any = None,
        start: float | None = None,
        from_state: Any = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> "Axes":
        """Draw `states` stacked, for the subjects or for one row of `newdata`.

        Returns the Axes.
        """
        from pymissurv.curves.rate_plots import plot_states
        from pymissurv.models.multistate.plots import state_colours

        model, notes = self._solution.model, self._convergence_notes()
        first = self._request(None, None, newdata, start, from_state).first_time
        times = np.linspace(first, model.end, _POINTS)
        table = self.states(times, newdata=newdata, start=start, from_state=from_state)
        if len(labels := table.get("strata", pd.Series([""])).unique()) > 1:
            raise DataError("A stacked plot shows one person. Give one row of `newdata` at a time.")
        colours, view = state_colours(model.histories.diagram), View(xlabel=xlabel, ylabel=ylabel)
        ax = plot_states(table, dict(reversed(colours.items())), labels[0], ax, view, smooth=True)
        notes.warn()
        return ax

    def plot_diagram(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the states and the moves between them, with their `rates`. Returns the Axes."""
        from pymissurv.models.multistate.plots import plot_diagram

        notes = self._convergence_notes()
        ax = plot_diagram(self._solution.histories.diagram, self.rates(), self._rates_caption, ax)
        notes.warn()
        return ax

    def _request(self, *options: Any) -> Request:
        return Request(self._solution, self._bootstrap_points, self._columns, *options)

    def _predict(self, newdata: Any, points: Floats | None, notes: Notes) -> SurvivalCurve:
        if newdata is None:
            raise DataError(
                "Give `newdata`, with a row for each person. For the mean, use `curve`."
            )
        return self._request(None, None, newdata).curve(notes)

    def _curves_by(self, name: str, levels: Any, notes: Notes) -> SurvivalCurve:
        return self._request(str(name), levels).curve(notes)

    def _state_curves(self, newdata: Any = None) -> StateCurves:
        curve = reader_of(self.curve if newdata is None else self.predict(newdata))
        return curves_of_model(
            partial(self.states, newdata=newdata), curve, tables.sightings(self._solution.histories)
        )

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

        if by is not None:
            raise DataError(
                "The plot of intensities has a line for each move, so it takes no `by`. Use "
                "`rates`."
            )
        notes, smooth, others = self._convergence_notes(), self._solution.model.is_smooth, {}
        own = self._hazard_tables()
        if naive and self._has_naive():
            others = self.naive_fit._hazard_tables()
        notes.warn()
        return plot_hazards(
            own, others, self.conf_level, ax, view, smooth=smooth, meaning="Intensity"
        )

    def _hazard_tables(self) -> dict[str, pd.DataFrame]:
        return tables.rates_over_time(self._solution, self._bootstrap_points)

    def _mean_rates(self) -> Floats:
        return tables.mean_rates(self._solution)

    def _spline_knots(self) -> tuple[str, ...]:
        model = self._solution.model
        return tuple(x for each in model.baselines for x in each.knot_labels(model.unit))

    @property
    def _terms(self) -> slice:
        return slice(0, self._solution.model.moves[-1].terms.stop)

    @property
    def _profiled(self) -> slice | Ints:
        return self._solution.likelihood.coefficients

    @property
    def _design(self) -> Design:
        designs = (each.design for each in self._solution.histories.covariates)
        return max(designs, key=lambda each: len(each.names))

    def _averager(self) -> Forecast:
        return curve_forecast(self._solution)[0]

    def _sections(self) -> list[Section]:
        histories = self._solution.histories
        return [
            (
                name.replace("->", " to "),
                name.replace("{", "{{").replace("}", "}}") + "[{}]",
                each.design,
            )
            for name, each in zip(histories.diagram.names, histories.covariates, strict=True)
            if each.design.names
        ]

    def _has_naive(self) -> bool:
        return bool(self._solution.histories.misreadings)

    def _naive_ratios(self) -> pd.DataFrame:
        return self.naive_fit._ratios()

    def _degrees_of_freedom(self) -> float:
        return self._solution.degrees_of_freedom

    def _free_parameters(self) -> float:
        return np.nan if self._solution.histories.needs_sandwich else self._solution.model.size

    def _require_likelihood(self, purpose: str) -> None:
        histories = self._solution.histories
        require_likelihood(purpose, histories.weights, histories.clusters, self._solution.best)

    def _profile_limits(self, place: int) -> tuple[float, float]:
        lower, upper = self._solution.coefficient_limits(place)
        return lower, upper

    def _check_nested_in(self, larger: Self, notes: Notes) -> None:
        check_nested(self._solution.model, larger._solution.model, notes)

    def _estimates(self) -> pd.Series:
        return pd.Series(self._solution.reported[0], index=self._solution.names)

    def _analytic_covariance(self) -> Floats:
        return self._solution.covariance_of(self._solution.reported[1])

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        return self._solution.limits

    def _analytic_curve(self) -> SurvivalCurve:
        return Request(self._solution).curve(Notes())

    def _resampling(self) -> tuple[Refit, list[Pool]]:
        if not self.converged or self._solution.best.unidentified.any():
            raise DataError(
                "This fit has no finite estimate to bootstrap. Mend what `fit.diagnostics` reports "
                "first."
            )
        return self._solution.resampling()

    def _varier(self, at: Any, cancel: threading.Event | None, alone: bool) -> Assumptions:
        return Assumptions(
            self._solution, np.empty(0) if at is None else np.unique(as_time_list(at, "at"))
        )

    def _methods(self) -> Methods:
        return methods_of(self._solution.model)

    @cached_property
    def _slow_notes(self) -> tuple[str, ...]:
        return tuple(changing_rates(self._solution))

    @property
    def _rates_caption(self) -> str:
        rates = "Rates" if self._solution.model.is_constant else "Mean rates over the follow-up"
        rates += " at the mean covariates" if self._terms.stop else ""
        return f"{rates}, with {self.conf_level * 100:g}% limits"

    def _report(self) -> Report:
        solution, limits = self._solution, f"with {self.conf_level * 100:g}% limits"
        rates, notes = self.rates(), self.diagnostics
        if self._has_naive():
            rates["naive"] = self.naive_fit._mean_rates()
            if not self.naive_fit.converged:
                notes.append("The naive fit has no finite estimate: see `naive_fit.diagnostics`.")
        shown = {
            f"Hazard ratios, {limits}": self._reported_ratios()[1],
            self._rates_caption: rates,
            f"Chances of misreading, {limits}": self.misreadings,
            f"Chances of the first state, {limits}": self.first_states.rename_axis(None),
        }
        if len(odds := solution.names[self._terms.stop : solution.likelihood.coefficients.stop]):
            shown[f"Log odds ratios, {limits}"] = self.summary().loc[odds, tables.COLUMNS]
        facts = facts_of(solution.model, self.log_likelihood)
        filled = [(caption, table) for caption, table in shown.items() if len(table)]
        return Report(f"Multistate model: {self.formula}", facts, filled, notes)


def fit_histories(
    formula: str, histories: Histories, index: pd.Index, conf_level: float, notes: Notes
) -> MultistateFit:
    """Fit checked arrays. `notes` holds what reading them found, and gains what fitting finds."""
    data_notes = notes.texts()
    solution = Solution.of(histories, conf_level, notes)
    check_solution(solution, notes)
    return MultistateFit(
        formula=formula,
        n=histories.n,
        log_likelihood=solution.log_likelihood,
        converged=solution.best.converged,
        conf_level=conf_level,
        _notes=notes.texts(),
        _solution=solution,
        _data_notes=data_notes,
        _index=index,
    )
