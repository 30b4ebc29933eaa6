"""The likelihood of a hidden Markov model in continuous time (Jackson et al., 2003).

symbol    meaning
f         a subject's chance of each first state
P_j       the chances of going from state to state between rows j - 1 and j
D_j       a diagonal matrix: the chance of row j's reading in each true state
q         for a death at a known time, the intensities into it from each state; otherwise 1s

    L = f' D_1 P_2 D_2 ... P_J D_J q

The engine does the sums and the derivatives. This module lists its moves.

References
----------
Jackson, C. H., Sharples, L. D., Thompson, S. G., Duffy, S. W. and Couto, E. (2003). Multistate
Markov models for disease progression with classification error. The Statistician 52, 193-209.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pymissurv.arrays import (
    Bools,
    Floats,
    Ints,
    divide_or_zero,
    equal_runs,
    rows_of_examples,
    sum_by,
)
from pymissurv.engine.baselines import Weibull
from pymissurv.engine.chain import Chain
from pymissurv.engine.exponential import Flow
from pymissurv.engine.increments import InTime
from pymissurv.engine.moves import Factor, Lanes, Move, Stage, identity
from pymissurv.inference.newton import Bounds, Derivatives
from pymissurv.inference.search.layout import Layout
from pymissurv.models.multistate.chances import Studies, first_moves, reading_share
from pymissurv.models.multistate.model import Model
from pymissurv.models.multistate.spans import Pieces, Spans
from pymissurv.threads import cached_unlocked, map_in_threads

LARGEST = 1e6  # of any odds, and of a rate times the median gap: it stands for infinity
_NUMBERS_IN_BATCH = 3_000_000  # about what the engine holds at once
_LARGE_STUDY, _SAMPLED = 5_000, 0.1  # subjects, and the share of them in a sample
_LONG_GAP = 5  # times the mean: longer ones are cut, so that no chance of staying underflows
_Result = TypeVar("_Result")


def first_pieces(model: Model) -> Pieces:
    """Each row owns the time since the row before. A first row that adds nothing has no piece."""
    histories, rows = model.histories, model.histories.rows
    time = rows.time / model.unit
    pieces = Pieces(np.arange(len(time)), np.where(rows.is_first, time, np.roll(time, 1)), time)
    is_known = (histories.first_states.sum(axis=1) == 1)[rows.subjects.of_row]
    can_err = histories.is_test & bool(histories.misreadings)
    pieces = pieces.some(np.flatnonzero(~(rows.is_first & is_known & ~can_err) | rows.is_last))
    weights = histories.weights.values[rows.subjects.of_row] * (rows.gap > 0)
    longest = _LONG_GAP * np.average(rows.gap, weights=weights)
    return pieces.split((rows.gap[pieces.owner] // longest).astype(np.intp) + 1).cut(model.knots)


def coded_in(model: Model, pieces: Pieces) -> Floats:
    """A piece has the covariates of the row before its own."""
    return model.coded[
        : model.n_of_moves, pieces.owner - ~model.histories.rows.is_first[pieces.owner]
    ]


class Built(NamedTuple):
    chain: Chain
    arrivals: dict[int, Move]  # by state: what comes into it, before the reading
    deaths: list[Move]


class Batch:
    """Some subjects, laid out in lanes. `rows` has each cell's row, whose reading only one has."""

    def __init__(self, model: Model, pieces: Pieces) -> None:
        self.model, histories = model, model.histories
        diagram, rows = histories.diagram, histories.rows
        self._spans = Spans(model, pieces.start, pieces.stop, coded_in(model, pieces))
        owner = pieces.owner.repeat(self._spans.n_exponents)
        subjects, starts = np.unique(rows.subjects.of_row[owner], return_index=True)
        lanes = Lanes.of(np.append(starts, len(owner)))
        self.subjects, self._first_cells = subjects[lanes.subjects], lanes.first
        self.rows, self.is_read = owner[lanes.rows], (np.diff(owner, append=-1) != 0)[lanes.rows]
        self._index = self._spans.index.ravel()[lanes.rows]
        is_unseen = histories.is_always_dated
        self._flow = Flow(diagram.size, diagram.moves, tuple(np.flatnonzero(is_unseen).tolist()))
        self._shares = [
            reading_share(model, k, self.rows, self.is_read)
            for k in np.flatnonzero(~is_unseen).tolist()
        ]
        self._coded = model.coded[:, self.rows]
        first, self.last = rows.first[self.subjects], rows.first[self.subjects + 1] - 1
        self._among = histories.first_states[self.subjects]
        self._coded_first = model.coded[:, first]
        self._died = rows.is_death[self.last]
        self._coded_last = model.coded[:, np.maximum(self.last - 1, first)]
        time = np.where(self._died, rows.time[self.last], model.end) / model.unit
        self._at_death = {
            k: InTime(model.baselines[k], time, is_reused=True)
            for k, (_, target) in enumerate(diagram.moves)
            if histories.is_fatal[target]
        }

    def built(self, point: Floats) -> Built:
        model, histories, n = self.model, self.model.histories, len(self.subjects)
        moves, size = histories.diagram.moves, histories.diagram.size
        steps, arrivals = self._spans.transitions(
            point, self._flow, range(len(moves)), self._index
        ).moves()
        for share in self._shares:
            steps.append(
                share.move([x.odds(self._coded, point) for x in model.readings[share.state].odds])
            )
        # The spare states are emptied, to take the densities of the deaths.
        deaths, (start, end) = [], np.zeros((2, 2 * size, n))
        for k, exposure in self._at_death.items():
            intensity = Factor(
                identity, model.moves[k].increment(self._coded_last, exposure, point)
            )
            deaths.append(Move(moves[k][0], size + moves[k][1], [intensity], 1 / model.unit))
        emptied = [Move(x, x, constant=0.0) for x in {each.target for each in deaths}]
        start[:size], end[:size] = self._among.T, ~self._died
        end[size:] = histories.shown[self.last].T * self._died
        end[list(self._flow.unseen)] = 0
        stages = [
            Stage.even(first_moves(model, self._among, self._coded_first, point), n),
            Stage(steps, self._first_cells),
            Stage.even(emptied + deaths, n),
        ]
        return Built(Chain(stages, start, end), arrivals, deaths)

    def derivatives(self, point: Floats, weights: Floats) -> Derivatives:
        chain, weights = self.built(point).chain, weights[self.subjects]
        value = float(weights @ np.where(weights > 0, chain.log_likelihoods, 0))
        if not np.isfinite(value):
            return Derivatives(-np.inf, np.zeros(len(point)), np.zeros((len(point), len(point))))
        sums = chain.sums(weights, len(point), hessian=True)
        squares = divide_or_zero(sums.scores, weights) @ sums.scores.T
        return Derivatives(value, sums.scores.sum(axis=1), sums.second_derivatives() - squares)


def _examples(model: Model) -> Ints:
    """For each subject, one whose rows are the same in all that a `Batch` reads."""
    histories, rows = model.histories, model.histories.rows
    stated = [x.stated for x in histories.misreadings if isinstance(x.stated, np.ndarray)]
    first_states = histories.first_states[rows.subjects.of_row]
    readings = rows.reading, rows.is_death, histories.is_test, *histories.shown.T, *first_states.T
    return equal_runs(rows.first, [rows.time, *readings, *stated, *model.coded])


def _batches(model: Model, pieces: Pieces, subjects: Ints) -> tuple[Batch, ...]:
    histories, rows = model.histories, model.histories.rows
    if not (is_wanted := sum_by(subjects, None, histories.n) > 0).all():
        pieces = pieces.some(np.flatnonzero(is_wanted[rows.subjects.of_row[pieces.owner]]))
    per_piece = (1 + model.is_smooth) * histories.diagram.size**2 * (model.size + 10)
    starts = np.searchsorted(pieces.owner, rows.first)
    wanted = np.linspace(0, starts[-1], starts[-1] * per_piece // _NUMBERS_IN_BATCH + 2)
    ends = np.unique(starts[np.searchsorted(starts, wanted)])
    return tuple(Batch(model, pieces.some(slice(*each))) for each in pairwise(ends))


@dataclass(frozen=True, kw_only=True)
class Likelihood(Layout):
    model: Model
    pieces: Pieces
    batches: tuple[Batch, ...]
    example: Ints  # for each subject: the equal one, or themselves, who is in a batch
    weights: Floats
    studies: Studies

    @classmethod
    def of(cls, model: Model, pieces: Pieces) -> "Likelihood":
        histories, example = model.histories, _examples(model)
        scalings = [each.scaling for each in model.blocks if each.scaling]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in scalings])
            for name in ("inflation", "spread", "outlying", "long_tailed")
        }
        return cls(
            **joined,
            model=model,
            pieces=pieces,
            batches=_batches(model, pieces, example),
            example=example,
            weights=histories.weights.values * histories.weights.scale,
            studies=Studies.of(model),
        )

    def derivatives(self, point: Floats) -> Derivatives:
        parts = self._of_batches(lambda batch: batch.derivatives(point, self._merged_weights))
        parts += [self.of_studies(point)] if self.studies.counts.size else []
        totals: list[Any] = [sum(each) for each in zip(*parts, strict=True)]
        return Derivatives(*totals)

    def value(self, point: Floats) -> float:
        parts = self._of_batches(
            lambda x: self._merged_weights[x.subjects] @ x.built(point).chain.log_likelihoods
        )
        return float(self.of_studies(point).value + sum(parts))

    def of_studies(self, point: Floats) -> Derivatives:
        return self.studies(point)

    def subject_values(self, point: Floats) -> Floats:
        """Each subject's log-likelihood."""
        values, found = (
            np.zeros(len(self.weights)),
            self._of_batches(lambda x: x.built(point).chain.log_likelihoods),
        )
        for batch, logs in zip(self.batches, found, strict=True):
            values[batch.subjects] = logs
        return values[self.example]

    def subject_scores(self, point: Floats) -> Floats:
        """The gradient of each subject's log-likelihood: subjects by parameters."""
        scores = np.empty((len(self.weights), self.size))

        def fill(batch: Batch) -> None:
            sums = batch.built(point).chain.sums(np.ones(len(batch.subjects)), self.size)
            scores[batch.subjects] = sums.scores.T

        self._of_batches(fill)
        return scores[self.example]

    def state_chances(self, point: Floats) -> Floats:
        """Rows by states: first given the subject's earlier rows, and then given all of them."""
        histories, size = self.model.histories, self.model.histories.diagram.size
        found = np.zeros((2, len(histories.is_test), size))
        found[:, histories.rows.first[:-1]] = histories.first_states  # for rows with no piece
        for batch in self.batches:
            chain, arrivals, deaths = batch.built(point)
            sums, rows = chain.sums(np.ones(len(batch.subjects))), batch.rows[batch.is_read]
            for state, move in arrivals.items():
                found[:, rows, state] = np.array([sums.carried(move), sums.posterior(move)])[
                    :, batch.is_read
                ]
            found[1, batch.last[histories.rows.is_death[batch.last]]] = 0
            for move in deaths:
                found[1, batch.last, move.target - size] += sums.posterior(move)
        found[0] *= ~histories.is_fatal
        found = found[:, rows_of_examples(histories.rows.first, self.example)]
        return divide_or_zero(found, found.sum(axis=2, keepdims=True))

    @cached_property
    def sampled(self) -> "Likelihood":
        """For a search's first steps: in a large study, the sums over a seeded sample."""
        if sum(len(each.subjects) for each in self.batches) < _LARGE_STUDY:
            return self
        is_drawn = np.random.default_rng(0).random(len(self.weights)) < _SAMPLED
        batches = _batches(self.model, self.pieces, self.example[is_drawn])
        return replace(self, batches=batches, weights=self.weights * is_drawn)

    def reweighted(self, weights: Floats) -> "Likelihood":
        """From the subjects' weights, followed by the outside studies' counts."""
        weights, counts = np.split(weights, [len(self.weights)])
        return replace(self, weights=weights, studies=replace(self.studies, counts=counts))

    @cached_unlocked
    def _merged_weights(self) -> Floats:
        return sum_by(self.example, self.weights, len(self.weights))

    def _of_batches(self, work: Callable[[Batch], _Result]) -> list[_Result]:
        with np.errstate(all="ignore"):
            return map_in_threads(work, self.batches, worthwhile=True)

    @cached_property
    def bounds(self) -> Bounds:
        is_level = self.mask(self.baselines)
        lower, upper = np.where(is_level, 0, -np.inf), np.where(is_level, LARGEST, np.inf)
        for block, shape in zip(self.model.moves, self.model.baselines, strict=True):
            if isinstance(shape, Weibull):
                lower[block.levels.stop - 1], upper[block.levels.stop - 1] = shape.bounds()[:, 1]
        return Bounds(lower, upper, stride=1.0)

    @property
    def accuracies(self) -> slice:
        stop = self.model.moves[0].levels.start
        return slice(self.model.misread[0].levels.start if self.model.misread else stop, stop)

    @property
    def baselines(self) -> slice:
        return slice(len(self.spread), self.model.size)

    @property
    def is_guided(self) -> bool:
        return all(each.study and each.study.total >= 30 for each in self.model.estimated)

    def typical_accuracies(self, point: Floats) -> Floats:
        return point[self.accuracies] / (1 + point[self.accuracies])

    def margin_over_chance(self, point: Floats) -> float:
        """By how much each reading is likelier in its own state than in any other, by the best of
        the kinds of test. Were it not, the states' labels could be swapped.
        """
        chances = np.zeros((self.model.histories.diagram.size,) * 2)
        for state, choice in enumerate(self.model.readings):
            odds = np.array([*(point[each.levels].min() for each in choice.odds), 1])
            chances[state, [*(each.outcome for each in choice.odds), state]] = (
                odds / odds.sum() * np.max(choice.left)
            )
        own = chances.diagonal().copy()
        np.fill_diagonal(chances, 0)
        return float((own - chances.max(axis=0))[chances.any(axis=0)].min(initial=1))

    def saturated(self, point: Floats) -> Bools:
        return self.mask(slice(self.baselines.start, self.accuracies.stop)) & (
            point > LARGEST / 100
        )
