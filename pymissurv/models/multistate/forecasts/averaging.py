"""The chance of each state over time, and the time spent in it, averaged over some people.

Each person keeps the covariates of their first row. The time in a state is the value of a further
state, which gains at the rate of that state's chance and takes nothing from it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints, equal_columns, sum_by
from pymissurv.curves.averages import Averages
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.kaplan_meier import counted_curve
from pymissurv.engine.chain import Chain
from pymissurv.engine.moves import Stage
from pymissurv.errors import DataError
from pymissurv.models.multistate.chances import first_moves
from pymissurv.models.multistate.solution import Solution
from pymissurv.models.multistate.solve import EXACT, ROUGH
from pymissurv.models.multistate.spans import (
    Pieces,
    Spans,
    flow_of,
    path_errors,
    refined,
    whole_and_halved,
)
from pymissurv.results.averaging import Setting, Standardiser, replicates_at
from pymissurv.studies.groups import Groups

_SAMPLE = 3_000  # subjects, from whom the errors of a larger study's means are worked out
_NUMBERS_AT_ONCE = 4_000_000
_MOST_PIECES, _LARGEST_ERROR = 20_000, 1e-4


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
        usual: dict[str, Any] = {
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
        means: dict[int, Any] = {}
        for setting in np.unique(settings).tolist():
            coded, among, kind = self._people(setting, slice(None))
            shares = sum_by(kind, self.weights, len(among)) / self.weights.sum()
            parts = self._passes(coded, among, times, point, rough=rough)
            means[setting] = sum(values @ shares[lanes] for lanes, values, _ in parts)
        return np.array([means[x][y] for x, y in zip(settings, outputs, strict=True)]).clip(0, 1)

    def joint_covariance(self, numbers: Ints) -> Floats:
        jacobian, deviations = self._of_curves(numbers)
        covariance = jacobian @ self.solution.curve_covariance @ jacobian.T
        covariance += deviations.T @ deviations
        # A score has mean 0 given the covariates, but a sandwich does not rely on the model.
        if self.solution.sandwich is not None and not self._is_sampled:
            between = jacobian @ (self.solution.influence.T @ deviations)
            covariance += between + between.T
        return np.asarray(covariance)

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

    @property
    def _is_sampled(self) -> bool:
        return self.solution.histories.clusters is None and len(self.weights) > _SAMPLE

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
        if self._is_sampled:  # spread evenly over the covariates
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
        mean = jacobian = deviations = np.zeros(())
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
        """In batches: outputs by times by people, and so by `size` parameters too."""
        model, diagram = self.solution.model, self.solution.histories.diagram
        times = np.clip(times, self.start, self.end) / model.unit
        (distinct, which), start = np.unique(times, return_inverse=True), self.start / model.unit
        ends = self._ends(coded, distinct, rough=rough)
        flow = flow_of(model, self.moves, areas=self.areas)
        n_states = flow.size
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
            initial[: diagram.size] = among[lanes].T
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
                read = self.outputs / (time - start if is_area else 1)
                part = slice(diagram.size * is_area, diagram.size * (1 + is_area))
                values.append(read @ state[part])
                slopes.append(np.tensordot(read, tangents[part], 1))
            yield lanes, np.stack(values, axis=1)[:, which], np.stack(slopes, axis=1)[:, which]

    def _ends(self, coded: Floats, times: Floats, *, rough: bool) -> Floats:
        """Of steps that reach each of the `times`, and are fine enough for those whose rates are
        the most extreme. Bootstrap replicates share them.
        """
        model = self.solution.model
        start = self.start / model.unit
        ends = np.union1d(times, model.knots[(model.knots > start) & (model.knots < times[-1])])
        if not model.is_smooth:
            return ends
        risks = np.array([each.risk(coded, self.point) for each in model.moves])
        coded = coded[:, np.unique([risks.argmax(axis=1), risks.argmin(axis=1)])]
        size = len(self.outputs.T)

        def errors_of(pieces: Pieces) -> Floats:
            people = (x[:, None].repeat(len(pieces.owner), axis=1) for x in coded.T)
            steps = (
                whole_and_halved(model, self.point, pieces, x, self.moves, areas=self.areas)
                for x in people
            )
            return np.asarray(np.max([path_errors(*each, size) for each in steps], axis=0))

        if (key := (ends.tobytes(), coded.tobytes(), rough)) not in self._found:
            pieces = Pieces(np.zeros(len(ends), np.intp), np.append(start, ends[:-1]), ends)
            tolerance = ROUGH / 10 if rough else EXACT
            pieces, errors = refined(
                pieces, errors_of, tolerance, len(ends) + _MOST_PIECES, is_local=False
            )
            if not errors.max() < _LARGEST_ERROR:
                raise DataError(
                    "Some intensities are too fast or too steep to follow that far. Choose earlier "
                    "times, or refit with baseline='piecewise', which is exact."
                )
            self._found[key] = pieces.stop
        return np.asarray(self._found[key])
