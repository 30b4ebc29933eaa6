"""Split UTF-8 text into cells. Python's parser takes any layout, and Arrow's a regular one."""

import csv
import re
from collections.abc import Iterable, Iterator
from io import StringIO
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pymissurv.arrays import Ints
from pymissurv.io.files import check_cells
from pymissurv.io.text_grid import TextGrid, holds, is_printable

_TOP_ROWS = 200  # which may hold titles and comments
_BLOCK = 2**21  # bytes
_END = "end"
_LINE = re.compile(rb"([^\r\n]*+)(?:\r{0,2}\n|\r|(?<=[^\r\n])\Z)")


def with_line_feeds(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def rows_of(text: str, separator: str) -> Iterator[list[str]]:
    return _reader((line[0] for line in re.finditer(".*\n|.+", text)), separator)


def split(content: bytes, separator: str, name: str) -> tuple[TextGrid, Ints]:
    """The cells, and how many each row has."""
    lines = _LINE.finditer(content)
    rows = list(islice(_reader((f"{x[1].decode()}\n" for x in lines), separator), _TOP_ROWS))
    below = None
    if first := next(lines, None):
        below = _regular_rows(content, first.start(), separator, max(map(len, rows)))
    if below is None:
        rows = _any_rows(content, separator)
    widths = np.full(len(rows) + len(below or ()), below.num_columns if below else 0)
    widths[: len(rows)] = [len(row) for row in rows]
    check_cells(len(widths) * widths.max(), name)
    return TextGrid.of(rows, below), widths


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _any_rows(content: bytes, separator: str) -> list[list[str]]:
    text = with_line_feeds(content.decode()).removesuffix("\n") + "\n"
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    *rows, last = _reader(chain(StringIO(text), [_END]), separator)
    if last != [_END]:
        raise csv.Error(f"row {len(rows) + 1} never ends")
    return rows


def _regular_rows(content: bytes, start: int, separator: str, most_cells: int) -> pa.Table | None:
    """None unless each line is a row, all are as wide, and Python's parser would agree."""
    if separator in ' "' or not separator.isascii() or content.startswith("\ufeff".encode(), start):
        return None
    last_line = content[max(content.rfind(b"\n"), content.rfind(b"\r", -100_000)) + 1 :]
    if last_line.count(b'"') % 2 or b"\r\r\n" in content[:start]:
        return None
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(content).slice(start),
            arrow_csv.ReadOptions(autogenerate_column_names=True, block_size=_BLOCK),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types={f"f{place}": pa.string() for place in range(most_cells)},
            ),
        )
    except pa.ArrowInvalid:
        return None
    is_doubtful = content.find(b'"', start) >= 0 and any(map(_is_doubtful, table.columns))
    return None if is_doubtful or table.num_columns > most_cells else table


def _is_doubtful(cells: pa.ChunkedArray) -> bool:
    """Whether a quotation runs over lines, or follows a space, where Arrow ignores it."""
    if is_printable(cells):
        return False
    if holds(cells, "\n") or holds(cells, "\r"):
        return True
    return holds(cells, '"') and bool(pc.any(pc.match_substring_regex(cells, '^ +"')).as_py())
