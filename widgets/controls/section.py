"""A group of controls, of which only those that are needed are in sight."""

from collections.abc import Sequence

import ipywidgets as ui

from ..parts import show, styled
from .base import Control


class Section:
    """A rare control is shown once it is set or named, so none can act unseen."""

    def __init__(self, name: str) -> None:
        self.more = styled(ui.ToggleButton(), "more")
        self.more.observe(lambda _: self.arrange(), "value")
        self._fields = styled(ui.Box(), "fields")
        self.view = styled(ui.VBox([self._fields, self.more]), name)
        self.hold([], [])

    def hold(self, controls: Sequence[Control], needed: Sequence[Control]) -> None:
        self.controls, self._needed = list(controls), set(needed)
        self.arrange()
        self._fields.children = [each.view for each in controls]

    def reveal(self, control: Control) -> None:
        self._needed.add(control)
        show(control.view, control.applies())

    def only_when_named(self, control: Control) -> None:
        control.only_if(lambda: control in self._needed)

    def arrange(self) -> None:
        in_full = self.more.value
        self.more.description = "Fewer options" if in_full else "More options"
        for each in self.controls:
            each.arrange(in_full=in_full)
            is_wanted = in_full or not each.is_rare or each in self._needed
            show(each.view, is_wanted and each.applies())
