"""The errors of a weighted curve, in time that is linear in its subjects and its rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.inference.risk_sets import RunningInfluence
from pymissurv.weighting.raking import Calibration


@dataclass(frozen=True)
class Part:
    """One stratum of a curve. A subject's influence on it is the sum of three products:

    - their influence on the hazard, times `by_hazard`, if they are among the `members`;
    - their influence on the coefficients, times `by_coefficients`;
    - if the curve is an average, their curve less it: `deviations @ interpolation.T`.
    """

    members: Ints
    survival: Floats
    hazard: RunningInfluence
    by_hazard: Floats
    by_coefficients: Floats  # rows by terms
    deviations: Floats  # members by a few columns
    interpolation: Floats  # rows by those columns

    @classmethod
    def plain(
        cls,
        members: Ints,
        survival: Floats,
        hazard: RunningInfluence,
        by_hazard: Floats,
        by_coefficients: Floats,
    ) -> "Part":
        deviations, interpolation = np.empty((len(members), 0)), np.empty((len(survival), 0))
        return cls(members, survival, hazard, by_hazard, by_coefficients, deviations, interpolation)

    def totals(self, values: Floats) -> Floats:
        """By row, the members' influence times each column of `values`, coefficients apart."""
        totals = self.interpolation @ (self.deviations.T @ values)
        for total, column in zip(totals.T, values.T, strict=True):
            total += self.by_hazard * self.hazard.by_row(column)
        return totals

    def squares(self, values: Floats) -> Floats:
        """The same, for the square of that influence and one column."""
        total = self.by_hazard**2 * self.hazard.squares_by_row(values)
        for column, factor in zip(self.deviations.T, self.interpolation.T, strict=True):
            weighted = values * column
            mixed = 2 * self.by_hazard * self.hazard.by_row(weighted)
            total += factor * (mixed + self.interpolation @ (weighted @ self.deviations))
        return total


@dataclass(frozen=True)
class CurveErrors:
    calibration: Calibration
    on_coefficients: Floats  # the influence of each of the validated
    parts: tuple[Part, ...]

    def std_err(self) -> Floats:
        variances: Floats = np.concatenate([self._variances(part) for part in self.parts])
        return np.sqrt(np.maximum(variances, 0))

    def variance(self, rows: Ints, weights: Floats) -> float:
        """Of `weights @ survival[rows]`."""
        ends = np.cumsum([len(part.survival) for part in self.parts])
        place, influence = np.searchsorted(ends, rows, "right"), np.zeros(len(self.on_coefficients))
        for number in np.unique(place):
            part, chosen = self.parts[number], place == number
            size = len(part.survival)
            by_row = sum_by(rows[chosen] - ends[number] + size, weights[chosen], size)
            influence += self.on_coefficients @ (by_row @ part.by_coefficients)
            influence[part.members] += part.hazard.by_subject(by_row * part.by_hazard)
            influence[part.members] += part.deviations @ (by_row @ part.interpolation)
        return float(influence @ self.calibration.paired(influence))

    @cached_property
    def _shared(self) -> tuple[Floats, Floats, Floats]:
        basis, paired = self.calibration.basis, self.calibration.paired(self.on_coefficients)
        of_basis = (basis.T * self.calibration.of_residuals) @ basis
        return paired, self.on_coefficients.T @ paired, of_basis

    def _variances(self, part: Part) -> Floats:
        """`Calibration.covariance` at each row, with the squared residuals multiplied out."""
        paired, covariance, of_basis = self._shared
        calibration, members = self.calibration, part.members
        first, second = calibration.totals[members], calibration.of_residuals[members]
        basis = calibration.basis[members]
        projections = part.totals(basis * first[:, None])
        mixed = part.totals(basis * second[:, None])
        variance = part.squares(first + second)
        variance += (projections * (projections @ of_basis - 2 * mixed)).sum(axis=1)
        gradient = part.by_coefficients
        paired_gradient = gradient @ covariance + 2 * part.totals(paired[members])
        variance += (gradient * paired_gradient).sum(axis=1)
        return np.where(part.survival < 1, variance, 0)
