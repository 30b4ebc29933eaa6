"""All that a fit in continuous time offers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.curves.averages import Rows
from pymissurv.curves.reader import NO_ONSET, CurveDetails
from pymissurv.engine.baselines import LARGEST_RATE
from pymissurv.errors import BoundaryWarning, DataError, Notes, in_strata
from pymissurv.inference.intervals import critical_value
from pymissurv.models.adjusted_ph.continuous.choice import HAZARDS, follow_up_of, has_default_knots
from pymissurv.models.adjusted_ph.continuous.fitting import best_model, finished, refined
from pymissurv.models.adjusted_ph.continuous.knots.allowance import allowance_for
from pymissurv.models.adjusted_ph.continuous.knots.misfit import note_misfit
from pymissurv.models.adjusted_ph.continuous.model import ContinuousModel
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.estimable import not_nested
from pymissurv.studies.repeated.tests import RepeatedTests

_ROWS = 100
_FEWEST_AT_START = 10
_EARLY_SHARE = 0.05  # of the follow-up


def solve_in_continuous_time(
    tests: RepeatedTests, baseline_npv: float, conf_level: float, notes: Notes, start: Floats | None
) -> "InContinuousTime":
    chosen = follow_up_of(tests).baseline.start
    first, last = tests.entry_times.min(), follow_up_of(tests).exit.max()
    if chosen is not None and not first <= chosen < last:
        raise DataError(f"`start` must lie within the follow-up, from {first:g} to {last:g}.")
    return InContinuousTime(*best_model(tests, baseline_npv, notes, start), conf_level)


@dataclass(frozen=True)
class InContinuousTime(Solution[ContinuousModel]):
    added: Floats | None = None  # to the covariance, if this is another solution's `for_curves`

    @property
    def log_likelihood(self) -> float:
        """A death, or an exact onset, is a density, and so has the unit of time."""
        follow_up, weights = follow_up_of(self.model.tests), self.model.tests.weights.values
        densities = weights @ follow_up.died
        if follow_up.is_exact is not None:
            densities += weights @ follow_up.is_exact
        return float(super().log_likelihood - densities * np.log(self.model.unit))

    def solved_from(self, start: Floats, notes: Notes) -> Self:
        model, best = finished(*refined(self.model, start, notes))
        return replace(self, model=model, best=best)

    def with_knots_of(self, other: Self) -> Self:
        model = self.model
        ours, theirs = (follow_up_of(x.model.tests).baseline for x in (self, other))
        if ours.kind != theirs.kind or ours.is_sized:
            return self
        if theirs.is_sized and not model.adapted:
            return self  # the test is then of the knots that the user added
        pairs = zip(model.baselines, other.model.baselines, strict=False)
        for hazard, (old, new) in enumerate(pairs):
            is_same = old.is_within(new) and new.is_within(old)
            if new.is_linear and not is_same and HAZARDS[hazard] not in model.plain:
                model = model.with_baseline(hazard, new)
        if model is self.model:
            return self
        start = model.point_like(self.model, self.best.point, smallest=1e-3)
        return replace(self, model=model).solved_from(start, Notes())

    def describe(self) -> str:
        shapes = [each.describe() for each in self.model.hazards.baselines]
        if len(set(shapes)) == 1:
            return f"Baseline: {shapes[0]}{' for each hazard' * (len(shapes) > 1)}"
        return "Baselines: onset {}; death before it {}; after it {}".format(*shapes)

    def note_baseline(self, notes: Notes) -> None:
        tests, likelihood = self.model.tests, self.model.likelihood
        for where, stratum in zip(in_strata(tests.groups.labels), likelihood.strata, strict=True):
            parts = stratum.hazards.each(self.best.point[stratum.baseline])
            for name, (shape, fitted) in zip(HAZARDS, parts, strict=False):
                if not (fitted if shape.is_linear else fitted[:1]).any():
                    notes.add(
                        f"There is no sign of {name}{where}: its hazard is at its bound of 0.",
                        BoundaryWarning,
                    )
                elif (fitted >= LARGEST_RATE).any():
                    # Knots that were chosen to follow the data are right to do so here too.
                    is_chosen = HAZARDS.index(name) in self.model.adapted
                    notes.add(
                        f"The hazard of {name}{where} has no finite estimate at some times: all "
                        "who were at risk then had that event."
                        + " Use a smaller `df`."
                        * (not is_chosen),
                        None if is_chosen else BoundaryWarning,
                    )
        for hazard in self.model.adapted:
            knots = self.model.baselines[hazard].inner_knots * self.model.unit
            places = f"knots at {', '.join(f'{x:.4g}' for x in knots)}" if knots.size else "none"
            notes.add(
                f"The usual knots for the hazard of {HAZARDS[hazard]} did not follow the data, so "
                f"it has {places}. The curve's limits allow for that choice."
            )
        if not has_default_knots(tests) and self.best.converged:
            note_misfit(self.model, self.best.point, notes)
        if tests.entry is not None:
            start, exit = self.model.start, follow_up_of(tests).exit
            is_soon = tests.entry <= start + _EARLY_SHARE * self.model.unit
            followed = int((is_soon & (start < exit)).sum())
            who = "who enter" if tests.prevalence else "alive and free of the event"
            text = f"Curves are for those {who} at time {start:.6g}."
            if followed < _FEWEST_AT_START:
                text += f" Few ({followed}) were followed so early: consider a later `start=`."
            notes.add(text)

    def baseline_limits(self) -> Floats:
        """On the log scale. For a weight of 0, from a quadratic in its profile likelihood."""
        part, z = self.model.likelihood.baselines, critical_value(self.normal_level)
        values, errors = self.parameters[part], self.std_errors[part]
        with np.errstate(all="ignore"):
            limits = values * np.exp(np.outer([-z, z], errors / values))
            if (at_zero := values == 0).any():
                _, gradient, hessian = self.model.likelihood(self.best.point)
                explained = hessian @ self.best.inverse_information @ hessian
                curvature = np.maximum(-np.diag(hessian + explained), 0)
                reach = z**2 / (np.abs(gradient) + np.sqrt(gradient**2 + curvature * z**2))
                upper = reach * np.diag(self.model.reported(self.best.point)[1])
                limits[:, at_zero] = [0 * values[at_zero], upper[part][at_zero]]
        return np.asarray(limits)

    @cached_property
    def rows(self) -> Rows:
        model, tests = self.model, self.model.tests
        details = CurveDetails(
            smooth=True,
            start=model.start,
            meaning=NO_ONSET if model.has_death else "",
            late_entry=tests.entry is not None,
        )
        times = np.linspace(model.start, follow_up_of(tests).exit.max(), _ROWS + 1)
        times = times[tests.prevalence is None :]
        counted, strata = self.observed(tests.groups.codes), np.arange(len(tests.groups))
        return Rows(times, tests.groups.labels, counted, strata, details)

    def check_baseline_within(self, larger: Self, notes: Notes) -> None:
        fitted, other = (each.model.hazards.baselines for each in (self, larger))
        if len(fitted) != len(other) or not all(map(lambda a, b: a.is_within(b), fitted, other)):
            raise not_nested(
                "the larger model's baseline cannot take the smaller's shape, as it can with the "
                "same `baseline` and `knots`"
            )
        likelihood = larger.model.likelihood
        if np.greater(self.model.hazards.n_terms, larger.model.hazards.n_terms).any():
            raise not_nested("the larger model left out the covariates of a hazard of death")
        n_fitted = self.model.likelihood.size - self.model.likelihood.baselines.start
        is_free = likelihood.free(larger.best.point)[likelihood.baselines]
        if len(is_free) > n_fitted and not is_free.all():
            notes.add(
                "Some of the extra weights are at a bound, so the p-value is probably too large.",
                BoundaryWarning,
            )

    @cached_property
    def for_curves(self) -> Self:
        if self.added is not None or (found := allowance_for(self)) is None:
            return self
        return replace(self, model=found.model, best=found.best, added=found.added)

    @property
    def covariance_for_curves(self) -> Floats:
        return self.curve_covariance if self.added is None else self.covariance + self.added
