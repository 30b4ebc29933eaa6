"""What a subject's results say of the event: before each test, and once all are known."""

from itertools import pairwise

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints, renumbered
from pymissurv.models.adjusted_ph.accuracy.forecasts import Cohort, forecast
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.visits.likelihood import Stratum
from pymissurv.models.adjusted_ph.visits.model import Model


def forecasts(solution: Solution[Model]) -> tuple[Floats, Bools]:
    cohorts = []
    for stratum, chosen, subject, visit in _by_stratum(solution.model):
        step = stratum.onset_after_entry(solution.best.point).step[:, stratum.pattern]
        no_death = np.broadcast_to(1.0, step.shape)
        cohorts.append(Cohort(chosen, subject, visit, np.exp(-step), -np.expm1(-step), no_death))
    return forecast(solution, cohorts)


def onset_probabilities(solution: Solution[Model]) -> Floats:
    chance = np.empty(len(solution.model.tests.visit))
    for stratum, chosen, subject, visit in _by_stratum(solution.model):
        so_far = solution.model.likelihood.posterior(stratum, solution.best.point)
        for earlier, row in pairwise(so_far):  # several times quicker than cumsum down this axis
            row += earlier
        so_far /= so_far[-1].copy()
        chance[chosen] = so_far.take(visit * so_far.shape[1] + stratum.pattern.take(subject))
    return chance


def _by_stratum(model: Model) -> list[tuple[Stratum, Ints, Ints, Ints]]:
    """Each stratum with its tests, and their subjects and visits as it numbers them."""
    tests, parts = model.tests, []
    for stratum, own in zip(model.likelihood.strata, tests.by_stratum(), strict=True):
        subject = tests.subject[own]
        if tests.groups.labels:
            subject = np.searchsorted(stratum.members, subject)
        visit = renumbered(tests.visit[own], np.searchsorted(stratum.visits, tests.visits))
        parts.append((stratum, np.arange(len(tests.visit))[own], subject, visit))
    return parts
