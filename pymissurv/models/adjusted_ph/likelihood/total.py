"""The log-likelihood of a study: the sum over its strata, and any outside studies of accuracy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
from scipy.special import expit, gammaln

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.compilation import LARGE
from pymissurv.inference.newton import Bounds, Derivatives
from pymissurv.inference.search.layout import Layout
from pymissurv.models.adjusted_ph.accuracy.parameters import CERTAIN_LOGIT, AccuracyParameters
from pymissurv.models.adjusted_ph.likelihood.batch import Batch
from pymissurv.models.adjusted_ph.likelihood.hazards import Hazards, People
from pymissurv.threads import map_in_threads

_CELLS_IN_BATCH = 50_000
_FIRST_LOGIT = -2  # of the prevalence
_GUIDING_STUDY = 30  # results


class Part(Protocol):
    """Some of a stratum's patterns: a `Batch`, or the shortcut."""

    @property
    def patterns(self) -> slice: ...

    def value(self, point: Floats) -> float: ...

    def log_likelihoods(self, point: Floats) -> Floats: ...

    def derivatives(self, point: Floats) -> Derivatives: ...

    def scores(self, point: Floats) -> Floats: ...

    def posterior(self, point: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Stratum(ABC):
    """Subjects who share their baseline hazards. Those with equal data are one weighted pattern."""

    members: Ints
    pattern: Ints  # of each member
    people: People  # by pattern
    weights: Floats
    hazards: Hazards[Any]
    baseline: slice  # where its parameters are in a point

    @property
    @abstractmethod
    def batches(self) -> Sequence[Batch[Any]]: ...

    @abstractmethod
    def with_people(self, people: People) -> Self:
        """With other covariates for each member, and so with a pattern for each."""

    def parts(self) -> Sequence[Part]:
        return self.batches

    @abstractmethod
    def reweighted(self, weights: Floats) -> Self:
        """Without the patterns that were not drawn, so it gives sums, and nothing by subject."""

    def by_pattern(self, by_subject: Floats) -> Floats:
        return sum_by(self.pattern, by_subject[self.members], len(self.weights))


_Stratum = TypeVar("_Stratum", bound=Stratum, covariant=True)
_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class Likelihood(Layout, Generic[_Stratum]):
    strata: tuple[_Stratum, ...]
    errors: AccuracyParameters
    studies: Floats  # for each of those: an outside study's right and wrong results

    def derivatives(self, point: Floats) -> Derivatives:
        value, gradient, hessian = self.of_studies(point)
        for number, part in self._of_parts(lambda x, local: x.derivatives(local), point):
            places = self.places[number]
            value += part.value
            gradient[places] += part.gradient
            hessian[places[:, None], places] += part.hessian
        return Derivatives(value, gradient, hessian)

    def value(self, point: Floats) -> float:
        parts = self._of_parts(lambda x, local: x.value(local), point)
        return self.of_studies(point).value + sum(value for _, value in parts)

    def subject_values(self, point: Floats) -> Floats:
        """Each subject's log-likelihood."""
        values = np.empty(sum(len(each.members) for each in self.strata))
        found = self._of_parts(lambda x, local: x.log_likelihoods(local), point)
        for number, parts in groupby(found, key=lambda each: each[0]):
            stratum = self.strata[number]
            values[stratum.members] = np.hstack([x for _, x in parts]).take(stratum.pattern)
        return values

    def subject_scores(self, point: Floats) -> Floats:
        """The gradient of each subject's log-likelihood: subjects by parameters."""
        scores = np.zeros((self.size, sum(len(each.members) for each in self.strata)))
        for stratum, places, by_pattern in self._scores(point):
            for place, row in zip(places, by_pattern, strict=True):
                scores[place][stratum.members] = row.take(stratum.pattern)
        return scores.T

    def by_scores(self, point: Floats) -> tuple[Floats, Floats]:
        """The subjects' gradient, and the information by the products of their scores."""
        gradient, information = np.zeros(self.size), -self.of_studies(point).hessian
        for stratum, places, scores in self._scores(point):
            gradient[places] += scores @ stratum.weights
            information[places[:, None], places] += scores * stratum.weights @ scores.T
        return gradient, information

    def _scores(self, point: Floats) -> Iterator[tuple[_Stratum, Ints, Floats]]:
        found = self._of_parts(lambda x, local: x.scores(local), point)
        for number, parts in groupby(found, key=lambda each: each[0]):
            yield self.strata[number], self.places[number], np.hstack([x for _, x in parts])

    def reweighted(self, by_pattern: Sequence[Floats], studies: Floats) -> Self:
        """The likelihood of a bootstrap sample, from each stratum's weights."""
        strata = tuple(x.reweighted(y) for x, y in zip(self.strata, by_pattern, strict=True))
        return replace(self, strata=strata, studies=studies)

    def _of_parts(
        self, work: Callable[[Part, Floats], _Result], point: Floats
    ) -> list[tuple[int, _Result]]:
        """With each one's stratum. The batches are fixed, so no sum depends on the threads."""
        pairs = [(k, part) for k, stratum in enumerate(self.strata) for part in stratum.parts()]

        def run(pair: tuple[int, Part]) -> tuple[int, _Result]:
            return pair[0], work(pair[1], point[self.places[pair[0]]])

        with np.errstate(all="ignore"):
            return map_in_threads(run, pairs, worthwhile=are_large(part for _, part in pairs))

    @cached_property
    def places(self) -> list[Ints]:
        """Of each stratum's own point."""
        return [np.r_[: self.baselines.start, each.baseline] for each in self.strata]

    @cached_property
    def baselines(self) -> slice:
        return slice(self.strata[0].baseline.start, self.strata[-1].baseline.stop)

    @property
    def term_blocks(self) -> list[slice]:
        return self.strata[0].hazards.term_blocks

    @property
    def prevalence(self) -> slice:
        return self.strata[0].hazards.prevalence

    @property
    def accuracies(self) -> slice:
        return slice(self.prevalence.stop, self.baselines.start)

    def start(self, accuracies: tuple[float, float]) -> Floats:
        """With coefficients and baselines of 0, and a guess at the sensitivity and specificity."""
        point = np.zeros(self.size)
        point[self.prevalence][:1] = _FIRST_LOGIT
        point[self.accuracies] = self.errors.start(accuracies, self.studies)
        return point

    def prevalence_logits(self, point: Floats) -> Floats:
        """Of every pattern."""
        covariates = np.vstack([x.people.covariates[0, :, self.prevalence] for x in self.strata])
        return covariates @ point[self.prevalence]

    @cached_property
    def bounds(self) -> Bounds:
        shapes = [shape.bounds() for each in self.strata for shape in each.hazards.baselines]
        unbounded = np.tile([[-np.inf], [np.inf]], self.accuracies.start)
        lower, upper = np.hstack([unbounded, self.errors.bounds, *shapes])
        if self.held is not None:
            lower[self.held[0]] = upper[self.held[0]] = self.held[1]
        return Bounds(lower, upper, stride=1.0)

    @property
    def is_guided(self) -> bool:
        return bool((self.studies[self.errors.leading].sum(axis=1) >= _GUIDING_STUDY).all())

    def typical_accuracies(self, point: Floats) -> Floats:
        values = point[self.accuracies]
        return np.where(self.errors.is_logit, expit(values), values)[self.errors.leading]

    def margin_over_chance(self, point: Floats) -> float:
        """The sensitivity plus the specificity, less 1."""
        return float(self.typical_accuracies(point).sum() + self.errors.known_sum - 1)

    def saturated(self, point: Floats) -> Bools:
        chosen = np.zeros(self.size, dtype=bool)
        chosen[self.prevalence] = np.abs(self.prevalence_logits(point)).max() > CERTAIN_LOGIT
        chosen[self.accuracies] = self.errors.saturated(point[self.accuracies])
        return chosen

    def of_studies(self, point: Floats) -> Derivatives:
        """The binomial terms of the outside studies."""
        gradient, curvature = np.zeros(self.size), np.zeros(self.size)
        if not self.studies.any():
            return Derivatives(0.0, gradient, np.diag(curvature))
        value = np.where(self.studies.any(axis=1), point[self.accuracies], 0.5)
        right, wrong = self.studies.T
        ways = gammaln(right + wrong + 1) - gammaln(right + 1) - gammaln(wrong + 1)
        total = np.sum(ways + right * np.log(value) + wrong * np.log1p(-value))
        gradient[self.accuracies] = right / value - wrong / (1 - value)
        curvature[self.accuracies] = -right / value**2 - wrong / (1 - value) ** 2
        return Derivatives(float(total), gradient, np.diag(curvature))


def are_large(parts: Iterable[Part]) -> bool:
    """Whether each is a batch whose moves are always compiled, so that threads change no digit.

    A cell has at least two moves, or four with death. The shortcut has threads of its own.
    """
    return all(
        isinstance(x, Batch)
        and x.timeline.n_cells * (2 + 2 * x.timeline.hazards.has_death) >= LARGE
        for x in parts
    )


def in_batches(n_patterns: int, n_cells: int) -> list[slice]:
    """One, or else an even number, so that two cores have equal shares."""
    count = n_cells // _CELLS_IN_BATCH + 1
    count = min(count + count % 2 * (count > 1), n_patterns)
    return [slice(*ends) for ends in pairwise(n_patterns * k // count for k in range(count + 1))]
