"""Make the covariates' matrices, on visits or in continuous time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, ranks_within
from pymissurv.errors import DataError, counted
from pymissurv.formula.syntax import Node
from pymissurv.formula.table import Table
from pymissurv.studies.repeated.accuracy import SinceOnset
from pymissurv.studies.repeated.covariates.sources import CovariateSources
from pymissurv.studies.repeated.follow_up import latest
from pymissurv.studies.repeated.options import Options
from pymissurv.studies.repeated.result_rows import ResultRows
from pymissurv.studies.repeated.tests import FollowUp, Predictors
from pymissurv.studies.repeated.timing import Timing


@dataclass(frozen=True)
class Coder:
    """`sources` are the formula's, then any of death's own."""

    table: Table
    rows: ResultRows
    timing: Timing
    usable: Bools
    sources: list[CovariateSources]
    strata: dict[Node, pd.Series]

    def on_visits(self, row_visit: Ints, visits: Floats) -> Predictors:
        timing = self.timing
        period = np.where(timing.at_start, -1, row_visit)
        starts = np.append(timing.start(self.usable), visits[:-1])
        predictors = self._code(self.sources[0], period, starts)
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
        self, is_test: Bools, options: Options, cuts: Floats
    ) -> tuple[Predictors, FollowUp]:
        """Everyone has a new period at each of `cuts`."""
        if isinstance(options.sensitivity, SinceOnset) and not options.has_timed_sensitivity:
            raise DataError(
                "SinceOnset counts visits, so it has no meaning in continuous time. Add the times "
                "since onset at which its values change, as in SinceOnset([0.5, 0.9], times=[2])."
            )
        timing, usable = self.timing, self.usable
        rows = replace(self.rows, time=timing.times[timing.place])
        exit, died = latest(rows, is_test), np.zeros(len(usable), dtype=bool)
        if (exits := timing.exits) is not None:
            exit, died = np.fmax(exit, exits.time), exits.died == 1
            if not died[usable].any():
                raise DataError(
                    f"`death` ({options.death}) finds no deaths. Check it, or leave it out."
                )
        changes, period = self._periods(rows, cuts)
        # The first covariates serve from the start of the curves, whenever the subject enters.
        starts = np.where(np.isinf(changes), 0, changes)[:, usable]
        starts[0] = timing.start(self.usable)
        starts = np.maximum.accumulate(starts)
        predictors, death = self._code(self.sources[0], period, starts), None
        if options.death_formula is not None:
            death = self._code(self.sources[-1], period, starts)
        elif options.death is not None:
            death = predictors
        is_exact = None if rows.is_exact is None else rows.is_exact[usable]
        return predictors, FollowUp(
            options.baseline, exit[usable], died[usable], is_exact, changes[:, usable], death
        )

    def at_entry(self, sources: CovariateSources) -> Predictors:
        return self._code(sources, np.where(self.timing.at_start, -1, 1), np.zeros(1))

    def _periods(self, rows: ResultRows, cuts: Floats) -> tuple[Floats, Ints]:
        """When each subject's periods begin; and for each row, the period that ends at it."""
        usable, timing = self.usable, self.timing
        changes = np.zeros((1, len(usable))) if timing.entry is None else timing.entry[None]
        if not (cuts.size or any(each.varying or each.timed for each in self.sources)):
            return changes, np.full(len(rows.time), -1)
        acts = ~timing.at_start & usable[rows.subjects.of_row]
        if rows.is_death is not None:
            acts &= ~rows.is_death
        visits = np.union1d(timing.start(usable), rows.time[acts])
        acts &= any(each.varying for each in self.sources)
        parts = [(rows.subjects.of_row[acts], rows.time[acts])]
        parts.append((np.flatnonzero(usable).repeat(len(cuts)), np.tile(cuts, usable.sum())))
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

    def _code(self, sources: CovariateSources, period: Ints, starts: Floats) -> Predictors:
        coded, places = sources.code(self.usable, period, starts), self.table.places[self.rows.kept]
        of_strata = {
            node: places[self.rows.subjects.constant_rows(column, "stratum")[self.usable]]
            for node, column in self.strata.items()
        }
        design = replace(coded.design, places=of_strata | {**coded.design.places})
        return replace(coded, design=design)
