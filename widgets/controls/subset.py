"""Keep some of the rows: by ticking values, by a range, or by a condition that is typed."""

from enum import Enum

import pandas as pd

from pymissurv.errors import DataError

from ..data.guesses import Guesses
from ..parts import row, show
from ..spelling import quoted
from .base import Column, Incomplete, one_number, text_box
from .lists import Ticks
from .outcome import is_among


class Other(Enum):
    TYPED = "Those that meet a condition"


class Subset(Column):
    def __init__(self, guesses: Guesses) -> None:
        super().__init__("subset", "Rows to keep", guesses, None, "All", Other.TYPED)
        self.ticks, self.condition = Ticks(), text_box("age > 50 & site != 'B'")
        self.ends = {">=": text_box("at least"), "<=": text_box("at most")}
        self._range = row(*self.ends.values(), name="tight")
        inputs = [self.ticks, *self.ends.values(), self.condition]
        self.add(inputs, self.ticks, self._range, self.condition)
        self.menu.observe(self._list_values, "value")

    def arrange(self, *, in_full: bool) -> None:
        show(self.ticks, self.ticks.options)
        show(self._range, self.column and not self.ticks.options)
        show(self.condition, self.menu.value is Other.TYPED)

    def read(self) -> str | None:
        if self.menu.value is Other.TYPED:
            return self.condition.value.strip() or None
        if self.column is None:
            return None
        if self.ticks.options:
            if not self.ticks.chosen:
                raise Incomplete(f"Under {self.key}, tick the values to keep.")
            return is_among(self.guesses, self.column, self.ticks.chosen)
        ends = {sign: box.value.strip() for sign, box in self.ends.items() if box.value.strip()}
        if not ends:
            raise Incomplete(f"Under {self.key}, type the least value to keep, or the greatest.")
        name = super().read()
        return " & ".join(f"{name} {sign} {self._value(x)}" for sign, x in ends.items())

    def _value(self, written: str) -> str:
        assert self.column is not None
        if self.guesses.kind(self.column) != "date":
            return repr(one_number(written, self.key))
        if pd.isna(pd.to_datetime(written, format="%Y-%m-%d", errors="coerce")):
            raise DataError(f"{self.key}: write a date as 2024-03-31, not as {written!r}.")
        return f"as.Date({quoted(written)})"

    def _list_values(self, _: object) -> None:
        self.ticks.offer([] if self.column is None else self.guesses.groups(self.column))
        for box in self.ends.values():
            box.value = ""
