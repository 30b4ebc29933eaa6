"""Draw the expected precision against the split of a budget."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pymissurv.display.style import COLOURS, GREY, add_legend, new_axes, tidy


def plot_splits(
    splits: pd.DataFrame, subjects: int, term: str, is_guess: bool, ax: Axes | None
) -> Axes:
    """`subjects` are those of the chosen split."""
    ax = new_axes() if ax is None else ax
    chosen = splits[splits["subjects"] == subjects].iloc[-1]
    best = chosen["std_err"]
    (line,) = ax.plot(splits["review_share"], splits["std_err"], ".-", color=COLOURS[0])
    (mark,) = ax.plot(chosen["review_share"], best, "o", color=COLOURS[1], markersize=9)
    near = ax.axhline(best * 1.1**0.5, color=GREY, linestyle=":", linewidth=1)
    # The worst splits would flatten the rest.
    ax.set(xlim=(0, 1), ylim=(0, min(1.15 * splits["std_err"].max(), 2.5 * best)))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("Share of the budget spent on reviews")
    ax.set_ylabel(f"Standard error of the log hazard ratio\nof {term}", parse_math=False)
    entries = [
        (line, "Guessed, with no reviews to guide it" if is_guess else "Expected"),
        (mark, f"Chosen: {subjects:,} subjects, {chosen['reviews']:,.0f} reviews"),
        (near, "10% more variance"),
    ]
    add_legend(ax, entries, loc="lower left")
    tidy(ax)
    return ax
