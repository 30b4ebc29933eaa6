"""The likelihood of a hidden Markov chain, with its derivatives, posteriors and forecasts.

symbol    meaning
start     a subject's chance of each state, before any move
M_s       the sparse matrix of one move, whose one special entry is its weight g(u)
a_s       start' M_1 ... M_s: the forward values
b_s       M_(s+1) ... M_S end: the backward values, which are the adjoints of a_s

    L = start' M_1 M_2 ... M_S end = a_s b_s, for every s.

These are the recursions (20) and (25) of Rabiner (1989), rescaled as in his section V.A. The
derivatives are automatic differentiation, forward over reverse (Griewank and Walther, 2008,
section 5.4): one backward pass gives the adjoints, and one forward pass with tangents gives the
scores and the Hessian. The passes use weights and not their logarithms, so a hazard of 0 is exact.

References
----------
Griewank, A. and Walther, A. (2008). Evaluating Derivatives, 2nd edition. SIAM.
Rabiner, L. R. (1989). A tutorial on hidden Markov models and selected applications in speech
recognition. Proceedings of the IEEE 77, 257-286.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.compilation import ENGINE
from pymissurv.engine.moves import Argument, Move, Stage
from pymissurv.engine.sweep import Pass, Table
from pymissurv.threads import cached_unlocked

_STEPS_BETWEEN_RESCALING = 32


@dataclass(frozen=True)
class Sums:
    """Over all the paths through a chain. Everything has the weight of its lane."""

    tables: Sequence[Table]
    before: Sequence[Floats]  # by table: a / L at each operation's source
    after: Sequence[Floats]  # and b at its target
    scores: Floats  # parameters by lanes
    half_hessian: Floats

    def posterior(self, move: Move) -> Floats:
        """By cell: the chance that this move was made, given all the lane's data."""
        number, k = self._place_of(move)
        return np.asarray(self.carried(move) * self.after[number][k])

    def carried(self, move: Move) -> Floats:
        """By cell: the forward value that this move passed on, up to a factor for each cell."""
        number, k = self._place_of(move)
        return np.asarray(self.before[number][k] * self.tables[number].weights[k])

    def _place_of(self, move: Move) -> tuple[int, int]:
        return next((k, x.last_of[move]) for k, x in enumerate(self.tables) if move in x.last_of)

    @cached_unlocked
    def adjoints(self) -> dict[Argument, Floats]:
        """By cell: the derivative of log L in each argument."""
        found: dict[Argument, Floats] = {}
        for table, before, after in zip(self.tables, self.before, self.after, strict=True):
            for k, (_, argument) in table.factors.items():
                adjoint = before[k] * table.derivatives[0][0, k] * after[k]
                found[argument] = found[argument] + adjoint if argument in found else adjoint
        return found

    def second_derivatives(self) -> Floats:
        """The sum of L'' / L. Less the scores' squares, it is the Hessian of log L."""
        total = self.half_hessian + self.half_hessian.T
        for argument, adjoints in self.adjoints.items():
            argument.add_curvature(adjoints, total)
        return total


class Chain:
    """`start` and `end` are states by lanes."""

    def __init__(self, stages: Sequence[Stage], start: Floats, end: Floats | float = 1.0) -> None:
        self._tables = [Table(stage, spare=len(start)) for stage in stages if stage.moves]
        self._start, self._end = np.zeros((2, len(start) + 1, start.shape[1]))
        self._start[:-1], self._end[:-1] = start, end
        steps = sum(len(table.weights) * table.n_steps for table in self._tables)
        self._is_compiled = ENGINE.pays(steps, sum(table.weights.size for table in self._tables))

    @property
    def log_likelihoods(self) -> Floats:
        """By lane."""
        scaled, scales, _ = self._backward
        return np.asarray(np.log(scaled) + sum(map(np.log, scales.values())))

    def sums(self, weights: Floats, size: int = 0, *, hessian: bool = False) -> Sums:
        """With a weight for each lane, and scores in the first `size` parameters."""
        scaled, scales, after = self._backward
        carried = Pass(self._start * divide_or_zero(weights, scaled), self._is_compiled, size)
        before = [np.empty(table.weights.shape) for table in self._tables]
        for number, steps in self._runs:
            if steps.start:
                carried.state /= scales[number, steps.start]
                carried.tangents /= scales[number, steps.start]
            adjoints = after[number] if hessian else None
            self._tables[number].run(steps, carried, before[number], adjoints)
        scores = np.einsum("spl,sl->pl", carried.tangents, self._end)
        return Sums(self._tables, before, after, scores, carried.half_hessian)

    def forecasts(self, stops: Iterable[int], size: int = 0) -> Iterator[tuple[Floats, Floats]]:
        """After each of these rising numbers of the last stage's steps: the forward values, as
        states by lanes, and their Jacobian, as states by the first `size` parameters by lanes.

        The next stop overwrites them.
        """
        carried, (*earlier, last) = Pass(self._start.copy(), self._is_compiled, size), self._tables
        for table in earlier:
            table.run(range(table.n_steps), carried, np.empty(table.weights.shape))
        sources = np.empty(last.weights.shape)
        for start, stop in pairwise([0, *stops]):
            last.run(range(start, stop), carried, sources)
            yield carried.state[:-1], carried.tangents[:-1]

    @cached_unlocked
    def _runs(self) -> list[tuple[int, range]]:
        return [
            (number, range(start, min(start + _STEPS_BETWEEN_RESCALING, table.n_steps)))
            for number, table in enumerate(self._tables)
            for start in range(0, table.n_steps, _STEPS_BETWEEN_RESCALING)
        ]

    @cached_unlocked
    def _backward(self) -> tuple[Floats, dict[tuple[int, int], Floats], list[Floats]]:
        """L over the product of the scales; those scales, by table and step; and the adjoints."""
        carried, scales = Pass(self._end.copy(), self._is_compiled), {}
        after = [np.empty(table.weights.shape) for table in self._tables]
        for number, steps in reversed(self._runs):
            self._tables[number].run(steps[::-1], carried, after[number])
            if steps.start:
                scales[number, steps.start] = np.maximum(carried.state.max(axis=0), 1e-300)
                carried.state /= scales[number, steps.start]
        return (self._start * carried.state).sum(axis=0), scales, after
