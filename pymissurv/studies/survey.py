"""Read a testing survey: who was tested on which days, and with what result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, pairs_rise
from pymissurv.columns.convert import as_binary, as_numbers, as_series
from pymissurv.columns.dates import EPOCH, as_dates, days_between, duration_days
from pymissurv.columns.rows import complete_rows, refuse_where
from pymissurv.errors import DataError, ExtrapolationWarning, Notes, VisitWarning, counted
from pymissurv.formula.syntax import as_operand
from pymissurv.formula.table import Table
from pymissurv.studies.advice import arguments
from pymissurv.studies.outcome_checks import FILL_TESTS, POSITIVE, check_missing
from pymissurv.studies.subjects import Subjects

_LARGEST_DAY = 10_000_000


@dataclass(frozen=True)
class Survey:
    """One test a person a day, sorted by person and then by day. Dates count from 1970."""

    ids: pd.Index
    person: Ints
    day: Ints
    positive: Bools
    window: tuple[int, int]
    dated: bool

    @property
    def person_days(self) -> int:
        """The thesis' N T."""
        return len(self.ids) * (self.window[1] - self.window[0] + 1)

    def in_window(self, days: Ints) -> Bools:
        return np.asarray((days >= self.window[0]) & (days <= self.window[1]))

    def neighbours(self, tests: Ints, step: int) -> tuple[Ints, Bools]:
        """The test `step` places after each of `tests`, and whether it is the same person's."""
        other = np.clip(tests + step, 0, len(self.day) - 1)
        return other, (other == tests + step) & (self.person[other] == self.person[tests])

    def shown(self, days: Any) -> Any:
        """Days as the user gave them: dates or whole numbers."""
        return pd.to_datetime(days, unit="D") if self.dated else pd.array(days, dtype="Int64")

    def describe(self, day: int) -> str:
        return f"{self.shown([day])[0]:%Y-%m-%d}" if self.dated else f"day {day}"


def read_survey(table: Table, id: str, time: str, result: str, window: Any) -> Survey:
    ids, results, notes = table.ids(id), _results(table, result), table.notes
    days, dated = _days(table.argument(time, "time"))
    missing = {id: ids.isna().to_numpy(), time: pd.isna(days), result: np.isnan(results)}
    if missing[result].any() and missing[result].sum() > 5 * (results == 0).sum():
        raise DataError(
            f"'{result}' is missing in {missing[result].sum():,} rows, and negative in only "
            f"{(results == 0).sum():,}. If missing means that nothing was detected, code those "
            "rows as negative. If it means no test, remove them."
        )
    check_missing({x: missing[x] for x in (id, time)}, results, FILL_TESTS, notes, POSITIVE)
    keep = complete_rows(missing, table.index, notes)
    if missing[result].any():
        notes.add("A missing result counts as no test. If it means negative, code it as that.")
    if not keep.all():
        ids, days, results = ids[keep], days[keep], results[keep]
    whole = days if days.dtype == np.intp else np.floor(days + 1e-9).astype(np.intp)
    if whole is not days and not dated and (fractional := int((days - whole > 1e-9).sum())):
        notes.add(f"'{time}' is fractional in {counted(fractional, 'row')}, and was rounded down.")
    people, day, positive = _by_person(ids, whole, results == 1, notes)
    survey = Survey(people.ids, people.of_row, day, positive, _window(window, day, dated), dated)
    first, last = survey.window
    if max(day.min() - first, 0) + max(last - day.max(), 0) > 0.1 * (last - first + 1):
        notes.add(
            f"The tests run only from {survey.describe(day.min())} to "
            f"{survey.describe(day.max())}. `total_episodes` extends their rate to the window.",
            ExtrapolationWarning,
        )
    return survey


def _results(table: Table, result: Any) -> Floats:
    column = table.argument(result, "result")
    condition = f"{as_operand(table.arguments['result'])} < <threshold>"
    return as_binary(
        column,
        "Code a positive test as 1 and a negative one as 0, or say which values are positive, "
        f"as in {arguments(result=condition)}.",
    )


def _days(column: pd.Series) -> tuple[Any, bool]:
    """Numbers of days, which stay integers if they are, and whether they were dates."""
    if column.dtype == np.intp and max(column.max(), -column.min()) <= _LARGEST_DAY:
        return column.to_numpy(), False
    if (dates := as_dates(column)) is not None:
        return np.floor(days_between(EPOCH, dates).to_numpy(np.float64, na_value=np.nan)), True
    durations = duration_days(column)
    days = as_numbers(column if durations is None else durations)
    refuse_where(column, np.abs(days) > _LARGEST_DAY, "is too large", "Give days, or dates.")
    return days, False


def _by_person(
    ids: pd.Series, day: Ints, positive: Bools, notes: Notes
) -> tuple[Subjects, Ints, Bools]:
    # Serial numbers can be sorted as they are, which spares a hash table larger than the cache.
    if ids.dtype == np.intp and ids.min() >= 0 and ids.max() < 2**31:
        numbers, day, positive = _one_a_day(ids.to_numpy(), day, positive, notes)
        return Subjects.of(pd.Series(numbers, copy=False)), day, positive
    people = Subjects.of(ids)
    person, day, positive = _one_a_day(people.of_row, day, positive, notes)
    return Subjects(people.ids, person), day, positive


def _one_a_day(person: Ints, day: Ints, positive: Bools, notes: Notes) -> tuple[Ints, Ints, Bools]:
    if pairs_rise(person, day):
        return person, day.copy(), positive
    # Sorting one packed number is several times quicker than ordering three columns.
    first, bits = day.min(), int(np.ptp(day)).bit_length()
    key = person << bits
    key += day
    key -= first
    key <<= 1
    key += positive
    key.sort()
    positive = (key.astype(np.uint8) & 1).view(bool)
    key >>= 1
    if (same := key[1:] == key[:-1]).any():
        # A day's positives sort last, so the last of its rows is the one to keep.
        repeated, mixed = same & ~np.append(same[1:], False), same & (positive[1:] > positive[:-1])
        key, positive = key[np.append(~same, True)], positive[np.append(~same, True)]
        notes.add(
            f"On {counted(int(repeated.sum()), 'occasion')} a person had several tests on one day "
            f"({mixed.sum():,} with results that differ). Each counts as one test, positive if any "
            "was, so `sensitivity` is taken as that of a day's result.",
            VisitWarning if mixed.sum() > 0.01 * positive.sum() else None,
        )
    day = key & (1 << bits) - 1
    day += first
    key >>= bits
    return key, day, positive


def _window(window: Any, day: Ints, dated: bool) -> tuple[int, int]:
    if window is None:
        return int(day.min()), int(day.max())
    example = "('2020-10-10', '2020-12-06')" if dated else "(1, 58)"
    wrong = DataError(
        f"`window` must be the first and the last day, as {'dates' if dated else 'whole numbers'} "
        f"like those of the tests, as in {example}. It is {window!r}."
    )
    if isinstance(window, str) or np.ndim(window) != 1 or len(window) != 2:
        raise wrong
    ends, are_dates = _days(as_series(list(window), "window"))
    if are_dates != dated or not ends[0] <= ends[1] or (ends % 1).any():
        raise wrong
    return int(ends[0]), int(ends[1])
