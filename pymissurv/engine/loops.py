"""The engine's compiled loops. They have no slices or closures, so that they compile at once."""

from numpy import uintp  # an unsigned index needs no test of its sign, so loops are vectorised

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.inference.compiled import compiled

_CELLS_IN_CACHE = 512


@compiled
def sweep(
    operations: Ints,
    first: Ints,
    weights: Floats,
    derivatives: Floats,
    jacobian: Floats,
    columns: Ints,
    steps: Ints,
    state: Floats,
    sources: Floats,
    adjoints: Floats,
    tangents: Floats,
    half_hessian: Floats,
    is_live: Bools,
    spare: Floats,
) -> None:
    """The same as `sweep.with_numpy`."""
    size = tangents.shape[1]
    for number in range(steps.shape[0]):
        step = steps[number]
        n, cell = uintp(first[step + 1] - first[step]), uintp(first[step])
        for turn in range(operations.shape[0]):
            k, source, target = operations[turn, 0], operations[turn, 1], operations[turn, 2]
            first_row, stop_row = operations[turn, 3], operations[turn, 4] if size else 0
            for row in range(first_row, stop_row if adjoints.shape[0] else 0):
                column = columns[step, row]
                is_curved = False
                for i in range(n):
                    is_curved |= derivatives[1, k, cell + i] != 0
                    weighted = adjoints[k, cell + i] * jacobian[row, cell + i]
                    spare[0, i] = weighted * derivatives[0, k, cell + i]
                    spare[1, i] = weighted * derivatives[1, k, cell + i] * state[source, i]
                for other in range(size):
                    if is_live[source, other]:
                        total = 0.0
                        for i in range(n):
                            total += spare[0, i] * tangents[source, other, i]
                        half_hessian[column, other] += total
                for other in range(first_row, row + 1 if is_curved else 0):
                    total = 0.0
                    for i in range(n):
                        total += spare[1, i] * jacobian[other, cell + i]
                    half_hessian[column, columns[step, other]] += total / (1 + (other == row))
            for column in range(size):
                if is_live[source, column] and source == target:
                    for i in range(n):
                        tangents[target, column, i] *= weights[k, cell + i]
                elif is_live[source, column]:
                    is_live[target, column] = True
                    for i in range(n):
                        change = weights[k, cell + i] * tangents[source, column, i]
                        tangents[target, column, i] += change
            for row in range(first_row, stop_row):
                column = columns[step, row]
                is_live[target, column] = True
                for i in range(n):
                    change = derivatives[0, k, cell + i] * jacobian[row, cell + i]
                    tangents[target, column, i] += change * state[source, i]
            for i in range(n):
                sources[k, cell + i] = state[source, i]
            for i in range(n):
                kept = 0.0 if source == target else state[target, i]
                state[target, i] = kept + weights[k, cell + i] * sources[k, cell + i]


@compiled
def add_pieces(
    coefficients: Floats, origins: Floats, edges: Floats, starts: Floats, ends: Floats, out: Floats
) -> None:
    """Add quartics in pieces to `out`, which is functions by cells: their values at `ends` or, if
    there are `starts`, their rise from those. `coefficients` are by falling power, piece, function.
    """
    for first in range(0, ends.shape[0], _CELLS_IN_CACHE):
        cell, n = uintp(first), uintp(min(_CELLS_IN_CACHE, ends.shape[0] - first))
        for piece in range(origins.shape[0]):
            origin, low, high = origins[piece], edges[piece], edges[piece + 1]
            for k in range(out.shape[0]):
                a, b = coefficients[0, piece, k], coefficients[1, piece, k]
                c, d = coefficients[2, piece, k], coefficients[3, piece, k]
                e = 0.0 if starts.shape[0] else coefficients[4, piece, k]
                if a == 0 and b == 0 and c == 0 and d == 0 and e == 0:
                    continue
                for i in range(n if starts.shape[0] else uintp(0)):
                    x = min(max(starts[cell + i], low), high) - origin
                    y = min(max(ends[cell + i], low), high) - origin
                    # The quartic's divided difference, so that a short step loses no digits.
                    slope = (a * (x * x + y * y) + c) * (x + y) + b * (x * x + x * y + y * y) + d
                    out[k, cell + i] += slope * (y - x)
                for i in range(uintp(0) if starts.shape[0] else n):
                    y = ends[cell + i] - origin
                    value = (((a * y + b) * y + c) * y + d) * y + e
                    is_within = (ends[cell + i] >= low) & (ends[cell + i] < high)
                    out[k, cell + i] += max(value, 0.0) if is_within else 0.0
