"""Where each parameter is in a point, and how the covariates are coded for the likelihood.

Each intensity, and each of the odds of a misreading or of a first state, is a `Block`: exp(x'b)
times some `levels` that are never negative. So a rate or a chance of 0 is exact. A point is all the
blocks' coefficients, then the levels of the odds, then those of the intensities. Time is in units
of the median gap between rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.engine.baselines import (
    CUBIC,
    Baseline,
    Spline,
    Weibull,
    quantile_knots,
    supported_weights,
)
from pymissurv.engine.increments import LARGEST_PREDICTOR, Exposure, Increment, blocks_of
from pymissurv.errors import DataError, Notes, first_few
from pymissurv.formula.design import NewRows
from pymissurv.inference.search.scaling import Scaling
from pymissurv.studies.multistate.covariates import Covariates
from pymissurv.studies.multistate.histories import Histories
from pymissurv.studies.multistate.misreading import Misreading


@dataclass(frozen=True, eq=False)
class Source:
    """One formula's rows of the coded covariates. Without a `scaling`, they mark its groups."""

    covariates: Covariates
    scaling: Scaling | None
    rows: slice  # the standardised terms or the groups; and after them, any offset

    def coded(self, matrix: Floats, offset: Floats | None) -> Floats:
        if self.scaling is None:
            return self.covariates.groups_of(matrix)
        terms = self.scaling.apply(matrix).T
        return terms if offset is None else np.vstack([terms, offset - self.scaling.offset_centre])


@dataclass(frozen=True, eq=False)
class Linear:
    """An `Exposure` that is its parameters times a `basis`, which is parameters by cells."""

    basis: Floats

    @property
    def columns(self) -> Ints:
        return np.arange(len(self.basis))[None]

    def value(self, parameters: Floats) -> Floats:
        return (parameters @ self.basis)[None]

    def jacobian(self, parameters: Floats) -> Floats:
        return self.basis[None]

    def curvature(self, weights: Floats, parameters: Floats) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Block:
    name: str
    outcome: int  # the target of the move, the reading, or the first state
    source: Source | None
    terms: slice
    levels: slice

    @property
    def scaling(self) -> Scaling | None:
        return None if self.source is None else self.source.scaling

    @property
    def groups(self) -> tuple[str, ...]:
        return () if self.source is None or self.scaling else self.source.covariates.labels

    def risk(self, coded: Floats, point: Floats) -> Floats:
        linear = point[self.terms] @ self._covariates(coded)
        if self.source and self.source.covariates.offset is not None:
            linear += coded[self.source.rows.stop]
        return np.exp(np.minimum(linear, LARGEST_PREDICTOR))

    def increment(self, coded: Floats, exposure: Exposure, point: Floats) -> Increment:
        risk, covariates = self.risk(coded, point)[None], self._covariates(coded)[None]
        return Increment(risk, covariates, exposure, point, (self.terms, self.levels))

    def _covariates(self, coded: Floats) -> Floats:
        return coded[self.source.rows] if self.source and self.scaling else coded[:0]

    def odds(self, coded: Floats, point: Floats) -> Increment:
        basis = (
            coded[self.source.rows] if self.source and self.groups else np.ones((1, coded.shape[1]))
        )
        return self.increment(coded, Linear(basis), point)


@dataclass(frozen=True, eq=False)
class Choice:
    """Among the readings of one true state, or among the first states. The `odds` are against the
    `reference`, and share what is `left` by the stated misreadings, for all rows or for each.
    """

    reference: int
    odds: tuple[Block, ...]
    rows: Ints  # where it applies
    left: Floats | float = 1.0


class _Wanted(NamedTuple):
    name: str
    outcome: int
    covariates: Covariates | None


class Model:
    def __init__(self, histories: Histories) -> None:
        self.histories, rows, states = histories, histories.rows, histories.diagram.states
        self.unit = float(np.median(rows.gap[rows.gap > 0]))
        self.start, self.end = float(rows.time.min()), float(rows.time.max())
        self.baselines = [_baseline(self, move) for move in range(len(histories.baselines))]
        is_open = histories.first_states.sum(axis=1) > 1
        possible = np.flatnonzero(histories.first_states[is_open].any(axis=0))
        # The odds are against the commonest first reading, since that state's chance is not 0.
        readings = histories.shown[rows.first[:-1]].sum(axis=0)[possible]
        reference = int(possible[readings.argmax()]) if possible.size else 0
        of_first = histories.initial if isinstance(histories.initial, Covariates) else None
        targets = (target for _, target in histories.diagram.moves)
        self.estimated = [each for each in histories.misreadings if each.stated is None]
        moves = list(map(_Wanted, histories.diagram.names, targets, histories.covariates))
        first = [
            _Wanted(f"initial[{states[k]}]", k, of_first)
            for k in possible.tolist()
            if k != reference
        ]
        wrong = [_Wanted(each.name, each.read, each.covariates) for each in self.estimated]
        self.sources: list[Source] = []
        self.n_coded = 0
        sources = [self._source(x.covariates, may_group=False) for x in moves]
        self.n_of_moves = self.n_coded
        sources += [self._source(x.covariates, may_group=True) for x in first]
        self.forecast_sources = list(self.sources)
        sources += [self._source(x.covariates, may_group=True) for x in wrong]

        terms = blocks_of(len(x.scaling.scale) if x and x.scaling else 0 for x in sources)
        n_levels = [
            len(x.covariates.labels) if x and not x.scaling else 1 for x in sources[len(moves) :]
        ]
        levels = blocks_of([*n_levels, *(each.size for each in self.baselines)], terms[-1].stop)
        self.size, levels = levels[-1].stop, levels[len(n_levels) :] + levels[: len(n_levels)]
        parts = zip(moves + first + wrong, sources, terms, levels, strict=True)
        self.blocks = [Block(x.name, x.outcome, source, own, its) for x, source, own, its in parts]
        self.moves, self.odds = self.blocks[: len(moves)], self.blocks[len(moves) :]
        self.misread = self.odds[len(first) :]
        self.first = Choice(reference, tuple(self.odds[: len(first)]), rows.first[:-1][is_open])

    @cached_property
    def readings(self) -> list[Choice]:
        """By true state."""
        choices, tests = [], np.flatnonzero(self.histories.is_test)
        for state in range(self.histories.diagram.size):
            odds = tuple(
                x for x, y in zip(self.misread, self.estimated, strict=True) if y.true == state
            )
            choices.append(Choice(state, odds, tests, 1 - sum(x for _, x in self.stated(state))))
        return choices

    def stated(self, state: int) -> list[tuple[Misreading, Floats | float]]:
        return [
            (x, x.stated)
            for x in self.histories.misreadings
            if x.true == state and x.stated is not None
        ]

    @cached_property
    def coded(self) -> Floats:
        """The sources' rows, by the study's rows."""
        parts = [x.coded(x.covariates.matrix, x.covariates.offset) for x in self.sources]
        return np.vstack(parts)

    def new_rows(
        self, newdata: Any, notes: Notes, *, with_first: bool
    ) -> tuple[list[NewRows], list[str]]:
        """For each source of a forecast, with or without the first state's; and their labels."""
        designs = [each.covariates.design for each in self._sources_for(with_first)]
        variables = tuple(dict.fromkeys(x for each in designs for x in each.terms.variables))
        of_all = replace(designs[0], terms=replace(designs[0].terms, variables=variables))
        return [each.new_rows(newdata, notes) for each in designs], of_all.new_rows(
            newdata, notes
        ).labels

    def _sources_for(self, with_first: bool) -> list[Source]:
        of_moves = {each.source for each in self.moves}
        return [each for each in self.forecast_sources if with_first or each in of_moves]

    def coded_for(
        self, matrices: Sequence[Floats], offsets: Sequence[Floats | None], *, with_first: bool
    ) -> Floats:
        """From some people's covariates in each of those sources."""
        parts = []
        for source, matrix, offset in zip(
            self._sources_for(with_first), matrices, offsets, strict=False
        ):
            parts.append(source.coded(matrix, offset))
            if source.scaling is None and not parts[-1].any(axis=0).all():
                raise DataError(
                    "The first state was estimated only for "
                    f"{first_few(source.covariates.labels)}. Choose one of those, or give "
                    "`from_state`."
                )
        return np.vstack(parts)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether any intensity changes between the knots."""
        return any(not isinstance(each, Spline) or each.degree for each in self.baselines)

    @cached_property
    def knots(self) -> Floats:
        return np.unique(np.concatenate([each.inner_knots for each in self.baselines]))

    @property
    def is_constant(self) -> bool:
        return all(each.size == 1 for each in self.baselines)

    def _source(self, covariates: Covariates | None, *, may_group: bool) -> Source | None:
        if covariates is None:
            return None
        if known := [each for each in self.sources if each.covariates is covariates]:
            return known[0]
        scaling, width, used = None, len(covariates.labels), covariates.used
        if not (may_group and covariates.labels):
            offset, width = covariates.offset, covariates.matrix.shape[1]
            offset = None if offset is None else offset[used]
            scaling = Scaling.of(
                covariates.design,
                covariates.matrix[used],
                covariates.inflation,
                offset,
                self.histories.n,
            )
        self.sources.append(Source(covariates, scaling, slice(self.n_coded, self.n_coded + width)))
        self.n_coded += width + (covariates.offset is not None)
        return self.sources[-1]


def _baseline(model: Model, move: int) -> Baseline:
    histories, ends = model.histories, np.array([model.start, model.end])
    choice, rows = histories.baselines[move], histories.rows
    if choice.kind == "exponential":
        return Spline(ends / model.unit, 0)
    if choice.kind == "weibull":
        return Weibull(float(rows.time[rows.gap > 0].mean()) / model.unit)
    inner, degree = choice.knots, CUBIC if choice.kind == "spline" else 0
    if inner is None:
        made = np.flatnonzero(histories.apparent_moves[0][move])
        counts = np.ones(histories.n) if histories.weights.sampling else histories.weights.values
        counts = counts[rows.subjects.of_row[made]]
        size = choice.df or supported_weights(counts.sum())
        degree, times = min(degree, size - 1), rows.time[made] - rows.gap[made] / 2
        inner = quantile_knots(times, counts, size - 1 - degree, ends)
    return Spline(np.r_[ends[0], inner, ends[1]] / model.unit, degree)
