"""Undo what storage does to a column: stray spaces, text for missing, narrow and Arrow types."""

from collections.abc import Collection
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pymissurv.columns.precision import as_typed, widened

_BLANKS = ["", "."]
MISSING_TEXTS = [*_BLANKS, "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NaT", "NULL"]
# Excel's errors, which are missing in a workbook and are written out when it is saved as text.
MISSING_TEXTS += ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"]
# The codes of The Cancer Genome Atlas.
MISSING_TEXTS += [
    "[Not Available]",
    "[Not Applicable]",
    "[Not Evaluated]",
    "[Unknown]",
    "[Discrepancy]",
]
# Marks that take no room, and so cannot be seen.
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_SPACES = dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " ")
_PLAIN_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


def one_spelling(text: str) -> str:
    """Text that looks the same is the same: whichever space it has, however an accent is stored."""
    if text.isascii():
        return text
    return normalize("NFC", text).translate(_INVISIBLE | _SPACES)


def tidy_text(text: str) -> str:
    return one_spelling(text).strip()


def full_matches(texts: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$")


def names_not_numbers(texts: pa.Array) -> bool:
    """Whether the texts would lose something as numbers: 007, 1E1, 17 digits, 1.1 beside 1.10."""
    whole = texts.filter(pc.invert(pc.match_substring(texts, ".")))
    if whole.filter(full_matches(whole, "0[0-9]+|-?[0-9]{16,}|[0-9]+[eE][0-9]+")):
        return True
    padded = texts.filter(pc.ends_with(texts, "0"))
    padded = padded.filter(full_matches(padded, r"[0-9]+\.[0-9]*[1-9]0+"))
    return bool(padded and pc.any(pc.is_in(texts, pc.ascii_rtrim(padded, "0"))).as_py())


def levels_like_missing(dtype: object) -> list[str]:
    """A factor's levels such as "NA". They were declared, so as in R they are not missing."""
    if not isinstance(dtype, pd.CategoricalDtype) or dtype.categories.dtype.kind in "biufmM":
        return []
    texts = {tidy_text(level) for level in dtype.categories.tolist() if isinstance(level, str)}
    return sorted(texts.intersection(MISSING_TEXTS).difference(_BLANKS))


def without_missing_levels(column: pd.Series) -> pd.Series:
    """Where a factor is read as numbers, dates, results or ids, a level "NA" gives none."""
    levels = levels_like_missing(column.dtype)
    return column.cat.remove_categories(pd.Index(levels)) if levels else column


def tidy(column: pd.Series, levels: Collection[str] = ()) -> pd.Series:
    """The column as a file's reader would give it. Usually that is the column itself.

    `levels` are texts that are known to be labels, however much they look like missing values.
    """
    if isinstance(column.dtype, pd.ArrowDtype):
        column = _from_arrow(column)
    column = widened(column)
    if column.dtype.kind in "biufmM":
        return column
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    if is_factor and all(map(_is_tidy_level, column.cat.categories.tolist())):
        return column
    try:
        codes, found = (
            (column.cat.codes, column.cat.categories) if is_factor else pd.factorize(column)
        )
    except TypeError:  # cells that are lists are refused where the column is read
        return column.map(str, na_action="ignore")
    given = pd.Series(np.asarray(found, dtype=object), dtype=object)
    cells = pd.Series(
        [tidy_text(cell) if isinstance(cell, str) else as_typed(cell) for cell in given],
        dtype=object,
    )
    absent = cells.isin(MISSING_TEXTS) & ~cells.isin([*levels, *levels_like_missing(column.dtype)])
    if not absent.any() and cells.equals(given) and not _has_narrow(given):
        return column
    cells = cells.mask(absent)
    if is_factor:
        recoded, merged = pd.factorize(cells)
        factor = pd.Categorical.from_codes(
            np.append(recoded, -1)[codes], merged, column.cat.ordered
        )
        return pd.Series(factor, column.index, name=column.name)
    texts = cells.dropna().astype(str)
    if texts.str.fullmatch(_PLAIN_NUMBER).all() and not names_not_numbers(
        pa.array(texts.tolist(), pa.string())
    ):
        cells = cells.astype(np.float64)
    return pd.Series(np.append(cells.to_numpy(), np.nan)[codes], column.index, name=column.name)


def _is_tidy_level(level: object) -> bool:
    return isinstance(level, str) and level not in _BLANKS and level == tidy_text(level)


def _has_narrow(cells: pd.Series) -> bool:
    """NumPy holds a float32 equal to its shortest decimal, so a comparison would not tell."""
    return not {np.float32, np.float16}.isdisjoint(map(type, cells))


def _from_arrow(column: pd.Series) -> pd.Series:
    # Arrow's own conversion turns dictionaries into categoricals, and dates into datetimes.
    arrow = column.array.__arrow_array__()
    plain: pd.Series = arrow.to_pandas(date_as_object=False, integer_object_nulls=True)
    return pd.Series(plain.array, column.index, name=column.name)
