"""The compiled loops of `kernel`.

For one subject, let r = exp(x'b), H_j = h_1 + ... + h_j and S_j = exp(-r H_j). The event is in
interval k with chance P_k = S_(k-1) - S_k, and then the results have chance C_k. So

    L       = sum_k C_k P_k
    s_j     = d log L / d h_j  = r (C_j S_j - sum_(k>j) C_k P_k) / L
    s       = d log L / d x'b  = sum_j h_j s_j

and the second derivatives of L, over L, are

    in h_j and h_k, k <= j:   -r s_j
    in h_j and x'b:           s_j (1 - r H_j) - r sum_(k>j) h_k s_k
    in x'b twice:             sum_j h_j s_j (1 + r h_j - 2 r H_j).

An accuracy a changes only C. So with dC/da in its place, the sums for L, s_j and s give dL/da and
the second derivatives in a and h_j, and in a and x'b. The caller adds those in two accuracies.

Those of log L are these, less the product of the two scores. Arrays are visits by subjects, and
every innermost loop runs over a block of subjects, so that it can be vectorised.
"""

from math import factorial

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.engine.increments import LARGEST_PREDICTOR
from pymissurv.inference.compiled import compiled

_BLOCK = 128  # subjects whose working arrays fit in the processor's cache
_SERIES = tuple(1 / factorial(k) for k in range(13, 0, -1))
_LOG_2 = float(np.log(2))


@compiled
def add_up(
    points: Floats,
    weights: Floats,
    covariates: Floats,
    given: Floats,
    history: Ints,
    chunk: int,
    has_derivatives: bool,
    sums: Floats,
    each_score: Floats,
    each_mass: Floats,
    first_task: int,
    stop_task: int,
) -> None:
    """A task is one chunk of subjects at one point, and has its own matrix in `sums`.

    `given` is C and then its derivative in each accuracy, as intervals by histories. Unless they
    are empty, `each_score` gets each subject's scores, and `each_mass` their P / L. Unless it
    `has_derivatives`, it finds only the value and `each_mass`.
    """
    n, terms = covariates.shape
    visits, accuracies = given.shape[1] - 1, len(given) - 1
    chunks = len(sums) // len(points)
    x, by_accuracy = np.empty((terms, _BLOCK)), np.empty((accuracies, _BLOCK))
    by_visit, by_subject = np.empty((6, visits + 1, _BLOCK)), np.empty((7, _BLOCK))
    survival, mass, results = by_visit[0], by_visit[1], by_visit[2]
    score, mixed, with_hazards = by_visit[3], by_visit[4], by_visit[5]
    risk, chance, risk_score = by_subject[0], by_subject[1], by_subject[2]
    risk_curvature, with_risk, spare = by_subject[3], by_subject[4], by_subject[5:]
    for task in range(first_task, stop_task):
        point, total, begin = points[task // chunks], sums[task], task % chunks * chunk
        hazards = point[terms:]
        for start in range(begin, min(begin + chunk, n), _BLOCK):
            size = min(_BLOCK, n - start)
            weight = weights[task // chunks, start : start + size]
            histories = history[start:][:size]
            _risks(point, covariates[start : start + size], x, risk)
            _masses(hazards, risk, size, survival, mass)
            _expectation(given[0], histories, mass, results, chance)
            for i in range(size):
                if weight[i]:
                    total[-1, -1] += weight[i] * np.log(chance[i])
            for k in range(len(each_mass)):
                out = each_mass[k, start : start + size]
                for i in range(size):
                    out[i] = mass[k, i] / chance[i]
            if not has_derivatives:
                continue
            _scores(hazards, risk, results, survival, mass, chance, size, score, risk_score, spare)
            _curvatures(hazards, risk, score, size, mixed, risk_curvature, spare[0])
            _add_coefficients(weight, x, risk_score, risk_curvature, total, spare[0])
            _add_hazards(weight, x, risk, score, mixed, risk_score, total, spare)
            for a in range(accuracies):
                _expectation(given[1 + a], histories, mass, results, by_accuracy[a])
                _scores(
                    hazards,
                    risk,
                    results,
                    survival,
                    mass,
                    chance,
                    size,
                    with_hazards,
                    with_risk,
                    spare,
                )
                for i in range(size):
                    by_accuracy[a, i] /= chance[i]
                    with_risk[i] -= by_accuracy[a, i] * risk_score[i]
                _add_accuracy(
                    weight, x, score, by_accuracy[: a + 1], with_hazards, with_risk, total, spare
                )
            for row in range(len(each_score)):
                out = each_score[row, start : start + size]
                for i in range(size):
                    if row < terms:
                        out[i] = risk_score[i] * x[row, i]
                    elif row < terms + visits:
                        out[i] = score[row - terms, i]
                    else:
                        out[i] = by_accuracy[row - terms - visits, i]


@compiled
def _risks(point: Floats, covariates: Floats, x: Floats, risk: Floats) -> None:
    """Fill in r, and the covariates as terms by subjects."""
    for i in range(len(covariates)):
        linear = 0.0
        for a in range(len(x)):
            x[a, i] = covariates[i, a]
            linear += x[a, i] * point[a]
        risk[i] = min(linear, LARGEST_PREDICTOR)
    for i in range(len(covariates)):
        power, rest = _exponential(risk[i])
        risk[i] = power + power * rest


@compiled
def _exponential(x: float) -> tuple[float, float]:
    """exp(x) as power * (1 + rest), for x under 709. Unlike a call of exp, this is vectorised, and
    it gives 1 - exp(x) in full precision too.
    """
    x = -1023 * _LOG_2 if x < -1023 * _LOG_2 else x  # for which the power is 0
    exponent = np.rint(x * (1 / _LOG_2))
    small, series = x - exponent * _LOG_2, 0.0
    for coefficient in _SERIES:
        series = coefficient + series * small
    # Adding 2^52 puts a whole number in a float's last bits, which then move to its exponent.
    bits = np.float64(exponent + (2.0**52 + 1023)).view(np.int64) << 52
    return float(np.int64(bits).view(np.float64)), series * small


@compiled
def _masses(hazards: Floats, risk: Floats, size: int, survival: Floats, mass: Floats) -> None:
    """Fill in S and P."""
    so_far = mass[-1]
    for i in range(size):
        so_far[i] = 1.0
    for j, hazard in enumerate(hazards):
        stays, falls = survival[j], mass[j]
        for i in range(size):
            power, rest = _exponential(-hazard * risk[i])
            stays[i] = power + power * rest
            falls[i] = -rest if power == 1 else 1 - stays[i]
        for i in range(size):
            falls[i] *= so_far[i]
            so_far[i] *= stays[i]
            stays[i] = so_far[i]


@compiled
def _expectation(
    given: Floats, history: Ints, mass: Floats, results: Floats, total: Floats
) -> None:
    """Fill in each subject's C (`results`) and L (`total`)."""
    for i in range(len(history)):
        total[i] = 0.0
    for k in range(len(given)):
        by_history, out = given[k], results[k]
        for i in range(len(history)):
            out[i] = by_history[np.uintp(history[i])]  # unsigned, to skip the check of its sign
        for i in range(len(history)):
            total[i] += out[i] * mass[k, i]


@compiled
def _scores(
    hazards: Floats,
    risk: Floats,
    results: Floats,
    survival: Floats,
    mass: Floats,
    chance: Floats,
    size: int,
    score: Floats,
    risk_score: Floats,
    spare: Floats,
) -> None:
    """Fill in s_j and s, from the last visit back."""
    if_later, relative_risk = spare[0], spare[1]
    for i in range(size):
        if_later[i], relative_risk[i] = results[-1, i] * mass[-1, i], risk[i] / chance[i]
        risk_score[i] = 0.0
    for j in _backwards(len(hazards)):
        hazard = hazards[j]
        for i in range(size):
            by_hazard = (results[j, i] * survival[j, i] - if_later[i]) * relative_risk[i]
            score[j, i] = by_hazard
            risk_score[i] += by_hazard * hazard
            if_later[i] += results[j, i] * mass[j, i]


@compiled
def _curvatures(
    hazards: Floats,
    risk: Floats,
    score: Floats,
    size: int,
    mixed: Floats,
    risk_curvature: Floats,
    later: Floats,
) -> None:
    """Fill in the second derivatives in h_j and x'b, and in x'b twice."""
    for i in range(size):
        later[i], risk_curvature[i] = 0.0, 0.0
    for j in _backwards(len(hazards)):
        hazard, cumulative = hazards[j], 0.0
        for earlier in range(j + 1):
            cumulative += hazards[earlier]
        for i in range(size):
            by_hazard = score[j, i]
            mixed[j, i] = by_hazard * (1 - cumulative * risk[i]) - risk[i] * later[i]
            risk_curvature[i] += by_hazard * hazard * (1 + (hazard - 2 * cumulative) * risk[i])
            later[i] += by_hazard * hazard


@compiled
def _backwards(count: int) -> Ints:
    """A range that counts down would stop the loops within it from being vectorised."""
    return np.arange(count - 1, -1, -1)


@compiled
def _add_coefficients(
    weight: Floats,
    x: Floats,
    risk_score: Floats,
    risk_curvature: Floats,
    total: Floats,
    weighted: Floats,
) -> None:
    size = len(weight)
    for a in range(len(x)):
        gradient = 0.0
        for i in range(size):
            gradient += weight[i] * risk_score[i] * x[a, i]
            weighted[i] = weight[i] * (risk_curvature[i] - risk_score[i] ** 2) * x[a, i]
        total[a, -1] += gradient
        for b in range(a, len(x)):
            total[a, b] += _dot(weighted, x, b, size)


@compiled
def _add_hazards(
    weight: Floats,
    x: Floats,
    risk: Floats,
    score: Floats,
    mixed: Floats,
    risk_score: Floats,
    total: Floats,
    spare: Floats,
) -> None:
    size, terms = len(weight), len(x)
    weighted_score, weighted_mixed = spare[0], spare[1]
    for j in range(len(score) - 1):
        gradient, with_earlier = 0.0, 0.0
        for i in range(size):
            weighted_score[i] = weight[i] * score[j, i]
            weighted_mixed[i] = weight[i] * mixed[j, i] - weighted_score[i] * risk_score[i]
            gradient += weighted_score[i]
            with_earlier -= weighted_score[i] * risk[i]
        total[terms + j, -1] += gradient
        for a in range(terms):
            total[a, terms + j] += _dot(weighted_mixed, x, a, size)
        for k in range(j + 1):
            total[terms + k, terms + j] += with_earlier - _dot(weighted_score, score, k, size)


@compiled
def _add_accuracy(
    weight: Floats,
    x: Floats,
    score: Floats,
    by_accuracy: Floats,
    with_hazards: Floats,
    with_risk: Floats,
    total: Floats,
    spare: Floats,
) -> None:
    """The column of the last accuracy in `by_accuracy`, which has their scores."""
    size, terms, visits = len(weight), len(x), len(score) - 1
    place, gradient = terms + visits + len(by_accuracy) - 1, 0.0
    weighted_score, weighted_risk = spare[0], spare[1]
    for i in range(size):
        weighted_score[i] = weight[i] * by_accuracy[-1, i]
        weighted_risk[i] = weight[i] * with_risk[i]
        gradient += weighted_score[i]
    total[place, -1] += gradient
    for a in range(terms):
        total[a, place] += _dot(weighted_risk, x, a, size)
    for j in range(visits):
        total[terms + j, place] += _dot(weight, with_hazards, j, size)
        total[terms + j, place] -= _dot(weighted_score, score, j, size)
    for b in range(len(by_accuracy)):
        total[terms + visits + b, place] -= _dot(weighted_score, by_accuracy, b, size)


@compiled
def _dot(vector: Floats, matrix: Floats, row: int, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += vector[i] * matrix[row, i]
    return total
