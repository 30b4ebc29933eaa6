"""Limits that allow for an estimated accuracy, in which the likelihood is seldom quadratic.

Each accuracy gets profile limits. If the other parameters do not move there as the covariance
says, the model is refitted along the profile of the accuracy that moves them most, and all other
limits come from that `ProfilePath`.

If few results can show a test to be wrong, the accuracy rests on its outside study. The likelihood
then seems to know more than it does, since at some accuracy the free hazards happen to fit the
noise. So a value within Wilson's (1927) limits for the study is kept, unless the likelihood puts it
at twice the critical distance. To a lesser degree, the same happens to an accuracy that is
estimated with the errors' correlation.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.inference.intervals import critical_value
from pymissurv.inference.newton import Maximum
from pymissurv.inference.profile.limits import Profile, limit_of
from pymissurv.inference.profile.path import ProfilePath
from pymissurv.models.adjusted_ph.estimate import examine, refitted

if TYPE_CHECKING:
    from pymissurv.models.adjusted_ph.solution import Solution

_SHARES = np.array([0.4, 0.75, 1])  # of the way to a limit
# Of the log-likelihood, where the covariance puts the other parameters. No quantity is then off
# by over a third of its error at a known accuracy.
_TOLERATED_LOSS = 0.05
# The standard deviation of a profile's root in simulations, where theory says 1.
_SPREAD_WITH_CORRELATION = 1.1


@dataclass(frozen=True)
class Refits:
    """The model with one accuracy, `name`, held at each of several values."""

    name: str
    solutions: "tuple[Solution[Any], ...]"
    path: ProfilePath


@dataclass(frozen=True)
class AccuracyProfile:
    solution: "Solution[Any]"
    index: int  # in the point
    is_calibrated: bool = True  # or else the likelihood is taken at its word

    @cached_property
    def ends(self) -> Floats:
        bounds, step = self.solution.model.likelihood.bounds(), np.clip(self._error, 0.002, 0.05)
        edges = bounds.lower[self.index], bounds.upper[self.index]
        return np.array([limit_of(self._excess, self._value, x, self._z * step) for x in edges])

    @property
    def limits(self) -> Floats:
        """The ends, with the bounds that stand for 0 and 1 as those."""
        return np.where(self._is_open, self.ends, [0, 1])

    @property
    def is_quadratic(self) -> bool:
        covariance = self.solution.best.inverse_information[self.index]
        slopes = divide_or_zero(covariance, covariance[[self.index]])
        return (
            max(self._losses(np.outer([-1, 1], self._z * self._error * slopes))) < _TOLERATED_LOSS
        )

    @property
    def influence(self) -> float:
        return sum(self._losses(np.zeros((2, 1))))

    def refits(self) -> Refits:
        solution = self.solution
        steps = np.outer(self.ends - self._value, _SHARES)
        held = np.unique(np.append(self._value + steps, self._value))
        tops = [self._profile.at(value) for value in held]
        roots = np.sign(held - self._value) * [self._profile.root(value) for value in held]
        path = ProfilePath.through(held, roots, self._adjusted, self._is_open, self._z)
        name = solution.model.parameter_names[self.index]
        return Refits(name, tuple(map(self._solution_at, tops)), path)

    @property
    def _value(self) -> float:
        return float(self.solution.best.point[self.index])

    @property
    def _z(self) -> float:
        return critical_value(self.solution.normal_level)

    @property
    def _error(self) -> float:
        return float(np.sqrt(np.abs(self.solution.covariance[self.index, self.index])))

    @property
    def _is_open(self) -> tuple[bool, bool]:
        bounds = self.solution.model.likelihood.bounds()
        return self.ends[0] > bounds.lower[self.index], self.ends[1] < bounds.upper[self.index]

    @cached_property
    def _profile(self) -> Profile:
        best = self.solution.best
        refit = partial(refitted, self.solution.model.search)
        return Profile(refit, best.point, best.log_likelihood, self.index)

    @cached_property
    def _study(self) -> Floats | None:
        """Its right and wrong results, if the accuracy rests on them."""
        model = self.solution.model
        counts: Floats = model.likelihood.studies[self.index - model.likelihood.accuracies.start]
        return counts if counts.sum() > model.tests.weight_of_checks() else None

    def _excess(self, value: float) -> float:
        return float(self._adjusted(np.array(value), np.array(self._profile.root(value)))) - self._z

    def _adjusted(self, values: Floats, roots: Floats) -> Floats:
        if not self.is_calibrated:
            return roots
        errors = self.solution.model.likelihood.errors
        if errors.has_correlation and errors.estimated:
            roots = roots / _SPREAD_WITH_CORRELATION
        by_model = self.solution.best.inverse_information[self.index, self.index]
        if self.solution.sandwich is not None and by_model > 0:  # as Rao and Scott (1984) scale it
            roots = roots * np.sqrt(by_model) / self._error
        if self._study is None:
            return roots
        total, values = self._study.sum(), np.clip(values, 1e-12, 1 - 1e-12)
        wilson = np.abs(self._study[0] - total * values) / np.sqrt(total * values * (1 - values))
        return np.asarray(np.clip(wilson, roots / 2, roots))

    def _losses(self, steps: Floats) -> list[float]:
        """At each end: what the likelihood loses if the other parameters take these `steps`."""
        likelihood, losses = self.solution.model.likelihood, []
        bounds = likelihood.bounds()
        for end, step in zip(self.ends, steps, strict=True):
            point = np.clip(self.solution.best.point + step, bounds.lower, bounds.upper)
            point[self.index] = end
            with np.errstate(all="ignore"):
                loss = self._profile.at(end).value - likelihood(point).value
            losses.append(float(np.nan_to_num(loss, nan=np.inf, posinf=np.inf)))
        return losses

    def _solution_at(self, top: Maximum) -> "Solution[Any]":
        model = self.solution.model
        held = (self.index, float(top.point[self.index]))
        model = replace(model, likelihood=replace(model.likelihood, held=held))
        best = examine(model.search, top)
        # Its curves are still wanted, as are those of a fit with an infinite coefficient.
        lost = best.infinite | best.unidentified
        lost[model.likelihood.coefficients.stop :] = False
        best = replace(best, infinite=lost, unidentified=np.zeros_like(lost))
        return replace(self.solution, model=model, best=best)


def refits_if_needed(profiles: list[AccuracyProfile]) -> Refits | None:
    doubtful = [each for each in profiles if not each.is_quadratic]
    return max(doubtful, key=lambda each: each.influence).refits() if doubtful else None
