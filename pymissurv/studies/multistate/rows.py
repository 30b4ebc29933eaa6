"""Each subject's rows in order of time, and which states each row allows at face value."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, pairs_rise
from pymissurv.columns.convert import as_binary, as_times, check_one_unit
from pymissurv.columns.dates import duration_days
from pymissurv.columns.labels import label
from pymissurv.columns.rows import complete_rows, refuse_where, rows_where
from pymissurv.columns.surv import origin_of
from pymissurv.columns.tidy import without_missing_levels
from pymissurv.errors import DataError, counted
from pymissurv.formula.model import SurvCall
from pymissurv.formula.syntax import Node, without_brackets
from pymissurv.formula.table import Table
from pymissurv.studies.advice import arguments, is_code
from pymissurv.studies.multistate.diagram import Diagram
from pymissurv.studies.repeated.accuracy import gold_flags
from pymissurv.studies.subjects import Subjects

BLANK = -1
_SAME_TIME = 1e-12  # relative: a death so near a visit is at it


@dataclass(frozen=True)
class Rows:
    """A `reading` is a state's number; or past those, a code of `unknown`; or `BLANK`.

    A row that `is_added` comes from `entry` or from a Surv in `death`, and borrows another's place.
    """

    subjects: Subjects
    places: Ints  # among the table's kept rows
    time: Floats
    reading: Ints
    is_gold: Bools
    is_death: Bools
    is_added: Bools

    def some(self, chosen: Ints | Bools) -> "Rows":
        """The subjects who are left are numbered afresh."""
        of_row = self.subjects.of_row[chosen]
        is_left = np.bincount(of_row, minlength=len(self.subjects)) > 0
        subjects = Subjects(self.subjects.ids[is_left], (is_left.cumsum() - 1)[of_row])
        parts: tuple[Any, ...] = (
            self.places,
            self.time,
            self.reading,
            self.is_gold,
            self.is_death,
            self.is_added,
        )
        return Rows(subjects, *(each[chosen] for each in parts))

    def ordered(self) -> "Rows":
        """At one time: gold rows, the others by falling state, and death. So the order in the
        user's table changes nothing.
        """
        of_row = self.subjects.of_row
        if pairs_rise(of_row, self.time):
            return self
        return self.some(
            np.lexsort((-self.reading, ~self.is_gold, self.is_death, self.time, of_row))
        )

    def with_row_each(self, like: Ints, time: Floats, is_death: Bools) -> "Rows":
        """With a blank row at each `time`, for the subjects of the rows `like`."""
        count = len(self.time)
        rows = self.some(np.append(np.arange(count), like))
        rows.time[count:], rows.reading[count:], rows.is_added[count:] = time, BLANK, True
        rows.is_gold[count:], rows.is_death[count:] = False, is_death
        return rows.ordered()

    @cached_property
    def first(self) -> Ints:
        """Each subject's first row, and then the number of rows."""
        return np.searchsorted(self.subjects.of_row, np.arange(len(self.subjects) + 1))

    @cached_property
    def is_first(self) -> Bools:
        return np.asarray(np.diff(self.subjects.of_row, prepend=-1) != 0)

    @property
    def is_last(self) -> Bools:
        return np.roll(self.is_first, -1)

    @cached_property
    def gap(self) -> Floats:
        """Since the subject's row before, or 0."""
        return np.where(self.is_first, 0, np.diff(self.time, prepend=0))

    def named(self, table: Table, chosen: Bools) -> str:
        """'rows 3, 8 (subjects 1, 2)'."""
        is_chosen = np.bincount(self.places[chosen], minlength=len(table)) > 0
        who = self.subjects.name(self.subjects.having(chosen))
        return f"{rows_where(table.index, is_chosen)} ({who})"


def read_unknown(given: Any, diagram: Diagram) -> dict[str, Bools]:
    """For each code, the states that it may mean."""
    if given is not None and not isinstance(given, Mapping):
        raise DataError("`unknown` must map each code to its states, as in {99: [1, 2, 3]}.")
    codes = {}
    for code, states in (given or {}).items():
        listed = (
            list(states)
            if isinstance(states, Iterable) and not isinstance(states, str)
            else [states]
        )
        if (name := label(code).strip()) in diagram.states or not listed:
            raise DataError(
                f"The code {name!r} in `unknown` must list some states, and must not itself be one."
            )
        codes[name] = np.isin(
            np.arange(diagram.size), [diagram.number(x, "unknown") for x in listed]
        )
    return codes


def read_rows(
    table: Table,
    outcome: Node,
    diagram: Diagram,
    codes: Iterable[str],
    given: Mapping[str, Any],
) -> Rows:
    """`given` has the arguments `id`, `time`, `gold`, `death` and `entry`."""
    ids, time_column = table.ids(given["id"]), table.argument(given["time"], "time")
    times, reading = as_times(time_column), _readings(table.values(outcome), diagram, codes)
    is_death, is_gold, is_added = np.zeros((3, len(table)), dtype=bool)
    follow_up = None
    if given["death"] is not None:
        table.arguments["death"] = node = table.expression(given["death"], "death")
        if (follow_up := SurvCall.of(without_brackets(node), table.frame)) is None:
            fix = f"Say which rows are deaths, with {arguments(death=is_code(node, 'death'))}."
            is_death = as_binary(table.values(node), fix) == 1
    if (undated := is_death & np.isnan(times)).any():
        raise DataError(
            f"The death in {rows_where(table.index, undated)} has no time. Give it one."
        )
    missing = {str(ids.name): ids.isna().to_numpy(), str(time_column.name): np.isnan(times)}
    kept = np.flatnonzero(complete_rows(missing, table.index, table.notes))
    if given["gold"] is not None:
        read = kept[(reading[kept] != BLANK) & (reading[kept] < diagram.size) & ~is_death[kept]]
        is_gold[read] = gold_flags(given["gold"], table, read)
    parts: list[Any] = [each[kept] for each in (times, reading, is_gold, is_death, is_added)]
    rows = Rows(Subjects.of(ids.iloc[kept]), kept, *parts).ordered()
    if (blank := (rows.reading == BLANK) & ~rows.is_death).any():
        alive = "" if given["death"] is None else ", of someone who was alive then"
        table.notes.add(
            f"{counted(int(blank.sum()), 'row')} with a missing '{outcome.text}' counted as no "
            f"reading{alive}: {rows.named(table, blank)}."
        )
    from_durations = duration_days(time_column) is not None
    if follow_up is not None:
        rows = _with_exits(rows, follow_up, table, from_durations)
    if given["death"] is not None and not rows.is_death.any():
        raise DataError(
            f"`death` finds no deaths: {given['death']!r} is never true. Correct it, or leave it "
            "out."
        )
    if given["entry"] is not None:
        rows = _with_entries(rows, given["entry"], table, from_durations)
    return _ending_at_death(rows, table)


def _readings(column: pd.Series, diagram: Diagram, codes: Iterable[str]) -> Ints:
    which, values = pd.factorize(without_missing_levels(column))
    number_of = {name: k for k, name in enumerate([*diagram.states, *codes])}
    if values.dtype.kind == "b":  # as Python writes it, or as a number
        for names in (("False", "True"), ("0", "1")):
            number_of |= {
                label(bool(k)): number_of[x] for k, x in enumerate(names) if x in number_of
            }
    reading = np.array([*(number_of.get(label(x).strip(), -2) for x in values), BLANK])[which]
    refuse_where(
        column,
        reading == -2,
        "has a state that is not in `transitions`",
        f"The states there are {diagram.listed(np.ones(diagram.size, dtype=bool))}. Add its moves, "
        "correct the rows, or if it is a code for a state that is partly known, add it to "
        "`unknown`.",
    )
    return reading


def _by_subject(values: Floats, name: str, rows: Rows, role: str) -> Floats:
    own = rows.subjects.one_value(pd.Series(values[rows.places], name=name), role).to_numpy()
    if np.isnan(own).any():
        raise DataError(f"'{name}' is missing for {rows.subjects.name(np.isnan(own))}. Fill it in.")
    return own


def _with_exits(rows: Rows, call: SurvCall, table: Table, from_durations: bool) -> Rows:
    if (surv := call.evaluate(table)).type != "right":
        raise DataError(f"`death` takes a time and a status, and not {call.text}.")
    check_one_unit({"time": from_durations, call.text: origin_of(surv).from_durations})
    end, died = (
        _by_subject(x, call.text, rows, "end of follow-up") for x in (surv.time, surv.event)
    )
    last = rows.first[1:] - 1
    if (early := (died == 0) & (end < rows.time[last] * (1 - _SAME_TIME))).any():
        raise DataError(
            f"Follow-up ends before the last row for {rows.subjects.name(early)}. In `death`, give "
            "the time at which each survivor was last known to be alive, in the unit of `time`."
        )
    return rows.with_row_each(last, end, died == 1)


def _with_entries(rows: Rows, given: Any, table: Table, from_durations: bool) -> Rows:
    is_number = isinstance(given, numbers.Real)
    column = table.argument(
        np.full(len(table.frame), given) if is_number else given, "entry", vector=is_number
    )
    if not is_number:
        check_one_unit({"time": from_durations, given: duration_days(column) is not None})
    entry = _by_subject(as_times(column), str(column.name), rows, "entry time")
    first = rows.first[:-1]
    if (early := rows.time < entry[rows.subjects.of_row] * (1 - _SAME_TIME)).any():
        raise DataError(
            f"There is a row before entry: {rows.named(table, early)}. Correct `entry`, or leave "
            "the earlier rows out with `subset`."
        )
    is_later = rows.time[first] > entry * (1 + _SAME_TIME)
    return rows.with_row_each(
        first[is_later], entry[is_later], np.zeros(is_later.sum(), dtype=bool)
    )


def _ending_at_death(rows: Rows, table: Table) -> Rows:
    if not (rows.is_death & ~rows.is_last).any():
        return rows
    of_row, died_at = rows.subjects.of_row, np.full(len(rows.subjects), np.inf)
    np.minimum.at(died_at, of_row[rows.is_death], rows.time[rows.is_death])
    is_second = rows.is_death & np.roll(rows.is_death, 1) & ~rows.is_first
    if (after := is_second | (rows.time > died_at[of_row] * (1 + _SAME_TIME))).any():
        raise DataError(
            f"There is a row after death, or a second death: {rows.named(table, after)}. Correct "
            "the times, or remove those rows. `death` marks the one row that is the death."
        )
    return replace(rows, time=np.minimum(rows.time, died_at[of_row])).ordered()
