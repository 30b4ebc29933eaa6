"""Accept a table from pandas, Polars or R, and look up its columns."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.data.tidy import tidy
from pymissurv.errors import DataError, first_few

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
    # Polars' own to_pandas needs pyarrow, which a Polars user need not have.
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    return column.to_numpy()


def get_column(frame: pd.DataFrame, name: object, role: str = "") -> pd.Series:
    """Return one column, or say which columns exist. `role` is the argument that named it."""
    if not isinstance(name, str):
        raise DataError(f"`{role}` must be the name of a column, not a {type(name).__name__}.")
    if name not in frame.columns:
        known = [str(column) for column in frame.columns]
        by_lower_case = {column.lower(): column for column in known}
        if f"{name}.status" in known:
            parts = ", ".join(each for each in known if each.startswith(f"{name}."))
            raise DataError(f"The Surv column '{name}' is split in parts. Write Surv({parts}).")
        close = get_close_matches(name.lower(), by_lower_case, n=1)
        raise DataError(
            f"The data have no column '{name}'{f' (for `{role}=`)' if role else ''}. "
            + (f"Did you mean '{by_lower_case[close[0]]}'? " if close else "")
            + f"The columns are: {first_few(known, limit=20)}."
        )
    column: Any = frame[name]
    if not isinstance(column, pd.Series):
        raise DataError(f"The data have several columns named '{name}'. Rename or drop the extras.")
    return tidy(column)


def select_columns(frame: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Return the named columns, each checked to exist once."""
    unique = list(dict.fromkeys(names))
    found = {name: get_column(frame, name) for name in unique}
    columns = {
        name: x.to_numpy() if isinstance(x.dtype, np.dtype) else x.array
        for name, x in found.items()
    }
    return pd.DataFrame(columns, index=frame.index, copy=False)
