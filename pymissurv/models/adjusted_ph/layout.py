"""What the likelihoods on visits and in continuous time share: the order of their parameters.

A point is the coefficients of the standardised covariates, then the `AccuracyParameters`, then
each stratum's baseline parameters, which are never negative.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.newton import Bounds, Derivatives
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.studies.repeated.tests import RepeatedTests

# A hazard that no one survives. It stands for infinity, but 0 times it is still 0.
CERTAIN = 1e30
# Past this log hazard ratio the event is certain anyway, and the derivatives would overflow.
LARGEST_PREDICTOR = 250.0
# A standard error, per standard deviation of a covariate: that of about 16 certain events.
WEAK = 0.25


@dataclass(frozen=True, kw_only=True)
class Layout(ABC):
    errors: AccuracyParameters
    studies: Floats  # for each of those: an outside study's right and wrong results
    inflation: Floats  # for each coefficient: its variance inflation factor
    spread: Floats  # and its range but for extreme values, less what the other covariates explain
    outlying: Bools  # and whether some of its values lie far from the rest
    long_tailed: Bools  # and whether its tail is long, with few subjects in it
    held: tuple[int, float] | None = None  # the place and value of a parameter that is profiled

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def __call__(self, point: Floats) -> Derivatives: ...

    @abstractmethod
    def subject_scores(self, point: Floats) -> Floats:
        """The gradient of each subject's log-likelihood: subjects by parameters."""

    @property
    def coefficients(self) -> slice:
        return slice(0, len(self.spread))

    @property
    def term_blocks(self) -> list[slice]:
        """The coefficients of onset, and then of any other hazards."""
        return [self.coefficients]

    @property
    def accuracies(self) -> slice:
        return slice(len(self.spread), len(self.spread) + len(self.studies))

    @property
    def hazards(self) -> slice:
        return slice(self.accuracies.stop, self.size)

    def mask(self, part: slice) -> Bools:
        chosen = np.zeros(self.size, dtype=bool)
        chosen[part] = True
        return chosen

    def bounds(self) -> Bounds:
        lower, upper = np.zeros(self.size), np.full(self.size, CERTAIN)
        lower[self.coefficients], upper[self.coefficients] = -np.inf, np.inf
        lower[self.accuracies], upper[self.accuracies] = self.errors.bounds
        if self.held is not None:
            lower[self.held[0]] = upper[self.held[0]] = self.held[1]
        return Bounds(lower, upper, stride=1.0)

    def beats_chance(self, point: Floats) -> bool:
        return self.errors.margin_over_chance(point[self.accuracies]) > 0

    def free(self, point: Floats) -> Bools:
        return self.bounds().interior(point)

    def of_studies(self, point: Floats) -> Derivatives:
        """The binomial terms of the outside studies."""
        gradient, curvature = np.zeros(self.size), np.zeros(self.size)
        if not self.studies.any():
            return Derivatives(0.0, gradient, np.diag(curvature))
        value = np.where(self.studies.any(axis=1), point[self.accuracies], 0.5)
        right, wrong = self.studies.T
        ways = gammaln(right + wrong + 1) - gammaln(right + 1) - gammaln(wrong + 1)
        total = np.sum(ways + right * np.log(value) + wrong * np.log1p(-value))
        gradient[self.accuracies] = right / value - wrong / (1 - value)
        curvature[self.accuracies] = -right / value**2 - wrong / (1 - value) ** 2
        return Derivatives(float(total), gradient, np.diag(curvature))


def weight_scale_of(tests: RepeatedTests) -> float:
    """Sampling weights are scaled to sum to their effective sample size, which makes the
    likelihood comparable with an outside study's.
    """
    weights = tests.weights.values
    return float(weights.sum() / (weights @ weights)) if tests.weights.sampling else 1.0
