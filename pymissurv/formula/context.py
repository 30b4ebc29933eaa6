"""What a function may ask of the evaluation that calls it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from pymissurv.errors import FitWarning, Notes
from pymissurv.formula.syntax import Call, Node, naming_column

T = TypeVar("T")


@dataclass
class Memory:
    """What expressions learnt from the fitted data, so that they treat new rows alike."""

    # Each expression's dtype, which holds a factor's levels.
    types: dict[Node, Any] = field(default_factory=dict)
    # Results that describe the data as a whole, such as a median.
    summaries: dict[Node, pd.Series] = field(default_factory=dict)
    # What a call worked out on the way, such as its breaks.
    states: dict[Node, Any] = field(default_factory=dict)
    # For a variable that is not plain numbers or treatment contrasts: how to make its columns.
    codings: dict[Node, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Context:
    call: Call
    memory: Memory
    notes: Notes
    is_new_data: bool
    unlike_r: list[str]

    def learn(self, work_out: Callable[[], T]) -> T:
        """Work something out from the fitted data, and recall it for new data."""
        if self.call not in self.memory.states:
            self.memory.states[self.call] = work_out()
        state: T = self.memory.states[self.call]
        return state

    def code_with(self, coding: Callable[[], Any]) -> None:
        if self.call not in self.memory.codings:
            self.memory.codings[self.call] = coding()

    def note(self, text: str, warning: type[FitWarning] | None = None) -> None:
        self.notes.add(f"In {self.call.text!r}, {naming_column(text, self.call)}", warning)

    def differs_from_r(self, reason: str) -> None:
        self.unlike_r.append(f"in {self.call.text!r}, {reason}")
