"""Hold a sheet's cells as text, with each distinct text of a column once."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pymissurv.arrays import Bools, Ints
from pymissurv.columns.tidy import tidy_text
from pymissurv.threads import map_in_threads

_WORTH_A_THREAD = 100_000  # cells


@dataclass(frozen=True)
class TextColumn:
    """A row's cell is `texts[codes[row]]`. Two texts may be equal, once they are tidied."""

    texts: pa.Array
    codes: Ints

    @classmethod
    def of(cls, cells: pa.ChunkedArray) -> "TextColumn":
        encoded = cells.combine_chunks().dictionary_encode()
        texts = pc.utf8_trim_whitespace(encoded.dictionary)
        is_unusual = pc.invert(pc.string_is_ascii(texts))
        if tidied := [tidy_text(text) for text in texts.filter(is_unusual).to_pylist()]:
            texts = pc.replace_with_mask(texts, is_unusual, pa.array(tidied, texts.type))
        return cls(texts, encoded.indices.to_numpy())

    def where(self, chosen_texts: pa.Array) -> Bools:
        """Mark the rows that have these."""
        return np.asarray(chosen_texts).take(self.codes)

    def subset(self, rows: Bools) -> "TextColumn":
        """These rows, without the texts that only others have."""
        codes, is_used = self.codes[rows], np.zeros(len(self.texts), dtype=bool)
        is_used[codes] = True
        return TextColumn(self.texts.filter(is_used), (np.cumsum(is_used) - 1).take(codes))


@dataclass(frozen=True)
class TextGrid:
    columns: list[TextColumn]

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], below: pa.Table | None = None) -> "TextGrid":
        """Short rows are filled with empty cells. `below` has more rows, no wider than these."""
        parts = [[pa.array(cells, pa.large_string())] for cells in zip_longest(*rows, fillvalue="")]
        for place, chunks in enumerate(parts if below else []):
            assert below is not None
            empty = pa.scalar("", pa.large_string())
            is_there = place < below.num_columns
            chunks += below.column(place).chunks if is_there else [pa.repeat(empty, len(below))]
        is_large = len(parts) * (len(rows) + len(below or ())) > _WORTH_A_THREAD
        columns = [pa.chunked_array(chunks) for chunks in parts]
        return cls(map_in_threads(TextColumn.of, columns, worthwhile=is_large))

    def __len__(self) -> int:
        return len(self.columns[0].codes)

    def filled(self) -> Bools:
        """Rows by columns: which cells are not empty."""
        return np.array([each.where(pc.not_equal(each.texts, "")) for each in self.columns]).T

    def cells(self, rows: Ints | list[int]) -> NDArray[np.object_]:
        """These rows by columns."""
        columns = [each.texts.take(each.codes[rows]).to_pylist() for each in self.columns]
        return np.array(columns, dtype=object).T
