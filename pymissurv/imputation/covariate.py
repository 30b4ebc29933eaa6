"""The model of one incomplete column, given the other covariates. It proposes values.

Every value is one that was observed, so it has the column's type and range.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.imputation.regressions import Terms, linear_fit, log_chances, multinomial_fit

_CLEAR_GAIN = 3.0  # in log-likelihood, for a transformation to be used
_BANDS = 8  # of the residuals


@dataclass(frozen=True)
class Covariate(ABC):
    name: str
    rows: Ints  # of the user's table: one for each distinct value, in order
    observed: Ints  # by subject: the number of their value, or -1
    codes: Floats  # values by columns: what it gives the other regressions
    terms: Terms

    @cached_property
    def missing(self) -> Ints:
        return np.flatnonzero(self.observed < 0)

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def candidates(
        self, current: Ints, others: Floats, weights: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Fit everyone's `current` values to the `others`. Returns values for the `missing`, as
        candidates by subjects, and the logarithms of their weights.
        """


@dataclass(frozen=True)
class Numeric(Covariate):
    """A linear regression, whose residuals are resampled. If their spread or shape depends on the
    other covariates, a second regression says from which band of them to draw.
    """

    scale: str
    of_bands: Terms

    @classmethod
    def of(cls, name: str, rows: Ints, observed: Ints, values: Floats, others: Floats) -> "Numeric":
        """On the scale that fits best by the likelihood of Box and Cox (1964)."""
        seen, others = observed[observed >= 0], others[observed >= 0]
        scales = {"": (values, 0.0)}
        if values[0] >= 0:
            log_slopes = -np.log(4 * np.maximum(values, values[1] / 4)) / 2
            scales["square root"] = np.sqrt(values), log_slopes[seen].sum() - _CLEAR_GAIN
        if values[0] > 0:
            scales["log"] = np.log(values), -np.log(values[seen]).sum() - _CLEAR_GAIN
        fits = {}
        for scale, (response, log_jacobian) in scales.items():
            spread = response[seen].std()
            codes = (response[:, None] - response[seen].mean()) / spread
            terms = Terms.chosen(others, codes[seen])
            given = terms(others)
            residuals = codes[seen, 0] - given @ (given.T @ codes[seen, 0]) / len(seen)
            fit = log_jacobian - len(seen) * np.log(spread * residuals.std() + 1e-300)
            fits[fit - _CLEAR_GAIN * given.shape[1]] = scale, codes, terms, residuals
        scale, codes, terms, residuals = fits[max(fits)]
        bands = np.eye(_BANDS)[_bands_of(residuals)[1]]
        of_bands = Terms.chosen(others, bands, from_none=True)
        return cls(name, rows, observed, codes, terms, scale, of_bands)

    def describe(self) -> str:
        return "linear regression" + f" on the {self.scale} scale" * bool(self.scale)

    def candidates(
        self, current: Ints, others: Floats, weights: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """The current value is one of them, which makes the choice exact for any `count`."""
        values, given, missing = self.codes[:, 0], self.terms(others), self.missing
        size, width = given.shape
        means = given @ linear_fit(values[current], given, weights)
        # A fit's residuals are smaller than the errors, and a weighted fit's twice as much so.
        residuals = (values[current] - means) * np.sqrt(size / max(size - 2 * width, size / 4))
        shares = rng.random((count - 1, len(missing)))
        if self.of_bands.products:
            (order, band), given = _bands_of(residuals), self.of_bands(others)
            logs = log_chances(multinomial_fit(band, _BANDS, given, weights), given[missing])
            chosen = (logs[:, None] + rng.gumbel(size=(_BANDS, *shares.shape))).argmax(axis=0)
            ends = np.append(0, np.bincount(band, weights, _BANDS).cumsum()) / weights.sum()
            shares = ends[chosen] + shares * np.diff(ends)[chosen]
            residuals, weights = residuals[order], weights[order]
        drawn = np.searchsorted(weights.cumsum()[:-1], shares * weights.sum())
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, means[missing] + residuals[drawn])
        return np.vstack([current[missing], nearest]), np.zeros((count, len(missing)))


def _bands_of(residuals: Floats) -> tuple[Ints, Ints]:
    """Their order, and the band of each."""
    order, band = np.argsort(residuals), np.empty(len(residuals), dtype=np.intp)
    band[order] = np.arange(len(order)) * _BANDS // len(order)
    return order, band


def indicator_codes(levels: Ints) -> Floats:
    """For each level, standardised."""
    shares = np.bincount(levels) / len(levels)
    return np.asarray((np.eye(len(shares)) - shares) / np.sqrt(shares * (1 - shares)))[:, 1:]


@dataclass(frozen=True)
class Categorical(Covariate):
    """A multinomial logistic regression. Every level is a candidate."""

    @classmethod
    def of(cls, name: str, rows: Ints, observed: Ints, others: Floats) -> "Categorical":
        seen = observed[observed >= 0]
        codes = indicator_codes(seen)
        return cls(name, rows, observed, codes, Terms.chosen(others[observed >= 0], codes[seen]))

    def describe(self) -> str:
        return "logistic regression" if len(self.rows) == 2 else "multinomial logistic regression"

    def candidates(
        self, current: Ints, others: Floats, weights: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        given, size = self.terms(others), len(self.rows)
        logs = log_chances(multinomial_fit(current, size, given, weights), given[self.missing])
        return np.repeat(np.arange(size)[:, None], len(self.missing), axis=1), logs
