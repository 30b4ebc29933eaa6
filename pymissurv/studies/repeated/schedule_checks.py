"""Warn of layouts that the model would read as something other than what happened."""

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints, pairs_rise, sum_by, sum_from
from pymissurv.errors import AssumptionWarning, Notes, VisitWarning, counted, first_few
from pymissurv.studies.subjects import Subjects

_UNEVEN = 1.5  # the longest gap over the shortest
_THIN = 0.4  # a time's rate of leaving, over that of the busiest times on both sides of it
_MANY_LATE = 0.05  # the share of subjects, beyond those whom missed visits explain
_MANY_WITH_FEW_TESTS = 0.25  # where no one has the three tests that show how often they miss
_STANDARD_ERRORS = 4
_SCATTERED = 4  # distinct times, over the most tests that anyone has
_OVERRUN = 0.2  # of the mean gap between a subject's tests
_LONG_GAP = 0.75  # the quantile of those gaps beyond which a subject is named as late
_LONG_WAIT = 8  # for the first test of all, in typical gaps between a subject's tests


def note_implied_tests(
    first_visit: Ints,
    last_visit: Ints,
    visits: Floats,
    start: float,
    is_in_doubt: bool,
    notes: Notes,
) -> None:
    """With one row a subject, every visit up to the subject's own counts as a test."""
    n_tests = int((last_visit - first_visit).sum()) + len(last_visit)
    text = (
        "With one row a subject, everyone counts as tested at every time up to their own "
        f"({first_few(visits, limit=8)}): {counted(n_tests, 'test')} in all, "
        f"{n_tests / len(last_visit):.1f} a subject."
    )
    gaps = np.diff(visits, prepend=start)
    problem = ""
    if is_in_doubt and gaps.max() > _UNEVEN * gaps.min():
        problem = "These times are unevenly spaced"
    elif is_in_doubt and _has_thin_times(sum_by(last_visit, None, len(visits))):
        problem = "Few subjects end at some of these times"
    if not problem:
        notes.add(text)
        return
    notes.add(
        f"{text} {problem}, as when dates stray from a schedule, and tests that were never done "
        "bias the correction. Pass the planned times as `visits=[...]`, or give each test a row.",
        VisitWarning,
    )


def _has_thin_times(leaving: Floats) -> bool:
    at_risk = sum_from(leaving)[:-1]  # everyone who is left leaves at the last
    rate = leaving[:-1] / at_risk
    around = np.minimum(np.maximum.accumulate(rate), np.maximum.accumulate(rate[::-1])[::-1])
    shortfall = (around - rate) * at_risk
    is_clear = shortfall > _STANDARD_ERRORS * np.sqrt(around * at_risk)
    return bool(((rate < _THIN * around) & is_clear).any())


def note_late_starts(
    subjects: Subjects,
    subject: Ints,
    visit: Ints,
    positive: Bools,
    times: Floats,
    seen_at_start: Bools,
    notes: Notes,
) -> None:
    """Late entry shows as a longer wait for a subject's first test than between tests."""
    if seen_at_start.all():
        return
    if not pairs_rise(subject, visit):
        width = int(visit.max()) + 1
        cells = subject * width + visit
        subject, visit = np.divmod(distinct := np.unique(cells), width)
        positive = np.isin(distinct, cells[positive])
    if _all_start_late(subject, visit, times):
        notes.add(
            f"No one is tested before time {times[0]:g}, but the model follows everyone from time "
            "0. If they entered later, and only if still free of the event, as when time is age, "
            "that biases every result: give the time of each one's entry as `entry=`.",
            AssumptionWarning,
        )
        return
    starts = np.flatnonzero(np.append(True, subject[1:] != subject[:-1]))
    n_tests, unseen = np.diff(starts, append=len(visit)), ~seen_at_start[subject[starts]]
    if len(times) > _SCATTERED * n_tests.max():
        is_late, can_tell = _late_at_own_times(starts, times[visit], positive, unseen), True
    else:
        is_late, can_tell = _late_on_visits(starts, n_tests, visit, unseen)
    if not is_late.any():
        return
    late = np.zeros(len(subjects), dtype=bool)
    late[subject[starts]] = is_late
    notes.add(
        f"The tests of {counted(int(late.sum()), 'subject')} start late ({subjects.name(late)}). "
        "The model takes them as followed from time 0, with visits missed. If they entered late, "
        "and only if still free of the event, that biases every result: give the time of "
        "each one's entry as `entry=`.",
        AssumptionWarning if can_tell else None,
    )


def _late_at_own_times(starts: Ints, time: Floats, positive: Bools, unseen: Bools) -> Bools:
    """If tests run from 0, the first overruns the usual gap by no more than later ones do."""
    n_tests = np.diff(starts, append=len(time))
    who = np.repeat(np.arange(len(starts)), n_tests)
    before: Ints = np.cumsum(positive) - positive
    # Only gaps before a positive count, since it may bring the next test forward.
    counts = (who[1:] == who[:-1]) & (before[1:] == before[starts][who[1:]])
    # From the earliest test, since the plan may put everyone's first later than the usual gap.
    wait, compared = time[starts] - time.min(), unseen & (n_tests > 1)
    if not counts.any() or not compared.any():
        return np.zeros(len(starts), dtype=bool)
    gaps, owner = np.diff(time)[counts], who[1:][counts]
    usual, n_gaps = np.median(gaps), sum_by(owner, None, len(starts))
    first = np.maximum(wait[compared] - usual, 0)
    later = sum_by(owner, np.maximum(gaps - usual, 0), len(starts))[n_gaps > 0] / n_gaps[n_gaps > 0]
    by_chance = _STANDARD_ERRORS * np.sqrt(first.var() / len(first) + later.var() / len(later))
    are_many = first.mean() - later.mean() > max(by_chance, _OVERRUN * gaps.mean())
    return np.asarray(unseen & (wait > np.quantile(gaps, _LONG_GAP)) & are_many)


def _late_on_visits(starts: Ints, n_tests: Ints, visit: Ints, unseen: Bools) -> tuple[Bools, bool]:
    """Also says whether anyone has the three tests that show how often visits are missed."""
    missed_first, came_first = visit[starts] * unseen, (n_tests > 1) * unseen
    # Only visits with a later test count, since dropout and stopping at a positive end the rows.
    missed_between = visit[starts + n_tests - 1] - visit[starts] + 1 - n_tests
    came_between = np.maximum(n_tests - 2, 0)
    can_tell, odds = came_between.any(), missed_between.sum() / max(came_between.sum(), 1)
    if can_tell:
        excess = missed_first - odds * came_first
        from_odds = (missed_between - odds * came_between) * came_first.sum() / came_between.sum()
        by_chance = _STANDARD_ERRORS * np.linalg.norm(excess - excess.mean() - from_odds)
        # If many visits lie between two tests, the unit is such a gap.
        are_many = excess.sum() > max(by_chance, _MANY_LATE * len(starts) * (odds + 1))
    else:
        are_many = np.mean(missed_first > odds) >= _MANY_WITH_FEW_TESTS
    return (missed_first > odds) & are_many, bool(can_tell)


def _all_start_late(subject: Ints, visit: Ints, times: Floats) -> bool:
    if times[0] <= _LONG_WAIT * np.diff(times).min(initial=np.inf):
        return False
    gaps = np.diff(times[visit])[subject[1:] == subject[:-1]]
    return bool(gaps.size and times[0] > _LONG_WAIT * np.median(gaps))
