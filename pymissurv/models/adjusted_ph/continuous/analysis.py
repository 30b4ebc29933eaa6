"""All that a fit in continuous time offers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.smooth import in_parts, smooth_curve
from pymissurv.errors import BoundaryWarning, DataError, Notes, in_strata
from pymissurv.inference.bootstrap import Draws, Refit, Replicate
from pymissurv.inference.intervals import critical_value, probability_band
from pymissurv.models.adjusted_ph.averaging import AdjustedAverager
from pymissurv.models.adjusted_ph.continuous.baselines import LARGEST_RATE
from pymissurv.models.adjusted_ph.continuous.choice import HAZARDS, course_of, has_default_knots
from pymissurv.models.adjusted_ph.continuous.fitting import best_model, finished, refined
from pymissurv.models.adjusted_ph.continuous.forecasts import forecasts, onset_probabilities
from pymissurv.models.adjusted_ph.continuous.knots.allowance import allowance_for
from pymissurv.models.adjusted_ph.continuous.knots.misfit import note_misfit
from pymissurv.models.adjusted_ph.continuous.model import Model, standardised
from pymissurv.models.adjusted_ph.continuous.states import ILL, Clock, Group, Occupancy
from pymissurv.models.adjusted_ph.estimate import check_drawn, replicate_point
from pymissurv.models.adjusted_ph.solution import STATES, Solution
from pymissurv.results.averaging import Averager, Setting
from pymissurv.results.fit import MAX_STORED_VALUES
from pymissurv.studies.estimable import not_nested
from pymissurv.studies.repeated.tests import Predictors, RepeatedTests

NO_ONSET = "1 - cumulative incidence"
_ROWS = 100
_FEWEST_AT_START = 10
_EARLY_SHARE = 0.05  # of the follow-up


def solve_in_continuous_time(
    tests: RepeatedTests, baseline_npv: float, conf_level: float, notes: Notes, start: Floats | None
) -> "InContinuousTime":
    course, first = course_of(tests), tests.entry_times.min()
    if course.baseline.start is not None and not first <= course.baseline.start < course.exit.max():
        raise DataError(
            f"`start` must lie within the follow-up, from {first:g} to {course.exit.max():g}."
        )
    return InContinuousTime(*best_model(tests, baseline_npv, notes, start), conf_level)


@dataclass(frozen=True)
class InContinuousTime(Solution[Model]):
    @property
    def log_likelihood(self) -> float:
        """A death, or an exact onset, is a density, and so has the unit of time."""
        course, weights = course_of(self.model.tests), self.model.tests.weights.values
        densities = weights @ course.died
        if course.is_exact is not None:
            densities += weights @ course.is_exact
        return float(super().log_likelihood - densities * np.log(self.model.unit))

    def solved_from(self, start: Floats, notes: Notes) -> Self:
        model, best = finished(*refined(self.model, start, notes))
        return replace(self, model=model, best=best)

    def with_knots_of(self, other: Self) -> Self:
        model, courses = self.model, [course_of(x.model.tests) for x in (self, other)]
        is_alike = courses[0].baseline.kind == courses[1].baseline.kind
        if not (has_default_knots(model.tests) and is_alike):
            return self
        if not (model.adapted or has_default_knots(other.model.tests)):
            return self  # the test is then of the knots that the user added
        pairs = zip(model.baselines, other.model.baselines, strict=False)
        for hazard, (own, its) in enumerate(pairs):
            is_same = own.is_within(its) and its.is_within(own)
            if not is_same and HAZARDS[hazard] not in model.plain:
                model = model.with_baseline(hazard, its)
        if model is self.model:
            return self
        start = model.point_like(self.model, self.best.point, smallest=1e-3)
        return replace(self, model=model).solved_from(start, Notes())

    def describe(self) -> str:
        shapes = [each.describe() for each in self.model.likelihood.hazards_of_each.baselines]
        if len(set(shapes)) == 1:
            return f"Baseline: {shapes[0]}{' for each hazard' * (len(shapes) > 1)}"
        return "Baselines: onset {}; death before it {}; after it {}".format(*shapes)

    def note_baseline(self, notes: Notes) -> None:
        tests, likelihood = self.model.tests, self.model.likelihood
        for where, stratum in zip(in_strata(tests.groups.labels), likelihood.strata, strict=True):
            parts = likelihood.hazards_of_each.each(self.best.point[stratum.baseline])
            for name, (shape, own) in zip(HAZARDS, parts, strict=False):
                if not shape.linear_part(own).any():
                    notes.add(
                        f"There is no sign of {name}{where}: its hazard is at its bound of 0.",
                        BoundaryWarning,
                    )
                elif (own >= LARGEST_RATE).any():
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
            soon = self._start + _EARLY_SHARE * self.model.unit
            followed = int(((tests.entry <= soon) & (self._start < course_of(tests).exit)).sum())
            text = f"Curves are for those alive and free of the event at time {self._start:.6g}."
            if followed < _FEWEST_AT_START:
                text += f" Few ({followed}) were followed so early: consider a later `start=`."
            notes.add(text)

    def baseline_limits(self) -> Floats:
        """On the log scale. For a weight of 0, from a quadratic in its profile likelihood."""
        part, z = self.model.likelihood.hazards, critical_value(self.normal_level)
        values, errors = self.parameters[part], self.std_errors[part]
        with np.errstate(all="ignore"):
            limits = values * np.exp(np.outer([-z, z], errors / values))
            if (at_zero := values == 0).any():
                _, gradient, hessian = self.model.likelihood(self.best.point)
                explained = hessian @ self.best.inverse_information @ hessian
                curvature = np.maximum(-np.diag(hessian + explained), 0)
                reach = z**2 / (np.abs(gradient) + np.sqrt(gradient**2 + curvature * z**2))
                upper = reach * np.diag(self.model.jacobian(self.best.point))
                limits[:, at_zero] = [0 * values[at_zero], upper[part][at_zero]]
        return np.asarray(limits)

    @cached_property
    def average(self) -> SurvivalCurve:
        return self._curve_of(self._occupancy, self.model.tests.groups.labels)

    def resampled(self, draws: Draws) -> SurvivalCurve:
        return self._curve_of(self._occupancy_with(draws), self.model.tests.groups.labels)

    def predict(self, newdata: Any, points: Floats | None, notes: Notes) -> SurvivalCurve:
        model, death = self.model, course_of(self.model.tests).death
        if self.best.unidentified[model.likelihood.coefficients][model.search.onset_terms].any():
            raise DataError("This fit has no estimate of its coefficients: see `fit.diagnostics`.")
        designs = [model.tests.design] + ([death.design] * 2 if death else [])
        rows = [design.new_rows(newdata, notes) for design in designs]
        given = [Predictors(x, y.covariates, y.offset) for x, y in zip(designs, rows, strict=True)]
        size = len(rows[0].labels)
        people = standardised(given, list(model.scalings), np.zeros((1, size)), np.ones(size))
        groups = [
            Group(int(stratum), people.some(slice(row, row + 1), np.ones(1)))
            for row, stratum in enumerate(model.tests.groups.places_of(rows[0].strata, size))
        ]
        replicates, clock = None, self.clock
        if points is not None:
            if len(points) * size * 4 * len(clock.coarse) > MAX_STORED_VALUES:
                raise DataError("Too many rows for a bootstrapped fit. Predict for fewer at once.")
            replicates = [
                np.array([clock.mean(group, point, clock.coarse) for point in points])
                for group in groups
            ]
        occupancy = self._occupancy_of(groups, replicates)
        return self._curve_of(occupancy, rows[0].labels, shared_counts=True)

    def averager(self) -> Averager:
        return _Averager.of(self._for_curves, self.clock.coarse * self.model.unit)

    def states(self, times: Floats, draws: Draws | None, *, areas: bool = False) -> pd.DataFrame:
        if times.min() < self._start:
            raise DataError(f"The states start at time {self._start:g}. Choose later times.")
        reader_of(self.average).warn_if_beyond(times.max())
        occupancy = self._occupancy if draws is None else self._occupancy_with(draws)
        names = STATES if self.model.likelihood.hazards_of_each.has_death else STATES[:2]
        labels, tables = self.model.tests.groups.labels, []
        for number in range(len(occupancy.groups)):
            table = {"time": np.repeat(times, len(names)), "state": np.tile(names, len(times))}
            found = in_parts(partial(self._states, occupancy, number, areas=areas), times)
            columns = (x[: len(names)].T.ravel() for x in found)
            table |= zip(("probability", "std_err", "lower", "upper"), columns, strict=True)
            tables.append(pd.DataFrame(table | ({"strata": labels[number]} if labels else {})))
        return pd.concat(tables, ignore_index=True)

    def _states(
        self, occupancy: Occupancy, stratum: int, times: Floats, areas: bool
    ) -> list[Floats]:
        read = methodcaller("mean_states" if areas else "states", stratum, times)
        found = read(occupancy)
        if occupancy.replicates is None and self.refits is not None:
            refits = [cast(Self, each)._occupancy for each in self.refits.solutions]  # noqa: SLF001
            values, errors = np.stack([read(each)[:2] for each in refits], axis=1)
            band = partial(probability_band, scale="logit")
            found[2:] = self.refits.path.limits(values, errors, band)
        return [each * (times - self._start if areas else 1) for each in found]

    def refit(self) -> Refit:
        finer = self._for_curves
        return _Refit((self.model, self.best.point), (finer.model, finer.best.point), self.clock)

    def forecasts(self) -> tuple[Floats, Bools]:
        if course_of(self.model.tests).is_exact is not None:
            raise DataError(
                "An interval does not say which tests were done, so there are no results to "
                "forecast. To judge the baseline, compare `aic` with that of a larger `df`."
            )
        return forecasts(self)

    def onset_probabilities(self) -> Floats:
        return onset_probabilities(self)

    def check_baseline_within(self, larger: Self, notes: Notes) -> None:
        own, other = (each.model.likelihood.hazards_of_each.baselines for each in (self, larger))
        if len(own) != len(other) or not all(map(lambda a, b: a.is_within(b), own, other)):
            raise not_nested(
                "the larger model's baseline cannot take the smaller's shape, as it can with the "
                "same `baseline` and `knots`"
            )
        likelihood = larger.model.likelihood
        if np.greater(
            self.model.likelihood.hazards_of_each.n_terms, likelihood.hazards_of_each.n_terms
        ).any():
            raise not_nested("the larger model left out the covariates of a hazard of death")
        n_own = self.model.likelihood.size - self.model.likelihood.hazards.start
        is_free = likelihood.free(larger.best.point)[likelihood.hazards]
        if len(is_free) > n_own and not is_free.all():
            notes.add(
                "Some of the extra weights are at a bound, so the p-value is probably too large.",
                BoundaryWarning,
            )

    @property
    def _start(self) -> float:
        chosen = course_of(self.model.tests).baseline.start
        return float(self.model.tests.entry_times.min()) if chosen is None else chosen

    @cached_property
    def clock(self) -> Clock:
        end, unit = float(course_of(self.model.tests).exit.max()), self.model.unit
        return Clock(self._for_curves.model.likelihood, self._start / unit, end / unit)

    @cached_property
    def _for_curves(self) -> "InContinuousTime":
        """The same hazards, with the errors that their curves should have."""
        if (found := allowance_for(self)) is None:
            return self
        return _WithBoundedErrors(found.model, found.best, self.conf_level, found.added)

    @cached_property
    def _occupancy(self) -> Occupancy:
        groups, is_sample = [], self.model.tests.weights.sampling
        for number, stratum in enumerate(self.model.likelihood.strata):
            weights = stratum.people.weights
            n = weights.sum() ** 2 / (weights @ weights) if is_sample else weights.sum()
            groups.append(Group.merged(number, stratum.people, n))
        return self._occupancy_of(groups, None)

    def _occupancy_with(self, draws: Draws) -> Occupancy:
        return self._occupancy_of(
            self._occupancy.groups, list(draws.parts["states"].swapaxes(0, 1))
        )

    def _occupancy_of(self, groups: Sequence[Group], replicates: list[Floats] | None) -> Occupancy:
        own = self._for_curves
        return Occupancy(
            self.clock,
            groups,
            own.best.point,
            own.curve_covariance,
            replicates,
            self.model.unit,
            self.conf_level,
            self.degrees_of_freedom,
            None if self.sandwich is None else (self.sandwich, own.influence),
        )

    def _curve_of(
        self, occupancy: Occupancy, labels: Sequence[str], *, shared_counts: bool = False
    ) -> SurvivalCurve:
        tests = self.model.tests
        return smooth_curve(
            occupancy,
            np.linspace(self._start, course_of(tests).exit.max(), _ROWS + 1)[1:],
            labels,
            self._observed,
            [group.stratum for group in occupancy.groups],
            n_shared=occupancy.n_shared,
            start=self._start,
            meaning=NO_ONSET if self.model.likelihood.hazards_of_each.has_death else "",
            limits="" if occupancy.replicates is None else "bootstrap percentile",
            late_entry=tests.entry is not None,
            shared_counts=shared_counts,
        )

    @cached_property
    def _observed(self) -> SurvivalCurve:
        return self.observed(self.model.tests.groups.codes)


@dataclass(frozen=True)
class _WithBoundedErrors(InContinuousTime):
    added: Floats

    @cached_property
    def curve_covariance(self) -> Floats:
        return self.covariance + self.added

    @cached_property
    def _for_curves(self) -> InContinuousTime:
        return self


@dataclass(frozen=True, kw_only=True)
class _Averager(AdjustedAverager[InContinuousTime]):
    def survival(
        self, stratum: int, people: Setting, times: Floats, point: Floats, *, rough: bool
    ) -> Floats:
        model, clock = self.solution.model, self.solution.clock
        given = list(map(Predictors, self.designs, people.covariates, people.offsets))
        changes = course_of(model.tests).changes[:, people.subjects] / model.unit
        group = Group(stratum, standardised(given, list(model.scalings), changes, 0 * changes[0]))
        grid, places = clock.grid_through(times / model.unit, rough=rough)
        return np.asarray(1 - clock.of_each(group, point, grid, whole=False)[ILL, places])


@dataclass(frozen=True)
class _Refit:
    """One bootstrap replicate, by the fit's own knots and quadrature rule."""

    own: tuple[Model, Floats]  # with its estimate
    for_curves: tuple[Model, Floats]
    clock: Clock

    def __call__(self, weights: Floats) -> Replicate:
        by_subject, studies = np.split(weights, [len(self.own[0].tests.ids)])
        strata = self.own[0].likelihood.strata
        check_drawn(by_subject, [each.members for each in strata])

        def refitted(model: Model, start: Floats) -> Floats:
            likelihood = model.likelihood.reweighted(by_subject, studies.reshape(-1, 2))
            return replicate_point(replace(model.search, likelihood=likelihood), start)

        point = refitted(*self.own)
        parameters, states = self.own[0].reported(point), []
        if self.for_curves[0] is not self.own[0]:
            point = refitted(*self.for_curves)
        for number, stratum in enumerate(strata):
            drawn = np.flatnonzero(counts := by_subject[stratum.members])
            group = Group(number, stratum.people.some(drawn, counts[drawn]))
            states.append(self.clock.mean(group, point, self.clock.coarse))
        return {"parameters": parameters, "point": point, "states": np.array(states)}
