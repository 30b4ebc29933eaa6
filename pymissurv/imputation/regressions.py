"""The weighted regressions among the covariates, and the choice of their terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtri, log_softmax

from pymissurv.arrays import Floats, Ints
from pymissurv.inference.newton import Bounds, Derivatives, maximise

_PRIOR_PRECISION = 0.1  # of a log odds ratio for a standard deviation, against separation
_STEPS, _NEAR = 8, 0.1
_LEVEL = 0.01  # of the test for a further term, over all that could be added
_MOST_ADDED, _ROWS_A_TERM = 12, 20
_MOST_ROWS, _MOST_MULTIPLIED = 10_000, 30  # that the choice looks at
_FLAT = 1e-6


@dataclass(frozen=True)
class Terms:
    """Products of some standardised columns, made orthogonal in the rows that chose them.

    A combination that was constant there is left out.
    """

    products: tuple[tuple[int, ...], ...]
    centre: Floats
    rotation: Floats

    @classmethod
    def chosen(cls, columns: Floats, targets: Floats, *, from_none: bool = False) -> "Terms":
        """Each column; and then, one by one, the product that best predicts the `targets`, if it
        clearly does. `from_none` makes the columns earn their place too.
        """
        step, singles = len(columns) // _MOST_ROWS + 1, [(k,) for k in range(columns.shape[1])]
        some, targets = columns[::step], targets[::step]
        used: list[tuple[int, ...]] = [] if from_none else list(singles)
        pairs = combinations_with_replacement(range(len(singles))[-_MOST_MULTIPLIED:], 2)
        offered: list[tuple[int, ...]] = [*(singles if from_none else ()), *pairs]
        for _ in range(min(_MOST_ADDED, len(some) // _ROWS_A_TERM - len(used))):
            given = cls._of(used, some)(some)
            if (best := _best_addition(given, _multiplied(some, offered), targets)) is None:
                break
            used.append(offered.pop(best))
            higher = {tuple(sorted(used[-1] + each)) for each in singles[-_MOST_MULTIPLIED:]}
            offered += sorted(x for x in higher - {*offered, *used} if len(x) <= 3)
        return cls._of(used, columns)

    @classmethod
    def _of(cls, products: list[tuple[int, ...]], columns: Floats) -> "Terms":
        values = _multiplied(columns, products)
        centred = values - (centre := values.mean(axis=0))
        variances, axes = np.linalg.eigh(centred.T @ centred / len(values))
        is_kept = variances > _FLAT
        return cls(tuple(products), centre, axes[:, is_kept] / np.sqrt(variances[is_kept]))

    def __call__(self, columns: Floats) -> Floats:
        """With a column of 1s first."""
        given = np.ones((len(columns), 1 + self.rotation.shape[1]), order="F")
        given[:, 1:] = (_multiplied(columns, self.products) - self.centre) @ self.rotation
        return given


def _multiplied(columns: Floats, products: Sequence[tuple[int, ...]]) -> Floats:
    values = np.ones((len(columns), len(products)), order="F")
    for place, product in enumerate(products):
        for each in product:
            values[:, place] *= columns[:, each]
    return values


def _best_addition(given: Floats, offered: Floats, targets: Floats) -> int | None:
    """By score tests. `given` is orthonormal."""
    size = len(given)
    offered, targets = (x - given @ (given.T @ x) / size for x in (offered, targets))
    variances, axes = np.linalg.eigh(targets.T @ targets / size)
    targets = targets @ axes[:, variances > _FLAT] / np.sqrt(variances[variances > _FLAT])
    if not offered.size or not targets.size:
        return None
    # The larger of the plain variance and the sandwich, since the spread may vary.
    squares = offered**2
    spread = np.maximum(squares.T @ targets**2, squares.sum(axis=0)[:, None]) + size * _FLAT
    statistics = ((offered.T @ targets) ** 2 / spread).sum(axis=1)
    is_clear = statistics.max() > chdtri(targets.shape[1], _LEVEL / len(statistics))
    return int(statistics.argmax()) if is_clear else None


def linear_fit(response: Floats, given: Floats, weights: Floats) -> Floats:
    weighted = given.T * weights
    ridge = _FLAT * np.eye(given.shape[1])
    return np.asarray(np.linalg.solve(weighted @ given + ridge, weighted @ response))


def log_chances(coefficients: Floats, given: Floats) -> Floats:
    """Levels by rows."""
    logits = np.vstack([np.zeros(given.shape[1]), coefficients.reshape(-1, given.shape[1])])
    return np.asarray(log_softmax(logits @ given.T, axis=0))


def multinomial_fit(levels: Ints, count: int, given: Floats, weights: Floats) -> Floats:
    width, is_level = given.shape[1], levels == np.arange(count)[:, None]
    precision = np.tile(np.arange(width) > 0, count - 1) * _PRIOR_PRECISION + _FLAT

    def objective(point: Floats) -> Derivatives:
        logs = log_chances(point, given)
        chances = np.exp(logs[1:])
        value = (logs * is_level).sum(axis=0) @ weights - precision @ point**2 / 2
        gradient = ((is_level[1:] - chances) * weights @ given).ravel() - precision * point
        by_level = (chances[:, None] * given.T).reshape(len(point), -1)
        weighted = by_level * weights
        hessian, own = weighted @ by_level.T - np.diag(precision), weighted @ given
        for first in range(0, len(point), width):
            block = slice(first, first + width)
            hessian[block, block] -= own[block]
        return Derivatives(value, gradient, hessian)

    start, totals = np.zeros((count - 1, width)), is_level @ weights + _FLAT
    start[:, 0], free = np.log(totals[1:] / totals[0]), np.full(len(precision), np.inf)
    return maximise(objective, start.ravel(), Bounds(-free, free), _STEPS, _NEAR).point
