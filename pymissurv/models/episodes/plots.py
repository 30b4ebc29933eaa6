"""Draw the empirical bounds on a survey test's sensitivity."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymissurv.arrays import Floats
from pymissurv.display.style import COLOURS, add_legend, new_axes, tidy

_FEWEST_TESTS = 5


def plot_bounds(
    bounds: pd.DataFrame, stated: Floats, limits: tuple[Floats, Floats] | None, ax: Axes | None
) -> Axes:
    """With `limits`, the sensitivity was estimated."""
    ax = new_axes() if ax is None else ax
    weeks = bounds.groupby((bounds["day"] + 3) // 7 * 7).sum()
    inside = weeks["positives"] + weeks["intermittent_negatives"]
    weeks = weeks.assign(
        lower=weeks["positives"] / (inside + weeks["closing_negatives"]),
        upper=weeks["positives"] / inside,
    )[inside >= _FEWEST_TESTS]
    bars = ax.vlines(weeks.index, weeks["lower"], weeks["upper"], color=COLOURS[0], linewidth=6)
    ax.plot(weeks.index, weeks[["lower", "upper"]], "_", color=COLOURS[0], markersize=11)
    line = ax.plot(stated, color=COLOURS[1], linewidth=1.6)[0]
    ax.set(xlim=(-2, max(weeks.index, default=len(stated)) + 7), ylim=(0, 1.02))
    ax.set(xlabel="Days since the first positive", ylabel="Sensitivity")
    tidy(ax)
    label = "Stated, by days since onset" if np.ptp(stated) else "Stated"
    if limits is not None:
        ax.fill_between(np.arange(len(stated)), *limits, color=COLOURS[1], alpha=0.15, linewidth=0)
        label = "Estimated, by days since onset"
    entries = [(bars, "Bounds from the tests, by week"), (line, label)]
    add_legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderpad=0)
    return ax
