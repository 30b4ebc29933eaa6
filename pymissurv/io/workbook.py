"""Read one sheet of an Excel workbook, through python-calamine."""

import re
from collections.abc import Iterator
from datetime import timedelta
from io import BytesIO
from typing import IO, Any
from xml.etree import ElementTree
from zipfile import ZipFile

import pandas as pd
import pyarrow as pa

from pymissurv.columns.precision import LARGEST_EXACT
from pymissurv.columns.tidy import tidy_text
from pymissurv.errors import DataError, FileWarning, Notes, first_few
from pymissurv.io.files import CHUNK, check_cells, check_size
from pymissurv.io.grid import table_from_grid
from pymissurv.io.options import Options
from pymissurv.io.text_grid import TextGrid

_MOST_UNUSED_CELLS = 2_000_000
_ABOUT_THE_DATA = re.compile(
    r"(?i)read[ _-]?me(?: first)?|notes?|info(?:rmation)?|about|cover|contents|instructions|legend"
    r"|key|code ?book|(?:data[ _])?dictionary|meta[ _]?data|description|liesmich|lisez-moi"
)
# The column and row of a cell that holds something. One that has only a format closes at once.
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)[^>]*+(?<!/)>(?!</)""")


def read_workbook(content: bytes, name: str, options: Options, notes: Notes) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    if content.startswith(b"PK"):
        _check_sizes(ZipFile(BytesIO(content)), name, options.sheet)
    book = CalamineWorkbook.from_filelike(BytesIO(content))
    if options.sheet is not None:
        options.choose(book.sheet_names, name)
    wanted = (x for x in book.sheet_names if options.sheet in (None, x))
    sheets = {x: book.get_sheet_by_name(x, load_merged_cells=False) for x in wanted}
    titles = [title for title, each in sheets.items() if each.height]
    tables = [x for x in titles if sheets[x].width > 1 and not _ABOUT_THE_DATA.fullmatch(x.strip())]
    if len(tables) == 1 < len(titles):
        others = first_few(repr(title) for title in titles if title not in tables)
        notes.add(
            f"Read the sheet {tables[0]!r} of {name}, and took {others} as notes about it. To read "
            "another, give `sheet=`.",
            FileWarning,
        )
        titles = tables
    rows, texts = _rows(sheets[options.choose(titles, name)], name, options.decimal or ".")
    written = pa.array([tidy_text(x) for x in texts if "." in x or "," in x], pa.string())
    return table_from_grid(TextGrid.of(rows), name, options, notes, written=written)


def _rows(sheet: Any, name: str, decimal: str) -> tuple[list[list[str]], set[str]]:
    """Every cell as text, and the cells that were stored as text."""
    rows, texts = list[list[str]](), set[str]()
    empty: list[str] = []
    margin = [""] * sheet.start[1]  # which the library leaves out
    try:
        for row in sheet.iter_rows():
            if row.count("") == len(row):
                rows.append(empty)
                continue
            rows.append(margin + [_cell_text(cell, decimal) for cell in row])
            texts.update(cell for cell in row if isinstance(cell, str))
    except BaseException as error:
        # The library can panic, and that is no Exception.
        if not isinstance(error, OverflowError | ValueError) and "Panic" not in repr(type(error)):
            raise
        raise DataError(
            f"Row {len(rows) + 1} of {name} has a cell with the format of a date or a duration, "
            "whose number is too large for one. Correct it, or give it the format of a number."
        ) from None
    return rows, texts


def _cell_text(cell: object, decimal: str) -> str:
    """Cells may be numbers or numbers stored as text, so all go through the reader of text."""
    if isinstance(cell, float):
        is_exact = cell.is_integer() and abs(cell) < LARGEST_EXACT
        return str(int(cell)) if is_exact else repr(cell).replace(".", decimal)
    return str(pd.Timedelta(cell) if isinstance(cell, timedelta) else cell)


def _check_sizes(archive: ZipFile, name: str, wanted: str | None) -> None:
    """The library sets memory aside for every cell up to the furthest, and aborts if it cannot."""
    check_size(sum(part.file_size for part in archive.infolist()), name)
    for title, part in _sheet_parts(archive):
        if wanted not in (None, title):
            continue
        with archive.open(part) as file:
            columns, rows = _used_lines(file)
        if not rows:
            continue
        last_row, last_column = max(rows), max(columns, key=_column_number)
        width = _column_number(last_column)
        if last_row * width - len(rows) * len(columns) > _MOST_UNUSED_CELLS:
            is_low = last_row / len(rows) > width / len(columns)
            stray = f"row {last_row}" if is_low else f"column {last_column}"
            raise DataError(
                f"The sheet {title!r} of {name} has something in {stray}, far from the rest. That "
                f"leaves over {_MOST_UNUSED_CELLS:,} cells in empty rows and columns, which is the "
                f"limit. Delete {stray}, or move its cells beside the table."
            )
        check_cells(last_row * width, name)


def _sheet_parts(archive: ZipFile) -> Iterator[tuple[str, str]]:
    """Each sheet's title, and its file in an .xlsx archive."""
    parts = archive.namelist()
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(parts):
        return
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if (part := "xl/" + targets.get(link, "").lstrip("/").removeprefix("xl/")) in parts:
            yield sheet.get("name", ""), part


def _used_lines(sheet: IO[bytes]) -> tuple[set[str], set[int]]:
    """The columns and the rows that hold anything."""
    columns, rows, rest = set[bytes](), set[bytes](), b""
    while chunk := sheet.read(CHUNK):
        whole, end, rest = (rest + chunk).rpartition(b"row>")
        found = _FILLED_CELL.findall(whole + end)
        columns.update(column for column, _ in found)
        rows.update(row for _, row in found)
    return {each.decode() for each in columns}, set(map(int, rows))


def _column_number(letters: str) -> int:
    return sum((ord(x) - ord("A") + 1) * 26**place for place, x in enumerate(letters[::-1]))
