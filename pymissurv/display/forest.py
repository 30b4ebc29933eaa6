"""A forest plot: each ratio with its limits, corrected above naive."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from pymissurv.display.fonts import with_fonts
from pymissurv.display.paper import NOT_ESTIMABLE, is_estimable
from pymissurv.display.plotted import record
from pymissurv.display.ratios import RatioRow
from pymissurv.display.style import COLOURS, GREY, add_legend, new_axes, wrapped

_CORRECTED: dict[str, Any] = {"color": COLOURS[0], "marker": "s", "markersize": 5, "lw": 1.8}
_NAIVE: dict[str, Any] = {
    "color": GREY,
    "marker": "o",
    "markersize": 4.5,
    "lw": 0.9,
    "mfc": "white",
}
_APART = 0.15  # of a row, between the two analyses
_INCHES_A_ROW = 0.38
_OFF_THE_AXIS = 1e100  # stands for an infinite limit


@with_fonts
def plot_forest(
    rows: Sequence[RatioRow],
    ax: Axes | None,
    xlabel: str,
    xlim: tuple[float, float] | None,
    with_naive: bool,
) -> Axes:
    lines: list[RatioRow | str] = []
    for row in rows:
        if row.heading and row.heading not in lines:
            lines.append(row.heading)
        lines.append(row)
    if ax is None:
        ax = new_axes(1.1 + _INCHES_A_ROW * len(lines), width=5.6)
    for place, line in enumerate(lines):
        if isinstance(line, RatioRow):
            _draw_row(ax, place, line, with_naive)
    ax.axvline(1, color="#999999", linewidth=0.8, zorder=0)
    _set_scale(ax, xlim)
    ax.set_xlabel(xlabel, parse_math=False)
    names = [wrapped(each if isinstance(each, str) else each.words, 32) for each in lines]
    ax.set_yticks(range(len(lines)), names, parse_math=False)
    for text, line in zip(ax.get_yticklabels(), lines, strict=True):
        text.set_fontweight("bold" if isinstance(line, str) else "normal")
    ax.set_ylim(len(lines) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    if with_naive:
        key = [(Line2D([], [], **_CORRECTED), "Corrected"), (Line2D([], [], **_NAIVE), "Naive")]
        add_legend(ax, key, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    return ax


def _draw_row(ax: Axes, place: int, row: RatioRow, with_naive: bool) -> None:
    if row.corrected is None or not is_estimable(row.corrected):
        text = "reference" if row.corrected is None else NOT_ESTIMABLE
        style: dict[str, Any] = {"fontsize": "small", "color": GREY, "va": "center"}
        ax.annotate(text, (1, place), (4, 0), textcoords="offset points", **style)
        return
    shift = _APART * with_naive
    drawn = [("Corrected" if with_naive else "Estimate", row.corrected, place - shift, _CORRECTED)]
    if with_naive and row.naive is not None and is_estimable(row.naive):
        drawn.append(("Naive", row.naive, place + shift, _NAIVE))
    for series, (ratio, lower, upper), height, look in drawn:
        names = {"event": row.heading or None, "term": row.words}
        record(ax, series, **names, x=ratio, lower_limit=lower, upper_limit=upper)
        ends = np.clip([lower, ratio, upper], 1 / _OFF_THE_AXIS, _OFF_THE_AXIS)
        ax.plot(ends, [height] * 3, markevery=[1], **look)
        for edge, arrow, is_open in [(0, "<", lower == 0), (1, ">", upper == np.inf)]:
            if is_open:
                at_edge: dict[str, Any] = {
                    "transform": ax.get_yaxis_transform(),
                    "clip_on": False,
                }
                ax.scatter(edge, height, s=30, c=look["color"], marker=arrow, **at_edge)


def _set_scale(ax: Axes, xlim: tuple[float, float] | None) -> None:
    ax.set_xscale("log")
    values = np.concatenate([np.asarray(line.get_xdata()) for line in ax.lines])
    values = values[(values > 1 / _OFF_THE_AXIS) & (values < _OFF_THE_AXIS)]
    margin = max(values.max() / values.min(), 1.01) ** 0.06
    low, high = xlim or (values.min() / margin, values.max() * margin)
    ax.set_xlim(low, high)
    ax.xaxis.set_major_locator(FixedLocator(_ticks(low, high)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())


def _ticks(low: float, high: float) -> list[float]:
    """At most five round values, so that they fit a narrow column."""
    if high < 6 * low:
        return list(MaxNLocator(4).tick_values(low, high))
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for steps, stride in [((1, 2, 5), 1), ((1, 3), 1), ((1,), 1), ((1,), 2), ((1,), 4)]:
        ticks = np.outer(10 ** powers[powers % stride == 0], steps).ravel()
        if len(ticks := ticks[(ticks >= low) & (ticks <= high)]) <= 5:
            break
    return list(ticks)
