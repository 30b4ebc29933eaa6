"""The pieces into which time is cut, and the chances of each move between states over a piece.

Where the intensities are constant in a piece, those chances are exp(A), with A the matrix of their
integrals. Otherwise, with A1 and A2 the integrals over its halves, they are

    exp((7 A1 - A2) / 6) exp((7 A2 - A1) / 6).

This is the fourth-order commutator-free Magnus step of Blanes and Moan (2006), with the first
moment taken from the halves. Pieces are halved until that changes no chance by more than a
tolerance.

References
----------
Blanes, S. and Moan, P. C. (2006). Fourth- and sixth-order commutator-free Magnus integrators for
linear and non-linear dynamical systems. Applied Numerical Mathematics 56, 1519-1537.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
_MOST_HALVINGS = 60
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
            pieces, earlier = (
                pieces.split(1 + is_cut),
                np.flatnonzero(is_cut) + np.arange(is_cut.sum()),
            )
            pieces.stop[earlier] = pieces.start[earlier + 1] = knot
        return pieces

    def some(self, chosen: Ints | slice) -> "Pieces":
        return Pieces(*(each[chosen] for each in self))


@dataclass(frozen=True, eq=False)
class _Exponents:
    """An `Exposure`: each cell's sum of `multiples` times the cumulative hazard at `times`."""

    shape: Weibull
    times: Floats
    multiples: Floats

    @property
    def columns(self) -> Ints:
        return np.arange(self.shape.size)[None]

    def value(self, parameters: Floats) -> Floats:
        return np.asarray(
            (self.shape.value(self.times, parameters, cumulative=True) * self.multiples).sum(
                axis=0
            )[None]
        )

    def jacobian(self, parameters: Floats) -> Floats:
        return _basis(self.shape, self.times, self.multiples, parameters)[None]

    def curvature(self, weights: Floats, parameters: Floats) -> Floats:
        by_time = (weights * self.multiples).ravel()
        return self.shape.curvature(self.times.ravel(), by_time, parameters, cumulative=True)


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
        self._length, times = (stop - start) / count, np.array([start, (start + stop) / 2, stop])
        self._exposures: list[Exposure] = [
            _Exponents(shape, times, multiples)
            if isinstance(shape, Weibull)
            else Linear(
                self._length[None]
                if shape.size == 1
                else _basis(shape, times, multiples, np.empty(0))
            )
            for shape in model.baselines
        ]

    def transitions(
        self, point: Floats, flow: Flow, moves: Sequence[int], index: Ints
    ) -> Transitions:
        """`moves` are the model's own numbers for those of the `flow`."""
        arguments: list[Argument] = [
            self.model.moves[k].increment(self._coded, self._exposures[k], point) for k in moves
        ]
        time = LinearPredictor(self._coded[:0], np.arange(0), self._length)
        return Transitions(flow, arguments + [time] * flow.tallies, index)


def _rounded(times: Floats) -> Floats:
    """So that times which differ only by rounding error count as one."""
    fraction, exponent = np.frexp(times)
    return np.asarray(np.ldexp(np.round(fraction * 2.0**36), exponent - 36))


def step_errors(model: Model, point: Floats, pieces: Pieces, coded: Floats) -> Floats:
    """By piece: the most that halving it changes any chance. `coded` has a column a piece."""
    diagram, errors = model.histories.diagram, []
    flow, moves = Flow(diagram.size, diagram.moves), range(len(diagram.moves))
    for first in range(0, len(pieces.owner), _AT_ONCE):
        _, start, stop = pieces.some(chosen := slice(first, first + _AT_ONCE))
        middle = (start + stop) / 2
        spans = Spans(
            model,
            np.r_[start, start, middle],
            np.r_[stop, middle, stop],
            np.tile(coded[:, chosen], 3),
        )
        matrices = spans.transitions(point, flow, moves, spans.index).matrices()
        whole, earlier, later = np.split(matrices[:, 0] @ matrices[:, 1], 3)
        errors.append(np.abs(whole - earlier @ later).max(axis=(1, 2)))
    return np.concatenate(errors)


def refined(
    pieces: Pieces, errors_of: Callable[[Pieces], Floats], tolerance: float, most: int
) -> Pieces:
    """Halved until each error is within the `tolerance`, or there are the `most` pieces."""
    errors = errors_of(pieces)
    for _ in range(_MOST_HALVINGS):
        room, is_rough = most - len(errors), errors > tolerance
        if room <= 0 or not is_rough.any():
            break
        if is_rough.sum() > room / 2:  # the worst come first
            is_rough &= errors >= np.sort(errors[is_rough])[-(room // 2 + 1) :][0]
        pieces, errors = pieces.split(1 + is_rough), errors.repeat(1 + is_rough)
        new = np.flatnonzero(is_rough.repeat(1 + is_rough))
        errors[new] = errors_of(pieces.some(new))
    return pieces
