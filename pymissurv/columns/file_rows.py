"""Name a frame's rows as its file numbers them, for as long as the frame still matches the file."""

import numpy as np
import pandas as pd

from pymissurv.arrays import Ints

# The name of an index of such numbers, and the key in a frame's `attrs` that gives them.
FILE_ROWS = "row of the file"

_MOST_GAPS = 200
_SAMPLED_ROWS = 30


def remember_file_rows(frame: pd.DataFrame, rows: Ints) -> None:
    """`rows` counts from 1. pandas copies `attrs` at each step, so only a summary is kept."""
    has_gaps = not frame.empty and rows[-1] - rows[0] >= len(rows)
    starts = np.flatnonzero(np.diff(rows, prepend=-1) > 1) if has_gaps else np.zeros(1, int)
    if frame.empty or len(starts) > _MOST_GAPS:
        return
    places = np.unique(np.linspace(0, len(frame) - 1, _SAMPLED_ROWS).astype(int))
    sample = dict(frame.iloc[places].items())
    telling = sorted(sample, key=lambda name: -len(set(map(str, sample[name]))))[:3]
    frame.attrs[FILE_ROWS] = {
        "size": len(frame),
        "starts": starts.tolist(),
        "shifts": (rows[starts] - starts).tolist(),
        "places": places.tolist(),
        "sample": {name: _fingerprints(sample[name]) for name in telling},
    }


def row_names(frame: pd.DataFrame) -> pd.Index:
    """The file's numbers if they are known; otherwise the frame's own labels."""
    known, index = frame.attrs.get(FILE_ROWS), frame.index
    if known is None or index.dtype.kind != "i" or any(index.names) or not index.is_unique:
        return index
    if index.min() < 0 or index.max() >= known["size"] or not frame.columns.is_unique:
        return index
    # Rows keep their labels when they are filtered or sorted, but not when they are numbered anew.
    found = index.get_indexer(pd.Index(known["places"]))
    is_renumbered = len(index) < known["size"] and index.equals(pd.RangeIndex(len(index)))
    matches = [
        _fingerprints(frame[name].iloc[found[found >= 0]]) == np.array(cells)[found >= 0].tolist()
        for name, cells in known["sample"].items()
        if name in frame.columns
    ]
    if is_renumbered or not (found >= 0).any() or not matches or not all(matches):
        return index
    labels = index.to_numpy()
    shift = np.array(known["shifts"])[np.searchsorted(known["starts"], labels, side="right") - 1]
    rows: Ints = labels + shift
    return pd.Index(rows, name=FILE_ROWS)


def _fingerprints(cells: pd.Series) -> list[int]:
    """Short hashes, so that no cell lingers in a frame from which its column was dropped."""
    hashes = pd.util.hash_array(np.array([str(cell) for cell in cells], dtype=object))
    return [int(each) % 251 for each in hashes]
