"""What a subject's results say of the event: before each test, and once all are known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.models.adjusted_ph.accuracy.forecasts import Cohort, forecast
from pymissurv.models.adjusted_ph.continuous.likelihood import Batch
from pymissurv.models.adjusted_ph.continuous.model import Model
from pymissurv.models.adjusted_ph.solution import Solution


def forecasts(solution: Solution[Model]) -> tuple[Floats, Bools]:
    """Given also that the subject lived to take the test."""
    model, cohorts = solution.model, []
    for batch, chosen, subject in _by_batch(model):
        transitions = _transitions(model, batch, solution.best.point)
        cohorts.append(Cohort(chosen, subject, model.interval[chosen], *transitions))
    return forecast(solution, cohorts)


def onset_probabilities(solution: Solution[Model]) -> Floats:
    model = solution.model
    chance = np.empty(len(model.interval))
    for batch, chosen, subject in _by_batch(model):
        posterior = model.likelihood.sums(batch, solution.best.point).posterior
        chance[chosen] = np.cumsum(posterior, axis=0)[model.interval[chosen], subject]
    return chance


def _transitions(model: Model, batch: Batch, point: Floats) -> tuple[Floats, Floats, Floats]:
    """The chances of being alive at the end of each interval: intervals by subjects."""
    likelihood, timeline = model.likelihood, batch.timeline
    if timeline.rule is not None:
        timeline = replace(timeline, rule=replace(timeline.rule, stops_at_tests=True))
    steps, shape = timeline.steps, batch.histories.log_known.shape
    risk = likelihood.hazards_of_each.risks(batch.people, point[likelihood.coefficients])
    values = timeline.values(point[batch.baseline])[0]
    onset, before, after, rate = (values * risk.reshape(-1, 3)[steps.span][:, [0, 1, 2, 0]]).T
    cell = steps.interval * shape[1] + np.repeat(np.arange(shape[1]), np.diff(steps.first))
    leaving, dying = (sum_by(cell, each, shape[0] * shape[1]) for each in (onset + before, after))
    # The log chance of being free at each step's start and, if ill from then, alive at the test.
    net = after - onset - before
    log_survival = pd.Series(net).groupby(cell).cumsum().to_numpy() - net - dying[cell]
    starting = np.where(steps.is_whole, -np.expm1(-onset), steps.weight * rate)
    falls_ill = sum_by(cell, starting * np.exp(log_survival), len(dying))
    return np.exp(-leaving).reshape(shape), falls_ill.reshape(shape), np.exp(-dying).reshape(shape)


def _by_batch(model: Model) -> list[tuple[Batch, Ints, Ints]]:
    """Each batch with its tests, and their subjects as it numbers them."""
    subject, batches = model.tests.subject, model.likelihood.batches
    return [(x, x.tests, np.searchsorted(x.members, subject[x.tests])) for x in batches]
