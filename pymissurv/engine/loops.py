"""The engine's compiled loops. They have no closures or array arithmetic, which compile slowly."""

import numpy as np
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
    live, every_row = np.arange(size), np.arange(jacobian.shape[0])
    for number in range(steps.shape[0]):
        step = steps[number]
        n, cell = uintp(first[step + 1] - first[step]), uintp(first[step])
        for turn in range(operations.shape[0]):
            k, source, target = operations[turn, 0], operations[turn, 1], operations[turn, 2]
            first_row, stop_row = operations[turn, 3], operations[turn, 4] if size else 0
            n_live = 0
            for column in range(size):
                live[n_live] = column
                n_live += is_live[source, column]
            for row in range(first_row, stop_row if adjoints.shape[0] else 0, 2):
                second, is_curved = min(row + 1, stop_row - 1), False
                pair = columns[step, row], columns[step, second] if second > row else -1
                for i in range(n):
                    is_curved |= derivatives[1, k, cell + i] != 0
                    factor = adjoints[k, cell + i] * derivatives[0, k, cell + i]
                    spare[0, i] = factor * jacobian[row, cell + i]
                    spare[1, i] = factor * jacobian[second, cell + i]
                chosen = live[:n_live]
                _add_products(
                    spare, pair, tangents[source], chosen, live, uintp(0), n, half_hessian
                )
                if not is_curved:
                    continue
                for i in range(n):
                    factor = adjoints[k, cell + i] * derivatives[1, k, cell + i] * state[source, i]
                    spare[0, i] = factor * jacobian[row, cell + i] / 2
                    spare[1, i] = factor * jacobian[second, cell + i] / 2
                chosen, places = every_row[first_row:stop_row], columns[step, first_row:]
                _add_products(spare, pair, jacobian, chosen, places, cell, n, half_hessian)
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
def _add_products(
    left: Floats,
    pair: tuple[int, int],
    right: Floats,
    chosen: Ints,
    places: Ints,
    cell: uintp,
    n: uintp,
    out: Floats,
) -> None:
    """Add the inner products of `left`'s two rows with the `chosen` rows of `right`, from its
    `cell`, to that `pair` of rows of `out`. `places` has the column for each of the `chosen` in
    turn. A second row of -1 is skipped.

    Eight sums at once keep the processor busy, where one would wait for each addition.
    """
    last = chosen.shape[0] - 1
    for first in range(0, last + 1, 4):
        row_w, row_x = chosen[first], chosen[min(first + 1, last)]
        row_y, row_z = chosen[min(first + 2, last)], chosen[min(first + 3, last)]
        aw = ax = ay = az = bw = bx = by = bz = 0.0
        for i in range(n):
            a, b = left[0, i], left[1, i]
            w, x = right[row_w, cell + i], right[row_x, cell + i]
            y, z = right[row_y, cell + i], right[row_z, cell + i]
            aw, ax, ay, az = aw + a * w, ax + a * x, ay + a * y, az + a * z
            bw, bx, by, bz = bw + b * w, bx + b * x, by + b * y, bz + b * z
        for k in range(min(4, last + 1 - first)):
            out[pair[0], places[first + k]] += (aw, ax, ay, az)[k]
            if pair[1] >= 0:
                out[pair[1], places[first + k]] += (bw, bx, by, bz)[k]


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
