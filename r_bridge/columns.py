"""Convert one vector to or from the pandas array of the same meaning."""

from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.labels import label
from pymissurv.columns.precision import LARGEST_EXACT, widened
from pymissurv.errors import DataError

from .values import DTYPES, NA_INTEGER, RValue, doubles, integers, strings

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
# A year and a month have the mean lengths that lubridate's as.duration gives them.
_PERIOD = {"year": 31_557_600, "month": 2_629_800, "day": 86400, "hour": 3600, "minute": 60}
_LUBRIDATE = ("Period", "Duration", "Interval")
# These become plain integers and durations, and go back to R as those.
CLASSES_NOT_KEPT = frozenset(["integer64", *_LUBRIDATE])
_NA_LEVEL = "<NA>"


def column_from_r(value: RValue, name: str) -> Any:
    kinds = value.classes
    if value.storage not in (*DTYPES, "character"):
        raise DataError(f"'{name}' is an R {value.kind}, which has no equivalent here. Drop it.")
    if "dim" in value.attributes and value.attributes["dim"].values[1:].prod() != 1:
        raise DataError(f"'{name}' is an R matrix. Give each of its columns a name of its own.")
    if value.storage == "character":
        texts = np.array(value.values, dtype=object)
        texts[pd.Index(texts).isin(value.texts("na_values"))] = None
        return texts
    if "integer64" in kinds:  # bit64 keeps an integer's bits in a double
        whole = np.ascontiguousarray(value.values, dtype=np.float64).view(np.int64)
        missing = whole == np.iinfo(np.int64).min
        return pd.arrays.IntegerArray(whole.copy(), missing) if missing.any() else whole.copy()
    numbers = _without_declared_missing(value)
    if set(kinds) & set(_LUBRIDATE):
        parts = (value.attributes[unit].numbers() * _PERIOD[unit] for unit in _PERIOD)
        seconds = numbers + (sum(parts) if "Period" in kinds else 0)
        return _durations(seconds, name)
    if "factor" in kinds:
        levels = pd.Index([_NA_LEVEL if each is None else each for each in value.texts("levels")])
        codes = np.nan_to_num(numbers).astype(np.intp) - 1
        return pd.Categorical.from_codes(codes, levels, ordered="ordered" in kinds)
    if "Date" in kinds:
        return pd.DatetimeIndex(_microseconds(numbers * 86400, name).view("M8[us]")).array
    if "POSIXct" in kinds:
        moments = pd.DatetimeIndex(_microseconds(numbers, name).view("M8[us]")).tz_localize("UTC")
        return _in_zone(moments, next(iter(value.texts("tzone")), ""), name).array
    if "difftime" in kinds:
        return _durations(numbers * _SECONDS[value.texts("units")[0]], name)
    if value.storage == "double":
        return numbers
    if np.isnan(numbers).any():
        return pd.Series(numbers).astype("boolean" if value.storage == "logical" else "Int64").array
    return numbers.astype(bool if value.storage == "logical" else np.int64)


def _without_declared_missing(value: RValue) -> Floats:
    """haven keeps SPSS's codes for missing, such as 9999, and lists them in attributes."""
    numbers = value.numbers()
    if "na_values" in value.attributes:
        numbers = np.where(
            np.isin(numbers, value.attributes["na_values"].numbers()), np.nan, numbers
        )
    if "na_range" in value.attributes:
        lowest, highest = value.attributes["na_range"].numbers()
        numbers = np.where((numbers >= lowest) & (numbers <= highest), np.nan, numbers)
    return numbers


def _durations(seconds: Floats, name: str) -> Any:
    return pd.TimedeltaIndex(_microseconds(seconds, name).view("m8[us]")).array


def _microseconds(seconds: Floats, name: str) -> Any:
    if (np.abs(seconds) > 9e12).any():
        raise DataError(f"'{name}' has an infinite date or duration. Set it to NA.")
    counted = np.round(np.nan_to_num(seconds) * 1e6).astype(np.int64)
    return np.where(np.isnan(seconds), np.iinfo(np.int64).min, counted)


def _in_zone(moments: pd.DatetimeIndex, zone: str, name: str) -> pd.DatetimeIndex:
    from dateutil.tz import tzlocal

    try:
        return moments.tz_convert(zone or tzlocal())
    except (KeyError, ValueError):
        raise DataError(f"'{name}' has the unknown time zone {zone!r}. Use UTC.") from None


def column_to_r(column: pd.Series, like: RValue | None = None) -> RValue:
    """`like` holds the attributes that the column had in R, if it came from there."""
    column = widened(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _factor(column, like)
    if column.dtype.kind not in "biufmM" or isinstance(column.dtype, pd.ArrowDtype):
        column = _inferred(column.astype(object))
    kind, missing = column.dtype.kind, column.isna().to_numpy()
    if kind == "M":
        return _moments(column, like)
    if kind == "m":
        unit = next(iter(like.texts("units") if like else ()), "days")
        lengths = doubles(column.to_numpy() / np.timedelta64(_SECONDS.get(unit, 86400), "s"))
        return lengths.having({"class": "difftime", "units": unit if unit in _SECONDS else "days"})
    if kind not in "biuf":
        return strings(np.where(missing, None, column.to_numpy(dtype=object)).tolist())  # type: ignore[call-overload]
    numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind in "iu" and (np.abs(numbers) >= LARGEST_EXACT).any():
        raise DataError(f"'{column.name}' has integers too large for R. Store them as text.")
    if kind == "f" or (np.abs(numbers) >= 2**31).any():
        return doubles(numbers)
    whole = np.where(missing, NA_INTEGER, numbers).astype(np.int32)
    return RValue("logical" if kind == "b" else "integer", whole)


def _inferred(column: pd.Series) -> pd.Series:
    present = column.dropna()
    kind = pd.api.types.infer_dtype(present) if len(present) else "string"
    if kind == "string":
        return column
    if kind.startswith("date"):
        return pd.to_datetime(column)
    if kind.startswith("timedelta"):
        return pd.to_timedelta(column)
    if kind in ("boolean", "integer"):
        return column.astype("boolean" if kind == "boolean" else "Int64")
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return column.where(column.notna(), np.nan).astype(np.float64)
    raise DataError(
        f"'{column.name}' holds {kind} values, which an R column cannot. Convert it to text or to "
        "numbers."
    )


def _factor(column: pd.Series, like: RValue | None) -> RValue:
    levels: list[str | None] = [label(each) for each in column.cat.categories]
    if len(set(levels)) < len(levels):
        raise DataError(f"'{column.name}' has categories that are the same as text. Merge them.")
    if like is not None and None in like.texts("levels"):
        levels = [None if each == _NA_LEVEL else each for each in levels]
    codes = column.cat.codes.to_numpy().astype(np.int32)
    kinds = ["ordered", "factor"] if column.cat.ordered else ["factor"]
    coded = integers(np.where(codes < 0, NA_INTEGER, codes + 1))
    return coded.having({"levels": strings(levels), "class": kinds})


def _moments(column: pd.Series, like: RValue | None) -> RValue:
    """Whole days with no time zone are dates."""
    from dateutil.tz import tzlocal

    zone = column.dt.tz
    moments = (column if zone is None else column.dt.tz_convert(None)).to_numpy().astype("M8[us]")
    seconds = np.where(np.isnat(moments), np.nan, moments.view(np.int64) / 1e6)
    was_date = like is not None and "Date" in like.classes
    if zone is None and (was_date or not np.nan_to_num(seconds % 86400).any()):
        return doubles(seconds / 86400).having({"class": "Date"})
    # A fixed offset has no name in R, so such times are shown in UTC.
    name = "" if isinstance(zone, tzlocal) else getattr(zone, "key", getattr(zone, "zone", "UTC"))
    return doubles(seconds).having({"class": ["POSIXct", "POSIXt"], "tzone": name or ""})
