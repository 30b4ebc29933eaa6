"""How a curve's errors at different times move together.

A restricted mean, or a difference between strata, is a weighted sum of a curve's rows. Its
variance needs more than the standard error of each row, so an estimator attaches one of these.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_from
from pymissurv.inference.cells import greenwood_steps


class JointErrors(Protocol):
    def variance(self, weights: Floats) -> float:
        """The variance of `weights @ survival`, over the rows of all strata."""


@dataclass(frozen=True)
class Covariance:
    """A full covariance matrix, for curves with few rows."""

    matrix: Floats

    def variance(self, weights: Floats) -> float:
        return float(weights @ self.matrix @ weights)


@dataclass(frozen=True)
class Replicates:
    """Bootstrap curves, one a row."""

    curves: Floats

    def variance(self, weights: Floats) -> float:
        return float(np.var(self.curves @ weights, ddof=1))


@dataclass(frozen=True)
class Greenwood:
    """One product-limit curve, whose steps are independent."""

    survival: Floats
    n_risk: Floats
    n_event: Floats

    def variance(self, weights: Floats) -> float:
        steps = greenwood_steps(self.n_risk, self.n_event)
        return float(sum_from(weights * self.survival) ** 2 @ steps)


@dataclass(frozen=True)
class IndependentStrata:
    """Strata that share no subjects and no parameters. `ends` are where their rows end."""

    parts: tuple[JointErrors, ...]
    ends: Ints

    def variance(self, weights: Floats) -> float:
        pieces = zip(self.parts, np.split(weights, self.ends[:-1]), strict=True)
        return sum(part.variance(piece) for part, piece in pieces if piece.any())
