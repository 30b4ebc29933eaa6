"""The look that all plots share. Nothing here touches matplotlib's global settings."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#555555"
BAND_OPACITY = 0.16


def new_axes(height: float = 4.4, width: float = 6.8) -> Axes:
    """Axes on a pyplot figure, so that a notebook or `plt.show()` displays it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained").add_subplot()


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#E6E6E6", linewidth=0.6)
    ax.set_axisbelow(True)


def wrapped(words: str, width: int = 42) -> str:
    """So that a long label is not cut off."""
    return "\n".join(textwrap.fill(line, width) for line in words.split("\n"))


def add_legend(
    ax: Axes, entries: Sequence[tuple[Artist | tuple[Artist, ...], str]], **placement: Any
) -> None:
    placement.setdefault("loc", "best")
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["-"] * len(entries), frameon=False, fontsize="small", **placement)
    legend.set_in_layout("bbox_to_anchor" in placement)
    # Labels come from the user's data: a leading _ must not hide one, nor a $ typeset it.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=wrapped(label), parse_math=False)
