"""What every control does, and the simplest ones."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from typing import Any, Self

import ipywidgets as ui
from traitlets import TraitError

from pymissurv.errors import DataError

from ..data.guesses import Guesses
from ..data.steps import Step
from ..parts import Menu, NumberBox, labelled, numbers, set_style, styled, text
from ..spelling import in_formula
from .lists import Rows, Ticks

Parse = Callable[[str, str], Any]


class Incomplete(DataError):
    """Nothing is wrong yet: the user has a choice still to make."""


class Control(ABC):
    """It gives the argument `name`, or a part of one. `inputs` are the widgets with its state.

    A message names a control by its `key`, as the estimators' own messages do.
    """

    def __init__(self, name: str, label: str, inputs: Sequence[Any], *shown: Any) -> None:
        self.name, self.key, self.label, self.inputs = name, f"`{name}`", label, list(inputs)
        self.view = styled(labelled(label, *(shown or inputs)), f"field-{name}")
        self.is_rare = self.is_part = False
        self.applies: Callable[[], object] = lambda: True

    @abstractmethod
    def read(self) -> Any:
        """The argument, or None to leave it out."""

    def arrange(self, *, in_full: bool) -> None:  # noqa: B027
        """Show the parts that apply now; `in_full`, those that are seldom needed too."""

    def steps(self) -> list[Step]:
        """What must be done to the table before `read` has a meaning."""
        return []

    def caution(self) -> str:
        """A question that the fit does not wait for, while it has no answer."""
        return ""

    def doubt(self) -> str:
        """Why its guess may be wrong. It is a caution until the user changes or confirms it."""
        return ""

    def option_for(self, value: Any) -> str | None:
        """What to choose for that value of the argument."""
        return None

    def state_for(self, value: Any) -> Any:
        """What to `set` for that value of the argument, or None if it cannot be set so."""
        return self.option_for(value)

    def want(self, is_wanted: bool) -> None:
        """Mark it as the one to change."""
        set_style(self.view, "wanted", is_wanted)

    def rare(self, *, unless: object = False) -> Self:
        """Keep it under "More options" until it is set, or a message names it."""
        self.is_rare = not unless
        return self

    def part(self) -> Self:
        """Another control reads this one."""
        self.is_part = True
        return self

    def only_if(self, applies: Callable[[], object]) -> Self:
        self.applies = applies
        return self

    def add(self, inputs: Sequence[Any], *shown: Any) -> None:
        """More inputs, below those that it has."""
        self.inputs += inputs
        self.view.children = [*self.view.children, *(shown or inputs)]

    def hinted(self, words: str) -> Self:
        title, *rest = self.view.children
        self.hint = text(words, "hint")
        self.view.children = [title, self.hint, *rest]
        return self

    @property
    def state(self) -> tuple[Any, ...]:
        return tuple(widget.value for widget in self.inputs)

    def set(self, state: Any) -> None:
        """A tuple sets the first few inputs, and anything else the first."""
        for widget, value in zip(self.inputs, _as_tuple(state), strict=False):
            widget.value = tuple(value) if isinstance(widget, Ticks) else value

    def has_state(self, state: Any) -> bool:
        return self.state[: len(_as_tuple(state))] == _as_tuple(state)

    def take_state(self, other: "Control") -> list[str]:
        """From its counterpart for another table. Returns the choices that do not apply here."""
        lost = []
        for widget, before in zip(self.inputs, other.inputs, strict=True):
            if isinstance(widget, Ticks):
                widget.value = tuple(x for x in before.chosen if x in widget.options)
                lost += [f"'{x}'" for x in before.chosen if x not in widget.options]
            elif isinstance(widget, Rows):
                widget.value = before.in_effect
                self.arrange(in_full=False)
                missed = {k: x for k, x in widget.value.items() if k not in widget.in_effect}
                lost += [f"the choice for '{item}'" for item in missed]
                widget.value = widget.in_effect
            else:
                try:
                    widget.value = before.value
                except TraitError:  # the rest of its state goes with that
                    return [f"'{before.label}'"]
        return lost


def _as_tuple(state: Any) -> tuple[Any, ...]:
    return state if isinstance(state, tuple) else (state,)


class Choice(Control):
    """The first option is the estimator's default, and is left out of the call."""

    def __init__(self, name: str, label: str, options: Mapping[str, Any]) -> None:
        self.options, self.menu = options, ui.Dropdown(options=list(options))
        super().__init__(name, label, [self.menu])

    def read(self) -> Any:
        return self.options[self.menu.value] if self.menu.index else None

    def option_for(self, value: Any) -> str | None:
        return next((words for words, each in self.options.items() if each == value), None)


class Tick(Control):
    def __init__(self, name: str, label: str, words: str, if_ticked: Any) -> None:
        self.box, self._if_ticked = ui.Checkbox(description=words, indent=False), if_ticked
        super().__init__(name, label, [self.box])

    def read(self) -> Any:
        return self._if_ticked if self.box.value else None


class Typed(Control):
    """Text, read by `parse`. Left empty, the estimator's default holds."""

    def __init__(
        self, name: str, label: str, hint: str = "", parse: Parse = numbers, start: str = ""
    ) -> None:
        self.box, self._parse = text_box(hint, start), parse
        super().__init__(name, label, [self.box])

    def read(self) -> Any:
        written = self.box.value.strip()
        return self._parse(written, self.key) if written else None

    def state_for(self, value: Any) -> Any:
        written = str(value).strip("[]") if isinstance(value, list) else str(value)
        with suppress(DataError):
            return written if self._parse(written, self.key) == value else None
        return None


class Column(Control):
    """It is optional if there are words for its being `absent`. `other` is one more choice."""

    def __init__(
        self,
        name: str,
        label: str,
        guesses: Guesses,
        guess: str | None = None,
        absent: str | None = None,
        other: Enum | None = None,
    ) -> None:
        self.guesses, self._absent, self._guess = guesses, absent, guess
        choices = ({other.value: other} if other else {}) | {x: x for x in guesses.names}
        self.menu = Menu(absent or "Choose a column", choices, guess)
        super().__init__(name, label, [self.menu])

    @property
    def column(self) -> str | None:
        return self.menu.value if isinstance(self.menu.value, str) else None

    def read(self) -> str | None:
        if self.menu.value is None and self._absent is None:
            raise Incomplete(f"Choose the column for {self.key}.")
        return None if self.column is None else in_formula(self.column)

    def doubt(self) -> str:
        if self.column != self._guess or not (rivals := self.guesses.rivals(self.column)):
            return ""
        return f"{self.key} was guessed as '{self.column}', but may be '{rivals[0]}'."


def text_box(hint: str = "", start: str = "") -> Any:
    return NumberBox(start, placeholder=hint, continuous_update=False)


def as_written(written: str, _: str) -> str:
    return written


def exactly(count: int, build: Callable[..., Any]) -> Parse:
    def parse(written: str, label: str) -> Any:
        if len(values := numbers(written, label)) != count:
            raise DataError(f"{label}: type {count} number{'s' * (count > 1)}, not {written!r}.")
        return build(*values)

    return parse


def pairs(parse_value: Parse, example: str) -> Parse:
    def parse(written: str, label: str) -> dict[str, Any]:
        found = [re.fullmatch(r"\s*([^=]*[^=\s])\s*=\s*(.+?)\s*", x) for x in written.split(",")]
        if len({pair[1] for pair in found if pair}) < len(found):
            raise DataError(f"{label}: write each once, as in {example}.")
        return {pair[1]: parse_value(pair[2], label) for pair in found if pair}

    return parse


one_number = exactly(1, lambda value: value)
