"""Small pieces that the workbench's views share."""

from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import ipywidgets as ui

from pymissurv.errors import DataError

Guard = Callable[[Callable[[], object]], Callable[..., None]]


def styled(widget: Any, *names: str) -> Any:
    for name in names:
        widget.add_class(f"pm-{name}")
    return widget


def text(words: str, *names: str) -> Any:
    """Our own words. Anything from the user's data goes through `plain` instead."""
    return styled(ui.HTML(words), *names)


def plain(words: str) -> str:
    return f'<span class="tex2jax_ignore mathjax_ignore">{escape(words)}</span>'


def row(*children: Any, name: str = "row") -> Any:
    return styled(ui.HBox(list(children)), "row", name)


def labelled(label: str, *children: Any) -> Any:
    return styled(ui.VBox([text(label, "label"), *children]), "field")


def button(label: str, name: str, action: Callable[..., None], *, main: bool = False) -> Any:
    made = ui.Button(description=label, button_style="primary" if main else "")
    made.on_click(action)
    return styled(made, "button", name)


def show(widget: Any, visible: object) -> None:
    widget.layout.display = None if visible else "none"


def numbers(written: str, label: str) -> list[float]:
    """Read a list typed as '0.5, 1, 2'."""
    try:
        values = [float(word) for word in written.replace(",", " ").split()]
    except ValueError:
        raise DataError(
            f"{label}: cannot read {written!r}. Type numbers with commas between, as in 0.5, 1, 2."
        ) from None
    return [int(value) if value.is_integer() else value for value in values]


def close_all(widgets: Iterable[Any]) -> None:
    """A widget that is not closed is never freed, and nor are its layout and style."""
    for widget in widgets:
        close_all(getattr(widget, "children", ()))
        for part in (getattr(widget, "layout", None), getattr(widget, "style", None), widget):
            if isinstance(part, ui.Widget):
                ui.Widget.close(part)
