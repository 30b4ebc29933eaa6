"""Put test times on a schedule of visits."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, renumbered
from pymissurv.columns.convert import as_series, as_times
from pymissurv.columns.rows import rows_where
from pymissurv.columns.ties import tie_starts
from pymissurv.errors import DataError, Notes, VisitWarning, counted, first_few

Rounding = Literal["nearest", "up"]

MAX_VISITS = 500
_SAMPLE = 500
_FEW_TIMES = 30  # comparing with each of so few is quicker than a binary search
_FEWEST_TO_TELL = 3
_FEW_POSITIONS = 12
_UNUSED_VISITS = 1.25  # the visits of an even schedule, over those at which someone's rows end
_FIX = "Pass the planned times as `visits=[...]`, and each test is moved to the nearest."


def read_schedule(visits: Any) -> Floats:
    """The planned times, sorted. Time 0 is among them only if the user listed it."""
    planned = np.sort(as_times(as_series(visits, "visits")))
    if np.isnan(planned).any() or not (planned > 0).any() or (np.diff(planned) == 0).any():
        raise DataError("`visits` must list the planned times after 0, each once, none missing.")
    if len(planned) > MAX_VISITS:
        raise DataError(f"`visits` has {len(planned):,} times. The limit is {MAX_VISITS}.")
    return planned


def observed_schedule(time: Floats) -> tuple[Floats, Ints]:
    """The distinct times, and each time's place among them."""
    # The first rows of a table usually show every visit, and then a search is quicker than a hash.
    distinct = np.unique(time[:_SAMPLE])
    place = _count_below(distinct, time)
    if not np.array_equal(distinct.take(place, mode="clip"), time):
        place, distinct = pd.factorize(time, sort=True, size_hint=MAX_VISITS)
    # Relative to the latest time, so that what counts as a tie does not depend on the unit.
    starts = tie_starts(distinct / (distinct[-1] or 1))
    return distinct[starts], renumbered(place, np.cumsum(starts) - 1)


def _count_below(times: Floats, values: Floats) -> Ints:
    if len(times) > _FEW_TIMES:
        return np.searchsorted(times, values)
    count = np.zeros(len(values), dtype=np.uint8)
    for time in times:
        count += values > time
    return count.astype(np.intp)


def nearest(time: Floats, planned: Floats) -> Floats:
    """Move each time after 0 to the nearest planned one; from half way, to the earlier."""
    # The margin settles a time that is half way in one unit and a hair past it in another.
    midpoints = (planned[:-1] + planned[1:]) / 2 * (1 + 1e-12)
    return np.where(time > 0, planned[np.searchsorted(midpoints, time)], 0.0)


def rounded_up(time: Floats, planned: Floats) -> Floats:
    """Move each time after 0 to the first planned one at or after it, or else to the last."""
    following = planned.take(np.searchsorted(planned * (1 + 1e-9), time), mode="clip")
    return np.where(time > 0, following, 0.0)


def too_late(time: Floats, planned: Floats) -> Bools:
    """Mark the times that are past the last visit by more than half the last gap."""
    return np.asarray(time > planned[-1] + np.diff(planned, prepend=0)[-1] / 2 * (1 + 1e-9))


def snap(time: Floats, planned: Floats, is_test: Bools, index: pd.Index, notes: Notes) -> Floats:
    """Move tests to their nearest visits, and say what that did."""
    snapped = nearest(time, planned)
    moved = note_moves(np.abs(snapped - time) * is_test, planned, "test", notes)
    if (at_start := moved & (snapped == 0)).any():
        notes.add(
            f"`visits` includes 0, so {counted(int(at_start.sum()), 'test')} nearest to 0 became "
            f"baseline and gave no result ({rows_where(index, at_start)}). Leave 0 out to count "
            "them at the first visit.",
            VisitWarning,
        )
    note_early(time[is_test], planned, notes)
    if (late := is_test & too_late(time, planned)).any():
        notes.add(
            f"{counted(int(late.sum()), 'test')} came well after the last planned visit "
            f"({planned[-1]:g}), up to time {time[late].max():.4g}, and counted at that visit "
            f"({rows_where(index, late)}). Add later visits, or leave out every test after "
            "some time with `subset`.",
            VisitWarning,
        )
    return snapped


def note_moves(shift: Floats, planned: Floats, noun: str, notes: Notes) -> Bools:
    """Mark the shifts that are more than rounding error."""
    moved: Bools = shift > 1e-9 * planned[-1]
    if moved.any():
        notes.add(
            f"Moved {counted(int(moved.sum()), noun)} to the nearest planned visit, by at most "
            f"{shift.max():.3g}."
        )
    return moved


def note_early(time: Floats, planned: Floats, notes: Notes) -> None:
    share = np.mean((time > 0) & (time < planned[0] / 2)) if time.size else 0
    if share > 0.25:
        notes.add(
            f"{share:.0%} of the times are well before the first planned visit ({planned[0]:g}). "
            "Check that `visits` is in the same unit as the times.",
            VisitWarning,
        )


def note_dated_events(time: Floats, planned: Floats, fix: str, notes: Notes) -> None:
    """Events found at visits cluster around them. Of dated events, half are in mid-gap."""
    ends = np.union1d(0, planned)
    inside = time[(time > 0) & (time <= ends[-1])]
    gap = np.searchsorted(ends, inside) - 1
    from_middle = np.abs((inside - ends[gap]) / np.diff(ends)[gap] - 0.5)
    count = int((from_middle < 0.25 - 1e-9).sum())
    # Test dates that stray widely, and not in a few fixed ways, still leave the very middle bare.
    expected = 0.2 * len(inside)
    is_bare = (from_middle < 0.1).sum() < min(expected / 2, expected - 3 * np.sqrt(expected))
    only_stray = is_bare and len(np.unique(from_middle.round(3))) > _FEW_POSITIONS
    if count >= _FEWEST_TO_TELL and count > 0.25 * len(inside) and not only_stray:
        notes.add(
            f"{count / len(inside):.0%} of the events lie in the middle half of a gap between "
            "visits, as if they were dated and not found at visits. Each was moved to the nearest "
            f"visit, so the curve there is really that of half a gap later, and too low. {fix}",
            VisitWarning,
        )


def note_unused(planned: Floats, used: Floats, notes: Notes, where: str = "") -> None:
    if unused := sorted({*planned.tolist()} - {0, *used.tolist()}):
        notes.add(
            f"No one{where} was tested at {first_few(unused)}, so the curve has no row there."
        )


def is_off_schedule(n_times: int, n_rows: int, perfect: bool) -> bool:
    """Whether there are too many distinct times for each to be a visit with its own hazard."""
    return n_times > MAX_VISITS or (n_times > 25 and n_rows < 3 * n_times and not perfect)


def _may_be_dates(n_times: int, n_rows: int, most_per_subject: int | None) -> bool:
    scattered = n_times > (50 if most_per_subject is None else 4 * most_per_subject)
    return n_times > 12 and (n_rows < 3 * n_times or scattered)


def has_no_schedule(times: Floats, n_rows: int) -> bool:
    """Whether the distinct `times` of one row a subject are too many and uneven to be visits."""
    if is_off_schedule(len(times), n_rows, perfect=False):
        return True
    gaps = np.diff(times)
    is_even = gaps.sum() <= _UNUSED_VISITS * len(gaps) * gaps.min(initial=times[-1])
    return not is_even and (len(times) == n_rows or _may_be_dates(len(times), n_rows, None))


def check_supported(
    n_times: int,
    n_rows: int,
    most_per_subject: int | None,
    perfect: bool,
    notes: Notes,
    if_exact: str = "",
) -> None:
    """With no schedule each distinct time is a visit. Object if they look like jittered dates.

    `most_per_subject` is None for one row a subject, where every earlier visit counts as a test.
    """
    text = (
        f"There are {n_times:,} distinct times in {counted(n_rows, 'row')}, and each would be a "
        "visit with its own hazard"
    )
    fix = f"{_FIX} Or keep each test's own time, with baseline='spline'."
    if most_per_subject is None:
        text += ", at which everyone still followed counts as tested"
        fix = f"{_FIX} If there was no schedule, give each test a row. {if_exact}"
    if is_off_schedule(n_times, n_rows, perfect):
        raise DataError(f"{text}: more than the data can support. {fix}")
    if _may_be_dates(n_times, n_rows, most_per_subject):
        notes.add(f"{text}. That may be more than the data can support. {fix}", VisitWarning)
