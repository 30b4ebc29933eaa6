"""One pass over a stage's moves, as a flat table of operations that each have one factor."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.engine.moves import Argument, Move, Stage
from pymissurv.threads import cached_unlocked

_NOTHING = np.empty((0, 0))
# Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each pass
# would get its working arrays from the system afresh, which takes a quarter of its time.
np.empty(4_000_000)


@dataclass
class Pass:
    """What a pass carries along. With no parameters it has no tangents."""

    state: Floats  # states by lanes
    is_compiled: bool
    size: int = 0
    tangents: Floats = field(init=False)  # states by parameters by lanes
    is_live: Bools = field(init=False)  # states by parameters: false while a tangent is 0
    half_hessian: Floats = field(init=False)  # to be added to its transpose

    def __post_init__(self) -> None:
        self.tangents = np.zeros((len(self.state), self.size, self.state.shape[1]))
        self.is_live = np.zeros(self.tangents.shape[:2], dtype=bool)
        self.half_hessian = np.zeros((self.size, self.size))


class Table:
    """A stage's operations. A product of factors between two states passes through a `spare`."""

    def __init__(self, stage: Stage, spare: int) -> None:
        self.first, self.n_steps = stage.first, len(stage.first) - 1
        self.last_of: dict[Move, int] = {}
        parts: list[Move] = []
        for move in stage.moves:
            parts += _with_one_factor(move, spare)
            self.last_of[move] = len(parts) - 1
        self.factors = {k: part.factors[0] for k, part in enumerate(parts) if part.factors}
        self._constants = [part.constant for part in parts]
        self._shapes = {k: shape(x.value) for k, (shape, x) in self.factors.items()}
        self.weights = np.empty((len(parts), self.first[-1]))
        self._fill(self.weights)
        for k in set(range(len(parts))) - set(self.factors):
            self.weights[k] = self._constants[k]
        self._rows: dict[Argument, range] = {}
        self._n_rows, operations = 0, []
        for k, part in enumerate(parts):
            rows = self._rows_of(part.factors[0].argument) if part.factors else range(0)
            operations.append([k, part.source, part.target, rows.start, rows.stop])
        self._forward = np.array(operations, dtype=np.intp).reshape(-1, 5)

    @cached_unlocked
    def derivatives(self) -> tuple[Floats, Floats, Ints]:
        """Each operation's g' and g''; the arguments' Jacobian; and its parameters at each step."""
        both = np.empty((2, *self.weights.shape))  # a constant operation's are never read
        for each in both:
            self._fill(each)
        jacobian = np.empty((self._n_rows, self.weights.shape[1]))
        columns = np.empty((self.n_steps, self._n_rows), dtype=np.intp)
        for argument, rows in self._rows.items():
            argument.fill_jacobian(jacobian[rows.start : rows.stop])
            columns[:, rows.start : rows.stop] = argument.columns
        return both, jacobian, columns

    def run(
        self, steps: range, carried: Pass, sources: Floats, adjoints: Floats | None = None
    ) -> None:
        """Make these steps, and record in `sources` the value that each operation multiplied.

        If the steps fall, each operation is transposed, and those values are the `adjoints` with
        which a forward pass adds up the Hessian.
        """
        operations = self._forward
        if steps.step < 0:
            operations = np.ascontiguousarray(operations[::-1, [0, 2, 1, 3, 4]])
        derivatives = self.derivatives if carried.size else (_NOTHING[None], _NOTHING, operations)
        table = (operations, self.first, self.weights, *derivatives)
        adjoints = _NOTHING if adjoints is None else adjoints
        arrays = (carried.state, sources, adjoints, carried.tangents, carried.half_hessian)
        if not carried.is_compiled:
            return with_numpy(*table, steps, *arrays)
        from pymissurv.engine.loops import sweep  # which loads numba

        numbers = np.arange(steps.start, steps.stop, steps.step)
        spare = np.empty((2, carried.state.shape[1]))
        return sweep(*table, numbers, *arrays, carried.is_live, spare)

    def _fill(self, out: Floats) -> None:
        """With the next derivative of the weight of each operation that has a factor."""
        for k, shape in self._shapes.items():
            if isinstance(factor := next(shape), np.ndarray):
                np.multiply(factor, self._constants[k], out[k])
            else:
                out[k] = factor * self._constants[k]

    def _rows_of(self, argument: Argument) -> range:
        if argument not in self._rows:
            self._rows[argument] = range(self._n_rows, self._n_rows + argument.columns.shape[-1])
            self._n_rows = self._rows[argument].stop
        return self._rows[argument]


def _with_one_factor(move: Move, spare: int) -> Iterator[Move]:
    if len(move.factors) < 2:
        yield move
        return
    first, *middle, last = move.factors
    between = move.source if move.source == move.target else spare
    if between == spare:
        yield Move(spare, spare, constant=0.0)
    yield Move(move.source, between, [first], move.constant)
    yield from (Move(between, between, [each]) for each in middle)
    yield Move(between, move.target, [last])


def with_numpy(
    operations: Ints,
    first: Ints,
    weights: Floats,
    derivatives: Floats,
    jacobian: Floats,
    columns: Ints,
    steps: range,
    state: Floats,
    sources: Floats,
    adjoints: Floats,
    tangents: Floats,
    half_hessian: Floats,
) -> None:
    """With a the source's value, da its tangent and b the adjoint, an operation gives the target
    g a, with the tangent g da + a g' du. Half the Hessian gains b (g' du da' + a g'' du du' / 2).
    """
    listed, ends, size = operations.tolist(), first.tolist(), tangents.shape[1]
    numbers = np.arange(size)[:, None]
    for step in steps:
        cells, n = slice(ends[step], ends[step + 1]), ends[step + 1] - ends[step]
        for k, source, target, first_row, stop_row in listed:
            sources[k, cells] = state[source, :n]
            value, weight = sources[k, cells], weights[k, cells]
            is_varying = size and first_row < stop_row
            if is_varying:
                du = jacobian[first_row:stop_row, cells]
                derivative, curvature = derivatives[:, k, cells]
                to_parameters = 1.0 * (numbers == columns[step, first_row:stop_row])
            if is_varying and len(adjoints):
                weighted = du * adjoints[k, cells]
                rows = (weighted * derivative) @ tangents[source, :, :n].T
                rows += (weighted * (value * curvature / 2)) @ du.T @ to_parameters.T
                half_hessian += to_parameters @ rows
            for carried in (state, tangents) if size else (state,):
                if source == target:
                    carried[target, ..., :n] *= weight
                else:
                    carried[target, ..., :n] += carried[source, ..., :n] * weight
            if is_varying:
                tangents[target, :, :n] += to_parameters @ (du * (value * derivative))
