"""The chance of being in each state over time, for some people, with its uncertainty.

Within one step of a fine grid the three hazards are taken as proportional, and then the chances
have closed forms. That is exact without death, and for piecewise constant hazards.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import exprel

from pymissurv.arrays import Floats, Ints, divide_or_zero, std_errors_of, sum_by
from pymissurv.curves.smooth import AREA_NODES, AREA_WEIGHTS
from pymissurv.inference.intervals import (
    critical_value,
    normal_level,
    percentile_limits,
    probability_band,
)
from pymissurv.inference.newton import square_root
from pymissurv.inference.sandwich import Sandwich
from pymissurv.models.adjusted_ph.continuous.hazards import People
from pymissurv.models.adjusted_ph.continuous.likelihood import Likelihood

FREE, ILL, DEAD_BEFORE, DEAD_AFTER = range(4)
_FINE_STEPS = 400  # for the estimate, whose error is then about 1e-6
_COARSE_STEPS = 50  # for how it varies
_MOST_PEOPLE = 300  # who stand for the rest, in how it varies
_CELLS_AT_ONCE = 200_000
_NUDGE = 1e-5  # of a standard error


@dataclass(frozen=True)
class Group:
    """People in one stratum. If their average stands for a population's, `n` is the sample's."""

    stratum: int
    people: People
    n: float = np.inf

    @classmethod
    def merged(cls, stratum: int, people: People, n: float) -> "Group":
        """Those with equal covariates count once."""
        size = len(people.weights)
        parts = (people.covariates, people.offsets, people.changes[1:])
        rows = np.hstack([np.moveaxis(part, 1, 0).reshape(size, -1) for part in parts])
        _, examples, pattern = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        return cls(stratum, people.some(examples, sum_by(pattern.ravel(), people.weights, 0)), n)


@dataclass(frozen=True)
class Clock:
    """Works out the states from `start` to `end`, in the likelihood's time."""

    likelihood: Likelihood
    start: float
    end: float

    def grid(self, steps: int) -> Floats:
        hazards, shares = self.likelihood.hazards_of_each, np.linspace(0, 1, steps + 1)
        if not hazards.is_linear:  # a Weibull hazard can change without limit near 0
            shares = np.r_[shares[4:], 0, np.geomspace(1e-4 / steps, 4 / steps, steps // 3)]
        knots = hazards.inner_knots[hazards.inner_knots > self.start]
        return np.union1d(self.start + shares * (self.end - self.start), knots)

    @cached_property
    def coarse(self) -> Floats:
        return self.grid(_COARSE_STEPS)

    def grid_through(self, times: Floats, *, rough: bool = False) -> tuple[Floats, Ints]:
        """A grid that is fine enough and holds the `times`, and their places in it."""
        times, grid = np.clip(times, self.start, self.end), np.array([self.start])
        if self.likelihood.hazards_of_each.has_death and not rough:
            grid = self.grid(_FINE_STEPS)
        grid = np.union1d(grid[grid <= times.max()], times)
        return grid, np.searchsorted(grid, times)

    def of_each(self, group: Group, point: Floats, grid: Floats, *, whole: bool = True) -> Floats:
        """States by times by people. Unless `whole`, all who had the event count as ILL."""
        likelihood, baseline = (
            self.likelihood,
            point[self.likelihood.strata[group.stratum].baseline],
        )
        onset, *deaths = likelihood.hazards_of_each.increments(
            group.people, point[likelihood.coefficients], baseline, grid
        )
        leaving = onset + deaths[0] if deaths else onset
        states = np.zeros((4, len(grid), onset.shape[1]))
        states[FREE, 0], states[FREE, 1:] = 1, np.exp(-np.cumsum(leaving, axis=0))
        starting = states[FREE, :-1] * onset
        np.cumsum(starting * exprel(-leaving), axis=0, out=states[ILL, 1:])
        if deaths and whole:
            after, incidence = deaths[1], states[ILL].copy()
            staying = np.exp(-after)
            arriving = (
                starting * np.exp(-np.minimum(after, leaving)) * exprel(-abs(after - leaving))
            )
            for step in range(len(onset)):
                states[ILL, step + 1] = states[ILL, step] * staying[step] + arriving[step]
            states[DEAD_AFTER] = incidence - states[ILL]
            states[DEAD_BEFORE] = 1 - states[FREE] - incidence
        return states

    def mean(self, group: Group, point: Floats, grid: Floats, *, whole: bool = True) -> Floats:
        """States by times."""
        people, total = group.people, np.zeros((4, len(grid)))
        size = max(_CELLS_AT_ONCE // len(grid), 1)
        for first in range(0, len(people.weights), size):
            part = slice(first, first + size)
            some = Group(group.stratum, people.some(part, people.weights[part]))
            total += self.of_each(some, point, grid, whole=whole) @ people.weights[part]
        return np.asarray(np.clip(total / people.weights.sum(), 0, 1))


@dataclass(frozen=True)
class Occupancy:
    """A `Smooth` of 1 less the cumulative incidence, with a stratum for each of the `groups`.

    Its errors come from the `covariance` by the delta method, unless there are `replicates`: for
    each group, the bootstrap's states on the clock's coarse grid.
    """

    clock: Clock
    groups: Sequence[Group]
    point: Floats
    covariance: Floats
    replicates: Sequence[Floats] | None
    unit: float
    conf_level: float
    degrees_of_freedom: float
    robust: tuple[Sandwich, Floats] | None  # with how far each of its units moves the point
    _tables: dict[int, Floats] = field(default_factory=dict)

    @property
    def n_shared(self) -> int:
        """The sources of error that all strata share. After them come each one's own people."""
        return len(self.point if self.replicates is None else self.replicates[0])

    def survival(self, stratum: int, times: Floats) -> Floats:
        return np.asarray(1 - self._estimate(stratum, times, whole=False)[ILL])

    def band(self, stratum: int, times: Floats) -> tuple[Floats, Floats, Floats]:
        changes = self._changes(stratum, times)
        survival = self.survival(stratum, times)
        return self._band(survival, -changes[:, ILL] - changes[:, DEAD_AFTER], "log-log")

    def states(self, stratum: int, times: Floats) -> list[Floats]:
        """The chances, their errors and their two limits, each as states by times."""
        chances = self._estimate(stratum, times, whole=True)
        return self._with_limits(chances, self._changes(stratum, times))

    def mean_states(self, stratum: int, times: Floats) -> list[Floats]:
        """The same for the mean chances, from the start up to each time."""
        start, means = self.clock.start * self.unit, []
        for time in times:
            nodes, shares = start + (time - start) * AREA_NODES, AREA_WEIGHTS
            chances = self._estimate(stratum, nodes, whole=True) @ shares
            means.append(self._with_limits(chances, self._changes(stratum, nodes) @ shares))
        return list(np.stack(means, axis=-1))

    def _with_limits(self, chances: Floats, changes: Floats) -> list[Floats]:
        deviations, lower, upper = self._band(chances, changes, "logit")
        return [chances, np.linalg.norm(deviations, axis=0), lower, upper]

    def _within(self, times: Floats) -> Floats:
        return np.clip(times / self.unit, self.clock.start, self.clock.end)

    def _estimate(self, stratum: int, times: Floats, *, whole: bool) -> Floats:
        grid, places = self.clock.grid_through(times / self.unit)
        return self.clock.mean(self.groups[stratum], self.point, grid, whole=whole)[:, places]

    def _band(self, value: Floats, changes: Floats, scale: str) -> tuple[Floats, Floats, Floats]:
        if self.replicates is not None:
            lower, upper = percentile_limits(value, value + changes, self.conf_level)
            changes = (changes - changes.mean(axis=0)) / np.sqrt(len(changes) - 1)
        else:
            z = critical_value(normal_level(self.conf_level, self.degrees_of_freedom))
            lower, upper = probability_band(value, np.linalg.norm(changes, axis=0), z, scale)
        return changes, np.clip(lower, 0, value), np.clip(upper, value, 1)

    def _changes(self, stratum: int, times: Floats) -> Floats:
        """How each source of error moves the states: sources by states by times."""
        if stratum not in self._tables:
            self._tables[stratum] = self._table(stratum)
        grid, times = self.clock.coarse, self._within(times)
        after = np.searchsorted(grid, times).clip(1, len(grid) - 1)
        share = (times - grid[after - 1]) / (grid[after] - grid[after - 1])
        table = self._tables[stratum]
        return np.asarray(table[..., after - 1] * (1 - share) + table[..., after] * share)

    def _table(self, stratum: int) -> Floats:
        clock, group = self.clock, self.groups[stratum]
        if self.replicates is not None:
            return self.replicates[stratum] - clock.mean(group, self.point, clock.coarse)
        few = self._representatives(group)
        share = few.people.weights / few.people.weights.sum()
        each = clock.of_each(few, self.point, clock.coarse)
        middle, likelihood = each @ share, clock.likelihood
        errors, root = self._errors_and_root
        places = np.r_[likelihood.coefficients, likelihood.strata[group.stratum].baseline]
        slopes = np.zeros((len(places), *middle.shape))
        for row, place in enumerate(places):
            if errors[place] > 0:
                nudge = _NUDGE * min(errors[place], 1)
                nudged = self.point + nudge * (np.arange(len(self.point)) == place)
                change = clock.of_each(few, nudged, clock.coarse) @ share - middle
                slopes[row] = change / nudge * errors[place]
        table = np.tensordot(root[places].T, slopes, 1)
        if not np.isfinite(group.n):
            return table
        if self.robust is not None:
            return self._with_units(group.stratum, table, root, errors)
        sampling = (each - middle[..., None]) * np.sqrt(share / group.n)
        return np.concatenate([table, np.moveaxis(sampling, -1, 0)])

    @cached_property
    def _errors_and_root(self) -> tuple[Floats, Floats]:
        """The parameters' standard errors, and a square root of their correlations."""
        errors = std_errors_of(self.covariance)
        return errors, square_root(divide_or_zero(self.covariance, np.outer(errors, errors)))

    def _with_units(self, stratum: int, table: Floats, root: Floats, errors: Floats) -> Floats:
        """Add the sampling of the covariates by the sandwich. Some of it goes with the errors of
        the parameters, whose sources are the columns of `root`, and the rest is new.
        """
        assert self.robust is not None
        (sandwich, influence), own = self.robust, self.clock.likelihood.strata[stratum]
        each = self.clock.of_each(Group(stratum, own.people), self.point, self.clock.coarse)
        each, weights = each.reshape(-1, each.shape[-1]).T, own.people.weights
        gaps = (each - np.average(each, axis=0, weights=weights)) / weights.sum()
        by_unit = sandwich.totals(gaps, own.members)
        with_parameters = divide_or_zero(influence, errors).T @ by_unit
        shared = np.linalg.lstsq(root, with_parameters, rcond=1e-6)[0]
        rest = square_root(by_unit.T @ by_unit - shared.T @ shared).T
        return np.concatenate(
            [table + shared.reshape(table.shape), rest.reshape(-1, *table.shape[1:])]
        )

    def _representatives(self, group: Group) -> Group:
        """Evenly spaced through the people's weights, in order of their risk of onset."""
        people, likelihood = group.people, self.clock.likelihood
        if len(people.weights) <= _MOST_PEOPLE:
            return group
        risks = likelihood.hazards_of_each.risks(people, self.point[likelihood.coefficients])
        order = np.argsort(risks[0, :, 0])
        reached = np.cumsum(people.weights[order])
        shares = (np.arange(_MOST_PEOPLE) + 0.5) / _MOST_PEOPLE
        chosen = order[np.searchsorted(reached, shares * reached[-1])]
        return Group(group.stratum, people.some(chosen, np.ones(_MOST_PEOPLE)))
