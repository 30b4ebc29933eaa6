"""Turn the covariate columns of a table of tests into one path a subject."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.errors import DataError, MissingDataWarning, counted
from pymissurv.formula.design import Design
from pymissurv.formula.syntax import Node
from pymissurv.formula.table import Table
from pymissurv.formula.terms import Terms
from pymissurv.studies.advice import imputable
from pymissurv.studies.repeated.covariates.time_terms import TimeTerm, find_time_terms
from pymissurv.studies.repeated.result_rows import ResultRows
from pymissurv.studies.repeated.shared_values import with_columns_carried
from pymissurv.studies.repeated.tests import Predictors
from pymissurv.studies.repeated.timing import Timing


class CovariateSources:
    """Which rows supply each subject's covariates."""

    def __init__(
        self,
        terms: Terms,
        table: Table,
        rows: ResultRows,
        timing: Timing,
        tested: Bools,
        *,
        at_entry: bool = False,
    ) -> None:
        """`at_entry` makes a covariate that changes give only its first value."""
        self.terms, self.table, self.rows = terms, table, rows
        self.timed: dict[Node, TimeTerm] = {}
        if tested.any() and not at_entry:
            end = rows.time.max() if timing.exits is None else timing.exits.time[tested].max()
            self.timed = find_time_terms(terms.variables, table, rows, timing.start(tested), end)
        # For a timed term, this says only when its other columns change.
        self.columns = {
            x: self.timed[x].pattern if x in self.timed else with_columns_carried(x, table, rows)
            for x in terms.variables
        }
        for name, column in self.columns.items():
            if at_entry and rows.subjects.source_rows(column)[1].any():
                self.columns[name] = column.where(timing.at_start)
        # For each column that never changes: a row with its value, or -1.
        self.constant: dict[Node, Ints] = {}
        # For each of the columns that change or have gaps:
        self.lacking: dict[Node, Bools] = {}  # the subjects with no value to start from
        self.gaps: dict[Node, Ints] = {}  # the rows with no value
        subjects, at_start = rows.subjects, timing.at_start
        for name, column in self.columns.items():
            if (source := subjects.rows_if_constant(column)) is not None:
                self.constant[name] = source
                continue
            self.gaps[name] = np.flatnonzero(column.isna())
            source, varies = subjects.source_rows(column)
            if not (varies & tested).any():
                self.constant[name], self.lacking[name] = source, source < 0
            elif (no_start := tested & ~subjects.having(at_start)).any():
                raise DataError(
                    f"'{name.text}' changes over time (for {subjects.name(varies & tested)}), so "
                    "every subject needs a row at time 0, or at entry, with its first value. There "
                    f"is none for {subjects.name(no_start)}. Add these rows, or use the baseline "
                    "value."
                )
            else:
                self.lacking[name] = ~subjects.having(at_start & column.notna().to_numpy())

    @property
    def varying(self) -> list[Node]:
        return [name for name in self.columns if name not in self.constant]

    @property
    def imputable(self) -> list[str]:
        """Of those that some subjects lack."""
        fixed = (x for x in self.lacking if x in self.constant and x not in self.timed)
        return [each.text for each in fixed if imputable(each, self.table)]

    def code(self, usable: Bools, visit: Ints, starts: Floats) -> Predictors:
        """The matrix for the `usable` subjects, and any offset: both by interval if one varies.

        A row serves from the interval after its `visit` (-1 at time 0). The intervals begin at
        `starts`, which in continuous time has a column for each usable subject.
        """
        n_visits, changes = len(starts), bool(self.varying or self.timed)
        shape = (n_visits if changes else 1, int(usable.sum()))
        terms, memory = self.terms, self.table.memory
        if not self.columns:
            return Predictors(Design.learn(terms, {}, memory), np.empty((shape[1], 0)), None)
        places, values, sources, times = self.table.places[self.rows.kept], {}, {}, {}
        for name, column in self.columns.items():
            rows = self.constant.get(name)
            if rows is None:
                rows = self.rows.subjects.rows_in_force(column, self.rows.time, visit + 1, n_visits)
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
        self._note_gaps(usable, visit, n_visits)
        if self.varying:
            self._note_varying(usable, visit >= n_visits - 2)
        design = replace(Design.learn(terms, values, memory), places=sources, times=times)
        index = column.index[picks]
        paths = design.matrix(values, index).reshape(*shape, len(design.names))
        offset = design.offset(values, index)
        offset = None if offset is None else offset.reshape(shape)
        if len(paths) > 1 and any(x is not None and (x != x[0]).any() for x in (paths, offset)):
            return Predictors(design, paths, offset)
        return Predictors(design, paths[0], None if offset is None else offset[0])

    def _note_gaps(self, usable: Bools, visit: Ints, n_visits: int) -> None:
        for name, absent in self.gaps.items():
            needed = usable[self.rows.subjects.of_row[absent]] & (visit[absent] < n_visits - 1)
            if count := int(needed.sum()):
                which = "one recorded" if name in self.constant else "latest earlier"
                self.table.notes.add(
                    f"'{name.text}' is missing in {counted(count, 'row')}. The subject's {which} "
                    "value was used.",
                    MissingDataWarning,
                )

    def _note_varying(self, usable: Bools, reaches_end: Bools) -> None:
        for name in self.varying:
            self.table.notes.add(
                f"'{name.text}' changes over time. Each value acts from the visit at which it was "
                "recorded until the next, and must not itself be affected by the event."
            )
        if short := int((usable & ~self.rows.subjects.having(reaches_end)).sum()):
            self.table.notes.add(
                f"The rows of {counted(short, 'subject')} end early, so the average curve holds "
                "their last covariates to the end. If rows end at a positive test, that biases the "
                "curve, though not the hazard ratios: use `predict`, or fit '~ 1' for the curve."
            )
