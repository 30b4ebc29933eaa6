"""Find the maximum in continuous time, with a quadrature rule that is checked there."""

from dataclasses import replace

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.engine.baselines import LARGEST_RATE
from pymissurv.errors import AssumptionWarning, ConvergenceWarning, Notes
from pymissurv.inference.search.policy import Estimate, estimate
from pymissurv.models.adjusted_ph.continuous.choice import (
    HAZARDS,
    Simpler,
    first_baselines,
    follow_up_of,
    has_default_knots,
)
from pymissurv.models.adjusted_ph.continuous.knots.search import with_better_knots
from pymissurv.models.adjusted_ph.continuous.model import ContinuousModel
from pymissurv.models.adjusted_ph.continuous.stratum import SMOOTHING, TimedStratum
from pymissurv.models.adjusted_ph.likelihood.batch import Batch
from pymissurv.models.adjusted_ph.likelihood.timeline import Timeline
from pymissurv.models.adjusted_ph.likelihood.total import are_large
from pymissurv.studies.repeated.tests import RepeatedTests
from pymissurv.threads import map_in_threads

_TOLERANCE = 2e-8  # of the log-likelihood, for each subject on average
_MOST_REFINEMENTS = 10
_MOST_GROWTH = 64  # in the number of steps: a hazard on its way to infinity would take ever more
_FEWER_WEIGHTS = (4, 2, 1)


def best_model(
    tests: RepeatedTests, baseline_npv: float, notes: Notes, start: Floats | None
) -> tuple[ContinuousModel, Estimate]:
    """Where the model was ours to choose and has no finite maximum, try a simpler one."""
    follow_up, simpler = follow_up_of(tests), Simpler()

    def attempt(simpler: Simpler, start: Floats | None) -> tuple[ContinuousModel, Estimate, Notes]:
        remarks = Notes()
        baselines = first_baselines(tests, simpler, remarks)
        model = ContinuousModel.build(tests, baseline_npv, baselines, simpler.plain)
        return *refined(model, start, remarks), remarks

    model, best, remarks = attempt(simpler, start)
    has_own_terms = follow_up.death is not None and follow_up.death.design is not tests.design
    while not has_own_terms and (lost := _deaths_without_estimates(model, best)):
        notes.add(
            f"The fit finds too few cases of {lost[0]} to estimate every hazard ratio for it, so "
            "that hazard is taken as constant, with no covariates. To choose its terms yourself, "
            "give `death_formula`.",
            AssumptionWarning,
        )
        simpler = Simpler(plain=(*simpler.plain, lost[0]))
        model, best, remarks = attempt(simpler, None)
    is_ours, largest = has_default_knots(tests), max(each.size for each in model.baselines)
    for most in (size for size in _FEWER_WEIGHTS if is_ours and size < largest):
        if _is_settled(best):
            break
        if _is_settled((other := attempt(replace(simpler, most_weights=most), None))[1]):
            model, best, remarks = other
            remarks.add(f"With {largest} weights the fit had no finite maximum, so it uses {most}.")
    if is_ours:
        model, point = with_better_knots(model, best)
    if model.adapted:
        remarks, rival = Notes(), best.rival
        model, best = refined(model, point, remarks)
        best = replace(best, rival=best.rival if rival is None else rival)
    for entry in remarks.entries:
        notes.add(*entry)
    return finished(model, best)


def finished(model: ContinuousModel, best: Estimate) -> tuple[ContinuousModel, Estimate]:
    # The default's weights are only a means to the curve, and one that no subject meets is idle.
    is_harmless = model.likelihood.mask(model.likelihood.baselines)
    if not has_default_knots(model.tests) and (is_harmless & best.unidentified).any():
        is_met = _met_weights(model, best.point)
        for stratum, places in zip(model.likelihood.strata, model.likelihood.places, strict=True):
            for hazard in range(len(stratum.hazards.baselines)):
                weights = places[stratum.hazards.blocks(hazard, best.point[places])[1]]
                is_harmless[weights] = ~is_met[weights] & is_met[weights].any()
    return model, replace(best, unidentified=best.unidentified & ~is_harmless)


def _met_weights(model: ContinuousModel, point: Floats) -> Bools:
    """Those on which some subject's likelihood depends. Where both rates of death are 0, whether
    that is so of onset would be left to rounding, so the rate after onset is raised a little.
    """
    point = point.copy()
    for stratum in model.likelihood.strata if model.has_death else ():
        after_onset = point[stratum.baseline][stratum.hazards.baseline_blocks[-1]]
        after_onset[after_onset == 0] = 1e-3
    return np.asarray(model.likelihood.subject_scores(point).any(axis=0))


def _deaths_without_estimates(model: ContinuousModel, best: Estimate) -> list[str]:
    lost, blocks = best.infinite | best.unidentified, model.hazards.term_blocks
    return [name for name, terms in zip(HAZARDS[1:], blocks[1:], strict=False) if lost[terms].any()]


def _is_settled(best: Estimate) -> bool:
    return best.converged and bool((best.point < LARGEST_RATE).all())


def refined(
    model: ContinuousModel, start: Floats | None, notes: Notes
) -> tuple[ContinuousModel, Estimate]:
    usable = start is not None and len(start) == model.likelihood.size
    best = estimate(model.search, start if usable else None)
    most_steps = _MOST_GROWTH * _steps_of(model.timelines)
    for _ in range(_MOST_REFINEMENTS):
        pairs = zip(model.likelihood.strata, model.likelihood.places, strict=True)
        timelines = [_finer_where_needed(stratum, best.point[places]) for stratum, places in pairs]
        if timelines == model.timelines:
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


def _steps_of(timelines: list[list[Timeline]]) -> int:
    return sum(each.n_cells for stratum in timelines for each in stratum)


def _finer_where_needed(stratum: TimedStratum, point: Floats) -> list[Timeline]:
    """Each batch's next rule; or the same, if halving every piece changes next to nothing."""
    if not stratum.hazards.has_death:
        return [each.timeline for each in stratum.batches]

    def checked(batch: Batch[Timeline]) -> tuple[Floats, Timeline]:
        timeline, rule = batch.timeline, batch.timeline.rule
        assert rule is not None
        if rule.power > 1:
            shape = point[stratum.hazards.blocks(0, point)[1]][1]
            rule = replace(rule, power=max(SMOOTHING / shape, 1 + 1e-9))
        halved = replace(timeline, rule=replace(rule, levels=rule.levels + 1), is_reused=False)
        with np.errstate(all="ignore"):
            other = replace(batch, timeline=halved).log_likelihoods(point)
            errors = np.nan_to_num(np.abs(batch.log_likelihoods(point) - other))
        levels = rule.levels + (errors > _TOLERANCE) + (errors > 1e3 * _TOLERANCE)
        return errors, replace(timeline, rule=replace(rule, levels=levels))

    found = map_in_threads(checked, stratum.batches, worthwhile=are_large(stratum.batches))
    if np.average(np.concatenate([x for x, _ in found]), weights=stratum.weights) <= _TOLERANCE:
        return [each.timeline for each in stratum.batches]
    return [finer for _, finer in found]
