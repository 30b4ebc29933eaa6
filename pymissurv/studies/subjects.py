"""Gather what a table with several rows a subject says about each subject."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.labels import label
from pymissurv.columns.rows import rows_where
from pymissurv.errors import DataError, MissingDataWarning, Notes, counted
from pymissurv.formula.table import missing_in
from pymissurv.studies.advice import IMPUTE


def _comparable(column: pd.Series) -> tuple[Any, Bools]:
    """The values as a plain array, and which are present."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
        return column.to_numpy(), np.ones(len(column), dtype=bool)
    if column.dtype.kind in "biuf":
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return numbers, ~np.isnan(numbers)
    codes = pd.factorize(column)[0]
    return codes, codes >= 0


@dataclass(frozen=True)
class Subjects:
    """`of_row` numbers each row's subject, and `ids` are the user's own labels for them."""

    ids: pd.Index
    of_row: Ints

    @classmethod
    def of(cls, ids: pd.Series) -> "Subjects":
        numbers = (
            ids.to_numpy() if isinstance(ids.dtype, np.dtype) and ids.dtype.kind == "i" else None
        )
        if numbers is not None and (numbers[1:] >= numbers[:-1]).all():
            starts = np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1]))
            sizes = np.diff(starts, append=len(numbers))
            return cls(pd.Index(numbers[starts]), np.repeat(np.arange(len(starts)), sizes))
        codes, labels = pd.factorize(ids)
        if labels.dtype == object:
            as_text = pd.Index([label(each).strip() for each in labels])
            if as_text.has_duplicates:
                raise DataError(
                    f"'{ids.name}' has ids that differ only in type or in spaces, such as "
                    f"{labels[as_text.duplicated()][0]!r}. Write each id one way."
                )
        return cls(pd.Index(labels), codes)

    def __len__(self) -> int:
        return len(self.ids)

    def name(self, chosen: Bools) -> str:
        return rows_where(self.ids, chosen, "subject")

    def having(self, rows: Bools) -> Bools:
        """Mark the subjects who have any of the marked rows."""
        if rows.all():
            return np.ones(len(self), dtype=bool)
        return np.bincount(self.of_row[rows], minlength=len(self)) > 0

    @property
    def most_rows(self) -> int:
        """The most rows that any subject has."""
        if self._continues is None:
            return int(np.bincount(self.of_row).max())
        ends = np.flatnonzero(~self._continues)
        return int(np.diff(ends, prepend=-1, append=len(self.of_row) - 1).max())

    @cached_property
    def _continues(self) -> Bools | None:
        """Which rows have the subject of the row before; None unless all come, and in order."""
        same: Bools = self.of_row[1:] == self.of_row[:-1]
        firsts = self.of_row[np.append(True, ~same)]
        return same if np.array_equal(firsts, np.arange(len(self))) else None

    @cached_property
    def _some_row(self) -> Ints:
        if self._continues is not None:
            return np.flatnonzero(np.append(~self._continues, True))
        rows = np.empty(len(self), dtype=np.intp)
        rows[self.of_row] = np.arange(len(self.of_row))
        return rows

    def rows_if_constant(self, column: pd.Series) -> Ints | None:
        """A row for each subject, if one pass shows that no value is missing or changes."""
        if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "biuf":
            return None
        values = column.to_numpy()
        own = values.take(self._some_row)
        if self._continues is None:
            differs = values != own.take(self.of_row)
        else:
            differs = (values[1:] != values[:-1]) & self._continues
        return None if differs.any() or np.isnan(own).any() else self._some_row

    def source_rows(self, column: pd.Series) -> tuple[Ints, Bools]:
        """For each subject: a row that has the value (or -1), and whether other rows differ."""
        values, present = _comparable(column)
        rows = np.flatnonzero(present)
        source = np.full(len(self), -1)
        source[self.of_row[rows]] = rows
        return source, self.having(present & (values != values[source][self.of_row]))

    def constant_rows(self, column: pd.Series, role: str) -> Ints:
        """The same, for a value that belongs to the subject and so must not differ."""
        if (source := self.rows_if_constant(column)) is not None:
            return source
        source, varies = self.source_rows(column)
        if varies.any():
            raise DataError(
                f"'{column.name}' changes between the rows of {self.name(varies)}, but each "
                f"subject has one {role}. Give the same value in all of a subject's rows."
            )
        return source

    def one_value(self, column: pd.Series, role: str) -> pd.Series:
        """That value, for each subject."""
        source = self.constant_rows(column, role)
        return pd.Series(column.array.take(source, allow_fill=True), name=column.name)

    def some_value(self, column: pd.Series) -> pd.Series:
        """For each subject, even if it changes."""
        source = self.source_rows(column)[0]
        return pd.Series(column.array.take(source, allow_fill=True), name=column.name)

    def rows_in_force(self, column: pd.Series, time: Floats, acts_from: Ints, size: int) -> Ints:
        """For each of `size` intervals and each subject, the latest row with a value (or -1).

        A row can serve from its interval `acts_from` onwards.
        """
        values, present = _comparable(column)
        rows = np.flatnonzero(present & (acts_from < size))
        rows = rows[np.lexsort((time[rows], self.of_row[rows]))]
        earlier, later = rows[:-1], rows[1:]
        clash = (self.of_row[earlier] == self.of_row[later]) & (time[earlier] == time[later])
        clash &= values[earlier] != values[later]
        if clash.any():
            who = np.isin(np.arange(len(self)), self.of_row[later[clash]])
            raise DataError(
                f"'{column.name}' has two different values at the same time for {self.name(who)}. "
                "Keep one."
            )
        rank = np.full((size, len(self)), -1)
        np.maximum.at(rank, (acts_from[rows], self.of_row[rows]), np.arange(len(rows)))
        return np.asarray(np.append(rows, -1)[np.maximum.accumulate(rank, axis=0)], dtype=np.intp)


def usable_subjects(
    subjects: Subjects,
    left_out: dict[str, Bools],
    lacking: dict[str, Bools],
    imputable: Collection[str],
    weight: pd.Series | None,
    notes: Notes,
) -> Bools:
    lacking = lacking | missing_in([] if weight is None else [weight])
    reasons = left_out | {f"a missing value in '{name}'": x for name, x in lacking.items()}
    if weight is not None:
        reasons["a weight of 0"] = (weight == 0).to_numpy()
    usable = np.ones(len(subjects), dtype=bool)
    advice = {f"a missing value in '{name}'": f" {IMPUTE}" for name in imputable}
    # Last, since those who are dropped for another reason too could not be kept.
    for reason, excluded in sorted(reasons.items(), key=lambda each: each[0] in advice):
        dropped = excluded & usable
        usable &= ~excluded
        if not usable.any():
            raise DataError(f"No subject is left once those with {reason} are dropped. Check it.")
        if dropped.any():
            how_many = counted(int(dropped.sum()), "subject")
            notes.left_out(
                f"{how_many} with {reason}",
                f"Dropped {how_many} ({counted(int(dropped[subjects.of_row].sum()), 'row')}) with "
                f"{reason}: {subjects.name(dropped)}.{advice.get(reason, '')}",
                MissingDataWarning if "missing" in reason else None,
            )
    return usable
