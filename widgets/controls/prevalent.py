"""What to do about those who test positive at entry."""

import ipywidgets as ui

from ..parts import show
from .base import Typed, as_written


class Prevalent(Typed):
    OPTIONS = ("There are none", "Drop those who start positive", "Model disease at entry")

    def __init__(self) -> None:
        hint = "its formula, such as age + sex"
        super().__init__("prevalent", "Prevalent cases", hint, as_written)
        self.menu = ui.Dropdown(options=self.OPTIONS)
        self.inputs.insert(0, self.menu)
        self.view.children = [self.view.children[0], self.menu, self.box]

    def arrange(self, *, in_full: bool) -> None:
        show(self.box, self.menu.index == 2)

    def read(self) -> str | None:
        if self.menu.index < 2:
            return "drop" if self.menu.index else None
        return f"~ {(super().read() or '').lstrip('~ ') or 1}"

    def option_for(self, value: str) -> str | None:
        return {"drop": self.OPTIONS[1], "~ 1": self.OPTIONS[2]}.get(value)
