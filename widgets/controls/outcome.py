"""A column of results or statuses, and what each of its values means."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ipywidgets as ui
import pandas as pd

from pymissurv.columns.convert import binary_codes
from pymissurv.errors import counted, first_few

from ..data.guesses import Guesses
from ..parts import row, set_style, show, styled
from ..spelling import in_formula, quoted
from .base import Column, Incomplete, one_number, text_box
from .lists import Rows

_DEAD = r"dead|died|death|deceased"
_ALIVE = r"alive|living|censored"
_UNKNOWN = r"not (done|tested)|nd|untested|missed|missing|unknown"


@dataclass(frozen=True)
class Meanings:
    """The words on the buttons. A death is a meaning of its own only among test results."""

    no: str
    yes: str
    unknown: str
    dead: str | None = None

    @property
    def words(self) -> list[str]:
        return [x for x in (self.no, self.yes, self.dead, self.unknown) if x]


OF_TESTS = Meanings("negative", "positive", "not tested")
OF_TESTS_AND_DEATHS = Meanings("negative", "positive", "not tested", "dead")
OF_EVENTS = Meanings("censored", "event", "unknown")
OF_DEATHS = Meanings("alive", "dead", "unknown")


class Outcome(Column):
    """It is read as a condition. If it `ends_a_time` it may be a date, blank for no event."""

    def __init__(
        self,
        name: str,
        label: str,
        guesses: Guesses,
        guess: str | None,
        meanings: Meanings,
        absent: str | None = None,
    ) -> None:
        super().__init__(name, label, guesses, guess, absent)
        self.meanings, self.rows = meanings, Rows(self._buttons)
        # Whether the rows of deaths are given to the estimator as such, and so need no blank.
        self.deaths_are_rows: Callable[[], bool] = lambda: False
        self.ends_a_time = False
        self.side = ui.Dropdown(
            options=[(f"{meanings.yes} above", ">"), (f"{meanings.yes} below", "<")]
        )
        self.threshold = text_box("threshold")
        self._cut = row(self.side, self.threshold, name="tight")
        self.add([self.rows, self.side, self.threshold], self.rows, self._cut)
        self.menu.observe(self._list_codes, "value")
        self._list_codes()

    @property
    def is_dated(self) -> bool:
        is_date = self.column is not None and self.guesses.kind(self.column) == "date"
        return is_date and self.ends_a_time

    def arrange(self, *, in_full: bool) -> None:
        is_listed = bool(self._codes and (in_full or not self._is_plain))
        show(self.rows, is_listed)
        show(self._cut, self._is_measured)
        set_style(self.view, "wide", is_listed)

    def read(self) -> str | None:
        if (name := super().read()) is None:
            return None
        if self.is_dated:
            return f"!is.na({name})"
        if self._is_measured:
            if not self.threshold.value.strip():
                raise Incomplete(
                    f"'{self.column}' has many values. Type a threshold for {self.key}."
                )
            return f"{name} {self.side.value} {one_number(self.threshold.value, self.key)!r}"
        if not self._codes:
            is_empty = self.guesses.codes(self.column or "") is not None
            fault = "is empty" if is_empty else "has too many values to be an outcome"
            raise Incomplete(f"'{self.column}' {fault}. Choose another column for {self.key}.")
        if self._is_plain:
            return name
        if unmarked := self._with(None):
            raise Incomplete(
                f"Under {self.key}, tick what these values of '{self.column}' mean: "
                f"{first_few(unmarked, limit=len(unmarked))}."
            )
        if not (yes := self._with(self.meanings.yes)):
            raise Incomplete(f"Under {self.key}, no value is ticked as {self.meanings.yes}.")
        blank = self._with(self.meanings.unknown)
        if self.meanings.dead and not self.deaths_are_rows():
            blank += self._with(self.meanings.dead)
        condition = self._is_among(yes)
        return f"ifelse({self._is_among(blank)}, NA, {condition})" if blank else condition

    def dead_rows(self) -> str | None:
        return self._is_among(self._with("dead")) or None

    @property
    def _codes(self) -> dict[str, int]:
        return (self.guesses.codes(self.column) if self.column else None) or {}

    @property
    def _is_measured(self) -> bool:
        is_number = self.column is not None and self.guesses.kind(self.column) == "number"
        return is_number and self.guesses.codes(self.column or "") is None

    @property
    def _is_plain(self) -> bool:
        """Whether the estimator would read the column so by itself."""
        if self._may_be_reversed:
            return False
        usual = {0: self.meanings.no, 1: self.meanings.yes}
        return all(x and x == usual.get(_number(code)) for code, x in self.rows.current.items())  # type: ignore[call-overload]

    @property
    def _may_be_reversed(self) -> bool:
        return bool(re.search("(?i)cens|cnsr|alive|free|surviv", self.column or ""))

    def _with(self, meaning: str | None) -> list[str]:
        return [code for code, chosen in self.rows.current.items() if chosen == meaning]

    def _is_among(self, codes: Sequence[str]) -> str:
        return is_among(self.guesses, self.column, codes) if self.column else ""

    def _list_codes(self, _: object = None) -> None:
        def caption(code: str) -> str:
            assert self.column is not None
            is_last = self.meanings.dead and self.guesses.ends_rows(self.column, code)
            return f"{code} ({counted(self._codes[code], 'row')}{', always last' * bool(is_last)})"

        self.rows.clear()
        self.threshold.value = ""
        self.rows.list({code: caption(code) for code in self._codes})

    def _buttons(self, code: str) -> Any:
        buttons = ui.ToggleButtons(options=self.meanings.words, value=self._usual_meaning(code))
        return styled(buttons, "meanings")

    def _usual_meaning(self, code: str) -> str | None:
        meanings, number = self.meanings, _number(code)
        # Beside a 2, a 1 may be the negative, or another event.
        if number in (0, 1) and not (self._may_be_reversed or 2 in map(_number, self._codes)):
            return meanings.yes if number else meanings.no
        is_status = meanings in (OF_EVENTS, OF_DEATHS)
        by_pattern = {
            _DEAD: meanings.yes if is_status else meanings.dead,
            _ALIVE: meanings.no if is_status else None,
            _UNKNOWN: meanings.unknown,
        }
        return next(
            (x for words, x in by_pattern.items() if re.fullmatch(words, code.lower())), None
        )


def is_among(guesses: Guesses, column: str, codes: Sequence[str]) -> str:
    """A condition that is missing where the column is, as %in% would not be."""
    values = guesses.column(column)
    spelt = {code: code if values.dtype.kind in "biuf" else quoted(code) for code in codes}
    if values.dtype.kind == "f":  # a label has only 15 digits
        spelt |= {f"{x:.15g}": repr(float(x)) for x in values.dropna().unique() if x % 1}
    return " | ".join(f"{in_formula(column)} == {spelt[code]}" for code in codes)


def _number(code: str) -> float:
    return float(binary_codes(pd.Series([code], dtype=object))[0])
