"""Test proportional hazards: let a coefficient change once half the events have happened."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pymissurv.arrays import Floats
from pymissurv.errors import AssumptionWarning, DataError, Notes, first_few
from pymissurv.inference.intervals import wald_p_values
from pymissurv.inference.newton import invert_information
from pymissurv.inference.search.policy import best_holding
from pymissurv.models.adjusted_ph.accuracy.forecasts import onset_probabilities
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.advice import arguments
from pymissurv.studies.repeated.tests import Predictors, RepeatedTests

_COLUMNS = ["time", "hazard_ratio_before", "hazard_ratio_after", "statistic", "df", "p_value"]
_LEVEL = 0.05
_LARGEST_VARIANCE = 100  # per standard deviation: past it, the change is infinite


def proportional_hazards_table(solution: Solution[Any], notes: Notes) -> pd.DataFrame:
    model, best = solution.model, solution.best
    terms = model.likelihood.coefficients
    if not terms.stop:
        raise DataError("This fit has no covariates, so there are no hazard ratios to test.")
    if not best.converged or best.unidentified.any():
        raise DataError("This fit has no finite estimate to test. See `fit.diagnostics`.")
    rows, design = {}, model.tests.design
    fixed = [x for k, x in enumerate(design.column_names) if k not in design.splits]
    for hazard, block in enumerate(model.likelihood.term_blocks):
        time = _half_way(solution, of_death=hazard > 0)
        for term in range(block.stop - block.start):
            if (name := model.parameter_names[block.start + term]) in fixed or hazard:
                rows[name] = [time, *_test(solution, hazard, term, time)]
    if not rows:
        raise DataError(
            "Every effect changes with time already. Use `likelihood_ratio_test` against a fit "
            "without `time_varying`."
        )
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"), _COLUMNS)
    _note_rejections(solution.model.tests, table[table.index.isin(fixed)], notes)
    if (lost := table.index[table["p_value"].isna()]).size:
        notes.add(
            f"The data cannot identify a change in {first_few(map(repr, lost))}, so its p-value is "
            "NaN: there are too few events on one side of that time.",
            AssumptionWarning,
        )
    return table


def _note_rejections(tests: RepeatedTests, of_onset: pd.DataFrame, notes: Notes) -> None:
    if (rejected := of_onset[of_onset["p_value"] < _LEVEL]).empty:
        return
    given = {} if tests.effects is None else tests.effects.given
    steps = {name: "spline" if x is None else x.tolist() for name, x in given.items()}
    digits = 10 if tests.follow_up is None else 3
    steps |= {str(name): [float(f"{time:.{digits}g}")] for name, time in rejected["time"].items()}
    notes.add(
        f"The hazard ratio of {first_few(map(repr, rejected.index))} changes with time (p < "
        f"{_LEVEL}), so its one estimate is only an average. To let it change, add "
        f"{arguments(time_varying=steps)}.",
        AssumptionWarning,
    )


def _half_way(solution: Solution[Any], *, of_death: bool) -> float:
    """An onset is dated at the test that follows it, or in continuous time half way there."""
    tests: RepeatedTests = solution.model.tests
    if tests.follow_up is not None and of_death:
        times, events = tests.follow_up.exit, tests.follow_up.died * tests.weights.values
    else:
        order = np.lexsort((tests.visit, tests.subject))
        subject, times = tests.subject[order], tests.visits[tests.visit[order]]
        is_first, ill = np.diff(subject, prepend=-1) > 0, onset_probabilities(solution)[order]
        events = (ill - np.where(is_first, 0, np.roll(ill, 1))) * tests.weights.values[subject]
        events *= times > tests.entry_times[subject]  # disease at entry is no onset
        if tests.follow_up is not None:
            times = (times + np.where(is_first, tests.entry_times[subject], np.roll(times, 1))) / 2
    distinct, place = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        raise DataError("The events are all at one time, so a hazard ratio cannot change.")
    reached = np.cumsum(np.bincount(place, events))
    return float(distinct[np.argmin(np.abs(reached[:-1] - reached[-1] / 2))])


def _test(solution: Solution[Any], hazard: int, term: int, time: float) -> list[float]:
    """By the likelihood ratio, or by Wald's test where errors come from a sandwich."""
    no_answer = [np.nan, np.nan, np.nan, 1, np.nan]
    try:
        model = solution.model.rebuilt(_with_change(solution.model.tests, hazard > 0, term, time))
    except DataError:
        return no_answer
    likelihood, before = model.likelihood, solution.model.likelihood
    # Both hazards of death gain the column, but only one is let use it.
    pairs = zip(likelihood.term_blocks, before.term_blocks, strict=True)
    added = [new.stop - 1 for new, old in pairs if len(np.r_[new]) > len(np.r_[old])]
    held, terms = np.isin(np.arange(likelihood.size), added), likelihood.term_blocks[hazard]
    start = model.search.default_start()
    shared = np.flatnonzero(~held[: likelihood.baselines.start])
    start[shared] = solution.best.point[: before.baselines.start]
    null = best_holding(model.search, start, held)
    held[change := terms.stop - 1] = False
    best = best_holding(model.search, model.search.usable_start(null.point), held)
    if not (null.converged and best.converged):
        return no_answer
    both = [terms.start + term, change]
    logs = best.point[both] / model.coefficient_scales[both]
    with np.errstate(over="ignore"):
        ratios = np.exp(np.cumsum(logs))
    if (sandwich := solution.sandwich) is None:
        statistic = max(2 * (best.value - null.value), 0)
        return [*ratios, statistic, 1, float(chdtrc(1, statistic))]
    free = likelihood.free(best.point) & ~held
    bread = invert_information(best.derivatives.hessian, free)[change]
    if bread[change] > _LARGEST_VARIANCE:
        return no_answer
    influence = sandwich.totals(likelihood.subject_scores(best.point)) @ bread
    of_studies = -bread @ likelihood.of_studies(best.point).hessian @ bread
    z = best.point[change] / np.sqrt(influence @ influence + of_studies)
    return [*ratios, z**2, 1, float(wald_p_values(z, solution.degrees_of_freedom))]


def _with_change(tests: RepeatedTests, of_death: bool, term: int, time: float) -> RepeatedTests:
    """With a last column that is 0 up to `time`, and then the term less its mean."""
    follow_up, size = tests.follow_up, len(tests.ids)
    if follow_up is None:
        period = np.broadcast_to(np.arange(len(tests.visits))[:, None], (len(tests.visits), size))
        is_late = tests.visits[period] > time
    else:
        changes = np.sort(
            np.vstack([follow_up.changes, np.full(size, time)]).clip(follow_up.changes[0]), 0
        )
        period = (follow_up.changes <= changes[:, None]).sum(axis=1) - 1
        is_late = changes >= time

    def by_period(values: Floats, varies: bool) -> Floats:
        return values[period, np.arange(size)] if varies else values[period * 0 + np.arange(size)]

    def divided(given: Predictors, gains_column: bool) -> Predictors:
        varies, design = given.covariates.ndim == 3, given.design
        covariates = by_period(given.covariates, varies)
        if gains_column:
            column = covariates[..., term]
            late = (column - np.average(column[0], weights=tests.weights.values)) * is_late
            covariates = np.dstack([covariates, late])
            design = replace(design, appended=(f"change in {design.names[term]}",))
        offset = None if given.offset is None else by_period(given.offset, varies)
        return Predictors(design, covariates, offset)

    if follow_up is not None:
        death = follow_up.death and divided(follow_up.death, of_death)
        follow_up = replace(follow_up, changes=changes, death=death)
    onset = divided(tests.predictors, not of_death)
    return replace(
        tests,
        design=onset.design,
        covariates=onset.covariates,
        offset=onset.offset,
        follow_up=follow_up,
    )
