"""What a subject's results say of the event: before each test, and once all are known."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints, ranks_within
from pymissurv.models.adjusted_ph.likelihood.total import Part, Stratum
from pymissurv.models.adjusted_ph.solution import Solution

_Part = TypeVar("_Part", bound=Part)


def onset_probabilities(solution: Solution[Any]) -> Floats:
    """For each test, the chance that the event had happened, given all the subject's data."""
    chance = np.empty(len(solution.model.tests.visit))
    for part, point, chosen, pattern, interval in _with_tests(solution, lambda x: x.parts()):
        so_far = part.posterior(point)
        for earlier, row in pairwise(so_far):  # several times quicker than cumsum down this axis
            row += earlier
        chance[chosen] = so_far.take(interval * so_far.shape[1] + pattern)
    return chance


def forecasts(solution: Solution[Any]) -> tuple[Floats, Bools]:
    """Each test's chance of being positive, given the subject's earlier ones and that they lived to
    take it; and whether any of those was positive.

    Conditioning on them keeps a comparison fair when testing depends on results, as when it stops
    at a positive or a positive is confirmed.
    """
    tests, r, intervals = solution.model.tests, solution.error_correlation, solution.model.intervals
    sensitivity, specificity = solution.accuracy_by_test()
    can_merge = not r and (tests.follow_up is None or len(sensitivity) == 1)
    chance, is_retest = np.empty(len(tests.visit)), np.empty(len(tests.visit), dtype=bool)
    for batch, point, chosen, pattern, interval in _with_tests(solution, lambda x: x.batches):
        _, examples, subject = np.unique(tests.subject[chosen], True, True)
        transitions, size = batch.transitions(point)[..., pattern[examples]], len(examples)
        rounds, numbers = _rounds(subject, interval), np.arange(len(chance))[chosen]
        last_visit, was_positive = np.full(size, -1), np.zeros(size, dtype=bool)
        np.maximum.at(last_visit, subject, interval)
        # A column for each subject who has tests to come. Row 0 is for no onset, and the rest for
        # onset 0, 1, ... visits ago. The layers are the chance of that, the ordinary tests taken
        # in that state, and the positives among them.
        followed, states = np.arange(size), np.zeros((3, 1, size))
        free = states[0] = batch.free_at_entry(point)[pattern[examples]]
        for visit in range(last_visit.max(initial=-1) + 1):
            states = states[..., last_visit[followed] >= visit]
            followed = followed[last_visit[followed] >= visit]
            prevalent = (1 - free[followed]) * (visit == 0)
            states = _advanced(states, transitions[:, visit, followed], prevalent)
            if can_merge and states.shape[1] > len(sensitivity) + 1:  # the last two are now alike
                states[0, -2] += states[0, -1]
                states = states[:, :-1]
            onsets = visit - np.arange(states.shape[1] - 1)[:, None]
            for now in rounds[visit]:
                test, who = numbers[now], subject[now]
                columns, is_positive = np.searchsorted(followed, who), tests.positive[test]
                belief, taken, positives = states[..., columns]
                lags = (onsets <= intervals[1:, None, test]).sum(axis=0)
                positive = np.vstack([1 - specificity[test], sensitivity[lags, test]])
                if r:  # earlier results in the same true state show the subject's own accuracy
                    is_ordinary = ~tests.gold[test]
                    share = r * is_ordinary
                    total = 1 - share + share * taken
                    positive = (positive * (1 - share) + share * positives) / total
                    states[1, :, columns] += is_ordinary[:, None]
                    states[2, :, columns] += (is_positive & is_ordinary)[:, None]
                belief /= belief.sum(axis=0)
                chance[test], is_retest[test] = (belief * positive).sum(axis=0), was_positive[who]
                states[0][:, columns] = belief * np.where(is_positive, positive, 1 - positive)
                was_positive[who] |= is_positive
    return chance, is_retest


def _with_tests(
    solution: Solution[Any], parts_of: Callable[[Stratum], Sequence[_Part]]
) -> Iterator[tuple[_Part, Floats, Ints | slice, Ints, Ints]]:
    """Each part with its point; and its tests, with their patterns and intervals within it."""
    likelihood, tests = solution.model.likelihood, solution.model.tests
    part_of, pattern_of = np.empty((2, len(tests.ids)), dtype=np.intp)
    parts: list[tuple[_Part, Floats]] = []
    for stratum, places in zip(likelihood.strata, likelihood.places, strict=True):
        found = parts_of(stratum)
        firsts = np.array([each.patterns.start or 0 for each in found])
        number = np.searchsorted(firsts, stratum.pattern, "right") - 1
        part_of[stratum.members] = len(parts) + number
        pattern_of[stratum.members] = stratum.pattern - firsts[number]
        parts += [(each, solution.best.point[places]) for each in found]
    intervals = solution.model.intervals[0]
    for part, chosen in zip(parts, tests.by_subjects(part_of, len(parts)), strict=True):
        yield *part, chosen, pattern_of.take(tests.subject[chosen]), intervals[chosen]


def _advanced(states: Floats, transitions: Floats, prevalent: Floats) -> Floats:
    """To the next visit, with a new row for onset since the last."""
    states = np.insert(states, 1, 0, axis=1)
    belief, (stays_free, falls_ill, stays_ill) = states[0], transitions
    belief[2:] *= stays_ill
    belief[1] = belief[0] * falls_ill + prevalent * stays_ill
    belief[0] *= stays_free
    return states


def _rounds(subject: Ints, visit: Ints) -> dict[int, list[Ints]]:
    """Each visit's tests, in sets that hold no subject twice."""
    repeat = ranks_within(visit * len(subject) + subject, np.arange(len(subject)))
    order = np.lexsort((repeat, visit))
    starts = np.flatnonzero((np.diff(visit[order]) != 0) | (np.diff(repeat[order]) != 0)) + 1
    rounds = defaultdict(list)
    for tests in np.split(order, starts) if len(order) else ():
        rounds[int(visit[tests[0]])].append(tests)
    return rounds
