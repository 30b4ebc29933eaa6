"""The likelihood, score and Hessian in one pass, for fixed covariates and a known accuracy.

These are the formulas of `onset`, which remains the general case and the check on this one.
"""

from functools import partial
from math import factorial

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.compiled import compiled
from pymissurv.threads import in_threads

_BLOCK = 128  # subjects whose working arrays fit in the processor's cache
_CHUNK = 8 * _BLOCK  # fixed, so that the order of the sums does not depend on the threads
_WORTH_A_THREAD = 3_000_000  # terms to add: about a millisecond's, or what waking one can cost
_SERIES = tuple(1 / factorial(k) for k in range(14, 0, -1))
_SERIES_LIMIT = 0.4


def derivatives(
    points: Floats, weights: Floats, covariates: Floats, given: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each row of `points` and `weights`: the value, the gradient and the Hessian."""
    (count, size), n = points.shape, len(covariates)
    chunk = _CHUNK * max(1, size * size // 2_000)
    chunks = max(-(-n // chunk), 1)
    # The Hessian, bordered by the gradient, with the value in the corner.
    sums = np.zeros((count * chunks, size + 1, size + 1))
    arrays = [np.require(x, np.float64, ["C", "W"]) for x in (points, weights, covariates, given)]
    run = partial(compiled(_add_up), *arrays, chunk, sums)
    in_threads(run, len(sums), worthwhile=count * n * size**2 >= _WORTH_A_THREAD)
    upper = sums.reshape(count, chunks, size + 1, size + 1).sum(axis=1)
    hessian = upper[:, :-1, :-1]
    hessian = hessian + hessian.transpose(0, 2, 1) * (1 - np.eye(size))
    return upper[:, -1, -1], upper[:, :-1, -1], hessian


def _add_up(
    points: Floats,
    weights: Floats,
    covariates: Floats,
    given: Floats,
    chunk: int,
    sums: Floats,
    first: int,
    stop: int,
) -> None:
    """Every innermost loop runs over a block of subjects, so that it can be vectorised."""
    n, terms = covariates.shape
    visits, size = len(given) - 1, points.shape[1]
    chunks = len(sums) // len(points)
    x, rows = np.empty((terms, _BLOCK)), np.empty((4, visits, _BLOCK))
    survival, mass, score, mixed = rows[0], rows[1], rows[2], rows[3]
    work = np.empty((8, _BLOCK))
    risk, alive, chance, tail = work[0], work[1], work[2], work[3]
    pull, bend, scratch, stays = work[4], work[5], work[6], work[7]
    for task in range(first, stop):
        point, out, begin = points[task // chunks], sums[task], task % chunks * chunk
        for start in range(begin, min(begin + chunk, n), _BLOCK):
            m = min(_BLOCK, n - start)
            w = weights[task // chunks, start : start + m]
            for i in range(m):
                linear = 0.0
                for a in range(terms):
                    x[a, i] = covariates[start + i, a]
                    linear += x[a, i] * point[a]
                risk[i], alive[i], chance[i] = np.exp(linear), 1.0, 0.0

            for j in range(visits):
                hazard, c = point[terms + j], given[j, start : start + m]
                large = 0
                for i in range(m):
                    # 1 - exp(-u) by its series, to full precision and far quicker than a call.
                    u, series = hazard * risk[i], 0.0
                    for coefficient in _SERIES:
                        series = coefficient - series * u
                    scratch[i] = u * series
                    stays[i] = 1 - scratch[i]
                    large += u > _SERIES_LIMIT
                if large:
                    for i in range(m):
                        if hazard * risk[i] > _SERIES_LIMIT:
                            stays[i] = np.exp(-hazard * risk[i])
                            scratch[i] = 1 - stays[i]
                for i in range(m):
                    mass[j, i] = c[i] * alive[i] * scratch[i]
                    chance[i] += mass[j, i]
                    alive[i] *= stays[i]
                    survival[j, i] = c[i] * alive[i]
            c = given[visits, start : start + m]
            for i in range(m):
                tail[i], pull[i], bend[i] = c[i] * alive[i], 0.0, 0.0
                chance[i] += tail[i]
                scratch[i] = risk[i] / chance[i]
            # One logarithm serves many subjects of weight 1, while their product is not too small.
            total, product = 0.0, 1.0
            for i in range(m):
                if w[i] == 1 and chance[i] > 1e-100:
                    product *= chance[i]
                    if product < 1e-200:
                        total, product = total + np.log(product), 1.0
                elif w[i]:
                    total += w[i] * np.log(chance[i])
            out[size, size] += total + np.log(product)

            for j in range(visits - 1, -1, -1):
                hazard, cumulative = point[terms + j], 0.0
                for k in range(j + 1):
                    cumulative += point[terms + k]
                for i in range(m):
                    own = (survival[j, i] - tail[i]) * scratch[i]
                    score[j, i] = own
                    mixed[j, i] = own * (1 - cumulative * risk[i]) - risk[i] * pull[i]
                    bend[i] += own * hazard * (1 + (hazard - 2 * cumulative) * risk[i])
                    pull[i] += own * hazard
                    tail[i] += mass[j, i]

            for a in range(terms):
                total = 0.0
                for i in range(m):
                    total += w[i] * pull[i] * x[a, i]
                    scratch[i] = w[i] * (bend[i] - pull[i] * pull[i]) * x[a, i]
                out[a, size] += total
                for b in range(a, terms):
                    total = 0.0
                    for i in range(m):
                        total += scratch[i] * x[b, i]
                    out[a, b] += total
            for j in range(visits):
                total, shared = 0.0, 0.0
                for i in range(m):
                    scratch[i] = w[i] * score[j, i]
                    total += scratch[i]
                    shared += scratch[i] * risk[i]
                    stays[i] = w[i] * mixed[j, i] - scratch[i] * pull[i]
                out[terms + j, size] += total
                for a in range(terms):
                    total = 0.0
                    for i in range(m):
                        total += stays[i] * x[a, i]
                    out[a, terms + j] += total
                for k in range(j + 1):
                    total = 0.0
                    for i in range(m):
                        total += scratch[i] * score[k, i]
                    out[terms + k, terms + j] -= shared + total
