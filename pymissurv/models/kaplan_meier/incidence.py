"""The Aalen-Johansen estimate of competing causes in one stratum, and its jackknife errors.

| symbol | meaning |
| --- | --- |
| n, d_k | At one time: those at risk, and those with an event of cause k |
| S | The chance of no event, which is Kaplan-Meier's for events of any cause |
| F_k | The cumulative incidence: the sum over times of S(t-) d_k / n |
| A | A row's influence on -log S |

A row's influence on F_k(t) is B_k(t) - F_k(t) A(t). There B_k sums, over the times up to t, S(t-)
times the row's influence on d_k / n, and F_k times the step in A. Both A and B_k are a
`RunningInfluence`, so their squares and products are summed over the rows in linear time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymissurv.arrays import Floats, Ints, divide_or_zero, sum_by
from pymissurv.inference.product_limit import ProductLimit
from pymissurv.inference.risk_sets import RunningInfluence
from pymissurv.models.kaplan_meier.subjects import BySubject, held_between

_ROUNDING = 1e-14  # of a variance, as a share of the terms whose difference it is


def incidences(free: ProductLimit, cause: Ints, count: int) -> tuple[Floats, Floats]:
    """The events, and the cumulative incidences: both causes by times. A `cause` of 0 is none."""
    size = len(free.survival)
    events = sum_by(cause * size + free.sets.last, free.weights, (count + 1) * size)
    events = events.reshape(count + 1, size)[1:]
    return events, np.minimum(np.cumsum(events * _shares(free), axis=1), 1)


def _shares(free: ProductLimit) -> Floats:
    """The chance that each one at risk stands for."""
    return divide_or_zero(np.append(1, free.survival[:-1]), free.n_risk)


@dataclass(frozen=True)
class Incidence:
    """States are numbered from 0, which is no event."""

    free: BySubject
    cause: Ints
    events: Floats
    incidence: Floats

    @classmethod
    def of(cls, free: BySubject, cause: Ints, count: int) -> "Incidence":
        return cls(free, cause, *incidences(free, cause, count))

    def log_likelihood(self) -> float:
        """That of the events, and of their causes."""
        shares = divide_or_zero(self.events, self.free.n_event)
        of_causes = np.sum(self.events * np.log(np.where(shares > 0, shares, 1)))
        return self.free.log_likelihood() + float(of_causes)

    def std_errors(self) -> Floats:
        """Of `incidence`."""
        units, errors = self.free.units, []
        a = units.running(self.free.influence)
        of_a = units.covariance(a, a)
        for chance, events, own in zip(self.incidence, self.events, self._own, strict=True):
            b = units.running(own)
            squares = units.covariance(b, b) + chance**2 * of_a
            variance = squares - 2 * chance * units.covariance(a, b)
            variance[(variance < _ROUNDING * squares) | (chance > 1 - 1e-12)] = 0
            errors.append(np.sqrt(np.maximum(held_between(variance, events > 0), 0)))
        return np.array(errors)

    def influence(self, state: int, weights: Floats) -> Floats:
        """Each row's, on the sum of a state's chances times `weights`."""
        chance = self.incidence[state - 1] if state else self.free.survival
        shared = self.free.influence.by_subject(weights * chance)
        return self._own[state - 1].by_subject(weights) - shared if state else -shared

    def variance(self, state: int, weights: Floats) -> float:
        influence = self.influence(state, weights)
        return max(float(influence @ self.free.units.paired(influence)), 0)

    def covariance(self) -> Floats:
        """Between each cause's incidences at its own event times, one cause after another."""
        has_event, rows = self.events > 0, []
        for cause, row in zip(*np.nonzero(has_event), strict=True):
            alone = 1.0 * (np.arange(has_event.shape[1]) == row)
            paired = self.free.units.paired(self.influence(int(cause) + 1, alone))
            own = np.array([each.by_row(paired) for each in self._own])
            rows.append((own - self.incidence * self.free.influence.by_row(paired))[has_event])
        matrix = np.reshape(rows, (len(rows), len(rows)))
        return np.asarray((matrix + matrix.T) / 2)

    @cached_property
    def _own(self) -> Sequence[RunningInfluence]:
        """Each cause's B."""
        free, sets, shares = self.free, self.free.sets, _shares(self.free)
        return [
            RunningInfluence(
                sets,
                shares * divide_or_zero(events, free.n_risk) + chance * free.influence.drift,
                shares.take(sets.last) * (self.cause == number)
                + chance.take(sets.last) * free.influence.jump,
            )
            for number, (events, chance) in enumerate(
                zip(self.events, self.incidence, strict=True), 1
            )
        ]
