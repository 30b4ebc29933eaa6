"""The infinitesimal jackknife, when a subject has several rows that do not overlap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.inference.bootstrap import Pool, ReplicateFailed
from pymissurv.inference.product_limit import ProductLimit, Strata
from pymissurv.inference.risk_sets import RiskSets, RunningInfluence
from pymissurv.studies.event_times import EventTimes

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Units:
    """One stratum's independent units. A variance is the sum over them of (sum of scale * u)^2,
    where u is a row's influence.
    """

    sets: RiskSets
    scale: Floats  # a sampling weight, or the square root of a frequency
    subject: Ints | None  # None if each row is a unit

    def paired(self, influence: Floats) -> Floats:
        """Totals with the influences u and v have the covariance u @ paired(v)."""
        if self.subject is None:
            return self.scale**2 * influence
        return self.scale * sum_by(self.subject, self.scale * influence, 0)[self.subject]

    def running(self, influence: RunningInfluence) -> "Running":
        level = np.cumsum(influence.drift)
        change = self.scale * (influence.jump - self.sets.while_at_risk(influence.drift))
        if self.sets.first is None:
            return Running(level, change)
        offset = self.scale * np.append(0, level).take(self.sets.first)
        if self.subject is None:
            return Running(level, change, offset)
        order, earlier = self._in_turn, np.empty(len(change))
        totals = pd.Series(change[order]).groupby(self.subject[order]).cumsum().to_numpy()
        earlier[order] = totals - change[order]
        return Running(level, earlier + change, earlier + offset, earlier)

    def covariance(self, one: "Running", other: "Running") -> Floats:
        """At each time. A row replaces what its subject's earlier rows gave."""
        sets = self.sets
        before = 0 if one.earlier is None or other.earlier is None else one.earlier * other.earlier
        total = np.cumsum(sets.total(one.final * other.final - before))
        total += one.level * other.level * self._staying
        if one.offset is not None and other.offset is not None:
            total += sets.staying(one.offset * other.offset - before)
            total -= one.level * sets.staying(self.scale * other.offset)
            total -= other.level * sets.staying(self.scale * one.offset)
        return total

    @cached_property
    def _staying(self) -> Floats:
        return self.sets.staying(self.scale**2)

    @cached_property
    def _in_turn(self) -> Ints:
        return np.argsort(self.sets.last, kind="stable")


@dataclass(frozen=True)
class Running:
    """A subject's total influence. It is `earlier` before a row, `offset - scale * level` during
    it, and `final` after it.
    """

    level: Floats  # by time; the rest are by row
    final: Floats
    offset: Floats | None = None
    earlier: Floats | None = None


def held_between(values: Floats, changes: Bools) -> Floats:
    """The value at the latest change, and exactly 0 before the first."""
    return np.append(0, values)[np.maximum.accumulate(np.arange(1, len(values) + 1) * changes)]


class BySubject(ProductLimit):
    """A product-limit estimate whose jackknife leaves out one subject at a time."""

    def __init__(self, sets: RiskSets, data: EventTimes, members: Ints) -> None:
        weights = data.weights.values[members]
        super().__init__(sets, weights)
        subject = None
        if data.subjects is not None:
            self.n_censor = sets.total(weights * ~(sets.event | data.subjects.goes_on[members]))
            subject = pd.factorize(data.subjects.codes[members])[0]
        self.units = Units(sets, weights if data.weights.sampling else np.sqrt(weights), subject)

    @classmethod
    def of(cls, data: EventTimes, strata: Strata) -> tuple["BySubject", ...]:
        pairs = zip(strata.sets, strata.members, strict=True)
        return tuple(cls(sets, data, members) for sets, members in pairs)

    def jackknife_covariance(self) -> Floats:
        return self.covariance(self.units.paired)

    def variance(self, rows: Ints, weights: Floats) -> float:
        weights = sum_by(rows, weights, len(self.survival))
        influence = self.influence.by_subject(weights * self.survival)
        return float(influence @ self.units.paired(influence))

    def _influence_norm(self, influence: RunningInfluence) -> Floats:
        running = self.units.running(influence)
        variance = self.units.covariance(running, running)
        return np.sqrt(np.maximum(held_between(variance, influence.drift > 0), 0))


def resampling(
    data: EventTimes, strata: Strata, refit: Callable[[Floats], _Answer]
) -> tuple[Callable[[Floats], _Answer], list[Pool]]:
    """Draw whole subjects, within their strata unless some are in several."""
    weights = data.weights
    if data.subjects is None:
        return refit, [Pool(x, weights.values[x], weights.sampling) for x in strata.members]
    codes = data.subjects.codes
    counts = np.zeros(codes.max() + 1)
    np.maximum.at(counts, codes, 1.0 * (weights.values > 0) if weights.sampling else weights.values)
    members = [np.unique(codes[rows]) for rows in strata.members]
    if sum(map(len, members)) > len(counts):
        members = [np.arange(len(counts))]
    factors = weights.values if weights.sampling else np.ones(len(codes))
    pools = [Pool(each, counts[each], weights.sampling) for each in members]
    return partial(_by_rows, refit, strata, codes, factors), pools


def _by_rows(
    refit: Callable[[Floats], _Answer], strata: Strata, codes: Ints, factors: Floats, drawn: Floats
) -> _Answer:
    weights = drawn[codes] * factors
    if any(factors[rows].any() and not weights[rows].any() for rows in strata.members):
        raise ReplicateFailed("none of a stratum's subjects was drawn")
    return refit(weights)
