"""Accept a table from pandas, Polars or R, and look up its columns."""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

import pandas as pd

from pymissurv.columns.tidy import tidy, tidy_text
from pymissurv.errors import DataError, Notes, first_few

# In a frame's `attrs`: the type of each R Surv column that was split into plain ones.
SURV_COLUMNS = "surv_columns"


def _comes_from(value: object, package: str) -> bool:
    return any(cls.__module__.partition(".")[0] == package for cls in type(value).__mro__)


def from_r_if_needed(value: Any) -> Any:
    """Convert an rpy2 object. Anything else passes through, and R is not started."""
    if not _comes_from(value, "rpy2"):
        return value
    from pymissurv.r_bridge import from_r

    return from_r(value)


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """Return `data` as a pandas frame with at least one row. It is never written to."""
    data = polars_to_pandas(from_r_if_needed(data))
    if not isinstance(data, pd.DataFrame):
        given = "nothing" if data is None else f"a {type(data).__name__}"
        raise DataError(
            f"`{argument}` must be a pandas or Polars DataFrame or an R data.frame, but {given} "
            "was given. Build one with pandas.DataFrame(...)."
        )
    if len(data) == 0:
        raise DataError(f"`{argument}` is empty: it has no rows. Check the filter that made it.")
    return data


def polars_to_pandas(data: Any) -> Any:
    """Convert a Polars frame. Anything else passes through."""
    if _comes_from(data, "polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    return data


def _from_polars(column: Any) -> Any:
    kind = type(column.dtype).__name__
    if kind == "Enum":  # only this has an order of levels that its author chose
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if column.dtype.is_nested() or kind.endswith("Int128"):  # NumPy has no column for these
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count():  # floats would merge long ids
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    return column.to_numpy()


def find_column(frame: pd.DataFrame, name: str) -> str | None:
    """The column of that name, or else the only one that differs just in case or spaces."""
    if name in frame.columns:
        return name
    alike = [x for x in frame.columns if isinstance(x, str) and _plain(x) == _plain(name)]
    return alike[0] if len(alike) == 1 else None


def _plain(name: str) -> str:
    return " ".join(tidy_text(name).casefold().split())


def get_column(
    frame: pd.DataFrame,
    name: object,
    role: str = "",
    notes: Notes | None = None,
    levels: Collection[str] = (),
) -> pd.Series:
    """Return one column, or say which columns exist. `role` is the argument that named it."""
    if not isinstance(name, str):
        raise DataError(f"`{role}` must be the name of a column, not a {type(name).__name__}.")
    if (found := find_column(frame, name)) is None:
        raise _no_such_column(frame, name, role)
    if found != name and notes is not None:
        notes.add(f"'{name}' was taken as the column '{found}'.")
    column: Any = frame[found]
    if not isinstance(column, pd.Series):
        raise DataError(f"The data have several columns named '{name}'. Rename or drop the extras.")
    return tidy(column, levels)


def _no_such_column(frame: pd.DataFrame, name: str, role: str) -> DataError:
    known = [str(column) for column in frame.columns]
    if f"{name}.status" in known:
        parts = ", ".join(each for each in known if each.startswith(f"{name}."))
        return DataError(f"The Surv column '{name}' is split in parts. Write Surv({parts}).")
    close = get_close_matches(_plain(name), map(_plain, known), n=1)
    meant = " or ".join(f"'{each}'" for each in known if _plain(each) in close)
    return DataError(
        f"The data have no column '{name}'{f' (for `{role}=`)' if role else ''}. "
        + (f"Did you mean {meant}? " if meant else "")
        + f"The columns are: {first_few(known, limit=20)}."
    )
