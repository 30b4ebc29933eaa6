"""Turn one column into checked numbers. Missing values become NaN; nothing is dropped here."""

import numbers
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.dates import as_dates, duration_days
from pymissurv.columns.frames import from_r_if_needed
from pymissurv.columns.precision import as_typed
from pymissurv.columns.rows import refuse_where
from pymissurv.columns.tidy import tidy, without_missing_levels
from pymissurv.errors import DataError

_BINARY_LABELS = {
    **dict.fromkeys(["true", "t", "yes", "y", "pos", "positive", "checked"], 1.0),
    **dict.fromkeys(["false", "f", "no", "n", "neg", "negative", "unchecked"], 0.0),
}


def as_series(values: Any, name: str, levels: Collection[str] = ()) -> pd.Series:
    """Wrap a vector. A named Series keeps its name and row labels, for messages."""
    values = from_r_if_needed(values)
    if isinstance(values, pd.Series):
        return tidy(values if isinstance(values.name, str) else values.rename(name), levels)
    if isinstance(values, str | Mapping) or np.ndim(values) != 1:
        raise DataError(f"`{name}` must be a one-dimensional list, array or column of values.")
    if isinstance(values, list | tuple):
        values = list(map(as_typed, values))
    elif not isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        values = values if np.ma.isMaskedArray(values) else np.asarray(values)
    return tidy(pd.Series(values, name=name, copy=False), levels)


def as_numbers(column: pd.Series) -> Floats:
    """Read finite numbers."""
    if column.dtype.kind in "mM":
        raise DataError(
            f"'{column.name}' holds dates or durations. Give numbers in a unit of your choice, "
            "such as days since each subject's start."
        )
    parsed = column = without_missing_levels(column)
    if column.dtype.kind not in "biuf":
        parsed = pd.to_numeric(column.astype(object), errors="coerce")
        unreadable = (parsed.isna() & column.notna()).to_numpy()
        refuse_where(column, unreadable, "is not a number", "Correct these, or set them to NaN.")
    values: Floats = parsed.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind not in "biu":
        refuse_where(column, np.isinf(values), "is infinite", "Correct these, or set them to NaN.")
    return values


def as_times(column: pd.Series) -> Floats:
    """Read finite times that are not negative. Durations become days."""
    if as_dates(column) is not None:
        raise DataError(
            f"'{column.name}' holds dates, and a time must be counted from an origin. Subtract "
            f"each subject's start: in its place, write {column.name} - <start date>. That gives "
            "days."
        )
    days = duration_days(column)
    times = as_numbers(column if days is None else days)
    refuse_where(column, times < 0, "is negative", "Measure time from the start of follow-up.")
    return times


def check_one_unit(are_durations: Mapping[str, bool]) -> None:
    """Durations are read as days, and plain numbers beside them may be in any unit."""
    if len(set(are_durations.values())) > 1:
        names = {kind: name for name, kind in are_durations.items()}
        raise DataError(
            f"'{names[True]}' holds durations, but '{names[False]}' holds plain numbers, whose "
            "unit is not known. Give both as durations, or both as numbers in one unit."
        )


def as_time_list(values: Any, name: str) -> Floats:
    """Read an argument that is one time or several."""
    times = as_times(as_series([values] if pd.api.types.is_scalar(values) else values, name))
    if times.size == 0 or np.isnan(times).any():
        raise DataError(f"`{name}` must hold at least one time, and no missing values.")
    return times


def as_binary(column: pd.Series, fix: str, *, one_two: bool = False) -> Floats:
    """Read 0/1, logical or yes/no values. With `one_two`, R's 1/2 coding is read too."""
    values = binary_codes(column)
    if column.dtype.kind not in "biuf":
        refuse_where(column, np.isinf(values), "has an unknown label", fix)
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind != "f":
        whole = column.to_numpy()
        if whole.min(initial=0) >= 0 and whole.max(initial=0) <= 1:
            return values
    if one_two and (values == 2).any() and not (values == 0).any():
        values = values - 1
    other = (values != 0) & (values != 1) & ~np.isnan(values)
    refuse_where(column, other, "is neither 0 nor 1", fix)
    return values


def binary_codes(column: pd.Series) -> Floats:
    """The number that each value stands for, unchecked. An unknown label is infinite."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    codes, labels = pd.factorize(without_missing_levels(column))
    return np.array([*map(label_value, labels), np.nan])[codes]


def label_value(label: object) -> float:
    if isinstance(label, numbers.Real | np.bool_):
        return float(label)
    text = str(label).strip().lower()
    return (
        float(text) if re.fullmatch(r"0*[012](\.0*)?", text) else _BINARY_LABELS.get(text, np.inf)
    )
