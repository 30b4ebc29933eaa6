"""The chance of each state over time, and the time spent in it, averaged over some people.

Each person keeps the covariates of their first row. The time in a state is the value of a further
state, which gains at the rate of that state's chance and takes nothing from it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, equal_columns, sum_by
from pymissurv.curves.averages import Averages, Rows, curve_of
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.kaplan_meier import counted_curve
from pymissurv.curves.reader import CurveDetails
from pymissurv.curves.smooth import in_parts
from pymissurv.engine.chain import Chain
from pymissurv.engine.exponential import Flow
from pymissurv.engine.moves import Stage
from pymissurv.errors import Notes
from pymissurv.models.multistate.chances import first_moves
from pymissurv.models.multistate.solution import Solution
from pymissurv.models.multistate.solve import EXACT, ROUGH
from pymissurv.models.multistate.spans import Pieces, Spans, refined, step_errors
from pymissurv.results.averaging import Setting, Standardiser, replicates_at
from pymissurv.studies.groups import Groups

_SAMPLE = 3_000  # subjects, from whom the errors of a larger study's means are worked out
_NUMBERS_AT_ONCE = 4_000_000
_MOST_PIECES = 20_000
_GRID, _ROWS = 41, 100  # a curve's times: for its errors, and in its table


class _Linearised(NamedTuple):
    jacobian: Floats  # of the means, by output and then by the grid
    deviations: Floats  # by independent unit: their cross-product is the variance from sampling


@dataclass(frozen=True, kw_only=True)
class Forecast(Standardiser):
    """Each setting has a curve for each of the `outputs`, which are sums over the states.

    Only the listed `moves` are made. With `areas`, a curve is the mean chance since the `start`.
    """

    solution: Solution
    start: float
    outputs: Bools
    moves: tuple[int, ...]
    settings: Sequence[Setting] = ()
    from_state: int | None = None
    areas: bool = False
    end: float = np.inf  # after which the curves stay level
    _found: dict[Any, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, solution: Solution, grid: Floats, **choices: Any) -> Self:
        """For the study's own subjects."""
        model, histories = solution.model, solution.histories
        usual = {
            "outputs": np.eye(histories.diagram.size, dtype=bool),
            "moves": tuple(range(len(model.moves))),
        }
        forecast = cls(
            point=solution.best.point,
            grid=grid,
            level=solution.normal_level,
            designs=[each.covariates.design for each in model.forecast_sources],
            groups=Groups.undivided(histories.n),
            weights=histories.weights.values,
            solution=solution,
            **usual | choices,
        )
        first, own = histories.rows.first[:-1], [each.covariates for each in model.forecast_sources]
        offsets = [None if each.offset is None else each.offset[first] for each in own]
        everyone = Setting(
            np.arange(histories.n), forecast.groups.codes, [x.matrix[first] for x in own], offsets
        )
        return forecast.over([everyone])

    def over(self, settings: Sequence[Setting]) -> Self:
        return replace(self, settings=settings, n_curves=len(settings) * len(self.outputs))

    def values(self, numbers: Ints, times: Floats, point: Floats, *, rough: bool = False) -> Floats:
        settings, outputs = np.divmod(numbers, len(self.outputs))
        means = {}
        for setting in np.unique(settings).tolist():
            coded, among, kind = self._people(setting, slice(None))
            shares = sum_by(kind, self.weights, len(among)) / self.weights.sum()
            parts = self._passes(coded, among, times, point, rough=rough)
            means[setting] = sum(values @ shares[lanes] for lanes, values, _ in parts)
        return np.clip([means[x][y] for x, y in zip(settings, outputs, strict=True)], 0, 1)

    def joint_covariance(self, numbers: Ints) -> Floats:
        jacobian, deviations = self._of_curves(numbers)
        return np.asarray(self.solution.covariance_of(jacobian) + deviations.T @ deviations)

    def sampling_covariance(self) -> Floats:
        deviations = self._of_curves(np.arange(self.n_curves)).deviations
        return deviations.T @ deviations

    def observed(self, codes: Ints) -> SurvivalCurve:
        """The event is the first row that, at face value, is outside the first output."""
        histories = self.solution.histories
        rows, is_out = histories.rows, ~(histories.shown & self.outputs[0]).any(axis=1)
        entry, exit = rows.time[rows.first[:-1]], rows.time[rows.first[1:] - 1]
        np.minimum.at(exit, rows.subjects.of_row[is_out], rows.time[is_out])
        counts = self.weights * (exit > entry)  # one who leaves at entry is never at risk
        counts = counts if counts.any() else self.weights
        return counted_curve(
            entry if entry.any() else None,
            exit,
            rows.subjects.having(is_out),
            codes,
            counts,
            self.solution.conf_level,
        )

    def averages(self, points: Floats | None) -> Averages:
        """`points` are a bootstrap's, if there is one."""
        return Averages(
            self, self.solution.conf_level, None if points is None else replicates_at(self, points)
        )

    def _of_curves(self, numbers: Ints) -> _Linearised:
        settings, outputs = np.divmod(numbers, len(self.outputs))
        parts = [self._linearised(each) for each in settings.tolist()]
        return _Linearised(
            np.vstack([x.jacobian[y] for x, y in zip(parts, outputs, strict=True)]),
            np.hstack([x.deviations[:, y] for x, y in zip(parts, outputs, strict=True)]),
        )

    def _linearised(self, setting: int) -> _Linearised:
        from scipy.sparse import csc_array

        if setting in self._found:
            return _Linearised(*self._found[setting])
        histories, subjects = self.solution.histories, np.arange(len(self.weights))
        if (
            histories.clusters is None and len(subjects) > _SAMPLE
        ):  # spread evenly over the covariates
            order = np.lexsort(
                np.vstack(
                    [
                        self.solution.model.coded[::-1, histories.rows.first[:-1]],
                        histories.first_states.T,
                    ]
                )
            )
            subjects = order[((np.arange(_SAMPLE) + 0.5) * len(order) / _SAMPLE).astype(np.intp)]
        coded, among, kind = self._people(setting, subjects)
        weights, units = self.weights[subjects], np.arange(len(subjects))
        shares = sum_by(kind, weights, len(among)) / weights.sum()
        sizes = (weights if histories.needs_sandwich else np.sqrt(weights)) / weights.sum()
        sizes *= np.sqrt(len(subjects) / histories.n)
        if (clusters := histories.clusters) is not None:
            units = clusters
            sizes *= np.sqrt((clusters.max() + 1) / clusters.max())
        totals = csc_array((sizes, (units, kind)))
        mean, jacobian, deviations = 0.0, 0.0, 0.0
        for lanes, values, slopes in self._passes(
            coded, among, self.grid, self.point, size=len(self.point), rough=True
        ):
            mean, jacobian = mean + values @ shares[lanes], jacobian + slopes @ shares[lanes]
            deviations = deviations + totals[:, lanes] @ values.reshape(-1, values.shape[-1]).T
        deviations = (deviations - np.outer(totals.sum(axis=1), mean)) * (len(among) > 1)
        self._found[setting] = jacobian, deviations.reshape(len(deviations), len(self.outputs), -1)
        return _Linearised(*self._found[setting])

    def _people(self, setting: int, subjects: Ints | slice) -> tuple[Floats, Bools, Ints]:
        """The distinct people's coded covariates and possible first states; and each subject's
        kind.
        """
        model, given = self.solution.model, self.settings[setting]
        among = model.histories.first_states[subjects]
        if self.from_state is not None:
            among = np.broadcast_to(np.arange(among.shape[1]) == self.from_state, among.shape)
        offsets = [None if each is None else each[subjects] for each in given.offsets]
        coded = model.coded_for(
            [each[subjects] for each in given.covariates],
            offsets,
            with_first=self.from_state is None,
        )
        examples, kind = equal_columns([*among.T, *coded])
        return coded[:, examples], among[examples], kind

    def _passes(
        self,
        coded: Floats,
        among: Bools,
        times: Floats,
        point: Floats,
        *,
        size: int = 0,
        rough: bool,
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """For some people at a time: outputs by times by people, and the same by `size` parameters."""
        model, diagram = self.solution.model, self.solution.histories.diagram
        times = np.clip(times, self.start, self.end) / model.unit
        (distinct, which), start = np.unique(times, return_inverse=True), self.start / model.unit
        pieces = self._pieces(coded, distinct[-1], rough=rough)
        ends = np.union1d(pieces.stop, distinct)
        moves, n_states = (
            tuple(diagram.moves[k] for k in self.moves),
            diagram.size * (1 + self.areas),
        )
        tallies = tuple((k, diagram.size + k) for k in range(diagram.size) if self.areas)
        flow = Flow(n_states, moves + tallies, tallies=len(tallies))
        per_person = len(ends) * (1 + model.is_smooth) * n_states**2 * (size + 4)
        for first in range(0, len(among), count := _NUMBERS_AT_ONCE // per_person + 1):
            lanes = slice(first, first + count)
            n = len(among[lanes])
            spans = Spans(
                model,
                np.append(start, ends[:-1]).repeat(n),
                ends.repeat(n),
                np.tile(coded[:, lanes], len(ends)),
            )
            index = spans.index.reshape(len(ends), n, -1).swapaxes(1, 2).ravel()
            steps = spans.transitions(point, flow, self.moves, index).moves()[0]
            initial = np.zeros((2 * n_states, n))
            initial[: diagram.size] = 1
            stages = [
                Stage.even(first_moves(model, among[lanes], coded[:, lanes], point), n),
                Stage.even(steps, n, len(index) // n),
            ]
            stops = (np.searchsorted(ends, distinct) + 1) * spans.n_exponents
            values, slopes = [], []
            for time, (state, tangents) in zip(
                distinct, Chain(stages, initial).forecasts(stops.tolist(), size), strict=True
            ):
                is_area = self.areas and time > start
                read, part = (
                    self.outputs / (time - start if is_area else 1),
                    slice(diagram.size * is_area, diagram.size * (1 + is_area)),
                )
                values.append(read @ state[part])
                slopes.append(np.tensordot(read, tangents[part], 1))
            yield lanes, np.stack(values, axis=1)[:, which], np.stack(slopes, axis=1)[:, which]

    def _pieces(self, coded: Floats, stop: float, *, rough: bool) -> Pieces:
        """Fine enough for those whose rates are the most extreme. Bootstrap replicates share them."""
        model = self.solution.model
        pieces = Pieces(
            np.zeros(1, np.intp), np.array([self.start / model.unit]), np.array([stop])
        ).cut(model.knots)
        if not model.is_smooth:
            return pieces
        risks = np.array([each.risk(coded, self.point) for each in model.moves])
        coded = coded[:, np.unique([risks.argmax(axis=1), risks.argmin(axis=1)])]

        def errors_of(some: Pieces) -> Floats:
            errors = [
                step_errors(model, self.point, some, x[:, None].repeat(len(some.owner), 1))
                for x in coded.T
            ]
            return np.asarray(np.max(errors, axis=0))

        if (key := (stop, rough, coded.tobytes())) not in self._found:
            self._found[key] = refined(
                pieces, errors_of, ROUGH / 10 if rough else EXACT, _MOST_PIECES
            )
        return Pieces(*self._found[key])


def forecast_table(
    forecast: Forecast,
    times: Floats,
    names: Sequence[str],
    labels: Sequence[str],
    points: Floats | None,
) -> pd.DataFrame:
    """A row for each setting, time and output. The outputs have these `names`."""

    def read(some: Floats) -> Floats:
        averages = replace(forecast, grid=some).averages(points)
        values = averages.averager.values(np.arange(forecast.n_curves), some, forecast.point)
        found = np.array(
            [averages.with_limits(k, x, np.eye(len(some))) for k, x in enumerate(values)]
        )
        return found * (some - forecast.start if forecast.areas else 1)

    found = in_parts(read, times).reshape(-1, len(names), 4, len(times))
    columns = found.transpose(2, 0, 3, 1).reshape(4, -1)
    table: dict[str, Any] = {
        "time": np.tile(times.repeat(len(names)), len(found)),
        "state": np.resize(names, columns.shape[1]),
    }
    table |= zip(("estimate", "std_err", "lower", "upper"), columns, strict=True)
    return pd.DataFrame(
        table | ({"strata": np.repeat(labels, len(times) * len(names))} if labels else {})
    )


def home_state(solution: Solution) -> int:
    """The state that `transitions` names first."""
    return solution.histories.diagram.moves[0][0]


def curve_forecast(solution: Solution) -> tuple[Forecast, Rows]:
    """The chance of being alive; or with no deaths, of not being absorbed; or where no state
    absorbs, of having been in the first state all along.
    """
    model, histories = solution.model, solution.histories
    diagram, moves = histories.diagram, tuple(range(len(model.moves)))
    is_out, meaning = histories.is_fatal, ""
    if not is_out.any() and (is_out := diagram.is_absorbing).any():
        meaning = f"Not yet in state {' or '.join(np.array(diagram.states)[is_out])}"
    elif not is_out.any():
        home = home_state(solution)
        is_out, meaning = np.arange(diagram.size) != home, f"Always in state {diagram.states[home]}"
        moves = tuple(k for k, (source, _) in enumerate(diagram.moves) if source == home)
    grid = model.start + (model.end - model.start) * np.linspace(0, 1, _GRID) ** 1.5
    forecast = Forecast.of(
        solution, grid, start=model.start, end=model.end, outputs=~is_out[None], moves=moves
    )
    counted = forecast.observed(forecast.groups.codes)
    details = CurveDetails(
        start=model.start,
        meaning=meaning,
        smooth=True,
        late_entry=reader_of(counted).details.late_entry,
    )
    return forecast, Rows(
        np.linspace(model.start, model.end, _ROWS + 1), [], counted, np.zeros(1, np.intp), details
    )


def curve_from(forecast: Forecast, rows: Rows, points: Floats | None) -> SurvivalCurve:
    return curve_of(forecast.averages(points), rows)


def for_new_people(forecast: Forecast, newdata: Any, notes: Notes) -> tuple[Forecast, list[str]]:
    """Each takes the place of every subject, and so has the study's mix of known first states."""
    model, n = forecast.solution.model, len(forecast.weights)
    found, labels = model.new_rows(newdata, notes, with_first=forecast.from_state is None)
    settings = [
        replace(
            forecast.settings[0],
            covariates=[
                np.broadcast_to(x.covariates[k], (n, x.covariates.shape[1])) for x in found
            ],
            offsets=[None if x.offset is None else np.full(n, x.offset[k]) for x in found],
        )
        for k in range(len(labels))
    ]
    return forecast.over(settings), labels
