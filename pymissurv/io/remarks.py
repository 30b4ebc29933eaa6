"""Recognise rows that describe a table and are no part of it: comments, units, descriptions."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pymissurv.arrays import Bools, Ints
from pymissurv.columns.tidy import MISSING_TEXTS
from pymissurv.io.cells import NUMBER
from pymissurv.io.text_grid import TextGrid

_MOST_DESCRIPTIONS = 4
_SAMPLED_ROWS = 200


def comment_rows(grid: TextGrid, filled: Bools) -> Ints:
    """The first rows, if they start with # and a row of names follows. A name may start so too."""
    rows = np.flatnonzero(filled.any(axis=1))
    if not rows.size or not grid.cells(rows[:1])[0, 0].startswith("#"):
        return rows[:0]
    count = int(np.argmin(np.asarray(pc.starts_with(grid.columns[0], "#"))[rows]))
    if count == 0:
        return rows[:0]
    if count == 1 and filled[rows[0]].sum() >= filled[rows[1]].sum():
        sample = _Sample(grid, rows[1:])
        return rows[: int(sample.is_unlike_data(0, below=1))]
    # Where data follow at once, the last of them holds the names.
    return rows[: count - int(_Sample(grid, rows[count:]).is_number[0].any())]


def description_rows(grid: TextGrid, is_data: Bools) -> Ints:
    """The first rows under the names, if they have words where all later rows have numbers."""
    rows = np.flatnonzero(is_data)
    if len(rows) < 2 or _Sample(grid, rows[:1]).is_number.any():
        return rows[:0]
    sample = _Sample(grid, rows)
    for count in range(min(_MOST_DESCRIPTIONS, len(rows) - 1), 0, -1):
        if all(sample.is_unlike_data(row, below=count) for row in range(count)):
            return rows[:count]
    return rows[:0]


class _Sample:
    """The first of some rows, as arrays of rows by columns."""

    def __init__(self, grid: TextGrid, rows: Ints) -> None:
        cells = grid.cells(rows[:_SAMPLED_ROWS])
        flat = pd.Series(cells.ravel(), dtype=object)
        self.is_present = ~flat.isin(MISSING_TEXTS).to_numpy().reshape(cells.shape)
        self.is_number = flat.str.fullmatch(NUMBER).to_numpy(dtype=bool).reshape(cells.shape)
        # P017 and P9 have one form, and so do two dates.
        self.forms = flat.str.replace(r"\d+", "0", regex=True).to_numpy().reshape(cells.shape)

    def is_unlike_data(self, row: int, below: int) -> bool:
        """Whether the row has words over a column of numbers, and no cell like one further down."""
        present, numbers = self.is_present[below:], self.is_number[below:]
        is_numeric = present.any(axis=0) & (numbers == present).all(axis=0)
        recurs = (self.forms[below:] == self.forms[row]).any(axis=0) & self.is_present[row]
        has_words = (is_numeric & self.is_present[row]).any()
        return bool(has_words and not self.is_number[row].any() and not recurs.any())
