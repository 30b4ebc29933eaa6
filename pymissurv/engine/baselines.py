"""The shapes of a baseline hazard h, and of its integral H. Time is in units of the follow-up."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import factorial
from typing import Any, ClassVar

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.inference.search.layout import CERTAIN

# At this hazard, the event comes within a ten-thousandth of the follow-up.
LARGEST_RATE = 1e4
# The events from which a spline has 2, 3, 4, 5 and 6 weights.
_EVENTS_FOR_WEIGHTS = (10, 20, 40, 120, 400)
CUBIC = 3
_SHAPES = (0.05, 100.0)
_TINY_TIME = 1e-300  # stands for 0, whose logarithm is needed only where it has no weight


class Parametrised(ABC):
    """A baseline's parameters, which are never negative."""

    is_linear: ClassVar[bool] = True  # whether h and H are linear in them

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def bounds(self) -> Floats: ...

    @abstractmethod
    def reported(self, parameters: Floats, risk: float, unit: float) -> tuple[Floats, Floats]:
        """In the user's unit at a relative `risk`; and the derivatives in the parameters and in
        the log of the risk, which is the last column.
        """


@dataclass(frozen=True)
class PerVisit(Parametrised):
    """The integrals h_j = -log(1 - lambda_j) over the interval before each visit."""

    n_visits: int

    @property
    def size(self) -> int:
        return self.n_visits

    def bounds(self) -> Floats:
        return np.array([np.zeros(self.size), np.full(self.size, CERTAIN)])

    def reported(self, parameters: Floats, risk: float, unit: float) -> tuple[Floats, Floats]:
        """The chances lambda_j."""
        derivative = risk * np.exp(-parameters * risk)
        jacobian = np.column_stack([np.diag(derivative), derivative * parameters])
        return -np.expm1(-parameters * risk), jacobian


class Baseline(Parametrised):
    """In continuous time."""

    @property
    def inner_knots(self) -> Floats:
        return np.empty(0)

    def knot_labels(self, unit: float) -> tuple[str, ...]:
        return ()

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def names(self, unit: float) -> list[str]: ...

    @abstractmethod
    def constant(self, rate: float) -> Floats:
        """The parameters of a constant hazard."""

    def bounds(self) -> Floats:
        return np.array([np.zeros(self.size), np.full(self.size, LARGEST_RATE)])

    @abstractmethod
    def value(self, times: Floats, parameters: Floats, *, cumulative: bool) -> Floats: ...

    @abstractmethod
    def jacobian(self, times: Floats, parameters: Floats, *, cumulative: bool) -> Floats:
        """Times by parameters."""

    @abstractmethod
    def is_within(self, other: "Baseline") -> bool:
        """Whether `other` can take every shape that this can."""


@dataclass(frozen=True, eq=False)
class Spline(Baseline):
    """A sum of B-splines with weights of 0 or more. Degree 0 is piecewise constant."""

    knots: Floats  # with both ends
    degree: int

    @property
    def size(self) -> int:
        return len(self.knots) - 1 + self.degree

    @property
    def inner_knots(self) -> Floats:
        return self.knots[1:-1]

    def describe(self) -> str:
        if self.degree == 0:
            return "constant" if self.size == 1 else f"constant in {self.size} pieces"
        return f"{('linear', 'quadratic', 'cubic')[self.degree - 1]} spline (df {self.size})"

    def knot_labels(self, unit: float) -> tuple[str, ...]:
        return tuple(f"{each:.10g}" for each in self.knots * unit)

    def names(self, unit: float) -> list[str]:
        if self.degree:
            return [f"weight[{number + 1}]" for number in range(self.size)]
        pieces = [f"rate({a:.6g}, {b:.6g}]" for a, b in pairwise(self.knots * unit)]
        return pieces if self.size > 1 else ["rate"]

    def constant(self, rate: float) -> Floats:
        return np.full(self.size, rate)

    def value(self, times: Floats, parameters: Floats, *, cumulative: bool) -> Floats:
        return self._at(times, parameters, cumulative=cumulative)

    def jacobian(self, times: Floats, parameters: Floats, *, cumulative: bool) -> Floats:
        return self._at(times, np.eye(self.size), cumulative=cumulative)

    def compiled_basis(self, starts: Floats | None, ends: Floats) -> Floats:
        """Weights by cells: the B-splines at `ends`, or their integrals from `starts`."""
        from pymissurv.engine.loops import add_pieces  # which loads numba

        powers, out = self._bases[starts is not None].c, np.zeros((self.size, len(ends)))
        quartics = np.pad(powers, [(CUBIC + 2 - len(powers), 0), (0, 0), (0, 0)])
        edges = np.r_[-np.inf, self.inner_knots, np.inf]
        times = (np.empty(0), ends * (1 - 1e-12)) if starts is None else (starts, ends)
        add_pieces(quartics, self.knots[:-1], edges, *times, out)
        return out

    def reported(self, parameters: Floats, risk: float, unit: float) -> tuple[Floats, Floats]:
        values = parameters * risk / unit
        return values, np.column_stack([np.eye(self.size) * risk / unit, values])

    def is_within(self, other: Baseline) -> bool:
        if self.size == 1:
            return True
        if not isinstance(other, Spline) or self.degree > other.degree:
            return False
        is_shared = np.isclose(self.inner_knots[:, None], other.knots, rtol=1e-9).any(axis=1)
        return bool(is_shared.all() and (self.degree == other.degree or not is_shared.size))

    @property
    def centres(self) -> Floats:
        """Greville's points, one for each weight. The hazards there determine the weights."""
        if self.degree == 0:
            return (self.knots[1:] + self.knots[:-1]) / 2
        padded = np.pad(self.knots, self.degree - 1, "edge")
        return np.convolve(padded, np.ones(self.degree) / self.degree, "valid")

    def nearest(self, other: Baseline, parameters: Floats) -> Floats:
        """The weights that give about the same hazard: exactly the same, if `other` is within."""
        from scipy.optimize import nnls

        knots = np.union1d(self.knots, other.inner_knots)
        times = (knots[:-1, None] + np.diff(knots)[:, None] * np.linspace(0.1, 0.9, 4)).ravel()
        hazards = other.value(times, parameters, cumulative=False)
        weights = nnls(self.b_splines(times), hazards, maxiter=50 * self.size)[0]
        return np.where(weights > 1e-12 * weights.max(), weights.clip(max=LARGEST_RATE), 0)

    def summed_basis(
        self, times: Floats, factors: Floats, rows: Ints, n_rows: int, *, cumulative: bool
    ) -> Floats:
        """`jacobian` times `factors`, summed within `rows`, without a row for each time."""
        piece = np.searchsorted(self.inner_knots, times * (1 - 1e-12))
        cell, elapsed = piece * n_rows + rows, times - self.knots[piece]
        total = np.zeros((n_rows, self.size))
        for of_power in self._bases[cumulative].c[::-1]:
            total += sum_by(cell, factors, len(of_power) * n_rows).reshape(-1, n_rows).T @ of_power
            factors = factors * elapsed
        return total

    def _at(self, times: Floats, weights: Floats, *, cumulative: bool) -> Floats:
        if self.size == 1:
            basis = times if cumulative else np.ones_like(times)
            return np.asarray(np.multiply.outer(basis, weights[0]))
        whole = self._bases[cumulative]
        spline = type(whole).construct_fast(np.ascontiguousarray(whole.c @ weights), whole.x)
        if cumulative:
            return np.asarray(spline(times))
        # As in R's survSplit, a time on a knot belongs to the piece that ends there.
        return np.asarray(np.maximum(spline(times * (1 - 1e-12)), 0))

    @cached_property
    def b_splines(self) -> Any:
        """Called with times, it gives times by weights."""
        from scipy.interpolate import BSpline

        knots = self.knots[np.arange(-self.degree, self.size + 1).clip(0, len(self.knots) - 1)]
        return BSpline.construct_fast(knots, np.eye(self.size), self.degree)

    @cached_property
    def _bases(self) -> tuple[Any, Any]:
        """The B-splines and their integrals, as polynomials in pieces, which are quick to read."""
        from scipy.interpolate import PPoly

        orders = range(self.degree, -1, -1)
        terms = [self.b_splines(self.knots[:-1], order) / factorial(order) for order in orders]
        basis = PPoly(np.array(terms), self.knots)
        return basis, basis.antiderivative()


@dataclass(frozen=True)
class Weibull(Baseline):
    """h = c (t / `typical`)^(shape - 1). With c the hazard at a typical time, the two parameters
    are nearly uncorrelated, even on a scale of age, where the shape is about 11.
    """

    typical: float
    is_linear: ClassVar[bool] = False

    @property
    def size(self) -> int:
        return 2

    def describe(self) -> str:
        return "Weibull"

    def names(self, unit: float) -> list[str]:
        return ["scale", "shape"]

    def constant(self, rate: float) -> Floats:
        return np.array([rate, 1.0])

    def bounds(self) -> Floats:
        return np.column_stack([(0, LARGEST_RATE), _SHAPES])

    def value(self, times: Floats, parameters: Floats, *, cumulative: bool) -> Floats:
        return np.asarray(parameters[0] * self._by_rate(times, parameters[1], cumulative)[0])

    def jacobian(self, times: Floats, parameters: Floats, *, cumulative: bool) -> Floats:
        by_rate, of_log = self._by_rate(times, parameters[1], cumulative)
        return np.column_stack([by_rate, parameters[0] * by_rate * of_log])

    def curvature(
        self, times: Floats, weights: Floats, parameters: Floats, *, cumulative: bool
    ) -> Floats:
        """The weighted sum of the second derivatives. A spline has none."""
        rate, shape = parameters
        by_rate, of_log = self._by_rate(times, shape, cumulative)
        weighted = weights * by_rate
        mixed = weighted @ of_log
        return np.array(
            [[0, mixed], [mixed, rate * (weighted @ (of_log**2 + cumulative / shape**2))]]
        )

    def reported(self, parameters: Floats, risk: float, unit: float) -> tuple[Floats, Floats]:
        """The scale and shape of H = (t / scale)^shape."""
        rate, shape = np.maximum(parameters, _TINY_TIME)
        log_typical_h = np.log(risk) + np.log(rate * self.typical / shape)
        with np.errstate(over="ignore", invalid="ignore"):
            scale = unit * self.typical * np.exp(-log_typical_h / shape)
            in_logs = [-1 / (shape * rate), (log_typical_h + 1) / shape**2, -1 / shape]
            of_scale = np.nan_to_num(scale * np.array(in_logs), posinf=0, neginf=0) * (
                parameters[0] > 0
            )
        return np.array([scale, shape]), np.array([of_scale, [0, 1, 0]])

    def is_within(self, other: Baseline) -> bool:
        return isinstance(other, Weibull)

    def _by_rate(self, times: Floats, shape: float, cumulative: bool) -> tuple[Floats, Floats]:
        """The value at c = 1, and the derivative of its logarithm in the shape."""
        logs = np.log(np.maximum(times, _TINY_TIME) / self.typical)
        if cumulative:
            return np.exp(shape * logs) * (self.typical / shape), logs - 1 / shape
        return np.exp((shape - 1) * logs), logs


def supported_weights(events: float) -> int:
    """How many weights a spline has by default."""
    return 1 + int(np.searchsorted(_EVENTS_FOR_WEIGHTS, events, "right"))


def quantile_knots(times: Floats, weights: Floats, count: int, ends: Floats) -> Floats:
    """Evenly spaced instead, if the events' quantiles tie."""
    shares = np.arange(1, count + 1) / (count + 1)
    if len(times):
        order = np.argsort(times)
        reached = np.cumsum(weights[order])
        knots = times[order][np.searchsorted(reached, shares * reached[-1] * (1 - 1e-12))]
        if (np.diff(np.r_[ends[0], knots, ends[1]]) > 1e-6 * ends[1]).all():
            return np.asarray(knots)
    return np.asarray(ends[0] + shares * np.ptp(ends))
