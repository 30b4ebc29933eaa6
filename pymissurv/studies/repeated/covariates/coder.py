"""Make the covariates' matrices, on visits or in continuous time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, ranks_within
from pymissurv.errors import DataError, counted
from pymissurv.formula.syntax import Node
from pymissurv.formula.table import Table
from pymissurv.formula.terms import Terms
from pymissurv.studies.repeated.accuracy import SinceOnset
from pymissurv.studies.repeated.covariates.sources import CovariateSources
from pymissurv.studies.repeated.follow_up import Exits, latest
from pymissurv.studies.repeated.options import Options
from pymissurv.studies.repeated.result_rows import ResultRows
from pymissurv.studies.repeated.tests import FollowUp, Predictors
from pymissurv.studies.repeated.timing import Timing


@dataclass(frozen=True)
class Coder:
    """`sources` are the formula's, then any of death's own."""

    table: Table
    rows: ResultRows
    usable: Bools
    terms: Terms
    death_terms: Terms | None
    sources: list[CovariateSources]
    strata: dict[Node, pd.Series]

    def on_visits(self, timing: Timing, row_visit: Ints, visits: Floats) -> Predictors:
        period = row_visit if timing.entry is None else np.where(timing.at_start, -1, row_visit)
        starts = np.append(self._start(timing), visits[:-1])
        predictors = self._code(self.sources[0], self.terms, period, starts)
        for term in self.sources[0].timed.values():
            self.table.notes.add(term.describe(on_visits=True))
        if self.sources[0].varying:
            moved = ~np.isclose(timing.times[timing.place], self.rows.time, rtol=1e-7, atol=0)
            if count := int((moved & np.isnan(self.rows.result) & ~timing.at_start).sum()):
                self.table.notes.add(
                    f"Moved {counted(count, 'row')} with covariates but no test to the nearest "
                    "planned visit, even if that is earlier. The values act from there."
                )
        return predictors

    def in_continuous_time(
        self, timing: Timing, is_test: Bools, exits: Exits | None, options: Options
    ) -> tuple[Predictors, FollowUp]:
        if isinstance(options.sensitivity, SinceOnset):
            raise DataError(
                "SinceOnset counts visits, so it has no meaning in continuous time. Give one "
                "sensitivity or a column, or else `visits` and no `death`."
            )
        rows, usable = replace(self.rows, time=timing.times[timing.place]), self.usable
        exit, died = latest(rows, is_test), np.zeros(len(usable), dtype=bool)
        if exits is not None:
            exit, died = np.fmax(exit, exits.time), exits.died == 1
            if not died[usable].any():
                raise DataError(
                    f"`death` ({options.death}) finds no deaths. Check it, or leave it out."
                )
        changes, period = self._periods(rows, timing)
        # The first covariates serve from the start of the curves, whenever the subject enters.
        starts = np.where(np.isinf(changes), 0, changes)[:, usable]
        starts[0] = self._start(timing)
        starts = np.maximum.accumulate(starts)
        predictors, death = self._code(self.sources[0], self.terms, period, starts), None
        if self.death_terms is self.terms:
            death = predictors
        elif self.death_terms is not None:
            death = self._code(self.sources[-1], self.death_terms, period, starts)
        is_exact = None if rows.is_exact is None else rows.is_exact[usable]
        return predictors, FollowUp(
            options.baseline, exit[usable], died[usable], is_exact, changes[:, usable], death
        )

    def _start(self, timing: Timing) -> float:
        return 0.0 if timing.entry is None else float(timing.entry[self.usable].min())

    def _periods(self, rows: ResultRows, timing: Timing) -> tuple[Floats, Ints]:
        """When each subject's periods begin; and for each row, the period that ends at it."""
        usable, start = self.usable, self._start(timing)
        changes = np.zeros((1, len(usable))) if timing.entry is None else timing.entry[None]
        if not any(each.varying or each.timed for each in self.sources):
            return changes, np.full(len(rows.time), -1)
        acts = ~timing.at_start & usable[rows.subjects.of_row]
        if rows.is_death is not None:
            acts &= ~rows.is_death
        visits = np.union1d(start, rows.time[acts])
        acts &= any(each.varying for each in self.sources)
        parts = [(rows.subjects.of_row[acts], rows.time[acts])]
        for term in (x for each in self.sources for x in each.timed.values()):
            parts.append(term.changes(rows, usable, visits))
            self.table.notes.add(term.describe(on_visits=False))
        subject, time = map(np.concatenate, zip(*parts, strict=True))
        ranks = ranks_within(subject, time)
        changes = np.pad(changes, [(0, ranks.max(initial=-1) + 1), (0, 0)], constant_values=np.inf)
        changes[ranks + 1, subject] = time
        period = np.where(timing.at_start, -1, len(changes))
        period[acts] = ranks[: acts.sum()]
        return changes, period

    def _code(
        self, sources: CovariateSources, terms: Terms, period: Ints, starts: Floats
    ) -> Predictors:
        table, rows, places = self.table, self.rows, self.table.places[self.rows.kept]
        design, covariates, offset = sources.code(
            terms, table.memory, places, self.usable, rows.time, period, starts, table.notes
        )
        of_strata = {
            node: places[rows.subjects.constant_rows(column, "stratum")[self.usable]]
            for node, column in self.strata.items()
        }
        return Predictors(replace(design, places=of_strata | {**design.places}), covariates, offset)
