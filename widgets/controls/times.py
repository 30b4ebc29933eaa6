"""Columns of times, which may be dates, and the deaths that end follow-up."""

from enum import Enum
from typing import Literal

import ipywidgets as ui
import numpy as np

from pymissurv.columns.labels import unused_name

from ..data.guesses import Guesses
from ..data.profile import DAYS_IN
from ..data.steps import Step, own_extreme
from ..parts import Menu, show
from ..spelling import in_formula
from .base import Choice, Column, Incomplete
from .outcome import OF_DEATHS, Outcome

_ENOUGH_FOR_A_UNIT = 3


class Own(Enum):
    """A time that is taken from each subject's rows."""

    FIRST = "Each person's first row"
    LAST = "Each person's last row"


class _TimeColumn(Column):
    """Besides the columns it may offer each subject's `Own` first or last time."""

    clock: "Clock"

    @property
    def _own_name(self) -> str:
        return unused_name(f"{self.menu.value.name.lower()}_row", self.guesses.names)

    @property
    def kind(self) -> str | None:
        column = self.clock.times[0].column if isinstance(self.menu.value, Own) else self.column
        return None if column is None else self.guesses.kind(column)

    def steps(self) -> list[Step]:
        time, subject = self.clock.times[0].column, self.clock.subject
        if not isinstance(self.menu.value, Own) or not (time and subject and subject.column):
            return []
        # The step sees the table as it is, where text sorts wrongly, and "12 " is not "12".
        frame, ids = self.guesses.frame, self.guesses.column(subject.column)
        if (
            frame[time].dtype.kind not in "iufmM"
            or frame[subject.column].nunique() != ids.nunique()
        ):
            return []
        end: Literal["min", "max"] = "max" if self.menu.value is Own.LAST else "min"
        return [own_extreme(self._own_name, time, subject.column, end)]

    def read(self) -> str | None:
        if not isinstance(self.menu.value, Own):
            return super().read()
        if self.steps():
            return self._own_name
        raise Incomplete(
            f"To take {self.key} from each person's rows, choose `id` and `time`. If the times are "
            "stored as text, or the ids have stray spaces, load the table from a file, which "
            "mends both."
        )


class Clock(_TimeColumn):
    """The origin and the unit of all of a panel's times, asked for if any of them is a date."""

    def __init__(self, guesses: Guesses, subject: Column | None = None) -> None:
        self.clock, self.subject, self.times = self, subject, list[Time]()
        own = None if subject is None else Own.FIRST
        super().__init__("origin", "Time counts from", guesses, other=own)
        self.unit_menu = ui.Dropdown(options=[(f"in {unit}", unit) for unit in DAYS_IN])
        self.add([self.unit_menu])
        self.part().only_if(lambda: any(x.kind == "date" and x.applies() for x in self.times))

    @property
    def unit(self) -> str | None:
        """None if it is not known."""
        if self.applies():
            return str(self.unit_menu.value)
        if self.converts:
            return self._units[0]
        if self.times[0].kind == "duration":
            return "days"
        return self.guesses.unit(self.times[0].column or "")

    @property
    def converts(self) -> bool:
        """Whether the times need converting: some are dates, or their names give two units."""
        return bool(self.applies()) or len(set(self._units)) > 1

    @property
    def _units(self) -> list[str]:
        units = (self.guesses.unit(x.column) for x in self.times if x.column and x.applies())
        return list(filter(None, units))

    def doubt(self) -> str:
        if (
            not self.column
            or self.column != self._guess
            or self.guesses.is_sure_origin(self.column)
        ):
            return ""
        return f"{self.key} was guessed as '{self.column}'."

    def guess(self, _: object = None) -> None:
        time = self.times[0]
        if time.column is None or time.kind != "date" or self.menu.value not in (None, time.column):
            return
        self._guess = self.guesses.origin(time.column)
        self.menu.value = self._guess
        days = self.guesses.as_numbers(time.column)
        origin = self.guesses.as_numbers(self.column) if self.column else np.nanmin(days)
        span = np.nanmax(days - origin)
        units = (x for x in ("years", "months") if span > _ENOUGH_FOR_A_UNIT * DAYS_IN[x])
        self.unit_menu.value = next(units, "days")

    def since_origin(self, date: str) -> str:
        origin = self.read()
        if self.kind != "date":
            raise Incomplete(f"Choose a column of dates for {self.key}.")
        return self.converted(f'as.numeric(difftime({date}, {origin}, units = "days"))', "days")

    def converted(self, time: str, unit: str) -> str:
        if unit == self.unit:
            return time
        own, wanted = DAYS_IN[unit], DAYS_IN[self.unit or unit]
        return time + f" * {own}" * (own != 1) + f" / {wanted}" * (wanted != 1)


class Time(_TimeColumn):
    """It is read in the clock's unit. The first one made for a clock is the main time."""

    def __init__(
        self,
        name: str,
        label: str,
        clock: Clock,
        guess: str | None,
        absent: str | None = None,
        own: Own | None = None,
    ) -> None:
        self.clock = clock
        super().__init__(name, label, clock.guesses, guess, absent, own)
        self.unit_menu = Menu("Choose its unit", {f"is in {unit}": unit for unit in DAYS_IN})
        self.add([self.unit_menu])
        self._event: Outcome | None = None
        self.menu.observe(self._guess_unit, "value")
        self._guess_unit()
        clock.times.append(self)
        if len(clock.times) == 1:
            self.menu.observe(clock.guess, "value")
            clock.guess()

    def arrange(self, *, in_full: bool) -> None:
        show(self.unit_menu, self.kind == "number" and self.clock.converts)

    def ended_by(self, event: Outcome) -> None:
        """Where that has a date, the time is that date's, and this column is for the others."""
        self._event, event.ends_a_time = event, True

    def read(self) -> str | None:
        time, event = self._converted(), self._event
        if event is None or event.column is None or not event.is_dated:
            return time
        if not self.clock.applies():
            raise Incomplete(f"{event.key} holds dates, so {self.key} must too.")
        return (
            f"ifelse({event.read()}, {self.clock.since_origin(in_formula(event.column))}, {time})"
        )

    def _converted(self) -> str | None:
        time = super().read()
        if time is None or self.kind is None or not self.clock.converts:
            return time
        if self.kind == "date":
            return self.clock.since_origin(time)
        if self.kind == "duration":
            return self.clock.converted(f"as.numeric({time})", "days")
        if self.unit_menu.value is None:
            raise Incomplete(
                f"{self.key} needs its unit, since the times are not all in one. Choose it."
            )
        return self.clock.converted(time, self.unit_menu.value)

    def _guess_unit(self, _: object = None) -> None:
        self.unit_menu.value = self.guesses.unit(self.column or "")


class Day(Column):
    """A survey's times, which stay as they are."""

    def caution(self) -> str:
        if self.guesses.unit(self.column or "") in (None, "days"):
            return ""
        return f"{self.key} is taken as days, whatever the name '{self.column}' says."


class Deaths(Choice):
    """Deaths are the rows whose result is ticked as one, unless other columns give them."""

    def __init__(self, result: Outcome, clock: Clock) -> None:
        options = {
            "Not answered": None,
            "Yes: columns give them": True,
            "No, or ignore them": False,
        }
        super().__init__("death", "Deaths", options)
        self._result, guesses = result, clock.guesses
        self._suspect = guesses.died
        self.died = Outcome("died", "Who died", guesses, guesses.died, OF_DEATHS)
        self.end = Time("end", "Follow-up ended", clock, guesses.end_of_follow_up, own=Own.LAST)
        self.end.ended_by(self.died)
        for each in (self.died, self.end):
            each.part().only_if(lambda: self._is_in_columns)
        result.deaths_are_rows = lambda: not self._is_in_columns
        self.hinted("").rare(unless=self._suspect)

    @property
    def are_modelled(self) -> bool:
        return self._is_in_columns or self._result.dead_rows() is not None

    def arrange(self, *, in_full: bool) -> None:
        self.hint.value = (
            "They are the rows ticked as dead. Do other columns say more?"
            if self._result.dead_rows()
            else "Did some die during follow-up?"
        )

    def read(self) -> str | None:
        if not self._is_in_columns:
            if self.menu.index and self._result.dead_rows():
                raise Incomplete(
                    f"{self.key} says no, but a value of {self._result.key} is ticked as dead. To "
                    "ignore the deaths, tick it as not tested."
                )
            return self._result.dead_rows()
        return f"Surv({self.end.read()}, {self.died.read()})"

    def caution(self) -> str:
        if self._suspect is None or self.menu.index or self.are_modelled:
            return ""
        return (
            f"'{self._suspect}' may record deaths, which this fit ignores. Answer under {self.key}."
        )

    @property
    def _is_in_columns(self) -> bool:
        return self.options[self.menu.value] is True
