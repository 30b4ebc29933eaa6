"""Read a table from a file, whichever program saved it."""

import os
from pathlib import Path
from typing import IO, Any

import pandas as pd

from pymissurv.errors import DataError, Notes
from pymissurv.files import LARGEST_FILE, decompressed, read_whole
from pymissurv.tables import binary
from pymissurv.tables.delimited import read_delimited
from pymissurv.tables.options import Options


def read_table(
    path: str | os.PathLike[str] | IO[bytes],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read text, Excel, Stata, SAS, SPSS, Parquet, .rds or .RData into a pandas frame.

    The format and the layout are detected. Where a file can be read in two ways, the error names
    the option that settles it. SAS, SPSS and Parquet need the extra `files`.

    Parameters
    ----------
    path : path or binary file
    sheet : str, optional
        Which of a workbook's sheets, or of an R file's data frames.
    encoding, separator : str, optional
        Of a text file, such as "cp1250" and ";".
    decimal : {".", ","}, optional
    date_format : str, optional
        Such as "%d/%m/%Y". It is applied to each column of text that it fits.
    header_row : int, optional
        The row that holds the column names, counting from 1.

    Examples
    --------
    >>> import io, pymissurv as pm
    >>> pm.read_table(io.BytesIO(b"My study;\\n\\nid;dose\\na;1,5\\nb;.\\n"))
      id  dose
    0  a   1.5
    1  b   NaN
    """
    options = Options(sheet, encoding, separator, decimal, date_format, header_row)
    notes = Notes()
    frame = read_content(*_content(path), options, notes)
    notes.warn()
    return frame


def _content(path: Any) -> tuple[bytes, str]:
    if isinstance(path, str | os.PathLike):
        return read_whole(Path(path).expanduser()), str(path)
    if not hasattr(path, "read") or not isinstance(content := path.read(LARGEST_FILE + 1), bytes):
        raise DataError(f"`path` must be a path or a binary file, not a {type(path).__name__}.")
    return content, str(getattr(path, "name", "the file"))


def read_content(content: bytes, name: str, options: Options, notes: Notes) -> pd.DataFrame:
    content = decompressed(content, name)
    reader = binary.reader_for(content, name) or read_delimited
    frame = reader(content, name, options, notes)
    if frame.empty:
        raise DataError(f"{name} has no rows of data. Check that it was saved in full.")
    return frame
