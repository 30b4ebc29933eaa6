"""Find the table in a grid of text cells: its header, its rows, and each column's type."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pymissurv.arrays import Bools, Ints
from pymissurv.columns.file_rows import remember_file_rows
from pymissurv.columns.rows import rows_where
from pymissurv.errors import DataError, FileWarning, Notes, counted, first_few
from pymissurv.io.cells import NUMBER, typed_columns
from pymissurv.io.options import Options
from pymissurv.io.remarks import comment_rows, description_rows
from pymissurv.io.text_grid import TextGrid

_ROW_NAMES = "row_name"
_TOP = 200
_FOOTER = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average|median|sd|gesamt):?")
_MOST_FOOTERS = 5


def table_from_grid(
    grid: TextGrid,
    name: str,
    options: Options,
    notes: Notes,
    *,
    separator: str | None = None,
    widths: Ints | None = None,
    written: pa.Array | None = None,
) -> pd.DataFrame:
    """For a text file, `widths` counts the cells of each line. `typed_columns` has `written`."""
    if max(options.skip_rows or [0]) > len(grid):
        raise DataError(f"`skip_rows` goes beyond the {len(grid)} rows of {name}.")
    filled = grid.filled()
    filled[[row - 1 for row in options.skip_rows or []]] = False
    if options.header_row is None and (comments := comment_rows(grid, filled)).size:
        filled[comments] = False
        notes.add(
            f"Left out {_numbered(comments)}, which start with #, as comments. If the column names "
            "are among them, give `header_row=`.",
            FileWarning,
        )
    top = _header_place(grid, filled, name, options)
    header = [" ".join(cell.split()) for cell in _cells(grid, top)]
    is_data = np.asarray(filled.any(axis=1))
    is_data[: top + 1] = False
    if (above := filled[:top].sum(axis=1)).any():
        like_names = options.header_row is None and above.max() >= max(filled[top].sum() / 2, 2)
        notes.add(
            f"Skipped {counted(int((above > 0).sum()), 'row')} above row {top + 1}, which was "
            "taken as the column names. If that is wrong, give `header_row=`.",
            FileWarning if like_names else None,
        )
    if options.skip_rows is None and (extra := description_rows(grid, is_data)).size:
        is_data[extra] = False
        shown = first_few(map(repr, _cells(grid, extra[0])[filled[extra[0]]]), limit=3)
        notes.add(
            f"Left out {_numbered(extra)} ({shown}), as units or descriptions. To choose the rows "
            "yourself, list them in `skip_rows=`; [] keeps all.",
            FileWarning,
        )
    if options.skip_rows != ():
        is_data[_note_summaries(grid, filled, is_data, notes)] = False
    if widths is not None and is_data.any():
        if (widths[is_data] == widths[top] + 1).all() and filled[is_data, widths[top]].all():
            header = ["", *header[:-1]]  # R's write.table gives the row names no heading
        else:
            _check_widths(filled, is_data, widths, top, name, notes)
    columns: dict[str, pa.ChunkedArray] = {}
    for place, heading in enumerate(header):
        if heading or filled[is_data, place].any():
            heading = heading or (_ROW_NAMES if not columns else f"column_{place + 1}")
            if heading in columns:
                heading = _another_name(heading, [*header, *columns], notes)
            columns[heading] = grid.columns[place]
    rows = np.flatnonzero(is_data)
    frame = pd.DataFrame(typed_columns(columns, rows, options, separator, written), copy=False)
    if _ROW_NAMES in frame and list(frame)[1:] == header[1:] and not header[0]:
        counts = (pd.Series(np.arange(len(frame)) + first) for first in (0, 1))
        if any(map(frame[_ROW_NAMES].equals, counts)):
            frame = frame.drop(columns=_ROW_NAMES)
    remember_file_rows(frame, rows + 1)
    return frame


def _numbered(places: Ints) -> str:
    return rows_where(pd.Index(places + 1), np.ones(len(places), dtype=bool))


def _cells(grid: TextGrid, row: int) -> pd.Series:
    return pd.Series(grid.cells([row])[0], dtype=object)


def _note_summaries(grid: TextGrid, filled: Bools, is_data: Bools, notes: Notes) -> Ints:
    """The last rows, if they begin with a word such as "Total" that their column has only once."""
    words, last_ordinary = {}, 0
    for row in np.flatnonzero(is_data)[1:][-_MOST_FOOTERS:]:
        place = int(np.argmax(filled[row]))
        column, word = grid.columns[place], grid.cells([row])[0, place]
        if _FOOTER.fullmatch(word) and pc.sum(pc.equal(column, word)).as_py() == 1:
            words[row] = word
        elif filled[row].sum() > 1 or filled.shape[1] == 1:  # one cell may be a footnote
            last_ordinary = row
    if [word.upper() for word in words.values()] == ["SD"]:  # with no mean, a state or a response
        return np.empty(0, dtype=np.intp)
    for row, word in words.items():
        notes.add(
            f"Left out row {row + 1}, which begins {word!r}, as a summary. To keep it, give "
            "`skip_rows=[]`."
            if row > last_ordinary
            else f"Row {row + 1} begins {word!r}, and was kept as data, since other rows follow. "
            "List any summaries in `skip_rows=`; [] keeps all.",
            FileWarning,
        )
    return np.array([row for row in words if row > last_ordinary], dtype=np.intp)


def _header_place(grid: TextGrid, filled: Bools, name: str, options: Options) -> int:
    if options.header_row is not None:
        if options.header_row > len(grid):
            raise DataError(
                f"`header_row` is {options.header_row}, but {name} has {len(grid)} rows."
            )
        return options.header_row - 1
    counts = filled[:_TOP].sum(axis=1)
    if not counts.any():
        raise DataError(f"The first {_TOP} rows of {name} are empty. Give `header_row=`.")
    # A title fills a cell or two. The names fill nearly as many as a typical row does.
    typical = np.quantile(counts[counts > 0], 0.5, method="higher")
    first, *later = np.flatnonzero((counts >= typical - 1) & (counts > typical / 2)).tolist()

    def numbers(row: int) -> Bools:
        return _cells(grid, row).str.fullmatch(NUMBER).to_numpy(dtype=bool)

    if first and filled[first - 1].tolist() == [False, True] and numbers(first).any():
        first -= 1  # one column, beside row names with no heading
    # In a narrow table a title can pass for that, but then a fuller row of words comes next.
    is_title = (
        counts[first] < min(typical, 3)
        and filled[first, 0]
        and later
        and not numbers(later[0]).any()
    )
    top = later[0] if is_title and counts[later[0]] >= typical else first
    if numbers(top)[np.argmax(filled[top])]:
        raise DataError(
            f"Row {top + 1} of {name} ({first_few(_cells(grid, top)[filled[top]])}) looks like "
            "data, and not like column names. Add a row of names, or give its `header_row=`."
        )
    return int(top)


def _check_widths(
    filled: Bools, is_data: Bools, lengths: Ints, top: int, name: str, notes: Notes
) -> None:
    lines = pd.RangeIndex(1, len(filled) + 1)
    named = np.flatnonzero(filled[top]).max(initial=0) + 1
    if (long := is_data & filled[:, lengths[top] :].any(axis=1)).any():
        raise DataError(
            f"{name} has more cells than its {lengths[top]} column names in "
            f"{rows_where(lines, long)}. Look there for a separator inside a cell, such as a "
            "decimal comma, and put that cell in quotation marks."
        )
    if (short := is_data & (lengths < named)).any():
        notes.add(
            f"{name} has fewer cells than its {named} column names in {rows_where(lines, short)}. "
            "The last cells there were taken as missing: check that no other is absent.",
            FileWarning,
        )


def _another_name(heading: str, taken: list[str], notes: Notes) -> str:
    other = next(
        f"{heading}.{n}" for n in range(1, len(taken) + 1) if f"{heading}.{n}" not in taken
    )
    notes.add(f"Several columns are named '{heading}'. A later one is now '{other}'.", FileWarning)
    return other
