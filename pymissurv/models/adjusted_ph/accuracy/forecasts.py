"""Each test's chance of being positive, given the subject's earlier results."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.models.adjusted_ph.solution import Solution


@dataclass(frozen=True)
class Cohort:
    """Some subjects' `tests`, with each one's `subject` and `visit` as the arrays number them.

    The arrays are visits by subjects: the chances of being alive and in a state at a visit, given
    the state at the one before.
    """

    tests: Ints
    subject: Ints
    visit: Ints
    stays_free: Floats
    falls_ill: Floats
    stays_ill: Floats


def forecast(solution: Solution[Any], cohorts: list[Cohort]) -> tuple[Floats, Bools]:
    """The chances, and whether an earlier result was positive."""
    tests, r, npv = solution.model.tests, solution.error_correlation, solution.model.baseline_npv
    sensitivity, specificity = solution.accuracy_by_test()
    chance, is_retest = np.empty(len(tests.visit)), np.empty(len(tests.visit), dtype=bool)
    for cohort in cohorts:
        size, rounds = cohort.stays_free.shape[1], _rounds(cohort.subject, cohort.visit)
        last_visit, was_positive = np.full(size, -1), np.zeros(size, dtype=bool)
        np.maximum.at(last_visit, cohort.subject, cohort.visit)
        # A column for each subject who has tests to come. Row 0 is for no onset, and the rest for
        # onset 0, 1, ... visits ago. The layers are the chance of that, the ordinary tests taken
        # in that state, and the positives among them.
        followed, states = np.arange(size), np.zeros((3, 1, size))
        states[0] = npv
        for visit in range(last_visit.max(initial=-1) + 1):
            states = states[..., last_visit[followed] >= visit]
            followed = followed[last_visit[followed] >= visit]
            states = _advanced(states, cohort, (visit, followed), (1 - npv) * (visit == 0))
            if not r and states.shape[1] > len(sensitivity) + 1:  # the last two are now alike
                states[0, -2] += states[0, -1]
                states = states[:, :-1]
            lags = np.minimum(np.arange(states.shape[1] - 1), len(sensitivity) - 1)[:, None]
            for now in rounds[visit]:
                test, who = cohort.tests[now], cohort.subject[now]
                columns, is_positive = np.searchsorted(followed, who), tests.positive[test]
                belief, taken, positives = states[..., columns]
                positive = np.vstack([1 - specificity[test], sensitivity[lags, test]])
                if r:  # earlier results in the same true state show the subject's own accuracy
                    is_ordinary = ~tests.gold[test]
                    own = r * is_ordinary
                    positive = (positive * (1 - own) + own * positives) / (1 - own + own * taken)
                    states[1, :, columns] += is_ordinary[:, None]
                    states[2, :, columns] += (is_positive & is_ordinary)[:, None]
                belief /= belief.sum(axis=0)
                chance[test], is_retest[test] = (belief * positive).sum(axis=0), was_positive[who]
                states[0][:, columns] = belief * np.where(is_positive, positive, 1 - positive)
                was_positive[who] |= is_positive
    return chance, is_retest


def _advanced(states: Floats, cohort: Cohort, cells: tuple[int, Ints], prevalent: float) -> Floats:
    """To the next visit, with a new row for onset since the last."""
    states = np.insert(states, 1, 0, axis=1)
    belief, stays_ill = states[0], cohort.stays_ill[cells]
    belief[2:] *= stays_ill
    belief[1] = belief[0] * cohort.falls_ill[cells] + prevalent * stays_ill
    belief[0] *= cohort.stays_free[cells]
    return states


def _rounds(subject: Ints, visit: Ints) -> dict[int, list[Ints]]:
    """Each visit's tests, in sets that hold no subject twice."""
    steps = pd.DataFrame({"visit": visit, "subject": subject})
    repeat = steps.groupby(["visit", "subject"]).cumcount().to_numpy()
    order = np.lexsort((repeat, visit))
    starts = np.flatnonzero((np.diff(visit[order]) != 0) | (np.diff(repeat[order]) != 0)) + 1
    rounds = defaultdict(list)
    for tests in np.split(order, starts) if len(order) else ():
        rounds[int(visit[tests[0]])].append(tests)
    return rounds
