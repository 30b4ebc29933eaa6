"""A model as data: the moves between its states, and the chance or density of each.

A move's weight is a product of factors g(u). A `Shape` is g, a function of one scalar. An
`Argument` is u, a function of a few parameters. A reading is a move from a state to itself.

Each subject has a lane. Lanes are ordered by falling number of steps, so that those which take a
step are always the first few. A cell is one step of one lane, and arrays over cells hold all of the
first step's cells, then all of the second's, and so on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.special import expit

from pymissurv.arrays import Floats, Ints

# From u: g, then g', then g''. Each is worked out only if it is asked for.
Shape = Callable[[Floats], Iterator[Floats | float]]

_SMALL = 0.01  # below it, the derivatives of `mean_decay` come from their series


def identity(u: Floats) -> Iterator[Floats | float]:
    yield from (u, 1.0, 0.0)


def decay(u: Floats, less: Floats | float = 0.0) -> Iterator[Floats]:
    """exp(-u): the chance of no event, where u is a cumulative hazard, `less` a constant."""
    survival = less - u
    yield np.exp(survival, out=survival)
    yield from (-survival, survival)


def incidence(u: Floats) -> Iterator[Floats]:
    """1 - exp(-u)."""
    yield -np.expm1(-u)
    survival = np.exp(-u)
    yield from (survival, -survival)


def logistic(u: Floats) -> Iterator[Floats]:
    yield (chance := expit(u))
    yield (variance := chance * expit(-u))
    yield variance * (1 - 2 * chance)


def shifted(u: Floats, by: Floats | float) -> Iterator[Floats | float]:
    yield from (u + by, 1.0, 0.0)


def reciprocal(u: Floats, plus: Floats | float) -> Iterator[Floats]:
    """1 / (u + a constant)."""
    yield (inverse := 1 / (u + plus))
    yield (slope := -(inverse**2))
    yield -2 * slope * inverse


def mean_decay(u: Floats) -> Iterator[Floats]:
    """(1 - exp(-u)) / u: the mean of exp(-u t), for t from 0 to 1."""
    u = np.maximum(u, 1e-300)
    yield (moment := -np.expm1(-u) / u)
    survival, small = np.exp(-u), np.minimum(u, _SMALL)
    for order in (1, 2):
        moment = (order * moment - survival) / np.maximum(u, _SMALL)
        series = np.polyval([1 / factorial(k) / (k + order + 1) for k in range(5, -1, -1)], -small)
        yield (-1) ** order * np.where(u < _SMALL, series, moment)


class Argument(Protocol):
    @property
    def value(self) -> Floats:
        """By cell."""

    @property
    def columns(self) -> Ints:
        """The parameter of each row of the Jacobian: one list for all steps, or one for each."""

    def fill_jacobian(self, out: Floats) -> None:
        """Rows by cells."""

    def add_curvature(self, adjoints: Floats, hessian: Floats) -> None:
        """Add its second derivatives, summed over the cells with these weights."""


@dataclass(frozen=True, eq=False)
class Sum:
    """An `Argument` that is the sum of others, each times a constant for each cell or for all."""

    terms: Sequence[tuple[Argument, Floats | float]]

    @cached_property
    def value(self) -> Floats:
        return np.asarray(sum(term.value * multiple for term, multiple in self.terms))

    @cached_property
    def columns(self) -> Ints:
        return np.concatenate([term.columns for term, _ in self.terms], axis=-1)

    def fill_jacobian(self, out: Floats) -> None:
        for term, multiple in self.terms:
            rows, out = np.split(out, [term.columns.shape[-1]])
            term.fill_jacobian(rows)
            rows *= multiple

    def add_curvature(self, adjoints: Floats, hessian: Floats) -> None:
        for term, multiple in self.terms:
            term.add_curvature(adjoints * multiple, hessian)


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """An `Argument` that is x'b. `covariates` are its `columns` by cells."""

    covariates: Floats
    columns: Ints
    value: Floats

    def fill_jacobian(self, out: Floats) -> None:
        out[:] = self.covariates

    def add_curvature(self, adjoints: Floats, hessian: Floats) -> None:
        pass


class Factor(NamedTuple):
    shape: Shape
    argument: Argument


@dataclass(frozen=True, eq=False)
class Move:
    """If `target` is `source`, that state's value is multiplied by the weight. Otherwise the
    product is added to the target, and the source stays as it was until a move of its own.
    """

    source: int
    target: int
    factors: Sequence[Factor] = ()
    constant: Floats | float = 1.0  # a further factor, for each cell or for all


@dataclass(frozen=True, eq=False)
class Stage:
    """The `moves` are made in turn at each step. `first` has each step's first cell, and then the
    number of cells.
    """

    moves: Sequence[Move]
    first: Ints

    @classmethod
    def even(cls, moves: Sequence[Move], lanes: int, steps: int = 1) -> Self:
        return cls(moves, np.arange(steps + 1) * lanes)


@dataclass(frozen=True)
class Lanes:
    """From a table that is sorted by subject and step, to lanes and cells."""

    subjects: Ints  # of each lane
    rows: Ints  # of the table, for each cell
    first: Ints  # as in `Stage`

    @cached_property
    def of_cells(self) -> Ints:
        """Each cell's lane."""
        return np.arange(self.first[-1]) - np.repeat(self.first[:-1], np.diff(self.first))

    @classmethod
    def of(cls, first_rows: Ints) -> Self:
        """From each subject's first row, followed by the number of rows."""
        counts = np.diff(first_rows)
        subjects = np.argsort(-counts, kind="stable")
        widths = len(counts) - np.cumsum(np.bincount(counts))[:-1]
        first, step = np.append(0, np.cumsum(widths)), np.repeat(np.arange(len(widths)), widths)
        return cls(subjects, first_rows[subjects][np.arange(first[-1]) - first[step]] + step, first)
