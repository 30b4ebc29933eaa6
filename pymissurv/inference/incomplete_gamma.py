"""Integrals of y^(a-1) exp(-y), accurate in both tails and for any real a."""

from itertools import pairwise

import numpy as np
from scipy.special import exprel, factorial, gammainc, gammaincc, gammaln

from pymissurv.arrays import Bools, Floats

# Below this order, SciPy's regularised functions lose digits or are undefined.
_SMALLEST_ORDER = 0.02
_JOIN = 2.0


def between(tails: Floats, is_upper: Bools) -> Floats:
    """The masses between rising edges, given the smaller tail at each edge."""
    lower = np.where(is_upper, 1 - tails, tails)
    return np.maximum(np.where(is_upper[:-1], tails[:-1] - tails[1:], lower[1:] - lower[:-1]), 0)


def gamma_integrals(order: float, edges: Floats, log_factor: float) -> Floats:
    """exp(`log_factor`) times the integral between each edge and the next, along the first axis."""
    if order < _SMALLEST_ORDER:
        return np.asarray(
            np.exp(log_factor) * np.maximum(-np.diff(_upper(order, edges), axis=0), 0)
        )
    if order == 1:
        gaps = np.minimum(edges[:-1] - edges[1:], 0)
        return np.asarray(np.exp(log_factor - edges[:-1]) * -np.expm1(gaps))
    tails = np.zeros_like(edges)
    if 0.3 < order < 1:
        # The Weibull's usual case. Here the series is accurate, and several times SciPy's speed.
        is_upper = edges > 3
        matters = is_upper & (edges < 800)
        tails[matters] = gammaincc(order, edges[matters])
        tails[~is_upper] = _lower_series(order, edges[~is_upper])
    else:
        is_upper = edges > max(order, 1)
        tails[is_upper] = gammaincc(order, edges[is_upper])
        tails[~is_upper] = gammainc(order, edges[~is_upper])
    return np.asarray(np.exp(log_factor + gammaln(order)) * between(tails, is_upper))


def _lower_series(order: float, y: Floats) -> Floats:
    """The regularised lower function, for y up to 3."""
    # 28 terms, as a cubic in y^7 whose four coefficients come from one matrix product.
    powers = np.empty((8, len(y)))
    powers[0] = 1
    for lower, higher in pairwise(powers):
        np.multiply(lower, y, out=higher)
    a, b, c, d = np.exp(-gammaln(order + np.arange(1, 29))).reshape(4, 7) @ powers[:7]
    total = a + powers[7] * (b + powers[7] * (c + powers[7] * d))
    return np.asarray(total * y**order * np.exp(-y))


def _upper(order: float, y: Floats) -> Floats:
    """The upper function. Unlike the usual recurrence, this is smooth through 0, -1, -2, ..."""
    values = np.empty_like(y)
    large = y >= _JOIN
    values[large] = _continued_fraction(order, y[large])
    # From y up to the join, integrate the series of exp(-y) term by term.
    log_ratio = np.log(y[~large] / _JOIN)
    total = np.full(log_ratio.shape, _continued_fraction(order, np.array([_JOIN]))[0])
    for n in range(26):
        power = order + n
        total -= (-1) ** n / factorial(n) * _JOIN**power * log_ratio * exprel(power * log_ratio)
    values[~large] = total
    return values


def _continued_fraction(order: float, y: Floats) -> Floats:
    tail = np.zeros_like(y)
    for n in range(60, 0, -1):
        tail = n * (n - order) / (y + 2 * n + 1 - order - tail)
    return np.asarray(np.exp(order * np.log(y) - y) / (y + 1 - order - tail))
