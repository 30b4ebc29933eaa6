"""Draw a sensitivity analysis: lines over one assumption, or a heat map over two."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from pymissurv.arrays import Ints
from pymissurv.display.fonts import with_fonts
from pymissurv.display.plotted import record
from pymissurv.display.style import BAND_OPACITY, COLOURS, GREY, add_legend, new_axes, tidy
from pymissurv.results.varying import NO_ESTIMATE

_MOST_LABELLED_CELLS = 81
_MARKERS = "o^sDv"


def _short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}"


def _tick(value: float | str) -> str:
    if not isinstance(value, str):
        return f"{value:.4g}"
    # A prior is shown by its arguments, one a line.
    return value.partition("(")[2].rstrip(")").replace(", ", "\n").replace("=", " ") or "no prior"


def _is_same(first: float | str, second: float | str) -> bool:
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    return bool(np.isclose(first, second))


def _levels(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Numbers are sorted. Priors stay in the order given."""
    return pd.factorize(column, sort=column.dtype.kind == "f")


def _title(name: str) -> str:
    if name == "total_episodes":
        return "Prior on the total"
    return f"Assumed {name.replace('_npv', ' NPV').replace('_', ' ')}"


def _values(rows: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """The value and limits to draw, and whether they are ratios. Runaway ratios are left out."""
    if "hazard_ratio" not in rows or rows["hazard_ratio"].isna().all():
        return rows[["estimate", "lower", "upper"]], False
    ratios = rows[["hazard_ratio", "hr_lower", "hr_upper"]].set_axis(
        ["estimate", "lower", "upper"], axis=1
    )
    return ratios.where(rows["conclusion"] != NO_ESTIMATE, axis=0), True


def _limits(values: pd.DataFrame) -> dict[str, pd.Series]:
    return {"lower_limit": values["lower"], "upper_limit": values["upper"]}


@with_fonts
def plot_lines(
    rows: pd.DataFrame,
    axis: str,
    stated: float | str,
    measure: str,
    conf_level: float,
    ax: Axes | None,
) -> Axes:
    ax = new_axes() if ax is None else ax
    terms, (codes, levels) = rows["term"].unique(), _levels(rows[axis])
    numeric = levels.dtype.kind == "f"
    if not numeric:
        rows = rows.assign(**{axis: codes})
        ax.set_xticks(range(len(levels)), list(map(_tick, levels)))
        ax.set_xlim(-0.5, len(levels) - 0.5)
        stated = float(levels.get_indexer(pd.Index([stated]))[0]) if stated in levels else stated
    rows = rows.sort_values(axis)
    values, is_ratio = _values(rows)
    entries: list[tuple[Artist, str]] = []
    for number, term in enumerate(terms):
        own, colour = rows["term"] == term, COLOURS[number % len(COLOURS)]
        x, y, changed = rows.loc[own, axis], values[own], rows.loc[own, "changed"]
        place = x if numeric else levels[x].astype(str)
        record(ax, term, x=place, y=y["estimate"], **_limits(y), conclusion_changes=changed)
        if numeric:
            ax.fill_between(x, y["lower"], y["upper"], color=colour, alpha=BAND_OPACITY, lw=0)
        else:
            x = x + 0.12 * (number - (len(terms) - 1) / 2)
            ax.vlines(x, y["lower"], y["upper"], color=colour, alpha=BAND_OPACITY, linewidth=14)
        style = _MARKERS[number % len(_MARKERS)] + "-" * numeric
        line = ax.plot(x, y["estimate"], style, color=colour, markersize=5)[0]
        entries.append((line, term))
        ax.plot(x[changed], y["estimate"][changed], "X", color="black", markersize=8)
    band = Patch(color=GREY, alpha=BAND_OPACITY, linewidth=0)
    entries.append((band, f"{conf_level * 100:g}% limits"))
    if rows["changed"].any():
        entries.append((Line2D([], [], color="black", marker="X", ls=""), "Conclusion changes"))
    if not isinstance(stated, str):
        entries.append((ax.axvline(stated, color=GREY, linestyle=":"), "As fitted"))
    if is_ratio:
        ax.axhline(1, color=GREY, linewidth=0.9)
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        steps = (
            (1,) if high / low > 1e3 else (1, 2, 5) if high / low > 6 else (1, 1.2, 1.5, 2, 3, 5, 7)
        )
        if high / low > 2:
            ax.yaxis.set_major_locator(LogLocator(subs=steps))
            ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            ax.yaxis.set_minor_formatter(NullFormatter())
        else:
            ax.set_yscale("linear")
    ax.set(xlabel=_title(axis), ylabel=measure)
    tidy(ax)
    add_legend(ax, entries)
    return ax


@with_fonts
def plot_map(
    rows: pd.DataFrame,
    axes: list[str],
    stated: dict[str, float | str],
    conf_level: float,
    ax: Axes | None,
) -> Axes:
    ax = new_axes(5.0) if ax is None else ax
    values, is_ratio = _values(rows)
    (column, xs), (row, ys) = (_levels(rows[name]) for name in axes)
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[row, column] = values["estimate"]
    # The colours span a typical cell's limits too, or a small change would look like a large one.
    ends = pd.concat([values["estimate"], values[["lower", "upper"]].median()])
    ends = ends[np.isfinite(ends) & ((ends > 0) | (not is_ratio))]
    low, high = (ends.min(), ends.max()) if len(ends) else (0, 1)
    norm = "log" if is_ratio and high > 10 * low > 0 else "linear"
    image = ax.imshow(grid, "cividis", norm, vmin=low, vmax=high, origin="lower", aspect="auto")
    bar = ax.figure.colorbar(image, ax=ax, format="{x:g}")
    term = rows["term"].iloc[0]
    bar.set_label(f"Hazard ratio of {term}" if is_ratio else term, parse_math=False)
    cells = {"x": rows[axes[0]], "y": rows[axes[1]], "estimate": values["estimate"]}
    name = bar.ax.get_ylabel()
    record(ax, name, **cells, **_limits(values), conclusion_changes=rows["changed"])

    for x, y, changed, cell in zip(column, row, rows["changed"], values.to_numpy(), strict=True):
        ink = "white" if np.ma.filled(image.norm(cell[:1]), 1)[0] < 0.5 else "black"
        corner = (x - 0.5, y - 0.5)
        if changed:
            ax.add_patch(
                Rectangle(corner, 1, 1, fill=False, hatch="//", color=ink, lw=0, alpha=0.35)
            )
        if grid.size <= _MOST_LABELLED_CELLS:
            limits = f"\n{_short(cell[1])} to {_short(cell[2])}" if len(xs) <= 6 else ""
            text = "no fit" if np.isnan(cell[0]) else f"{_short(cell[0])}{limits}"
            ax.text(x, y, text, color=ink, ha="center", va="center", fontsize="x-small")
    entries: list[tuple[Artist, str]] = []
    if rows["changed"].any():
        hatched = Patch(fill=False, hatch="///", edgecolor=GREY)
        entries.append((hatched, f"Conclusion changes ({conf_level * 100:g}% limits)"))
    across, up = (
        np.array([_is_same(level, stated[name]) for level in levels])
        for name, levels in zip(axes, (xs, ys), strict=True)
    )
    for y, x in np.argwhere(up[:, None] & across):
        frame = Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, edgecolor=COLOURS[1], lw=2.5)
        frame.set_path_effects([withStroke(linewidth=4.5, foreground="white")])  # for grey print
        entries.append((ax.add_patch(frame), "As fitted"))
    for axis, name, ticks in [(ax.xaxis, axes[0], xs), (ax.yaxis, axes[1], ys)]:
        shown = np.arange(0, len(ticks), 1 + len(ticks) // 12)
        axis.set_ticks(shown, list(map(_tick, ticks[shown])))
        axis.set_label_text(_title(name))
    if entries:
        add_legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderpad=0)
    return ax
