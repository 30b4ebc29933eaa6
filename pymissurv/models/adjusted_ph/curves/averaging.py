"""The errors of every curve and state: of strata, of new people, and of `curves_by`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.inference.sandwich import Sandwich
from pymissurv.models.adjusted_ph.curves.states import STATES, Members, Projection
from pymissurv.results.averaging import Setting, Standardiser

_FEWEST_STEPS = 25
# A rule in place of `Averager.step_limits`.
StepLimits = Callable[["OnsetAverager", Floats, Floats], tuple[Floats, str]]


class Linearised(NamedTuple):
    """Some curves on the grid, one after another."""

    columns: Ints  # the parameters on which they depend
    jacobian: Floats
    of_covariates: Floats  # the covariance that comes from their sample
    with_parameters: Floats  # and from how that goes with the estimate


@dataclass(frozen=True, kw_only=True)
class OnsetAverager(Standardiser):
    projection: Projection
    of_point: Floats  # its covariance
    robust: tuple[Sandwich, Floats] | None  # with how far each of its units moves the point
    counts: Callable[[Ints], SurvivalCurve]
    members: Sequence[Members]
    limits: StepLimits | None

    def of(self, members: Sequence[Members]) -> Self:
        return replace(self, members=members, n_curves=1 + max(x.curves.max() for x in members))

    def over(self, settings: Sequence[Setting]) -> Self:
        return self.of([x for k, each in enumerate(settings) for x in self._sampled(k, each)])

    def over_new(self, setting: Setting) -> Self:
        """With a curve for each of these people, whose covariates are held over time."""
        model, members = self.projection.model, []
        starts = [0] if model.tests.follow_up is None else [0, *model.tests.cuts]
        for number, some in setting.batches(len(setting.subjects)):
            ones = np.ones(len(some.subjects))
            people = model.people(model.likelihood.strata[number], some, np.outer(starts, ones))
            members.append(Members(number, people, ones, some.subjects))
        return self.of(members)

    def given(self, start: float, state: str, of_point: Floats) -> Self:
        """For people who are in that state at that time."""
        grid = self.grid[self.grid > start]
        if self.projection.model.tests.follow_up is not None and start > self.grid[0]:
            grid = np.union1d(grid, np.linspace(start, grid[-1], _FEWEST_STEPS + 1))
        projection = replace(self.projection, start=start, state=state)
        return replace(
            self,
            grid=np.union1d(start, grid),
            projection=projection,
            of_point=of_point,
            limits=None,
        )

    @cached_property
    def of_states(self) -> Self:
        """On the logit scale, since a state's chance can both rise and fall."""
        return replace(self, projection=replace(self.projection, of_states=True), scale="logit")

    def observed(self, codes: Ints) -> SurvivalCurve:
        return self.counts(codes)

    def values(self, numbers: Ints, times: Floats, point: Floats, *, rough: bool = False) -> Floats:
        return self.projection.means(self.members_of(numbers), numbers, times, point, rough=rough)

    def interpolation(self, times: Floats) -> Floats:
        weights = super().interpolation(times)
        if not self.projection.of_states:
            return weights
        return np.array(np.split(np.kron(np.eye(len(STATES)), weights), len(STATES)))

    def joint_covariance(self, numbers: Ints) -> Floats:
        columns, jacobian, of_covariates, with_parameters = self.linearised(numbers)
        of_point = jacobian @ self.of_point[np.ix_(columns, columns)] @ jacobian.T
        return np.asarray(of_point + of_covariates + with_parameters)

    def sampling_covariance(self) -> Floats:
        return self.linearised(np.arange(self.n_curves)).of_covariates

    def step_errors(self, times: Floats) -> Floats:
        if self.members[0].subjects is not None:
            return super().step_errors(times)
        variances = np.empty((self.n_curves, len(times)))  # of new people, many at once
        for each in self.members:
            columns = self.projection.model.likelihood.places[each.stratum]
            covariance = self.of_point[np.ix_(columns, columns)]
            blocks = self.projection.blocks(each, times, self.point, rough=True, jacobian=True)
            for some, _, jacobian in blocks:
                variances[some.curves] = (jacobian @ covariance * jacobian).sum(axis=-1)[:, 0]
        return np.sqrt(np.maximum(variances, 0))

    def step_limits(self, values: Floats, errors: Floats) -> tuple[Floats, str]:
        if self.limits is None:
            return super().step_limits(values, errors)
        return self.limits(self, values, errors)

    def members_of(self, numbers: Ints) -> Sequence[Members]:
        if len(numbers) == self.n_curves:
            return self.members
        return [each.some(people) for number in numbers for each, people in self._index[number]]

    def linearised(self, numbers: Ints) -> Linearised:
        members, places = self.members_of(numbers), self.projection.model.likelihood.places
        columns = np.unique(np.concatenate([places[each.stratum] for each in members]))
        size = len(self.grid) * (len(STATES) if self.projection.of_states else 1)
        sums, totals = np.zeros((len(numbers), size, len(columns))), np.zeros(len(numbers))
        samples = defaultdict(list)
        for each in members:
            local, chances = np.searchsorted(columns, places[each.stratum]), []
            blocks = self.projection.blocks(each, self.grid, self.point, rough=True, jacobian=True)
            for some, values, of_totals in blocks:
                rows = np.searchsorted(numbers, some.curves)
                sums[np.ix_(rows, np.arange(size), local)] += of_totals.reshape(len(rows), size, -1)
                totals[rows] += some.totals(np.ones(some.people.size))
                chances.append(values.reshape(size, -1))
            if each.subjects is not None and each.pattern is not None:
                by_subject = np.hstack(chances).take(each.pattern, axis=1)
                samples[rows[0]].append((each.subjects, by_subject))
        jacobian = (sums / totals[:, None, None]).reshape(-1, len(columns))
        if not samples:
            return Linearised(columns, jacobian, *np.zeros((2, len(jacobian), len(jacobian))))
        subjects, gaps = self._gaps([samples[row] for row in range(len(numbers))])
        if self.robust is None:  # a score has mean 0 given the covariates
            covariance = (gaps * self.weights[subjects]) @ gaps.T
            return Linearised(columns, jacobian, covariance, 0 * covariance)
        sandwich, influence = self.robust
        by_unit = sandwich.totals(gaps.T, subjects)
        cross = jacobian @ (influence[:, columns].T @ by_unit)
        return Linearised(columns, jacobian, by_unit.T @ by_unit, cross + cross.T)

    def _gaps(self, curves: list[list[tuple[Ints, Floats]]]) -> tuple[Ints, Floats]:
        """Their subjects; and each one's chances less the mean, over the curve's total weight."""
        parts = [subjects for curve in curves for subjects, _ in curve]
        everyone = parts[0] if len(parts) == 1 else np.unique(np.concatenate(parts))
        blocks = []
        for curve in curves:
            subjects, gaps = (np.concatenate(each, axis=-1) for each in zip(*curve, strict=True))
            weights = self.weights[subjects]
            gaps -= gaps[:, :1].copy()  # so that equal chances give exactly 0
            gaps -= (gaps @ weights)[:, None] / weights.sum()
            gaps /= weights.sum()
            if len(parts) == 1:
                return everyone, gaps
            blocks.append(np.zeros((len(gaps), len(everyone))))
            blocks[-1][:, np.searchsorted(everyone, subjects)] = gaps
        return everyone, np.vstack(blocks)

    def _sampled(self, curve: int, setting: Setting) -> list[Members]:
        model, members = self.projection.model, []
        for number, some in setting.batches(len(setting.subjects)):
            changes = model.tests.changes[:, some.subjects]
            people = model.people(model.likelihood.strata[number], some, changes)
            weights = self.weights[some.subjects]
            members.append(Members.sampled(number, people, some.subjects, weights, curve))
        return members

    @cached_property
    def _index(self) -> dict[int, list[tuple[Members, slice]]]:
        index = defaultdict(list)
        for each in self.members:
            for place, curve in enumerate(each.curves.tolist()):
                people = slice(place, place + 1) if len(each.curves) > 1 else slice(None)
                index[curve].append((each, people))
        return index
