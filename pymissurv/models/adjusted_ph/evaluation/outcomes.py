"""Each subject's chance of being a case by the horizon, and a control, given all of their data."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from pymissurv.arrays import Floats, sum_by
from pymissurv.engine.chain import Chain
from pymissurv.engine.moves import Factor, Move, Stage, decay
from pymissurv.models.adjusted_ph.evaluation.risks import DIGITS
from pymissurv.models.adjusted_ph.likelihood.batch import FREE, ILL, Batch, all_in
from pymissurv.models.adjusted_ph.likelihood.steps import Panels, Rule
from pymissurv.models.adjusted_ph.likelihood.timeline import Timeline
from pymissurv.models.adjusted_ph.likelihood.total import are_large
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.threads import map_in_threads

_STEP = 1e-5  # of a standard error


@dataclass(frozen=True)
class Outcomes:
    """The two chances add up to 1, less that of being ill at entry under `baseline_npv`."""

    chances: Floats  # the two, by subjects
    jacobian: Floats  # parameters by those

    @classmethod
    def of(cls, solution: Solution[Any], horizon: float, *, jacobian: bool = True) -> Self:
        """The model's periods must be divided at the horizon."""
        model, best = solution.model, solution.best
        likelihood, size = model.likelihood, len(model.tests.ids)
        found = cls(np.empty((2, size)), np.zeros((likelihood.size * jacobian, 2, size)))
        # A parameter at a bound has no variance, and so is not moved.
        steps = _STEP * np.sqrt(np.diag(best.inverse_information).clip(0, 1)) * jacobian
        steps[best.point + steps > likelihood.bounds.upper] *= -1
        for stratum, places in zip(likelihood.strata, likelihood.places, strict=True):
            point, moved = best.point[places], np.flatnonzero(steps[places])
            points = np.vstack([point, point + np.diag(steps[places])[moved]])
            if model.tests.follow_up is None:
                is_early = model.grid[stratum.visits] <= horizon
                parts = [
                    [_posterior(x, each, is_early.repeat(len(x.weights)))[:2] for each in points]
                    for x in stratum.batches
                ]
            else:
                in_time = partial(_in_time, points=points, horizon=horizon / model.unit)
                parts = map_in_threads(
                    in_time, stratum.batches, worthwhile=are_large(stratum.batches)
                )
            values = np.concatenate(parts, axis=-1).take(stratum.pattern, axis=-1)
            found.chances[:, stratum.members] = values[0].clip(0, 1).round(DIGITS)
            for place, value in zip(places[moved], values[1:], strict=True):
                found.jacobian[place][:, stratum.members] = (value - values[0]) / steps[place]
        return found


def _posterior(batch: Batch[Any], point: Floats, is_early: Any) -> Floats:
    """By pattern, the chances of onset in the cells that are early, of none then, and of none."""
    paths, size, lanes = batch.paths(point), len(batch.weights), batch.timeline.lanes
    sums, n_at_entry = paths.chain.sums(np.ones(size)), len(paths.onsets) - len(paths.rates.onsets)
    posteriors = [sums.posterior(move) for move, _ in paths.onsets]
    prevalent, by_cell = sum(posteriors[:n_at_entry]), np.sum(posteriors[n_at_entry:], axis=0)
    early, ever = (sum_by(lanes.of_cells, x, size) for x in (by_cell * is_early, by_cell))
    # The fit's curves hold those who were ill at entry only if it has a model of them.
    case = early + prevalent * bool(batch.timeline.hazards.n_prevalence)
    return batch.by_pattern(np.array([case, 1 - prevalent - early, 1 - prevalent - ever]))


def _in_time(batch: Batch[Timeline], points: Floats, horizon: float) -> list[Floats]:
    """One who is censored before the horizon, and still free then, may yet become a case."""
    timeline, steps = batch.timeline, batch.timeline.steps
    is_early = np.where(steps.is_whole, steps.start < horizon, steps.start <= horizon)
    found = [_posterior(batch, each, is_early[timeline.lanes.rows]) for each in points]
    if (censored := np.flatnonzero((steps.exit < horizon) & ~batch.died)).size:
        people, size, rule = timeline.people.some(censored), len(censored), timeline.rule
        changes, untested = np.vstack([steps.exit[censored], people.changes[1:]]), np.empty(0, int)
        knots, never = timeline.hazards.inner_knots, np.full(size, np.nan)
        panels = Panels.of(changes, np.full(size, horizon), (untested, np.empty(0)), knots, never)
        rule = rule and Rule(np.ones(size, np.intp), rule.nodes, rule.power)
        unseen = Timeline(timeline.hazards, people, panels, rule)
        for point, chances in zip(points, found, strict=True):
            later = chances[2, censored] * _risk(unseen, point)
            chances[:2, censored] += [later, -later]
    return [each[:2] for each in found]


def _risk(timeline: Timeline, point: Floats) -> Floats:
    """Of onset before death, over each subject's steps."""
    rates, lanes, risk = timeline.rates(point), timeline.lanes, np.empty(timeline.people.size)
    moves = [Move(FREE, ILL, [factor], constant) for factor, constant in rates.onsets]
    moves += [Move(FREE, FREE, [Factor(decay, each)]) for each in rates.increments[:2]]
    chain = Chain([Stage(moves, lanes.first)], all_in(FREE, len(risk)))
    risk[lanes.subjects] = next(chain.forecasts([len(lanes.first) - 1]))[0][ILL]
    return risk
