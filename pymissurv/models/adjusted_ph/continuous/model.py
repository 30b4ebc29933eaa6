"""Set up the likelihood in continuous time, and map its parameters to the ones that users see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, ranks_within
from pymissurv.errors import DataError
from pymissurv.formula.design import parameter_index
from pymissurv.models.adjusted_ph.accuracy.histories import build_histories
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.models.adjusted_ph.continuous.baselines import Baseline, Spline
from pymissurv.models.adjusted_ph.continuous.choice import (
    HAZARDS,
    apparent_events,
    course_of,
    time_unit,
)
from pymissurv.models.adjusted_ph.continuous.hazards import Hazards, People
from pymissurv.models.adjusted_ph.continuous.likelihood import Batch, Likelihood, Stratum
from pymissurv.models.adjusted_ph.continuous.steps import Panels, Rule
from pymissurv.models.adjusted_ph.continuous.timeline import Timeline
from pymissurv.models.adjusted_ph.estimate import Search
from pymissurv.models.adjusted_ph.layout import weight_scale_of
from pymissurv.models.adjusted_ph.scaling import Scaling
from pymissurv.studies.repeated.tests import Predictors, RepeatedTests

_PREFIXES = ("onset", "death_before", "death_after")
_MOST_BASELINE_PARAMETERS = 1_000
_BATCH = 5_000  # subjects
_MOST_CELLS = 100_000_000  # subjects times the most tests that any has
# In t^(1 / power), a Weibull hazard of onset is like s^3 if power times shape is this.
SMOOTHING = 4.0


@dataclass(frozen=True)
class ContinuousSearch(Search):
    likelihood: Likelihood
    rates: Floats  # of each hazard, at face value

    def flat_start(self, accuracies: tuple[float, float]) -> Floats:
        likelihood = self.likelihood
        shapes = likelihood.hazards_of_each.baselines
        own = np.concatenate([x.constant(rate) for x, rate in zip(shapes, self.rates, strict=True)])
        point = np.zeros(likelihood.size)
        point[likelihood.accuracies] = likelihood.errors.start(accuracies, likelihood.studies)
        point[likelihood.hazards] = np.tile(own, len(likelihood.strata))
        return point

    @property
    def onset_terms(self) -> Bools:
        return np.arange(len(self.likelihood.spread)) < self.likelihood.hazards_of_each.n_terms[0]


@dataclass(frozen=True)
class Model:
    """The likelihood sees times divided by `unit`, so that no result depends on the user's."""

    tests: RepeatedTests
    baseline_npv: float
    unit: float
    scalings: tuple[Scaling, ...]  # one for each hazard
    likelihood: Likelihood
    interval: Ints  # of each test: its place among the subject's distinct test times
    plain: tuple[str, ...]  # the hazards of death that have no covariates
    adapted: tuple[int, ...] = ()  # the hazards whose knots were chosen by how well they fit
    has_doubtful_knots: bool = False  # for onset, though they were kept

    @classmethod
    def build(
        cls,
        tests: RepeatedTests,
        baseline_npv: float,
        baselines: tuple[Baseline, ...],
        plain: tuple[str, ...],
    ) -> "Model":
        course, unit = course_of(tests), time_unit(tests)
        predictors = [tests.predictors] + ([course.death] * 2 if course.death else [])
        scalings = [Scaling.of(tests.predictors, tests)]
        if course.death is not None:
            is_same = course.death.covariates is tests.covariates
            own = scalings[0] if is_same else Scaling.of(course.death, tests)
            scalings += [own.without_terms() if x in plain else own for x in HAZARDS[1:]]
        hazards = Hazards(baselines, tuple(len(each.scale) for each in scalings))
        interval = ranks_within(tests.subject, tests.visit)
        _check_size(tests, hazards, interval)
        weights, errors = (
            tests.weights.values * weight_scale_of(tests),
            AccuracyParameters.of(tests),
        )
        people = standardised(predictors, scalings, course.changes / unit, weights)
        first, strata, batches = sum(hazards.n_terms) + errors.size, [], []
        for members in tests.groups.members():
            block = slice(first, first := first + hazards.n_baseline)
            strata.append(Stratum(members, block, people.some(members, weights[members])))
            for some in np.array_split(members, -(-len(members) // _BATCH)):
                part = Stratum(some, block, people.some(some, weights[some]))
                batches.append(_batch(tests, part, interval, hazards, unit))
        likelihood = Likelihood(
            hazards_of_each=hazards,
            strata=tuple(strata),
            batches=tuple(batches),
            baseline_npv=baseline_npv,
            inflation=np.concatenate([each.inflation for each in scalings]),
            spread=np.concatenate([each.spread for each in scalings]),
            outlying=np.concatenate([each.outlying for each in scalings]),
            long_tailed=np.concatenate([each.long_tailed for each in scalings]),
            errors=errors,
            studies=errors.studies(),
        )
        return cls(tests, baseline_npv, unit, tuple(scalings), likelihood, interval, plain)

    def rebuilt(self, tests: RepeatedTests) -> "Model":
        return Model.build(tests, self.baseline_npv, self.baselines, self.plain)

    @property
    def baselines(self) -> tuple[Baseline, ...]:
        return self.likelihood.hazards_of_each.baselines

    def with_baseline(self, hazard: int, shape: Baseline) -> "Model":
        baselines = (*self.baselines[:hazard], shape, *self.baselines[hazard + 1 :])
        model = Model.build(self.tests, self.baseline_npv, baselines, self.plain)
        likelihood = replace(model.likelihood, held=self.likelihood.held)
        return replace(model, likelihood=likelihood, adapted=tuple(sorted({*self.adapted, hazard})))

    def point_like(self, other: "Model", point: Floats, smallest: float = 0) -> Floats:
        """The point with the hazards nearest to `other`'s, which differs only in its knots.

        A new weight is at least `smallest` times their mean.
        """
        parts = [point[: self.likelihood.hazards.start]]
        for stratum in other.likelihood.strata:
            fitted = other.likelihood.hazards_of_each.each(point[stratum.baseline])
            for new, (old, own) in zip(self.baselines, fitted, strict=True):
                if new is not old:
                    assert isinstance(new, Spline)
                    own = new.nearest(old, own)
                    own = np.maximum(own, smallest * own.mean())
                parts.append(own)
        return np.concatenate(parts)

    def with_timelines(self, timelines: list[Timeline]) -> "Model":
        pairs = zip(self.likelihood.batches, timelines, strict=True)
        batches = tuple(replace(batch, timeline=timeline) for batch, timeline in pairs)
        return replace(self, likelihood=replace(self.likelihood, batches=batches))

    @cached_property
    def search(self) -> ContinuousSearch:
        tests, course = self.tests, course_of(self.tests)
        weights = np.ones(len(tests.ids)) if tests.weights.sampling else tests.weights.values
        first = tests.first_positive_time
        free, ill = np.minimum(first, course.exit) - tests.entry_times, course.exit - first
        exposure = np.array([free, free, np.maximum(ill, 0)]) @ weights / self.unit
        events = np.array([each.sum() for _, each in apparent_events(tests)])
        rates = (events + 0.5) / (exposure[: len(events)] + 0.05 * exposure[0])
        # So that no one's survival starts at 0.
        offsets = np.hstack([each.people.offsets for each in self.likelihood.strata])
        rates /= np.exp(offsets).mean(axis=(0, 1))[: len(events)]
        return ContinuousSearch(self.likelihood, rates)

    @property
    def coefficient_scales(self) -> Floats:
        return np.concatenate([each.scale for each in self.scalings])

    @cached_property
    def parameter_names(self) -> pd.Index:
        tests, death = self.tests, course_of(self.tests).death
        terms = list(tests.design.names)
        for prefix, count in zip(
            _PREFIXES[1:], self.likelihood.hazards_of_each.n_terms[1:], strict=False
        ):
            assert death is not None
            terms += [f"{prefix}[{name}]" for name in death.design.names[:count]]
        shapes = zip(_PREFIXES, self.baselines, strict=False)
        own = [f"{prefix}_{name}" for prefix, shape in shapes for name in shape.names(self.unit)]
        strata = [f"{label}: " for label in tests.groups.labels] or [""]
        accuracies = self.likelihood.errors.names
        return parameter_index(*terms, *accuracies, *(x + name for x in strata for name in own))

    def reported(self, point: Floats) -> Floats:
        return self._reported(point)[0]

    def jacobian(self, point: Floats) -> Floats:
        return self._reported(point)[1]

    def _reported(self, point: Floats) -> tuple[Floats, Floats]:
        likelihood, hazards = self.likelihood, self.likelihood.hazards_of_each
        values, jacobian = point.copy(), np.eye(len(point))
        values[likelihood.coefficients] /= self.coefficient_scales
        jacobian[likelihood.coefficients] /= self.coefficient_scales[:, None]
        values[likelihood.accuracies] = likelihood.errors.reported(point[likelihood.accuracies])
        jacobian[likelihood.accuracies, likelihood.accuracies] = likelihood.errors.jacobian
        for stratum in likelihood.strata:
            for number, (shape, own) in enumerate(hazards.each(point[stratum.baseline])):
                scaling, terms = self.scalings[number], hazards.term_blocks[number]
                rows = np.arange(len(point))[stratum.baseline][hazards.baseline_blocks[number]]
                risk = float(scaling.risk_at_origin(point[terms]))
                values[rows], slopes = shape.reported(own, risk, self.unit)
                jacobian[np.ix_(rows, rows)] = slopes[:, :-1]
                jacobian[rows, terms] = np.outer(slopes[:, -1], scaling.origin)
        return values, jacobian


def standardised(
    predictors: list[Predictors], scalings: list[Scaling], changes: Floats, weights: Floats
) -> People:
    """One of `predictors` for each hazard."""
    parts, offsets = [], np.zeros((*changes.shape, 3))
    for number, (given, scaling) in enumerate(zip(predictors, scalings, strict=True)):
        shape = (*changes.shape, len(scaling.scale))
        parts.append(np.broadcast_to(scaling.apply(given.covariates[..., : shape[-1]]), shape))
        if given.offset is not None:
            offsets[..., number] = given.offset - scaling.offset_centre
    return People(np.ascontiguousarray(np.concatenate(parts, axis=-1)), offsets, changes, weights)


def _check_size(tests: RepeatedTests, hazards: Hazards, interval: Ints) -> None:
    if len(tests.groups) * hazards.n_baseline > _MOST_BASELINE_PARAMETERS:
        raise DataError(
            f"{len(tests.groups):,} strata need more baseline parameters than the limit of "
            f"{_MOST_BASELINE_PARAMETERS:,}. Check for an id in strata(), or merge strata."
        )
    if (interval.max() + 1) * len(tests.ids) > _MOST_CELLS:
        raise DataError(
            f"One of the {len(tests.ids):,} subjects has {interval.max() + 1:,} tests, which would "
            "not fit in memory. Check `id`, or keep fewer of that subject's tests."
        )


def _batch(
    tests: RepeatedTests, part: Stratum, interval: Ints, hazards: Hazards, unit: float
) -> Batch:
    course, members, people, size = course_of(tests), part.members, part.people, len(part.members)
    chosen = np.flatnonzero(np.isin(tests.subject, members, kind="table"))
    subject, interval = np.searchsorted(members, tests.subject[chosen]), interval[chosen]
    cell, n_intervals = interval * size + subject, int(interval.max(initial=0)) + 1
    histories = build_histories(tests, chosen, cell, (n_intervals, size), baseline_npv=1)
    histories.check_possible(tests.ids[members])
    times = np.full((n_intervals, size), np.nan)
    times.ravel()[cell] = tests.visits[tests.visit[chosen]] / unit
    exact = np.full(size, np.nan)
    if course.is_exact is not None:
        exact = np.where(course.is_exact[members], times[0], np.nan)
    tested = np.nonzero(~np.isnan(times))
    knots, rule = np.empty(0), None
    if hazards.has_death:
        is_flat = all(isinstance(x, Spline) and x.degree == 0 for x in hazards.baselines)
        starts_at_zero = not hazards.is_linear and people.changes.min() < 0.25
        levels = np.zeros(size, dtype=np.intp)
        rule = Rule(levels, 3 if is_flat else 4, SMOOTHING if starts_at_zero else 1)
        knots = hazards.inner_knots
    exit = course.exit[members] / unit
    panels = Panels.of(people.changes, exit, (tested[1], times[tested]), knots, exact)
    people = replace(people, covariates=np.ascontiguousarray(people.covariates))
    timeline = Timeline(hazards, panels, rule)
    return Batch(members, part.baseline, people, chosen, course.died[members], histories, timeline)
