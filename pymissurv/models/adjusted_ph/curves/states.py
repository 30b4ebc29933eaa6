"""The chance of being in each state over time, for some people, with its Jacobian.

Within one step the three hazards are taken as proportional, and then the chances have closed forms.
That is exact without death, and for piecewise constant hazards. With u1, u2 and u3 the hazards'
integrals over the step, v = u1 + u2, and m(u) = (1 - exp(-u)) / u, someone who starts it FREE

    stays so with the chance                   exp(-v)
    has the event with the chance              u1 m(v)
    has it, and is alive at the end, with      u1 exp(-min(v, u3)) m(|v - u3|).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.engine.chain import Chain
from pymissurv.engine.moves import Argument, Factor, Move, Stage, Sum, decay, identity, mean_decay
from pymissurv.models.adjusted_ph.likelihood.hazards import People
from pymissurv.models.adjusted_ph.likelihood.total import Stratum
from pymissurv.models.adjusted_ph.model import OnsetModel

STATES = ("alive and free", "alive after onset", "dead before onset", "dead after onset")
_FREE, _EVER_ILL, _ILL = range(3)
# What is read from those: a constant, and then a multiple of each.
_SURVIVAL = np.array([[0.0, 1]])
_NO_ONSET = np.array([[1.0, 0, -1]])
_EACH_STATE = np.array([[0.0, 1, 0, 0], [0, 0, 0, 1], [1, -1, -1, 0], [0, 0, 1, -1]])
_STARTS = np.array([[1.0, 0, 0], [0, 1, 1]])  # from each of the first two states
_CELLS_AT_ONCE = 100_000


def no_onset_yet(states: Floats) -> Floats:
    """From curves by `STATES` by times."""
    return np.asarray(np.clip(1 - states[:, 1] - states[:, 3], 0, 1))


@dataclass(frozen=True)
class Members:
    """People in one stratum, who are all in one of the `curves`, or else each in their own."""

    stratum: int
    people: People
    weights: Floats
    curves: Ints
    # If they are a sample: the study's subjects, and which of the people each is.
    subjects: Ints | None = None
    pattern: Ints | None = None

    @classmethod
    def sampled(
        cls, stratum: int, people: People, subjects: Ints, weights: Floats, curve: int
    ) -> Self:
        """Those with equal covariates count once."""
        examples, pattern = people.patterns()
        people = people.some(examples) if len(examples) < people.size else people
        weights = sum_by(pattern, weights, people.size)
        return cls(stratum, people, weights, np.array([curve]), subjects, pattern)

    @classmethod
    def of_stratum(cls, number: int, stratum: Stratum) -> Self:
        merged = cls.sampled(number, stratum.people, stratum.members, stratum.weights, number)
        assert merged.pattern is not None
        return replace(merged, pattern=merged.pattern.take(stratum.pattern))

    def some(self, chosen: slice) -> Self:
        curves = self.curves[chosen] if len(self.curves) > 1 else self.curves
        return replace(
            self, people=self.people.some(chosen), weights=self.weights[chosen], curves=curves
        )

    def totals(self, values: Floats) -> Floats:
        """From a last axis of people to a first axis of curves."""
        if len(self.curves) > 1:
            return np.moveaxis(values, -1, 0)
        # Unlike a matrix product, this sums every row alike, so a flat part is exactly flat.
        return np.asarray(np.einsum("...n,n->...", values, self.weights)[None])


@dataclass(frozen=True)
class Projection:
    """Reads the chance of no onset yet or, `of_states`, that of each state."""

    model: OnsetModel[Any]
    start: float
    of_states: bool = False
    state: str | None = None  # at the start. By default, that is an entry, with any prevalence.

    def means(
        self,
        members: Sequence[Members],
        numbers: Ints,
        times: Floats,
        point: Floats,
        *,
        rough: bool,
    ) -> Floats:
        """The curves with these `numbers`, by any states, by times."""
        inside, outside = np.zeros((2, len(numbers), len(self._reading), len(times)))
        for each in members:
            for some, values, _ in self.blocks(each, times, point, rough=rough):
                rows = np.searchsorted(numbers, some.curves)
                inside[rows] += some.totals(values)
                outside[rows] += some.totals(1 - values)  # so that 0 and 1 are both exact
        means = np.clip(inside / (inside + outside), 0, 1)
        return means if self.of_states else means[:, 0]

    def blocks(
        self, members: Members, times: Floats, point: Floats, *, rough: bool, jacobian: bool = False
    ) -> Iterator[tuple[Members, Floats, Floats]]:
        """A few of them at a time; their chances, as readings by times by people; and the Jacobian
        of their totals, as curves by readings by times by the stratum's own parameters.
        """
        likelihood, constants, multiples = self.model.likelihood, *np.split(self._reading, [1], 1)
        stratum = likelihood.strata[members.stratum]
        point = point[likelihood.places[members.stratum]]
        ends, taken = self.model.steps_to(stratum, self.start, times, rough=rough)
        stops, place = np.unique(taken, return_inverse=True)
        width = _CELLS_AT_ONCE // len(ends) + 1
        for first in range(0, members.people.size, width):
            some = members.some(slice(first, first + width))
            moves = self._moves(*self.model.increments(stratum, some.people, point, ends))
            size, at_entry = some.people.size, self._at_entry(stratum, some.people, point)
            start = np.tile(
                _STARTS[int(self.state == STATES[1]), : multiples.shape[1]], (size, 1)
            ).T
            chain = Chain(
                [Stage.even(at_entry, size), Stage.even(moves, size, len(ends) - 1)], start
            )
            states, totals = np.empty((len(stops), *start.shape)), []
            for row, (state, tangents) in enumerate(chain.forecasts(stops, len(point) * jacobian)):
                states[row] = state
                if jacobian:
                    totals.append(some.totals(tangents).copy())
            values = (constants + multiples @ states).swapaxes(0, 1)[:, place]
            by_time = multiples @ np.array(totals)[place] if jacobian else np.empty((0, 0, 0, 0))
            yield some, values, by_time.transpose(1, 2, 0, 3)

    @property
    def _reading(self) -> Floats:
        return _EACH_STATE if self.of_states else _NO_ONSET if self.model.has_death else _SURVIVAL

    def _at_entry(self, stratum: Stratum, people: People, point: Floats) -> list[Move]:
        if self.state is not None or not stratum.hazards.n_prevalence:
            return []
        ill, free = stratum.hazards.at_entry(people, point)
        states = range(_EVER_ILL, self._reading.shape[1] - 1)
        return [*(Move(_FREE, state, [ill]) for state in states), Move(_FREE, _FREE, [free])]

    def _moves(self, onset: Argument, *deaths: Argument) -> list[Move]:
        if not deaths:
            return [Move(_FREE, _FREE, [Factor(decay, onset)])]
        before, after = deaths
        leaving, starting = Sum([(onset, 1.0), (before, 1.0)]), Factor(identity, onset)
        moves = [
            Move(_FREE, _EVER_ILL, [starting, Factor(mean_decay, leaving)]),
            Move(_FREE, _FREE, [Factor(decay, leaving)]),
        ]
        if not self.of_states:
            return moves
        is_less = 1.0 * (leaving.value < after.value)
        least = Sum([(leaving, is_less), (after, 1 - is_less)])
        gap = Sum([(leaving, 1 - 2 * is_less), (after, 2 * is_less - 1)])
        arriving = Move(_FREE, _ILL, [starting, Factor(decay, least), Factor(mean_decay, gap)])
        return [Move(_ILL, _ILL, [Factor(decay, after)]), arriving, *moves]
