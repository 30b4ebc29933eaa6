"""How a curve's errors at different times move together.

A restricted mean, or a difference between strata, is a weighted sum of a curve's rows. Its
variance needs more than the standard error of each row, so an estimator attaches one of these.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by, sum_from
from pymissurv.inference.cells import greenwood_steps


class JointErrors(Protocol):
    def variance(self, rows: Ints, weights: Floats) -> float:
        """The variance of `weights @ survival[rows]`. The rows count through all strata."""


@dataclass(frozen=True)
class RowSum:
    """A weighted sum of a few of a curve's rows."""

    rows: Ints
    weights: Floats

    def __mul__(self, factor: float) -> "RowSum":
        return RowSum(self.rows, self.weights * factor)

    def __sub__(self, other: "RowSum") -> "RowSum":
        return RowSum(np.append(self.rows, other.rows), np.append(self.weights, -other.weights))


@dataclass(frozen=True)
class Covariance:
    """A full covariance matrix, for curves with few rows."""

    matrix: Floats

    def variance(self, rows: Ints, weights: Floats) -> float:
        return float(weights @ self.matrix[np.ix_(rows, rows)] @ weights)


@dataclass(frozen=True)
class Replicates:
    """Bootstrap curves, one a row."""

    curves: Floats

    def variance(self, rows: Ints, weights: Floats) -> float:
        return float(np.var(self.curves[:, rows] @ weights, ddof=1))


@dataclass(frozen=True)
class Greenwood:
    """One product-limit curve, whose steps are independent."""

    survival: Floats
    n_risk: Floats
    n_event: Floats

    def variance(self, rows: Ints, weights: Floats) -> float:
        weights = sum_by(rows, weights, len(self.survival))
        steps = greenwood_steps(self.n_risk, self.n_event)
        return float(sum_from(weights * self.survival) ** 2 @ steps)


@dataclass(frozen=True)
class IndependentStrata:
    """Strata that share no subjects and no parameters. `ends` are where their rows end."""

    parts: tuple[JointErrors, ...]
    ends: Ints

    def variance(self, rows: Ints, weights: Floats) -> float:
        stratum, total = np.searchsorted(self.ends, rows, side="right"), 0.0
        for number in np.unique(stratum[weights != 0]):
            chosen, start = stratum == number, self.ends[number - 1] if number else 0
            total += self.parts[number].variance(rows[chosen] - start, weights[chosen])
        return total
