"""The plots that only `multistate` has."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch

from pymissurv.arrays import Floats
from pymissurv.curves.plot import group_style
from pymissurv.display.fonts import with_fonts
from pymissurv.display.paper import NOT_ESTIMABLE
from pymissurv.display.plotted import record
from pymissurv.display.style import BAND_OPACITY, GREY, add_legend, new_axes, tidy
from pymissurv.studies.multistate.diagram import Diagram


def state_colours(diagram: Diagram) -> dict[str, str]:
    """Later states are darker, and absorbing ones are grey."""
    colours: dict[str, str] = {}
    for name, chosen in (("YlOrBr", ~diagram.is_absorbing), ("Greys", diagram.is_absorbing)):
        shades = np.linspace(0.2 if name == "YlOrBr" else 0.5, 0.85, max(chosen.sum(), 2))
        colours |= {
            diagram.states[k]: to_hex(colormaps[name](x))
            for k, x in zip(np.flatnonzero(chosen), shades, strict=False)
        }
    return colours


@with_fonts
def plot_diagram(diagram: Diagram, rates: pd.DataFrame, caption: str, ax: Axes | None) -> Axes:
    """States with a way out stand in a row, with the absorbing ones below."""
    is_below = diagram.is_absorbing & ((~diagram.is_absorbing).sum() < len(diagram.moves))
    width, places = max((~is_below).sum(), is_below.sum()), np.zeros((diagram.size, 2))
    for height, chosen in enumerate((~is_below, is_below)):
        places[chosen] = np.column_stack(
            [
                (np.arange(chosen.sum()) + 0.5) * width / max(chosen.sum(), 1),
                np.full(chosen.sum(), -1.0 * height),
            ]
        )
    bends = [_bend(diagram, places, move) for move in diagram.moves]
    heights = [
        places[a, 1] - bend * (places[b, 0] - places[a, 0]) / 2
        for (a, b), bend in zip(diagram.moves, bends, strict=True)
    ]
    low, high = min(*heights, places[:, 1].min()) - 0.25, max(*heights, 0) + 0.25
    ax = new_axes(2.3 * (high - low) + 0.4, 2.3 * width) if ax is None else ax
    boxes = []
    for name, place in zip(diagram.states, places, strict=True):
        colour = state_colours(diagram)[name]
        box = {"boxstyle": "round,pad=0.7", "facecolor": colour, "edgecolor": GREY}
        ink = "white" if np.mean(to_rgb(colour)) < 0.5 else "black"
        boxes.append(
            ax.text(
                place[0],
                place[1],
                name,
                ha="center",
                va="center",
                bbox=box,
                color=ink,
                zorder=0.5,  # a box learns its size as it is drawn, and the arrows need that
                parse_math=False,
            )
        )
    ax.set(xlim=(0, width), ylim=(low, high), aspect="equal")
    ax.set_axis_off()
    ax.set_title(caption, fontsize="small", color=GREY)
    for (source, target), bend, rate in zip(diagram.moves, bends, rates.itertuples(), strict=True):
        start, stop = places[source], places[target]
        ends: dict[str, Any] = {
            "patchA": boxes[source].get_bbox_patch(),
            "patchB": boxes[target].get_bbox_patch(),
        }
        ax.add_patch(
            FancyArrowPatch(
                tuple(start),
                tuple(stop),
                arrowstyle="-|>",
                mutation_scale=14,
                color=GREY,
                connectionstyle=f"arc3,rad={bend}",
                shrinkA=2,
                shrinkB=2,
                in_layout=False,
                **ends,
            )
        )
        share = 0.5
        if start[1] != stop[1] and is_below.sum() > 1:  # clear of where the arrows cross
            share = 0.76 if abs(stop[0] - start[0]) > 1 else 0.3
        middle = start + share * (stop - start) + bend * (stop - start)[::-1] * [0.5, -0.5]
        limits = {"lower_limit": rate.lower, "upper_limit": rate.upper}
        name = f"{diagram.states[source]} to {diagram.states[target]}"
        record(ax, name, rate=rate.estimate, **limits)
        text = f"{rate.estimate:.3g}\n({rate.lower:.2g} to {rate.upper:.2g})"
        text = NOT_ESTIMABLE if pd.isna(rate.estimate) else text
        ax.text(
            middle[0],
            middle[1],
            text,
            ha="center",
            va="center",
            fontsize="x-small",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
        )
    return ax


def _bend(diagram: Diagram, places: Floats, move: tuple[int, int]) -> float:
    """An arrow curves to pass other states, or to keep clear of the one that comes back."""
    (start, stop), rows = places[list(move)], places[:, 1]
    if start[1] != stop[1]:
        return 0.0
    between = (rows == start[1]) & ((places[:, 0] - start[0]) * (places[:, 0] - stop[0]) < 0)
    if between.any():  # always over the top
        return -0.4 if stop[0] > start[0] else 0.55
    return -0.25 if move[::-1] in diagram.moves else 0.0


def plot_readings(table: pd.DataFrame, conf_level: float, ax: Axes | None) -> Axes:
    ax = new_axes() if ax is None else ax
    entries: list[tuple[Artist | tuple[Artist, ...], str]] = []
    for number, (reading, rows) in enumerate(table.groupby("reading", sort=False)):
        colour, time = group_style(number)["color"], rows["time"]
        observed, expected, lower, upper = (
            rows[x] / rows["total"] for x in ("observed", "expected", "lower", "upper")
        )
        ax.fill_between(time, lower, upper, color=colour, alpha=BAND_OPACITY, linewidth=0)
        ax.plot(time, expected, color=colour, linewidth=1.2)
        entries.append(
            (
                ax.plot(time, observed, "osD^vP"[number % 6], color=colour, markersize=5)[0],
                f"Read as {reading}",
            )
        )
    band = (Patch(color=GREY, alpha=BAND_OPACITY, linewidth=0), Line2D([], [], color=GREY))
    entries.append((band, f"Expected, with {conf_level * 100:g}% range"))
    ax.set(xlabel="Time", ylabel="Share of readings", ylim=(-0.02, 1.02))
    tidy(ax)
    add_legend(ax, entries)
    return ax
