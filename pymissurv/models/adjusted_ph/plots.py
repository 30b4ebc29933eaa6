"""The plots that only `adjusted_ph` has."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from pymissurv.curves.plot import group_style
from pymissurv.curves.view import View
from pymissurv.display.style import BAND_OPACITY, COLOURS, GREY, add_legend, new_axes, tidy

# They differ in lightness too, so they stay distinct in grey.
_STATE_COLOURS = {
    "dead after onset": "#7A3500",
    "alive after onset": "#E69F00",
    "alive and free": "#CFE6F5",
    "dead before onset": "#808080",
}


def plot_counts(table: pd.DataFrame, conf_level: float, ax: Axes | None) -> Axes:
    ax = new_axes() if ax is None else ax
    series = [("", "Observed, all tests", COLOURS[0], "o")]
    if table["retest_tests"].any():
        series.append(("retest_", "Observed, after an earlier positive", COLOURS[1], "s"))
    time = table["time"]
    entries: list[tuple[Artist | tuple[Artist, ...], str]] = []
    for prefix, label, colour, marker in series:
        lower, upper = table[f"{prefix}lower"], table[f"{prefix}upper"]
        ax.fill_between(time, lower, upper, color=colour, alpha=BAND_OPACITY, linewidth=0)
        ax.plot(time, table[f"{prefix}expected"], color=colour, linewidth=1.2, marker="_")
        (points,) = ax.plot(time, table[f"{prefix}observed"], marker, color=colour, markersize=5)
        entries.append((points, label))
    expected = (Patch(color=GREY, alpha=BAND_OPACITY, linewidth=0), Line2D([], [], color=GREY))
    entries.append((expected, f"Expected, with {conf_level * 100:g}% range"))
    ax.set(xlabel="Time", ylabel="Positive results")
    # Room for the legend above the counts.
    ax.set_ylim(-0.02 * ax.get_ylim()[1], 1.2 * ax.get_ylim()[1])
    tidy(ax)
    add_legend(ax, entries)
    return ax


def plot_states(table: pd.DataFrame, title: str, ax: Axes | None, *, smooth: bool) -> Axes:
    ax = new_axes() if ax is None else ax
    chances = table.pivot_table("probability", "time", "state")
    # Those who have had the event lie at the bottom, so that its incidence can be read off.
    states = [state for state in _STATE_COLOURS if state in chances]
    layers = ax.stackplot(
        chances.index,
        chances[states].to_numpy().T,
        colors=[_STATE_COLOURS[state] for state in states],
        step=None if smooth else "post",
        edgecolor="white",
        linewidth=0.6,
    )
    ax.set(xlim=(chances.index[0], chances.index[-1]), ylim=(0, 1))
    ax.set(xlabel=ax.get_xlabel() or "Time", ylabel=ax.get_ylabel() or "Probability")
    ax.set_title(title, parse_math=False, pad=30)  # above the legend
    ax.spines[["top", "right"]].set_visible(False)
    entries = [(layer, state.capitalize()) for layer, state in zip(layers, states, strict=True)]
    add_legend(ax, entries[::-1], loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderpad=0)
    return ax


def plot_hazards(
    tables: dict[str, pd.DataFrame],
    naive: dict[str, pd.DataFrame],
    conf_level: float,
    ax: Axes | None,
    view: View,
    *,
    smooth: bool,
) -> Axes:
    ax = new_axes() if ax is None else ax
    names = view.names_of(tuple(filter(None, tables))) or ["Corrected"]
    entries: list[tuple[Artist | tuple[Artist, ...], str]] = []

    def drawn(table: pd.DataFrame) -> pd.DataFrame:
        if smooth:
            return table.assign(time=(table["start"] + table["stop"]) / 2)
        return table.loc[table.index.repeat(2)].assign(
            time=table[["start", "stop"]].to_numpy().ravel()
        )

    for number, (label, table) in enumerate(tables.items()):
        style, rows = group_style(number), drawn(table)
        entries.append(
            (ax.plot(rows["time"], rows["estimate"], **style, linewidth=1.8)[0], names[number])
        )
        if view.band:
            _band(ax, rows, style["color"])
        if label in naive:
            rows, colour = drawn(naive[label]), style["color"] if label else GREY
            ax.plot(rows["time"], rows["estimate"], color=colour, linestyle=":", linewidth=1.1)
    entries += [(Line2D([], [], color=GREY, linestyle=":"), "Naive")] * bool(naive)
    whole = pd.concat(tables.values())
    # Late limits can be very wide, and must not flatten the rest.
    lines = np.hstack([line.get_ydata() for line in ax.lines])
    highest = np.nanmax([*1.25 * lines, 1.5 * whole["upper"].median()])
    ax.set(
        xlim=view.xlim or (whole["start"].min(), whole["stop"].max()),
        ylim=view.ylim or (0, highest or 1),
    )
    return _finished(ax, view, "Hazard of onset", entries, conf_level if view.band else None)


def plot_ratio_curve(table: pd.DataFrame, conf_level: float, ax: Axes | None, view: View) -> Axes:
    ax = new_axes() if ax is None else ax
    ax.axhline(1, color=GREY, linewidth=0.8)
    (line,) = ax.plot(table["time"], table["estimate"], color=COLOURS[0], linewidth=1.8)
    _band(ax, table, COLOURS[0])
    estimates = table["estimate"].clip(1e-3, 1e3)
    lowest = min(max(table["lower"].min(), estimates.min() / 5), 1) / 1.1
    highest = max(min(table["upper"].max(), estimates.max() * 5), 1) * 1.1
    ax.set(yscale="log", xlim=(table["time"].min(), table["time"].max()), ylim=(lowest, highest))
    ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    ax.yaxis.set_major_formatter("{x:g}")
    return _finished(ax, view, "Hazard ratio", [(line, "Estimate")], conf_level)


def _band(ax: Axes, rows: pd.DataFrame, colour: str) -> None:
    limits = rows[["lower", "upper"]].clip(upper=1e100).to_numpy().T
    ax.fill_between(rows["time"], *limits, color=colour, alpha=BAND_OPACITY, linewidth=0)


def _finished(
    ax: Axes,
    view: View,
    meaning: str,
    entries: list[tuple[Artist | tuple[Artist, ...], str]],
    conf_level: float | None,
) -> Axes:
    ax.set_xlabel(
        ax.get_xlabel() or "Time" if view.xlabel is None else view.xlabel, parse_math=False
    )
    ax.set_ylabel(meaning if view.ylabel is None else view.ylabel, parse_math=False)
    if conf_level is not None:
        colour = GREY if len(ax.collections) > 1 else COLOURS[0]
        entries.append(
            (Patch(color=colour, alpha=BAND_OPACITY, linewidth=0), f"{conf_level * 100:g}% limits")
        )
    tidy(ax)
    add_legend(ax, entries)
    return ax
