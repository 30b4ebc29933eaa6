"""Carry each subject's term, with its derivatives, to the whole parameter vector.

A term depends on the coefficients only through eta = z'b, so its "local" variables are eta and
one or two shapes, however many covariates there are. Those in eta are analytic. Those in the
shapes are central differences, since the incomplete gamma function has no closed form for them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.inference.newton import Derivatives
from pymissurv.models.referral.distributions import Distribution, Family

_STEP = 1e-4


@dataclass(frozen=True)
class Local:
    """A value with its derivatives in the local variables, which are the leading axes."""

    value: Floats
    first: Floats
    second: Floats

    @classmethod
    def of(
        cls, function: Callable[[Distribution], Floats], family: Family, shapes: Floats
    ) -> "Local":
        """`function` gives the value and its two derivatives in eta."""

        def moved(*direction: float) -> Floats:
            return function(family.build(shapes + _STEP * np.array(direction)))

        centre, size = function(family.build(shapes)), 1 + len(shapes)
        first = np.empty((size, *centre.shape[1:]))
        second = np.empty((size, *first.shape))
        first[0], second[0, 0] = centre[1:]
        for place, axis in enumerate(np.eye(len(shapes)), 1):
            up, down = moved(*axis), moved(*-axis)
            first[place], second[0, place] = (up[:2] - down[:2]) / (2 * _STEP)
            second[place, 0] = second[0, place]
            second[place, place] = (up[0] - 2 * centre[0] + down[0]) / _STEP**2
        if len(shapes) == 2:
            along_both = (moved(1, 1)[0] - 2 * centre[0] + moved(-1, -1)[0]) / _STEP**2
            second[1, 2] = second[2, 1] = (along_both - second[1, 1] - second[2, 2]) / 2
        return cls(centre[0], first, second)


@dataclass(frozen=True)
class Terms:
    """One term for each of some subjects. Parameters are coefficients, shapes, then bands."""

    covariates: Floats
    local: Local
    by_band: Floats  # the gradient in the bands' probabilities
    mixed: Floats  # local variables by bands by subjects

    @classmethod
    def plain(cls, local: Local, covariates: Floats, n_bands: int) -> "Terms":
        zeros = np.zeros((len(local.first), n_bands, len(covariates)))
        return cls(covariates, local, zeros[0], zeros)

    @classmethod
    def log_mixture(cls, bands: Local, covariates: Floats, chances: Floats) -> "Terms":
        """The log of the sum over bands of chance times closed form."""
        total = chances @ bands.value
        first, by_band = chances @ bands.first / total, bands.value / total
        second = chances @ bands.second / total - first[:, None] * first
        mixed = bands.first / total - first[:, None] * by_band
        return cls(covariates, Local(np.log(total), first, second), by_band, mixed)

    def scores(self) -> Floats:
        """Parameters by subjects."""
        return np.vstack(
            [self.covariates.T * self.local.first[0], self.local.first[1:], self.by_band]
        )

    def total(self, weights: Floats) -> Derivatives:
        x, second = self.covariates, self.local.second
        with_rest = np.concatenate([second[:, 1:], self.mixed], axis=1) * weights
        p, k = x.shape[1], x.shape[1] + len(second) - 1
        hessian = np.empty((k + len(self.by_band),) * 2)
        hessian[:p, :p] = (x.T * (second[0, 0] * weights)) @ x
        hessian[:p, p:] = x.T @ with_rest[0].T
        hessian[p:k, p:] = with_rest[1:].sum(axis=2)
        hessian[k:, k:] = -(self.by_band * weights) @ self.by_band.T
        hessian[p:, :p], hessian[k:, p:k] = hessian[:p, p:].T, hessian[p:k, k:].T
        first = self.local.first
        gradient = [(first[0] * weights) @ x, first[1:] @ weights, self.by_band @ weights]
        return Derivatives(float(self.local.value @ weights), np.concatenate(gradient), hessian)
