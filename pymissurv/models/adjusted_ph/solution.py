"""A model with its estimate: the covariance, the parameters as users see them, and the curves.

What depends on the kind of baseline is abstract here, and is in `visits` and `continuous`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
from scipy.special import expit

from pymissurv.arrays import Bools, Floats, Ints, std_errors_of
from pymissurv.curves.averages import Averages, Rows, curve_of
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.kaplan_meier import counted_curve
from pymissurv.errors import Notes
from pymissurv.inference.bootstrap import Pool, Refit
from pymissurv.inference.intervals import critical_value, normal_level
from pymissurv.inference.newton import for_zeros, invert_information
from pymissurv.inference.profile.path import ProfilePath
from pymissurv.inference.sandwich import Sandwich
from pymissurv.inference.search.policy import Estimate
from pymissurv.models.adjusted_ph.accuracy.parameters import CERTAIN_LOGIT
from pymissurv.models.adjusted_ph.accuracy.profiled import AccuracyProfile
from pymissurv.models.adjusted_ph.curves.averaging import OnsetAverager, StepLimits
from pymissurv.models.adjusted_ph.curves.states import Members, Projection
from pymissurv.models.adjusted_ph.model import OnsetModel
from pymissurv.models.adjusted_ph.resample import OneRefit
from pymissurv.results.regression import require_likelihood

_Model = TypeVar("_Model", bound=OnsetModel[Any])


@dataclass(frozen=True)
class Solution(ABC, Generic[_Model]):
    model: _Model
    best: Estimate
    conf_level: float

    @abstractmethod
    def solved_from(self, start: Floats, notes: Notes) -> Self:
        """The same model, at the maximum that is found from there."""

    @abstractmethod
    def describe(self) -> str:
        """The baseline, for the head of a report."""

    @abstractmethod
    def note_baseline(self, notes: Notes) -> None: ...

    @abstractmethod
    def baseline_limits(self) -> Floats: ...

    @property
    @abstractmethod
    def rows(self) -> Rows:
        """Of the curve for each stratum."""

    @abstractmethod
    def check_baseline_within(self, larger: Self, notes: Notes) -> None: ...

    @property
    def for_curves(self) -> Self:
        """The same hazards, with the errors that their curves should have."""
        return self

    @cached_property
    def averager(self) -> OnsetAverager:
        """With a curve for each stratum: the mean over its subjects."""
        solution, tests, weights = self.for_curves, self.model.tests, self.subject_weights
        members = [Members.of_stratum(*each) for each in enumerate(self.model.likelihood.strata)]
        return OnsetAverager(
            n_curves=len(members),
            point=solution.best.point,
            grid=solution.model.grid,
            level=self.normal_level,
            designs=[each.design for each in tests.all_predictors],
            groups=tests.groups,
            weights=weights,
            projection=Projection(solution.model, solution.model.start),
            of_point=solution.covariance_for_curves,
            robust=None if self.sandwich is None else (self.sandwich, solution.influence),
            counts=self.observed,
            members=members,
            limits=self.step_limits,
        )

    @cached_property
    def average(self) -> SurvivalCurve:
        """Over the subjects of each stratum, with limits from this solution's covariance."""
        return curve_of(Averages(self.averager, self.conf_level), self.rows)

    def refit(self) -> Refit:
        larger = self.for_curves
        if larger.model is self.model:
            return OneRefit(self.model, self.best.point)
        return OneRefit(self.model, self.best.point, OneRefit(larger.model, larger.best.point))

    @property
    def step_limits(self) -> StepLimits | None:
        return None

    @property
    def covariance_for_bands(self) -> Floats:
        """For limits that come from errors alone."""
        return self.curve_covariance if self.step_limits else self.for_curves.covariance_for_curves

    @property
    def covariance_for_curves(self) -> Floats:
        return self.curve_covariance

    def with_knots_of(self, other: Self) -> Self:
        """Refitted if need be, so that the two differ only in what their calls chose."""
        return self

    @property
    def log_likelihood(self) -> float:
        """With the weights as the user gave them."""
        outside = self.model.likelihood.of_studies(self.best.point).value
        return (self.best.log_likelihood - outside) / self.model.tests.weights.scale + outside

    def require_likelihood(self, purpose: str) -> None:
        tests = self.model.tests
        require_likelihood(purpose, tests.weights, tests.clusters, self.best)

    @property
    def subject_weights(self) -> Floats:
        """As the likelihood has them."""
        return self.model.tests.weights.values * self.model.tests.weights.scale

    def observed(self, codes: Ints) -> SurvivalCurve:
        """For its counts by `codes`: those followed with no earlier positive, and positives."""
        tests = self.model.tests
        first = tests.first_positive_time
        last = tests.visits[tests.last_visit] if tests.follow_up is None else tests.follow_up.exit
        exit, weights = np.minimum(first, last), tests.weights.values
        if tests.entry is not None:  # one who leaves at entry is never at risk
            exit = np.maximum(exit, tests.entry)
            weights = weights * (exit > tests.entry)
        return counted_curve(tests.entry, exit, first < np.inf, codes, weights, self.conf_level)

    def pools(self) -> list[Pool]:
        """Clusters are drawn, or else subjects within strata; and each outside study's results."""
        tests, weights = self.model.tests, self.subject_weights
        pools = [Pool(x, weights[x], tests.weights.sampling) for x in tests.groups.members()]
        if tests.clusters is not None:
            pools = [Pool(np.arange(len(weights)), weights, clusters=tests.clusters)]
        for number, counts in enumerate(self.model.likelihood.studies):
            pools.append(Pool(len(weights) + 2 * number + np.arange(2), counts))
        return pools

    def accuracy_by_test(self) -> tuple[Floats, Floats]:
        """The sensitivity, with a row for each value since onset; and the specificity."""
        tests, likelihood = self.model.tests, self.model.likelihood
        point, by_test = self.best.point[likelihood.accuracies], []
        for each in (tests.sensitivity, tests.specificity):
            values = each.known
            if each.regression is not None:
                values = expit(each.regression.matrix @ point[likelihood.errors.places[each.name]])
            elif values is None:
                estimates = iter(
                    likelihood.errors.reported(point)[likelihood.errors.places[each.name]]
                )
                given = each.since.values if each.since else ["estimate"]
                values = np.array([[next(estimates) if x == "estimate" else x] for x in given])
            by_test.append(np.where(tests.gold, 1.0, np.atleast_2d(values)))
        return by_test[0], by_test[1][0]

    @property
    def error_correlation(self) -> float:
        stated = self.model.tests.error_correlation
        return self.best.point[self.model.likelihood.accuracies][-1] if stated is None else stated

    @cached_property
    def sandwich(self) -> Sandwich | None:
        tests = self.model.tests
        return Sandwich(self.subject_weights, tests.clusters) if tests.needs_sandwich else None

    @property
    def degrees_of_freedom(self) -> float:
        clusters = self.model.tests.clusters
        return np.inf if clusters is None else int(clusters.max())

    @property
    def normal_level(self) -> float:
        """What to ask of a normal limit. With few clusters it is more than `conf_level`."""
        return normal_level(self.conf_level, self.degrees_of_freedom)

    @cached_property
    def influence(self) -> Floats:
        """How far each of the sandwich's units moves the point."""
        assert self.sandwich is not None
        scores = self.model.likelihood.subject_scores(self.best.point)
        return self.sandwich.totals(scores) @ self.best.inverse_information

    @cached_property
    def covariance(self) -> Floats:
        """Of the point: the inverse information, or else the sandwich."""
        bread = self.best.inverse_information
        if self.sandwich is None:
            return bread
        of_studies = -bread @ self.model.likelihood.of_studies(self.best.point).hessian @ bread
        # The scores vanish along a flat direction, which would make it look well determined.
        flat = self.best.infinite | self.best.unidentified
        return np.asarray(
            self.influence.T @ self.influence + of_studies + np.diag(np.diag(bread) * flat)
        )

    @cached_property
    def curve_covariance(self) -> Floats:
        """With an allowance for the hazards at 0, which `covariance` takes as known."""
        likelihood, point = self.model.likelihood, self.best.point
        at_zero, free = likelihood.mask(likelihood.baselines) & (point == 0), likelihood.free(point)
        covariance = self.covariance
        if (lost := self.best.infinite | self.best.unidentified).any():
            # The curves have their limiting values, whatever these coefficients stopped at.
            free &= ~lost
            covariance = invert_information(likelihood(point).hessian, free)
        if not at_zero.any():
            return covariance
        gradient, information = likelihood.by_scores(point)
        return covariance + for_zeros(gradient, information, free, at_zero, as_profile=self.is_held)

    @cached_property
    def parameters(self) -> Floats:
        values = np.where(self._is_undefined, np.nan, self.model.reported(self.best.point)[0])
        if self.has_no_prevalence:
            values[self.model.likelihood.prevalence.start] = -np.inf
        return values

    @cached_property
    def has_no_prevalence(self) -> bool:
        """Whether it is estimated, and at its bound of 0 for everyone."""
        return bool(self.model.likelihood.prevalence_logits(self.best.point).max() < -CERTAIN_LOGIT)

    @property
    def _is_undefined(self) -> Bools:
        likelihood = self.model.likelihood
        return self.best.unidentified | (
            likelihood.mask(likelihood.prevalence) & self.has_no_prevalence
        )

    @cached_property
    def parameter_covariance(self) -> Floats:
        jacobian = self.model.reported(self.best.point)[1]
        matrix = jacobian @ self.covariance @ jacobian.T
        matrix[self._is_undefined] = matrix[:, self._is_undefined] = np.nan
        return (matrix + matrix.T) / 2

    @property
    def std_errors(self) -> Floats:
        return std_errors_of(self.parameter_covariance)

    @property
    def is_held(self) -> bool:
        """Whether this is one of another solution's `refits`."""
        return self.model.likelihood.held is not None

    @cached_property
    def accuracy_profiles(self) -> dict[int, AccuracyProfile]:
        """By place in the point, for those that are probabilities and not logistic terms."""
        model, likelihood = self.model, self.model.likelihood
        places = likelihood.accuracies.start + np.flatnonzero(~likelihood.errors.is_logit)
        if self.is_held or not places.size:
            return {}
        z, errors = critical_value(self.normal_level), std_errors_of(self.covariance)
        checks = model.tests.weight_of_checks()
        return {
            k: AccuracyProfile(model.search, self.best, k, z, errors[k], checks)
            for k in places.tolist()
        }

    @cached_property
    def refits(self) -> "Refits | None":
        """Along the profile of an estimated accuracy, unless the covariance allows for it well."""
        doubtful = [each for each in self.accuracy_profiles.values() if not each.is_quadratic]
        if not doubtful:
            return None
        profile = max(doubtful, key=lambda each: each.influence)
        (path, estimates), solutions = profile.path(), []
        for best in estimates:
            held = (profile.index, float(best.point[profile.index]))
            model = replace(self.model, likelihood=replace(self.model.likelihood, held=held))
            solutions.append(replace(self, model=model, best=best))
        return Refits(self.model.parameter_names[profile.index], solutions, path)


@dataclass(frozen=True)
class Refits:
    """The model with one accuracy, `name`, held at each of several values."""

    name: str
    solutions: list[Solution[Any]]
    path: ProfilePath
