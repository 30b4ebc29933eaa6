"""Sums over those at risk, and each subject's influence on a cumulative hazard, in linear time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints, distinct_by_counting, sum_by, sum_from
from pymissurv.studies.event_times import EventTimes


@dataclass(frozen=True)
class RiskSets:
    """Who is at risk when. A subject is at risk from row `first` to row `last` of `time`."""

    time: Floats
    first: Ints | None
    last: Ints
    event: Bools

    @classmethod
    def of(cls, data: EventTimes, members: Ints) -> "RiskSets":
        if len(members) == len(data.exit) and data.entry is None:
            return cls(data.times, None, data.exit, data.event)
        exit = data.exit[members]
        if len(members) * 20 < len(data.times):
            places, last = np.unique(exit, return_inverse=True)
        else:  # counting beats sorting, unless the stratum is a small part of the whole
            places, last = distinct_by_counting(exit)
        first = None
        if data.entry is not None:
            first = np.searchsorted(places, data.entry[members], side="right")
            first = np.minimum(first, last)  # a row with no weight may end as it begins
        return cls(data.times[places], first, last, data.event[members])

    def total(self, values: Floats | Bools) -> Floats:
        """Sum `values` over the subjects whose follow-up ends at each row."""
        return sum_by(self.last, values, len(self.time))

    def totals_by_status(self, values: Floats) -> Floats:
        """The same over the censored, and over those with an event, in one pass."""
        cells = self.event * np.intp(len(self.time))
        cells += self.last
        return sum_by(cells, values, 2 * len(self.time)).reshape(2, -1)

    def staying(self, values: Floats | Bools) -> Floats:
        """Sum `values` over the subjects at risk at each row who are still at risk after it."""
        change = self.total(values)
        if self.first is not None:
            change -= sum_by(self.first, values, len(self.time))
        return np.append(sum_from(change)[1:], 0)

    def at_risk(self, values: Floats) -> Floats:
        """Sum `values` over the subjects at risk at each row."""
        ending = self.total(values)
        if self.first is None:
            return sum_from(ending)
        change = ending - sum_by(self.first, values, len(self.time))
        return np.asarray(ending + np.append(sum_from(change)[1:], 0))

    def while_at_risk(self, by_row: Floats) -> Floats:
        """For each subject, the sum of `by_row` over the rows at which they are at risk."""
        total = np.cumsum(by_row)
        at_exit = total.take(self.last)
        if self.first is not None:
            at_exit -= np.append(0, total).take(self.first)
        return at_exit


@dataclass(frozen=True)
class RunningInfluence:
    """A subjects-by-rows matrix M that is never stored.

    A subject's value starts at 0. It falls by their `risk` times the `drift` of each row at which
    they are at risk, and gains their `jump` at the last.
    """

    sets: RiskSets
    drift: Floats
    jump: Floats
    risk: Floats | float = 1.0

    @cached_property
    def _level(self) -> Floats:
        return np.cumsum(self.drift)

    @cached_property
    def _at_entry(self) -> Floats | None:
        first = self.sets.first
        return None if first is None else self.risk * np.append(0, self._level).take(first)

    @cached_property
    def _final(self) -> Floats:
        return self.jump - self.risk * self.sets.while_at_risk(self.drift)

    def by_row(self, values: Floats) -> Floats:
        """`values @ M`."""
        sets = self.sets
        total = np.cumsum(sets.total(values * self._final))
        total -= self._level * sets.staying(values * self.risk)
        return total if self._at_entry is None else total + sets.staying(values * self._at_entry)

    def squares_by_row(self, values: Floats) -> Floats:
        """`values @ M**2`."""
        sets = self.sets
        total = np.cumsum(sets.total(values * self._final**2))
        total += self._level**2 * sets.staying(values * self.risk**2)
        if self._at_entry is not None:
            total += sets.staying(values * self._at_entry**2)
            total -= 2 * self._level * sets.staying(values * self.risk * self._at_entry)
        return total

    def by_subject(self, values: Floats) -> Floats:
        """`M @ values`."""
        later = sum_from(values)
        falls = self.risk * self.sets.while_at_risk(self.drift * later)
        return self.jump * later.take(self.sets.last) - falls

    def at(self, row: int) -> Floats:
        """One column of M."""
        return self.by_subject(1.0 * (np.arange(len(self.drift)) == row))
