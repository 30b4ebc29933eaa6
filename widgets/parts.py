"""Small pieces that the workbench's views share."""

import re
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import ipywidgets as ui
from traitlets import CUnicode

from pymissurv.display.report import NO_MATHJAX
from pymissurv.errors import DataError

Guard = Callable[[Callable[[], object]], Callable[..., None]]

_COMMA_IN_NUMBER = re.compile(r"(?<![\d.,])\d+,\d+(?![\d.]|,\d)|\d+,0\d+")


def styled(widget: Any, *names: str) -> Any:
    for name in names:
        widget.add_class(f"pm-{name}")
    return widget


def set_style(widget: Any, name: str, is_on: bool) -> None:
    (widget.add_class if is_on else widget.remove_class)(f"pm-{name}")


def text(words: str, *names: str) -> Any:
    """Our own words. Anything from the user's data goes through `plain` instead."""
    return styled(ui.HTML(words), *names)


def plain(words: str) -> str:
    return f'<span class="{NO_MATHJAX}">{escape(words)}</span>'


def row(*children: Any, name: str = "row") -> Any:
    return styled(ui.HBox(list(children)), "row", name)


def labelled(label: str, *children: Any) -> Any:
    return styled(ui.VBox([text(label, "label"), *children]), "field")


def button(
    label: str, name: str, action: Callable[..., None] | None = None, *, main: bool = False
) -> Any:
    made = ui.Button(description=label, button_style="primary" if main else "")
    if action is not None:
        made.on_click(action)
    return styled(made, "button", name)


def show(widget: Any, visible: object) -> None:
    widget.layout.display = None if visible else "none"


class NumberBox(ui.Text):  # type: ignore[misc]
    """Keeps what is typed. The library's boxes for numbers clamp it, round it or drop commas."""

    value = CUnicode().tag(sync=True)


class Menu(ui.Dropdown):  # type: ignore[misc]
    """Its first option stands for None, which the library would show as a blank."""

    index: int | None

    def __init__(self, none: str, options: Mapping[str, Any], value: Any = None) -> None:
        super().__init__(options=[(none, None), *options.items()])
        self.observe(lambda _: self.index is None and self.set_trait("index", 0), "index")
        self.index = 0
        self.value = value


def numbers(written: str, label: str) -> list[float]:
    """Read a list typed as '0.5, 1, 2'."""
    if unclear := _COMMA_IN_NUMBER.search(written):
        raise DataError(
            f"{label}: {unclear[0]!r} could be one number or several. Write decimals with a "
            "point, thousands with no mark, and a list with a space after each comma."
        )
    try:
        return [_number(word) for word in written.replace(",", " ").split()]
    except ValueError:
        raise DataError(
            f"{label}: cannot read {written!r}. Type numbers with commas between, as in 0.5, 1, 2."
        ) from None


def _number(word: str) -> float:
    value = int(word) if word.isdigit() else float(word)  # a float would round a long seed
    return int(value) if value % 1 == 0 else value


def close_all(widgets: Iterable[Any]) -> None:
    """A widget that is not closed is never freed, and nor are its layout and style."""
    for widget in widgets:
        close_all(getattr(widget, "children", ()))
        for part in (getattr(widget, "layout", None), getattr(widget, "style", None), widget):
            if isinstance(part, ui.Widget):
                ui.Widget.close(part)
