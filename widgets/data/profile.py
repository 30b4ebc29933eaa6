"""What each column of a table holds: a few codes, numbers, dates or labels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.convert import binary_codes
from pymissurv.columns.dates import EPOCH, as_dates, days_between, duration_days
from pymissurv.columns.labels import label, sorted_levels
from pymissurv.columns.tidy import tidy
from pymissurv.errors import DataError

from .codes import special_codes

DAYS_IN = {"days": 1, "weeks": 7, "months": 30.4375, "years": 365.25}
MOST_CODES, _MOST_WORDS, _MOST_GROUPS = 12, 40, 500


class Profile:
    def __init__(self, frame: pd.DataFrame, units: Mapping[str, str | None] | None = None) -> None:
        """`units` are those of columns whose names do not give them."""
        self.frame, self.names, self._units = frame, list(frame.columns), units or {}
        self.column, self.codes = cache(self._tidied), cache(self._count_codes)
        self._as_time, self.special_codes = cache(self._read_as_time), cache(self._special_codes)

    def _tidied(self, name: str) -> pd.Series:
        return tidy(self.frame[name])

    def named(self, patterns: Sequence[str]) -> list[str]:
        words = {name: re.sub(r"[\W_]+", "_", name.lower()).strip("_") for name in self.names}
        found = (name for each in patterns for name in words if re.fullmatch(each, words[name]))
        return list(dict.fromkeys(found))

    def first_named(self, *patterns: str) -> str | None:
        return next(iter(self.named(patterns)), None)

    def _count_codes(self, name: str) -> dict[str, int] | None:
        """How often each value comes, by its label; None if there are many."""
        column, kind = self.column(name), self.kind(name)
        most = MOST_CODES if kind == "number" else _MOST_WORDS
        if kind not in (None, "number") or column.nunique() > most:
            return None
        places, values = pd.factorize(column, sort=True)
        counts = Counter[str]()
        for value, count in zip(values, np.bincount(places[places >= 0]), strict=True):
            counts[label(value)] += int(count)  # 1 and "1" have one label
        return counts

    def _special_codes(self, name: str) -> dict[str, int] | None:
        """None unless it holds measurements."""
        has_many = self.codes(name) is None and self.kind(name) in (None, "number")
        return special_codes(self.column(name)) if has_many else None

    def count_of(self, name: str, written: str) -> tuple[str, int]:
        """The label of a value that was typed, and how often it comes."""
        column = self.column(name)
        value: str | float = written
        if column.dtype.kind in "iuf" and not pd.isna(number := pd.to_numeric(written, "coerce")):
            value = number
        return label(value), int((column == value).sum())

    def groups(self, name: str) -> list[str]:
        """The labels of its values, if it holds labels or has few numbers."""
        if (codes := self.codes(name)) is not None:
            return list(codes)
        is_few = self.kind(name) is None and self.column(name).nunique() <= _MOST_GROUPS
        return sorted_levels(self.column(name)) if is_few else []

    def is_binary(self, name: str) -> bool:
        return bool(np.isin(binary_codes(self.column(name).dropna()), (0, 1)).all())

    def kind(self, name: str) -> str | None:
        """A "number", "date" or "duration"; None for labels."""
        return found[0] if (found := self._as_time(name)) else None

    def as_numbers(self, name: str) -> Floats:
        """Dates and durations are in days, and labels are NaN."""
        return found[1] if (found := self._as_time(name)) else np.full(len(self.frame), np.nan)

    def unit(self, name: str) -> str | None:
        return self._units.get(name) or unit_in(name)

    def _read_as_time(self, name: str) -> tuple[str, Floats] | None:
        column = self.column(name)
        if column.dtype.kind in "iuf":
            return "number", column.to_numpy(np.float64, na_value=np.nan)
        if (days := duration_days(column)) is not None:
            return "duration", days.to_numpy(np.float64)
        with suppress(DataError):  # it is reported if the column is used
            if (dates := as_dates(column)) is not None:
                return "date", days_between(EPOCH, dates).to_numpy(np.float64)
        return None


def unit_in(name: str) -> str | None:
    units = [unit for unit in DAYS_IN if re.search(f"(?<![a-z]){unit[:-1]}", name.lower())]
    return units[0] if len(units) == 1 else None
