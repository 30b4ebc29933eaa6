"""The figures that a fit has, and the look that the user's choices give each."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pymissurv.columns.labels import sorted_levels
from pymissurv.curves.curve import reader_of
from pymissurv.display.style import wrapped
from pymissurv.errors import DataError
from pymissurv.results.fit import Fit
from pymissurv.results.tables import default_times
from pymissurv.results.view import FitView

from .controls.base import Incomplete, one_number
from .data.profile import MOST_CODES
from .outputs.look import Look, Use
from .parts import numbers

_OF_TIME = ("xlabel", "ylabel", "times")
_OF_CURVES = (*_OF_TIME, "by", "end", "naive", "names")
_OF_SCORES = ("score", "sign", "horizon")
_LONGEST = {"xlabel": 60, "ylabel": 38}  # characters in a line


@dataclass(frozen=True)
class Choices:
    """The values of the controls, by name, for one fit and one `kind` of figure."""

    fit: Any
    kind: str
    unit: str | None
    values: Mapping[str, Any]

    def axes(self, usual: str = "") -> dict[str, Any]:
        typed = {name: self.values.get(name, "").strip() for name in _LONGEST}
        typed["xlabel"] = typed["xlabel"] or usual
        return {name: wrapped(x, _LONGEST[name]) for name, x in typed.items() if x}

    @property
    def time_axes(self) -> dict[str, Any]:
        return self.axes((self.unit or "").title())

    @property
    def naive(self) -> dict[str, Any]:
        return {} if self.values["naive"] else {"naive": False}

    @property
    def typed_times(self) -> list[float]:
        return numbers(self.values["times"], "Times in the table")

    @property
    def times(self) -> list[float]:
        return self.typed_times or default_times(self.fit.curve).tolist()

    @property
    def xlim(self) -> tuple[float, float] | None:
        if not self.values["end"].strip():
            return None
        start = reader_of(self.fit.curve).details.start
        if (end := one_number(self.values["end"], "Time axis")) <= start:
            raise DataError(f"The time axis must end after its start, which is {start:.6g}.")
        return float(start), end

    def renamed(self, offered: list[str]) -> dict[str, str]:
        names = self.values.get("names", {})
        return {x: words for x, words in names.items() if x in offered and words.strip()}

    @property
    def ratio_table(self) -> Use:
        return _use("table", labels=self.renamed(FitView(self.fit).labels))


@dataclass(frozen=True)
class Figure:
    title: str
    fields: tuple[str, ...]  # the controls that apply
    look: Callable[[Choices], Look]
    suits: Callable[[Any], object] = lambda fit: True


def _use(name: str, **options: Any) -> Use:
    """Without those that are empty."""
    return Use(name, {key: x for key, x in options.items() if x or x is False})


def _curves(chosen: Choices) -> Look:
    fit, by, kind = chosen.fit, chosen.values.get("by"), chosen.kind
    labels, is_curve = chosen.renamed(groups(fit, by)), FitView(fit).draws_curve(kind)
    shared = {"kind": None if kind == usual_scale(fit) else kind, "by": by, "labels": labels}
    figure = _use("plot", **shared, **chosen.time_axes, **chosen.naive, xlim=chosen.xlim)
    if kind == "hazard":
        about = "The rate of the event, among those who could have it at that time."
        return Look(figure, chosen.ratio_table, about=about)
    table = _use("table", times=chosen.typed_times, **shared)
    if FitView(fit).labels and not table.options.keys() - {"labels"}:
        table = chosen.ratio_table
    about = "Each line is the chance of having had that cause first, and its band the limits."
    return Look(figure, table, about="" if is_curve else about)


def _ratios(chosen: Choices) -> Look:
    table = chosen.ratio_table
    figure = _use("plot_hazard_ratios", **chosen.axes(), **chosen.naive, **table.options)
    about = "Each mark is a ratio, and its line the limits. At 1 there is no effect."
    return Look(figure, table, about=about)


def _ratio_over_time(chosen: Choices) -> Look:
    term = chosen.values["term"]
    return Look(
        _use("plot_hazard_ratio_curve", term=term, **chosen.time_axes),
        _use("hazard_ratio_curve", term=term, times=chosen.times),
        about="The line is the hazard ratio at each time, and the band its limits.",
    )


def _states(chosen: Choices) -> Look:
    return Look(
        _use("plot_states", **chosen.time_axes),
        _use("states", times=chosen.times),
        about="The height of each layer is the share of the subjects who are in that state.",
    )


def _diagram(chosen: Choices) -> Look:
    table = chosen.ratio_table if FitView(chosen.fit).labels else Use("rates")
    about = "Each arrow is a move that the model allows, with its rate and that rate's limits."
    return Look(Use("plot_diagram"), table, about=about)


def _score(chosen: Choices) -> Look:
    values = chosen.values
    if not (horizons := numbers(values["horizon"], "Horizon")):
        raise Incomplete("Type the “Horizon”: the time by which the score predicts the event.")
    score = values["score"] and values["sign"] + values["score"]
    about = {
        "roc": "The nearer the top left, the better the score tells cases from the rest.",
        "calibration": "Each mark is a group of the score, with its true risk and its limits.",
    }
    source = _use("evaluate", horizon=horizons, score=score)
    return Look(_use("plot", kind=chosen.kind), Use("to_frame"), source, about[chosen.kind])


def _has(member: str) -> Callable[[Any], bool]:
    return lambda fit: hasattr(type(fit), member)


def _has_states(fit: Fit) -> object:
    has_several = reader_of(fit.curve).details.meaning or usual_scale(fit) == "incidence"
    return _has("plot_states")(fit) and has_several and not fit.curve.strata


FIGURES = {
    "plot_diagram": Figure("The states and moves", ("names",), _diagram, _has("plot_diagram")),
    "survival": Figure("Survival", _OF_CURVES, _curves),
    "incidence": Figure("Cumulative incidence", _OF_CURVES, _curves),
    "cumhaz": Figure("Cumulative hazard", _OF_CURVES, _curves),
    "hazard": Figure(
        "Hazard",
        tuple(x for x in _OF_CURVES if x != "times"),
        _curves,
        _has("hazard_ratio_curve"),
    ),
    "plot_hazard_ratios": Figure(
        "Ratios, as a forest plot",
        ("xlabel", "naive", "names"),
        _ratios,
        lambda fit: FitView(fit).labels,
    ),
    "plot_hazard_ratio_curve": Figure(
        "A ratio over time",
        (*_OF_TIME, "term"),
        _ratio_over_time,
        lambda fit: _has("hazard_ratio_curve")(fit) and terms(fit),
    ),
    "plot_states": Figure("The states, stacked", _OF_TIME, _states, _has_states),
    "roc": Figure("A risk score: ROC curve", _OF_SCORES, _score, _has("evaluate")),
    "calibration": Figure("A risk score: calibration", _OF_SCORES, _score, _has("evaluate")),
}


def usual_scale(fit: Fit) -> str:
    return str(inspect.signature(fit.plot).parameters["kind"].default)


def usual_kind(fit: Fit) -> str:
    return "plot_diagram" if FIGURES["plot_diagram"].suits(fit) else usual_scale(fit)


def terms(fit: Fit) -> list[str]:
    """Of onset: those that change with time come first."""
    design = FitView(fit).covariates[0]
    numbered = sorted(enumerate(design.column_names), key=lambda x: len(design.parts_of(x[0])) == 1)
    return [name for _, name in numbered]


def divisions(fit: Fit) -> dict[str, pd.Series]:
    """Those of a regression's columns that have few values."""
    if FitView(fit).coefficient_names is None:
        return {}
    columns = FitView(fit).covariate_columns
    return {name: x for name, x in columns.items() if x.nunique() <= MOST_CODES}


def groups(fit: Fit, by: str | None) -> list[str]:
    if by is None:
        return list(fit.curve.strata)
    return [f"{by}={x}" for x in sorted_levels(divisions(fit)[by])]
