"""What a panel is made of, and the controls and formulas that several have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..controls.base import Control, Tick, Typed, as_written
from ..controls.outcome import OF_EVENTS, Outcome
from ..controls.times import Clock, Time
from ..data.guesses import Guesses

Values = dict[str, Any]


def right_side(values: Values) -> str:
    strata = [f"strata({name})" for name in values.pop("strata", [])]
    terms = [*values.pop("terms"), *filter(None, [values.pop("more", None)]), *strata]
    return " + ".join(terms) or "1"


def surv(values: Values, prefix: str = "") -> str:
    entry, time, status = (values.pop(prefix + x, None) for x in ("entry", "time", "status"))
    if not prefix and (upper := values.pop("upper", None)):
        values |= {"entry": entry} if entry else {}
        return f'Surv({time}, {upper}, type = "interval2")'
    kind = not prefix and values.pop("causes", None)
    parts = (entry, time, *((kind, 'type = "mstate"') if kind else [status]))
    return f"Surv({', '.join(filter(None, parts))})"


def survival_formula(values: Values) -> str:
    return f"{surv(values)} ~ {right_side(values)}"


@dataclass(frozen=True)
class Form:
    """The controls that say how to read the table, and those of the model.

    `formula` takes what it needs out of their values. The rest are keyword arguments.
    """

    reading: Sequence[Control]
    model: Sequence[Control]
    clock: Clock | None
    formula: Callable[[Values], str | None] = survival_formula


def endpoint(guesses: Guesses) -> tuple[Time, Clock, Outcome]:
    clock = Clock(guesses)
    time = Time("time", "Time", clock, guesses.event_time)
    status = Outcome("status", "Event", guesses, guesses.status, OF_EVENTS)
    time.ended_by(status)
    return time, clock, status


def upper_end(time: Time, status: Outcome) -> Time:
    """For an event that is known only to lie in an interval. That leaves no use for `status`."""
    guesses = time.guesses
    lower, guess = (guesses.first_named(x) for x in ("left|lower", "right|upper"))
    if lower and guess:
        time.set(lower)
    upper = Time("upper", "Upper end", time.clock, lower and guess, "None: times are exact")
    upper.hinted("If the event lies between Time and this. A blank means not yet.")
    status.only_if(lambda: upper.column is None or not upper.applies())
    return upper.rare(unless=upper.column)


class Causes(Tick):
    def __init__(self, status: Outcome) -> None:
        super().__init__("causes", "Causes", "The events compete: give each its own curve", True)
        self._status = status
        self.only_if(lambda: status.applies() and len(status.events) > 1)

    def read(self) -> str | None:
        return self._status.as_causes() if self.box.value else None


def late_entry(clock: Clock) -> Time:
    return Time("entry", "Late entry", clock, None, "None")


def more_terms() -> Control:
    return Typed("more", "More terms", "age:sex + ns(bili, 3)", as_written).rare()
