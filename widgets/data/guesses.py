"""What a table's columns seem to be, by their names and by their values.

A guess only fills in a control. Where other columns are as likely, it has `rivals`, or is None.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from pymissurv.arrays import Ints
from pymissurv.columns.convert import binary_codes
from pymissurv.columns.dates import PLAUSIBLE_YEARS
from pymissurv.columns.labels import label

from .profile import MOST_CODES, Profile, unit_in
from .repeats import repeated_ids

# Patterns for a whole name, likeliest first.
IDS = (
    r"id",
    r"(subj(ect)?|pat(ient)?|person|participant|ind(iv\w*)?|pt)_?(id|no|nr|num(ber)?)?",
    r"\w*_id|id_\w*|usubjid|mrn|pid|seqn",
)
_TIMES = (
    r"time|day|date|visit",
    r"(fu|follow_?up|surv\w*|obs)_?time|stop|exit",
    r"(?!gold|true|age)\w*(time|day|date|visit|week|month|year)\w*",
)
_RESULTS = (
    r"result|status|event",
    r"(?!gold|true)\w*(result|status|event|(?<![a-z])pos|outcome|dead|died|death|antigen)\w*",
    r"state",
)
_DEATHS = (r"\w*(dead|died|death|deceased|vital)\w*|dod", r"\w*status\w*")
_ORIGINS = (r"\w*(start|enrol|random|baseline|entry|index|origin|diagnos|dx)\w*",)

_MOST_COLUMNS, _MOST_SUBJECTS = 60, 2_000  # of a large table, these are enough to guess from
_NEARLY_ALL = 0.95
# The chance that an event has a shorter time than a censoring does. For most times it is 0.7 to
# 0.95, and a covariate seldom comes so near.
_EVENTS_COME_SOONER, _CLEAR_LEAD = 0.8, 0.05
_GOLD_AGREES = 0.8


class Guesses(Profile):
    @cached_property
    def repeated_ids(self) -> dict[str, int]:
        return repeated_ids(self.frame, self.named(IDS))

    @cached_property
    def subject(self) -> str | None:
        return _first([*self.named(IDS), *self.repeated_ids])

    @cached_property
    def test_time(self) -> str | None:
        """With a row a test. It differs between a subject's rows, and rises if they are sorted."""
        if not self._has_repeats:
            return self.event_time
        own = [x for x in self._likely(_TIMES) if self._could_be_time(x)]
        own = [x for x in own if self._share_distinct(x) > 0.5]
        if named := [x for x in self.named(_TIMES) if x in own]:
            return named[0]
        is_next = np.diff(self._sample[1]) == 0
        rising = [
            x
            for x in own
            if np.mean(np.diff(self.as_numbers(x)[self._sample[0]])[is_next] > 0) > _NEARLY_ALL
        ]
        dates = [x for x in rising if self.kind(x) == "date"]
        from_zero = [x for x in rising if np.nanmin(self.as_numbers(x)) == 0]
        return _only(dates or from_zero or rising)

    @cached_property
    def result(self) -> str | None:
        """With a row a test."""
        if not self._has_repeats:
            return self.status
        varying = [x for x in self._likely(_RESULTS) if not self.is_of_subjects(x)]
        varying = [x for x in varying if x != self.test_time and self.kind(x) != "date"]
        named = [x for x in self.named(_RESULTS) if x in varying or x.lower() == "result"]
        return _first(named) or _only([x for x in varying if self.codes(x)])

    @property
    def event_time(self) -> str | None:
        """With a row a subject."""
        return self._endpoint[0]

    @property
    def status(self) -> str | None:
        return self._endpoint[1]

    @cached_property
    def died(self) -> str | None:
        """A code or a date that is the same in all of a subject's rows."""
        names = [x for x in self._likely(_DEATHS) if x not in (self.result, self.test_time)]
        names = [x for x in names if self.is_of_subjects(x)]
        named = [x for x in self.named(_DEATHS) if x in names]
        named = [x for x in named if self.codes(x) or self.kind(x) == "date"]
        worded = [
            x
            for x in names
            if any(re.fullmatch(_DEATHS[0], y.lower()) for y in self.codes(x) or ())
        ]
        return _first([*worded, *named])

    @cached_property
    def end_of_follow_up(self) -> str | None:
        """Of the subjects' own values that come at or after their tests, the nearest."""
        named = self.named([r"\w*(fu_?time|follow|last|end|exit|censor)\w*"])
        later = [x for x in self._beside(self.test_time, after=True) if x != self.died]
        return _first([x for x in named if x in later]) or _first(later if self._is_dated else [])

    def origin(self, time: str) -> str | None:
        """Of the subjects' own dates that come at or before `time`, the latest."""
        earlier = self._beside(time, after=False)
        return _first([*(x for x in self.named(_ORIGINS) if x in earlier), *earlier])

    def is_sure_origin(self, name: str) -> bool:
        """A date that merely comes first may be that of birth, or of a scan."""
        return [x for x in self.named(_ORIGINS) if self.kind(x) == "date"] == [name]

    def rivals(self, name: str | None) -> list[str]:
        """Of a time or an outcome that was guessed from a part of its name, or from none."""
        if name in self.named(_TIMES[2:]) and name not in self.named(_TIMES[:2]):
            others = [x for x in self.named(_TIMES) if self._could_be_time(x)]
            others = [x for x in others if not (self._is_year(x) or x in self.named(_ORIGINS))]
        elif name in self.named(_RESULTS[1:]) and name not in self.named(_RESULTS[:1]):
            others = [x for x in self.named(_RESULTS) if self.codes(x)]
            if not self._has_repeats and (time := self.event_time) and self.is_binary(name):
                binary = filter(self.is_binary, self._likely(()))
                others.append(max(binary, key=lambda x: self._events_come_sooner(time, x)))
        elif (
            name and name == self.result and self._has_repeats and name not in self.named(_RESULTS)
        ):
            others = [x for x in self._likely(()) if x != self.test_time and self.kind(x) != "date"]
        else:
            return []
        others = [x for x in others if self.is_of_subjects(x) == self.is_of_subjects(name)]
        return [x for x in dict.fromkeys(others) if x != name and x not in self.partial]

    def gold_version(self, name: str) -> str | None:
        """A column that only some subjects have, and that mostly agrees with `name`."""
        own = self.column(name)
        partial = [x for x in self.partial if x != name]
        named = [x for x in partial if re.fullmatch(rf"(?i)gold.?{re.escape(name)}", x)]
        if named:
            return named[0]
        agreeing = []
        for other in partial:
            both = (own.notna() & self.column(other).notna()).to_numpy()
            if both.sum() > MOST_CODES and self.codes(name) and self.codes(other):
                first, second = (x[both].head(10_000).map(label) for x in (own, self.column(other)))
                # It must also do better than always giving the commonest value.
                floor = max(_GOLD_AGREES, second.value_counts(normalize=True).max())
                agreeing += [other] * bool(np.mean(first == second) > floor)
        return _only(agreeing)

    @cached_property
    def partial(self) -> list[str]:
        """The columns that many rows lack."""
        return [x for x in self._likely([r"gold\w*"]) if 0.2 < self.column(x).isna().mean() < 1]

    def is_of_subjects(self, name: str) -> bool:
        """Whether it is the same in all of a subject's rows."""
        rows, subject = self._sample
        return bool(self.column(name).iloc[rows].groupby(subject).nunique().max() <= 1)

    def ends_rows(self, name: str, code: str) -> bool:
        """Whether this code only ever comes in a subject's last row, as a death does."""
        if not self._has_repeats or self.test_time is None:
            return False
        rows, subject = self._sample
        time = pd.Series(self.as_numbers(self.test_time)[rows])
        has_code = (self.column(name).iloc[rows].map(label) == code).to_numpy(bool)
        is_last = time == time.groupby(subject).transform("max")
        return bool(has_code.sum() > 2 and is_last[has_code].all())

    def _likely(self, patterns: Sequence[str]) -> list[str]:
        names = dict.fromkeys([*self.named(patterns), *self.names[:_MOST_COLUMNS]])
        return [x for x in names if x != self.subject or not (self._has_repeats or self.named(IDS))]

    def _could_be_time(self, name: str) -> bool:
        """A wide sheet's results have names such as month_6."""
        is_result = self.is_binary(name) or (self.codes(name) and self.kind(name) is None)
        return not is_result and (self.kind(name) is not None or name in self.named(_TIMES))

    @property
    def _is_dated(self) -> bool:
        return self.test_time is not None and self.kind(self.test_time) == "date"

    @cached_property
    def _sample(self) -> tuple[Ints, Ints]:
        """The rows of the first subjects, in the order of their subjects, and those subjects."""
        everyone = np.arange(len(self.frame))
        codes = everyone if self.subject is None else pd.factorize(self.column(self.subject))[0]
        rows = np.flatnonzero((codes >= 0) & (codes < _MOST_SUBJECTS))
        rows = rows[np.argsort(codes[rows], kind="stable")]
        return rows, codes[rows]

    @property
    def _has_repeats(self) -> bool:
        return bool((np.diff(self._sample[1]) == 0).any())

    def _share_distinct(self, name: str) -> float:
        """Of the rows after a subject's first, those that have a new value."""
        rows, subject = self._sample
        groups = self.column(name).iloc[rows].groupby(subject)
        new, later = ((x - 1).clip(lower=0).sum() for x in (groups.nunique(), groups.count()))
        return float(new / max(later, 1))

    def _beside(self, time: str | None, *, after: bool) -> list[str]:
        """The subjects' own columns that are on one side of `time`, the nearest first."""
        if time is None:
            return []
        gaps = {}
        for name in self._likely(()):
            if name == time or not self.kind(name) or self.kind(name) != self.kind(time):
                continue
            gap = (self.as_numbers(name) - self.as_numbers(time)) * (1 if after else -1)
            gap = gap[~np.isnan(gap)]
            if gap.size and np.mean(gap >= 0) > _NEARLY_ALL and self.is_of_subjects(name):
                gaps[name] = np.median(gap)
        return sorted(gaps, key=lambda name: gaps[name])

    @cached_property
    def _endpoint(self) -> tuple[str | None, str | None]:
        times = [x for x in self._likely(_TIMES) if self._could_be_time(x)]
        # Of two dates, the earlier is the origin.
        starts = {y for x in times if self.kind(x) == "date" for y in self._beside(x, after=False)}
        times = [x for x in times if not (x in starts or x in self.partial or self._is_year(x))]
        dates = [x for x in times if self.kind(x) == "date"] if starts else []
        statuses = [x for x in self.named(_RESULTS) if self.kind(x) != "date"]
        status = _first([*filter(self.codes, statuses), *statuses])
        named = [x for x in self.named(_TIMES) if x in times and x != status]
        time = _first(named) or _only(dates)
        if time and status:
            if time not in self.named(_TIMES[:-1]):  # os_months goes with os_status
                time = max(named or [time], key=lambda x: _shared_start(x, status))
            return time, status
        times = [time] if time else [x for x in times if not self.codes(x)]
        scores = {
            (x, y): self._events_come_sooner(x, y)
            for y in filter(self.is_binary, [status] if status else self._likely(()))
            for x in times
        }
        best, second = [*sorted(scores.values(), reverse=True), 0, 0][:2]
        if best < _EVENTS_COME_SOONER or best < second + _CLEAR_LEAD:
            return time, status
        return max(scores, key=lambda pair: scores[pair])

    def _is_year(self, name: str) -> bool:
        """Such as the year of surgery."""
        is_named = unit_in(name) == "years" and self.kind(name) == "number"
        return is_named and bool(self.column(name).dropna().between(*PLAUSIBLE_YEARS).all())

    def _events_come_sooner(self, time: str, status: str) -> float:
        rows = self._sample[0]
        times, events = self.as_numbers(time)[rows], binary_codes(self.column(status).iloc[rows])
        known = ~np.isnan(times + events)
        ranks, is_censored = pd.Series(times[known]).rank().to_numpy(), events[known] == 0
        n_censored, n_events = is_censored.sum(), (~is_censored).sum()
        if min(n_censored, n_events) < MOST_CODES or times[known].min() < 0:
            return 0
        return float((ranks[is_censored].mean() - (n_censored + 1) / 2) / n_events)


def _shared_start(first: str, second: str) -> int:
    return next((k for k, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), 0)


def _first(names: Iterable[str]) -> str | None:
    return next(iter(names), None)


def _only(names: Sequence[str]) -> str | None:
    return names[0] if len(names) == 1 else None
