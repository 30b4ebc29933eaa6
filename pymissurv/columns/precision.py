"""Numbers as they were typed, whatever the width in which they were stored.

A float32 holds 1.1 as 1.10000002, which is more than 1.1. Its shortest decimal is 1.1 again.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

LARGEST_EXACT = 2**53  # past it, a double cannot hold every whole number
# Relative to its size, how far a number may move by being computed, or stored as a float32.
ROUNDING = float(np.finfo(np.float32).eps)


def as_typed(value: Any) -> Any:
    """One narrow float as a double. Anything else passes through."""
    return float(str(value)) if isinstance(value, np.float32 | np.float16) else value


def widened(column: pd.Series) -> pd.Series:
    """A column of narrow floats as doubles. Any other passes through."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Series(column.cat.categories)
        return (
            column
            if (wide := widened(levels)) is levels
            else column.cat.rename_categories(pd.Index(wide))
        )
    if column.dtype.kind != "f" or (stored := _stored_as(column)).itemsize >= 8:
        return column
    narrow = column.to_numpy(dtype=stored, na_value=np.nan)
    # Arrow is ten times as quick as NumPy, but does not shorten a float16.
    texts = pa.array(narrow if stored == np.float32 else narrow.astype(str)).cast(pa.string())
    values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    return pd.Series(values, column.index, name=column.name)


def has_lost_digits(column: pd.Series) -> bool:
    """Whether it holds floats so large that neighbouring whole numbers are stored alike."""
    if column.dtype.kind != "f":
        return False
    largest = np.abs(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return bool((largest >= 2.0 ** (np.finfo(_stored_as(column)).nmant + 1)).any())


def _stored_as(column: pd.Series) -> np.dtype[Any]:
    """NumPy's type, under pandas' nullable, Arrow or sparse one."""
    dtype: Any = getattr(column.dtype, "subtype", column.dtype)
    plain: np.dtype[Any] = getattr(dtype, "numpy_dtype", dtype)
    return plain
