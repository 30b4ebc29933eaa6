"""Weights that make the validated subjects stand for everyone, and the variance under them.

A validated subject's design weight d is 1 over their chance of being chosen. With h the indicators
of the sampling strata and any auxiliary values, raking finds the weights w = d exp(h'l) under which
the validated have everyone's totals of h. An estimate with influences U then has the variance

    sum of w U U' + sum of (1 - 1/d) (w e / (1 - g)) (w e / (1 - g))'

where e are the residuals, and g the leverages, of the weighted regression of U on h.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymissurv.arrays import Floats, Ints, divide_or_zero
from pymissurv.inference.bootstrap import ReplicateFailed
from pymissurv.inference.newton import Bounds, Derivatives, maximise
from pymissurv.studies.two_phase import Sample

_LARGEST_MISMATCH = 1e-7  # of a mean, in root mean squares
_COLLINEAR = 1e-12


class CannotRake(ReplicateFailed):
    """No positive weights give the validated subjects everyone's totals."""


@dataclass(frozen=True)
class Calibration:
    """A row for each of the validated. Each row stands for `counts` subjects of that weight."""

    counts: Floats
    design: Floats
    weights: Floats
    h: Floats

    @classmethod
    def census(cls, counts: Floats) -> "Calibration":
        ones = np.ones(len(counts))
        return cls(counts, ones, ones, np.empty((len(counts), 0)))

    @cached_property
    def totals(self) -> Floats:
        """The weight of each row."""
        return self.counts * self.weights

    @cached_property
    def basis(self) -> Floats:
        return self.h @ _orthonormalising(self.h, self.totals)

    @cached_property
    def leverage(self) -> Floats:
        return np.asarray(self.weights * (self.basis**2).sum(axis=1))

    @cached_property
    def of_residuals(self) -> Floats:
        """What multiplies each squared residual in the variance."""
        unsampled = self.counts * (1 - 1 / self.design) * self.weights**2
        return divide_or_zero(unsampled, (1 - self.leverage) ** 2)

    def paired(self, influence: Floats) -> Floats:
        """Estimates with the influences u and v have the covariance `u.T @ paired(v)`."""
        values, basis, totals = influence.T, self.basis, self.totals
        residuals = values - (values * totals) @ basis @ basis.T
        second = residuals * self.of_residuals
        return np.asarray((values * totals + second - (second @ basis @ basis.T) * totals).T)

    def covariance(self, influence: Floats) -> Floats:
        product = influence.T @ self.paired(influence)
        return np.asarray((product + product.T) / 2)


def calibrate(sample: Sample, counts: Floats, auxiliaries: Floats) -> Calibration:
    """`counts` and `auxiliaries` have a row for everyone."""
    chosen, size = sample.validated, counts.sum()
    if len(chosen) == len(counts):
        return Calibration.census(counts)
    stratum, chosen_counts = sample.strata.codes[chosen], counts[chosen]
    everyone, validated = sample.sizes(counts)
    if ((validated == 0) & (everyone > 0)).any():
        raise ReplicateFailed("a sampling stratum had no validated subject")
    if sample.probability is None:
        design = np.maximum(divide_or_zero(everyone, validated), 1)[stratum]
    else:
        design = 1 / sample.probability[chosen]

    # As means, and in root mean squares, so that one tolerance serves all.
    h = np.hstack([_indicators(stratum, len(everyone)), auxiliaries[chosen]])
    target = np.append(everyone, counts @ auxiliaries) / size
    scale = np.sqrt(np.append(everyone, counts @ auxiliaries**2) / size)
    h, target = h[:, scale > 0] / scale[scale > 0], target[scale > 0] / scale[scale > 0]
    shares = chosen_counts * design / size
    factors = _factors(h, shares, target)
    if not (np.abs((shares * factors) @ h - target) < _LARGEST_MISMATCH).all():
        raise CannotRake("raking did not converge")
    return Calibration(chosen_counts, design, design * factors, h)


def _indicators(stratum: Ints, size: int) -> Floats:
    return np.asarray(stratum[:, None] == np.arange(size), dtype=np.float64)


def _factors(h: Floats, shares: Floats, target: Floats) -> Floats:
    """exp(h'l). The equations for l are those for the maximum of a concave function."""
    change = _orthonormalising(h, shares)
    basis, wanted = h @ change, target @ change

    def objective(point: Floats) -> Derivatives:
        raked = shares * np.exp(basis @ point)
        value = float(wanted @ point - raked.sum())
        return Derivatives(value, wanted - raked @ basis, -(basis.T * raked) @ basis)

    infinite = np.full(len(wanted), np.inf)
    best = maximise(objective, np.zeros(len(wanted)), Bounds(-infinite, infinite, stride=1))
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.exp(basis @ best.point))


def _orthonormalising(h: Floats, weights: Floats) -> Floats:
    """Multiplies `h`, to give columns with its span that are orthonormal under the `weights`."""
    sizes, axes = np.linalg.eigh((h.T * weights) @ h)
    kept = sizes > _COLLINEAR * sizes.max(initial=0)
    return np.asarray(axes[:, kept] / np.sqrt(sizes[kept]))
