"""A test's sensitivity or specificity, in each of the ways that it can be given."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import ipywidgets as ui

from pymissurv.errors import DataError

from ..data.guesses import Guesses
from ..parts import Menu, numbers, row, show, styled
from ..spelling import Falling, Option, in_formula
from .base import Control, Incomplete, Parse, Typed, exactly, one_number, text_box
from .lists import Rows
from .outcome import is_among

ONE_NUMBER, ESTIMATED, FROM_COLUMN = "one number", "estimated", "in a column"
BY_GROUP, ESTIMATED_BY_GROUP = "a number for each group", "estimated by group"
FROM_STUDY, SINCE_ONSET = "from an outside study", "by visits since onset"
FALLING, TIME_SINCE_ONSET = "falling with time", "by time since onset"
_IN_PERIODS = "0.5 until 2, 0.9"


def _in_periods(written: str, label: str) -> Option:
    *earlier, last = parts = [each.split("until") for each in written.split(",")]
    if {len(each) for each in earlier} != {2} or len(last) != 1:
        raise DataError(f"{label}: say until when each value but the last holds: {_IN_PERIODS}.")
    values, times = [one_number(x[0], label) for x in parts], [x[1] for x in earlier]
    return Option("SinceOnset", (values,), {"times": [one_number(x, label) for x in times]})


# The forms that are typed: a hint, and how to read them.
_TYPED: dict[str, tuple[str, Parse]] = {
    FROM_STUDY: ("correct, total", exactly(2, lambda *x: Option("StudyCounts", x))),
    SINCE_ONSET: ("0.5, 0.8, 0.95", lambda *x: Option("SinceOnset", (numbers(*x),))),
    TIME_SINCE_ONSET: (_IN_PERIODS, _in_periods),
    FALLING: ("at onset, at the end, days", exactly(3, Falling)),
}


class Accuracy(Control):
    """The typed number is the value, and the slider types it. Until then `start` stands in."""

    def __init__(
        self, name: str, guesses: Guesses, slider: tuple[float, float, float], forms: Sequence[str]
    ) -> None:
        self._guesses, (self._start, lowest, step) = guesses, slider
        self.slider = ui.FloatSlider(self._start, min=lowest, max=1, step=step, readout=False)
        self.typed, self.box = styled(text_box(f"{self._start:g}?"), "number"), text_box()
        self.form = styled(ui.Dropdown(options=[ONE_NUMBER, *forms]), "form")
        self.menu = Menu("Choose a column", {x: x for x in guesses.names})
        self.groups = Rows(lambda _: text_box())
        self._number = row(self.slider, self.typed, name="slider")
        others = [self.box, self.menu, self.groups]
        super().__init__(
            name, name.title(), [self.typed, self.form, *others], self._number, *others
        )
        title, *rest = self.view.children
        self.view.children = [row(title, self.form, name="spread"), *rest]
        self.slider.observe(self._slide, "value")
        self.typed.observe(lambda _: self.slider.set_trait("value", self._position()), "value")
        self.menu.observe(lambda _: self.groups.clear(), "value")

    @property
    def placeholder(self) -> float | None:
        return None if self.form.index or self.typed.value.strip() else self._start

    def arrange(self, *, in_full: bool) -> None:
        form, column = self.form.value, self.menu.value
        show(self._number, form == ONE_NUMBER)
        show(self.menu, form in (FROM_COLUMN, BY_GROUP, ESTIMATED_BY_GROUP))
        show(self.box, form in _TYPED)
        self.box.placeholder = _TYPED.get(form, [""])[0]
        codes = self._guesses.codes(column) if column and form == BY_GROUP else None
        self.groups.list({code: code for code in codes or ()})

    def read(self) -> Any:
        form, column = self.form.value, self.menu.value
        if form == ONE_NUMBER:
            return self.placeholder or self._proportion(self.typed.value)
        if form == ESTIMATED:
            return "estimate"
        if form in _TYPED:
            if not self.box.value.strip():
                raise Incomplete(f"{self.key}: type {self.box.placeholder}.")
            return _TYPED[form][1](self.box.value, self.key)
        if column is None:
            raise Incomplete(f"Choose the column for {self.key}.")
        if form == FROM_COLUMN:
            return in_formula(column)
        if not self._guesses.codes(column):
            raise Incomplete(f"{self.key}: '{column}' has too many values to make groups.")
        return self._by_group(column) if form == BY_GROUP else f"~ factor({in_formula(column)})"

    def option_for(self, value: Any) -> str | None:
        return ESTIMATED if value == "estimate" else None

    def state_for(self, value: Any) -> Any:
        is_offered = value == "estimate" and ESTIMATED in self.form.options
        return (self.typed.value, ESTIMATED) if is_offered else None

    def _by_group(self, column: str) -> str:
        if not all(written.strip() for written in self.groups.current.values()):
            raise Incomplete(f"{self.key}: type a number for each value of '{column}'.")
        expression = "NA"
        for code, written in reversed(self.groups.current.items()):
            condition = is_among(self._guesses, column, [code])
            expression = f"ifelse({condition}, {self._proportion(written)!r}, {expression})"
        return expression

    def _proportion(self, written: str) -> float:
        if not 0 < (value := one_number(written, self.key)) <= 1:
            raise DataError(
                f"{self.key}: {written} is no proportion. Type one up to 1, such as 0.85 for 85%."
            )
        return float(value)

    def _position(self) -> float:
        with suppress(DataError):  # it is reported where the value is read
            value = min(max(self.slider.min, one_number(self.typed.value, self.key)), 1)
            return float(round(value / self.slider.step) * self.slider.step)
        return self._start

    def _slide(self, _: object) -> None:
        if abs(self.slider.value - self._position()) > self.slider.step / 100:
            self.typed.value = f"{self.slider.value:.6g}"


class PersistentErrors(Typed):
    _OPTIONS = (
        "No: errors are independent",
        "Yes: estimate how much",
        "Yes, with this correlation",
    )

    def __init__(self) -> None:
        super().__init__("error_correlation", "Persistent errors", "such as 0.3", one_number)
        self.menu = ui.Dropdown(options=self._OPTIONS)
        self.inputs.insert(0, self.menu)
        self.view.children = [self.view.children[0], self.menu, self.box]
        self.hinted("Do the same people keep testing wrongly?").rare()

    def arrange(self, *, in_full: bool) -> None:
        show(self.box, self.menu.index == 2)

    def read(self) -> Any:
        if self.menu.index < 2:
            return "estimate" if self.menu.index else None
        if (correlation := super().read()) is None:
            raise Incomplete(f"{self.key}: type the correlation, from 0 to below 1.")
        return correlation

    def option_for(self, value: Any) -> str | None:
        return self._OPTIONS[1] if value == "estimate" else None

    def state_for(self, value: Any) -> Any:
        return self.option_for(value)
