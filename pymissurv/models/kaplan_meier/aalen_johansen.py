"""The fit of competing causes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, divide_or_zero
from pymissurv.columns.labels import label
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.kaplan_meier import joined_curve
from pymissurv.curves.resampled import resampled_limits
from pymissurv.curves.states.columns import (
    FIRST_STATE,
    StateDetails,
    checked_times,
    details_of,
    limits_caption,
    long_table,
)
from pymissurv.curves.states.curves import StateCurves
from pymissurv.curves.steps import step_widths
from pymissurv.curves.view import GroupNames, Kind, Range, View
from pymissurv.display.paper import Methods, with_limits
from pymissurv.display.report import Report
from pymissurv.errors import DataError, counted, first_few, listed, quietly
from pymissurv.inference.bootstrap import Pool, Refit, Replicate
from pymissurv.inference.intervals import ConfType, critical_value, probability_limits
from pymissurv.inference.product_limit import Strata
from pymissurv.models.kaplan_meier.incidence import Incidence, incidences
from pymissurv.models.kaplan_meier.log_rank import log_rank_test
from pymissurv.models.kaplan_meier.subjects import BySubject, resampling
from pymissurv.results.fit import Fit
from pymissurv.results.tables import TableChoices, default_times
from pymissurv.studies.event_times import EventTimes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REFERENCE = (
    "Aalen OO, Johansen S. An empirical transition matrix for non-homogeneous Markov chains based "
    "on censored observations. Scandinavian Journal of Statistics 1978;5:141-150."
)
_MOST_ROWS_SHOWN = 24


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AalenJohansenFit(Fit):
    """The result of `kaplan_meier` on competing causes.

    Its `curve` is the chance of no event of any cause. Its parameters are each cause's cumulative
    incidence at the times of that cause's events.
    """

    _curve: SurvivalCurve
    _causes: tuple[str, ...]
    _data: EventTimes
    _parts: tuple[Incidence, ...]
    _strata: Strata

    @property
    def naive(self) -> SurvivalCurve:
        """The same as `curve`: this is the standard analysis."""
        return self.curve

    @cached_property
    def state_curves(self) -> StateCurves:
        """Every state's chance at every time, with the counts."""
        curves = self._analytic_states
        if self._draws is None:
            return curves
        draws = np.stack([self._state_draws(k) for k in range(len(curves.state_names))], axis=-1)
        lower, upper = resampled_limits(
            curves.probability, draws, curves.lower, curves.upper, self.conf_level
        )
        details = replace(details_of(curves), limits="bootstrap percentile")
        errors = draws.std(axis=0, ddof=1)
        return replace(curves, std_err=errors, lower=lower, upper=upper, _details=details)

    def states(self, times: Any) -> pd.DataFrame:
        """Return the chance of being in each `state` at `times`.

        The first state, "(s0)", is no event yet. The chance of a cause's state is its cumulative
        incidence. The other columns are `time`, `probability`, `std_err`, `lower`, `upper` and, if
        there are several groups, `strata`.

        Examples
        --------
        >>> import pymissurv as pm
        >>> patients = pm.datasets.load("pbcseq").drop_duplicates("id")
        >>> fit = pm.kaplan_meier("Surv(futime, factor(status)) ~ 1", patients)
        >>> fit.states(3650)["probability"].round(2).tolist()
        [0.41, 0.1, 0.49]
        """
        return self.state_curves.states(times)

    def time_in_states(self, t: Any) -> pd.DataFrame:
        """Return the mean time spent in each `state` from 0 up to each `time` in `t`: R's rmean.

        For a cause, it is the time lost to that cause. The other columns are `estimate`,
        `std_err`, normal limits `lower` and `upper` and, if there are several groups, `strata`.
        """
        curves, found = self.state_curves, []
        horizons, states = checked_times(curves, t, "t"), range(len(curves.state_names))
        draws = [] if self._draws is None else [self._state_draws(k) for k in states]
        for part, rows in zip(self._parts, details_of(curves).slices(), strict=True):
            for horizon in horizons:
                widths = step_widths(curves.time[rows], horizon)
                areas = widths @ curves.probability[rows]
                areas[0] += horizon - widths.sum()
                variances = [float(np.var(x[:, rows] @ widths, ddof=1)) for x in draws]
                found.append(
                    [areas, np.sqrt(variances or [part.variance(k, widths) for k in states])]
                )
        estimate, errors = np.stack(found, axis=1)
        time, margin = np.tile(horizons, len(self._parts)), critical_value(self.conf_level) * errors
        lower, upper = np.clip([estimate - margin, estimate + margin], 0, time[:, None])
        columns = {"estimate": estimate, "std_err": errors, "lower": lower, "upper": upper}
        return long_table(curves, time, len(horizons), columns)

    def log_rank_test(self, *, cause: Any = None, rho: float = 0) -> pd.Series:
        """Test whether the groups have the same cause-specific hazard of one `cause`.

        Other causes count as censoring, and the rest is as for `KaplanMeierFit.log_rank_test`.
        This is not Gray's test: groups with equal hazards of a cause can differ in its incidence.
        """
        if label(cause) not in self._causes:
            raise DataError(
                "With competing causes, the log-rank test compares the cause-specific hazards of "
                "one cause, and not its cumulative incidence. Give `cause`, as one of: "
                f"{first_few(map(repr, self._causes), limit=20)}."
            )
        data = self._data
        is_event = np.asarray(data.cause == self._causes.index(label(cause)) + 1)
        test = log_rank_test(replace(data, event=is_event), rho)
        return test.rename(f"cause-specific log-rank test of {label(cause)}")

    def summary(self) -> pd.DataFrame:
        """Return each cause's incidence at its event times, with the counts."""
        (rows, states), curves = self._places, self._analytic_states
        return (
            super()
            .summary()
            .assign(
                time=curves.time[rows],
                n_risk=curves.n_risk[rows, 0],
                n_event=curves.n_event[rows, states],
            )
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        band: bool = True,
        at_risk: bool = True,
        kind: Kind = "incidence",
        by: str | None = None,
        naive: bool = True,
        xlabel: str | None = None,
        ylabel: str | None = None,
        xlim: Range = None,
        ylim: Range = None,
        labels: GroupNames = None,
        pinned: Fit | None = None,
    ) -> "Axes":
        """Draw each cause's cumulative incidence, with its band and the numbers at risk.

        Any other `kind` is of `curve`, for events of any cause. For some of the causes alone, use
        ``fit.state_curves.plot(states=...)``. Returns the Axes.
        """
        view = View(band, at_risk, kind, xlabel, ylabel, xlim, ylim, labels)
        return self._plot(ax, view, by=by, naive=naive, pinned=self._pinned_curve(pinned, kind))

    def _draws_curve(self, kind: Kind) -> bool:
        return kind in ("survival", "cumhaz")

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
        from pymissurv.display.style import COLOURS

        curve = reader_of(self._curve)
        if stratum not in (curve.strata or (None,)):
            known = first_few(map(repr, curve.strata), limit=20)
            raise DataError(f"`stratum` must be one of this fit's: {known or 'it has none'}.")
        times = curve.time[curve.rows(0 if stratum is None else curve.strata.index(stratum))]
        with quietly():  # the last step is given some width
            table = self.states(np.r_[0, times, 1.02 * times[-1] or 1])
        table = table if stratum is None else table[table["strata"] == stratum]
        free = "no event (s0)"
        colours = dict(zip(self._causes, cycle(COLOURS))) | {free: "#DDDDDD"}
        table = table.assign(state=table["state"].replace(FIRST_STATE, free))
        view = View(xlabel=xlabel, ylabel=ylabel)
        return plot_states(table, colours, stratum or "", ax, view, smooth=False)

    def _plot(
        self,
        ax: "Axes | None",
        view: View,
        *,
        by: str | None = None,
        naive: bool = True,
        pinned: SurvivalCurve | None = None,
    ) -> "Axes":
        from pymissurv.curves.states.plot import plot_chances

        if view.kind != "incidence":
            return super()._plot(ax, view, by=by, naive=naive, pinned=pinned)
        counts = reader_of(self._curves(by, naive)[0])
        return plot_chances(self.state_curves, None, ax, view, "Cumulative incidence", counts)

    def _state_curves(self, newdata: Any = None) -> StateCurves:
        if newdata is not None:
            self.predict(newdata)  # which refuses
        return self.state_curves

    @cached_property
    def _analytic_states(self) -> StateCurves:
        curve, parts, causes = self._curve, self._parts, range(1, len(self._causes) + 1)
        chances = np.vstack([curve.survival, np.hstack([x.incidence for x in parts])]).T
        errors = np.vstack([curve.std_err, np.hstack([x.std_errors() for x in parts])]).T
        events = np.vstack([0 * curve.time, np.hstack([x.events for x in parts])]).T
        hazards = np.hstack([divide_or_zero(x.events, x.free.n_risk).cumsum(axis=1) for x in parts])
        lower, upper = probability_limits(chances, errors, curve.conf_type, self.conf_level)
        first = np.eye(1, len(causes) + 1)
        return StateCurves(
            time=curve.time,
            state_names=(FIRST_STATE, *self._causes),
            strata=curve.strata,
            probability=chances,
            std_err=errors,
            lower=lower,
            upper=upper,
            n_risk=curve.n_risk[:, None] * first,
            n_event=events,
            n_censor=curve.n_censor,
            conf_type=curve.conf_type,
            conf_level=self.conf_level,
            _details=StateDetails(
                reader_of(curve).sizes,
                np.array([len(rows) for rows in self._strata.members], dtype=np.float64),
                first.repeat(len(parts), axis=0),
                np.zeros((len(parts), len(causes) + 1)),
                late_entry=self._data.entry is not None,
                cumhaz={(0, k): hazards[k - 1] for k in causes},
            ),
        )

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """Each parameter's row and state. They run by stratum, then cause, then time."""
        found = [np.nonzero(part.events > 0) for part in self._parts]
        starts = (rows.start for rows in reader_of(self._curve).slices())
        rows = [own + start for (_, own), start in zip(found, starts, strict=True)]
        return np.concatenate(rows), np.concatenate([cause + 1 for cause, _ in found])

    def _state_draws(self, state: int) -> Floats:
        """The replicates by the rows. A cause's incidence is that at its latest event."""
        assert self._draws is not None
        if state == 0:
            return self._draws.parts["survival"]
        (rows, states), values = self._places, self._draws.parts["parameters"]
        latest = np.zeros(len(self._curve.time), np.intp)
        latest[rows[states == state]] = np.flatnonzero(states == state) + 1
        for own in reader_of(self._curve).slices():
            latest[own] = np.maximum.accumulate(latest[own])
        return np.hstack([np.zeros((len(values), 1)), values])[:, latest]

    @cached_property
    def _names(self) -> pd.Index:
        curve, (rows, states) = self._curve, self._places
        pairs = zip(states.tolist(), curve.time[rows].tolist(), strict=True)
        names = [f"{self._causes[state - 1]}({time:.12g})" for state, time in pairs]
        if curve.strata:
            strata = reader_of(curve).row_strata()[rows]
            names = [f"{stratum}: {name}" for stratum, name in zip(strata, names, strict=True)]
        return pd.Index(names)

    def _estimates(self) -> pd.Series:
        return pd.Series(self._analytic_states.probability[self._places], index=self._names)

    def _analytic_curve(self) -> SurvivalCurve:
        return self._curve

    def _analytic_std_errors(self) -> Floats:
        return self._analytic_states.std_err[self._places]

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        return self._analytic_states.lower[self._places], self._analytic_states.upper[self._places]

    def _analytic_covariance(self) -> Floats:
        from scipy.linalg import block_diag

        return np.asarray(block_diag(*(part.covariance() for part in self._parts)), np.float64)

    def _resampling(self) -> tuple[Refit, list[Pool]]:
        causes = [(part.cause, part.events > 0) for part in self._parts]
        return resampling(self._data, self._strata, partial(_replicate, self._strata, causes))

    def _has_naive(self) -> bool:
        return False

    def _table(self, choices: TableChoices) -> pd.DataFrame:
        table, times = super()._table(choices), choices.times
        if choices.kind and self._draws_curve(choices.kind):
            return table
        if times is None:
            times = default_times(self.curve)
        with quietly():  # the curve's own columns have given any warning
            states = self.states(times)
        has_ended = (table.pop(table.columns[-1]) == "").to_numpy()
        for cause in self._causes:
            rows = states.loc[states["state"] == cause, ["probability", "lower", "upper"]]
            cells = [with_limits(each, choices.digits) for each in rows.to_numpy().tolist()]
            table[f"Incidence of {cause} ({choices.level})"] = np.where(has_ended, "", cells)
        return table

    def _methods(self) -> Methods:
        data = self._data
        analysis = [
            f"We estimated the cumulative incidence of {listed(self._causes)}, as competing risks, "
            f"from {data.size_in_words()} by the method of Aalen and Johansen (1978)"
            + f", in {len(data.groups)} groups" * (len(data.groups) > 1)
            + ", allowing for late entry" * (data.entry is not None)
            + ".",
            *(f"{each}." for each in data.weights.facts()),
        ]
        assumptions = ["the times and causes of events are correct"]
        assumptions += ["censoring is unrelated to the time and cause of the event"]
        assumptions += ["entry is unrelated to them too"] * (data.entry is not None)
        errors = "by the infinitesimal jackknife" + ", by subject" * (data.subjects is not None)
        return Methods(analysis, assumptions, errors, [_REFERENCE])

    def _report(self) -> Report:
        curves, reader = self.state_curves, reader_of(self._curve)
        counts = pd.DataFrame(
            [[len(x.cause), *x.events.sum(axis=1), x.free.n_censor.sum()] for x in self._parts],
            list(curves.strata) or None,
            ["(rows)", *self._causes, "(censored)"],
        )
        times = default_times(self._curve)
        if len(times) > 4 and len(times) * len(self._causes) * len(self._parts) > _MOST_ROWS_SHOWN:
            times = times[1::2]
        with quietly():
            table = self.states(times)
        ends = curves.time[reader.ends - 1].repeat(len(table) // len(self._parts))
        table = table[(table["state"] != FIRST_STATE) & (table["time"] <= ends * (1 + 1e-14))]
        order = [x for x in ("strata", "state") if x in table]
        table = pd.concat([rows for _, rows in table.groupby(order, sort=False)] or [table])
        table = table[[*order, *table.columns.drop(order)]].reset_index(drop=True)
        facts = [counted(len(self._causes), "cause") + f"; {self._data.size_in_words()}"]
        tables = [
            ("Events", counts),
            (f"Cumulative incidence, with {limits_caption(curves)}", table),
        ]
        title = f"Aalen-Johansen: {self.formula}"
        return Report(title, facts + self._data.weights.facts(), tables, self.diagnostics)


def aalen_johansen(
    data: EventTimes,
    strata: Strata,
    free: tuple[BySubject, ...],
    causes: tuple[str, ...],
    conf_type: ConfType,
    described: dict[str, Any],
) -> AalenJohansenFit:
    """`free` are the strata's chances of no event. The fit's other fields are `described`."""
    assert data.cause is not None
    if FIRST_STATE in causes:
        raise DataError(
            f"'{FIRST_STATE}' is the state with no event. Give that cause another name."
        )
    parts = tuple(
        Incidence.of(each, data.cause[rows], len(causes))
        for each, rows in zip(free, strata.members, strict=True)
    )
    # As in R, the errors are the jackknife's whatever the weights.
    robust = replace(data, weights=replace(data.weights, sampling=True))
    level = described["conf_level"]
    return AalenJohansenFit(
        log_likelihood=sum(part.log_likelihood() for part in parts),
        _curve=joined_curve(robust, free, strata.members, conf_type, level, "Event-free survival"),
        _causes=causes,
        _data=data,
        _parts=parts,
        _strata=strata,
        **described,
    )


def _replicate(strata: Strata, causes: Sequence[tuple[Ints, Bools]], weights: Floats) -> Replicate:
    parts = strata.estimates(weights)
    found = [
        incidences(part, cause, len(has_event))[1][has_event]
        for part, (cause, has_event) in zip(parts, causes, strict=True)
    ]
    survival = np.concatenate([part.survival for part in parts])
    return {"parameters": np.concatenate(found), "survival": survival}
