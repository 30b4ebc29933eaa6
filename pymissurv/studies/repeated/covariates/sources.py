"""Turn the covariate columns of a table of tests into one path a subject."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.errors import DataError, MissingDataWarning, Notes, counted
from pymissurv.formula.context import Memory
from pymissurv.formula.design import Design
from pymissurv.formula.syntax import Node
from pymissurv.formula.terms import Terms
from pymissurv.studies.repeated.covariates.time_terms import TimeTerm
from pymissurv.studies.subjects import Subjects


@dataclass(frozen=True)
class CovariateSources:
    """Which rows supply each subject's covariates."""

    table: dict[Node, pd.Series]
    subjects: Subjects
    constant: dict[Node, Ints]  # for each column that never changes: a row with its value, or -1
    # For each of the columns that change or have gaps:
    lacking: dict[Node, Bools]  # the subjects with no value to start from
    gaps: dict[Node, Ints]  # the rows with no value
    timed: dict[Node, TimeTerm]  # for these, `table` says only when their other columns change

    @classmethod
    def find(
        cls,
        table: dict[Node, pd.Series],
        timed: dict[Node, TimeTerm],
        subjects: Subjects,
        tested: Bools,
        at_start: Bools,
    ) -> "CovariateSources":
        constant, lacking, gaps = {}, {}, {}
        for name, column in table.items():
            if (source := subjects.rows_if_constant(column)) is not None:
                constant[name] = source
                continue
            gaps[name] = np.flatnonzero(column.isna())
            source, varies = subjects.source_rows(column)
            if not (varies & tested).any():
                constant[name], lacking[name] = source, source < 0
            elif (no_start := tested & ~subjects.having(at_start)).any():
                raise DataError(
                    f"'{name.text}' changes over time (for {subjects.name(varies & tested)}), so "
                    "every subject needs a row at time 0, or at entry, with its first value. There "
                    f"is none for {subjects.name(no_start)}. Add these rows, or use the baseline "
                    "value."
                )
            else:
                lacking[name] = ~subjects.having(at_start & column.notna().to_numpy())
        return cls(table, subjects, constant, lacking, gaps, timed)

    @property
    def varying(self) -> list[Node]:
        return [name for name in self.table if name not in self.constant]

    def code(
        self,
        terms: Terms,
        memory: Memory,
        places: Ints,
        usable: Bools,
        time: Floats,
        visit: Ints,
        starts: Floats,
        notes: Notes,
    ) -> tuple[Design, Floats, Floats | None]:
        """The matrix for the `usable` subjects, and any offset: both by interval if one varies.

        A row, recorded at `time`, serves from the interval after its `visit` (-1 at time 0).
        The rows are at `places` in the user's table. The intervals begin at `starts`, which in
        continuous time has a column for each usable subject.
        """
        n_visits, changes = len(starts), bool(self.varying or self.timed)
        shape = (n_visits if changes else 1, int(usable.sum()))
        if not self.table:
            return Design.learn(terms, {}, memory), np.empty((shape[1], 0)), None
        values, sources, times = {}, {}, {}
        for name, column in self.table.items():
            rows = self.constant.get(name)
            if rows is None:
                rows = self.subjects.rows_in_force(column, time, visit + 1, n_visits)
            picks = rows if usable.all() else rows.compress(usable, axis=-1)
            sources[name] = places[picks]
            picks = np.broadcast_to(picks, shape).ravel() if changes else picks
            if term := self.timed.get(name):
                sources[name] = np.broadcast_to(sources[name], shape)
                clock = term.column_in(starts.reshape(n_visits, -1), on_visits=starts.ndim == 1)
                times[name] = term.name, [np.broadcast_to(each, shape) for each in clock]
                values[name] = term.values(picks, times[name][1][0].ravel())
                continue
            cells = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
            values[name] = pd.Series(
                cells.take(picks), name=name.text, dtype=column.dtype, copy=False
            )
        self._note_gaps(usable, visit, n_visits, notes)
        if self.varying:
            self._note_varying(usable, visit >= n_visits - 2, notes)
        design = replace(Design.learn(terms, values, memory), places=sources, times=times)
        index = column.index[picks]
        paths = design.matrix(values, index).reshape(*shape, len(design.names))
        offset = design.offset(values, index)
        offset = None if offset is None else offset.reshape(shape)
        if len(paths) > 1 and any(x is not None and (x != x[0]).any() for x in (paths, offset)):
            return design, paths, offset
        return design, paths[0], None if offset is None else offset[0]

    def _note_gaps(self, usable: Bools, visit: Ints, n_visits: int, notes: Notes) -> None:
        for name, absent in self.gaps.items():
            needed = usable[self.subjects.of_row[absent]] & (visit[absent] < n_visits - 1)
            if count := int(needed.sum()):
                which = "one recorded" if name in self.constant else "latest earlier"
                notes.add(
                    f"'{name.text}' is missing in {counted(count, 'row')}. The subject's {which} "
                    "value was used.",
                    MissingDataWarning,
                )

    def _note_varying(self, usable: Bools, reaches_end: Bools, notes: Notes) -> None:
        for name in self.varying:
            notes.add(
                f"'{name.text}' changes over time. Each value acts from the visit at which it was "
                "recorded until the next, and must not itself be affected by the event."
            )
        if short := int((usable & ~self.subjects.having(reaches_end)).sum()):
            notes.add(
                f"The rows of {counted(short, 'subject')} end early, so the average curve holds "
                "their last covariates to the end. If rows end at a positive test, that biases the "
                "curve, though not the hazard ratios: use `predict`, or fit '~ 1' for the curve."
            )
