"""Set up the likelihood in continuous time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, ranks_within
from pymissurv.engine.baselines import Baseline, Spline
from pymissurv.engine.increments import InTime
from pymissurv.engine.moves import Argument, Sum
from pymissurv.errors import DataError
from pymissurv.formula.design import parameter_index
from pymissurv.inference.newton import maximise
from pymissurv.inference.search.policy import Search
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.models.adjusted_ph.continuous.choice import (
    HAZARDS,
    apparent_events,
    follow_up_of,
    time_unit,
)
from pymissurv.models.adjusted_ph.continuous.stratum import (
    TimedStratum,
    ends_of_intervals,
    with_batches,
)
from pymissurv.models.adjusted_ph.likelihood.hazards import Hazards, People
from pymissurv.models.adjusted_ph.likelihood.timeline import Timeline
from pymissurv.models.adjusted_ph.likelihood.total import (
    Likelihood,
)
from pymissurv.models.adjusted_ph.model import OnsetModel, everyone_in, likelihood_of, scaling_of
from pymissurv.studies.repeated.tests import RepeatedTests

_PREFIXES = ("onset", "death_before", "death_after")
_MOST_BASELINE_PARAMETERS = 1_000
_FINE_STEPS = 400  # for a curve's estimate, whose error is then about 1e-6
_COARSE_STEPS = 50  # for how it varies
_BATCHES_A_SAMPLED = 6
_FAR = 6  # the sum of standardised coefficients, beyond which a sample's are not trusted
_MOST_CELLS = 100_000_000  # subjects times the most tests that any has


@dataclass(frozen=True)
class ContinuousSearch(Search[Likelihood[TimedStratum]]):
    rates: Floats  # of each hazard, at face value

    def flat_start(self, accuracies: tuple[float, float]) -> Floats:
        likelihood = self.likelihood
        pairs = zip(likelihood.strata[0].hazards.baselines, self.rates, strict=True)
        constants = np.concatenate([shape.constant(rate) for shape, rate in pairs])
        point = likelihood.start(accuracies)
        point[likelihood.baselines] = np.tile(constants, len(likelihood.strata))
        return point

    def first_start(self, accuracies: tuple[float, float]) -> Floats:
        """In a large study, near the maximum for a few of its batches."""
        likelihood, flat = self.likelihood, self.flat_start(accuracies)
        if min(len(each.batches) for each in likelihood.strata) < _BATCHES_A_SAMPLED:
            return flat
        sampled = slice(_BATCHES_A_SAMPLED // 2, None, _BATCHES_A_SAMPLED)
        strata = tuple(replace(x, _batches=tuple(x.batches[sampled])) for x in likelihood.strata)
        found = maximise(replace(likelihood, strata=strata), flat, likelihood.bounds, 15, 0.5)
        if not found.converged or np.abs(found.point[likelihood.coefficients]).sum() > _FAR:
            return flat
        # A hazard that the sample puts at 0 may be needed by the others.
        return np.asarray(found.point + 0.01 * (flat - found.point))


@dataclass(frozen=True)
class ContinuousModel(OnsetModel[TimedStratum]):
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
    ) -> "ContinuousModel":
        follow_up, unit = follow_up_of(tests), time_unit(tests)
        scalings = [scaling_of(tests.predictors, tests)]
        if follow_up.death is not None:
            is_same = follow_up.death.covariates is tests.covariates
            of_death = scalings[0] if is_same else scaling_of(follow_up.death, tests)
            scalings += [of_death.without_terms() if x in plain else of_death for x in HAZARDS[1:]]
        everyone, all_scalings, n_prevalence = everyone_in(tests, scalings, unit)
        hazards = Hazards(baselines, tuple(len(each.scale) for each in scalings), n_prevalence)
        ends = ends_of_intervals(tests)
        ranks = ranks_within(np.tile(tests.subject, len(ends)), ends.ravel()).reshape(ends.shape)
        _check_size(tests, hazards, ranks)
        weights = tests.weights.values * tests.weights.scale
        errors = AccuracyParameters.of(tests)
        first, strata = hazards.prevalence.stop + errors.size, []
        for members, chosen in zip(tests.groups.members(), tests.by_stratum(), strict=True):
            stratum = TimedStratum(
                members=members,
                pattern=np.arange(len(members)),
                people=everyone.some(members),
                weights=weights[members],
                hazards=hazards,
                baseline=slice(first, first + hazards.n_baseline),
                _batches=(),
            )
            rows = np.arange(len(tests.visit))[chosen]
            strata.append(with_batches(tests, stratum, rows, ranks, baseline_npv))
            first += hazards.n_baseline
        likelihood = likelihood_of(strata, scalings, errors)
        return cls(tests, baseline_npv, unit, all_scalings, ranks, likelihood, plain)

    def rebuilt(self, tests: RepeatedTests) -> "ContinuousModel":
        return ContinuousModel.build(tests, self.baseline_npv, self.baselines, self.plain)

    @property
    def hazards(self) -> Hazards[Baseline]:
        return self.likelihood.strata[0].hazards

    @property
    def baselines(self) -> tuple[Baseline, ...]:
        return self.hazards.baselines

    def with_baseline(self, hazard: int, shape: Baseline) -> "ContinuousModel":
        baselines = (*self.baselines[:hazard], shape, *self.baselines[hazard + 1 :])
        model = ContinuousModel.build(self.tests, self.baseline_npv, baselines, self.plain)
        likelihood = replace(model.likelihood, held=self.likelihood.held)
        return replace(model, likelihood=likelihood, adapted=tuple(sorted({*self.adapted, hazard})))

    def point_like(self, other: "ContinuousModel", point: Floats, smallest: float = 0) -> Floats:
        """The point with the hazards nearest to `other`'s, which differs only in its knots.

        A new weight is at least `smallest` times their mean.
        """
        parts = [point[: self.likelihood.baselines.start]]
        for stratum in other.likelihood.strata:
            fitted = other.hazards.each(point[stratum.baseline])
            for new, (old, weights) in zip(self.baselines, fitted, strict=True):
                if new is not old:
                    assert isinstance(new, Spline)
                    weights = new.nearest(old, weights)
                    weights = np.maximum(weights, smallest * weights.mean())
                parts.append(weights)
        return np.concatenate(parts)

    @property
    def timelines(self) -> list[list[Timeline]]:
        """By stratum and batch."""
        return [[batch.timeline for batch in each.batches] for each in self.likelihood.strata]

    def with_timelines(self, timelines: list[list[Timeline]]) -> "ContinuousModel":
        strata = tuple(map(TimedStratum.with_timelines, self.likelihood.strata, timelines))
        return replace(self, likelihood=replace(self.likelihood, strata=strata))

    @cached_property
    def apparent_events(self) -> list[tuple[Floats, Floats]]:
        return apparent_events(self.tests)

    @cached_property
    def search(self) -> ContinuousSearch:
        tests, follow_up = self.tests, follow_up_of(self.tests)
        weights = np.ones(len(tests.ids)) if tests.weights.sampling else tests.weights.values
        first = tests.first_positive_time
        free, ill = np.minimum(first, follow_up.exit) - tests.entry_times, follow_up.exit - first
        exposure = np.array([free, free, np.maximum(ill, 0)]) @ weights / self.unit
        events = np.array([each.sum() for _, each in self.apparent_events])
        rates = (events + 0.5) / (exposure[: len(events)] + 0.05 * exposure[0])
        # So that no one's survival starts at 0.
        offsets = np.hstack([each.people.offsets for each in self.likelihood.strata])
        rates /= np.exp(offsets).mean(axis=(0, 1))[: len(events)]
        return ContinuousSearch(self.likelihood, rates)

    @cached_property
    def parameter_names(self) -> pd.Index:
        tests, death = self.tests, follow_up_of(self.tests).death
        terms = list(tests.design.names)
        for prefix, count in zip(_PREFIXES[1:], self.hazards.n_terms[1:], strict=False):
            assert death is not None
            terms += [f"{prefix}[{name}]" for name in death.design.names[:count]]
        shapes = zip(_PREFIXES, self.baselines, strict=False)
        names = [f"{prefix}_{name}" for prefix, shape in shapes for name in shape.names(self.unit)]
        strata = [f"{label}: " for label in tests.groups.labels] or [""]
        baselines = (x + name for x in strata for name in names)
        return parameter_index(*terms, *self.leading_names, *baselines)

    @cached_property
    def grid(self) -> Floats:
        return self._grid(_COARSE_STEPS)

    def steps_to(
        self, stratum: TimedStratum, start: float, times: Floats, *, rough: bool
    ) -> tuple[Floats, Ints]:
        times = np.clip(times, start, self.grid[-1])
        ends = self._fine_grid if self.has_death and not rough else self.grid[-1:]
        ends = np.union1d(ends, [start, *self.tests.cuts])
        ends = ends[ends >= start]
        ends = np.union1d(ends[: np.searchsorted(ends, times.max(), "right") + 1], times)
        return ends / self.unit, np.searchsorted(ends, times)

    def increments(
        self, stratum: TimedStratum, people: People, point: Floats, ends: Floats
    ) -> Sequence[Argument]:
        """A sum over the periods, each of which has the part of a step that lies within it."""
        changes = np.clip(people.changes[1:], ends[0], ends[-1])
        places = np.arange(len(ends))[:, None]
        if (
            len(changes)
            and (changes == changes[:, :1]).all()
            and np.isin(changes[:, 0], ends).all()
        ):
            # Each step lies in one period, so there is nothing to sum.
            by_step = people.some(slice(None), np.searchsorted(changes[:, 0], ends[:-1], "right"))
            exposures = (InTime(shape, ends, (places[:-1], places[1:])) for shape in self.baselines)
            return [self.hazards.increment(k, by_step, x, point) for k, x in enumerate(exposures)]
        times, spans = np.append(ends, changes), []
        of_changes = np.arange(len(ends), len(times)).reshape(changes.shape)
        for period in range(len(changes) + 1):
            within = places
            if period:
                is_before = times[within] < changes[period - 1]
                within = np.where(is_before, of_changes[period - 1], within)
            if period < len(changes):
                within = np.where(times[within] > changes[period], of_changes[period], within)
            in_period = people.some(slice(None), slice(period, period + 1))
            spans.append((in_period, (within[:-1], within[1:])))
        by_hazard = [
            [self.hazards.increment(k, x, InTime(shape, times, span), point) for x, span in spans]
            for k, shape in enumerate(self.baselines)
        ]
        return [Sum([(x, 1.0) for x in each]) if len(each) > 1 else each[0] for each in by_hazard]

    def periods(self, stratum: TimedStratum) -> slice:
        return slice(None)

    @cached_property
    def _fine_grid(self) -> Floats:
        return self._grid(_FINE_STEPS)

    def _grid(self, steps: int) -> Floats:
        shares, end = np.linspace(0, 1, steps + 1), follow_up_of(self.tests).exit.max()
        if not self.hazards.is_linear:  # a Weibull hazard can change without limit near 0
            shares = np.r_[shares[4:], 0, np.geomspace(1e-4 / steps, 4 / steps, steps // 3)]
        knots = np.append(self.hazards.inner_knots * self.unit, self.tests.cuts)
        return np.union1d(self.start + shares * (end - self.start), knots[knots > self.start])


def _check_size(tests: RepeatedTests, hazards: Hazards[Baseline], interval: Ints) -> None:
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
