"""Offer to give each test a row, in a sheet that has a column for each visit."""

from typing import Any

import ipywidgets as ui

from pymissurv.columns.labels import unused_name
from pymissurv.errors import DataError

from ..data.guesses import IDS, Guesses
from ..data.profile import unit_in
from ..data.steps import Step, lengthen, rename
from ..data.wide import common_unit, time_of, visit_columns
from ..parts import show, styled, text
from .base import Control, Incomplete, one_number
from .lists import Rows, Ticks


class Reshape(Control):
    """Its steps make the table for which the other controls are built."""

    def __init__(self, guesses: Guesses) -> None:
        self._guesses, found = guesses, visit_columns(guesses)
        words = "It has a column for each visit. Give each test a row."
        self.box, self.ticks = ui.Checkbox(description=words, indent=False), Ticks(guesses.names)
        self.ticks.value, self.times = tuple(found), Rows(self._time_box)
        hints = (
            "The columns of results:",
            "When each was: a number, or a column of times or dates.",
        )
        first, second = (text(each, "hint") for each in hints)
        self._details = ui.VBox([first, self.ticks, second, self.times])
        inputs = [self.box, self.ticks, self.times]
        super().__init__("results", "A wide sheet", inputs, self.box, self._details)
        styled(self.view, "whole")
        self.rare(unless=found)
        endpoint = {guesses.event_time, guesses.status}
        self._is_surely_wide = bool(found) and (None in endpoint or bool(endpoint & {*found}))

    @property
    def unit(self) -> str | None:
        """That of the times, if the names give it."""
        times = self.times.current.items()
        if any(x != time_of(name, self._guesses) for name, x in times):
            return None
        units = {
            unit_in(x) if x in self._guesses.names else unit_in(name) and common_unit(self._guesses)
            for name, x in times
            if x != "0"
        }
        return units.pop() if len(units) == 1 else None

    def arrange(self, *, in_full: bool) -> None:
        show(self._details, self.box.value)
        self.times.list({name: name for name in self.ticks.chosen if self.box.value})

    def take_state(self, other: Control) -> list[str]:
        """A visit that the earlier table lacked is added."""
        assert isinstance(other, Reshape)
        added = [name for name in self.ticks.chosen if name not in other.ticks.options]
        lost = super().take_state(other)
        self.ticks.value += tuple(added)
        return lost

    def read(self) -> None:
        self.steps()

    def advice(self) -> str:
        is_waiting = self._is_surely_wide and not self.box.value
        return f"This seems to have a column for each visit. If so, tick {self.key}." * is_waiting

    def steps(self) -> list[Step]:
        if not self.box.value:
            return []
        if not self.ticks.chosen:
            raise Incomplete(f"Under {self.key}, tick the columns of results.")
        times = {name: self._time(name, x.strip()) for name, x in self.times.current.items()}
        if len({*times.values()}) < len(times):
            raise DataError(f"Under {self.key}, two columns have the same time. Give each its own.")
        if len({isinstance(x, str) for x in times.values()}) > 1 and any(
            self._guesses.kind(x) == "date" for x in times.values() if isinstance(x, str)
        ):
            raise Incomplete(f"Under {self.key}, give every visit a column of dates, or none.")
        guesses, used = self._guesses, {*times, *times.values()}
        in_the_way = [x for x in ("time", "result") if x in guesses.names and x not in used]
        renames = [rename(x, unused_name(x, guesses.names)) for x in in_the_way]
        subject = next((x for x in guesses.named(IDS) if guesses.column(x).is_unique), None)
        return [*renames, lengthen(times, subject)]

    def _time(self, name: str, written: str) -> Any:
        if not written:
            raise Incomplete(f"Under {self.key}, give the time of '{name}'.")
        is_column = written in self._guesses.names and written not in self.ticks.chosen
        return written if is_column else one_number(written, f"{self.key}, the time of '{name}'")

    def _time_box(self, name: str) -> Any:
        guesses = self._guesses
        columns = [x for x in guesses.names if guesses.kind(x) and not guesses.codes(x)]
        return ui.Combobox(time_of(name, guesses), options=columns, continuous_update=False)
