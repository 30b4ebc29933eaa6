"""Let a covariate's effect change with time."""

from collections.abc import Mapping
from typing import Any

import ipywidgets as ui

from ..parts import numbers
from .base import Control, Incomplete, text_box
from .lists import Rows
from .terms import Covariates

CONSTANT, SMOOTH, STEPS = "stays the same", "changes smoothly", "changes in steps"


class Effects(Control):
    def __init__(self, name: str, terms: Covariates) -> None:
        self._terms = terms
        self.shapes = Rows(lambda _: ui.Dropdown(options=[CONSTANT, SMOOTH, STEPS]))
        self.steps_at = Rows(lambda _: text_box("times, such as 2, 5"))
        super().__init__(name, "Effects over time", [self.shapes, self.steps_at])
        self.only_if(lambda: terms.ticks.chosen)

    def arrange(self, *, in_full: bool) -> None:
        self.shapes.list({name: name for name in self._terms.ticks.chosen})
        stepped = (name for name, shape in self.shapes.current.items() if shape == STEPS)
        self.steps_at.list({name: f"{name} steps at" for name in stepped})

    def read(self) -> dict[str, Any] | None:
        found: dict[str, Any] = {}
        for (name, shape), term in zip(
            self.shapes.current.items(), self._terms.read(), strict=True
        ):
            if shape == SMOOTH:
                found[term] = "spline"
            elif shape == STEPS:
                found[term] = numbers(self.steps_at.current[name], self.key)
                if not found[term]:
                    raise Incomplete(f"Under {self.key}, type the times of the steps of '{name}'.")
        return found or None

    def state_for(self, value: Any) -> Any:
        columns = dict(zip(self._terms.read(), self._terms.ticks.chosen, strict=True))
        if not isinstance(value, Mapping) or value.keys() - columns.keys():
            return None
        shapes = {columns[term]: SMOOTH if x == "spline" else STEPS for term, x in value.items()}
        times = {columns[k]: ", ".join(map(repr, x)) for k, x in value.items() if x != "spline"}
        return self.shapes.value | shapes, self.steps_at.value | times
