"""`sweep.with_numpy`, compiled. It has no slices or closures, so that it compiles at once."""

from numpy import uintp  # an unsigned index needs no test of its sign, so loops are vectorised

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.inference.compiled import compiled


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
