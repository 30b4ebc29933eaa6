"""The likelihood of some subjects, as moves between the states FREE and ILL.

symbol    meaning
e, x      the times of a subject's entry and exit
d         1 if the exit is a death
h1        the hazard of onset, a baseline times a relative risk
h2, h3    those of death before onset and after it, which are 0 if deaths are not followed
H         the integral of h from e
C(u)      the chance of the subject's results if onset is at u
v         the chance of being free at entry: the baseline NPV, or 1 - expit(x'g)

    L = h3(x)^d  integral from e to x of  C(u) exp(-H1(u) - H2(u) - H3(x) + H3(u)) h1(u) du
      + h2(x)^d  C(never) exp(-H1(x) - H2(x)).

That is multiplied by v, and (1 - v) C(e) exp(-H3(x)) h3(x)^d is added. On visits and with no death,
the integral is the sum over the intervals of onset in equation (4) of Meier, Richardson and Hughes
(2003), where C is their Delta and C(never) their Gamma.

C is a factor of the move out of FREE, and not a reading at each test. So the results may depend on
the time since onset, and on each other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import expit

from pymissurv.arrays import Bools, Floats, Ints, divide_or_zero, sum_by
from pymissurv.engine.chain import Chain
from pymissurv.engine.moves import Factor, Move, Shape, Stage, decay, identity
from pymissurv.inference.newton import Derivatives
from pymissurv.models.adjusted_ph.accuracy.histories import Histories, Likelihoods
from pymissurv.models.adjusted_ph.likelihood.timeline import Rates, Timeline, Visits

FREE, ILL = range(2)
_LARGE_INCREMENT = 5  # the chain is rescaled too seldom for many such steps
_Timeline = TypeVar("_Timeline", bound=Timeline | Visits, covariant=True)


@dataclass(frozen=True, eq=False)
class _Results:
    """An `Argument` of the engine: C at these `places` among the intervals by histories."""

    given: Likelihoods
    places: Ints
    columns: Ints

    @cached_property
    def value(self) -> Floats:
        return self.given.scaled.take(self.places)

    def fill_jacobian(self, out: Floats) -> None:
        of_logs = self.given.scores.reshape(len(out), -1).take(self.places, axis=1)
        np.multiply(of_logs, self.value, out)

    def add_curvature(self, adjoints: Floats, hessian: Floats) -> None:
        block, scaled = slice(self.columns[0], self.columns[-1] + 1), self.given.scaled
        posterior = sum_by(self.places, adjoints * self.value, scaled.size).reshape(scaled.shape)
        hessian[block, block] += self.given.curvature(posterior)


class Paths(NamedTuple):
    chain: Chain
    log_scale: Floats  # by lane: what was taken out of C and of the increments
    rates: Rates
    onsets: list[tuple[Move, Ints]]  # with each cell's place among the intervals by subjects


@dataclass(frozen=True, eq=False)
class Batch(Generic[_Timeline]):
    """Few enough of a stratum's patterns for their working arrays to be small.

    A `point` here is the stratum's own.
    """

    patterns: slice
    weights: Floats
    died: Bools
    histories: Histories  # which many patterns may share
    history: Ints  # of each pattern
    timeline: _Timeline

    def paths(self, point: Floats) -> Paths:
        timeline, npv, size = self.timeline, self.histories.baseline_npv, len(self.weights)
        accuracies, subjects = timeline.hazards.accuracies(point), timeline.lanes.subjects
        given, rates = self.histories.at(point[accuracies]), timeline.rates(point)
        history, n_histories = self.history[subjects], self.histories.size
        by_interval = np.arange(0, given.scaled.size, n_histories)[:, None] + self.history
        in_steps = by_interval.take(timeline.intervals)

        def with_results(
            target: int, places: Ints, constant: Floats | float, *first: Factor
        ) -> Move:
            results = _Results(given, places, np.arange(accuracies.start, accuracies.stop))
            if results.columns.size:
                return Move(FREE, target, [*first, Factor(identity, results)], constant)
            return Move(FREE, target, first, constant * results.value)

        at_entry = []
        if timeline.hazards.n_prevalence:
            ill, free = timeline.hazards.at_entry(timeline.people, point, subjects)
            at_entry = [with_results(ILL, history, 1.0, ill), Move(FREE, FREE, [free])]
        elif npv < 1:
            at_entry = [with_results(ILL, history, 1 - npv), Move(FREE, FREE, constant=npv)]
        onsets = [with_results(ILL, in_steps, k, factor) for factor, k in rates.onsets]
        at_exit = [with_results(FREE, given.scaled.size - n_histories + history, 1.0)]
        for state, hazard in enumerate(rates.at_exit):
            at_exit.append(Move(state, state, [Factor(partial(_if, self.died[subjects]), hazard)]))
        log_scale, shared = given.log_scale[history], None
        if max(each.value.max() for each in rates.increments) > _LARGE_INCREMENT:
            may_enter_ill = (given.scaled[0, history] > 0) & bool(at_entry)
            shared = self._shared_increments(rates, given.scaled.take(in_steps), may_enter_ill)
            log_scale -= sum_by(timeline.lanes.of_cells, shared, size)
        stages = [
            Stage.even(at_entry, size),
            Stage([*onsets, *_staying(rates, shared)], timeline.lanes.first),
            Stage.even(at_exit, size),
        ]
        found = [*((x, subjects) for x in at_entry[:1]), *((x, timeline.intervals) for x in onsets)]
        return Paths(Chain(stages, all_in(FREE, size)), log_scale, rates, found)

    def _shared_increments(self, rates: Rates, results: Floats, may_enter_ill: Bools) -> Floats:
        """By cell: the hazard that all the paths survive. Kept apart, it cannot underflow."""
        lanes = self.timeline.lanes
        cells = np.flatnonzero(results * sum(constant for _, constant in rates.onsets))
        first_onset = np.full(len(self.weights), len(results))
        np.minimum.at(first_onset, lanes.of_cells[cells], cells)
        first_onset[may_enter_ill] = 0
        if_free, if_ill = (sum(x.value for x in rates.increments[k : k + 2]) for k in (0, 2))
        may_be_ill = np.arange(len(results)) >= first_onset[lanes.of_cells]
        return np.where(may_be_ill, np.minimum(if_free, if_ill), if_free)

    def log_likelihoods(self, point: Floats) -> Floats:
        """By pattern."""
        paths = self.paths(point)
        return self.by_pattern(paths.chain.log_likelihoods + paths.log_scale)

    def value(self, point: Floats) -> float:
        return self._value(self.paths(point))

    def derivatives(self, point: Floats) -> Derivatives:
        paths = self.paths(point)
        sums = paths.chain.sums(self._weights, len(point), hessian=True)
        squares = divide_or_zero(sums.scores, self._weights) @ sums.scores.T
        hessian = sums.second_derivatives() - squares
        return Derivatives(self._value(paths), sums.scores.sum(axis=1), hessian)

    def scores(self, point: Floats) -> Floats:
        """Parameters by patterns."""
        sums = self.paths(point).chain.sums(np.ones(len(self.weights)), len(point))
        return self.by_pattern(sums.scores)

    def posterior(self, point: Floats) -> Floats:
        """The chance of onset in each interval that ends in a test: intervals by patterns."""
        paths, shape = self.paths(point), self._shape
        sums = paths.chain.sums(np.ones(len(self.weights)))
        parts = [sum_by(x, sums.posterior(move), shape[0] * shape[1]) for move, x in paths.onsets]
        return np.asarray(np.sum(parts, axis=0).reshape(shape))

    def free_at_entry(self, point: Floats) -> Floats:
        """By pattern."""
        if not self.timeline.hazards.n_prevalence:
            return np.full(len(self.weights), self.histories.baseline_npv)
        return expit(self.timeline.hazards.at_entry(self.timeline.people, point)[1].argument.value)

    def transitions(self, point: Floats) -> Floats:
        """Over each interval, the chances of staying FREE, of becoming ILL, and of staying ILL, and
        of being alive at its end. Each is intervals by patterns.
        """
        timeline, shape = self.timeline.of_intervals(), self._shape
        rates, first = timeline.rates(point), timeline.lanes.first
        onsets = [Move(FREE, ILL, [factor], constant) for factor, constant in rates.onsets]
        stages, chances = [Stage([*onsets, *_staying(rates)], first)], np.ones((3, *shape))
        chances[1] = 0
        (from_free, _), (from_ill, _) = (
            next(Chain(stages, all_in(state, first[1])).forecasts([len(first) - 1]))
            for state in (FREE, ILL)
        )
        chances.reshape(3, -1)[:, timeline.intervals[: first[1]]] = [*from_free, from_ill[ILL]]
        return chances

    @property
    def _shape(self) -> tuple[int, int]:
        """Intervals by patterns."""
        return len(self.histories.log_known), len(self.weights)

    @cached_property
    def _weights(self) -> Floats:
        """By lane."""
        return self.weights[self.timeline.lanes.subjects]

    def _value(self, paths: Paths) -> float:
        logs = paths.chain.log_likelihoods + paths.log_scale
        return float(self._weights @ np.where(self._weights > 0, logs, 0))

    def by_pattern(self, by_lane: Floats) -> Floats:
        values = np.empty_like(by_lane)
        values[..., self.timeline.lanes.subjects] = by_lane
        return values


def _staying(rates: Rates, shared: Floats | None = None) -> list[Move]:
    """Each state's increments are taken less what is `shared`."""
    moves, left = [], [shared, shared]
    for state, increment in zip((FREE, FREE, ILL), rates.increments, strict=False):
        shape: Shape = decay
        if (rest := left[state]) is not None:
            less = np.minimum(rest, increment.value)
            shape, left[state] = partial(decay, less=less), rest - less
        moves.append(Move(state, state, [Factor(shape, increment)]))
    return moves


def _if(died: Bools, hazard: Floats) -> Iterator[Floats | float]:
    """The shape h^d."""
    yield from (np.where(died, hazard, 1.0), died.astype(np.float64), 0.0)


def all_in(state: int, lanes: int) -> Floats:
    return np.eye(2)[:, [state]].repeat(lanes, axis=1)
