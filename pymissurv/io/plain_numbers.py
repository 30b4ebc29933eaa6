"""Convert a column of ordinary numbers at once, and pick the few cells that need a closer look."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pymissurv.columns.tidy import MISSING_TEXTS

_SAMPLE = 200
_EXACT_DIGITS = 15


@dataclass(frozen=True)
class PlainNumbers:
    values: NDArray[Any]
    are_whole: bool  # as written
    # The first cells, and all that could show the column to hold something else, such as 007.
    telling: pa.ChunkedArray


def without_missing(texts: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(texts, pa.array(MISSING_TEXTS)), None, texts)


def plain_numbers(cells: pa.ChunkedArray) -> PlainNumbers | None:
    """None unless Arrow can read each cell, with a point as the decimal mark."""
    if _cast(without_missing(cells[:_SAMPLE])) is None:
        return None
    if (numbers := _cast(cells)) is None and (numbers := _cast(without_missing(cells))) is None:
        return None
    if are_whole := numbers.type == pa.int64():
        length = pc.binary_length(cells)
        is_padded = pc.and_(pc.starts_with(cells, "0"), pc.greater(length, pa.scalar(1, "int32")))
        tells = pc.or_(is_padded, pc.greater(length, pa.scalar(_EXACT_DIGITS, "int32")))
    else:
        tells = pc.invert(pc.greater(numbers, pc.floor(numbers)))  # whole, infinite or NaN
        is_padded = pc.and_not(pc.ends_with(cells, "0"), tells)
        if padded := numbers.filter(is_padded):  # 1.10, which may stand beside 1.1
            tells = pc.or_(tells, pc.is_in(numbers, pc.unique(padded)))
    telling = pa.chunked_array(cells[:_SAMPLE].chunks + cells.filter(tells).chunks, cells.type)
    values = np.concatenate([each.to_numpy(zero_copy_only=False) for each in numbers.chunks])
    return PlainNumbers(values, are_whole, telling)


def _cast(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    for kind in (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            cells[:_SAMPLE].cast(kind)  # since failing on many cells is slow
            return cells.cast(kind)
    return None
