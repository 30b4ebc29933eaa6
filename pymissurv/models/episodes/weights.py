"""How the chance of each episode's results, and of any detection, depends on the duration.

Both are linear in the distribution of the duration D. Column d - 1 of an array here multiplies
P(D = d). `sensitivity` has a value for each day since onset, up to the longest duration.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import xlog1py, xlogy

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.studies.episodes import Episodes
from pymissurv.studies.survey import Survey

_UNTESTED, _NEGATIVE, _POSITIVE, _OTHER_EPISODE = range(4)
_TESTS_AT_ONCE, _EPISODES_AT_ONCE = 2_000, 250


def chances_to_detect(survey: Survey) -> Ints:
    """The tests in the window, other than a person's first ever."""
    later = np.append(False, survey.person[1:] == survey.person[:-1])
    return np.flatnonzero(later & survey.in_window(survey.day))


def within(
    survey: Survey, tests: Ints, direction: int, days: int
) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Step away from `tests`. Yield which have another test under `days` away, it, and the gap."""
    which, other, day = np.arange(len(tests)), tests, survey.day.take(tests)
    while True:
        other, same_person = survey.neighbours(other, direction)
        gap = np.abs(survey.day.take(other) - day)
        if not (near := np.flatnonzero(same_person & (gap < days))).size:
            return
        which, other, day = which.take(near), other.take(near), day.take(near)
        yield which, other, gap.take(near)


def exact_episodes(episodes: Episodes, sensitivity: Floats) -> Floats:
    """p_k: a row for each episode."""
    survey, days = episodes.survey, len(sensitivity)
    results = _calendar(len(episodes), days)
    for direction in (-1, 1):
        for which, other, gap in within(survey, episodes.first, direction, days):
            in_episode = (direction > 0) & (other <= episodes.last[which])
            positive = np.where(in_episode, _POSITIVE, _OTHER_EPISODE)
            results[which, days - 1 + direction * gap] = np.where(
                survey.positive[other], positive, _NEGATIVE
            )
    return _sum_over_onsets(results, episodes.span, sensitivity)


def single_positives(survey: Survey, tests: Ints, sensitivity: Floats) -> Floats:
    """The total chance of an episode whose only positive is one of `tests`."""
    days = len(sensitivity)
    results = _calendar(len(tests), days)
    for direction in (-1, 1):
        for which, _, gap in within(survey, tests, direction, days):
            results[which, days - 1 + direction * gap] = _NEGATIVE
    return np.asarray(_sum_over_onsets(results, np.ones_like(tests), sensitivity).sum(axis=0))


def _calendar(size: int, days: int) -> Ints:
    """Results by day, with the first positive in the middle column."""
    results = np.full((size, 2 * days - 1), _UNTESTED, dtype=np.intp)
    results[:, days - 1] = _POSITIVE
    return results


def _sum_over_onsets(results: Ints, span: Ints, sensitivity: Floats) -> Floats:
    days = len(sensitivity)
    # By age and result. An episode cannot cover another's positive.
    factors = np.column_stack([np.ones(days), 1 - sensitivity, sensitivity, np.zeros(days)])
    total = np.empty((len(results), days))
    for start in range(0, len(results), _EPISODES_AT_ONCE):
        rows = slice(start, start + _EPISODES_AT_ONCE)
        by_day = results[rows].T.copy()
        chance = np.ones((days, by_day.shape[1]))  # by onset, up to the day of the first positive
        covers = 1.0 * (np.arange(len(by_day))[:, None] >= days - 2 + span[rows])
        for age in range(days):
            chance *= factors[age].take(by_day[age : age + days], mode="clip")
            reaching = chance[days - 1 - age :], covers[days - 1 : age + days]
            total[rows, age] = np.einsum("ij,ij->j", *reaching)
    return total


def exact_detection(survey: Survey, tests: Ints, sensitivity: Floats) -> Floats:
    """N T q, if `tests` are all the chances to detect."""
    constant = np.ptp(sensitivity) == 0
    missed = (_missed_from_gaps if constant else _missed_by_age)(survey, tests, sensitivity)
    return np.cumsum(sensitivity * missed, dtype=np.float64)


def _missed_from_gaps(survey: Survey, tests: Ints, sensitivity: Floats) -> Floats:
    """By an episode's age: the chance that all earlier tests missed it, summed over tests."""
    days, miss = len(sensitivity), 1 - sensitivity[0]
    total = np.full(days, float(len(tests)))
    for earlier, (_, _, gap) in enumerate(within(survey, tests, -1, days)):
        total -= miss**earlier * (1 - miss) * np.cumsum(sum_by(gap, None, days))
    return np.asarray(np.maximum(total, 0))


def _missed_by_age(survey: Survey, tests: Ints, sensitivity: Floats) -> Floats:
    """The same, when it matters at what age each earlier test fell."""
    from scipy.sparse import csr_array

    days = len(sensitivity)
    # In place of log(0), a number whose exponential is 0 for all purposes.
    log_miss = np.log(np.maximum(1 - sensitivity, 1e-300))
    age_then = np.arange(days) - np.arange(days)[:, None]  # by gap, and by age now
    logs = np.where(age_then >= 0, log_miss[age_then], 0)
    total = np.zeros(days)
    for start in range(0, len(tests), _TESTS_AT_ONCE):
        some = tests[start : start + _TESTS_AT_ONCE]
        steps = [(which, gap) for which, _, gap in within(survey, some, -1, days)]
        which, gap = np.hstack([np.empty((2, 0), dtype=np.intp), *steps])
        gaps = csr_array((np.ones(len(gap)), (which, gap)), shape=(len(some), days))
        total += np.exp(gaps @ logs).sum(axis=0)
    return total


def approximate_episodes(episodes: Episodes, sensitivity: Floats) -> tuple[Floats, Floats]:
    """The thesis' p_k, and the log of the factor for the results from first to last positive."""
    survey, rate = episodes.survey, sensitivity[0]
    duration = np.arange(1, len(sensitivity) + 1)
    first, last = survey.day[episodes.first, None], survey.day[episodes.last, None]
    onsets = first - episodes.bounding_days(negative=False)[0][:, None]

    def reaching(day: Floats | Ints) -> Floats:
        """How many of the possible onsets reach `day`, at each duration."""
        return np.asarray(np.nan_to_num(np.clip(first + duration - day, 0, onsets)))

    closing = episodes.bounding_days(negative=True)[1][:, None]
    overlapping = reaching(_next_positive(episodes)[:, None])
    weights = reaching(last) - overlapping - rate * np.maximum(reaching(closing) - overlapping, 0)
    negatives = episodes.last - episodes.first + 1 - episodes.positives
    return weights, xlogy(episodes.positives, rate) + xlog1py(negatives, -rate)


def _next_positive(episodes: Episodes) -> Floats:
    survey = episodes.survey
    positives = np.flatnonzero(survey.positive)
    other = positives[np.searchsorted(positives, episodes.last, side="right") % len(positives)]
    exists: Bools = (other > episodes.last) & (survey.person[other] == survey.person[episodes.last])
    return np.where(exists, survey.day[other], np.nan)


def approximate_detection(survey: Survey, tests: Ints, sensitivity: Floats) -> Floats:
    """The thesis' N T q: an episode is found at the first test after its onset, or the second."""
    days, rate = len(sensitivity), sensitivity[0]
    gap = survey.day[tests] - survey.day[tests - 1]
    following, exists = survey.neighbours(tests, 1)
    wait = (survey.day[following] - survey.day[tests])[exists]

    def ages(youngest: Ints, onsets: Ints) -> Floats:
        """Count the episodes by their age at a test, over runs of `onsets` consecutive days."""
        opens, closes = (np.minimum(age, days) for age in (youngest, youngest + onsets))
        return np.cumsum(sum_by(opens, None, days + 1) - sum_by(closes, None, days + 1))[:days]

    found = rate * ages(np.zeros_like(gap), gap) + (1 - rate) * ages(wait, gap[exists])
    return np.cumsum(found, dtype=np.float64)
