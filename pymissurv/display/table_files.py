"""Write a table as CSV, Excel, LaTeX or HTML. Whatever its text holds, it stays text."""

import os
import re
import unicodedata
from collections.abc import Callable
from datetime import date
from html import escape
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.columns.labels import label
from pymissurv.errors import DataError
from pymissurv.io.files import write_whole

# Text that starts as a formula does, in full-width signs too, unless it is a negative number.
_FORMULA = re.compile(r"(?!-\d*\.?\d+(?:[eE][+-]?\d+)?\Z)\s*[=+\-@\t\r\n\uff1d\uff0b\uff0d\uff20]")
# A workbook writes as _xHHHH_ what XML cannot hold, and the start of any text that looks so.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH, _SHEET_DIGITS = 2**20, 2**14, 2**15 - 1, 15
_MOST_DECIMALS = 6
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
# pdflatex stops at these unless they are written as mathematics.
_MATHEMATICS = {
    "\N{LESS-THAN OR EQUAL TO}": r"\leq",
    "\N{GREATER-THAN OR EQUAL TO}": r"\geq",
    "\N{NOT EQUAL TO}": r"\neq",
    "\N{ALMOST EQUAL TO}": r"\approx",
    "\N{INFINITY}": r"\infty",
    "\N{MINUS SIGN}": "-",
    **{
        unicodedata.lookup(
            f"GREEK {'SMALL' if x.islower() else 'CAPITAL'} LETTER {x.replace('mbda', 'mda')}"
        ): f"\\{x}"
        for x in _GREEK.split()
    },
}
_LATEX = str.maketrans(
    {
        **{each: f"\\{each}" for each in "#$%&_{}"},
        # After the \\ that ends a row, [ and * would be read as its options.
        **{each: f"{{{each}}}" for each in "[]*"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "`": r"\textasciigrave{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        **{each: f"${command}$" for each, command in _MATHEMATICS.items()},
    }
)


def write_table(table: Any, path: str | os.PathLike[str]) -> None:
    """Write a table as LaTeX, CSV, Excel or HTML for Word, by the ending of `path`.

    Text stays text: no name or label becomes a formula or a command. Numbers are in full in CSV
    and Excel. In LaTeX and HTML they have four significant digits, unless you have rounded them.
    A file that is already there is replaced, but only once the new one is complete.

    Parameters
    ----------
    table : DataFrame or Series
        Such as ``fit.table()``, ``fit.hazard_ratios`` or ``fit.curve.at(times)``. The index comes
        first, unless it is a data frame's row numbers, with no name.
    path : path
        It ends in .tex, .csv, .xlsx or .html.

    Examples
    --------
    >>> import pathlib, tempfile, pymissurv as pm
    >>> fit = pm.kaplan_meier(pm.Surv([2, 3, 5, 7, 9, 11], [1, 0, 1, 1, 0, 0]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "table.csv")
    ...     pm.write_table(fit.table([2, 7]), path)
    ...     print(path.read_text("utf-8-sig"))
    Time,At risk,Survival (95% CI)
    2,6,0.83 (0.58 to 1.00)
    7,3,0.42 (0.15 to 1.00)
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"`path` must be the name of a file, not a {type(path).__name__}.")
    if (ending := Path(path).suffix.lower()) not in _WRITERS:
        raise DataError(f"Cannot write a table as {path}. End it in one of {', '.join(_WRITERS)}.")
    write_whole(Path(path).expanduser(), table_bytes(table, ending))


def table_bytes(table: Any, ending: str) -> bytes:
    """The content of the file that `write_table` makes."""
    is_series = isinstance(table, pd.Series)
    if is_series:
        table = table.to_frame("value" if table.name is None else table.name)
    elif not isinstance(table, pd.DataFrame):
        raise DataError(
            f"`table` must be a pandas DataFrame or Series, not a {type(table).__name__}. "
            "Give one such as fit.table(), or a curve's to_frame()."
        )
    index = table.index
    is_numbered = not is_series and index.names == [None] and index.dtype.kind in "iu"
    levels = 0 if is_numbered else index.nlevels
    flat = table.reset_index(drop=True).set_axis(range(levels, levels + table.shape[1]), axis=1)
    for level in range(levels):
        flat.insert(level, level, index.get_level_values(level))
    headings = [_heading(name) for name in (*index.names[:levels], *table.columns)]
    return _WRITERS[ending](flat.set_axis(headings, axis=1), levels)


def _heading(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(label(part) for part in parts if part not in (None, ""))


def _columns(table: pd.DataFrame) -> list[list[Any]]:
    """Each cell is None, a truth value, a number, a date or text."""

    def plain(cell: Any) -> Any:
        if isinstance(cell, np.number | np.bool_):
            # By way of its digits, or a float32's 0.1 would be 0.10000000149.
            return float(str(cell)) if isinstance(cell, np.floating) else cell.item()
        is_date = isinstance(cell, date) and getattr(cell, "tzinfo", None) is None
        return cell if is_date or isinstance(cell, int | float) else str(cell)

    return [
        [None if gap else plain(cell) for cell, gap in zip(x.array, x.isna(), strict=True)]
        for _, x in table.items()
    ]


def _csv(table: pd.DataFrame, levels: int) -> bytes:
    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    safe = table.rename(columns=inert)
    for place, (_, column) in enumerate(table.items()):
        if column.dtype.kind not in "biufmM":
            safe.isetitem(place, pd.Series(map(inert, column), dtype=object))  # type: ignore[arg-type]
    # Without the byte-order mark, Excel does not take the file as UTF-8.
    return safe.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig")


def _xlsx(table: pd.DataFrame, levels: int) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    too_large = DataError("This table, or a text in it, is too large for Excel. Write it as .csv.")
    if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise too_large
    book = Workbook()
    sheet = book.worksheets[0]
    for place, (heading, values) in enumerate(zip(table, _columns(table), strict=True), 1):
        for row, value in enumerate([heading, *values], 1):
            cell = sheet.cell(row, place)
            # Excel has no infinity, and would change the last digits of a long id.
            is_long = isinstance(value, int) and abs(value) >= 10**_SHEET_DIGITS
            if isinstance(value, str) or is_long or value in (np.inf, -np.inf):
                text = _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", label(value))
                if len(text) > _CELL_LENGTH:
                    raise too_large
                cell.value, cell.data_type, cell.number_format = text, "s", "@"
            else:
                cell.value = value
        top = sheet.cell(1, place)
        top.font = Font(name="Calibri", size=11, bold=True)
        width = max(len(str(each)) for each in [heading, *values])
        sheet.column_dimensions[top.column_letter].width = min(width + 2, 60)
    book.save(content := BytesIO())
    return content.getvalue()


def _as_printed(column: list[Any]) -> list[str]:
    """Counts, and numbers that were rounded, keep their decimals. Others get four digits."""
    finite = np.array([x for x in column if isinstance(x, float) and np.isfinite(x)])
    tried = range(_MOST_DECIMALS + 1)
    decimals = next((k for k in tried if np.allclose(finite.round(k), finite, 1e-14, 0)), None)

    def text(cell: Any) -> str:
        if not isinstance(cell, float) or np.isinf(cell):
            return "" if cell is None else label(cell)
        if abs(cell) < 1e15 and (decimals is not None or abs(cell) >= 999.95):
            return f"{cell + 0:.{decimals or 0}f}"
        return f"{cell + 0:#.4g}"

    return list(map(text, column))


def _printed_rows(table: pd.DataFrame, levels: int) -> list[list[str]]:
    """The headings, then the rows. A group is named only in the first of its rows."""
    rows, above = [list(table.columns)], ()
    for row in zip(*map(_as_printed, _columns(table)), strict=True):
        repeated = sum(row[:depth] == above[:depth] for depth in range(1, levels))
        rows.append([""] * repeated + list(row[repeated:]))
        above = row
    return rows


def _latex(table: pd.DataFrame, levels: int) -> bytes:
    def escaped(text: str) -> str:
        text = re.sub(r"[\s\x00-\x1f\x7f]+", " ", unicodedata.normalize("NFC", text))
        text = re.sub(r"(?<![^ (])-(?=\d)", "\N{MINUS SIGN}", text).translate(_LATEX)
        return re.sub(r"([-,'])(?=\1)", r"\1{}", text)  # or the pair would be one other sign

    head, *body = (" & ".join(map(escaped, row)) + r" \\" for row in _printed_rows(table, levels))
    start = rf"\begin{{tabular}}{{{'l' * levels}{'r' * (table.shape[1] - levels)}}}"
    lines = [start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    return "\n".join(lines).encode()


def _html(table: pd.DataFrame, levels: int) -> bytes:
    """Each cell has its own style, since Word does not pass a table's on to its cells."""
    rows, lines = _printed_rows(table, levels), []
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        style = "font-family:'Times New Roman',serif;font-size:10pt;padding:2pt 6pt"
        style += ";border-top:1pt solid black" * (number == 0)
        style += ";border-bottom:1pt solid black" * (number in (0, len(rows) - 1))
        cells = (
            f'<{tag} style="{style};text-align:{"left" if place < levels else "right"}">'
            f"{'<br>'.join(escape(text).splitlines())}</{tag}>"
            for place, text in enumerate(row)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>\n")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n'
        '<meta http-equiv="Content-Type" content="text/html; charset=utf-8">\n'
        '<title>Table</title>\n</head>\n<body>\n<table style="border-collapse:collapse">\n'
        f"<thead>\n{lines[0]}</thead>\n<tbody>\n{''.join(lines[1:])}</tbody>\n"
        "</table>\n</body>\n</html>\n"
    ).encode()


# Each is given a table whose first `levels` columns were its index.
_WRITERS: dict[str, Callable[[pd.DataFrame, int], bytes]] = {
    ".tex": _latex,
    ".csv": _csv,
    ".xlsx": _xlsx,
    ".html": _html,
}
