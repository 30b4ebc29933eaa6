"""Gather a survey's positive tests into episodes, and its people into groups."""

from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.arguments import as_count
from pymissurv.errors import AssumptionWarning, DataError, Notes, counted, first_few
from pymissurv.formula.model import right_side
from pymissurv.formula.table import Table, missing_in
from pymissurv.studies.groups import Groups
from pymissurv.studies.subjects import Subjects, usable_subjects
from pymissurv.studies.survey import Survey, read_survey

_LEFT_OUT = ("first positive outside the window", "no earlier negative test")
_MOSTLY_POSITIVE = 0.8
_MOST_GROUPS = 8


@dataclass(frozen=True)
class Episodes:
    """`first` and `last` are the places in the survey of each episode's positives."""

    survey: Survey
    first: Ints
    last: Ints
    positives: Ints
    left_out: Ints  # a place in _LEFT_OUT, or -1

    @classmethod
    def of(cls, survey: Survey, reinfection_gap: object) -> "Episodes":
        gap = as_count(reinfection_gap, "reinfection_gap", minimum=2)
        places = np.flatnonzero(survey.positive)
        person = survey.person[places]
        opens = np.diff(person, prepend=-1) != 0
        opens[1:] |= np.diff(survey.day[places]) >= gap
        starts = np.flatnonzero(opens)
        positives = np.diff(starts, append=len(places))
        first = places[starts]
        earlier_tests = first - np.searchsorted(survey.person, person[starts])
        earlier_positives = starts - np.searchsorted(person, person[starts])
        reasons = [~survey.in_window(survey.day[first]), earlier_tests == earlier_positives]
        left_out = np.select(reasons, range(len(reasons)), -1)
        return cls(survey, first, places[starts + positives - 1], positives, left_out)

    def __len__(self) -> int:
        return len(self.first)

    def detected(self) -> "Episodes":
        """Those that the likelihood uses."""
        return self.among(self.left_out < 0)

    def among(self, chosen: Bools) -> "Episodes":
        kept = {each.name: getattr(self, each.name)[chosen] for each in fields(self)[1:]}
        return replace(self, **kept)

    @property
    def span(self) -> Ints:
        """The days from the first positive to the last, both included."""
        return self.survey.day[self.last] - self.survey.day[self.first] + 1

    def later_tests(self) -> tuple[Ints, Ints]:
        """Each test after a first positive, up to the last: its episode, and its own place."""
        counts = self.last - self.first
        episode = np.repeat(np.arange(len(self)), counts)
        rank = np.arange(len(episode)) - (np.cumsum(counts) - counts)[episode]
        return episode, self.first[episode] + 1 + rank

    def bounding_days(self, *, negative: bool) -> tuple[Floats, Floats]:
        """The days of the tests just before and just after, or NaN. With `negative`, a test that
        is another episode's positive does not count.
        """
        survey, days = self.survey, []
        for tests, step in [(self.first, -1), (self.last, 1)]:
            other, own = survey.neighbours(tests, step)
            own &= ~(negative & survey.positive[other])
            days.append(np.where(own, survey.day[other], np.nan))
        return days[0], days[1]

    def midpoint_durations(self) -> tuple[Floats, Bools]:
        """Durations with each end midway between its two tests, and which are censored."""
        before, after = self.bounding_days(negative=False)
        first, last = self.survey.day[self.first], self.survey.day[self.last]
        is_open = np.isnan(self.bounding_days(negative=True)[1])
        # One that was still positive on its nth day is known to last more than n - 1.
        return np.where(is_open, last - 0.5, (last + after) / 2) - (before + first) / 2, is_open

    def name(self, chosen: Bools) -> str:
        survey, tests = self.survey, self.first[chosen]
        names = (
            f"person {survey.ids[survey.person[test]]} from {survey.describe(survey.day[test])}"
            for test in tests
        )
        return first_few(names, len(tests))

    def to_frame(self) -> pd.DataFrame:
        survey = self.survey
        before, after = self.bounding_days(negative=True)
        person = survey.person[self.first]
        return pd.DataFrame(
            {
                "id": survey.ids[person],
                "episode": np.arange(len(self)) - np.searchsorted(person, person) + 1,
                "previous_negative": survey.shown(before),
                "first_positive": survey.shown(survey.day[self.first]),
                "last_positive": survey.shown(survey.day[self.last]),
                "next_negative": survey.shown(after),
                "positives": self.positives,
                "intermittent_negatives": self.last - self.first + 1 - self.positives,
                "used": self.left_out < 0,
                "reason": np.array([*_LEFT_OUT, ""])[self.left_out],
            }
        )

    def note(self, notes: Notes) -> None:
        counts = np.bincount(self.left_out[self.left_out >= 0], minlength=len(_LEFT_OUT))
        if counts.any():
            why = "; ".join(
                f"{n:,} with {text}" for n, text in zip(counts, _LEFT_OUT, strict=True) if n
            )
            what = f"{counts.sum():,} of {counted(len(self), 'episode')}"
            notes.left_out(f"{what} ({why})", f"Left out {what}: {why}.")
        if unclosed := int(np.isnan(self.detected().bounding_days(negative=True)[1]).sum()):
            notes.add(
                f"Kept, as censored: {counted(unclosed, 'episode')} with no closing negative."
            )
        people = len(self.survey.ids)
        infected = len(np.unique(self.survey.person[self.first]))
        if infected > _MOSTLY_POSITIVE * people:
            notes.add(
                f"{infected:,} of the {people:,} people have a positive test, so the table seems "
                "to hold only those who tested positive. The correction for missed episodes needs "
                "everyone's tests, on days chosen without regard to infection. Without them "
                "`total_episodes` means nothing, and the durations may be biased.",
                AssumptionWarning,
            )


def read_groups(table: Table, formula: Any, survey: Survey) -> tuple[Survey, Groups]:
    """The survey of the people whose group is known, and each one's group."""
    terms = right_side("~ 1" if formula is None else formula, "formula")
    if terms.offsets:
        raise DataError("`formula` names groups, so it takes no offset(). Remove it.")
    nodes = list(dict.fromkeys([*chain.from_iterable(terms.terms), *terms.strata]))
    if not nodes:
        return survey, Groups.undivided(len(survey.ids))
    person = survey.ids.get_indexer(pd.Index(table.values(table.arguments["id"])))
    people = Subjects(survey.ids, person[person >= 0])
    columns = [people.one_value(table.labels(node)[person >= 0], "group") for node in nodes]
    known = usable_subjects(people, {}, missing_in(columns), (), None, table.notes)
    groups = Groups.crossing([each[known] for each in columns], int(known.sum()))
    if not 1 < len(groups) <= _MOST_GROUPS:
        raise DataError(
            f"`formula` compares 2 to {_MOST_GROUPS} groups, but {formula!r} makes "
            f"{len(groups):,} ({first_few(groups.labels)}). "
            + ("Leave it out." if len(groups) == 1 else "Merge some, as in '~ I(age >= 50)'.")
        )
    if not known.all():
        kept = known[survey.person]
        person = (np.cumsum(known) - 1)[survey.person[kept]]
        day, positive = survey.day[kept], survey.positive[kept]
        survey = replace(survey, ids=survey.ids[known], person=person, day=day, positive=positive)
    return survey, groups


def find_episodes(
    data: Any,
    *,
    id: str = "id",
    time: str = "day",
    result: str = "result",
    subset: Any = None,
    window: Any = None,
    reinfection_gap: int = 90,
) -> pd.DataFrame:
    """List the episodes in a table of tests, as `episode_duration` sees them, without fitting.

    The arguments are those of `episode_duration`.

    Returns
    -------
    pandas.DataFrame
        One row an episode: its bounding tests, its counts of `positives` and
        `intermittent_negatives`, whether it is `used`, and if not the `reason`.

    Examples
    --------
    >>> import pandas as pd, pymissurv as pm
    >>> tests = pd.DataFrame({"id": [1, 1, 1, 1, 1, 2], "day": [0, 7, 14, 21, 28, 3],
    ...                       "result": [0, 1, 0, 1, 0, 0]})
    >>> pm.find_episodes(tests).iloc[0, 2:8].tolist() == [0, 7, 21, 28, 2, 1]
    True
    """
    notes = Notes()
    table = Table(data, notes)
    table.keep(subset)
    episodes = Episodes.of(read_survey(table, id, time, result, window), reinfection_gap)
    episodes.note(notes)
    notes.warn()
    return episodes.to_frame()
