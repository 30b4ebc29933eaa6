"""Move vectors between R and NumPy, keeping missing values missing."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.errors import DataError

from .session import call, rinterface

# R's NA is one particular NaN, with 1954 in its low bits.
_NA_REAL = np.array([0x7FF00000000007A2], dtype=np.uint64).view(np.float64)[0]
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def classes(value: Any) -> tuple[str, ...]:
    return tuple(value.rclass)


def attribute(value: Any, name: str) -> list[Any]:
    """An attribute's elements, or none if it is absent."""
    found = call("attr", value, name, exact=True)
    return list(found) if call("length", found)[0] else []


def elements(value: Any) -> list[tuple[str, Any]]:
    """The named elements of a list."""
    plain = call("unclass", value)
    return [(name, plain[position]) for position, name in enumerate(attribute(value, "names"))]


def numbers_from_r(value: Any) -> Floats:
    """Any numeric or logical vector or matrix, flattened by column, with NaN for NA."""
    doubles = call("as.double", call("unclass", value))
    if len(doubles) == 0:
        return np.empty(0)
    numbers = np.array(doubles.memoryview(), dtype=np.float64)
    # NA can be a signalling NaN, which makes NumPy warn in later arithmetic.
    numbers[np.isnan(numbers)] = np.nan
    return numbers


def column_from_r(value: Any, name: str) -> Any:
    """A vector as the pandas array of the same meaning."""
    kinds, storage = classes(value), call("typeof", value)[0]
    if storage not in ("logical", "integer", "double", "character") or "integer64" in kinds:
        raise DataError(f"'{name}' is an R {kinds[0]}, which has no equivalent here. Drop it.")
    if np.prod(attribute(value, "dim")[1:]) > 1:
        raise DataError(f"'{name}' is an R matrix. Give each of its columns a name of its own.")
    if storage == "character":
        missing = numbers_from_r(call("is.na", value)) == 1
        return np.where(missing, None, np.array(list(call("enc2utf8", value)), dtype=object))  # type: ignore[call-overload]
    numbers = numbers_from_r(value)
    if "factor" in kinds:
        codes = np.nan_to_num(numbers).astype(np.intp) - 1
        levels = pd.Index([str(level) for level in attribute(value, "levels")])
        return pd.Categorical.from_codes(codes, levels, ordered="ordered" in kinds)
    if "Date" in kinds:
        return pd.to_datetime(numbers, unit="D")
    if "POSIXct" in kinds:
        zone = next(iter(attribute(value, "tzone")), "") or "UTC"
        return pd.to_datetime(numbers, unit="s", utc=True).tz_convert(zone)
    if "difftime" in kinds:
        return pd.to_timedelta(numbers * _SECONDS[attribute(value, "units")[0]], unit="s")
    if storage == "double":
        return numbers
    if np.isnan(numbers).any():
        return pd.Series(numbers).astype("boolean" if storage == "logical" else "Int64").array
    return numbers.astype(bool if storage == "logical" else np.int64)


def numbers_to_r(values: Any) -> Any:
    """Doubles, with NA for NaN."""
    numbers = np.asarray(values, dtype=np.float64).ravel(order="F")
    vector = call("double", len(numbers))
    if len(numbers):
        view = np.asarray(vector.memoryview())
        view[:] = numbers
        view[np.isnan(numbers)] = _NA_REAL
    return vector


def integers_to_r(values: Any) -> Any:
    return call("as.integer", numbers_to_r(values))


def strings_to_r(values: Iterable[str]) -> Any:
    return rinterface().StrSexpVector(list(values))


def list_to_r(fields: Mapping[str, Any]) -> Any:
    return call("list", **fields)


def with_attributes(value: Any, attributes: Mapping[str, Any]) -> Any:
    return call("structure", value, **attributes)
