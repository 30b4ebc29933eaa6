"""The engine's usual argument: a relative risk, times what a cell takes of a baseline hazard.

Arrays over cells have two axes, which broadcast: steps by lanes, or else one row of all the cells.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.compilation import LARGE
from pymissurv.engine.baselines import Baseline, Spline, Weibull
from pymissurv.threads import cached_unlocked

# Past this log hazard ratio the event is certain anyway, and the derivatives would overflow.
LARGEST_PREDICTOR = 250.0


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

    @cached_unlocked
    def _basis(self) -> Floats:
        # By size alone, so that every process rounds alike.
        is_large = len(self.times) >= LARGE / 4 and self.shape.size > 1
        if not (is_large and self.is_reused and isinstance(self.shape, Spline)):
            return self._jacobian(np.empty(0))
        if self.spans is None:
            return self.shape.compiled_basis(None, self.times)[None]
        (starts,), (ends,) = (self.times.take(each) for each in self.spans)
        return self.shape.compiled_basis(starts, ends)[None]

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

    @cached_unlocked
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


def blocks_of(sizes: Iterable[int], first: int = 0) -> list[slice]:
    """Where parameters lie that come in blocks of these sizes, one after another."""
    return [slice(*ends) for ends in pairwise(np.cumsum((first, *sizes)).tolist())]
