"""Read a table from a file, whichever program saved it."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedReader
from pathlib import Path
from typing import IO, Any

import pandas as pd

from pymissurv.errors import DataError, FileWarning, Notes
from pymissurv.io import binary
from pymissurv.io.delimited import check_text_size, read_delimited
from pymissurv.io.files import LARGEST_FILE, decompressed, opened
from pymissurv.io.options import Options, row_numbers


def read_table(
    path: str | os.PathLike[str] | IO[bytes],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header_row: int | None = None,
    skip_rows: Iterable[int] | None = None,
) -> pd.DataFrame:
    """Read text, Excel, Stata, SAS, SPSS, Parquet, .rds or .RData into a pandas frame.

    The format and the layout are detected. Where a file can be read in two ways, the error names
    the option that settles it. SAS and SPSS need the extra `files`.

    Parameters
    ----------
    path : path or binary file
    sheet : str, optional
        Which of a workbook's sheets, or of an R file's data frames.
    encoding, separator : str, optional
        Of a text file, such as "cp1250" and ";".
    decimal : {".", ","}, optional
    date_format : str, optional
        Such as "%d/%m/%Y". It is applied to each column of text or digits that it fits.
    header_row : int, optional
        The row that holds the column names, counting from 1.
    skip_rows : list of int, optional
        Rows of a text file or a sheet to leave out, counting from 1. By default, rows of units or
        descriptions under the names, and of totals at the end, are left out, with a warning; ``[]``
        keeps them.

    Examples
    --------
    >>> import io, pymissurv as pm
    >>> pm.read_table(io.BytesIO(b"My study;\\n\\nid;dose\\na;1,5\\nb;.\\n"))
      id  dose
    0  a   1.5
    1  b   NaN
    """
    options = Options(
        sheet, encoding, separator, decimal, date_format, header_row, row_numbers(skip_rows)
    )
    notes = Notes()
    with _source(path) as (content, name):
        frame = read_content(content, name, options, notes)
    notes.warn()
    return frame


@contextmanager
def _source(path: Any) -> Iterator[tuple[bytes | IO[bytes], str]]:
    """A file on disk is left unread, so that one which is too large takes no memory."""
    name = str(getattr(path, "name", "the file"))
    if isinstance(path, str | os.PathLike):
        with opened(Path(path).expanduser()) as file:
            yield file, str(path)
    elif isinstance(path, BufferedReader) and path.seekable() and path.tell() == 0:
        yield path, name
    elif hasattr(path, "read") and isinstance(content := path.read(LARGEST_FILE + 1), bytes):
        yield content, name
    else:
        raise DataError(f"`path` must be a path or a binary file, not a {type(path).__name__}.")


def read_content(
    content: bytes | IO[bytes], name: str, options: Options, notes: Notes
) -> pd.DataFrame:
    content = decompressed(content, name, partial(check_text_size, options))
    reader = binary.reader_for(content, name) or read_delimited
    frame = reader(content, name, options, notes)
    if frame.empty:
        raise DataError(f"{name} has no rows of data. Check that it was saved in full.")
    _note_dates(frame, options, notes)
    return frame


def _note_dates(frame: pd.DataFrame, options: Options, notes: Notes) -> None:
    dated = [frame.iloc[:, k] for k, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    if options.date_format and not dated:
        notes.add(f"`date_format` ({options.date_format}) fits no column. Check it.", FileWarning)
    for column in dated:
        if column.max().year == 9999:
            notes.add(
                f"'{column.name}' has dates in the year 9999, which usually stand for no date. "
                "They were kept: replace them before you subtract dates.",
                FileWarning,
            )
