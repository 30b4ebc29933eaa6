"""A column of results or statuses, and what each of its values means."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import ipywidgets as ui
import pandas as pd

from pymissurv.columns.convert import binary_codes
from pymissurv.columns.labels import unused_name
from pymissurv.errors import DataError, counted, first_few

from ..data.guesses import Guesses
from ..parts import row, set_style, show, styled
from ..spelling import in_formula, quoted
from .base import Column, Control, Incomplete, one_number, text_box
from .lists import Rows

_DEAD = r"dead|died|death|deceased"
_AS_MEASURED = "no code"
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
        self.more_codes = text_box("codes that are no measurement")
        self._cut = row(self.side, self.threshold, name="tight")
        inputs = [self.rows, self.side, self.threshold, self.more_codes]
        self.add(inputs, self._cut, self.rows, self.more_codes)
        self.menu.observe(self._start_afresh, "value")
        self._list_codes()

    @property
    def is_dated(self) -> bool:
        is_date = self.column is not None and self.guesses.kind(self.column) == "date"
        return is_date and self.ends_a_time

    def arrange(self, *, in_full: bool) -> None:
        self._list_codes()
        is_listed = bool(self._special or (self._codes and (in_full or not self._is_plain)))
        show(self.rows, is_listed)
        show(self._cut, self._is_measured)
        show(self.more_codes, self._is_measured)
        set_style(self.view, "wide", is_listed)

    def take_state(self, other: Control) -> list[str]:
        assert isinstance(other, Outcome)
        if other.column in self.guesses.names:  # they decide which meanings are listed
            self.set(other.column)
            self.more_codes.value = other.more_codes.value
        return super().take_state(other)

    def read(self) -> str | None:
        if (name := super().read()) is None:
            return None
        if self.is_dated:
            return f"!is.na({name})"
        if self._is_measured:
            return self._by_threshold(name)
        if not self._codes:
            is_empty = self.guesses.codes(self.column or "") is not None
            fault = "is empty" if is_empty else "has too many values to be an outcome"
            raise Incomplete(f"'{self.column}' {fault}. Choose another column for {self.key}.")
        if self._is_plain:
            return name
        self._require_meanings()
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
    def events(self) -> list[str]:
        return [] if self._is_measured else self._with(self.meanings.yes)

    def as_causes(self) -> str:
        """A factor whose first level is censoring, with a level for each of the `events`."""
        self._require_meanings()
        status, censored = in_formula(self.column or ""), self._with(self.meanings.no)
        if unknown := self._with(self.meanings.unknown):
            status = f"ifelse({self._is_among(unknown)}, NA, as.character({status}))"
        if len(censored) > 1:
            first = quoted(censored[0])
            status = f"ifelse({self._is_among(censored)}, {first}, as.character({status}))"
        levels = [*(censored[:1] or [unused_name("censored", self.events)]), *self.events]
        return f"factor({status}, levels = c({', '.join(map(quoted, levels))}))"

    def _require_meanings(self) -> None:
        if unmarked := self._with(None):
            raise Incomplete(
                f"Under {self.key}, tick what these values of '{self.column}' mean: "
                f"{first_few(unmarked, limit=len(unmarked))}."
                + " They look like codes, and not measurements."
                * self._is_measured
            )

    def _by_threshold(self, name: str) -> str:
        """The codes are taken out first."""
        if not self.threshold.value.strip():
            raise Incomplete(f"'{self.column}' has many values. Type a threshold for {self.key}.")
        if absent := [code for code, count in self._special.items() if not count]:
            raise DataError(f"{self.key}: '{self.column}' never has the code {absent[0]}.")
        self._require_meanings()
        meanings, threshold = self.meanings, one_number(self.threshold.value, self.key)
        if self.guesses.kind(self.column or "") != "number":
            coded = [x for x in self._special if x not in self._with(_AS_MEASURED)]
            name = f"ifelse({self._is_among(coded)}, NA, {name})" if coded else name
            name = f"as.numeric({name})"
        condition = f"{name} {self.side.value} {threshold!r}"
        blank = self._with(meanings.unknown) + self._with("dead") * bool(meanings.dead)
        results = {"TRUE": self._with(meanings.yes), "FALSE": self._with(meanings.no), "NA": blank}
        for result, codes in results.items():
            if codes:
                condition = f"ifelse({self._is_among(codes)}, {result}, {condition})"
        return condition

    @property
    def _codes(self) -> dict[str, int]:
        return (self.guesses.codes(self.column) if self.column else None) or {}

    @property
    def _is_measured(self) -> bool:
        return self.column is not None and self.guesses.special_codes(self.column) is not None

    @property
    def _special(self) -> dict[str, int]:
        """Among measurements: the values that look like codes, and those typed as such."""
        if self.column is None or (found := self.guesses.special_codes(self.column)) is None:
            return {}
        typed = self.more_codes.value.replace(",", " ").split()
        return found | dict(self.guesses.count_of(self.column, code) for code in typed)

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

    def _start_afresh(self, _: object) -> None:
        self.rows.clear()
        self.threshold.value = self.more_codes.value = ""
        self._list_codes()

    def _list_codes(self) -> None:
        def caption(code: str, count: int) -> str:
            assert self.column is not None
            is_last = self.meanings.dead and self.guesses.ends_rows(self.column, code)
            return f"{code} ({counted(count, 'row')}{', always last' * bool(is_last)})"

        if (codes := self._codes or self._special).keys() != self.rows.inputs.keys():
            captions = {code: caption(code, count) for code, count in codes.items()}
            self.rows.list(captions, afresh=True)

    def _buttons(self, code: str) -> Any:
        is_number = self._is_measured and not pd.isna(pd.to_numeric(code, errors="coerce"))
        words = [*self.meanings.words, *[_AS_MEASURED] * is_number]
        usual = None if is_number else self._usual_meaning(code)
        return styled(ui.ToggleButtons(options=words, value=usual), "meanings")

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
