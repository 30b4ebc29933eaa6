"""The pieces into which time is cut, and the chances of each move between states over a piece.

Where the intensities are constant in a piece, those chances are exp(A), with A the matrix of their
integrals. Otherwise, with A1 and A2 the integrals over its halves, they are

    exp((7 A1 - A2) / 6) exp((7 A2 - A1) / 6).

This is the commutator-free Magnus step of fourth order, with the first moment taken from the
halves. Where an intensity changes so fast that one exponent would be negative, the other takes the
whole integral, so that even a coarse step gives true chances. Pieces are halved until that changes
no chance by more than a tolerance.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pymissurv.arrays import Floats, Ints, equal_columns
from pymissurv.engine.baselines import Baseline, Weibull
from pymissurv.engine.exponential import Flow, Transitions
from pymissurv.engine.increments import Exposure
from pymissurv.engine.moves import Argument, LinearPredictor
from pymissurv.models.multistate.model import Linear, Model

# Each exponent, as a sum of the cumulative hazards at a piece's start, middle and stop.
_WHOLE = np.array([[-1.0, 0, 1]])
_HALVES = np.array([[-7, 8, -1], [1, -8, 7]]) / 6
_MOST_HALVINGS = 200  # a Weibull intensity that is infinite at 0 needs many
_AT_ONCE = 20_000  # pieces


class Pieces(NamedTuple):
    """In order of their `owner`, such as a row, and then of time."""

    owner: Ints
    start: Floats
    stop: Floats

    def split(self, counts: Ints) -> "Pieces":
        """Each into so many equal parts."""
        which = np.repeat(np.arange(len(counts)), counts)
        part = np.arange(len(which)) - np.repeat(counts.cumsum() - counts, counts)
        start, stop, count = self.start[which], self.stop[which], counts[which]
        length = (stop - start) / count
        stop = np.where(part + 1 == count, stop, start + (part + 1) * length)
        return Pieces(self.owner[which], start + part * length, stop)

    def cut(self, knots: Floats) -> "Pieces":
        pieces = self
        for knot in knots:
            is_cut = (pieces.start < knot) & (knot < pieces.stop)
            pieces = pieces.split(1 + is_cut)
            earlier = np.flatnonzero(is_cut) + np.arange(is_cut.sum())
            pieces.stop[earlier] = pieces.start[earlier + 1] = knot
        return pieces

    def some(self, chosen: Ints | slice) -> "Pieces":
        return Pieces(self.owner[chosen], self.start[chosen], self.stop[chosen])


class _Exponents:
    """An `Exposure` at some `parameters`. Cells come in pairs: a piece's first and second.

    A linear shape comes with its `basis`.
    """

    def __init__(
        self,
        shape: Baseline,
        times: Floats,
        multiples: Floats,
        basis: Floats | None,
        parameters: Floats,
    ) -> None:
        self._shape, self._times, self._multiples, self._basis = shape, times, multiples, basis
        self.columns = np.arange(shape.size)[None]
        if basis is None:
            self._values = (shape.value(times, parameters, cumulative=True) * multiples).sum(axis=0)
        else:
            self._values = parameters @ basis
        self._negative = np.flatnonzero(self._values < 0)

    def value(self, parameters: Floats) -> Floats:
        return np.maximum(self._folded(self._values[None]), 0)

    def jacobian(self, parameters: Floats) -> Floats:
        basis = self._basis
        return self._folded(
            _basis(self._shape, self._times, self._multiples, parameters)
            if basis is None
            else basis
        )[None]

    def curvature(self, weights: Floats, parameters: Floats) -> Floats | None:
        if not isinstance(self._shape, Weibull):
            return None
        weights = weights[0].copy()
        weights[self._negative] = weights[self._negative ^ 1]
        by_time = (weights * self._multiples).ravel()
        return self._shape.curvature(self._times.ravel(), by_time, parameters, cumulative=True)

    def _folded(self, by_cell: Floats) -> Floats:
        """A negative exponent is added to its partner, and becomes 0."""
        if not self._negative.size:
            return by_cell
        folded = by_cell.copy()
        folded[:, self._negative ^ 1] += by_cell[:, self._negative]
        folded[:, self._negative] = 0
        return folded


def _basis(shape: Baseline, times: Floats, multiples: Floats, parameters: Floats) -> Floats:
    parts = zip(times, multiples, strict=True)
    return np.ascontiguousarray(
        sum(shape.jacobian(x, parameters, cumulative=True).T * y for x, y in parts)
    )


class Spans:
    """The distinct exponents of some pieces. `index` has them for each piece, one after another."""

    def __init__(self, model: Model, start: Floats, stop: Floats, coded: Floats) -> None:
        self.model, coded, length = model, coded[: model.n_of_moves], stop - start
        place = _rounded(start) if model.is_smooth else np.searchsorted(model.knots, start, "right")
        examples, kind = equal_columns(
            [_rounded(length), *(x * (length > 0) for x in (place, *coded))]
        )
        order = np.argsort(length[examples])  # the kernel squares neighbours equally often
        examples, kind = examples[order], np.argsort(order)[kind]
        multiples = _HALVES if model.is_smooth else _WHOLE
        self.n_exponents = count = len(multiples)
        self.index = kind[:, None] * count + np.arange(count)
        multiples, examples = np.tile(multiples.T, len(examples)), examples.repeat(count)
        start, stop, self._coded = start[examples], stop[examples], coded[:, examples]
        self._length, self._multiples = (stop - start) / count, multiples
        self._times = np.array([start, (start + stop) / 2, stop])
        self._bases: list[Floats | None] = []
        for shape in model.baselines:
            if shape.size == 1:
                self._bases.append(self._length[None])
            else:
                self._bases.append(
                    _basis(shape, self._times, multiples, np.empty(0)) if shape.is_linear else None
                )

    def transitions(
        self, point: Floats, flow: Flow, moves: Sequence[int], index: Ints
    ) -> Transitions:
        """`moves` are the model's own numbers for those of the `flow`."""
        arguments: list[Argument] = []
        for k in moves:
            block, shape, basis = self.model.moves[k], self.model.baselines[k], self._bases[k]
            if basis is not None and (shape.size == 1 or not self.model.is_smooth):
                exposure: Exposure = Linear(basis)
            else:
                exposure = _Exponents(
                    shape, self._times, self._multiples, basis, point[block.levels]
                )
            arguments.append(block.increment(self._coded, exposure, point))
        time = LinearPredictor(self._coded[:0], np.arange(0), self._length)
        return Transitions(flow, arguments + [time] * flow.tallies, index)


def _rounded(times: Floats) -> Floats:
    """So that times which differ only by rounding error count as one."""
    fraction, exponent = np.frexp(times)
    return np.asarray(np.ldexp(np.round(fraction * 2.0**36), exponent - 36))


def flow_of(model: Model, moves: Sequence[int], *, areas: bool = False) -> Flow:
    """With `areas`, each state has a further one that adds up the time in it."""
    diagram = model.histories.diagram
    tallies = tuple((k, diagram.size + k) for k in range(diagram.size) if areas)
    pairs = tuple(diagram.moves[k] for k in moves)
    return Flow(diagram.size + len(tallies), pairs + tallies, tallies=len(tallies))


def whole_and_halved(
    model: Model,
    point: Floats,
    pieces: Pieces,
    coded: Floats,
    moves: Sequence[int],
    *,
    areas: bool = False,
) -> tuple[Floats, Floats]:
    """Each piece's matrix of chances, by one step and by two. `coded` has a column a piece."""
    _, start, stop = pieces
    middle = (start + stop) / 2
    spans = Spans(model, np.r_[start, start, middle], np.r_[stop, middle, stop], np.tile(coded, 3))
    matrices = spans.transitions(
        point, flow_of(model, moves, areas=areas), moves, spans.index
    ).matrices()
    whole, earlier, later = np.split(matrices[:, 0] @ matrices[:, 1], 3)
    return whole, earlier @ later


def step_errors(model: Model, point: Floats, pieces: Pieces, coded: Floats) -> Floats:
    """By piece: the most that halving it changes any chance."""
    errors, moves = [], range(len(model.moves))
    for first in range(0, len(pieces.owner), _AT_ONCE):
        chosen = slice(first, first + _AT_ONCE)
        whole, halved = whole_and_halved(model, point, pieces.some(chosen), coded[:, chosen], moves)
        errors.append(np.abs(whole - halved).max(axis=(1, 2)))
    return np.concatenate(errors)


def path_errors(whole: Floats, halved: Floats, size: int) -> Floats:
    """For one person's pieces in turn: the same, but from wherever they may be by then. So the time
    after everyone has died needs no fine steps. They start in any of the first `size` states.
    """
    reached, apart = np.concatenate([np.eye(whole.shape[1])[None], halved[:-1]]), 1
    while apart < len(reached):  # the running product, by doubling
        reached[apart:], apart = reached[:-apart] @ reached[apart:], 2 * apart
    return np.asarray(np.abs(reached[:, :size] @ (whole - halved)).max(axis=(1, 2)))


def refined(
    pieces: Pieces,
    errors_of: Callable[[Pieces], Floats],
    tolerance: float,
    most: int,
    *,
    is_local: bool = True,
) -> tuple[Pieces, Floats]:
    """Halved until their errors are within the `tolerance`, or there are the `most` pieces; and
    those errors. If an error `is_local`, it does not depend on the other pieces.
    """
    errors = errors_of(pieces)
    for _ in range(_MOST_HALVINGS):
        room, is_rough = most - len(errors), errors > tolerance
        if room <= 0 or not is_rough.any():
            break
        if is_rough.sum() > room / 2:  # the worst come first
            is_rough &= errors >= np.sort(errors[is_rough])[-(room // 2 + 1) :][0]
        pieces, errors = pieces.split(1 + is_rough), errors.repeat(1 + is_rough)
        new = np.flatnonzero(is_rough.repeat(1 + is_rough) | (not is_local))
        errors[new] = errors_of(pieces.some(new))
    return pieces, errors
