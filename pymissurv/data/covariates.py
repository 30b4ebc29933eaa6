"""Turn the covariate columns of a table of tests into one path a subject."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.data.design import Design
from pymissurv.data.subjects import Subjects
from pymissurv.errors import DataError, MissingDataWarning, Notes, counted, first_few


@dataclass(frozen=True)
class CovariateSources:
    """For each column, the row that supplies its value, or -1 if none does.

    The arrays are intervals by subjects. A column that never changes has one interval.
    """

    table: pd.DataFrame
    rows: dict[str, Ints]

    @classmethod
    def find(
        cls,
        table: pd.DataFrame,
        subjects: Subjects,
        tested: Bools,
        time: Floats,
        acts_from: Ints,
        n_intervals: int,
        notes: Notes,
    ) -> "CovariateSources":
        rows = {}
        for name in table.columns:
            column = table[name]
            source, varies = subjects.source_rows(column)
            rows[name] = source[None, :]
            if (varies := varies & tested).any():
                if (no_start := tested & ~subjects.having(acts_from == 0)).any():
                    raise DataError(
                        f"'{name}' changes over time (for {subjects.name(varies)}), so every "
                        f"subject needs a row at time 0 with its first value. There is none for "
                        f"{subjects.name(no_start)}. Add these rows, or use the baseline value."
                    )
                rows[name] = subjects.rows_in_force(column, time, acts_from, n_intervals)
                notes.add(
                    f"'{name}' changes over time. Each value acts from the visit at which it was "
                    "recorded until the next, and must not itself be affected by the event."
                )
            gaps = column.isna().to_numpy() & (rows[name][0] >= 0)[subjects.of_row]
            if (gaps := gaps & (acts_from < n_intervals) & tested[subjects.of_row]).any():
                notes.add(
                    f"'{name}' is missing in {counted(int(gaps.sum()), 'row')}. The subject's "
                    f"{'latest earlier' if varies.any() else 'one recorded'} value was used.",
                    MissingDataWarning,
                )
        return cls(table, rows)

    def lacking(self) -> dict[str, Bools]:
        """For each column, the subjects with no value to start from."""
        return {name: rows[0] < 0 for name, rows in self.rows.items()}

    def code(self, design: Design, kept: Ints) -> tuple[Design, Floats]:
        """The matrix for the `kept` subjects: subjects by terms, or intervals by those."""
        if not self.rows:
            return design, np.empty((len(kept), 0))
        n_intervals = max(len(rows) for rows in self.rows.values())
        picks = {
            name: np.broadcast_to(rows[:, kept], (n_intervals, len(kept))).ravel()
            for name, rows in self.rows.items()
        }
        values = {name: self.table[name].array.take(rows) for name, rows in picks.items()}
        index = self.table.index[next(iter(picks.values()))]
        design, matrix = design.learn(pd.DataFrame(values, index=index))
        paths = matrix.reshape(n_intervals, len(kept), len(design.names))
        return design, paths[0] if (paths == paths[0]).all() else paths


def centre_within(values: Floats, cell: Ints) -> Floats:
    """Subtract from each column its mean in the row's cell."""
    counts = np.maximum(np.bincount(cell), 1)
    means = np.array([np.bincount(cell, column) / counts for column in values.T])
    return np.asarray(values - means.reshape(-1, len(counts)).T[cell])


def check_estimable(names: tuple[str, ...], values: Floats, cell: Ints, within: str) -> Floats:
    """Refuse terms that are constant or collinear within the cells that share a baseline hazard.

    Returns each term's variance inflation factor.
    """
    if not names:
        return np.empty(0)
    centred = centre_within(values, cell)
    norms = np.linalg.norm(centred, axis=0)
    constant = norms <= 1e-10 * np.linalg.norm(values, axis=0)
    if constant.any():
        listed = first_few(f"'{name}'" for name, flat in zip(names, constant, strict=True) if flat)
        raise DataError(
            f"The covariate {listed} is constant{within}, so it has no effect to estimate. "
            "Remove it from the formula."
        )
    eigenvalues, axes = np.linalg.eigh((centred.T @ centred) / np.outer(norms, norms))
    if eigenvalues[0] < 1e-11:
        involved = np.abs(axes[:, eigenvalues < 1e-11]).max(axis=1) > 1e-4
        listed = first_few((f"'{names[k]}'" for k in np.flatnonzero(involved)), limit=10)
        raise DataError(
            f"The covariates {listed} are collinear{within}: one is a combination of the others. "
            "Remove one from the formula."
        )
    return np.asarray((axes**2 / eigenvalues).sum(axis=1), dtype=np.float64)
