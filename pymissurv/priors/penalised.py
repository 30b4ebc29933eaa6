"""Priors under which the logit hazard is a straight line, plus bends of unknown size."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import as_count, as_positive
from pymissurv.errors import DataError
from pymissurv.priors.hazard import HazardPrior, PullBack

# The line: a hazard of 0.05 a day in mid-range, and the SDs of that logit and of its whole rise.
_LEVEL, _LEVEL_SD, _RISE_SD = -3.0, 1.5, 3.0
_MOST_SPLINES = 100


def cubic_splines(places: Floats, size: int) -> Floats:
    """`size` B-splines, at places from 0 to `size` - 3."""
    from scipy.interpolate import BSpline

    knots = np.arange(-3.0, size + 1)
    return np.asarray(BSpline.design_matrix(places, knots, 3).toarray(), dtype=np.float64)


def line_and_bends(basis: Floats, level_sd: float, rise_sd: float) -> Floats:
    """Two columns for the line, whose coefficients are standard normal; then one for each bend."""
    size = basis.shape[1]
    line = np.column_stack([np.full(size, level_sd), np.linspace(-0.5, 0.5, size) * rise_sd])
    bends = np.linalg.pinv(np.diff(np.eye(size), 2, axis=0))
    return np.asarray(basis @ np.hstack([line, bends]))


class _Penalised(HazardPrior, ABC):
    """Second differences of a basis' coefficients are normal, with an exponential SD."""

    scale: float

    @abstractmethod
    def _basis(self, days: int) -> Floats: ...

    def _columns(self, days: int) -> Floats:
        return line_and_bends(self._basis(days), _LEVEL_SD, _RISE_SD)

    def _draw(self, n: int, days: int, rng: np.random.Generator) -> Floats:
        columns = self._columns(days)
        coefficients = rng.normal(size=(n, columns.shape[1]))
        coefficients[:, 2:] *= rng.exponential(self.scale, (n, 1))
        return _LEVEL + coefficients @ columns.T

    def _density(self, days: int) -> "PenalisedDensity":
        return PenalisedDensity.of(self._columns(days), self.scale, _LEVEL)


@dataclass(frozen=True)
class Smooth(_Penalised):
    """A penalised cubic spline for the logit hazard, in the square root of the day.

    Parameters
    ----------
    splines : int
        The number of B-splines.
    scale : float
        The prior mean of the SD of their coefficients' second differences. Larger is rougher.

    Examples
    --------
    >>> import pymissurv as pm
    >>> pm.priors.Smooth()
    Smooth(splines=12, scale=0.5)
    """

    splines: int = 12
    scale: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "splines", as_count(self.splines, "splines", minimum=4))
        object.__setattr__(self, "scale", as_positive(self.scale, "scale"))
        if self.splines > _MOST_SPLINES:
            raise DataError(f"`splines` is limited to {_MOST_SPLINES}. For more, use RandomWalk.")

    def _basis(self, days: int) -> Floats:
        roots = np.sqrt(np.arange(1, days + 1)) - 1
        return cubic_splines(roots / (roots[-1] or 1) * (self.splines - 3), self.splines)


@dataclass(frozen=True)
class RandomWalk(_Penalised):
    """A second-order random walk for the logit hazard, from day to day.

    Parameters
    ----------
    scale : float
        The mean of the exponential prior on a step's SD.

    Examples
    --------
    >>> import pymissurv as pm
    >>> pm.priors.RandomWalk()
    RandomWalk(scale=0.02)
    """

    scale: float = 0.02

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", as_positive(self.scale, "scale"))

    def _basis(self, days: int) -> Floats:
        return np.eye(days)


@dataclass(frozen=True)
class PenalisedDensity:
    """Coordinates: the line, the bends, and the bends' SD through a softplus, which is less steep
    than an exponential.

    Each bend is divided by its rough posterior SD, 1 / sqrt(`known` + 1 / SD^2). That centres the
    bends that the data fix and not the others, which removes the funnel that makes NUTS diverge.
    """

    columns: Floats
    line: Floats  # from coefficients to the line's two standard normals
    known: Floats  # the likelihood's information on each bend
    scale: float
    guess: Floats  # of the coefficients
    level: float

    @classmethod
    def of(cls, columns: Floats, scale: float, level: float) -> "PenalisedDensity":
        size = columns.shape[1]
        return cls(columns, np.eye(2, size), np.zeros(size - 2), scale, np.zeros(size), level)

    def start(self) -> Floats:
        point = np.append(self.guess, np.log(np.expm1(1.0)))
        point[2:-1] *= np.sqrt(self.known + self.scale**-2)
        return point

    def evaluate(self, point: Floats) -> tuple[Floats, float, PullBack]:
        size, growth = np.logaddexp(0, point[-1]), expit(point[-1])
        sd, coefficients = self.scale * size, point[:-1].copy()
        free = 1 / (1 + self.known * sd**2)  # the prior's share of each bend's precision
        spread, scaled = sd * np.sqrt(free), point[2:-1]
        coefficients[2:] *= spread
        line, shrunk = self.line @ coefficients, free * scaled
        density = (np.log(free).sum() - shrunk @ scaled - line @ line) / 2
        density += np.log(growth) - size

        def pull_back(gradient: Floats) -> Floats:
            of_point = np.empty(len(point))
            of_point[:-1] = gradient @ self.columns - line @ self.line
            of_bends = of_point[2:-1] = of_point[2:-1] * spread - shrunk
            of_sd = (of_bends + scaled) @ shrunk + free.sum() - len(free)
            of_point[-1] = of_sd * growth / size + 1 - 2 * growth
            return of_point

        return self.level + self.columns @ coefficients, float(density), pull_back

    def suited_to(self, logits: Floats, information: Floats) -> "PenalisedDensity":
        curvature = self.columns.T @ information @ self.columns + self.line.T @ self.line
        shear = np.linalg.solve(curvature[:2, :2], curvature[:2, 2:])
        known, rotation = np.linalg.eigh(curvature[2:, 2:] - curvature[2:, :2] @ shear)
        change = np.zeros_like(curvature)
        change[:2, :2] = np.linalg.inv(np.linalg.cholesky(curvature[:2, :2])).T
        change[:2, 2:], change[2:, 2:] = -shear @ rotation, rotation
        columns, line, known = self.columns @ change, self.line @ change, np.maximum(known, 0)
        precision = np.append([1, 1], known + self.scale**-2)
        guess = columns.T @ information @ (logits - self.level) / precision
        return replace(self, columns=columns, line=line, known=known, guess=guess)
