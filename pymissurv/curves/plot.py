"""Draw survival curves, with their bands and numbers at risk.

Groups differ in line style as well as colour, so that a figure can be printed in grey.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pymissurv.arrays import Floats
from pymissurv.curves.reader import AXIS_LABELS, CurveReader
from pymissurv.curves.view import View
from pymissurv.display.fonts import with_fonts
from pymissurv.display.plotted import record
from pymissurv.display.style import BAND_OPACITY, COLOURS, GREY, add_legend, new_axes, tidy
from pymissurv.errors import DataError

_LINE_STYLES = ("-", (0, (3.5, 1.2)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1)))
_WIDTH = 1.8
_DOTTED: dict[str, Any] = {"linestyle": (0, (1, 1.2)), "linewidth": 1.4}
# For one curve; and for groups, where the first contrast keeps its group's line style.
_CONTRASTS_ALONE: tuple[dict[str, Any], ...] = ({"linestyle": (0, (4, 2)), "lw": 1.2}, _DOTTED)
_CONTRASTS_OF_GROUPS = ({"linewidth": 0.7}, _DOTTED | {"linewidth": 0.9})
_PINNED_STYLE: dict[str, Any] = {"color": "#E69F00", "linewidth": 3.5, "alpha": 0.6, "zorder": 1.5}
_MOST_CENSOR_MARKS = 300
_MOST_STRATA = 21
_LONGEST_LABEL = 24
_ROW_HEIGHT = 13  # points
_LEGEND_LINE = 1.5  # font sizes
_POINTS_A_TICK = 55


@with_fonts
def plot_curves(
    curve: CurveReader,
    contrasts: dict[str, CurveReader],
    ax: Axes | None,
    view: View,
    *,
    pinned: CurveReader | None = None,
    axis_labels: tuple[str, str] = AXIS_LABELS,
) -> Axes:
    if view.kind == "hazard":
        raise DataError("kind='hazard' is for a fit by `adjusted_ph`. Use kind='cumhaz' here.")
    count, names = max(len(curve.strata), 1), view.names_of(curve.strata)
    readable = count <= _MOST_STRATA
    own_counts = not curve.details.shared_counts and not np.isnan(curve.n_risk).all()
    at_risk = view.at_risk and readable and own_counts
    band = view.band and count <= len(COLOURS) and not np.isnan(curve.lower).all()
    if ax is None:
        ax = new_axes(4.2 + at_risk * (count + 1) * _ROW_HEIGHT / 72)
    start, end = curve.details.start, float(curve.time.max()) or 1.0
    # A step at the very last time would otherwise be a bare vertical line, with no band.
    drawer = _CurveDrawer(ax, view, overhang=0 if curve.details.smooth else 0.02 * (end - start))

    for number, rows in enumerate(curve.slices()):
        name = names[number] if names else "Corrected" if contrasts else "Estimate"
        drawer.line(curve, rows, name, has_band=band, **group_style(number), linewidth=_WIDTH)
        if band:
            drawer.band(curve, rows, group_style(number)["color"])
        if own_counts and not (contrasts or curve.details.smooth or curve.details.between_visits):
            drawer.censor_marks(curve, rows, group_style(number)["color"])
    looks = _CONTRASTS_OF_GROUPS if curve.strata else _CONTRASTS_ALONE
    for (kind, other), look in zip(contrasts.items(), looks, strict=False):
        for number, rows in enumerate(other.slices()):
            name, own = kind, dict[str, Any](color=GREY)
            if curve.strata:
                place = curve.strata.index(other.strata[number])
                name, own = f"{kind}: {names[place]}", group_style(place)
            drawer.line(other, rows, name, **own | look)
    if pinned is not None:
        for rows, stratum in zip(pinned.slices(), pinned.strata or [""], strict=True):
            name = dict(zip(curve.strata, names, strict=True)).get(stratum, stratum)
            drawer.line(pinned, rows, f"Pinned: {name}".removesuffix(": "), **_PINNED_STYLE)

    ticks = set_axes(
        ax, view, view.xlim or (start, end + drawer.overhang), view.xlim or (start, end)
    )
    ax.set_xlabel(_or_default(view.xlabel, ax.get_xlabel() or axis_labels[0]), parse_math=False)
    meaning = ax.get_ylabel() or view.meaning(curve.details.meaning, axis_labels[1])
    ax.set_ylabel(_or_default(view.ylabel, meaning), parse_math=False)
    if readable:
        entries = _legend_entries(curve, names, dict(zip(contrasts, looks, strict=False)), band)
        if pinned is not None:
            entries.append((Line2D([], [], **_PINNED_STYLE), "Pinned"))
        if entries:
            # matplotlib's own search for a place is slow, and a curve leaves a corner free.
            add_legend(ax, entries, loc=_free_corner(ax, view, len(entries)))
    if at_risk:
        draw_numbers_at_risk(ax, curve, ticks, names)
    return ax


def _or_default(given: str | None, default: str) -> str:
    return default if given is None else given


def group_style(number: int) -> dict[str, Any]:
    style = _LINE_STYLES[number % len(_LINE_STYLES)]
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": style}


@dataclass(frozen=True)
class _CurveDrawer:
    ax: Axes
    view: View
    overhang: float

    def line(
        self, curve: CurveReader, rows: slice, name: str, *, has_band: bool = False, **style: Any
    ) -> None:
        steps = "default" if curve.details.smooth else "steps-post"
        time, height = self._padded(curve, rows, curve.survival)
        self.ax.plot(time, height, drawstyle=steps, **style)
        own = slice(int(time[0] == time[1] and height[0] == height[1]), -1)  # less the padding
        limits = {}
        if has_band:
            ends = [self._padded(curve, rows, x)[1][own] for x in (curve.lower, curve.upper)]
            ends = ends if self.view.kind == "survival" else ends[::-1]
            limits = dict(zip(("lower_limit", "upper_limit"), ends, strict=True))
        record(self.ax, name, x=time[own], y=height[own], **limits)

    def band(self, curve: CurveReader, rows: slice, colour: str) -> None:
        time, lower = self._padded(curve, rows, curve.lower)
        _, upper = self._padded(curve, rows, curve.upper)
        if not curve.details.smooth:
            # Both corners of each step are given, so that an undefined limit hides only its step.
            time = np.repeat(time, 2)[1:-1]
            lower, upper = np.repeat(lower[:-1], 2), np.repeat(upper[:-1], 2)
        self.ax.fill_between(time, lower, upper, color=colour, alpha=BAND_OPACITY, linewidth=0)

    def censor_marks(self, curve: CurveReader, rows: slice, colour: str) -> None:
        marked = curve.n_censor[rows] > 0
        if 0 < marked.sum() <= _MOST_CENSOR_MARKS:
            times = curve.time[rows][marked]
            heights = self.view.scaled(curve.survival[rows][marked])
            self.ax.plot(times, heights, "|", color=colour, markersize=6, markeredgewidth=0.9)

    def _padded(self, curve: CurveReader, rows: slice, values: Floats) -> tuple[Floats, Floats]:
        time, values = curve.time[rows], values[rows]
        is_modelled = curve.details.between_visits or curve.details.smooth
        first = values[0] if is_modelled and time[0] == curve.details.start else 1
        before_last, last = np.append(1, curve.survival[rows])[-2:]
        end = time[-1] + self.overhang * (last < before_last)
        return np.r_[curve.details.start, time, end], self.view.scaled(
            np.r_[first, values, values[-1]]
        )


def set_axes(
    ax: Axes, view: View, shown: tuple[float, float], ticked: tuple[float, float]
) -> Floats:
    """Returns the ticks of time, of which a narrow figure has fewer."""
    room = ax.get_window_extent().width * 72 / ax.figure.dpi / _POINTS_A_TICK
    locator = MaxNLocator(int(np.clip(room + 1, 3, 6)), steps=[1, 2, 2.5, 5, 10])
    ticks = np.asarray(locator.tick_values(*ticked))
    ticks = ticks[(ticks >= shown[0]) & (ticks <= shown[1])]
    top = 1.02 if view.kind == "survival" else _highest(ax, shown[1], view)
    ax.set(xticks=ticks)
    ax.set(xlim=shown, ylim=view.ylim or (0, top))
    tidy(ax)
    return ticks


def _highest(ax: Axes, end: float, view: View) -> float:
    """The top of a rising plot, with room for the legend. A very wide band may run over it."""

    def highest(points: list[Any]) -> float:
        x, y = np.vstack([np.zeros((1, 2)), *points]).T
        return float(np.nanmax(y[x <= end], initial=0))

    of_lines = highest([line.get_xydata() for line in ax.lines])
    of_bands = highest([path.vertices for band in ax.collections for path in band.get_paths()])
    top = max(1.25 * of_lines, min(1.05 * of_bands, 2 * of_lines or np.inf)) or 1.0
    return min(top, 1.02) if view.kind == "incidence" else top


def _legend_entries(
    curve: CurveReader, names: list[str], contrasts: dict[str, dict[str, Any]], with_band: bool
) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], **group_style(number), linewidth=_WIDTH), name)
        for number, name in enumerate(names)
    ]
    colour = GREY if curve.strata else COLOURS[0]
    if contrasts:
        name = "Corrected (thick)" if curve.strata else "Corrected"
        entries.append((Line2D([], [], color=colour, linewidth=_WIDTH), name))
    if with_band:
        patch = Patch(color=colour, alpha=BAND_OPACITY, linewidth=0)
        entries.append((patch, curve.interval_caption()))
    return entries + [(Line2D([], [], color=GREY, **look), x) for x, look in contrasts.items()]


def _free_corner(ax: Axes, view: View, n_entries: int) -> str:
    line = _LEGEND_LINE * FontProperties(size="small").get_size_in_points()
    needed = (n_entries + 0.5) * line / (0.8 * ax.get_window_extent().height * 72 / ax.figure.dpi)
    (start, end), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    x, y = np.vstack([np.asarray(line.get_xydata()) for line in ax.lines]).T
    across, up = (x - start) / (end - start), (y - bottom) / (top - bottom)
    falls = view.kind == "survival"
    left = up if falls else 1 - up  # how much room is left beyond the curve
    if not (left[across < 0.45] <= needed).any():
        return "lower left" if falls else "upper left"
    is_last = np.append(np.diff(x) < 0, True)
    if not (left[(across > 0.4) | is_last] >= 1 - needed).any():
        return "upper right" if falls else "lower right"
    return "best"


def draw_numbers_at_risk(ax: Axes, curve: CurveReader, ticks: Floats, names: list[str]) -> None:
    def write(text: str, x: float, row: int, shift: float = 0, **style: Any) -> None:
        # Hung from the axis label, so that the table clears it at any figure or font size.
        ax.annotate(
            text,
            (x, 0),
            xycoords=("data", ax.xaxis.label),
            xytext=(shift, -3 - row * _ROW_HEIGHT),
            textcoords="offset points",
            va="top",
            fontsize="small",
            annotation_clip=False,
            parse_math=False,
            **style,
        )

    whose, start = curve.details.whose_counts, ax.get_xlim()[0]
    title = f"Number at risk{f' ({whose})' if whose else ''}"
    write(title, start, 0, -8, ha="left", fontweight="bold")
    for number in curve.numbers:
        at_risk = curve.at_risk(number, ticks)
        record(ax, names[number] if names else title, x=ticks, number_at_risk=at_risk)
        counts = [f"{count:,.0f}" for count in at_risk]
        for tick, count in zip(ticks, counts, strict=True):
            write(count, tick, number + 1, ha="center")
        if names:
            shift, name = -10 - 2.7 * len(counts[0]), " ".join(names[number].split())
            # The legend has it in full, and a long one would squeeze the axes.
            name = name if len(name) <= _LONGEST_LABEL else f"…{name[1 - _LONGEST_LABEL :]}"
            write(name, start, number + 1, shift, ha="right", color=group_style(number)["color"])
