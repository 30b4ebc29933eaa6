"""A model with its estimate: the covariance, and the parameters as users see them.

What depends on the kind of baseline is abstract here, and is in `visits` and `continuous`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.special import expit

from pymissurv.arrays import Bools, Floats, Ints, std_errors_of
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.kaplan_meier import counted_curve
from pymissurv.curves.profiled import with_profile_limits
from pymissurv.errors import DataError, Notes
from pymissurv.inference.bootstrap import Draws, Pool, Refit
from pymissurv.inference.intervals import critical_value, normal_level
from pymissurv.inference.newton import invert_information
from pymissurv.inference.profile.path import ProfilePath
from pymissurv.inference.sandwich import Sandwich
from pymissurv.models.adjusted_ph.accuracy.profiled import AccuracyProfile
from pymissurv.models.adjusted_ph.estimate import Estimate, Search
from pymissurv.models.adjusted_ph.layout import Layout, weight_scale_of
from pymissurv.results.averaging import Averager
from pymissurv.studies.repeated.tests import RepeatedTests

STATES = ("alive and free", "alive after onset", "dead before onset", "dead after onset")
_FIRM = 4  # standard errors of a score


class Model(Protocol):
    @property
    def tests(self) -> RepeatedTests: ...

    @property
    def baseline_npv(self) -> float: ...

    @property
    def likelihood(self) -> Layout: ...

    @property
    def search(self) -> Search: ...

    @property
    def parameter_names(self) -> pd.Index: ...

    @property
    def coefficient_scales(self) -> Floats: ...

    def rebuilt(self, tests: RepeatedTests) -> "Model":
        """The same kind of baseline, for other covariates."""

    def reported(self, point: Floats) -> Floats:
        """The parameters in the user's units, at covariates of 0."""

    def jacobian(self, point: Floats) -> Floats:
        """The derivative of `reported`."""


_Model = TypeVar("_Model", bound=Model)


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
    def average(self) -> SurvivalCurve:
        """Over the subjects of each stratum, with limits from this solution's covariance."""

    @abstractmethod
    def resampled(self, draws: Draws) -> SurvivalCurve:
        """The same, with the bootstrap's limits."""

    @abstractmethod
    def predict(self, newdata: Any, points: Floats | None, notes: Notes) -> SurvivalCurve: ...

    @abstractmethod
    def averager(self) -> Averager: ...

    @abstractmethod
    def states(self, times: Floats, draws: Draws | None, *, areas: bool = False) -> pd.DataFrame:
        """With `areas`, each `probability` is integrated up to its time."""

    @abstractmethod
    def refit(self) -> Refit:
        """From the subjects' weights, followed by the outside studies' counts."""

    @abstractmethod
    def forecasts(self) -> tuple[Floats, Bools]:
        """Each test's chance of being positive given the subject's earlier ones, and if any was.

        Conditioning on them keeps a comparison fair when testing depends on results, as when it
        stops at a positive or a positive is confirmed.
        """

    @abstractmethod
    def onset_probabilities(self) -> Floats:
        """For each test, the chance that the event had happened, given all the subject's data."""

    @abstractmethod
    def check_baseline_within(self, larger: Self, notes: Notes) -> None: ...

    def curve(self, draws: Draws | None = None) -> SurvivalCurve:
        return self._curve if draws is None else self.resampled(draws)

    def profiled(
        self, curve: SurvivalCurve, of: Callable[["Solution[Any]"], SurvivalCurve]
    ) -> SurvivalCurve:
        """Give this solution's `curve` profile limits, if it needs them. `of` gives a refit's."""
        if self.refits is None:
            return curve
        return with_profile_limits(curve, list(map(of, self.refits.solutions)), self.refits.path)

    def with_knots_of(self, other: Self) -> Self:
        """Refitted if need be, so that the two differ only in what their calls chose."""
        return self

    @property
    def log_likelihood(self) -> float:
        """With the weights as the user gave them."""
        outside = self.model.likelihood.of_studies(self.best.point).value
        return (self.best.log_likelihood - outside) / weight_scale_of(self.model.tests) + outside

    def require_likelihood(self, purpose: str) -> None:
        """Refuse what rests on the value of the maximised likelihood, if that has no meaning."""
        if self.model.tests.weights.sampling:
            raise DataError(
                f"{purpose} has no meaning with sampling weights, which give no true likelihood. "
                "Use the sandwich errors in `summary()`, or `bootstrap()`."
            )
        if self.model.tests.clusters is not None:
            raise DataError(
                f"{purpose} has no meaning with clusters, since the likelihood takes subjects as "
                "independent. Use the sandwich errors in `summary()`, or `bootstrap()`."
            )
        if not (self.best.converged or self.best.infinite.any()):
            raise DataError(f"{purpose} needs a fit that converged. See `fit.diagnostics`.")

    @property
    def subject_weights(self) -> Floats:
        """As the likelihood has them."""
        return self.model.tests.weights.values * weight_scale_of(self.model.tests)

    def observed(self, codes: Ints) -> SurvivalCurve:
        """For its counts by `codes`: those followed with no earlier positive, and positives."""
        tests = self.model.tests
        first = tests.first_positive_time
        last = tests.visits[tests.last_visit] if tests.course is None else tests.course.exit
        exit, weights = np.minimum(first, last), tests.weights.values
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
        """The sensitivity, with a row for each visit since onset; and the specificity."""
        tests, likelihood = self.model.tests, self.model.likelihood
        point, by_test = self.best.point[likelihood.accuracies], []
        for each in (tests.sensitivity, tests.specificity):
            values = each.known
            if each.regression is not None:
                values = expit(each.regression.matrix @ point[likelihood.errors.places[each.name]])
            elif values is None:
                values = likelihood.errors.reported(point)[likelihood.errors.places[each.name]]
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
        """`covariance` takes a hazard of 0 as known, and limits from it cover too seldom. Taking
        it as free covers too often, since it can move only one way. A normal variable that is cut
        off at its mean keeps about a third of its variance, so that is how much it counts.
        """
        likelihood, point = self.model.likelihood, self.best.point
        at_zero, free = likelihood.mask(likelihood.hazards) & (point == 0), likelihood.free(point)
        covariance = self.covariance
        if (lost := self.best.infinite | self.best.unidentified).any():
            # The curves have their limiting values, whatever these coefficients stopped at.
            free &= ~lost
            covariance = invert_information(likelihood(point).hessian, free)
        if not at_zero.any():
            return covariance
        # At a bound the Hessian need not be definite, but the scores' own information is.
        scores = likelihood.subject_scores(point)
        hessian = likelihood.of_studies(point).hessian - (scores.T * self.subject_weights) @ scores
        # Unless the data hold it there firmly, as when a stratum has no deaths.
        squares = (self.subject_weights @ scores) ** 2
        at_zero &= squares < -(_FIRM**2) * np.diag(hessian)
        if self.is_held:  # its limits stand for a profile, which also falls at the score's rate
            hessian -= np.diag(squares * at_zero)
        extra = invert_information(hessian, free | at_zero) - invert_information(hessian, free)
        return covariance + extra / 3

    @cached_property
    def parameters(self) -> Floats:
        return np.where(self.best.unidentified, np.nan, self.model.reported(self.best.point))

    @cached_property
    def parameter_covariance(self) -> Floats:
        jacobian = self.model.jacobian(self.best.point)
        matrix = jacobian @ self.covariance @ jacobian.T
        matrix[self.best.unidentified] = matrix[:, self.best.unidentified] = np.nan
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
            model = replace(self.model, likelihood=replace(self.model.likelihood, held=held))  # type: ignore[type-var]
            solutions.append(replace(self, model=model, best=best))
        return Refits(self.model.parameter_names[profile.index], solutions, path)

    @cached_property
    def _curve(self) -> SurvivalCurve:
        return self.profiled(self.average, lambda refit: refit.average)


@dataclass(frozen=True)
class Refits:
    """The model with one accuracy, `name`, held at each of several values."""

    name: str
    solutions: list[Solution[Any]]
    path: ProfilePath
