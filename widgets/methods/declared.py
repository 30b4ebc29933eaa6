"""Controls, and a whole panel, from an estimator's declaration."""

import re
from dataclasses import dataclass
from typing import Any

from pymissurv.estimators import Estimator
from pymissurv.kinds import Argument, Kind
from pymissurv.results.regression import RegressionFit

from ..controls.accuracy import FROM_COLUMN, Accuracy
from ..controls.base import (
    Choice,
    Column,
    Control,
    Incomplete,
    Parse,
    Typed,
    as_written,
    one_number,
    pairs,
)
from ..controls.states import DatedStates, Misreadings, Moves, States
from ..controls.subset import Subset
from ..controls.terms import Columns, Covariates
from ..controls.times import Clock, Time
from ..data.guesses import Guesses
from ..parts import numbers
from . import shared
from .shared import Form, Values

_WITHOUT_CONTROLS = {"formula", "data", "n_jobs", "progress", "cancel"}
_OF_LISTS = "99 = 1 or 2, 98 = 2 or 3"
_OF_STATES = {Kind.MOVES: Moves, Kind.MISREADINGS: Misreadings, Kind.DATED_STATES: DatedStates}
_ABOUT_STATES = Kind.MOVES | Kind.MISREADINGS | Kind.DATED_STATES


@dataclass(frozen=True)
class Controls:
    """Call it for an argument's control."""

    estimator: Estimator
    guesses: Guesses

    def __call__(self, name: str, label: str = "", absent: str = "", **words: str) -> Control:
        """`absent` says what holds if it is left out, and `words` are for its choices."""
        argument = self.estimator.arguments[name]
        if not label and (usual := self._usual(name)):
            return usual
        kind, label = argument.kind, label or _in_words(name)
        if Kind.ACCURACY in kind and argument.is_required:
            return Accuracy(name, self.guesses, (0.9, 0.2, 0.01), [FROM_COLUMN])
        if Kind.COLUMN in kind and argument.is_required:
            return Column(name, label, self.guesses, self.guesses.first_named(name))
        if Kind.EXPRESSION in kind:
            return Typed(name, label, absent or "as in state == 4", as_written)
        if Kind.COLUMN in kind:
            return Column(name, label, self.guesses, absent=absent or str(argument.default))
        if argument.choices and not kind & ~(Kind.MAPPING | Kind.OF_TEXT):
            values = dict.fromkeys([argument.default, *argument.choices])
            words["None"] = absent or "Not given"
            return Choice(name, label, {words.get(str(x), _in_words(x)): x for x in values})
        hint = f"as in {_OF_LISTS}" if Kind.OF_LISTS in kind else _as_typed(argument.default)
        return Typed(name, label, absent or hint, _parser(argument))

    def imputation(self) -> list[Control]:
        words = {"drop": "Leave those subjects out", "impute": "Impute them"}
        missing = self("missing", "Missing covariates", **words).rare()
        further = [self("imputations", "Imputations").rare(), self("seed")]
        return [missing, *(x.only_if(missing.read) for x in further)]

    def _usual(self, name: str) -> Control | None:
        """For those that mean the same in every method."""
        match name:
            case "subset":
                return Subset(self.guesses)
            case "gold":
                return self(name, "Results that are never wrong").rare()
            case "weights":
                return self(name, "Weights").rare()
            case "weight_type":
                words = {"frequency": "Counts", "sampling": "Sampling weights"}
                return self(name, "Kind of weights", "Counts, if whole", **words).rare()
            case "visits":
                return self(name, "Planned visits", "each distinct time")
            case "rounding":
                words = {"nearest": "Found at visits", "up": "Dated: count each at the next visit"}
                return self(name, "Events", **words)
            case "conf_type":
                words = {x: x for x in self.estimator.arguments[name].choices}
                return self(name, "Scale of the limits", **words).rare()
            case "conf_level":
                return Choice(name, "Limits", {"95%": 0.95, "90%": 0.9, "99%": 0.99}).rare()
            case "seed":
                return Typed(name, "Seed", parse=one_number, start="1").rare()
        return None


def default_form(guesses: Guesses, control: Controls) -> Form:
    """The outcome, the terms, and a control for each other argument."""
    arguments = control.estimator.arguments
    outcome, clock = _outcome(guesses, control.estimator)
    roles = [each for each in outcome if isinstance(each, Column)]
    reading: list[Control] = [*outcome]
    model: list[Control] = []
    if isinstance(states := outcome[2], States):
        made = ((name, x, _OF_STATES.get(x.kind & _ABOUT_STATES)) for name, x in arguments.items())
        model += [make(name, states, _parser(x)) for name, x, make in made if make]
    if issubclass(control.estimator.result, RegressionFit):
        model += [Covariates(guesses, roles), shared.more_terms()]
    elif control.estimator.has_outcome_formula:
        model += [Columns("terms", "A curve for each", guesses, roles)]
    if "missing" in arguments:
        model += control.imputation()
    of_outcome = _WITHOUT_CONTROLS | {each.name for each in outcome}
    taken = of_outcome | {each.name for each in model}
    for name, argument in arguments.items():
        if name not in taken:
            typed = control.estimator.example.settings.get(name)
            hint = f"as in {typed}" if isinstance(typed, str) else ""
            other = shared.late_entry(clock) if name == "entry" else control(name, absent=hint)
            other.rare(unless=argument.is_required or name == "subset" or hint)
            (reading if Kind.COLUMN in argument.kind else model).append(other)
            if isinstance(states, States) and Kind.OF_LISTS in argument.kind:
                states.unknown = other

    def formula(values: Values) -> str | None:
        for name, argument in arguments.items():
            if argument.is_required and name in values and values[name] is None:
                raise Incomplete(f"Set `{name}`.")
        if not control.estimator.has_outcome_formula:
            return None
        left = {name: values.pop(name) for name in [*values] if name in of_outcome - {*arguments}}
        return f"{left.get('result') or shared.surv(left)} ~ {shared.right_side(values)}"

    return Form(reading, model, clock, formula)


def _outcome(guesses: Guesses, estimator: Estimator) -> tuple[list[Control], Clock]:
    if estimator.has_a_row_a_test:
        subject = Column("id", "Subject", guesses, guesses.subject)
        clock = Clock(guesses, subject)
        time = Time("time", "Time", clock, guesses.test_time)
        if any(Kind.MOVES in each.kind for each in estimator.arguments.values()):
            return [subject, time, States(guesses, subject, time), clock], clock
        return [subject, time, Column("result", "Result", guesses, guesses.result), clock], clock
    time, clock, status = shared.endpoint(guesses)
    entry, further = shared.late_entry(clock), list[Control]()
    if estimator.takes_any_surv:
        further = [shared.Causes(status), upper := shared.upper_end(time, status)]
        entry.only_if(lambda: upper.column is None)
    return [time, clock, status, *further, entry], clock


def _parser(argument: Argument) -> Parse:
    kind = argument.kind
    if Kind.VECTOR | Kind.MAPPING | Kind.OF_TEXT in kind:
        mapping = pairs(_number_or_text, "name=value, name=value")
        return lambda x, label: (mapping if "=" in x else _texts)(x, label)
    if Kind.VECTOR in kind:
        return _texts if Kind.OF_TEXT in kind else numbers
    if Kind.OF_LISTS in kind:
        return pairs(lambda x, _: re.split(r"\s+or\s+", x), _OF_LISTS)
    if Kind.MAPPING in kind:
        return pairs(as_written if Kind.OF_TEXT in kind else one_number, "name=value, name=value")
    if (
        kind & (Kind.TERMS | Kind.COLUMN)
        or kind & (Kind.TEXT | Kind.NUMBER | Kind.INTEGER) == Kind.TEXT
    ):
        return as_written
    return lambda x, label: x if x in argument.choices else one_number(x, label)


def _texts(written: str, _: str) -> list[str]:
    return [each.strip() for each in written.split(",")]


def _number_or_text(written: str, label: str) -> Any:
    return one_number(written, label) if re.match(r"[-.\d]", written) else written


def _in_words(name: object) -> str:
    return str(name).replace("_", " ").capitalize()


def _as_typed(default: Any) -> str:
    values = default if isinstance(default, tuple) else [default]
    return ", ".join(f"{x:g}" if isinstance(x, float) else str(x) for x in values if x is not None)
