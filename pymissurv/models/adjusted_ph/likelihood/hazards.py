"""The hazards of onset and, if deaths are followed, of death before and after it.

Arrays over cells have two axes, which broadcast: steps by lanes, or else one row of all the cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Generic, Protocol, TypeVar

import numpy as np

from pymissurv.arrays import Floats, Ints, equal_columns, sum_by
from pymissurv.engine.moves import Factor, LinearPredictor, Sum, logistic
from pymissurv.models.adjusted_ph.likelihood.baselines import Baseline, Parametrised, Weibull

# Past this log hazard ratio the event is certain anyway, and the derivatives would overflow.
LARGEST_PREDICTOR = 250.0
_SAMPLE = 500  # subjects, to tell whether many have equal covariates
_Shape = TypeVar("_Shape", bound=Parametrised)


@dataclass(frozen=True)
class People:
    """Arrays are periods by subjects. On visits, the periods are one for all or one for each."""

    covariates: Floats  # standardised, by each hazard's terms in turn, and then the prevalence's
    offsets: Floats  # by hazards
    changes: Floats  # in continuous time, when each period begins

    @property
    def size(self) -> int:
        return int(self.covariates.shape[1])

    @cached_property
    def by_term(self) -> Floats:
        """The covariates, as periods by terms by subjects."""
        return np.ascontiguousarray(self.covariates.mT)

    def some(self, chosen: Ints | slice, periods: Ints | slice = slice(None)) -> "People":
        parts = (self.covariates, self.offsets, self.changes)
        return People(*(x[periods if len(x) > 1 else slice(1)][:, chosen] for x in parts))

    def patterns(self, *others: Ints) -> tuple[Ints, Ints]:
        """Group those who are equal, in the `others` too: an example of each group, and each
        subject's group. If few are equal, none are grouped.
        """
        parts = (self.covariates, self.offsets, self.changes[1:, :, None])
        rows = [row for part in parts for period in part for row in period.T]
        if any(len(np.unique(row[:_SAMPLE])) > min(self.size, _SAMPLE) / 2 for row in rows):
            return np.arange(self.size), np.arange(self.size)
        return equal_columns([*(np.minimum(row, 1e30) for row in rows), *others])


class Exposure(Protocol):
    """What each cell takes of a baseline hazard."""

    @property
    def columns(self) -> Ints:
        """Which of the baseline's parameters it depends on: for each step, or for all."""

    def value(self, parameters: Floats) -> Floats: ...

    def jacobian(self, parameters: Floats) -> Floats:
        """With `columns` as the middle axis."""

    def curvature(self, weights: Floats, parameters: Floats) -> Floats | None:
        """The weighted sum of the second derivatives, if there are any."""


@dataclass(frozen=True, eq=False)
class AtVisits:
    """Each visit's own hazard, for those who are `at_risk`: visits by lanes, or by 1."""

    at_risk: Floats

    @property
    def columns(self) -> Ints:
        return np.arange(len(self.at_risk))[:, None]

    def value(self, parameters: Floats) -> Floats:
        return parameters[: len(self.at_risk), None] * self.at_risk

    def jacobian(self, parameters: Floats) -> Floats:
        return self.at_risk[:, None]

    def curvature(self, weights: Floats, parameters: Floats) -> None:
        return None


@dataclass(frozen=True, eq=False)
class InTime:
    """The hazard at `times` or, with `spans`, its integral between those two places in them.

    If it `is_reused`, the Jacobian of a linear baseline gives its values too.
    """

    shape: Baseline
    times: Floats
    spans: tuple[Ints, Ints] | None = None
    is_reused: bool = False

    @property
    def columns(self) -> Ints:
        return np.arange(self.shape.size)[None]

    def value(self, parameters: Floats) -> Floats:
        if self.is_reused and self.shape.is_linear:
            return parameters @ self._basis
        values = self.shape.value(self.times, parameters, cumulative=self.spans is not None)
        return np.maximum(self._by_cell(values), 0)

    def jacobian(self, parameters: Floats) -> Floats:
        return self._basis if self.shape.is_linear else self._jacobian(parameters)

    def curvature(self, weights: Floats, parameters: Floats) -> Floats | None:
        if not isinstance(self.shape, Weibull):
            return None
        by_time = weights.ravel()
        if self.spans is not None:
            starts, ends = (sum_by(x.ravel(), by_time, len(self.times)) for x in self.spans)
            by_time = ends - starts
        return self.shape.curvature(self.times, by_time, parameters, cumulative=bool(self.spans))

    @cached_property
    def _basis(self) -> Floats:
        return self._jacobian(np.empty(0))

    def _jacobian(self, parameters: Floats) -> Floats:
        at_times = self.shape.jacobian(self.times, parameters, cumulative=self.spans is not None)
        return np.ascontiguousarray(self._by_cell(at_times).swapaxes(1, 2))

    def _by_cell(self, at_times: Floats) -> Floats:
        if self.spans is None:
            return at_times[None]
        return at_times.take(self.spans[1], axis=0) - at_times.take(self.spans[0], axis=0)


class Increment:
    """An `Argument` of the engine: u = exp(x'b + offset) times an `exposure`."""

    def __init__(
        self,
        risk: Floats,
        covariates: Floats,
        exposure: Exposure,
        point: Floats,
        blocks: tuple[slice, slice],
    ) -> None:
        """`covariates` have the terms as their middle axis. `blocks` are where the coefficients and
        the baseline's parameters are in the `point`.
        """
        self.risk, self._covariates, self._exposure = risk, covariates, exposure
        (self._terms, self._baseline), self._parameters = blocks, point[blocks[1]]
        self._by_cell = risk * exposure.value(self._parameters)
        self.value, of_baseline = self._by_cell.ravel(), exposure.columns + blocks[1].start
        self._n_terms = self._terms.stop - self._terms.start
        self.columns = np.empty((len(of_baseline), self._n_terms + of_baseline.shape[1]), np.intp)
        self.columns[:, : self._n_terms] = np.arange(self._terms.start, self._terms.stop)
        self.columns[:, self._n_terms :] = of_baseline

    @cached_property
    def _basis(self) -> Floats:
        return self._exposure.jacobian(self._parameters)

    def fill_jacobian(self, out: Floats) -> None:
        rows = out.reshape(len(out), *self._by_cell.shape).swapaxes(0, 1)
        np.multiply(self._covariates, self._by_cell[:, None], rows[:, : self._n_terms])
        np.multiply(self._basis, self.risk[:, None], rows[:, self._n_terms :])

    def add_curvature(self, adjoints: Floats, hessian: Floats) -> None:
        adjoints, terms = adjoints.reshape(self._by_cell.shape), self._terms
        by_exposure, x = adjoints * self.risk, self._covariates
        if self._n_terms:
            by_predictor, basis = adjoints * self._by_cell, self._basis
            by_predictor = by_predictor.sum(axis=0)[None] if len(x) == 1 else by_predictor
            hessian[terms, terms] += (x * by_predictor[:, None] @ x.mT).sum(axis=0)
            if basis.shape[1] > self._n_terms:  # whichever is smaller takes the weights
                mixed = basis @ (x * by_exposure[:, None]).mT
            else:
                mixed = basis * by_exposure[:, None] @ x.mT
            hessian[self.columns[:, self._n_terms :], terms] += mixed
            hessian.T[self.columns[:, self._n_terms :], terms] += mixed
        if (curvature := self._exposure.curvature(by_exposure, self._parameters)) is not None:
            hessian[self._baseline, self._baseline] += curvature


@dataclass(frozen=True)
class Hazards(Generic[_Shape]):
    """A stratum's own point is the coefficients, the prevalence, the accuracies, its baselines."""

    baselines: tuple[_Shape, ...]
    n_terms: tuple[int, ...]
    n_prevalence: int = 0  # with the intercept

    @cached_property
    def term_blocks(self) -> list[slice]:
        return _blocks(self.n_terms)

    @cached_property
    def baseline_blocks(self) -> list[slice]:
        return _blocks(tuple(each.size for each in self.baselines))

    @property
    def n_baseline(self) -> int:
        return int(self.baseline_blocks[-1].stop)

    @property
    def is_linear(self) -> bool:
        return all(each.is_linear for each in self.baselines)

    @property
    def has_death(self) -> bool:
        return len(self.baselines) > 1

    @property
    def inner_knots(self: "Hazards[Baseline]") -> Floats:
        return np.unique(np.concatenate([each.inner_knots for each in self.baselines]))

    def each(self, baseline: Floats) -> Iterator[tuple[_Shape, Floats]]:
        """Each hazard's shape, with its part of one stratum's parameters."""
        return zip(self.baselines, (baseline[x] for x in self.baseline_blocks), strict=True)

    @property
    def prevalence(self) -> slice:
        return slice(sum(self.n_terms), sum(self.n_terms) + self.n_prevalence)

    def accuracies(self, point: Floats) -> slice:
        return slice(self.prevalence.stop, len(point) - self.n_baseline)

    def at_entry(
        self, people: People, point: Floats, lanes: Ints | slice = slice(None)
    ) -> tuple[Factor, Factor]:
        """The chances of being ill already, and of being free."""
        covariates = people.by_term[0, self.prevalence][:, lanes]
        logits = LinearPredictor(
            covariates, np.r_[self.prevalence], point[self.prevalence] @ covariates
        )
        return Factor(logistic, logits), Factor(logistic, Sum([(logits, -1.0)]))

    def blocks(self, hazard: int, point: Floats) -> tuple[slice, slice]:
        """Where its coefficients and its baseline's parameters are."""
        first, block = len(point) - self.n_baseline, self.baseline_blocks[hazard]
        return self.term_blocks[hazard], slice(first + block.start, first + block.stop)

    def risk(self, hazard: int, people: People, point: Floats) -> Floats:
        """Periods by subjects."""
        terms = self.term_blocks[hazard]
        linear = people.covariates[..., terms] @ point[terms] + people.offsets[..., hazard]
        return np.exp(np.minimum(linear, LARGEST_PREDICTOR))

    def increment(
        self, hazard: int, people: People, exposure: Exposure, point: Floats
    ) -> Increment:
        """For people whose periods are the steps, or who have only one."""
        covariates = people.by_term[:, self.term_blocks[hazard]]
        risk = self.risk(hazard, people, point)
        return Increment(risk, covariates, exposure, point, self.blocks(hazard, point))


def _blocks(sizes: tuple[int, ...]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum((0, *sizes)).tolist())]
