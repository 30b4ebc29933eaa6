"""Split text into cells. Python's parser takes any layout, and Arrow's a large, regular one."""

import csv
import re
from collections.abc import Iterator
from io import StringIO
from itertools import chain, islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from pymissurv.arrays import Ints
from pymissurv.errors import DataError
from pymissurv.io.text_grid import TextGrid

MOST_CELLS = 500_000_000

_TOP_ROWS = 200  # which may hold titles and comments
_END = "end"


def rows_of(text: str, separator: str) -> Iterator[list[str]]:
    return _reader((line[0] for line in re.finditer(".*\n|.+", text)), separator)


def split(text: str, separator: str, name: str) -> tuple[TextGrid, Ints]:
    """The cells, and how many each row has. Lines end in a line feed alone."""
    lines = re.finditer(".*\n", text)
    rows = list(islice(_reader((line[0] for line in lines), separator), _TOP_ROWS))
    first = next(lines, None)
    below = first and _regular_rows(text[first.start() :], separator, max(map(len, rows)))
    if not below:
        *rows, last = _reader(chain(StringIO(text), [_END]), separator)
        if last != [_END]:
            raise csv.Error(f"row {len(rows) + 1} never ends")
    widths = np.array([len(row) for row in rows])
    if below:
        widths = np.append(widths, np.full(len(below), below.num_columns))
    if len(widths) * widths.max() > MOST_CELLS:
        raise DataError(f"{name} has over {MOST_CELLS:,} cells. Keep the columns that you need.")
    return TextGrid.of(rows, below or None), widths


def _reader(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _regular_rows(text: str, separator: str, most_cells: int) -> pa.Table | None:
    """None unless each line is a row, all are as wide, and Python's parser would agree."""
    has_quotes = '"' in text
    if separator in ' "' or not separator.isascii() or text.startswith("\ufeff"):
        return None
    if has_quotes and ' "' in text and re.search(f'(?m)(?:^|{re.escape(separator)}) +"', text):
        return None
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text.encode()),
            arrow_csv.ReadOptions(autogenerate_column_names=True),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=has_quotes, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types={f"f{place}": pa.large_string() for place in range(most_cells)},
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_columns > most_cells:
        return None
    if has_quotes and (len(table) != text.count("\n") or "\n" in table[-1][-1].as_py()):
        return None
    return table
