"""Read weights, and settle whether they count subjects or undo a sampling design."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.data.columns import as_numbers, as_series, check_choice, is_reordered, refuse_where
from pymissurv.data.frames import get_column
from pymissurv.errors import DataError, Notes

WeightType = Literal["frequency", "sampling"]


@dataclass(frozen=True)
class Weights:
    values: Floats
    sampling: bool = False


def weight_column(weights: Any, frame: pd.DataFrame) -> pd.Series | None:
    """One weight a row, from a column's name or a vector. Missing weights stay NaN."""
    if weights is None:
        return None
    if isinstance(weights, str):
        column = get_column(frame, weights, "weights")
    else:
        column = as_series(weights, "weights")
        if len(column) != len(frame):
            raise DataError(
                f"`weights` has {len(column)} values, but the data have {len(frame)} rows. "
                "Give one weight a row, or the name of a column."
            )
        if isinstance(weights, pd.Series) and is_reordered(weights.index, frame.index):
            raise DataError(
                "`weights` has the data's row labels in another order. Add it to the data as a "
                "column, and give that column's name."
            )
    values = as_numbers(column)
    refuse_where(column, values < 0, "is negative", "Weights must be 0 or more.")
    return pd.Series(values, index=frame.index, name=column.name)


def classify_weights(
    values: Floats | None, size: int, weight_type: str | None, notes: Notes
) -> Weights:
    """Follow R unless told otherwise: whole numbers are frequencies, and others are not."""
    if weight_type is not None:
        check_choice(weight_type, "weight_type", get_args(WeightType))
    if values is None:
        if weight_type is not None:
            raise DataError("`weight_type` has no meaning without `weights`. Give both or neither.")
        return Weights(np.ones(size))
    if not values.any():
        raise DataError("Every weight is 0, so there is nothing to analyse. Check `weights`.")
    whole = bool((values == np.floor(values)).all())
    if weight_type == "frequency" and not whole:
        raise DataError(
            "Frequency weights count subjects, so they must be whole numbers. For other weights "
            "use weight_type='sampling'."
        )
    if weight_type is None and not whole:
        notes.add(
            "The weights are not whole numbers: they are sampling weights, with robust errors."
        )
    elif weight_type is None and (values > 1).any():
        notes.add(
            "The weights are whole numbers, so each counts that many subjects. If they are "
            "sampling weights, pass weight_type='sampling'."
        )
    return Weights(values.copy(), sampling=weight_type == "sampling" or not whole)
