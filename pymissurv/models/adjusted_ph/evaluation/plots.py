"""ROC curves and calibration."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pymissurv.display.fonts import with_fonts
from pymissurv.display.plotted import record
from pymissurv.display.style import COLOURS, GREY, add_legend, new_axes, tidy
from pymissurv.errors import DataError

_NAIVE: dict[str, Any] = {"linestyle": "--", "linewidth": 1.1}
_DIAGONAL: dict[str, Any] = {"color": "#BBBBBB", "linewidth": 0.8, "zorder": 1}
_KEYS = ["score", "horizon"]


@with_fonts
def plot_evaluation(
    table: pd.DataFrame, roc: pd.DataFrame, groups: pd.DataFrame, kind: str, ax: Axes | None
) -> Axes:
    first = second = new_axes(4.4, 9.2 if kind == "both" else 5) if ax is None else ax
    if kind == "both":
        if (place := first.get_subplotspec()) is None:
            raise DataError("This Axes has room for one plot. Give kind='roc' or 'calibration'.")
        halves = place.subgridspec(1, 2)
        first.set_subplotspec(halves[0])
        second = first.figure.add_subplot(halves[1])
    areas: dict[Any, float] = (
        table[table["measure"] == "auc"].set_index(_KEYS)["estimate"].to_dict()
    )
    colours = dict(zip(areas, cycle(COLOURS), strict=False))
    has_horizons = table["horizon"].nunique() > 1
    names = {key: f"{key[0]}, by {key[1]:g}" if has_horizons else key[0] for key in colours}
    if kind != "calibration":
        labels = {key: f"{x}: AUC {areas[key]:.3f}" for key, x in names.items()}
        _plot_roc(first, roc, colours, labels)
    if kind != "roc":
        _plot_calibration(second, groups, colours, names)
    return first


def _plot_roc(ax: Axes, roc: pd.DataFrame, colours: dict[Any, str], labels: dict[Any, str]) -> None:
    entries: list[Any] = []
    for key, part in roc.groupby(_KEYS, sort=False):
        x, y, naive = (np.append(0, part[name]) for name in part.columns.drop(_KEYS))
        record(ax, labels[key], x=x, y=y)
        record(ax, f"Naive: {key[0]}, by {key[1]:g}", x=x, y=naive)
        ax.plot(x, naive, color=colours[key], **_NAIVE)
        entries.append((ax.plot(x, y, color=colours[key], linewidth=1.8)[0], labels[key]))
    ax.plot([0, 1], [0, 1], **_DIAGONAL)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), box_aspect=1)
    ax.set(xlabel="False positive rate", ylabel="True positive rate")
    tidy(ax)
    add_legend(ax, [*entries, (Line2D([], [], color=GREY, **_NAIVE), "Naive")], loc="lower right")


def _plot_calibration(
    ax: Axes, groups: pd.DataFrame, colours: dict[Any, str], labels: dict[Any, str]
) -> None:
    """Against the predicted risk. If some scores are no risks, only the others are drawn."""
    risks, entries = groups.dropna(subset="expected"), list[Any]()
    for key, part in (risks if len(risks) else groups).groupby(_KEYS, sort=False):
        x, colour = part["expected" if len(risks) else "group"], colours[key]
        limits = {"lower_limit": part["lower"], "upper_limit": part["upper"]}
        record(ax, labels[key], x=x, y=part["estimate"], **limits)
        record(ax, f"Naive: {labels[key]}", x=x, y=part["naive"])
        ax.plot(x, part["naive"], color=colour, marker="o", markersize=4, mfc="white", **_NAIVE)
        ax.vlines(x, part["lower"], part["upper"], color=colour, linewidth=1.2)
        entries.append((ax.plot(x, part["estimate"], "o-", color=colour, ms=5)[0], labels[key]))
    if len(risks):
        end = 1.05 * max(ax.get_xlim()[1], ax.get_ylim()[1])
        ax.plot([0, 1], [0, 1], **_DIAGONAL)
        ax.set(xlim=(0, min(end, 1.02)), ylim=(0, min(end, 1.02)), xlabel="Predicted risk")
    else:
        ax.set(xticks=groups["group"].unique(), xlabel="Group of the score", ylim=(0, None))
    ax.set(ylabel="Observed risk", box_aspect=1)
    tidy(ax)
    add_legend(ax, [*entries, (Line2D([], [], color=GREY, **_NAIVE), "Naive")], loc="upper left")
