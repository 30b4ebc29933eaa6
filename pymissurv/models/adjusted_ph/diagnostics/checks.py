"""Refuse what the data cannot answer, and say in words what is doubtful about the answer."""

from typing import Any

import numpy as np

from pymissurv.arrays import Bools, Floats, pairs_rise
from pymissurv.errors import (
    AccuracyWarning,
    BoundaryWarning,
    ConvergenceWarning,
    DataError,
    Notes,
    counted,
    first_few,
    quoted_names,
)
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.models.adjusted_ph.diagnostics.estimated_accuracy import (
    note_established_disease,
    note_missing_reversals,
)
from pymissurv.models.adjusted_ph.diagnostics.prevalence import note_prevalence
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.repeated.accuracy import check_informative
from pymissurv.studies.repeated.clusters import check_clusters
from pymissurv.studies.repeated.tests import RepeatedTests

_WIDEST_OFFSET = 25


def check_study(tests: RepeatedTests, baseline_npv: float, notes: Notes) -> None:
    """What can be told before fitting."""
    check_informative(tests.sensitivity, tests.specificity, notes)
    if not tests.positive.any() and tests.design.names:
        raise DataError(
            "There are no positive results, so no hazard ratio can be estimated. Check how the "
            "results are coded, or fit '~ 1' for a limit on the curve."
        )
    if tests.offset is not None and (spread := np.ptp(tests.offset)) > _WIDEST_OFFSET:
        raise DataError(
            f"The offset ranges over {spread:.3g}, but it is a log hazard ratio. Multiply it by "
            "its known coefficient, or take its logarithm."
        )
    follow_up = tests.follow_up
    is_exact = None if follow_up is None else follow_up.is_exact
    if baseline_npv < 1 and tests.prevalence is not None:
        raise DataError(
            "`prevalent` as a formula does not go with `baseline_npv`, which states what the "
            "formula estimates. Leave one of them out."
        )
    if baseline_npv < 1 and is_exact is not None and is_exact.any():
        raise DataError("`baseline_npv` does not go with exact times of onset. Leave it out.")
    is_perfect = tests.sensitivity.is_perfect and tests.specificity.is_perfect
    if is_exact is not None and not is_perfect:
        raise DataError(
            "Exact times and intervals do not say which tests were done, so the sensitivity and "
            "the specificity must both be 1. For other values, give each test a row."
        )
    _check_accuracy_estimable(tests)
    _check_correlation(tests)
    if tests.clusters is not None:
        covariates = (
            tests.covariates if tests.covariates.ndim == 2 else tests.covariates.mean(axis=0)
        )
        weights, names = tests.weights.values, tests.design.names
        check_clusters(tests.clusters, weights, names, covariates, tests.groups, notes)
    _check_visits_can_be_counted(tests)
    subject, visit = tests.subject, tests.visit
    in_order = pairs_rise(subject, visit)
    cells = subject[:0] if in_order else subject * len(tests.visits) + visit
    repeats = int((np.unique(cells, return_counts=True)[1] > 1).sum())
    if repeats:
        notes.add(
            f"At {counted(repeats, 'visit')} a subject has several tests. Each counts as a "
            f"separate result{', with an independent error' * (tests.error_correlation == 0)}."
        )
    if tests.specificity.known is not None:
        weights = tests.weights.values.take(tests.subject)
        weights[tests.gold] = 0
        seen, false_rate = weights.compress(tests.positive).sum(), 1 - tests.specificity.known[0]
        expected = weights @ false_rate if len(false_rate) > 1 else weights.sum() * false_rate[0]
        if seen < expected * (1 - 1e-9) and expected >= 1:
            notes.add(
                f"There are fewer positive results ({seen:.6g}) than false positives alone would "
                f"give at the stated specificity ({expected:.1f}). It is probably too low.",
                AccuracyWarning,
            )


def _check_accuracy_estimable(tests: RepeatedTests) -> None:
    unaided = [each.name for each in AccuracyParameters.of(tests).estimated if each.study is None]
    if not unaided:
        return
    if tests.gold.all():
        raise DataError(f"Every test is marked as gold, so there is no {unaided[0]} to estimate.")
    if not tests.has_retests() and not tests.gold.any():
        raise DataError(
            f"These data cannot identify the {' or the '.join(unaided)}: no one was tested again "
            "after a first positive, and no result is a gold standard, so nothing shows a result "
            "to be wrong. Give a number, outside counts as StudyCounts(correct, total), or "
            "gold-standard results with `gold=`."
        )


def _check_correlation(tests: RepeatedTests) -> None:
    if tests.error_correlation == 0:
        return
    both = (tests.sensitivity, tests.specificity)
    for each in filter(tests.varies_within_subjects, both):
        raise DataError(
            f"`error_correlation` needs an accuracy that is the same in all of a subject's tests, "
            f"but the {each.name} ({each.description}) differs between them. Give one value a "
            "subject, or leave `error_correlation` out."
        )
    if tests.error_correlation is not None:
        return
    if tests.gold.all() or all(each.is_perfect for each in both):
        raise DataError(
            "These tests are never wrong, so there is no error_correlation to estimate."
        )
    if not tests.has_retests(ordinary=True):
        raise DataError(
            "These data cannot identify the error_correlation: no one had an ordinary test again "
            "after a first positive. Give a number, and vary it with sensitivity_analysis(fit, "
            "error_correlation=[0, 0.1, 0.3])."
        )


def _check_visits_can_be_counted(tests: RepeatedTests) -> None:
    if tests.sensitivity.since is None or tests.follow_up is not None:
        return
    attended = np.zeros((len(tests.groups), len(tests.visits)), dtype=bool)
    attended[tests.groups.codes[tests.subject], tests.visit] = True
    attended[:, 0] |= tests.prevalence is not None
    gaps = ~attended & np.logical_or.accumulate(attended[:, ::-1], axis=1)[:, ::-1]
    skipped = tests.skipped_visits[tests.skipped_visits < tests.visits[-1]]
    empty = np.union1d(skipped, tests.visits[gaps.any(axis=0)])
    if empty.size:
        raise DataError(
            f"SinceOnset counts visits, but at time {first_few(empty)} no one was tested"
            f"{' in some stratum' if gaps.any() else ''}. Give `visits` without that time."
        )


def check_solution(solution: Solution[Any], notes: Notes, *, strict: bool = True) -> None:
    """What the estimate shows. Unless `strict`, what is not identified is only reported."""
    model, best = solution.model, solution.best
    likelihood, names = model.likelihood, model.parameter_names

    def named(chosen: Bools) -> str:
        return quoted_names(names[: len(chosen)], chosen, limit=8)

    if best.unidentified.any():
        no_hazard = not likelihood.free(best.point)[likelihood.baselines].any()
        only_coefficients = not best.unidentified[likelihood.coefficients.stop :].any()
        of_onset = best.unidentified[likelihood.coefficients] & model.search.onset_terms
        text = f"The data cannot identify {named(best.unidentified)}"
        if no_hazard and only_coefficients:
            notes.add(f"{text}, shown as NaN, because every hazard is 0 or 1.", BoundaryWarning)
        elif only_coefficients and not of_onset.any():
            notes.add(
                f"{text}, shown as NaN: there is no sign of such deaths. Use a smaller "
                "`death_formula`, such as '~ 1'.",
                BoundaryWarning,
            )
        elif strict and not best.infinite.any():
            raise DataError(
                f"{text}: different values fit the results equally well. Use fewer covariates or "
                f"{'visits' if model.tests.follow_up is None else 'knots'}, or state an "
                "accuracy that is now estimated."
            )
        else:
            notes.add(f"{text}, shown as NaN.", ConvergenceWarning)
    if best.infinite.any():
        notes.add(
            f"The coefficient of {named(best.infinite)} may be infinite: the likelihood keeps "
            "rising with its size, as when one group has no true events. Its estimate and Wald "
            "limits mean nothing. Merge levels, drop the term, or use `profile_intervals()`.",
            ConvergenceWarning,
        )
    elif not best.converged:
        notes.add(
            "The fit did not converge, so its numbers are not the maximum. Use fewer covariates "
            "or visits.",
            ConvergenceWarning,
        )
    else:
        # Per standard deviation, this is the error that four certain events would leave.
        variance = np.diag(best.inverse_information)[likelihood.coefficients]
        weak = likelihood.mask(likelihood.coefficients) & ~best.unidentified
        weak[likelihood.coefficients] &= variance > 0.5**2 * likelihood.inflation
        if weak.any():
            notes.add(
                f"The coefficient of {named(weak)} rests on very few true events. Its Wald limits "
                "may mislead, and the likelihood may have other maxima: see `profile_intervals()`."
            )
    if best.tail_rival is not None and best.converged:
        _note_tail_rival(solution, best.tail_rival, notes)
    _note_accuracies(solution, notes)
    note_prevalence(solution, notes)
    note_missing_reversals(solution, notes)
    note_established_disease(solution, notes)
    solution.note_baseline(notes)


def _note_tail_rival(solution: Solution[Any], rival: Floats, notes: Notes) -> None:
    model = solution.model
    terms, other = np.flatnonzero(model.likelihood.long_tailed), model.reported(rival)[0]
    term = terms[np.argmax(np.abs(other - solution.parameters)[terms] / solution.std_errors[terms])]
    notes.add(
        f"The long tail of '{model.parameter_names[term]}' gives the likelihood another maximum "
        f"that fits almost as well, with a coefficient of {other[term]:.3g} in place of "
        f"{solution.parameters[term]:.3g}. The Wald limits do not allow for it. A few subjects "
        "decide between them: take logarithms, or group the values.",
        ConvergenceWarning,
    )


def _note_accuracies(solution: Solution[Any], notes: Notes) -> None:
    errors, part = solution.model.likelihood.errors, solution.model.likelihood.accuracies
    values = solution.best.point[part]
    estimates = solution.model.likelihood.typical_accuracies(solution.best.point)
    if solution.model.likelihood.margin_over_chance(solution.best.point) <= 0:
        raise DataError(
            f"The estimated accuracy ({first_few(np.round(estimates, 3))}) makes the test no "
            "better than chance. Check that a positive result is coded 1, or state the accuracy."
        )
    rival = solution.best.rival
    if rival is not None:
        notes.add(
            f"The likelihood has another maximum that fits almost as well, with an accuracy of "
            f"{first_few(np.round(rival, 3))} in place of {first_few(np.round(estimates, 3))}. The "
            "limits do not allow for it. State an accuracy, or give outside counts.",
            ConvergenceWarning,
        )
    for name, value, is_logit in zip(
        errors.names, errors.reported(values), errors.is_logit, strict=True
    ):
        if value in (0, 1) and not is_logit:
            notes.add(
                f"The {name} is estimated at its bound of {value:g}. Its "
                f"{'lower' if value else 'upper'} limit is by profile likelihood, but the other "
                "standard errors take it as known: `profile_intervals()` does not.",
                BoundaryWarning if value else None,
            )
    is_saturated = errors.saturated(values)
    for name, places in errors.places.items():
        if is_saturated[places].any():
            notes.add(
                f"For some tests the {name} is estimated at 1 or 0, so its coefficients are in "
                "effect infinite, and their Wald limits mean nothing. The other errors take that "
                f"accuracy as known. Merge levels, or state the {name} in a column.",
                BoundaryWarning,
            )
