"""Whom a forecast is for and from when, checked; and the curve or table that answers it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import as_positive
from pymissurv.columns.convert import as_time_list
from pymissurv.curves.averages import Rows, curve_of
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails
from pymissurv.curves.smooth import in_parts
from pymissurv.errors import DataError, ExtrapolationWarning, Notes
from pymissurv.models.multistate.forecasts.averaging import Forecast
from pymissurv.models.multistate.model import Model
from pymissurv.models.multistate.solution import Solution
from pymissurv.models.multistate.tables import COLUMNS
from pymissurv.results.averaging import standardised

_GRID, _ROWS = 41, 101  # a curve's times: for its errors, and in its table
_FOR_EVER = 1e12  # times the follow-up


@dataclass(frozen=True)
class Request:
    """By default it is for the study's subjects. `points` are a bootstrap's, if there is one."""

    solution: Solution
    points: Floats | None = None
    columns: Mapping[str, pd.Series] = field(default_factory=dict)  # of the user's table
    by: Any = None
    levels: Any = None
    newdata: Any = None
    start: Any = None
    from_state: Any = None

    def __post_init__(self) -> None:
        if (self.levels if self.by is None else self.newdata) is not None:
            raise DataError("Give `by`, with its `levels` if you wish; or else `newdata`.")

    @property
    def first_time(self) -> float:
        model = self.solution.model
        start, *others = [model.start] if self.start is None else as_time_list(self.start, "start")
        if others or not model.start <= start < model.end:
            raise DataError(
                f"`start` must be one time in the follow-up, from {model.start:g} to {model.end:g}."
            )
        return float(start)

    def curve(self, notes: Notes) -> SurvivalCurve:
        forecast, rows = self._for_people(*curve_forecast(self.solution), notes)
        return curve_of(forecast.averages(self.points), rows)

    def states(self, times: Floats, notes: Notes, *, areas: bool = False) -> pd.DataFrame:
        """A row for each group, time and state. With `areas`, the time in the state so far."""
        check_times(self.solution.model, times, self.first_time, notes)
        return self.table(times, notes, areas=areas)

    def stays(self, until: Any, notes: Notes) -> pd.DataFrame:
        """The time in each state, for those who start there and cannot come back."""
        model, diagram, parts = self.solution.model, self.solution.histories.diagram, []
        end = model.end if until is None else as_positive(until, "until")
        check_times(model, np.array([end]), self.first_time, notes)
        is_endless = until is None and model.is_constant
        times = np.array([end * _FOR_EVER if is_endless else end])
        for state in np.flatnonzero(~diagram.is_absorbing).tolist():
            request = replace(self, from_state=diagram.states[state])
            table = request.table(times, notes, areas=True, moves=diagram.moves_from(state))
            parts.append(table[table["state"] == diagram.states[state]])
        table = pd.concat(parts).sort_index().reset_index(drop=True)
        if not is_endless:
            return table.rename(columns={"time": "until"})
        table[COLUMNS] = table[COLUMNS].mask(table[COLUMNS] > times[0] / 1e3, np.inf)
        return table.drop(columns="time")

    def table(self, times: Floats, notes: Notes, **choices: Any) -> pd.DataFrame:
        """`choices` are those of a `Forecast`."""
        diagram, state = self.solution.histories.diagram, None
        if self.from_state is not None:
            state = diagram.number(self.from_state, "from_state")
        elif self.start is not None:
            state = diagram.first_named
        choices |= {"start": self.first_time, "from_state": state, "scale": "logit"}
        forecast, labels = Forecast.of(self.solution, times, **choices), list[str]()
        if self.by is not None or self.newdata is not None:
            forecast, rows = self._for_people(forecast, curve_forecast(self.solution)[1], notes)
            labels = list(rows.labels)
        found = in_parts(lambda some: _with_limits(forecast, some, self.points), times)
        columns = found.reshape(-1, diagram.size, len(COLUMNS), len(times)).transpose(2, 0, 3, 1)
        table: dict[str, Any] = {
            "time": np.resize(times.repeat(diagram.size), columns[0].size),
            "state": np.resize(diagram.states, columns[0].size),
            **dict(zip(COLUMNS, columns.reshape(len(COLUMNS), -1), strict=True)),
        }
        if labels:
            table["strata"] = np.repeat(labels, len(times) * diagram.size)
        return pd.DataFrame(table)

    def _for_people(self, forecast: Forecast, rows: Rows, notes: Notes) -> tuple[Forecast, Rows]:
        """A new person takes the place of every subject, and so has their mix of first states."""
        if self.by is not None:
            average = Request(self.solution).curve(Notes())
            found = standardised(forecast, average, self.by, self.levels, self.columns, notes)
            return found.averager, found.rows
        if self.newdata is None:
            return forecast, rows
        with_first, n = forecast.from_state is None, len(forecast.weights)
        new, labels = self.solution.model.new_rows(self.newdata, notes, with_first=with_first)
        settings = []
        for k in range(len(labels)):
            covariates = [np.broadcast_to(x.covariates[k], (n, x.covariates.shape[1])) for x in new]
            offsets = [None if x.offset is None else np.full(n, x.offset[k]) for x in new]
            settings.append(replace(forecast.settings[0], covariates=covariates, offsets=offsets))
        details, strata = replace(rows.details, shared_counts=True), np.zeros(len(labels), np.intp)
        rows = replace(rows, labels=labels, counted_strata=strata, details=details)
        return forecast.over(settings), rows


def check_times(model: Model, times: Floats, start: float, notes: Notes) -> None:
    if times.min() < start:
        raise DataError(f"The states start at time {start:g}. Choose later times.")
    if times.max() > model.end * (1 + 1e-9):
        text = f"Time {times.max():g} is beyond the follow-up, which ends at {model.end:g}"
        if any(getattr(each, "degree", 0) for each in model.baselines):
            raise DataError(f"{text}, where the splines end too. Choose earlier times.")
        notes.add(f"{text}. The result rests on the baselines' shapes alone.", ExtrapolationWarning)


def curve_forecast(solution: Solution) -> tuple[Forecast, Rows]:
    """The chance of being alive; or with no deaths, of not being absorbed; or where no state
    absorbs, of having been in the first state all along.
    """
    model, diagram = solution.model, solution.histories.diagram
    is_out, meaning, moves = solution.histories.is_fatal, "", tuple(range(len(model.moves)))
    if not is_out.any() and diagram.is_absorbing.any():
        is_out = diagram.is_absorbing
        meaning = f"Not yet in state {' or '.join(np.array(diagram.states)[is_out])}"
    elif not is_out.any():
        first = diagram.first_named
        is_out, moves = np.arange(diagram.size) != first, diagram.moves_from(first)
        meaning = f"Always in state {diagram.states[first]}"
    start, end = model.start, model.end
    grid = start + (end - start) * np.linspace(0, 1, _GRID) ** 1.5
    forecast = Forecast.of(solution, grid, start=start, end=end, outputs=~is_out[None], moves=moves)
    counted, times = forecast.observed(forecast.groups.codes), np.linspace(start, end, _ROWS)
    is_late = reader_of(counted).details.late_entry
    details = CurveDetails(start=start, meaning=meaning, smooth=True, late_entry=is_late)
    return forecast, Rows(times, [], counted, np.zeros(1, np.intp), details)


def _with_limits(forecast: Forecast, times: Floats, points: Floats | None) -> Floats:
    """Curves by the `COLUMNS` by times."""
    forecast, numbers = replace(forecast, grid=times), np.arange(forecast.n_curves)
    averages, values = forecast.averages(points), forecast.values(numbers, times, forecast.point)
    found = np.array([averages.with_limits(k, x, np.eye(len(times))) for k, x in enumerate(values)])
    # What a rate of 0 makes certain has its limits from that rate's profile.
    is_certain = ((values == 0) | (values > 1 - 1e-14)) & (times > forecast.start)
    if is_certain.any() and any(map(forecast.solution.is_never, forecast.solution.model.moves)):
        others = [forecast.values(numbers, times, x) for x in forecast.solution.edge_points]
        found[:, 2] = np.where(is_certain, np.min([values, *others], axis=0), found[:, 2])
        found[:, 3] = np.where(is_certain, np.max([values, *others], axis=0), found[:, 3])
    return np.asarray(found * (times - forecast.start if forecast.areas else 1))
