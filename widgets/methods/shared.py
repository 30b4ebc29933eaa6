"""What a method's panel is made of, and the controls and formulas that several have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..controls.base import Choice, Column, Control, Typed, as_written, one_number
from ..controls.outcome import OF_EVENTS, Outcome
from ..controls.times import Clock, Time
from ..data.guesses import Guesses

Values = dict[str, Any]


@dataclass(frozen=True)
class Form:
    """The controls that say how to read the table, and those of the model."""

    reading: Sequence[Control]
    model: Sequence[Control]
    clock: Clock | None


@dataclass(frozen=True)
class Method:
    """`formula` takes what it needs out of the controls' values. The rest are keyword arguments."""

    function: str
    problem: str
    about: str
    form: Callable[[Guesses], Form]
    formula: Callable[[Values], str | None]
    has_a_row_a_test: bool = False


def right_side(values: Values) -> str:
    strata = [f"strata({name})" for name in values.pop("strata", [])]
    terms = [*values.pop("terms"), *filter(None, [values.pop("more", None)]), *strata]
    return " + ".join(terms) or "1"


def surv(values: Values, prefix: str = "") -> str:
    parts = (values.pop(prefix + name, None) for name in ("entry", "time", "status"))
    return f"Surv({', '.join(filter(None, parts))})"


def survival_formula(values: Values) -> str:
    return f"{surv(values)} ~ {right_side(values)}"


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


def visits() -> Control:
    return Typed("visits", "Planned visits", "each distinct time")


def weights(guesses: Guesses) -> Column:
    return Column("weights", "Weights", guesses, absent="None").rare()


def weight_type() -> Control:
    options = {"Counts, if whole": None, "Counts": "frequency", "Sampling weights": "sampling"}
    return Choice("weight_type", "Kind of weights", options).rare()


def level() -> Control:
    return Choice("conf_level", "Limits", {"95%": 0.95, "90%": 0.9, "99%": 0.99}).rare()


def seed() -> Control:
    return Typed("seed", "Seed", parse=one_number, start="1").rare()


def rare_number(name: str, label: str, hint: str) -> Control:
    return Typed(name, label, hint, one_number).rare()
