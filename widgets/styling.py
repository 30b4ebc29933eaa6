"""The controls for the figure and the labels. They change what is shown, and never the fit."""

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as ui

from pymissurv.columns.labels import sorted_levels
from pymissurv.curves.curve import reader_of
from pymissurv.errors import DataError
from pymissurv.results.fit import Fit
from pymissurv.results.view import FitView

from .controls.base import one_number, text_box
from .controls.lists import Rows
from .data.profile import MOST_CODES
from .outputs.look import CURVES, RATIOS, STATES, Look
from .parts import labelled, numbers, row, show, styled

_SCALES = {
    "Survival": "survival",
    "Cumulative incidence": "incidence",
    "Cumulative hazard": "cumhaz",
}
_MOST_LABELS = 60


class Styling:
    def __init__(self, changed: Callable[..., None]) -> None:
        self.kind, self.by = ui.Dropdown(options=list(_SCALES.items())), ui.Dropdown()
        self.naive = ui.Checkbox(True, description="Draw the naive result too", indent=False)
        self.xlabel, self.ylabel, self.end = text_box(), text_box(), text_box("the last time")
        self.times = text_box("the usual ones")
        self.names = Rows(lambda _: text_box("as it is"))
        self._fields = {
            "kind": labelled("Figure", self.kind),
            "by": labelled("A curve for each", self.by),
            "end": labelled("Time axis ends at", self.end),
            "xlabel": labelled("Horizontal label", self.xlabel),
            "ylabel": labelled("Vertical label", self.ylabel),
            "times": labelled("Times in the table", self.times),
            "naive": self.naive,
            "names": labelled("Names in the figure and the table", self.names),
        }
        self._is_offering, self._changed = False, changed
        for name, field in self._fields.items():
            styled(field, f"look-{name}")
            getattr(self, name).observe(self._report_change, "value")
        self.view = row(*self._fields.values(), name="fields")

    def look(self, fit: Fit, unit: str | None) -> Look:
        """Choices that do not suit this fit are passed over, and `offer` withdraws them."""
        kind, by = self._chosen(fit)
        times = numbers(self.times.value, "Times in the table")
        terms = [] if times else FitView(fit).labels
        table = {"times": times, "labels": self._renamed(terms or _groups(fit, None))}
        options: dict[str, Any] = {"xlabel": self.xlabel.value}
        if kind == RATIOS:
            options |= {"naive": self.naive.value, "labels": self._renamed(FitView(fit).labels)}
        else:
            options["xlabel"] = self.xlabel.value or (unit or "").title()
            options["ylabel"] = self.ylabel.value
        if kind in _SCALES.values():
            options |= {"kind": kind, "by": by, "naive": self.naive.value}
            options |= {"xlim": self._xlim(fit), "labels": self._renamed(_groups(fit, by))}
        return Look(kind if kind in (RATIOS, STATES) else CURVES, _given(options), _given(table))

    def offer(self, fit: Fit) -> None:
        self._is_offering = True
        kind, by = self._chosen(fit)
        _select(self.kind, _kinds(fit), kind)
        _select(self.by, _divisions(fit), by)
        is_curve = kind in _SCALES.values()
        names = [*FitView(fit).labels, *_groups(fit, by if is_curve else None)]
        self.names.list({x: x for x in names[:_MOST_LABELS]})
        applies = {
            "by": is_curve and len(self.by.options) > 1,
            "end": is_curve,
            "ylabel": kind != RATIOS,
            "naive": kind != STATES,
            "names": bool(names),
        }
        for name, is_shown in applies.items():
            show(self._fields[name], is_shown)
        self._is_offering = False

    def forget(self) -> None:
        """For a new table, of which the old words would be untrue."""
        self._is_offering = True
        self.names.clear()
        self.kind.index, self.by.options, self.naive.value = 0, [], True
        for box in (self.xlabel, self.ylabel, self.end, self.times):
            box.value = ""
        self._is_offering = False

    def _report_change(self, _: object) -> None:
        if not self._is_offering:
            self._changed()

    def _chosen(self, fit: Fit) -> tuple[str, str | None]:
        kind = self.kind.value if self.kind.value in _kinds(fit).values() else "survival"
        return kind, self.by.value if self.by.value in _divisions(fit).values() else None

    def _renamed(self, offered: list[str]) -> dict[str, str]:
        return {x: words for x, words in self.names.value.items() if x in offered and words.strip()}

    def _xlim(self, fit: Fit) -> tuple[float, float] | None:
        if not self.end.value.strip():
            return None
        start, end = reader_of(fit.curve).details.start, one_number(self.end.value, "Time axis")
        if end <= start:
            raise DataError(f"The time axis must end after its start, which is {start:.6g}.")
        return float(start), end


def _select(menu: Any, options: Mapping[str, object], value: object) -> None:
    if list(menu.options) != list(options.items()):
        menu.options = list(options.items())
    menu.index = list(options.values()).index(value)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """Without those at their defaults."""
    return {k: x for k, x in options.items() if x is False or (x and x not in (True, "survival"))}


def _kinds(fit: Fit) -> dict[str, str]:
    kinds = dict(_SCALES)
    if FitView(fit).labels:
        kinds["Ratios, as a forest plot"] = RATIOS
    if hasattr(fit, STATES) and reader_of(fit.curve).details.meaning and not fit.curve.strata:
        kinds["The states, stacked"] = STATES
    return kinds


def _levels(fit: Fit) -> dict[str, list[str]]:
    """Those of a regression's columns that have few values."""
    if FitView(fit).coefficient_names is None:
        return {}
    columns = FitView(fit).covariate_columns
    return {name: sorted_levels(x) for name, x in columns.items() if x.nunique() <= MOST_CODES}


def _divisions(fit: Fit) -> dict[str, str | None]:
    return {"No: one for everyone": None} | {name: name for name in _levels(fit)}


def _groups(fit: Fit, by: str | None) -> list[str]:
    return list(fit.curve.strata) if by is None else [f"{by}={x}" for x in _levels(fit)[by]]
