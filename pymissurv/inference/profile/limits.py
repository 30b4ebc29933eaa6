"""Profile-likelihood limits: how far a quantity can move before the likelihood objects.

The interval holds the values that a likelihood-ratio test would not reject (Venzon and Moolgavkar,
1988).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.intervals import critical_value
from pymissurv.inference.newton import Bounds, Derivatives, Maximum, Objective, maximise

_INFINITE_LOG_RATIO = 20  # across a covariate's range
_FAR_BELOW = 10  # a maximum so much lower is no guide to the next
_PRECISION = 1e-5  # of a limit, as a share of the first step towards it


def likelihood_floor(maximum: float, conf_level: float) -> float:
    """The lowest log-likelihood that the interval admits: 1.92 below the maximum at 0.95."""
    return maximum - critical_value(conf_level) ** 2 / 2


def largest_probability(
    likelihood: Objective, log_probability: Objective, start: Floats, bounds: Bounds, floor: float
) -> float:
    """Maximise a probability over the parameters whose log-likelihood is at least `floor`.

    The constraint becomes an exponential penalty, whose multiplier is tuned by the secant method
    until the constraint is met. `start` must satisfy it, and give a probability above 0.
    Where the profile has a gap that no multiplier reaches, the answer is its far, cautious side.
    """

    def penalised(log_multiplier: float, point: Floats) -> Derivatives:
        fit, goal = likelihood(point), log_probability(point)
        penalty = np.exp(log_multiplier + floor - fit.value)
        return Derivatives(
            goal.value - penalty,
            goal.gradient + penalty * fit.gradient,
            goal.hessian + penalty * (fit.hessian - np.outer(fit.gradient, fit.gradient)),
        )

    point, log_multiplier, slope = start, -0.7, -0.6
    beyond = 1.0
    previous: tuple[float, float] | None = None
    for _ in range(40):
        point = maximise(partial(penalised, log_multiplier), point, bounds).point
        with np.errstate(all="ignore"):
            excess = floor - likelihood(point).value
            probability = float(np.exp(log_probability(point).value))
        if abs(excess) < 1e-6 or (excess < 0 and (probability > 1 - 1e-9 or log_multiplier < -15)):
            return min(probability, 1.0)
        if excess > 0:
            beyond = min(beyond, probability)
        if previous is not None:
            slope = float(
                np.clip((excess - previous[1]) / (log_multiplier - previous[0]), -1, -0.05)
            )
        previous = (log_multiplier, excess)
        log_multiplier -= float(np.clip(excess / slope, -4, 4))
    return beyond


class Profile:
    """The likelihood as a function of one parameter, maximised over the others.

    `refit` maximises from a start, with some parameters held.
    """

    def __init__(
        self, refit: Callable[[Floats, Bools], Maximum], best: Floats, maximum: float, index: int
    ) -> None:
        self.refit, self.best, self.maximum, self.index = refit, best, maximum, index
        self._solved: dict[float, Maximum] = {}

    def at(self, value: float) -> Maximum:
        if value not in self._solved:
            held = np.arange(len(self.best)) == self.index
            self._solved[value] = self.refit(np.where(held, value, self._guess(value)), held)
        return self._solved[value]

    def _guess(self, value: float) -> Floats:
        """On the line between the maxima on each side of the `value`, or else the nearest."""
        sound = [x.point for x in self._solved.values() if x.value > self.maximum - _FAR_BELOW]
        nearest, *others = sorted([self.best, *sound], key=lambda x: abs(x[self.index] - value))
        gap = value - nearest[self.index]
        for other in (x for x in others if (x[self.index] - value) * gap > 0):
            # One that is far off in any parameter may be another maximum, or on a plateau.
            if (np.abs(other - nearest) <= 1 + np.minimum(np.abs(nearest), np.abs(other))).all():
                return np.asarray(nearest + (other - nearest) * gap / (other - nearest)[self.index])
        return nearest

    def root(self, value: float) -> float:
        """Of the likelihood-ratio statistic. It is nearly linear on each side of the estimate."""
        if value == self.best[self.index]:
            return 0.0
        fall = np.nan_to_num(self.maximum - self.at(value).value, nan=np.inf)
        return float(np.sqrt(2 * np.clip(fall, 0, 1e3)))

    def coefficient_limits(self, z: float, error: float, spread: float) -> Floats:
        """Where the root is `z`. Either may be infinite. `spread` is the covariate's range."""
        start = float(self.best[self.index])
        reach, step = abs(start) + _INFINITE_LOG_RATIO / spread, z * min(error, 0.5)
        ends = [limit_of(lambda x: self.root(x) - z, start, x, step) for x in (-reach, reach)]
        return np.where(np.abs(ends) == reach, [-np.inf, np.inf], ends)


def limit_of(excess: Callable[[float], float], start: float, edge: float, step: float) -> float:
    """Where `excess` first reaches 0, going from `start` towards `edge`; or else the edge."""
    from scipy.optimize import brentq

    inside = start
    while inside != edge:
        outside = min(inside + step, edge) if edge > start else max(inside - step, edge)
        if excess(outside) > 0:
            return float(brentq(excess, inside, outside, xtol=_PRECISION * step))
        inside, step = outside, step * 1.5
    return edge
