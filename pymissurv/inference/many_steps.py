"""Newton's step for many small problems at once, compiled. Import it only when it is needed.

It is the step of `newton` where the objective is concave. Elsewhere it adds to the diagonal, which
is far quicker than finding eigenvalues, but less sure: check where such a search ends.
"""

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.compiled import compiled

_FIRST_DAMPING = 0.01  # as a share of each row's size
_SMALLEST_PIVOT = 1e-10  # as a share of the diagonal


@compiled
def newton_steps(
    gradient: Floats, hessian: Floats, down: Floats, up: Floats, step: Floats, is_concave: Bools
) -> None:
    """Fill in, for each row, the `step` to the quadratic model's maximum from `down` to `up`."""
    count, size = gradient.shape
    information, root = np.empty((size, size)), np.empty((size, size))
    pinned, scale = np.empty(size, dtype=np.bool_), np.empty(size)
    for row in range(count):
        for a in range(size):
            pinned[a] = down[row, a] >= 0 and gradient[row, a] <= 0
            step[row, a] = 0.0
            for b in range(size):
                information[a, b] = -hessian[row, a, b]
            scale[a] = abs(information[a, a]) + 1e-12
        is_definite = is_concave[row] = _factorise(information, pinned, root)
        damping = _FIRST_DAMPING
        while not is_definite and damping < 1e30:
            for a in range(size):
                information[a, a] = 2 * damping * scale[a] - hessian[row, a, a]
            # With twice what is needed, the step is not far too long.
            is_definite = _factorise(information, pinned, root)
            if is_definite:
                for a in range(size):
                    information[a, a] += 2 * damping * scale[a]
                _factorise(information, pinned, root)
            damping *= 4
        if is_definite:
            _best_step(information, gradient[row], down[row], up[row], pinned, root, step[row])


@compiled
def _best_step(
    information: Floats,
    gradient: Floats,
    down: Floats,
    up: Floats,
    pinned: Bools,
    root: Floats,
    step: Floats,
) -> None:
    """As `newton.best_step`, by an active set. `root` is that of the parameters not `pinned`."""
    size = len(step)
    held, move = pinned.copy(), np.empty(size)
    for _ in range(3 * size + 3):
        for a in range(size):
            move[a] = 0.0 if held[a] else _slope(information, gradient, step, a)
        _solve(root, move)
        first, room = -1, 1.0
        for a in range(size):
            limit = down[a] if move[a] < 0 else up[a]
            reach = np.inf if move[a] == 0 else (limit - step[a]) / move[a]
            if reach < room:
                first, room = a, reach
        for a in range(size):
            step[a] = min(max(step[a] + room * move[a], down[a]), up[a])
        if first >= 0:
            step[first] = down[first] if move[first] < 0 else up[first]
        else:
            steepest = 1e-12
            for a in range(size):
                inward = _slope(information, gradient, step, a) * (1 if step[a] <= down[a] else -1)
                if held[a] and not pinned[a] and inward > steepest:
                    first, steepest = a, inward
            if first < 0:
                return
        held[first] = not held[first]
        _factorise(information, held, root)


@compiled
def _slope(information: Floats, gradient: Floats, step: Floats, a: int) -> float:
    derivative: float = gradient[a]
    for b in range(len(step)):
        derivative -= information[a, b] * step[b]
    return derivative


@compiled
def _factorise(matrix: Floats, held: Bools, root: Floats) -> bool:
    """Cholesky's factor, with the identity's rows for those `held`. False if there is none."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            rest = 1.0 * (a == b) if held[a] or held[b] else matrix[a, b]
            for k in range(b):
                rest -= root[a, k] * root[b, k]
            if a != b:
                root[a, b] = rest / root[b, b]
            elif held[a] or rest > _SMALLEST_PIVOT * abs(matrix[a, a]):
                root[a, a] = np.sqrt(rest)
            else:
                return False
    return True


@compiled
def _solve(root: Floats, values: Floats) -> None:
    """Overwrite `values` with x, where root root' x = values."""
    size = len(values)
    for a in range(size):
        for k in range(a):
            values[a] -= root[a, k] * values[k]
        values[a] /= root[a, a]
    for a in range(size - 1, -1, -1):
        for k in range(a + 1, size):
            values[a] -= root[k, a] * values[k]
        values[a] /= root[a, a]
