"""The product-limit estimate in each stratum, with Greenwood's or the jackknife's errors.

With d for `n_event` and n for `n_risk`, S is the product of 1 - d / n, as in R's `survfit`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymissurv.arrays import Floats, Ints, divide_or_zero, sum_by, sum_from
from pymissurv.inference.cells import greenwood_steps, product_covariance
from pymissurv.inference.risk_sets import RiskSets, RunningInfluence
from pymissurv.studies.event_times import EventTimes


class ProductLimit:
    """One stratum's estimate under one set of weights."""

    def __init__(self, sets: RiskSets, weights: Floats) -> None:
        self.sets, self.weights = sets, weights
        self.n_censor, self.n_event = sets.totals_by_status(weights)
        if sets.first is None:
            staying = np.append(sum_from(self.n_event[1:] + self.n_censor[1:]), 0)
        else:
            staying = sets.staying(weights)
            # Entries are subtracted, so rounding could leave a trace of weight where no one is.
            staying[sets.staying(weights > 0) == 0] = 0
        self.n_survive = staying + self.n_censor
        self.n_risk = self.n_survive + self.n_event
        self.hazard = divide_or_zero(self.n_event, self.n_risk)
        self.survival = np.cumprod(1 - self.hazard, dtype=np.float64)

    def log_likelihood(self) -> float:
        total, events = 0.0, np.flatnonzero(self.n_event > 0)
        at_risk = self.n_risk.take(events)
        for count in (self.n_event.take(events), self.n_survive.take(events)):
            total += np.sum(count * np.log(np.where(count > 0, count / at_risk, 1)))
        return float(total)

    def greenwood_errors(self) -> tuple[Floats, Floats]:
        """The standard errors of S (NaN once it is 0) and of the cumulative hazard."""
        log_variance = np.cumsum(greenwood_steps(self.n_risk, self.n_event))
        std_err = np.where(self.survival > 0, self.survival * np.sqrt(log_variance), np.nan)
        return std_err, np.sqrt(np.cumsum(divide_or_zero(self.hazard, self.n_risk)))

    def jackknife_errors(self) -> tuple[Floats, Floats]:
        """The same two errors, by the infinitesimal jackknife."""
        of_log = self._influence_norm(self.influence)
        return self.survival * of_log, self._influence_norm(self._influence(self.n_risk))

    def greenwood_covariance(self) -> Floats:
        """The covariance of S between the event times."""
        events = self.n_event > 0
        survival, std_err = self.survival[events], self.greenwood_errors()[0][events]
        log_variance = (std_err / np.where(survival > 0, survival, 1)) ** 2
        return product_covariance(survival, log_variance)

    def jackknife_covariance(self) -> Floats:
        """The same, by the infinitesimal jackknife."""
        return self.covariance(lambda influence: self.weights**2 * influence)

    def covariance(self, paired: Callable[[Floats], Floats]) -> Floats:
        """The same, where totals with the influences u and v have the covariance u @ paired(v)."""
        events, influence = np.flatnonzero(self.n_event > 0), self.influence
        of_log = np.empty((len(events), len(events)))
        for place, row in enumerate(events.tolist()):
            of_log[place] = influence.by_row(paired(influence.at(row)))[events]
        return (of_log + of_log.T) / 2 * np.outer(self.survival[events], self.survival[events])

    def variance(self, rows: Ints, weights: Floats) -> float:
        """The jackknife variance of `weights @ survival[rows]`."""
        weights = sum_by(rows, weights, len(self.survival))
        influence = self.influence.by_subject(weights * self.survival)
        return float(np.sum((self.weights * influence) ** 2))

    @cached_property
    def influence(self) -> RunningInfluence:
        """The derivatives of -log S in each subject's weight."""
        return self._influence(self.n_survive)

    def _influence(self, divisor: Floats) -> RunningInfluence:
        step = divide_or_zero(np.ones_like(divisor), divisor)
        return RunningInfluence(
            self.sets, step * self.hazard, self.sets.event * step[self.sets.last]
        )

    def _influence_norm(self, influence: RunningInfluence) -> Floats:
        total = influence.squares_by_row(self.weights**2)
        # Between events the value is constant, and before the first it is exactly 0.
        latest_jump = np.maximum.accumulate(np.arange(1, len(total) + 1) * (influence.drift > 0))
        norm: Floats = np.sqrt(np.maximum(np.append(0, total), 0))
        return norm[latest_jump]


@dataclass(frozen=True)
class Strata:
    """The risk sets of each curve, which any weights can use."""

    members: Sequence[Ints]
    sets: tuple[RiskSets, ...]

    @classmethod
    def of(cls, times: EventTimes, members: Sequence[Ints]) -> "Strata":
        return cls(members, tuple(RiskSets.of(times, rows) for rows in members))

    def estimates(self, weights: Floats) -> tuple[ProductLimit, ...]:
        if len(self.members[0]) == len(weights):
            return (ProductLimit(self.sets[0], weights),)
        pairs = zip(self.sets, self.members, strict=True)
        return tuple(ProductLimit(sets, weights[rows]) for sets, rows in pairs)

    def survival(self, weights: Floats) -> Floats:
        return np.concatenate([each.survival for each in self.estimates(weights)])
