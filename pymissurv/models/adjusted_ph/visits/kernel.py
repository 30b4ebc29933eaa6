"""The likelihood, score and Hessian in one pass, for covariates that do not change.

`loops` has the formulas. They are those of `onset`, which remains the general case and the check
on this one. benchmarks/shortcuts.py measures what the compiled version gains.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymissurv.arrays import Floats, Ints
from pymissurv.threads import in_threads

_CHUNK = 1024  # subjects a task: fixed, so that the order of sums does not depend on the threads
_WORTH_A_THREAD = 3_000_000  # terms to add: about a millisecond's, or what waking one can cost
UNWANTED = np.empty((0, 0))


def derivatives(
    points: Floats,
    weights: Floats,
    covariates: Floats,
    given: Floats,
    history: Ints,
    each_score: Floats = UNWANTED,
    each_mass: Floats = UNWANTED,
) -> tuple[Floats, Floats, Floats]:
    """For each row of `points` and `weights`: the value, the gradient and the Hessian.

    A point is coefficients and hazards, and the derivatives in the accuracies follow theirs. The
    last four arguments are as in `add_up`.
    """
    from pymissurv.models.adjusted_ph.visits.loops import add_up  # which loads numba

    count, size, n = len(points), points.shape[1] + len(given) - 1, len(covariates)
    chunk = _CHUNK * max(1, size * size // 2_000)
    chunks = max(-(-n // chunk), 1)
    # The Hessian's upper half, bordered by the gradient, with the value in the corner.
    sums = np.zeros((count * chunks, size + 1, size + 1))
    arrays = _plain(points), _plain(weights), _plain(covariates), _plain(given), _plain(history)
    run = partial(add_up, *arrays, chunk, sums, each_score, each_mass)
    in_threads(run, len(sums), worthwhile=count * n * size**2 >= _WORTH_A_THREAD)
    upper = sums if chunks == 1 else sums.reshape(count, chunks, size + 1, size + 1).sum(axis=1)
    half = upper[:, :-1, :-1]
    hessian = np.add(half, half.transpose(0, 2, 1), order="C")
    hessian.reshape(count, -1)[:, :: size + 1] /= 2
    return upper[:, -1, -1], upper[:, :-1, -1], hessian


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    """numba would compile the loops again for any other layout."""
    return values if values.flags.c_contiguous and values.flags.writeable else values.copy()
