"""Check the columns of a curve, whether typed in or computed."""

from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.convert import as_numbers, as_series, as_times
from pymissurv.columns.rows import refuse_where
from pymissurv.errors import DataError

Columns = tuple[dict[str, Floats], pd.Series | None]


def checked_columns(given: dict[str, Any], strata: Any) -> Columns:
    """Return every column as numbers, NaN where none was given, and each row's stratum."""
    series = {
        name: _numbered(values, name)
        for name, values in {**given, "strata": strata}.items()
        if values is not None or name in ("time", "survival")
    }
    size = len(series["time"])
    if size == 0 or any(len(column) != size for column in series.values()):
        lengths = ", ".join(f"`{name}` has {len(column)}" for name, column in series.items())
        raise DataError(f"A curve needs one value for each of its times, but {lengths}.")
    columns = {
        name: _own(as_numbers(series[name]), given[name])
        if name in series
        else np.full(size, np.nan)
        for name in given
    }
    as_times(series["time"])
    for name in {"time", "survival", "strata"} & set(series):
        refuse_where(series[name], series[name].isna().to_numpy(), "is missing", "Fill it in.")
    for name, values in columns.items():
        if name in series:
            refuse_where(series[name], values < 0, "is negative", "Correct it.")
        if name in series and name in ("survival", "lower", "upper"):
            refuse_where(series[name], values > 1, "is above 1", "Write 95% as 0.95.")
    if ("lower" in series) != ("upper" in series):
        raise DataError("Give both `lower` and `upper`, or neither.")
    if "lower" in series:
        outside = columns["lower"] > columns["survival"] + 1e-9
        outside |= columns["upper"] < columns["survival"] - 1e-9
        refuse_where(series["survival"], outside, "is outside its limits", "Check the order.")
    return columns, series.get("strata")


def computed_columns(given: dict[str, Any], strata: Any) -> Columns:
    """The same for an estimator's arrays, which need the slow checks only to name a fault."""
    columns = {
        name: np.full(len(given["time"]), np.nan) if x is None else _own(np.asarray(x, float), x)
        for name, x in given.items()
    }
    lower, survival, upper = columns["lower"], columns["survival"], columns["upper"]
    is_wrong = ~(survival <= 1) | (lower > survival) | (upper < survival) | (upper > 1)
    if is_wrong.any() or any((x < 0).any() for x in columns.values()):
        return checked_columns(given, strata)
    return columns, None if strata is None else pd.Series(strata)


def _own(numbers: Floats, given: Any) -> Floats:
    """A copy, unless the array that was given holds its own memory and is locked."""
    is_locked = isinstance(given, np.ndarray) and given.flags.owndata and not given.flags.writeable
    return numbers if is_locked else numbers.copy()


def _numbered(values: Any, name: str) -> pd.Series:
    column = as_series(values, name)
    return pd.Series(column.array, name=name) if isinstance(values, pd.Series) else column


def stratum_ends(
    strata: pd.Series | None, time: Floats, survival: Floats
) -> tuple[tuple[str, ...], Ints]:
    """Return the labels and where each one's rows end, having checked that each curve falls."""
    codes, labels = (np.zeros(len(time), np.intp), ()) if strata is None else pd.factorize(strata)
    change = np.diff(codes)
    if (change < 0).any():
        raise DataError("The rows of each stratum must be together. Sort by stratum, then time.")
    same = np.concatenate([[False], change == 0])
    if (stalls := same & np.append(False, time[1:] <= time[:-1])).any():
        fix = "Sort the rows by time, and give each time once."
        refuse_where(pd.Series(time, name="time"), stalls, "does not increase", fix)
    if (rises := same & np.append(False, survival[1:] - survival[:-1] > 1e-12)).any():
        fix = "A survival curve cannot: for cumulative incidence, give 1 minus it."
        refuse_where(pd.Series(survival, name="survival"), rises, "rises", fix)
    return tuple(map(str, labels)), np.cumsum(np.bincount(codes))
