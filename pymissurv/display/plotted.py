"""Each plot records the numbers that it draws, so that they can be saved beside the picture."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymissurv.columns.labels import unused_name

_RECORDED: WeakKeyDictionary[Axes, list[Mapping[str, Any]]] = WeakKeyDictionary()


def record(ax: Axes, series: str, **columns: Any) -> None:
    """`series` is its name in the legend. The columns `x` and `y` are those along the axes."""
    _RECORDED.setdefault(ax, []).append({"series": series, **columns})


def forget(ax: Axes) -> None:
    _RECORDED.pop(ax, None)


def plotted_numbers(ax: Axes) -> pd.DataFrame:
    """Under the axes' own labels. A curve ends with the time axis."""
    parts = [_frame(each) for each in _RECORDED.get(ax, [])]
    table = pd.concat(parts, ignore_index=True).dropna(how="all", axis="columns")
    if "x" in table and table["x"].dtype.kind == "f" and ax.get_xscale() == "linear":
        table = table[table["x"] <= ax.get_xlim()[1]].reset_index(drop=True)
    labels, names = {"x": ax.get_xlabel(), "y": ax.get_ylabel()}, list[str]()
    for name in table:
        words = labels.get(str(name)) or str(name).replace("_", " ").capitalize()
        names.append(unused_name(" ".join(words.split()), names))
    return table.set_axis(names, axis="columns")


def _frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    values = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
    return pd.DataFrame(dict(zip(columns, values, strict=True)))
