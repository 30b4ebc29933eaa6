"""Name rows in messages, and find those that are complete."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools
from pymissurv.columns.file_rows import FILE_ROWS
from pymissurv.errors import DataError, MissingDataWarning, Notes, counted, first_few, naming


def is_reordered(given: pd.Index, expected: pd.Index) -> bool:
    """Whether the same row labels come in another order, so that pairing is in doubt."""
    return not given.equals(expected) and bool(given.isin(expected).all())


def rows_where(index: pd.Index, chosen: Bools, noun: str = "row") -> str:
    """Name rows by the user's own labels: 'rows 3, 8'."""
    total = int(chosen.sum())
    listed = f"{'' if total == 1 else 's'} {first_few(index[chosen][:5], total)}"
    if index.name == FILE_ROWS:
        return f"row{listed} of the file"
    return naming(noun + listed, counted(total, noun))


def refuse_where(column: pd.Series, bad: Bools, problem: str, fix: str) -> None:
    """Raise a DataError that names the column, the values and their rows, if any are `bad`."""
    if bad.any():
        values = first_few(column[bad].drop_duplicates().head(3).tolist())
        rows = rows_where(column.index, bad)
        raise DataError(f"'{column.name}' {problem} ({values}) in {rows}. {fix}")


def complete_rows(missing: Mapping[str, Bools], index: pd.Index, notes: Notes) -> Bools:
    """Mark the rows that have every value, and report the others."""
    incomplete = np.zeros(len(index), dtype=bool)
    for absent in missing.values():
        incomplete |= absent
    if incomplete.any():
        culprits = " or ".join(f"'{name}'" for name, absent in missing.items() if absent.any())
        if incomplete.all():
            raise DataError(f"Every row has a missing value in {culprits}. Fill in the values.")
        what = f"{counted(int(incomplete.sum()), 'row')} with a missing value in {culprits}"
        notes.left_out(
            what, f"Dropped {what} ({rows_where(index, incomplete)}).", MissingDataWarning
        )
    return ~incomplete
