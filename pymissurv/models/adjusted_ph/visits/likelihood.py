"""The log-likelihood with its score and Hessian, on arrays and weights alone.

The baseline parameters are the hazards h_j = -log(1 - lambda_j), at the mean covariates.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.inference.newton import Derivatives
from pymissurv.models.adjusted_ph.accuracy.histories import Histories, Likelihoods
from pymissurv.models.adjusted_ph.layout import Layout
from pymissurv.models.adjusted_ph.visits import kernel
from pymissurv.models.adjusted_ph.visits.onset import Onset


@dataclass(frozen=True)
class Stratum:
    """Subjects who share a baseline hazard. Those with equal data are one weighted pattern."""

    visits: Floats
    hazards: slice  # where its hazards are in a point
    members: Ints
    pattern: Ints  # of each member
    covariates: Floats
    offset: Floats | None
    histories: Histories  # which many patterns may share
    history: Ints  # of each pattern
    weights: Floats
    entry: Ints | None  # each pattern's first interval at risk, if any enters late

    def onset(self, point: Floats) -> Onset:
        coefficients = point[: self.covariates.shape[-1]]
        return Onset(coefficients, point[self.hazards], self.covariates, self.offset)

    def onset_after_entry(self, point: Floats) -> Onset:
        """Late entry makes a subject's earlier hazards 0."""
        if self.entry is None:
            return self.onset(point)
        is_at_risk = np.arange(len(self.visits))[:, None] >= self.entry
        offset = np.where(is_at_risk, 0 if self.offset is None else self.offset, -np.inf)
        covariates = np.broadcast_to(self.covariates, (*offset.shape, self.covariates.shape[-1]))
        return Onset(point[: covariates.shape[-1]], point[self.hazards], covariates, offset)

    def results(self, accuracies: Floats) -> Floats:
        """C for each history, scaled, with the baseline NPV folded in."""
        return self.histories.with_prevalent(self.histories.at(accuracies).scaled)

    def prior(self, mass: Floats) -> Floats:
        """P, or a multiple of it, with the cases missed at entry in the first interval."""
        if (npv := self.histories.baseline_npv) == 1:
            return mass
        prior = npv * mass
        prior[0] += (1 - npv) * mass.sum(axis=0)
        return prior

    @property
    def is_plain(self) -> bool:
        return self.covariates.ndim == 2 and self.offset is None and self.entry is None

    def largest_cumulative(self, point: Floats) -> Floats:
        """At each visit, the highest cumulative hazard of any subject."""
        if not self.is_plain:
            return np.asarray(self.onset_after_entry(point).cumulative.max(axis=1))
        linear = self.covariates @ point[: self.covariates.shape[-1]]
        return np.asarray(np.cumsum(point[self.hazards]) * np.exp(linear.max()))

    def by_pattern(self, by_subject: Floats) -> Floats:
        return sum_by(self.pattern, by_subject[self.members], len(self.weights))

    def by_history(self, by_pattern: Floats) -> Floats:
        return sum_by(self.history, by_pattern, self.histories.size)


@dataclass(frozen=True, kw_only=True)
class Likelihood(Layout):
    strata: tuple[Stratum, ...]

    @property
    def size(self) -> int:
        return int(self.strata[-1].hazards.stop)

    def places(self, stratum: Stratum) -> Ints:
        """Where a stratum's coefficients and hazards are in a point, in `Onset`'s order."""
        hazards = np.arange(stratum.hazards.start, stratum.hazards.stop)
        return np.concatenate([np.arange(len(self.spread)), hazards])

    def reweighted(self, by_pattern: list[Floats], studies: Floats) -> "Likelihood":
        """The likelihood of a bootstrap sample, without the patterns that were not drawn."""
        strata = []
        for stratum, weights in zip(self.strata, by_pattern, strict=True):
            drawn = np.flatnonzero(weights)
            strata.append(
                replace(
                    stratum,
                    covariates=stratum.covariates[..., drawn, :],
                    offset=None if stratum.offset is None else stratum.offset[..., drawn],
                    history=stratum.history[drawn],
                    weights=weights[drawn],
                    entry=None if stratum.entry is None else stratum.entry[drawn],
                )
            )
        return replace(self, strata=tuple(strata), studies=studies)

    @property
    def is_fused(self) -> bool:
        """Whether the compiled kernel covers this case."""
        return all(each.is_plain for each in self.strata)

    def at_many(self, points: Floats, weights: list[Floats]) -> tuple[Floats, Floats, Floats]:
        """For rows of points and of each stratum's weights, if fused with no accuracy to estimate:
        the values less a constant for each row of weights, the gradients and the Hessians.
        """
        value, gradient = np.zeros(len(points)), np.zeros(points.shape)
        hessian = np.zeros((*points.shape, self.size))
        for stratum, own in zip(self.strata, weights, strict=True):
            places, given = self.places(stratum), stratum.results(np.empty(0))[None]
            part = kernel.derivatives(
                points[:, places], own, stratum.covariates, given, stratum.history
            )
            if len(self.strata) == 1:
                return part
            value += part[0]
            gradient[:, places] += part[1]
            hessian[:, places[:, None], places] += part[2]
        return value, gradient, hessian

    def __call__(self, point: Floats) -> Derivatives:
        value, gradient, hessian = self.of_studies(point)
        for stratum, places in zip(self.strata, self._orders, strict=True):
            part = self._terms(stratum, point).derivatives()
            value += part.value
            gradient[places] += part.gradient
            hessian[places[:, None], places] += part.hessian
        return Derivatives(value, gradient, hessian)

    def subject_scores(self, point: Floats) -> Floats:
        scores = np.zeros((self.size, sum(len(each.members) for each in self.strata)))
        for stratum, places in zip(self.strata, self._orders, strict=True):
            for place, own in zip(places, self._terms(stratum, point).scores, strict=True):
                scores[place][stratum.members] = own.take(stratum.pattern)
        return scores.T

    def posterior(self, stratum: Stratum, point: Floats) -> Floats:
        """The chance of onset in each interval, given each pattern's results."""
        return self._terms(stratum, point).posterior

    @cached_property
    def _orders(self) -> list[Ints]:
        return [np.r_[self.places(stratum), self.accuracies] for stratum in self.strata]

    def _terms(self, stratum: Stratum, point: Floats) -> "_CompiledTerms | _GeneralTerms":
        given = stratum.histories.at(point[self.accuracies])
        if self.is_fused:
            return _CompiledTerms(stratum, point[self.places(stratum)], given)
        return _GeneralTerms(stratum, stratum.onset_after_entry(point), given)


# Each of these is one stratum's part of the likelihood. Its parameters are in the order
# coefficients, hazards, accuracies.


@dataclass(frozen=True)
class _CompiledTerms:
    stratum: Stratum
    point: Floats  # without the accuracies
    given: Likelihoods

    @property
    def scores(self) -> Floats:
        scores = np.empty((len(self.point) + len(self.given.scores), len(self.stratum.weights)))
        self._run(each_score=scores)
        return scores

    @property
    def posterior(self) -> Floats:
        mass = np.empty((len(self.given.scaled), len(self.stratum.weights)))
        self._run(each_mass=mass)
        posterior = self.stratum.prior(mass)
        for row, scaled in zip(posterior, self.given.scaled, strict=True):
            row *= scaled.take(self.stratum.history)
        return posterior

    def derivatives(self) -> Derivatives:
        stratum, given, count = self.stratum, self.given, len(self.given.scores)
        mass = np.empty((len(given.scaled) if count else 0, len(stratum.weights)))
        (value,), (gradient,), (hessian,) = self._run(each_mass=mass)
        if count:
            totals = np.array([stratum.by_history(row * stratum.weights) for row in mass])
            hessian[-count:, -count:] += _in_accuracies(given, given.scaled * stratum.prior(totals))
        return Derivatives(float(value) + _log_scale(stratum, given), gradient, hessian)

    def _run(self, **wanted: Floats) -> tuple[Floats, Floats, Floats]:
        stratum, given = self.stratum, self.given
        layers = given.scaled[None]
        if len(given.scores):
            layers = np.concatenate([layers, layers * given.scores])
        return kernel.derivatives(
            self.point[None],
            stratum.weights[None],
            stratum.covariates,
            stratum.histories.with_prevalent(layers),
            stratum.history,
            **wanted,
        )


class _GeneralTerms:
    def __init__(self, stratum: Stratum, onset: Onset, given: Likelihoods) -> None:
        self.stratum, self.onset, self.given = stratum, onset, given
        self.scaled = given.scaled.take(stratum.history, axis=1)
        self.by_accuracy = given.scores.take(stratum.history, axis=2)
        results = stratum.histories.with_prevalent(self.scaled)
        self.chance = onset.expect(results)
        self.slopes = onset.slopes(results) / self.chance
        self.scores = onset.gradients(self.slopes)
        if len(given.scores):
            own = np.einsum("akn,kn->an", self.by_accuracy, self.posterior)
            self.scores = np.vstack([self.scores, own])

    @cached_property
    def posterior(self) -> Floats:
        return np.asarray(self.scaled * self.stratum.prior(self.onset.mass) / self.chance)

    def derivatives(self) -> Derivatives:
        stratum, onset, weights = self.stratum, self.onset, self.stratum.weights
        hessian = onset.hessian(self.slopes * weights)
        if len(self.by_accuracy):
            share = stratum.histories.baseline_npv * weights / self.chance
            mixed = np.array(
                [onset.gradients(onset.slopes(self.scaled * x)) @ share for x in self.by_accuracy]
            )
            totals = np.array([stratum.by_history(row * weights) for row in self.posterior])
            hessian = np.block([[hessian, mixed.T], [mixed, _in_accuracies(self.given, totals)]])
        weighted = self.scores * weights
        value = float(weights @ np.log(self.chance)) + _log_scale(stratum, self.given)
        return Derivatives(value, weighted.sum(axis=1), hessian - weighted @ self.scores.T)


def _log_scale(stratum: Stratum, given: Likelihoods) -> float:
    return float(stratum.weights @ given.log_scale.take(stratum.history))


def _in_accuracies(given: Likelihoods, posterior: Floats) -> Floats:
    """The second derivatives of L over L, summed, from the total posterior of each history."""
    flat = given.scores.reshape(len(given.scores), -1)
    return np.asarray((flat * posterior.ravel()) @ flat.T + given.curvature(posterior))
