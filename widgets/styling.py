"""The controls for the figure and its labels. They change what is shown, and never the fit."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import ipywidgets as ui

from pymissurv.results.view import FitView

from . import figures
from .controls.base import text_box
from .controls.lists import Rows
from .figures import FIGURES, Choices
from .outputs.result import Fitted
from .parts import labelled, row, show, styled
from .spelling import in_formula

_MOST_LABELS = 60
_OF_ONE_FIGURE = ("xlabel", "ylabel")
_TITLES = {
    "kind": "Figure",
    "by": "A curve for each",
    "term": "The ratio of",
    "score": "Score",
    "sign": "More risk is shown by",
    "horizon": "Horizon",
    "end": "Time axis ends at",
    "xlabel": "Horizontal label",
    "ylabel": "Vertical label",
    "times": "Times in the table",
    "naive": "",
    "names": "Names in the figure and the table",
}


class Styling:
    def __init__(self, changed: Callable[..., None]) -> None:
        self.kind, self.by, self.term, self.score = (ui.Dropdown() for _ in range(4))
        self.sign = ui.Dropdown(options=[("a higher score", ""), ("a lower score", "-")])
        self.naive = ui.Checkbox(True, description="Draw the naive result too", indent=False)
        self.xlabel, self.ylabel, self.end = text_box(), text_box(), text_box("the last time")
        self.times, self.horizon = text_box("the usual ones"), text_box("a time, such as 5")
        self.names = Rows(lambda _: text_box("as it is"))
        self._inputs = {name: getattr(self, name) for name in _TITLES}
        self._fields = {
            name: styled(labelled(_TITLES[name], x) if _TITLES[name] else x, f"look-{name}")
            for name, x in self._inputs.items()
        }
        self._is_quiet, self._changed = False, changed
        self._wanted: str | None = None  # the kind, once the user has chosen one
        self._of_others: dict[str, list[str]] = {}  # the axes' labels, by kind
        self.kind.observe(self._swap_labels, "value")
        for each in self._inputs.values():
            each.observe(self._report_change, "value")
        self.view = row(*self._fields.values(), name="fields")

    def offer(self, fitted: Fitted) -> Choices:
        """Show the choices that suit this fit, and withdraw any others."""
        fit = fitted.fit
        with self._quietly():
            kinds = {x.title: kind for kind, x in FIGURES.items() if x.suits(fit)}
            if self._wanted not in kinds.values():
                self._wanted = None
            before, kind = self.kind.value, self._wanted or figures.usual_kind(fit)
            _select(self.kind, kinds, kind)
            self._move_labels(before, kind)
            fields = set(FIGURES[kind].fields)
            menus: dict[str, Callable[[], Mapping[str, object]]] = {
                "by": lambda: {"No: one for everyone": None} | _as_is(figures.divisions(fit)),
                "term": lambda: _as_is(figures.terms(fit)),
                "score": lambda: _scores(fitted),
            }
            for name in fields & menus.keys():
                _select(self._inputs[name], menus[name](), self._inputs[name].value)
            groups = figures.groups(fit, self.by.value) if "by" in fields else []
            names = [*FitView(fit).labels, *groups][:_MOST_LABELS]
            self.names.list(_as_is(names))
            is_idle = {
                "by": len(self.by.options) < 2,
                "names": not names,
                "sign": not self.score.value,
            }
            for name, field in self._fields.items():
                show(field, name == "kind" or (name in fields and not is_idle.get(name)))
        values = {name: self._inputs[name].value for name in fields}
        return Choices(fit, kind, fitted.call.unit, values)

    def forget(self) -> None:
        """For another table, of which the old words would be untrue."""
        with self._quietly():
            self.names.clear()
            self._wanted, self._of_others, self.naive.value, self.sign.value = None, {}, True, ""
            self.by.options = self.term.options = self.score.options = []
            for box in (self.xlabel, self.ylabel, self.end, self.times, self.horizon):
                box.value = ""

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        before, self._is_quiet = self._is_quiet, True
        try:
            yield
        finally:
            self._is_quiet = before

    def _swap_labels(self, change: Any) -> None:
        if not self._is_quiet:
            self._wanted = change.new
            self._move_labels(change.old, change.new)

    def _move_labels(self, before: str, now: str) -> None:
        self._of_others[before] = [self._inputs[name].value for name in _OF_ONE_FIGURE]
        with self._quietly():
            for name, words in zip(_OF_ONE_FIGURE, self._of_others.get(now, ["", ""]), strict=True):
                self._inputs[name].value = words

    def _report_change(self, _: object) -> None:
        if not self._is_quiet:
            self._changed()


def _as_is(names: Any) -> dict[str, Any]:
    return {name: name for name in names}


def _select(menu: Any, options: Mapping[str, object], value: object) -> None:
    """The first, if `value` is none of them."""
    if list(menu.options) != list(options.items()):
        menu.options = list(options.items())
    values = list(options.values())
    menu.index = values.index(value) if value in values else 0


def _scores(fitted: Fitted) -> dict[str, str | None]:
    numeric = fitted.dataset.frame.select_dtypes("number")
    return {"The fit's own risks": None} | {name: in_formula(name) for name in map(str, numeric)}
