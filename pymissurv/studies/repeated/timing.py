"""Place a table's rows in time: on visits, or at their own times."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.visits import (
    check_supported,
    is_off_schedule,
    nearest,
    note_unused,
    observed_schedule,
    read_schedule,
    snap,
)
from pymissurv.errors import DataError, Notes, counted
from pymissurv.formula.model import SurvCall
from pymissurv.formula.table import Table
from pymissurv.studies.repeated.follow_up import read_entry, read_exits, time_margin
from pymissurv.studies.repeated.options import Options
from pymissurv.studies.repeated.result_rows import ResultRows


class Timing:
    """Each row is at `times[place]`. An entry that ties with one of `times` equals it.

    `entry` and `exits` are by subject. The rows `at_start`, which are at entry or before, give
    covariates and no test.
    """

    def __init__(
        self, rows: ResultRows, table: Table, options: Options, death: SurvCall | None
    ) -> None:
        self.planned = planned = None if options.visits is None else read_schedule(options.visits)
        self.entry = entry = read_entry(options.entry, table, rows)
        self.exits = None if options.death is None else read_exits(death, table, rows)
        index, notes = table.index[rows.kept], table.notes
        if entry is None:
            self.times, self.place = _placed(rows, planned, index, notes)
            at_zero = self.times[0] == 0
            self.at_start: Bools = self.place == 0 if at_zero else np.zeros(len(self.place), bool)
            return
        margin = time_margin(rows)
        self.at_start = rows.time <= entry[rows.subjects.of_row] + margin
        if planned is None:
            self.times, self.place = observed_schedule(rows.time)
            closest = nearest(entry, self.times)
            self.entry = np.where(abs(closest - entry) <= margin, closest, entry)
        else:
            self.times, self.place, self.entry = _on_planned_visits(
                rows, entry, self.at_start, planned, index, notes
            )

    def start(self, subjects: Bools) -> float:
        """When the first of them enters."""
        return 0.0 if self.entry is None else float(self.entry[subjects].min())


def _placed(
    rows: ResultRows, planned: Floats | None, index: pd.Index, notes: Notes
) -> tuple[Floats, Ints]:
    if planned is None:
        return observed_schedule(rows.time)
    times = np.union1d(0, planned)
    snapped = snap(rows.time, planned, ~np.isnan(rows.result), index, notes)
    return times, np.searchsorted(times, snapped)


def _on_planned_visits(
    rows: ResultRows, entry: Floats, at_start: Bools, planned: Floats, index: pd.Index, notes: Notes
) -> tuple[Floats, Ints, Floats]:
    """Entry moves to the nearest visit, and a later test to a later visit, however soon it came."""
    earliest = np.nanmin(entry)
    later = planned[planned > earliest]
    times = np.append(earliest, later)
    moved = np.where(np.isnan(entry), np.nan, nearest(entry, times))
    first = np.searchsorted(times, np.nan_to_num(moved), side="right")[rows.subjects.of_row]
    is_test = ~np.isnan(rows.result) & ~at_start
    if (beyond := rows.subjects.having(is_test & (first == len(times)))).any():
        raise DataError(
            f"No planned visit follows the entry of {rows.subjects.name(beyond)}. Add later "
            "`visits`, on the scale of the tests' times, or leave `visits` out."
        )
    if count := int((np.abs(moved - entry) > time_margin(rows)).sum()):
        notes.add(f"Moved the entry of {counted(count, 'subject')} to the nearest planned visit.")
    place = np.searchsorted(times, snap(rows.time, later, is_test, index, notes))
    place = np.where(at_start, first - 1, np.maximum(place, first)).clip(0, len(times) - 1)
    return times, place, moved


def choose_baseline(
    options: Options,
    rows: ResultRows,
    grid: Floats,
    n_tests: int,
    entry: Floats | None,
    planned: Floats | None,
    notes: Notes,
) -> Options:
    """Settle the kind of baseline. `grid` has the tests' distinct times."""
    kind, is_implied = options.baseline.kind, rows.implies_earlier_negatives
    are_too_many = is_off_schedule(len(grid), n_tests, options.is_perfect)
    reason = _reason_for_own_times(options, rows, grid, entry, are_too_many and planned is None)
    if kind == "visits" and reason and not are_too_many:
        raise DataError(f"{reason}, which baseline='visits' cannot fit. Leave `baseline` out.")
    if kind is None and reason:
        notes.add(f"{reason}, so time is continuous, and the baseline is a spline.")
    elif kind is None and rows.is_exact is not None and planned is None:
        kind = "spline"
    kind = kind or ("spline" if reason or options.needs_own_times else "visits")
    if kind != "visits" and planned is not None and not is_implied:
        cause = reason or f"The baseline is '{kind}'"
        raise DataError(
            f"{cause}, so time is continuous, and each test keeps its own. Leave `visits` out."
        )
    if planned is not None:
        note_unused(planned[planned > (0 if entry is None else entry.min())], grid, notes)
    elif kind == "visits" and not is_implied:
        check_supported(len(grid), n_tests, rows.subjects.most_rows, options.is_perfect, notes)
    if kind == "visits" and options.baseline.start is not None:
        raise DataError("`start` needs continuous time. Add baseline='spline' or 'piecewise'.")
    return replace(options, baseline=replace(options.baseline, kind=kind))


def _reason_for_own_times(
    options: Options, rows: ResultRows, grid: Floats, entry: Floats | None, is_scattered: bool
) -> str:
    if options.needs_own_times:
        return ""
    if rows.is_exact is not None and rows.is_exact.any():
        return "Some times of onset are exact"
    if is_scattered and not rows.implies_earlier_negatives:
        return f"The tests are at {len(grid):,} distinct times"
    if is_scattered and options.is_perfect:
        return f"There are {len(grid):,} distinct times"
    if entry is not None and not np.isin(entry, [entry.min(), *grid]).all():
        return "Some subjects enter at times when no one was tested"
    return ""
