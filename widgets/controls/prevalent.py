"""What to do about those who test positive at entry."""

from collections.abc import Sequence
from typing import Any

import ipywidgets as ui

from ..data.guesses import Guesses
from ..parts import show, text
from .base import Column, text_box
from .terms import Columns


class Prevalent(Columns):
    OPTIONS = ("There are none", "Drop those who start positive", "Model disease at entry")

    def __init__(self, guesses: Guesses, roles: Sequence[Column]) -> None:
        super().__init__("prevalent", "Prevalent cases", guesses, roles)
        self.menu, self.box = ui.Dropdown(options=self.OPTIONS), text_box("more terms")
        self._hint = text("It may depend on:", "hint")
        self.inputs[:0] = [self.menu, self.box]
        self.view.children = [self.view.children[0], self.menu, self._hint, self.ticks, self.box]

    def arrange(self, *, in_full: bool) -> None:
        super().arrange(in_full=in_full)
        for each in (self._hint, self.ticks):
            show(each, self.menu.index == 2)
        show(self.box, self.menu.index == 2 and (in_full or self.box.value))

    def read(self) -> str | None:
        if self.menu.index < 2:
            return "drop" if self.menu.index else None
        terms = filter(None, [*super().read(), self.box.value.lstrip("~ ").strip()])
        return f"~ {' + '.join(terms) or 1}"

    def option_for(self, value: Any) -> str | None:
        return {"drop": self.OPTIONS[1], "~ 1": self.OPTIONS[2]}.get(str(value))
