"""Find the values in a column of measurements that look like codes, such as 999 for a death."""

import re

import numpy as np
import pandas as pd

from pymissurv.columns.labels import label

_CODE_LIKE = re.compile(r"-?(99+[6-8]?|98|77+|88+)(\.9+)?|-[1-9]")
_MOST_WORDS = 12
_CLEAR_GAP = 0.25  # of the range of the other values
_NEIGHBOURS, _SPIKE = 10, 5


def special_codes(column: pd.Series) -> dict[str, int] | None:
    """How often each comes, by its label. None unless the rest are numbers."""
    counts = column.value_counts()
    if column.dtype.kind not in "iuf":
        counts = counts[counts > 0].rename(label)
    numbers = np.asarray(pd.to_numeric(counts.index.to_numpy(object), errors="coerce"), np.float64)
    is_word = np.isnan(numbers)
    if is_word.sum() > _MOST_WORDS or is_word.all():
        return None
    # A quick screen, since a large table has many values.
    is_like = np.isin(np.round(np.abs(numbers) * 1000) % 1000, (0, 900, 990, 999))
    is_like[is_like] = [bool(_CODE_LIKE.fullmatch(f"{x:.15g}")) for x in numbers[is_like]]
    is_plain, is_code = ~is_word & ~is_like, is_word.copy()
    others, usual = numbers[is_plain], counts.to_numpy()[is_plain]
    for place in np.flatnonzero(is_like) if others.size else ():
        value, gap = numbers[place], _CLEAR_GAP * np.ptp(others)
        is_apart = (
            not others.min() - gap <= value <= others.max() + gap or value < 0 <= others.min()
        )
        nearest = usual[np.argsort(np.abs(others - value))[:_NEIGHBOURS]]
        is_code[place] = is_apart or counts.iloc[place] > _SPIKE * (nearest.max() + 1)
    return {label(value): int(count) for value, count in counts[is_code].items()}
