"""The hazards of onset and, if deaths are followed, of death before and after it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from pymissurv.arrays import Floats, Ints, equal_columns
from pymissurv.engine.baselines import Baseline, Parametrised
from pymissurv.engine.increments import LARGEST_PREDICTOR, Exposure, Increment, blocks_of
from pymissurv.engine.moves import Factor, LinearPredictor, Sum, logistic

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

    def patterns(self, *others: Ints | Floats) -> tuple[Ints, Ints]:
        """Group those who are equal, in the `others` too: an example of each group, and each
        subject's group. If few are equal, none are grouped.
        """
        parts = (self.covariates, self.offsets, self.changes[1:, :, None])
        rows = [row for part in parts for period in part for row in period.T]
        if any(len(np.unique(row[:_SAMPLE])) > min(self.size, _SAMPLE) / 2 for row in rows):
            return np.arange(self.size), np.arange(self.size)
        return equal_columns([*(np.minimum(row, 1e30) for row in rows), *others])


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


@dataclass(frozen=True)
class Hazards(Generic[_Shape]):
    """A stratum's own point is the coefficients, the prevalence, the accuracies, its baselines."""

    baselines: tuple[_Shape, ...]
    n_terms: tuple[int, ...]
    n_prevalence: int = 0  # with the intercept

    @cached_property
    def term_blocks(self) -> list[slice]:
        return blocks_of(self.n_terms)

    @cached_property
    def baseline_blocks(self) -> list[slice]:
        return blocks_of(each.size for each in self.baselines)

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
