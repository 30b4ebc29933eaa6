"""The model of one incomplete column, given the other covariates. It proposes values.

Every value is one that was observed, so it has the column's type and range.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from pymissurv.arrays import Floats, Ints
from pymissurv.inference.newton import Bounds, Derivatives, maximise

_RIDGE = 1e-3  # against collinear predictors
_PRIOR_PRECISION = 0.1  # of a log odds ratio for a standard deviation, against separation
_STEPS, _NEAR = 8, 0.1
_CLEAR_GAIN = 3.0  # in log-likelihood, for a transformation to be used


@dataclass(frozen=True)
class Covariate(ABC):
    name: str
    rows: Ints  # of the user's table: one for each distinct value, in order
    observed: Ints  # by subject: the number of their value, or -1

    @cached_property
    def missing(self) -> Ints:
        return np.flatnonzero(self.observed < 0)

    @property
    @abstractmethod
    def codes(self) -> Floats:
        """Values by columns: what it gives the other covariates' models."""

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def candidates(
        self, current: Ints, given: Floats, weights: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Fit everyone's `current` values to the predictors `given`, whose first is 1. Returns
        values for the `missing`, as candidates by subjects, and the logarithms of their weights.
        """


@dataclass(frozen=True)
class Numeric(Covariate):
    """A linear regression, whose residuals keep the shape that they have in the data."""

    scale: str
    values: Floats  # the distinct ones, standardised on that scale

    @classmethod
    def of(cls, name: str, rows: Ints, observed: Ints, values: Floats, given: Floats) -> "Numeric":
        """On the scale that fits best by the likelihood of Box and Cox (1964)."""
        seen, given = observed[observed >= 0], given[observed >= 0]
        scales = {"": (values, 0.0)}
        if values[0] >= 0:
            log_slopes = -np.log(4 * np.maximum(values, values[1] / 4)) / 2
            scales["square root"] = np.sqrt(values), log_slopes[seen].sum() - _CLEAR_GAIN
        if values[0] > 0:
            scales["log"] = np.log(values), -np.log(values[seen]).sum() - _CLEAR_GAIN

        def log_likelihood(scale: str) -> float:
            response, log_jacobian = scales[scale]
            residuals = response[seen] - given @ np.linalg.lstsq(given, response[seen])[0]
            return float(log_jacobian - len(seen) * np.log(residuals.std() + 1e-300))

        scale = max(scales, key=log_likelihood)
        best = scales[scale][0]
        return cls(name, rows, observed, scale, (best - best[seen].mean()) / best[seen].std())

    @property
    def codes(self) -> Floats:
        return self.values[:, None]

    def describe(self) -> str:
        return "linear regression" + f" on the {self.scale} scale" * bool(self.scale)

    def candidates(
        self, current: Ints, given: Floats, weights: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """The current value is one of them, which makes the choice exact for any `count`."""
        response, weighted = self.values[current], given.T * weights
        size, width = given.shape
        means = given @ np.linalg.solve(
            weighted @ given + _RIDGE * np.eye(width), weighted @ response
        )
        # A fit's residuals are smaller than the errors, and a weighted fit's twice as much so.
        residuals = (response - means) * np.sqrt(size / max(size - 2 * width, size / 4))
        drawn = np.repeat(
            residuals, rng.multinomial((count - 1) * len(self.missing), weights / weights.sum())
        )
        proposed = means[self.missing] + rng.permutation(drawn).reshape(count - 1, -1)
        nearest = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, proposed)
        return np.vstack([current[self.missing], nearest]), np.zeros((count, len(self.missing)))


@dataclass(frozen=True)
class Categorical(Covariate):
    """A multinomial logistic regression. Every level is a candidate."""

    @cached_property
    def codes(self) -> Floats:
        shares = np.bincount(self.observed[self.observed >= 0]) / (self.observed >= 0).sum()
        return np.asarray((np.eye(len(shares)) - shares) / np.sqrt(shares * (1 - shares)))[:, 1:]

    def describe(self) -> str:
        return "logistic regression" if len(self.rows) == 2 else "multinomial logistic regression"

    def candidates(
        self, current: Ints, given: Floats, weights: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        levels, width, by_term = np.arange(len(self.rows)), given.shape[1], given.T.copy()
        is_level = current == levels[:, None]
        precision = np.tile(np.arange(width) > 0, len(levels) - 1) * _PRIOR_PRECISION + 1e-6

        def log_chances(point: Floats, terms: Floats) -> Floats:
            logits = np.vstack([np.zeros(width), point.reshape(-1, width)]) @ terms
            return np.asarray(log_softmax(logits, axis=0))

        def objective(point: Floats) -> Derivatives:
            logs = log_chances(point, by_term)
            chances = np.exp(logs[1:])
            value = (logs * is_level).sum(axis=0) @ weights - precision @ point**2 / 2
            gradient = ((is_level[1:] - chances) * weights @ given).ravel() - precision * point
            by_level = (chances[:, None] * by_term).reshape(len(point), -1)
            hessian = by_level * weights @ by_level.T - np.diag(precision)
            own = by_level * weights @ given
            for first in range(0, len(point), width):
                block = slice(first, first + width)
                hessian[block, block] -= own[block]
            return Derivatives(value, gradient, hessian)

        start, totals = np.zeros((len(levels) - 1, width)), is_level @ weights
        start[:, 0], free = np.log(totals[1:] / totals[0]), np.full(len(precision), np.inf)
        point = maximise(objective, start.ravel(), Bounds(-free, free), _STEPS, _NEAR).point
        every = np.repeat(levels[:, None], len(self.missing), axis=1)
        return every, log_chances(point, by_term[:, self.missing])
