"""Give each column of text its type. A mark that may or may not be decimal is asked about."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pymissurv.arrays import Ints
from pymissurv.columns.dates import EPOCH, PLAUSIBLE_YEARS, as_dates
from pymissurv.columns.tidy import full_matches, names_not_numbers
from pymissurv.errors import DataError
from pymissurv.io.options import Options
from pymissurv.io.plain_numbers import plain_numbers, without_missing
from pymissurv.io.text_grid import WORTH_A_THREAD
from pymissurv.threads import map_in_threads

_GROUPING = " '\u2019\xa0\u202f"  # what may stand between thousands, besides the other mark
_MINUS = "\u2212"
_MANY_TEXTS = 1_000  # with fewer, it is quicker to convert each distinct text once


def _pattern(decimal: str, thousands: str) -> str:
    whole = f"(?:[1-9][0-9]{{0,2}}(?:[{thousands}{_GROUPING}][0-9]{{3}})+|[0-9]+)"
    digits = f"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return f"[-+{_MINUS}]?(?:{digits}|[Ii]nf)"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
NUMBER = "|".join(_PATTERNS.values())


@dataclass(frozen=True)
class _Column:
    """Each distinct text is looked at once, or if `numbers` are known only those that tell."""

    name: str
    texts: pa.Array  # null for a missing value
    codes: NDArray[np.int32]
    marks: str  # the decimal marks with which every text is a number
    numbers: NDArray[Any] | None = None

    @classmethod
    def of(cls, name: str, cells: pa.ChunkedArray) -> "_Column":
        encoded = cells.dictionary_encode().combine_chunks()
        texts = without_missing(encoded.dictionary)
        marks = (
            mark
            for mark, pattern in _PATTERNS.items()
            if _all_match(texts[:20], pattern) and _all_match(texts, pattern)
        )
        return cls(name, texts, encoded.indices.to_numpy(), "".join(marks))

    @classmethod
    def of_likely_numbers(cls, name: str, cells: pa.ChunkedArray) -> "_Column":
        is_varied = len(pc.unique(cells[: 10 * _MANY_TEXTS])) > _MANY_TEXTS
        if is_varied and (plain := plain_numbers(cells)) is not None:
            column = cls.of(name, plain.telling)
            is_certain = column.marks == "." or (plain.are_whole and column.marks)
            if is_certain and not names_not_numbers(column.texts):
                return replace(column, numbers=plain.values)
        return cls.of(name, cells)

    def has(self, texts: pa.Array) -> bool:
        return bool(pc.any(pc.is_in(self.texts, texts)).as_py())

    def cells(self) -> pd.Series:
        cells = pd.Series(self.texts.to_numpy(zero_copy_only=False), dtype=object, name=self.name)
        return cells.mask(cells.isna())


def typed_columns(
    columns: dict[str, pa.ChunkedArray],
    rows: Ints,
    options: Options,
    separator: str | None,
    written: pa.Array | None,
) -> dict[str, Any]:
    """The values in these `rows`, which rise.

    For a workbook, `written` has the texts with a point or a comma. Its other cells were stored as
    numbers: those are never in doubt, and do not show which mark the texts use.
    """
    is_large = len(columns) * len(rows) > WORTH_A_THREAD
    reader = _Column.of if options.date_format else _Column.of_likely_numbers
    read = map_in_threads(
        lambda name: reader(name, _rows(columns[name], rows)), [*columns], worthwhile=is_large
    )
    proven = {x.marks for x in read if len(x.marks) == 1 and (written is None or x.has(written))}

    dates = {
        column.name: found.array.take(column.codes)
        for column in (read if options.date_format else [])
        if (found := by_format(column.cells(), str(options.date_format))) is not None
    }

    def numbers(column: _Column) -> NDArray[Any] | None:
        if column.numbers is not None:
            return column.numbers
        if column.name in dates or not column.marks or names_not_numbers(column.texts):
            return None
        mark = _decimal_mark(column, proven, options, separator, written)
        return _numbers(column.texts, mark)[column.codes]

    # pandas is kept out of the threads, since it changes the filters of warnings as it works.
    typed: dict[str, Any] = {}
    for column, values in zip(
        read, map_in_threads(numbers, read, worthwhile=is_large), strict=True
    ):
        typed[column.name] = dates.get(column.name, values)
        if typed[column.name] is None:
            typed[column.name] = _not_numbers(column.cells()).array.take(column.codes)
    return typed


def _rows(cells: pa.ChunkedArray, rows: Ints) -> pa.ChunkedArray:
    has_gaps = rows.size and rows[-1] - rows[0] >= len(rows)
    return cells.take(rows) if has_gaps else cells.slice(rows[0] if rows.size else 0, len(rows))


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.all(full_matches(texts, pattern), min_count=0).as_py())


def _decimal_mark(
    column: _Column,
    proven: set[str],
    options: Options,
    separator: str | None,
    written: pa.Array | None,
) -> str:
    if written is not None and not options.decimal:
        if not column.has(written):
            return "."
        pointed = column.texts.filter(pc.match_substring(column.texts, "."))
        if column.marks != "." and not pc.all(pc.is_in(pointed, written), min_count=0).as_py():
            raise DataError(
                f"'{column.name}' has both numbers and numbers stored as text. Say which mark is "
                "decimal in the text, with decimal='.' or decimal=','."
            )
    if len(column.marks) == 1:
        return column.marks
    doubtful = column.texts.filter(pc.match_substring_regex(column.texts, "[.,]"))
    if options.decimal or not doubtful:
        return options.decimal or "."
    # Cells such as 1.234 or 1,234. The rest of the file may show that the mark is decimal.
    example = doubtful[0].as_py()
    mark = "." if "." in example else ","
    usual = "," if separator == ";" else "."
    # Beside plain whole numbers, as in 987 and 1.234, three digits look like thousands.
    all_alike = len(doubtful) == pc.count(column.texts).as_py() and not proven
    if proven == {mark} or (mark == usual and (all_alike or separator == ",")):
        return mark
    if proven == {"."} == {usual}:
        return "."
    raise DataError(
        f"In '{column.name}', {example!r} may be about {example.partition(mark)[0]} or a thousand "
        "times that. Say which mark is decimal, with decimal='.' or decimal=','."
    )


def _numbers(texts: pa.Array, mark: str) -> NDArray[Any]:
    other = "," if mark == "." else "."
    # Searching all the text at once is far quicker than replacing in each cell.
    characters = texts.buffers()[-1].to_pybytes()
    for old, new in [*((each, "") for each in f"{other}{_GROUPING}+"), (mark, "."), (_MINUS, "-")]:
        if old != new and old.encode() in characters:
            texts = pc.replace_substring(texts, old, new)
    # Arrow's parser is exact to the last bit, and pandas' is not.
    numbers = pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False)
    is_whole = (numbers == numbers.round()).all() and _all_match(texts, "-?[0-9]+")
    return np.asarray(numbers, np.int64 if is_whole else np.float64)


def by_format(cells: pd.Series, date_format: str) -> pd.Series | None:
    """Distinct texts as dates, or None if they are not dates of this format."""
    present = cells.dropna()
    are_numbers = bool(present.str.fullmatch(NUMBER).all())
    if are_numbers:  # a spreadsheet drops the first 0 of 01022020
        cells = cells.str.zfill(len(EPOCH.strftime(date_format)))
    try:
        dates = pd.to_datetime(cells, format=date_format, errors="coerce")
    except ValueError as error:
        raise DataError(f"Cannot use `date_format` ({error}). Write it like '%d/%m/%Y'.") from None
    if are_numbers:
        # Some ids and measurements fit by chance, so most must fit, exactly and plausibly.
        is_plausible = dates.dt.year.between(*PLAUSIBLE_YEARS) | (dates.dt.year == 9999)
        dates = dates.where(is_plausible & (dates.dt.strftime(date_format) == cells))
    if not dates.count() or (are_numbers and dates.count() < len(present) / 2):
        return None
    if (unread := dates.isna() & cells.notna()).any():
        raise DataError(
            f"In '{cells.name}', {present[unread].iloc[0]!r} does not fit `date_format`. Correct "
            "it, or leave the cell empty."
        )
    return dates


def _not_numbers(cells: pd.Series) -> pd.Series:
    present = cells.dropna()
    if all(cell.lower() in ("true", "false") for cell in present):
        truths = (present.str.lower() == "true").reindex(cells.index)
        return truths.astype("boolean" if cells.hasnans else bool)
    # Dates that are in doubt stay text, and are asked about only if they are used.
    with suppress(ValueError):
        if (found := as_dates(cells)) is not None:
            return found
    return cells.infer_objects()
