"""Quick profile-likelihood limits for many quantities, when some parameters are at or near 0.

A quadratic model of the likelihood, with those parameters held to 0 or more, gives the path along
which a quantity rises at the least cost. The likelihood itself then says how far along it to go.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.newton import Bounds, Derivatives

_FLATTEST = 1e-8
_TOLERANCE = 0.01  # of the fall in log-likelihood, as a share of its target
_MOST_STEPS = 12
_FARTHEST = 2.0**12  # times the usual distance to a limit


class BoundedProfile:
    """`moving` marks the parameters that may change, and `bounded` those of them that are rates."""

    def __init__(
        self,
        likelihood: Callable[[Floats], float],
        point: Floats,
        at_maximum: Derivatives,
        bounds: Bounds,
        moving: Bools,
        bounded: Bools,
    ) -> None:
        self.likelihood = likelihood
        self.point = point
        self.at_maximum = at_maximum
        self.bounds = bounds
        self.bounded, self.covariance = bounded, np.zeros_like(at_maximum.hessian)
        information = -at_maximum.hessian[np.ix_(moving, moving)]
        scale = np.sqrt(np.abs(np.diag(information)) + 1e-100)
        # At a bound the Hessian need not be definite, and any curvature of its size will do.
        curvatures, axes = np.linalg.eigh(information / np.outer(scale, scale))
        root = axes / np.sqrt(np.maximum(np.abs(curvatures), _FLATTEST)) / scale[:, None]
        self.covariance[np.ix_(moving, moving)] = root @ root.T
        of_rates = self.covariance[np.ix_(bounded, bounded)]
        self.errors = np.sqrt(np.diag(of_rates))
        # The rates in units of their errors, and the other parameters' regression on them.
        self.root = np.linalg.cholesky(of_rates / np.outer(self.errors, self.errors))
        self.whitening = np.linalg.inv(self.root)
        self.regression = (
            self.covariance[:, bounded] / self.errors @ self.whitening.T @ self.whitening
        )
        self.rates = point[bounded] / self.errors
        self.scores = at_maximum.gradient[bounded] * self.errors

    def farthest(self, gradient: Floats, outside: float, fall: float) -> tuple[Floats, float]:
        """Raise a quantity with this `gradient` until the log-likelihood has fallen by `fall`.

        It may have a further, independent error of variance `outside`. Returns the point, and how
        much of the rise is that error's.
        """
        from scipy.optimize import brentq, nnls  # slow to import

        # A Lagrange multiplier sets how far to go. Given it, the free parameters have a closed
        # form, and the rates solve a non-negative least-squares problem.
        by_rate = gradient @ self.regression
        free = self.covariance @ gradient - self.regression @ (self.root @ (self.root.T @ by_rate))
        spread = max(float(gradient @ free), 0) + outside
        start = self.whitening @ self.rates + self.root.T @ self.scores
        direction = self.root.T @ by_rate

        @cache
        def rates_change(multiplier: float) -> Floats:
            return np.asarray(nnls(self.whitening, start + multiplier * direction)[0] - self.rates)

        @cache
        def root_of_cost(multiplier: float) -> float:
            """It is nearly linear in the multiplier, so few steps find a given value."""
            change = rates_change(multiplier)
            whitened = self.whitening.dot(change)
            cost = (whitened.dot(whitened) + multiplier**2 * spread) / 2 - self.scores.dot(change)
            return math.sqrt(max(cost, 0))

        def excess(multiplier: float, allowed: float) -> float:
            return root_of_cost(multiplier) - math.sqrt(allowed)

        usual = float(np.sqrt(2 * fall / (direction @ direction + spread + 1e-300)))
        # `allowed` is the fall in the quadratic model, adjusted until the true fall is right.
        allowed, too_little, too_much = fall, 0.0, np.inf
        for _ in range(_MOST_STEPS):
            multiplier = usual
            while (is_short := excess(multiplier, allowed) < 0) and multiplier < _FARTHEST * usual:
                multiplier *= 4
            if not is_short:
                multiplier = brentq(excess, 0, multiplier, (allowed,), rtol=1e-4, xtol=1e-6 * usual)
            moved = self.point + self.regression @ rates_change(multiplier) + multiplier * free
            moved = np.minimum(np.maximum(moved, self.bounds.lower), self.bounds.upper)
            with np.errstate(all="ignore"):
                fallen = self.at_maximum.value - self.likelihood(moved)
            fallen = math.inf if math.isnan(fallen) else fallen + multiplier**2 * outside / 2
            if abs(fallen - fall) < _TOLERANCE * fall or (is_short and fallen < fall):
                break
            too_little, too_much = (allowed, too_much) if fallen < fall else (too_little, allowed)
            allowed *= min(max(fall / max(fallen, 1e-300), 1 / 4), 4)
            if not too_little < allowed < too_much:
                allowed = np.sqrt(too_little * too_much)
        return moved, multiplier * outside
