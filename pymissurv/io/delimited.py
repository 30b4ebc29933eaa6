"""Decode a text file, find its separator, and read its table."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa

from pymissurv.errors import DataError, FileWarning, Notes, counted
from pymissurv.io.files import CHUNK, check_cells
from pymissurv.io.grid import table_from_grid
from pymissurv.io.options import Options
from pymissurv.io.splitting import rows_of, split, with_line_feeds
from pymissurv.io.text_grid import holds

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_EAST_ASIAN = ["gbk", "cp932", "big5", "cp949"]
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)]
_SEPARATORS = "\t;|, "  # on a tie the first wins: commas may be decimal, and spaces stray
_SAMPLED_ROWS, _SAMPLED_BYTES = 200, 500_000
_MOST_ALTERNATIVES = 4


def read_delimited(content: bytes, name: str, options: Options, notes: Notes) -> pd.DataFrame:
    # Bytes are kept for as long as can be, since decoding a large file takes as long as reading it.
    if (
        options.encoding
        or _marked_encoding(content) not in (None, "utf-8-sig")
        or not _is_utf8(content)
    ):
        content = _decode(content, name, options.encoding, notes).encode()
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    content = content.rstrip(b"\x1a")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise DataError(
            f"{name} is not text (line {line} has a NUL byte), nor another format that can be "
            "read. Save it as CSV."
        )
    separator, start = options.separator, content[:_SAMPLED_BYTES].decode(errors="ignore")
    if declared := re.match(r'"?sep=([^\r\n])"?(?=[\r\n])', start):
        separator, start = separator or declared[1], start[declared.end() :]
        content = content.removeprefix(declared[0].encode())
    if not start or (start.isspace() and content.decode().isspace()):
        raise DataError(f"{name} is empty. Check that it was saved in full.")
    try:
        separator = separator or _separator(with_line_feeds(start))
        grid, widths = split(content, separator, name)
    except csv.Error as error:
        raise DataError(
            f"Cannot split {name} into cells ({error}). Look for an unclosed quotation mark."
        ) from None
    frame = table_from_grid(grid, name, options, notes, separator=separator, widths=widths)
    if b'"' in content and any(holds(column, "\n") for column in grid.columns):
        _note_line_breaks(frame, notes)
    return frame


def check_text_size(options: Options, pieces: Iterator[bytes], name: str) -> None:
    """Count the cells of a large text file as it streams past, before any is kept."""
    first = b"".join(islice(pieces, _SAMPLED_BYTES // CHUNK + 1))
    if len(first) < _SAMPLED_BYTES or b"\0" in first:  # small, or no plain text
        return
    sample = with_line_feeds(first.decode(errors="ignore"))
    try:
        separator = options.separator or _separator(sample)
        width = max(map(len, islice(rows_of(sample, separator), _SAMPLED_ROWS)), default=0)
    except csv.Error:
        return
    ending, rows, quotes = ord("\n" if b"\n" in first else "\r"), 0, 0
    for piece in chain([first], pieces):
        text = np.frombuffer(piece, np.uint8)
        if quotes % 2 or b'"' in piece:  # a line break in quotation marks ends no row
            marks = np.flatnonzero(text == ord('"'))
            before = quotes + np.searchsorted(marks, np.flatnonzero(text == ending))
            rows += int(np.count_nonzero(before % 2 == 0))
            quotes += len(marks)
        else:
            rows += int(np.count_nonzero(text == ending))
        check_cells(rows * width, name)


def _separator(text: str) -> str:
    """The one that gives the most rows the same number of cells, above one."""
    sample = re.sub(r"\A(?:\s*#.*\n)+(?=\s*\S)", "", text)  # comments say nothing of it

    def agreement(separator: str) -> float:
        rows = islice(rows_of(sample, separator), _SAMPLED_ROWS)
        widths = Counter(len(row) for row in rows if any(map(str.strip, row)))
        best = max((count for width, count in widths.items() if width > 1), default=0)
        # Spaces are common inside cells, so they must do far better than the rest.
        return best / (widths.total() or 1) * (0.5 if separator == " " else 1)

    scores = {separator: agreement(separator) for separator in _SEPARATORS if separator in sample}
    good = max(0.75 * max(scores.values(), default=0), 0.3)
    return next((separator for separator, score in scores.items() if score >= good), ",")


def _marked_encoding(content: bytes) -> str | None:
    marked = next((each for mark, each in _MARKS.items() if content.startswith(mark)), None)
    start = content[:400]
    if marked is None and start.count(0) > len(start) / 4:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return marked


def _is_utf8(content: bytes) -> bool:
    ends = pa.array([0, len(content)], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, ends, pa.py_buffer(content)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _decode(content: bytes, name: str, encoding: str | None, notes: Notes) -> str:
    marked = _marked_encoding(content)
    try:
        return content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding or marked:
            raise DataError(
                f"{name} is not {encoding or marked} text ({error}). Give its `encoding=`."
            ) from None
    encoding, *others = _code_pages(content)
    text = content.decode(encoding, errors="replace")
    if "\ufffd" in text or "\0" in text or re.search("[\xc2\xc3][\x80-\xbf]", text):
        raise DataError(
            f"{name} is not text in one encoding that could be detected: see line {line}. Save it "
            "as CSV in UTF-8, or give its `encoding=`."
        )
    readings = {_unusual_words(text): encoding}
    for other in others:
        with suppress(UnicodeDecodeError):
            readings.setdefault(_unusual_words(content.decode(other)), other)
        if len(readings) > _MOST_ALTERNATIVES:
            break
    _, *rest = (f"; {page} gives {words}" for words, page in readings.items())
    notes.add(
        f"{name} is not UTF-8, and does not say its encoding. It was read as {encoding}, which "
        f"gives {_unusual_words(text)}. If that is garbled, give `encoding=`{''.join(rest)}.",
        FileWarning,
    )
    return text


def _unusual_words(text: str) -> str:
    words = dict.fromkeys(re.findall(r"\w*[^\0-\x7f]+\w*", text[:1_000_000]))
    return ", ".join(repr(word[:20]) for word in islice(words, 3))


def _code_pages(content: bytes) -> list[str]:
    """The likeliest first."""
    from charset_normalizer import from_bytes

    unusual = (line for line in content[:5_000_000].splitlines() if not line.isascii())
    sample = b"\n".join(islice(unusual, 500))
    found = list(from_bytes(sample, cp_isolation=[*_CODE_PAGES, *_EAST_ASIAN]))
    # Little text fits many pages about as well, and then the Western one is by far the likeliest.
    western = [each for each in found if "cp1252" in each.could_be_from_charset]
    is_western = not found or (western and western[0].chaos <= found[0].chaos + 0.05)
    best = "cp1252" if is_western else found[0].encoding
    # Korean is written almost wholly in Hangul. Chinese that is read as Korean is not.
    if best == "cp949" and re.search("[\u4e00-\u9fff]", str(found[0])):
        with suppress(UnicodeDecodeError):
            best = "gbk" if content.decode("gbk") else best
    # In East Asian text the unusual bytes come in runs.
    in_runs = _EAST_ASIAN if re.search(rb"[\x80-\xff]{2}", sample) else []
    return list(dict.fromkeys([best, *in_runs, *(each.encoding for each in found), *_CODE_PAGES]))


def _note_line_breaks(frame: pd.DataFrame, notes: Notes) -> None:
    """Two stray quotation marks turn the rows between them into one cell."""
    for name, column in frame.select_dtypes(exclude=["number", "bool", "datetime"]).items():
        cells = pd.Series(column.dropna().unique()).astype(str)
        cells = cells[cells.str.contains("\n", regex=False)]
        like_rows = cells.str.count("[,;\t|]") >= max(frame.shape[1] - 1, 1)
        if like_rows.any():
            notes.add(
                f"In '{name}', {counted(int(like_rows.sum()), 'cell')} seem to hold whole rows, "
                f"such as {cells[like_rows].iloc[0][:60]!r}. Look for stray quotation marks.",
                FileWarning,
            )
