"""The part of a point that describes the test's errors.

In order: the sensitivity, the specificity and the errors' correlation, each only if estimated. An
accuracy is one probability, or else the logistic coefficients of its standardised covariates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.studies.repeated.accuracy import Accuracy
from pymissurv.studies.repeated.tests import RepeatedTests

CORRELATION = "error_correlation"
# An estimated accuracy stops this far short of 0 and 1, where its score is infinite.
MARGIN = 1e-10
_LARGEST_CORRELATION = 1 - 1e-6
_FIRST_CORRELATION = 0.1
CERTAIN_LOGIT = 12


@dataclass(frozen=True)
class AccuracyParameters:
    estimated: tuple[Accuracy, ...]
    has_correlation: bool
    known_sum: float  # of the largest values of the accuracies that are not estimated

    @classmethod
    def of(cls, tests: RepeatedTests) -> "AccuracyParameters":
        both = (tests.sensitivity, tests.specificity)
        return cls(
            tuple(each for each in both if each.known is None),
            tests.error_correlation is None,
            float(sum(each.known.max() for each in both if each.known is not None)),
        )

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of each estimated accuracy."""
        first = 0
        return {x.name: slice(first, first := first + len(x.names)) for x in self.estimated}

    @cached_property
    def names(self) -> list[str]:
        return [x for each in self.estimated for x in each.names] + [
            CORRELATION
        ] * self.has_correlation

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def leading(self) -> Ints:
        """The place of each accuracy: of its intercept, or of its last value since onset."""
        blocks = zip(self.estimated, self.places.values(), strict=True)
        return np.array([y.stop - 1 if x.since else y.start for x, y in blocks], dtype=np.intp)

    @cached_property
    def is_logit(self) -> Bools:
        flags = [each.regression is not None for each in self.estimated for _ in each.names]
        return np.array(flags + [False] * self.has_correlation, dtype=bool)

    def studies(self) -> Floats:
        """For each parameter, an outside study's right and wrong results."""
        counts = np.zeros((self.size, 2))
        for place, each in zip(self.leading, self.estimated, strict=True):
            if each.study is not None:
                counts[place] = each.study.correct, each.study.total - each.study.correct
        return counts

    @cached_property
    def bounds(self) -> Floats:
        bounds = np.where(self.is_logit, [[-np.inf], [np.inf]], [[MARGIN], [1 - MARGIN]])
        if self.has_correlation:
            bounds[:, -1] = 0, _LARGEST_CORRELATION
        return bounds

    def start(self, guess: tuple[float, float], studies: Floats) -> Floats:
        """Any outside counts, with two results' worth of a guess at (sensitivity, specificity)."""
        values = np.where(self.is_logit, 0, _FIRST_CORRELATION)
        for place, each in zip(self.leading, self.estimated, strict=True):
            right = studies[place, 0] + 2 * guess[each.name == "specificity"]
            chance = right / (studies[place].sum() + 2)
            chosen = self.places[each.name] if each.since else place
            values[chosen] = logit(chance) if self.is_logit[place] else chance
        return values

    def saturated(self, values: Floats) -> Bools:
        """The coefficients of a regression that puts some tests' accuracy at 0 or 1."""
        chosen = np.zeros(self.size, dtype=bool)
        for each in self.estimated:
            if each.regression is not None:
                block = self.places[each.name]
                chosen[block] = np.abs(each.regression.matrix @ values[block]).max() > CERTAIN_LOGIT
        return chosen

    @cached_property
    def jacobian(self) -> Floats:
        """Of `reported`, which is linear."""
        matrix = np.eye(self.size)
        for each in self.estimated:
            if each.regression is not None:
                matrix[self.places[each.name], self.places[each.name]] = (
                    each.regression.to_own_units
                )
        return matrix

    def reported(self, values: Floats) -> Floats:
        is_one = ~self.is_logit & (values >= self.bounds[1])
        return np.where(is_one, 1, values @ self.jacobian.T)
