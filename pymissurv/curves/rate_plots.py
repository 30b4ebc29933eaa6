"""Plots over time of the chances of states, of hazards and of hazard ratios."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from pymissurv.curves.plot import group_style
from pymissurv.curves.view import View
from pymissurv.display.fonts import with_fonts
from pymissurv.display.plotted import record
from pymissurv.display.style import BAND_OPACITY, COLOURS, GREY, add_legend, new_axes, tidy


@with_fonts
def plot_states(
    table: pd.DataFrame,
    colours: Mapping[str, str],
    title: str,
    ax: Axes | None,
    view: View,
    *,
    smooth: bool,
    name_of: Callable[[str], str] = str,
) -> Axes:
    """The states are stacked from the bottom in the order of their `colours`."""
    ax = new_axes() if ax is None else ax
    chances = table.pivot_table("probability", "time", "state")
    states = [state for state in colours if state in chances]
    layers = ax.stackplot(
        chances.index,
        chances[states].to_numpy().T,
        colors=[colours[state] for state in states],
        step=None if smooth else "post",
        edgecolor="white",
        linewidth=0.6,
    )
    for state in states:
        record(ax, name_of(state), x=chances.index, y=chances[state])
    ax.set(xlim=(chances.index[0], chances.index[-1]), ylim=(0, 1))
    for axis, words, usual in [
        (ax.xaxis, view.xlabel, "Time"),
        (ax.yaxis, view.ylabel, "Probability"),
    ]:
        axis.set_label_text(
            axis.get_label_text() or usual if words is None else words, parse_math=False
        )
    ax.set_title(title, parse_math=False, pad=30)  # above the legend
    ax.spines[["top", "right"]].set_visible(False)
    entries = [(layer, name_of(x)) for layer, x in zip(layers, states, strict=True)]
    columns = 2 if max(map(len, states)) > 12 and len(states) <= 4 else 6
    add_legend(
        ax, entries[::-1], loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderpad=0
    )
    return ax


@with_fonts
def plot_hazards(
    tables: dict[str, pd.DataFrame],
    naive: dict[str, pd.DataFrame],
    conf_level: float,
    ax: Axes | None,
    view: View,
    *,
    smooth: bool,
    meaning: str = "Hazard of onset",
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
        _record(ax, names[number], rows, with_limits=view.band)
        if view.band:
            _band(ax, rows, style["color"])
        if label in naive:
            rows, colour = drawn(naive[label]), style["color"] if label else GREY
            ax.plot(rows["time"], rows["estimate"], color=colour, linestyle=":", linewidth=1.1)
            _record(ax, f"Naive: {names[number]}" if label else "Naive", rows, with_limits=False)
    entries += [(Line2D([], [], color=GREY, linestyle=":"), "Naive")] * bool(naive)
    whole = pd.concat(tables.values())
    # Late limits can be very wide, and must not flatten the rest.
    lines = np.hstack([line.get_ydata() for line in ax.lines])
    highest = np.nanmax([*1.25 * lines, 1.5 * whole["upper"].median()])
    ax.set(
        xlim=view.xlim or (whole["start"].min(), whole["stop"].max()),
        ylim=view.ylim or (0, highest or 1),
    )
    return _finished(ax, view, meaning, entries, conf_level if view.band else None)


@with_fonts
def plot_ratio_curve(table: pd.DataFrame, conf_level: float, ax: Axes | None, view: View) -> Axes:
    ax = new_axes() if ax is None else ax
    ax.axhline(1, color=GREY, linewidth=0.8)
    (line,) = ax.plot(table["time"], table["estimate"], color=COLOURS[0], linewidth=1.8)
    _band(ax, table, COLOURS[0])
    _record(ax, "Estimate", table, with_limits=True)
    estimates = table["estimate"].clip(1e-3, 1e3)
    lowest = min(max(table["lower"].min(), estimates.min() / 5), 1) / 1.1
    highest = max(min(table["upper"].max(), estimates.max() * 5), 1) * 1.1
    ax.set(yscale="log", xlim=(table["time"].min(), table["time"].max()), ylim=(lowest, highest))
    ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    ax.yaxis.set_major_formatter("{x:g}")
    return _finished(ax, view, "Hazard ratio", [(line, "Estimate")], conf_level)


def _record(ax: Axes, name: str, rows: pd.DataFrame, *, with_limits: bool) -> None:
    limits = {f"{end}_limit": rows[end] for end in ("lower", "upper") if with_limits}
    record(ax, name, x=rows["time"], y=rows["estimate"], **limits)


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
