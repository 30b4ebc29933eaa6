"""Notice a table that has several rows a subject, before each row is taken for one."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pymissurv.arrays import Ints

_FEWEST_SUBJECTS = 10
_ROWS_A_SUBJECT = (1.15, 200)
_MOST_COLUMNS = 60
# Of pairs of rows that share a value. Chance alone would hardly bring so many to 0.
_MANY_PAIRS = 10


def repeated_ids(frame: pd.DataFrame, named_like_ids: Collection[str]) -> dict[str, int]:
    """The columns that repeat as a subject's id would, likeliest first, with their counts."""
    names = list(dict.fromkeys([*named_like_ids, *frame.columns[:_MOST_COLUMNS]]))
    codes = {x: pd.factorize(frame[x], sort=frame[x].dtype.kind in "iufmM")[0] for x in names}
    found = {}
    for name, own in codes.items():
        rows, count = int((own >= 0).sum()), int(own.max(initial=-1)) + 1
        if name in named_like_ids:
            is_id = count < rows
        else:
            others = (each[own >= 0] for other, each in codes.items() if other != name)
            is_id = _could_be_id(frame[name], rows, count) and any(
                _is_of_subjects(own[own >= 0], other) for other in others
            )
        if is_id:
            found[name] = count
    return found


def _could_be_id(column: pd.Series, rows: int, count: int) -> bool:
    is_measured = column.dtype.kind in "mM" or (column.dtype.kind == "f" and (column % 1).any())
    fewest, most = _ROWS_A_SUBJECT
    return not is_measured and count >= _FEWEST_SUBJECTS and fewest <= rows / count <= most


def _is_of_subjects(subject: Ints, other: Ints) -> bool:
    """Whether `other` rises within each subject and then starts again, as a time does, or never
    repeats within one, as a visit does, or never changes, as sex does.
    """
    continues, rises = np.diff(subject) == 0, np.diff(other) > 0
    if continues.sum() > _MANY_PAIRS and rises[continues].all() and rises[~continues].mean() < 0.5:
        return True
    # A missing value counts as unlike any other.
    other = np.where(other >= 0, other, other.max() + 1 + np.arange(len(other)))
    pairs, all_pairs = _tied_pairs(subject), len(subject) * (len(subject) - 1) / 2
    by_chance = pairs * _tied_pairs(other) / all_pairs
    tied = _tied_pairs(subject * (other.max() + 1) + other)
    return (tied == 0 and by_chance > _MANY_PAIRS) or tied == pairs > by_chance + _MANY_PAIRS


def _tied_pairs(codes: Ints) -> int:
    counts = np.bincount(pd.factorize(codes)[0])
    return int(counts @ (counts - 1)) // 2
