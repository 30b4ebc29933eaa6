"""Two widgets whose parts depend on the data, and which have one `value` each."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import ipywidgets as ui
from traitlets import Dict, TraitError, Tuple

from ..parts import close_all, plain, row, show, styled, text

_MOST_CHIPS = 40


class Ticks(ui.HBox):  # type: ignore[misc]
    """Choose any of some words: by chips or, if there are many, from a list."""

    value: Any = Tuple()
    children: Sequence[Any]

    def __init__(self, options: Sequence[str] = ()) -> None:
        super().__init__()
        styled(self, "row", "chips")
        self._is_showing = False
        self.observe(self._show_value, "value")
        self.offer(options)

    @property
    def chosen(self) -> list[str]:
        return [each for each in self.options if each in self.value]

    def offer(self, options: Sequence[str]) -> None:
        close_all(self.children)
        self.options = list(options)
        self._is_list = len(options) > _MOST_CHIPS
        self.children = (
            [ui.SelectMultiple(options=self.options, rows=6)]
            if self._is_list
            else [styled(ui.ToggleButton(description=each), "chip") for each in options]
        )
        for each in self.children:
            each.observe(self._ticked, "value")
        self.value = ()

    def hide(self, names: Sequence[str | None]) -> None:
        """Those that are ticked stay in sight."""
        for chip in () if self._is_list else self.children:
            show(chip, chip.value or chip.description not in names)

    def _ticked(self, _: object) -> None:
        if not self._is_showing:
            ticked = (chip.description for chip in self.children if chip.value)
            self.value = tuple(self.children[0].value if self._is_list else ticked)

    def _show_value(self, _: object) -> None:
        self._is_showing = True
        for each in self.children:
            each.value = self.chosen if self._is_list else each.description in self.value
        self._is_showing = False


class Rows(ui.VBox):  # type: ignore[misc]
    """A caption and an input for each item. `value` holds what the user chose, by item."""

    value: Any = Dict()
    children: Sequence[Any]

    def __init__(self, make_input: Callable[[str], Any]) -> None:
        super().__init__()
        styled(self, "rows")
        self._make_input, self._captions = make_input, dict[str, str]()
        self.inputs: dict[str, Any] = {}
        self.observe(self._show_value, "value")

    @property
    def current(self) -> dict[str, Any]:
        """For the items that are listed, whether chosen or as they started."""
        return {item: widget.value for item, widget in self.inputs.items()}

    def list(self, captions: Mapping[str, str], *, afresh: bool = False) -> None:
        """Unless `afresh`, a row that stays keeps its input, since a choice in it may still be on
        its way from the browser.
        """
        if captions == self._captions:
            return
        rows = () if afresh else zip(self.inputs, self.children, strict=False)
        kept = {item: x for item, x in rows if captions.get(item) == self._captions[item]}
        close_all(each for each in self.children if each not in kept.values())
        self._captions = dict(captions)
        self.inputs = {x: self.inputs[x] if x in kept else self._make_input(x) for x in captions}
        self._show_value()
        for item in self.inputs.keys() - kept.keys():
            self.inputs[item].observe(partial(self._chosen, item), "value")
        self.children = self._laid_out(kept)

    @property
    def in_effect(self) -> dict[str, Any]:
        """What the user chose, for the items that are listed and could take it."""
        return {item: x for item, x in self.current.items() if self.value.get(item, ()) == x}

    def _laid_out(self, kept: Mapping[str, Any]) -> Sequence[Any]:
        return [
            kept.get(item) or row(text(plain(self._captions[item]), "caption"), widget, name="item")
            for item, widget in self.inputs.items()
        ]

    def clear(self) -> None:
        self.list({})
        self.value = {}

    def _chosen(self, item: str, change: Any) -> None:
        self.value = self.value | {item: change.new}

    def _show_value(self, _: object = None) -> None:
        for item in self.inputs.keys() & self.value.keys():
            with suppress(TraitError):  # it was chosen for another table
                self.inputs[item].value = self.value[item]
