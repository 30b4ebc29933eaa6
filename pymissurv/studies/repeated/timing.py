"""Place a table's rows in time: on visits, or at their own times."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.visits import (
    check_supported,
    is_off_schedule,
    nearest,
    note_unused,
    observed_schedule,
    snap,
)
from pymissurv.errors import DataError, Notes, counted
from pymissurv.studies.repeated.follow_up import time_margin
from pymissurv.studies.repeated.options import Options
from pymissurv.studies.repeated.result_rows import ResultRows


@dataclass(frozen=True)
class Timing:
    """Each row is at `times[place]`. An entry that ties with one of `times` equals it."""

    times: Floats
    place: Ints
    at_start: Bools  # the rows at entry or before, which give covariates and no test
    entry: Floats | None  # by subject

    @classmethod
    def of(
        cls,
        rows: ResultRows,
        entry: Floats | None,
        planned: Floats | None,
        index: pd.Index,
        notes: Notes,
    ) -> "Timing":
        if entry is None:
            times, place = _placed(rows, planned, index, notes)
            at_start = place == 0 if times[0] == 0 else np.zeros(len(place), dtype=bool)
            return cls(times, place, at_start, None)
        margin = time_margin(rows)
        at_start = rows.time <= entry[rows.subjects.of_row] + margin
        if planned is not None:
            return _on_planned_visits(rows, entry, at_start, planned, index, notes)
        times, place = observed_schedule(rows.time)
        closest = nearest(entry, times)
        return cls(times, place, at_start, np.where(abs(closest - entry) <= margin, closest, entry))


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
) -> Timing:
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
    return Timing(times, place, at_start, moved)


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
    reason = _reason_for_own_times(options, rows, grid, n_tests, entry, planned)
    if kind == "visits" and reason and not is_off_schedule(len(grid), n_tests, options.is_perfect):
        raise DataError(f"{reason}, which baseline='visits' cannot fit. Leave `baseline` out.")
    if kind is None and reason:
        notes.add(f"{reason}, so time is continuous, and the baseline is a spline.")
    elif kind is None and rows.is_exact is not None and planned is None:
        kind = "spline"
    kind = kind or ("spline" if reason or options.death is not None else "visits")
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
    options: Options,
    rows: ResultRows,
    grid: Floats,
    n_tests: int,
    entry: Floats | None,
    planned: Floats | None,
) -> str:
    if options.needs_own_times:
        return ""
    if rows.is_exact is not None and rows.is_exact.any():
        return "Some times of onset are exact"
    is_scattered = planned is None and is_off_schedule(len(grid), n_tests, options.is_perfect)
    if is_scattered and not rows.implies_earlier_negatives:
        return f"The tests are at {len(grid):,} distinct times"
    if is_scattered and options.is_perfect:
        return f"There are {len(grid):,} distinct times"
    if entry is not None and not np.isin(entry, [entry.min(), *grid]).all():
        return "Some subjects enter at times when no one was tested"
    return ""
