"""What a panel is made of, and the controls and formulas that several have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..controls.base import Control, Typed, as_written
from ..controls.outcome import OF_EVENTS, Outcome
from ..controls.times import Clock, Time
from ..data.guesses import Guesses

Values = dict[str, Any]


def right_side(values: Values) -> str:
    strata = [f"strata({name})" for name in values.pop("strata", [])]
    terms = [*values.pop("terms"), *filter(None, [values.pop("more", None)]), *strata]
    return " + ".join(terms) or "1"


def surv(values: Values, prefix: str = "") -> str:
    parts = (values.pop(prefix + name, None) for name in ("entry", "time", "status"))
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


def late_entry(clock: Clock) -> Time:
    return Time("entry", "Late entry", clock, None, "None")


def more_terms() -> Control:
    return Typed("more", "More terms", "age:sex + ns(bili, 3)", as_written).rare()
