"""Draw the chances of states. With groups, a colour is a group and a line style is a state."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pymissurv.columns.labels import label
from pymissurv.curves.plot import draw_numbers_at_risk, group_style, set_axes
from pymissurv.curves.reader import CurveReader
from pymissurv.curves.states.columns import (
    FIRST_STATE,
    StateColumns,
    at_start,
    details_of,
    limits_caption,
)
from pymissurv.curves.view import View
from pymissurv.display.fonts import with_fonts
from pymissurv.display.plotted import record
from pymissurv.display.style import BAND_OPACITY, COLOURS, GREY, add_legend, new_axes
from pymissurv.errors import DataError, first_few

_MOST_BANDS = 8
_MOST_GROUPS = 21
_LEGEND_WIDTH = 85  # characters
_STYLES = ("-", (0, (3.5, 1.2)), (0, (1, 1)), (0, (4, 1.2, 1, 1.2)), (0, (8, 2)), (0, (1, 3)))


@with_fonts
def plot_chances(
    curves: StateColumns,
    states: Any,
    ax: Axes | None,
    view: View,
    meaning: str,
    counts: CurveReader | None = None,
) -> Axes:
    """`counts` gives the numbers at risk."""
    shown, groups = _chosen(curves.state_names, states), view.names_of(curves.strata)
    details, count = details_of(curves), max(len(groups), 1)
    band = view.band and count * len(shown) <= _MOST_BANDS and not np.isnan(curves.lower).all()
    at_risk = counts is not None and view.at_risk and count <= _MOST_GROUPS
    ax = new_axes(4.4 + at_risk * (count + 1) * 0.18) if ax is None else ax
    end = float(curves.time.max()) or 1.0
    overhang = 0 if details.smooth else 0.02 * (end - details.start)

    def style(group: int, place: int) -> dict[str, Any]:
        own = group_style(group if groups else place) | {"linewidth": 1.8}
        return own | {"linestyle": _STYLES[place % len(_STYLES)]} if len(shown) > 1 else own

    for number, rows in enumerate(details.slices()):
        time = np.r_[details.start, curves.time[rows], curves.time[rows][-1] + overhang]
        first = at_start(curves, number)
        for place, state in enumerate(shown):
            estimate, lower, upper = (
                np.r_[first[k, state], values[rows, state], values[rows, state][-1]]
                for k, values in [(0, curves.probability), (2, curves.lower), (3, curves.upper)]
            )
            look = style(number, place)
            ax.plot(time, estimate, drawstyle="default" if details.smooth else "steps-post", **look)
            name = ": ".join([*groups[number : number + 1], curves.state_names[state]])
            limits = {"lower_limit": lower[:-1], "upper_limit": upper[:-1]} if band else {}
            record(ax, name, x=time[:-1], y=estimate[:-1], **limits)
            if band:
                # Both corners of each step are given, so an undefined limit hides only its step.
                steps = np.repeat(time, 2)[1:-1], np.repeat(lower[:-1], 2), np.repeat(upper[:-1], 2)
                corners = (time, lower, upper) if details.smooth else steps
                ax.fill_between(*corners, color=look["color"], alpha=BAND_OPACITY, linewidth=0)

    whole = (details.start, end)
    ticks = set_axes(ax, view, view.xlim or (details.start, end + overhang), view.xlim or whole)
    for axis, words, usual in [(ax.xaxis, view.xlabel, "Time"), (ax.yaxis, view.ylabel, meaning)]:
        text = axis.get_label_text() or usual if words is None else words
        axis.set_label_text(text, parse_math=False)
    neutral: dict[str, Any] = {"color": GREY} if groups else {}
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], **style(0, k) | neutral), curves.state_names[x])
        for k, x in enumerate(shown)
    ]
    if count <= _MOST_GROUPS:
        named = [(Line2D([], [], **style(k, 0)), name) for k, name in enumerate(groups)]
        is_one = len(shown) == 1 and groups
        entries = (
            [(x, f"{name}: {entries[0][1]}") for x, name in named] if is_one else entries + named
        )
    if band:
        colour = GREY if count * len(shown) > 1 else COLOURS[0]
        patch = Patch(color=colour, alpha=BAND_OPACITY, linewidth=0)
        entries.append((patch, limits_caption(curves)))
    columns = len(entries) if sum(len(name) + 9 for _, name in entries) <= _LEGEND_WIDTH else 3
    add_legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderpad=0)
    if counts is not None and at_risk:
        draw_numbers_at_risk(ax, counts, ticks, groups)
    return ax


def _chosen(names: tuple[str, ...], states: Any) -> list[int]:
    if states is None:
        return [k for k, name in enumerate(names) if name != FIRST_STATE or len(names) == 1]
    wanted = [label(each) for each in np.atleast_1d(states).tolist()]
    if not wanted or not set(wanted) <= set(names):
        known = first_few(map(repr, names), limit=20)
        raise DataError(f"`states` is {states!r}. Choose among: {known}.")
    return [names.index(each) for each in wanted]
