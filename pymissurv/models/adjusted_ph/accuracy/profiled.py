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
from typing import Any

import numpy as np

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.inference.profile.limits import Profile, limit_of
from pymissurv.inference.profile.path import ProfilePath
from pymissurv.inference.search.policy import Estimate, Search, examine, highest_from, refitted
from pymissurv.models.adjusted_ph.likelihood.total import Likelihood

_SHARES = np.array([0.4, 0.75, 1])  # of the way to a limit
# Of the log-likelihood, where the covariance puts the other parameters. No quantity is then off
# by over a third of its error at a known accuracy.
_TOLERATED_LOSS = 0.05
# The standard deviation of a profile's root in simulations, where theory says 1.
_SPREAD_WITH_CORRELATION = 1.1


@dataclass(frozen=True)
class AccuracyProfile:
    search: Search[Likelihood[Any]]
    best: Estimate
    index: int  # in the point
    z: float
    error: float  # its standard error, which may be a sandwich's
    checks: float  # the results that could show another to be wrong
    is_calibrated: bool = True  # or else the likelihood is taken at its word

    @cached_property
    def ends(self) -> Floats:
        step = self.z * float(np.clip(self.error, 0.002, 0.05))
        return np.array([limit_of(self._excess, self._value, x, step) for x in self._edges])

    @property
    def limits(self) -> Floats:
        """The ends, with the bounds that stand for 0 and 1 as those."""
        return np.where(self.ends == self._edges, [0, 1], self.ends)

    @property
    def is_quadratic(self) -> bool:
        covariance = self.best.inverse_information[self.index]
        step = self.z * self.error * divide_or_zero(covariance, covariance[[self.index]])
        return max(self._losses(np.array([-step, step]))) < _TOLERATED_LOSS

    @property
    def influence(self) -> float:
        """What the likelihood loses if the other parameters stay where they are."""
        return sum(self._losses(np.zeros((2, 1))))

    def path(self) -> tuple[ProfilePath, list[Estimate]]:
        """With the estimate at each of its refits."""
        steps = np.outer(self.ends - self._value, _SHARES)
        held = np.unique(np.append(self._value + steps, self._value))
        roots = np.sign(held - self._value) * [self._profile.root(value) for value in held]
        is_open = self.ends != self._edges
        path = ProfilePath.through(held, roots, self._calibrated, (is_open[0], is_open[1]), self.z)
        return path, [self._estimate_at(value) for value in held]

    @property
    def _value(self) -> float:
        return float(self.best.point[self.index])

    @property
    def _edges(self) -> Floats:
        bounds = self.search.likelihood.bounds
        return np.array([bounds.lower[self.index], bounds.upper[self.index]])

    @cached_property
    def _profile(self) -> Profile:
        refit = partial(refitted, self.search)
        return Profile(refit, self.best.point, self.best.log_likelihood, self.index)

    def _excess(self, value: float) -> float:
        root = self._calibrated(np.array(value), np.array(self._profile.root(value)))
        return float(root) - self.z

    def _calibrated(self, values: Floats, roots: Floats) -> Floats:
        if not self.is_calibrated:
            return roots
        likelihood = self.search.likelihood
        if likelihood.errors.has_correlation and likelihood.errors.estimated:
            roots = roots / _SPREAD_WITH_CORRELATION
        if (by_model := self.best.inverse_information[self.index, self.index]) > 0:
            roots = roots * np.sqrt(by_model) / self.error  # which is 1 but for a sandwich
        right, wrong = likelihood.studies[self.index - likelihood.accuracies.start]
        if (total := right + wrong) <= self.checks:
            return roots
        values = np.clip(values, 1e-12, 1 - 1e-12)
        wilson = np.abs(right - total * values) / np.sqrt(total * values * (1 - values))
        return np.asarray(np.clip(wilson, roots / 2, roots))

    def _losses(self, steps: Floats) -> list[float]:
        """At each end: what the likelihood loses if the other parameters take these `steps`."""
        likelihood, losses = self.search.likelihood, []
        bounds = likelihood.bounds
        for end, step in zip(self.ends, steps, strict=True):
            point = np.clip(self.best.point + step, bounds.lower, bounds.upper)
            point[self.index] = end
            with np.errstate(all="ignore"):
                loss = self._profile.at(end).value - likelihood.value(point)
            losses.append(float(np.nan_to_num(loss, nan=np.inf, posinf=np.inf)))
        return losses

    def _estimate_at(self, value: float) -> Estimate:
        likelihood = replace(self.search.likelihood, held=(self.index, value))
        search = replace(self.search, likelihood=likelihood)
        # The profile is exact in its value alone, and errors need the last digits of the point.
        best = examine(search, highest_from(search, [self._profile.at(value).point]))
        # Its curves are still wanted, as are those of a fit with an infinite coefficient.
        lost = (best.infinite | best.unidentified) & likelihood.mask(likelihood.coefficients)
        return replace(best, infinite=lost, unidentified=np.zeros_like(lost))
