"""Find the maximum in continuous time, with a quadrature rule that is checked there."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.errors import AssumptionWarning, ConvergenceWarning, Notes
from pymissurv.models.adjusted_ph.continuous.baselines import LARGEST_RATE
from pymissurv.models.adjusted_ph.continuous.choice import (
    HAZARDS,
    Simpler,
    course_of,
    first_baselines,
    has_default_knots,
)
from pymissurv.models.adjusted_ph.continuous.knots.search import with_better_knots
from pymissurv.models.adjusted_ph.continuous.model import SMOOTHING, Model
from pymissurv.models.adjusted_ph.continuous.timeline import Timeline
from pymissurv.models.adjusted_ph.estimate import Estimate, estimate
from pymissurv.studies.repeated.tests import RepeatedTests

_TOLERANCE = 2e-8  # of the log-likelihood, for each subject on average
_MOST_REFINEMENTS = 10
_MOST_GROWTH = 64  # in the number of steps: a hazard on its way to infinity would take ever more
_FEWER_WEIGHTS = (4, 2, 1)


def best_model(
    tests: RepeatedTests, baseline_npv: float, notes: Notes, start: Floats | None
) -> tuple[Model, Estimate]:
    """Where the model was ours to choose and has no finite maximum, try a simpler one."""
    course, simpler = course_of(tests), Simpler()

    def attempt(simpler: Simpler, start: Floats | None) -> tuple[Model, Estimate, Notes]:
        own = Notes()
        baselines = first_baselines(tests, simpler, own)
        model = Model.build(tests, baseline_npv, baselines, simpler.plain)
        return *refined(model, start, own), own

    model, best, own = attempt(simpler, start)
    has_own_terms = course.death is not None and course.death.design is not tests.design
    while not has_own_terms and (lost := _deaths_without_estimates(model, best)):
        notes.add(
            f"The fit finds too few cases of {lost[0]} to estimate every hazard ratio for it, so "
            "that hazard is taken as constant, with no covariates. To choose its terms yourself, "
            "give `death_formula`.",
            AssumptionWarning,
        )
        simpler = Simpler(plain=(*simpler.plain, lost[0]))
        model, best, own = attempt(simpler, None)
    is_ours, largest = has_default_knots(tests), max(each.size for each in model.baselines)
    for most in (size for size in _FEWER_WEIGHTS if is_ours and size < largest):
        if _is_settled(best):
            break
        if _is_settled((other := attempt(replace(simpler, most_weights=most), None))[1]):
            model, best, own = other
            own.add(f"With {largest} weights the fit had no finite maximum, so it uses {most}.")
    if is_ours:
        model, point = with_better_knots(model, best)
    if model.adapted:
        own, rival = Notes(), best.rival
        model, best = refined(model, point, own)
        best = replace(best, rival=best.rival if rival is None else rival)
    for entry in own.entries:
        notes.add(*entry)
    return finished(model, best)


def finished(model: Model, best: Estimate) -> tuple[Model, Estimate]:
    if len(model.likelihood.batches) > len(model.likelihood.strata):  # to free what they cache
        model = model.with_timelines([replace(x.timeline) for x in model.likelihood.batches])
    # The default's weights are only a means to the curve, and one that no subject meets is idle.
    is_harmless = model.likelihood.mask(model.likelihood.hazards)
    if not has_default_knots(model.tests) and (is_harmless & best.unidentified).any():
        is_harmless &= ~model.likelihood.subject_scores(best.point).any(axis=0)
    return model, replace(best, unidentified=best.unidentified & ~is_harmless)


def _deaths_without_estimates(model: Model, best: Estimate) -> list[str]:
    lost, blocks = best.infinite | best.unidentified, model.likelihood.hazards_of_each.term_blocks
    return [name for name, terms in zip(HAZARDS[1:], blocks[1:], strict=False) if lost[terms].any()]


def _is_settled(best: Estimate) -> bool:
    return best.converged and bool((best.point < LARGEST_RATE).all())


def refined(model: Model, start: Floats | None, notes: Notes) -> tuple[Model, Estimate]:
    usable = start is not None and len(start) == model.likelihood.size
    best = estimate(model.search, start if usable else None)
    most_steps = _MOST_GROWTH * _steps_of(batch.timeline for batch in model.likelihood.batches)
    for _ in range(_MOST_REFINEMENTS):
        timelines = finer_where_needed(model, best.point)
        if timelines is None:
            return model, best
        if _steps_of(timelines) > most_steps:
            break
        model = model.with_timelines(timelines)
        again = estimate(model.search, best.point)
        best = replace(again, rival=best.rival)
    notes.add(
        "The integrals over the time of onset did not settle, as when a hazard is extreme. Try "
        "fewer covariates, or a simpler `baseline`.",
        ConvergenceWarning,
    )
    return model, replace(best, converged=False)


def _steps_of(timelines: Iterable[Timeline]) -> int:
    return sum(len(each.steps.start) for each in timelines)


def finer_where_needed(model: Model, point: Floats) -> list[Timeline] | None:
    """Each batch's next rule, or None if halving every piece changes next to nothing."""
    likelihood, timelines, is_accurate = model.likelihood, [], True
    for batch in likelihood.batches:
        timeline, rule = batch.timeline, batch.timeline.rule
        if rule is None:
            return None
        power = rule.power
        if power > 1:
            shapes = [
                x[1]
                for _, x in likelihood.hazards_of_each.each(point[batch.baseline])
                if x.size > 1
            ]
            power = max(SMOOTHING / shapes[0], 1 + 1e-9)
        finer = replace(timeline, rule=replace(rule, levels=rule.levels + 1, power=power))
        with np.errstate(all="ignore"):
            own, other = (likelihood.subject_logs(batch, x, point) for x in (timeline, finer))
            errors = np.nan_to_num(np.abs(own - other))
        if np.average(errors, weights=batch.people.weights) > _TOLERANCE:
            levels = rule.levels + (errors > _TOLERANCE) + (errors > 1e3 * _TOLERANCE)
            timeline = replace(timeline, rule=replace(rule, levels=levels, power=power))
            is_accurate = False
        timelines.append(timeline)
    return None if is_accurate else timelines
