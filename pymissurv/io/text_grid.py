"""Hold a sheet's cells as columns of tidy text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pymissurv.arrays import Bools, Ints
from pymissurv.columns.tidy import tidy_text
from pymissurv.threads import map_in_threads

WORTH_A_THREAD = 100_000  # cells


@dataclass(frozen=True)
class TextGrid:
    columns: list[pa.ChunkedArray]

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], below: pa.Table | None = None) -> "TextGrid":
        """Short rows are filled with empty cells. `below` has more rows, no wider than these."""
        columns = [pa.chunked_array([x], pa.string()) for x in zip_longest(*rows, fillvalue="")]
        columns = [_tidied(column) for column in columns]
        if below is None:
            return cls(columns)
        is_large = len(columns) * len(below) > WORTH_A_THREAD
        lower = map_in_threads(_tidied, below.columns, worthwhile=is_large)
        lower += [pa.chunked_array([pa.repeat("", len(below))]) for _ in columns[len(lower) :]]
        return cls(
            [pa.chunked_array(x.chunks + y.chunks) for x, y in zip(columns, lower, strict=True)]
        )

    def __len__(self) -> int:
        return len(self.columns[0])

    def filled(self) -> Bools:
        """Rows by columns: which cells are not empty."""
        filled = np.empty((len(self.columns), len(self)), dtype=bool)
        for own, column in zip(filled, self.columns, strict=True):
            np.concatenate([ends[1:] > ends[:-1] for ends, _ in _buffers(column)], out=own)
        return filled.T

    def cells(self, rows: Ints | list[int]) -> NDArray[np.object_]:
        """These rows by columns. They must be near one another."""
        first, count = int(np.min(rows)), int(np.ptp(rows)) + 1
        places = np.subtract(rows, first)
        columns = [each.slice(first, count).take(places).to_pylist() for each in self.columns]
        return np.array(columns, dtype=object).T


def holds(cells: pa.ChunkedArray, character: str) -> bool:
    """Searching all the text at once is far quicker than searching each cell."""
    return any((text == ord(character)).any() for _, text in _buffers(cells))


def is_printable(cells: pa.ChunkedArray) -> bool:
    """Whether all is ASCII, with no space or line break."""
    return all(text.view(np.int8).min(initial=127) > ord(" ") for _, text in _buffers(cells))


def _buffers(cells: pa.ChunkedArray) -> Iterator[tuple[NDArray[np.int32], NDArray[np.uint8]]]:
    """For each chunk, where its cells end and the bytes of them all."""
    for chunk in filter(len, cells.chunks):
        _, offsets, text = chunk.buffers()
        ends = np.frombuffer(offsets, np.int32)[chunk.offset :][: len(chunk) + 1]
        yield ends, np.frombuffer(text or b"", np.uint8)[ends[0] : ends[-1]]


def _tidied(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_printable(cells):
        return cells
    distinct = pc.unique(cells)
    tidy = pc.utf8_trim_whitespace(distinct)
    is_unusual = pc.invert(pc.string_is_ascii(tidy))
    if mended := [tidy_text(text) for text in tidy.filter(is_unusual).to_pylist()]:
        tidy = pc.replace_with_mask(tidy, is_unusual, pa.array(mended, tidy.type))
    return cells if tidy.equals(distinct) else tidy.take(pc.index_in(cells, distinct))
