"""The plots that only `adjusted_ph` has."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pymissurv.display.style import BAND_OPACITY, COLOURS, GREY, add_legend, new_axes, tidy

# They differ in lightness too, so they stay distinct in grey. Those who have had the event lie at
# the bottom, so that its incidence can be read off.
STATE_COLOURS = {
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
