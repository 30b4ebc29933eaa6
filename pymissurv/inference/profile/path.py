"""Profile-likelihood limits for any quantity, where only one parameter is far from quadratic.

The model is refitted with that parameter held at a few values. Suppose that holding it costs a
likelihood-ratio statistic of r^2, and leaves the quantity with an estimate g and an error s. If the
other parameters are quadratic, a value b of the quantity then has the profile statistic

    min over the held values of  r^2 + ((g - b) / s)^2.

So the limits are the outermost of g -+ s sqrt(z^2 - r^2).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints

_STEPS = 8  # between one refit and the next
_BEYOND = np.arange(1, 65) / 4  # in those gaps, for tests whose best value is outside the limits

# From estimates, their errors and the critical values: the lower and the upper limits.
Band = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


def normal_band(values: Floats, errors: Floats, z: Floats) -> tuple[Floats, Floats]:
    return values - z * errors, values + z * errors


@dataclass(frozen=True)
class ProfilePath:
    """Each point of a fine grid lies a `share` of the way from refit `before` to the next."""

    before: Ints
    share: Floats
    roots: Floats  # r
    z: float

    @classmethod
    def through(
        cls,
        held: Floats,
        signed_roots: Floats,
        adjusted: Callable[[Floats, Floats], Floats],
        is_open: tuple[bool, bool],
        z: float,
    ) -> "ProfilePath":
        """`held` rises. `adjusted` gives r from held values and the likelihood's own r. An end
        `is_open` unless it is the parameter's bound.
        """
        last = len(held) - 1
        inner = np.linspace(0, last, last * _STEPS + 1)
        places = np.r_[-_BEYOND[: None if is_open[0] else 0], inner]
        places = np.r_[places, last + _BEYOND[: None if is_open[1] else 0]]
        before = np.clip(places.astype(np.intp), 0, last - 1)
        grid = cls(before, places - before, places, z)
        roots = adjusted(grid.spread(held), np.abs(grid.spread(signed_roots)))
        # The ends are the parameter's limits, whatever rounding says.
        roots = np.where(np.isin(places, (0, last)), np.minimum(roots, z), roots)
        return cls(before, grid.share, np.where(grid.is_inner, roots, np.maximum(roots, z)), z)

    @property
    def is_inner(self) -> Bools:
        return (self.share >= 0) & (self.share <= 1)

    def spread(self, by_refit: Floats, *, extend: bool = True) -> Floats:
        """Interpolate along the first axis. Beyond the ends, `extend` the line or stay level."""
        share = self.share if extend else np.clip(self.share, 0, 1)
        share = share.reshape(-1, *[1] * (by_refit.ndim - 1))
        start, stop = by_refit[self.before], by_refit[self.before + 1]
        # On a refit itself, a neighbour with no value does not matter.
        between = np.where(share == 1, stop, start + share * (stop - start))
        return np.asarray(np.where(share == 0, start, between))

    def limits(
        self, values: Floats, errors: Floats, band: Band = normal_band
    ) -> tuple[Floats, Floats]:
        """The first axis is the refits. Those whose error is NaN are passed over."""
        kept = self.is_inner & (self.roots <= self.z)
        left = np.sqrt(self.z**2 - self.roots[kept] ** 2).reshape(-1, *[1] * (values.ndim - 1))
        lower, upper = band(self.spread(values)[kept], self.spread(errors)[kept], left)
        return np.fmin.reduce(lower), np.fmax.reduce(upper)

    def root_at_zero(self, values: Floats, errors: Floats) -> Floats:
        """The root of the statistic that tests a value of 0. It is under z if the limits hold 0."""
        roots = self.roots.reshape(-1, *[1] * (values.ndim - 1))
        with np.errstate(all="ignore"):
            ratios = self.spread(values) / self.spread(errors, extend=False)
        found = np.fmin.reduce(np.hypot(roots, ratios))
        return agreeing_roots(found, *self.limits(values, errors), self.z)


def agreeing_roots(roots: Floats, lower: Floats, upper: Floats, z: float) -> Floats:
    """An estimate that changes sign between two points of a grid passes through 0 unseen."""
    return np.where((lower <= 0) & (upper >= 0), np.minimum(roots, z * (1 - 1e-9)), roots)
