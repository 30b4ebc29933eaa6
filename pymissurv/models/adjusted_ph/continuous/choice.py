"""Choose the first size and knots of each baseline, from the events taken at face value."""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.engine.baselines import (
    CUBIC,
    Baseline,
    Spline,
    Weibull,
    quantile_knots,
    supported_weights,
)
from pymissurv.errors import Notes, counted
from pymissurv.studies.repeated.tests import FollowUp, RepeatedTests

HAZARDS = ("onset", "death before onset", "death after onset")


@dataclass(frozen=True)
class Simpler:
    """How far a model has been cut back, because it had no finite maximum."""

    most_weights: int | None = None
    plain: tuple[str, ...] = ()  # the hazards of death that are constant, with no covariates


def follow_up_of(tests: RepeatedTests) -> FollowUp:
    assert tests.follow_up is not None
    return tests.follow_up


def has_default_knots(tests: RepeatedTests) -> bool:
    choice = follow_up_of(tests).baseline
    return choice.kind in ("spline", "piecewise") and not choice.is_sized


def time_unit(tests: RepeatedTests) -> float:
    return float(follow_up_of(tests).exit.max() - tests.entry_times.min())


def apparent_events(tests: RepeatedTests) -> list[tuple[Floats, Floats]]:
    """For each hazard, the times and weights of its events, if every test were right."""
    follow_up, weights = follow_up_of(tests), tests.weights.values
    weights = np.ones_like(weights) if tests.weights.sampling else weights
    first = tests.first_positive
    is_ill = first < len(tests.visits)
    seen_free, earlier = tests.entry_times.copy(), tests.visit < first[tests.subject]
    np.maximum.at(seen_free, tests.subject[earlier], tests.visits[tests.visit[earlier]])
    if follow_up.is_exact is not None:
        seen_free[follow_up.is_exact] = tests.visits[first[follow_up.is_exact]]
    is_new = is_ill & ~tests.is_prevalent
    events = [((seen_free[is_new] + tests.visits[first[is_new]]) / 2, weights[is_new])]
    if follow_up.death is not None:
        for died in (follow_up.died & ~is_ill, follow_up.died & is_ill):
            events.append((follow_up.exit[died], weights[died]))
    return events


def first_baselines(tests: RepeatedTests, simpler: Simpler, notes: Notes) -> tuple[Baseline, ...]:
    follow_up, unit = follow_up_of(tests), time_unit(tests)
    choice, ends = follow_up.baseline, np.array([tests.entry_times.min(), follow_up.exit.max()])
    choice.check_inside(ends[0], ends[1])
    baselines: list[Baseline] = []
    few = []
    for name, (times, weights) in zip(HAZARDS, apparent_events(tests), strict=False):
        supported = supported_weights(weights.sum() / len(tests.groups))
        size = choice.df or min(supported, simpler.most_weights or supported)
        degree = {"spline": min(size - 1, CUBIC)}.get(str(choice.kind), 0)
        if choice.knots is not None:
            inner, degree = choice.knots, CUBIC if choice.kind == "spline" else 0
        elif choice.kind in ("spline", "piecewise"):
            inner = quantile_knots(times, weights, size - 1 - degree, ends)
        else:
            inner = np.empty(0)
        baseline: Baseline = Spline(np.r_[ends[0], inner, ends[1]] / unit, degree)
        if choice.kind == "weibull" and (name == "onset" or size > 1):
            # Long after everyone's onset, a steep hazard would be out of range.
            until = np.minimum(
                follow_up.exit, tests.first_positive_time if name == "onset" else np.inf
            )
            baseline = Weibull(float(np.average(until, weights=tests.weights.values) / unit))
        if name in simpler.plain:
            baselines.append(Spline(ends / unit, 0))
            continue
        baselines.append(baseline)
        usual = {"spline": CUBIC + 1, "weibull": 2}.get(str(choice.kind), 1)
        if baseline.size < usual and supported < usual and not choice.df:
            few.append(f"{counted(int(weights.sum()), 'case')} of {name}")
    if few:
        notes.add(f"The baseline is kept simple where the data show few events: {', '.join(few)}.")
    return tuple(baselines)
