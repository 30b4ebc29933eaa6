"""The population from which the cohort was referred: its size, covariates and survival."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats, sum_by
from pymissurv.curves.smooth import Term
from pymissurv.inference.bootstrap import Replicate, stacked
from pymissurv.inference.intervals import percentile_limits, probability_limits, symmetric_limits
from pymissurv.models.referral.estimate import Estimate
from pymissurv.models.referral.likelihood import Evaluation, Likelihood, by_subject
from pymissurv.models.referral.model import ReferralModel

_N_DRAWS = 500
_NODES = 96
# Past this many subjects the draws are close together, and a log weight is linear among them.
_LINEAR_FROM = 5000


def describe(likelihood: Likelihood, point: Floats, weights: Floats) -> Replicate:
    """One draw of the population: its `size`, its covariates' `means`, and the spread of z'b.

    The last is its `range`, and the population's `shares` on evenly spaced nodes over that range.
    """
    eta = likelihood.covariates @ point[: likelihood.shapes.start] + likelihood.offset
    low, high, share = eta.min(), eta.max() + 1e-9, weights / weights.sum()
    place = (eta - low) / (high - low) * (_NODES - 1)
    below = np.minimum(place.astype(np.intp), _NODES - 2)
    nodes = sum_by(below, share * (below + 1 - place), _NODES)
    nodes += sum_by(below + 1, share * (place - below), _NODES)
    return {
        "point": point,
        "size": np.array([weights.sum()]),
        "means": share @ likelihood.covariates[:, 1:],
        "range": np.array([low, high]),
        "shares": nodes,
    }


def draw_populations(likelihood: Likelihood, best: Estimate) -> dict[str, Floats]:
    """Draws of the parameters, each with the subjects' multipliers that give it to first order.

    So a draw also carries the sampling of who was referred. The seed is fixed: the same data
    always give the same limits.
    """
    rng, size, bounds = np.random.default_rng(0), len(likelihood.weights), likelihood.bounds()
    chances = best.point[likelihood.chances]
    if size > _LINEAR_FROM:
        with np.errstate(all="ignore"):
            log_weights, jacobian = by_subject(
                Evaluation(likelihood, best.point).log_weights(chances), size
            )
    else:
        # A coarse rule for onset errs by nearly the same factor in every draw.
        coarse = likelihood.coarse()
        factor = likelihood.population_weights(best.point) / coarse.population_weights(best.point)
    rows, influence = [], best.influence(likelihood)
    for _ in range(_N_DRAWS):
        multipliers = rng.poisson(size=size)
        point = np.clip(best.point + influence @ (multipliers - 1), bounds.lower, bounds.upper)
        # A band that someone was referred in cannot be drawn as empty.
        drawn = np.maximum(point[likelihood.chances], chances / 100)
        point[likelihood.chances] = drawn / drawn.sum()
        if size > _LINEAR_FROM:
            weights = np.exp(log_weights + (point - best.point) @ jacobian)
        else:
            weights = factor * coarse.population_weights(point)
        # Someone sure to be referred adds no doubt about the population: the variance is w(w - 1).
        doubt = np.sqrt(np.clip(1 - 1 / weights, 0, 1 - 1e-12))
        rows.append(describe(likelihood, point, weights * (1 + (multipliers - 1) * doubt)))
    return stacked(rows)


def with_cohort_size_free(draws: dict[str, Floats], weights: Floats) -> dict[str, Floats]:
    """The bootstrap holds the cohort's size fixed. Add its binomial error to the population's."""
    relative = np.sqrt(max(1 / len(weights) - 1 / weights.sum(), 0))
    noise = np.random.default_rng(0).normal(size=draws["size"].shape)
    return draws | {"size": draws["size"] * np.exp(relative * noise)}


class _WithDeviations(ABC):
    @abstractmethod
    def survival(self, stratum: int, times: Floats) -> Floats: ...

    @abstractmethod
    def deviations(self, stratum: int, times: Floats) -> tuple[Floats, Floats, Floats]:
        """A row for each source of error, whose squares sum to the variance; and the two limits."""

    def band(self, stratum: int, times: Floats) -> Sequence[Floats]:
        deviations, lower, upper = self.deviations(stratum, times)
        return self.survival(stratum, times), np.linalg.norm(deviations, axis=0), lower, upper

    def variance(self, terms: Sequence[Term]) -> float:
        total = np.sum([self.deviations(*term[:2])[0] @ term.weights for term in terms], axis=0)
        return float(total @ total)


@dataclass(frozen=True)
class Population(_WithDeviations):
    """The estimate, and draws from `describe` for its uncertainty. A `Smooth` of one stratum."""

    model: ReferralModel
    point: Floats
    weights: Floats
    draws: dict[str, Floats]
    conf_level: float
    is_bootstrap: bool = False

    def totals(self) -> tuple[Floats, Floats]:
        """The size and the covariate means; and the same for each draw."""
        model = self.model
        estimate = stacked([describe(model.likelihood, self.point, self.weights)])
        size, means = (
            np.vstack([parts[name] for parts in (estimate, self.draws) if parts])
            for name in ("size", "means")
        )
        totals = np.hstack(
            [np.maximum(size, len(self.weights)), means * model.scale + model.centre]
        )
        return totals[0], totals[1:]

    def survival(self, stratum: int, times: Floats) -> Floats:
        likelihood, share = self.model.likelihood, self.weights / self.weights.sum()
        distribution = likelihood.family.build(self.point[likelihood.shapes])
        eta = likelihood.covariates @ self.point[: likelihood.shapes.start] + likelihood.offset
        failed = [
            -np.expm1(distribution.log_survival(each - eta)) @ share
            for each in self.model.log_times(times)
        ]
        return np.asarray(np.clip(1 - np.array(failed), 0, 1))

    def deviations(self, stratum: int, times: Floats) -> tuple[Floats, Floats, Floats]:
        likelihood, log_times = self.model.likelihood, self.model.log_times(times)
        if not self.draws:
            return np.full((1, len(times)), np.nan), times * np.nan, times * np.nan
        curves = np.empty((len(self.draws["point"]), len(times)))
        parts = (self.draws[name] for name in ("point", "range", "shares"))
        for curve, point, (low, high), shares in zip(curves, *parts, strict=True):
            distribution = likelihood.family.build(point[likelihood.shapes])
            logs = distribution.log_survival(log_times[:, None] - np.linspace(low, high, _NODES))
            curve[:] = np.clip(1 + np.expm1(logs) @ shares, 0, 1)
        limits = percentile_limits if self.is_bootstrap else symmetric_limits
        lower, upper = limits(self.survival(stratum, times), curves, self.conf_level)
        return (curves - curves.mean(axis=0)) / np.sqrt(len(curves) - 1), lower, upper


@dataclass(frozen=True)
class Individuals(_WithDeviations):
    """A `Smooth` with a stratum for each new row, and log-log limits as in R's `survfit`."""

    model: ReferralModel
    point: Floats
    root: Floats  # the covariance of the coefficients and shapes is root @ root.T
    covariates: Floats
    offset: Floats
    conf_level: float

    def survival(self, stratum: int, times: Floats, point: Floats | None = None) -> Floats:
        likelihood, point = self.model.likelihood, self.point if point is None else point
        eta = self.covariates[stratum] @ point[: likelihood.shapes.start] + self.offset[stratum]
        distribution = likelihood.family.build(point[likelihood.shapes])
        return np.exp(distribution.log_survival(self.model.log_times(times) - eta))

    def deviations(self, stratum: int, times: Floats) -> tuple[Floats, Floats, Floats]:
        outcome = self.point[: len(self.root)]
        moved = [
            [self.survival(stratum, times, outcome + sign * 1e-4 * axis) for axis in self.root.T]
            for sign in (1, -1)
        ]
        spread, survival = np.subtract(moved[0], moved[1]) / 2e-4, self.survival(stratum, times)
        limits = probability_limits(
            survival, np.linalg.norm(spread, axis=0), "log-log", self.conf_level
        )
        lower, upper = np.where((survival == 0) | (survival == 1), survival, limits)
        return spread, lower, upper
