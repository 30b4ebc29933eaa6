"""Read an error-prone endpoint for everyone, and a gold-standard one for some, into counts."""

from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.columns.arguments import check_choice
from pymissurv.columns.rows import rows_where
from pymissurv.columns.visits import (
    MAX_VISITS,
    Rounding,
    nearest,
    note_dated_events,
    note_early,
    note_moves,
    observed_schedule,
    read_schedule,
    rounded_up,
    too_late,
)
from pymissurv.columns.weights import FREQUENCIES
from pymissurv.errors import DataError, Notes, VisitWarning, counted, in_strata
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.table import Table as Rows
from pymissurv.studies.event_times import strata_and_weights, subject_counts
from pymissurv.studies.gold import read_gold
from pymissurv.studies.groups import Groups

EVENT = 0


class NoSchedule(DataError):
    """The data do not suit a method that follows everyone over one schedule of visits."""


@dataclass(frozen=True)
class Table:
    """One stratum. A cell is a visit and a status, numbered 2 x visit, plus 1 if censored."""

    both: Floats  # the validated: gold cells by error-prone cells
    only: Floats  # the others, by error-prone cell

    @property
    def n(self) -> float:
        return float(self.both.sum() + self.only.sum())

    @property
    def gold(self) -> Floats:
        return np.asarray(self.both.sum(axis=1))

    @property
    def error_prone(self) -> Floats:
        return np.asarray(self.both.sum(axis=0) + self.only)


@dataclass(frozen=True)
class Endpoints:
    """All that the methods need. Its size does not depend on the number of subjects."""

    visits: Floats
    labels: tuple[str, ...]
    tables: tuple[Table, ...]
    n_rows: int
    # How many validated rows have one event before the other, and a phrase that names them.
    gold_first: tuple[int, str]
    gold_last: tuple[int, str]
    rounded_up: bool = False  # whether an event is known only to lie in the gap before its visit
    weighted: bool = False

    @property
    def n_times(self) -> float:
        """How many times were recorded, of either endpoint."""
        return float(sum(2 * table.both.sum() + table.only.sum() for table in self.tables))

    def facts(self) -> list[str]:
        """For the head of a report."""
        return [FREQUENCIES] if self.weighted else []

    def places(self) -> list[str]:
        return in_strata(self.labels)


def read_endpoints(
    formula: Formula, rows: Rows, gold: Any, visits: Any, rounding: Rounding, weights: Any
) -> Endpoints:
    check_choice(rounding, "rounding", get_args(Rounding))
    if rounding == "up" and visits is None:
        raise DataError("rounding='up' moves events to the next of `visits`. Give those too.")
    if not isinstance(formula.outcome, SurvCall):
        raise DataError(f"The left side of {formula.text!r} must be Surv(time, status).")
    seen = formula.outcome.evaluate(rows)
    if seen.type not in ("right", "counting"):
        raise DataError(
            f"{formula.outcome.text} is of type '{seen.type}'. This method needs "
            "Surv(time, status)."
        )
    true = np.full((len(rows), 2), np.nan) if gold is None else read_gold(gold, rows, seen)
    if seen.type == "counting" or true.shape[1] > 2:
        raise NoSchedule(
            "An endpoint is of type 'counting'. This method needs Surv(time, status). For late "
            "entry, validation_survival has method='raking'."
        )
    strata, weight, keep = strata_and_weights(formula, rows, seen, weights)
    counts = subject_counts(weight, keep)
    keep &= counts > 0
    index, counts = rows.index[keep], counts[keep]
    validated = ~np.isnan(true[keep, 0])

    pairs = np.concatenate([seen.values[keep], true[keep][validated]])
    grid, cells = _cells(pairs, visits, rounding, index.append(index[validated]), rows.notes)
    seen_cell, gold_cell = np.split(cells, [len(index)])
    n_cells, groups = 2 * len(grid), Groups.crossing([each[keep] for each in strata], len(index))
    size = (n_cells + 1) * n_cells
    if size * len(groups) > 50_000_000:
        raise DataError(f"{len(groups):,} strata of {len(grid)} visits are too many. Merge some.")
    place = np.full(len(index), n_cells)
    place[validated] = gold_cell
    flat = sum_by(groups.codes * size + place * n_cells + seen_cell, counts, size * len(groups))

    def named(chosen: Bools) -> tuple[int, str]:
        return int(chosen.sum()), rows_where(index[validated], chosen)

    paired = seen_cell[validated]
    return Endpoints(
        grid,
        groups.labels,
        tuple(Table(part[:-1], part[-1]) for part in flat.reshape(-1, n_cells + 1, n_cells)),
        len(index),
        named((gold_cell % 2 == EVENT) & (gold_cell < paired)),
        named((paired % 2 == EVENT) & (paired < gold_cell)),
        rounded_up=rounding == "up",
        weighted=bool((counts != 1).any()),
    )


def without_time_zero(data: Endpoints, planned: Any, notes: Notes) -> Endpoints:
    """For a model that counts time from the first visit: being censored at 0 does not make one."""
    if data.visits[0] > 0 or (planned is not None and read_schedule(planned)[0] == 0):
        return data
    if any(table.gold[EVENT] + table.error_prone[EVENT] for table in data.tables):
        if planned is None:
            return data
        raise DataError(
            "There are events at time 0, which is not in `visits`. Add it, or drop them."
        )
    if len(data.visits) == 1:
        raise DataError("Every subject is censored at time 0. Check the times.")
    tables = tuple(Table(table.both[2:, 2:], table.only[2:]) for table in data.tables)
    lost = sum(table.n for table in data.tables) - sum(table.n for table in tables)
    what = f"{counted(int(lost), 'subject')} censored at time 0"
    notes.left_out(what, f"Left out {what}, before the first visit.")
    return replace(data, visits=data.visits[1:], tables=tables)


def check_discrete(n_times: int, n_values: float) -> None:
    """With no schedule each distinct time is a visit. Refuse times that look continuous."""
    if n_times > MAX_VISITS or (n_times > 12 and n_values < 3 * n_times):
        raise NoSchedule(
            f"There are {n_times:,} distinct times, but this method needs "
            "times on a schedule of visits. If events were found at visits, pass the planned times "
            "as `visits=[...]`. If they are dated exactly, pass the times at which you want the "
            "curve as `visits`, with rounding='up'."
        )


def _cells(
    pairs: Floats, visits: Any, rounding: Rounding, index: pd.Index, notes: Notes
) -> tuple[Floats, Ints]:
    time, censored = pairs[:, 0], pairs[:, 1] == 0
    if visits is None:
        grid, place = observed_schedule(time)
        if len(grid) > MAX_VISITS:
            check_discrete(len(grid), len(time))
        return grid, 2 * place + censored
    planned = read_schedule(visits)
    if rounding == "up":
        # Censoring goes to the nearest, so that on average it is at risk for half of its gap.
        snapped = np.where(
            censored, nearest(time, np.union1d(0, planned)), rounded_up(time, planned)
        )
        late = time > planned[-1] * (1 + 1e-9)
        notes.add(
            "Each event counts at the next visit, and each censoring at the nearest. Follow-up "
            f"ends at the last ({planned[-1]:g})."
        )
    else:
        snapped, late = nearest(time, planned), too_late(time, planned)
        note_early(time, planned, notes)
        note_dated_events(
            time[~censored], planned, "If events are dated exactly, pass rounding='up'.", notes
        )
        if late.any():
            notes.add(
                f"{counted(int(late.sum()), 'time')} came well after the last planned visit "
                f"({planned[-1]:g}), and counted as censored there ({rows_where(index, late)}).",
                VisitWarning if (late & ~censored).any() else None,
            )
        note_moves(np.abs(snapped - time) * ~late, planned, "time", notes)
    grid = np.union1d(0, planned) if (snapped == 0).any() else planned
    return grid, 2 * np.searchsorted(grid, snapped) + (censored | late)
