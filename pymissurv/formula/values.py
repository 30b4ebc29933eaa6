"""R's types of vector, each held as a pandas Series, and the conversions between them."""

from collections.abc import Iterable, Sequence
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.dates import as_dates, duration_days
from pymissurv.columns.labels import label
from pymissurv.columns.precision import LARGEST_EXACT
from pymissurv.errors import first_few


class Kind(Enum):
    LOGICAL = "TRUE or FALSE"
    NUMBER = "a number"
    TEXT = "text"
    FACTOR = "a factor"
    DATE = "a date"
    DURATION = "a duration"


LABELLED = (Kind.TEXT, Kind.FACTOR)
_BY_DTYPE = {"b": Kind.LOGICAL, "M": Kind.DATE, "m": Kind.DURATION}
_BY_DTYPE |= dict.fromkeys("iuf", Kind.NUMBER)


def kind_of(values: pd.Series) -> Kind:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return Kind.FACTOR
    return _BY_DTYPE.get(values.dtype.kind, Kind.TEXT)


def as_vector(column: pd.Series) -> pd.Series:
    """A column numbered from 0, in one of the few dtypes that the operators know."""
    if not column.index.equals(pd.RangeIndex(len(column))):
        column = column.reset_index(drop=True)
    if column.dtype == object:
        column = _with_own_type(column)
    if column.dtype.kind == "M":
        return pd.Series(column.dt.tz_localize(None))
    if column.dtype.kind == "f" and column.dtype != np.float64:
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return column


def _with_own_type(column: pd.Series) -> pd.Series:
    held = pd.api.types.infer_dtype(column)
    if held == "boolean":
        return column.convert_dtypes()
    if held == "integer" or (held == "decimal" and _are_long_ids(column.dropna())):
        return _whole_numbers(column)
    if held in ("decimal", "floating", "mixed-integer-float", "empty"):
        return pd.Series(pd.to_numeric(column))
    if held.startswith("date"):
        return dates(column)
    return pd.Series(pd.to_timedelta(column)) if held.startswith("timedelta") else column


def _whole_numbers(column: pd.Series) -> pd.Series:
    """Never by way of floats, as pandas would go, since that merges long ids."""
    missing = column.isna().to_numpy()
    try:
        whole = np.array(list(map(int, column.mask(missing, 0))), dtype=np.int64)
    except OverflowError:
        return labels(column)
    return pd.Series(pd.arrays.IntegerArray(whole, missing.copy()), name=column.name)


def _are_long_ids(decimals: pd.Series) -> bool:
    """Databases export whole numbers as decimals."""
    are_whole = all(each.is_finite() and each == int(each) for each in decimals)
    return are_whole and any(abs(each) >= LARGEST_EXACT for each in decimals)


def logical(truth: Any, missing: Any = False) -> pd.Series:
    truth, missing = np.broadcast_arrays(np.asarray(truth, dtype=bool), missing)
    return pd.Series(pd.arrays.BooleanArray(truth.copy(), missing.copy()))


def truths(values: pd.Series) -> Floats:
    """1, 0 or NaN. As in R, any number but 0 is true."""
    if kind_of(values) not in (Kind.LOGICAL, Kind.NUMBER):
        raise ValueError(f"{describe(values)} is not TRUE or FALSE; compare it with ==")
    return np.abs(np.sign(numbers(values)))


def labels(values: pd.Series) -> pd.Series:
    """R's as.character."""
    codes, found = pd.factorize(values)
    return pd.Series(
        np.array([*map(label, found), None], dtype=object)[codes], dtype=object, name=values.name
    )


def parsed_numbers(values: pd.Series) -> Floats:
    """The number that each label spells, or NaN."""
    codes, found = pd.factorize(values)
    spelt = pd.Series([*map(label, found), None], dtype=object)
    is_number = pd.to_numeric(spelt, errors="coerce").notna()
    # Python's own parser is exact to the last bit, and pandas' is not.
    exact = [float(text) if ok else np.nan for text, ok in zip(spelt, is_number, strict=True)]
    return np.array(exact)[codes]


def numbers(values: pd.Series) -> Floats:
    """For arithmetic: a logical is 0 or 1, a duration is days, and text must spell numbers."""
    kind = kind_of(values)
    if kind in (Kind.LOGICAL, Kind.NUMBER):
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind is Kind.FACTOR:
        raise ValueError(
            f"{describe(values)} is a factor, not a number; for the numbers that its labels "
            "spell, write as.numeric(as.character(<column>))"
        )
    if (days := duration_days(values)) is not None:
        return days.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind is Kind.DATE:
        raise ValueError(f"{describe(values)} is a date; subtract another date, which gives days")
    parsed = parsed_numbers(values)
    if (unread := np.isnan(parsed) & values.notna().to_numpy()).any():
        raise ValueError(f"{describe(values[unread])} is not a number")
    return parsed


def dates(values: pd.Series) -> pd.Series:
    if values.isna().all():
        return pd.Series(pd.NaT, index=values.index, dtype="datetime64[us]")
    if (found := as_dates(values)) is None:
        raise ValueError(f"{describe(values)} is not a date; write a date as '2024-03-31'")
    return found


def holds_dates(values: pd.Series) -> bool:
    return as_dates(values) is not None


def describe(values: pd.Series) -> str:
    """Their name, if they have one, and a few of the values, for a message."""
    return f"'{values.name}' ({few_values(values)})" if values.name else few_values(values)


def few_values(values: pd.Series) -> str:
    found, quote = values.dropna().unique(), repr if kind_of(values) in LABELLED else str
    return first_few((quote(label(each)) for each in found), len(found), limit=3)


def same_length(*vectors: pd.Series) -> list[pd.Series]:
    """Repeat each single value to the others' length. R would recycle longer ones too."""
    lengths = {len(each) for each in vectors} - {1}
    if len(lengths) > 1:
        raise ValueError(
            f"it pairs {min(lengths):,} values with {max(lengths):,}; to test for any of several "
            "values, write <column> %in% c(...)"
        )
    size = lengths.pop() if lengths else 1
    return [x if len(x) == size else x.repeat(size).reset_index(drop=True) for x in vectors]


def of_one_kind(vectors: Sequence[pd.Series]) -> list[pd.Series]:
    """Convert to the most general of the types, as R's c() does. An NA fits any type."""
    kinds = {kind_of(each) for each in vectors if each.notna().any()}
    if Kind.FACTOR in kinds:
        raise ValueError(
            "R would use a factor's codes here, and not its labels; put as.character() around it"
        )
    if Kind.DATE in kinds:
        return [dates(each).dt.as_unit("us") for each in vectors]
    if Kind.DURATION in kinds:
        if len(kinds) > 1:
            raise ValueError("it mixes durations with plain values, whose unit is not known")
        return [pd.Series(pd.to_timedelta(numbers(each), unit="D")) for each in vectors]
    if Kind.TEXT in kinds:
        return [labels(each) for each in vectors]
    if Kind.NUMBER not in kinds:
        return [logical(truths(x) == 1, x.isna()) if x.notna().any() else _na(x) for x in vectors]
    if all(each.dtype == np.int64 for each in vectors):
        return list(vectors)
    return [pd.Series(numbers(x) if x.notna().any() else np.full(len(x), np.nan)) for x in vectors]


def _na(like: pd.Series) -> pd.Series:
    return logical(np.zeros(len(like)), True)


def with_levels(values: pd.Series, levels: Iterable[object], ordered: bool = False) -> pd.Series:
    """A factor with these levels, matched by their labels. Any other value becomes missing."""
    categories = pd.Index(list(levels), dtype=object)
    position = {label(level): code for code, level in enumerate(categories)}
    codes, found = pd.factorize(values)
    recoded = np.array([*(position.get(label(each), -1) for each in found), -1])[codes]
    return pd.Series(pd.Categorical.from_codes(recoded, categories, ordered), name=values.name)


def single(value: Any, argument: str) -> Any:
    """An option that takes one value."""
    if not isinstance(value, pd.Series):
        return value
    if len(value) != 1 or value.hasnans:
        raise ValueError(f"`{argument}` must be a single value")
    return value.tolist()[0]


def switch(value: Any, argument: str) -> bool:
    """An option that is on or off."""
    if single(value, argument) not in (True, False):
        raise ValueError(f"`{argument}` must be TRUE or FALSE")
    return bool(single(value, argument))


def whole_number(value: Any, argument: str) -> int:
    number = single(value, argument)
    if isinstance(number, str) or number % 1:
        raise ValueError(f"`{argument}` must be a whole number")
    return int(number)
