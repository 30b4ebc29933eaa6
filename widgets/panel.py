"""Build a method's controls for one table, and read them as a call."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ipywidgets as ui
import pandas as pd

from .calls import Call
from .methods import Method
from .parts import styled

_QUICK_ROWS = 200_000


def _chosen(inputs: Sequence[Any]) -> list[str]:
    if isinstance(inputs[0], ui.SelectMultiple):
        return list(inputs[0].value)
    return [chip.description for chip in inputs if chip.value]


class Panel:
    def __init__(self, method: Method, frame: pd.DataFrame) -> None:
        self.method, self.columns = method, list(frame.columns)
        self.waits_for_run = method.is_slow or len(frame) > _QUICK_ROWS
        self.controls = {field.name: field.control(frame) for field in method.fields}
        main: list[Any] = []
        more: list[Any] = []
        for field in method.fields:
            view = styled(self.controls[field.name].view, f"field-{field.name}")
            (more if field.advanced else main).append(view)
        folded = styled(ui.Accordion([ui.VBox(more)], titles=["More options"]), "fold")
        self.view = ui.VBox([*main, folded])

    def watch(self, changed: Callable[..., None]) -> None:
        for control in self.controls.values():
            for widget in control.inputs:
                widget.observe(changed, "value")

    def call(self) -> Call:
        values = {name: control.read() for name, control in self.controls.items()}
        formula = self.method.formula(values)
        return Call(
            self.method.function, formula, {k: x for k, x in values.items() if x is not None}
        )

    def set(self, settings: Mapping[str, Any]) -> None:
        """Give controls their values: a list for chips, and a tuple for one with several inputs."""
        for name, value in settings.items():
            inputs = self.controls[name].inputs
            if isinstance(value, list):
                is_menu = isinstance(inputs[0], ui.SelectMultiple)
                offered = inputs[0].options if is_menu else ()
                value = (
                    ([x for x in value if x in offered],)
                    if is_menu
                    else tuple(chip.description in value for chip in inputs)
                )
            for widget, each in zip(
                inputs, value if isinstance(value, tuple) else [value], strict=False
            ):
                widget.value = each

    def take_settings(self, other: "Panel") -> None:
        """Keep what the user chose for an earlier table, wherever it still applies."""
        for name, control in self.controls.items():
            before = other.controls[name].inputs
            if isinstance(before[0], ui.ToggleButton | ui.SelectMultiple):
                self.set({name: _chosen(before)})
                continue
            for widget, old in zip(control.inputs, before, strict=False):
                if isinstance(widget, ui.Dropdown):
                    offered = [x[1] if isinstance(x, tuple) else x for x in widget.options]
                    if old.value not in offered or (
                        old.value is None and self.columns != other.columns
                    ):
                        break
                widget.value = old.value
