"""The proof that one model is a special case of another."""

from typing import Any

import numpy as np
from scipy.special import logit

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.errors import BoundaryWarning, Notes
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.estimable import check_within, not_nested, same_subjects
from pymissurv.studies.repeated.accuracy import Accuracy
from pymissurv.studies.repeated.tests import Predictors, RepeatedTests


def check_nested(small: Solution[Any], large: Solution[Any], notes: Notes) -> None:
    few, many = small.model.tests, large.model.tests
    if type(small) is not type(large):
        raise not_nested("one is on visits, and the other in continuous time")
    order = same_subjects(few.ids, many.ids)
    _check_same_tests(small, large, order, notes)
    if not np.array_equal(_follow_up(few), _follow_up(many)[:, order]):
        raise not_nested("their entry times or deaths differ")
    stratum = many.groups.codes[order]
    if len(np.unique(stratum * len(few.groups) + few.groups.codes)) > len(many.groups):
        raise not_nested("the larger model's strata do not divide the smaller's")
    followed = max(few.followed(), many.followed()[:, order], key=len)
    pairs = list(zip(few.predictors_by_hazard[:2], many.predictors_by_hazard, strict=False))
    if few.follow_up and min(len(few.changes), len(many.changes)) > 1:
        # A term that depends on the time gives a model periods of its own.
        ours, theirs = few.changes, many.changes
        starts = np.vstack([ours, theirs[:, order]]).clip(ours[0])
        followed, back = starts < few.follow_up.exit, np.argsort(order)
        pairs = [(_at(x, ours, starts), _at(y, theirs, starts[:, back])) for x, y in pairs]
    for pair in pairs:
        _check_terms_nested(*pair, followed, order, stratum, by_period=few.follow_up is None)
    _check_prevalence_nested(few, many, order)
    small.check_baseline_within(large, notes)


def _check_prevalence_nested(few: RepeatedTests, many: RepeatedTests, order: Ints) -> None:
    if few.prevalence is None and many.prevalence is None:
        return
    if few.prevalence is None or many.prevalence is None:
        raise not_nested("only one has a model of disease at entry")
    everyone = np.ones((1, len(order)), dtype=bool)
    _check_terms_nested(
        few.prevalence, many.prevalence, everyone, order, 0 * order, by_period=False
    )


def _at(given: Predictors, changes: Floats, times: Floats) -> Predictors:
    """The values in force at `times`. Those and `changes` are periods by subjects."""
    if given.covariates.ndim < 3:
        return given
    place = sum(each <= times for each in changes[1:]), np.arange(times.shape[1])
    offset = None if given.offset is None else given.offset[place]
    return Predictors(given.design, given.covariates[place], offset)


def _follow_up(tests: RepeatedTests) -> Floats:
    follow_up = tests.follow_up
    return np.array([tests.entry_times, *([follow_up.exit, follow_up.died] if follow_up else [])])


def _check_same_tests(
    small: Solution[Any], large: Solution[Any], order: Ints, notes: Notes
) -> None:
    few, many = small.model.tests, large.model.tests
    ours: list[Any] = [order[few.subject], few.visits[few.visit], few.positive, few.gold]
    theirs: list[Any] = [many.subject, many.visits[many.visit], many.positive, many.gold]
    if not _same_rows(ours, theirs):
        raise not_nested("they use different tests, results or visits")
    if not np.array_equal(few.weights.values, many.weights.values[order]):
        raise not_nested("their weights differ")
    if small.model.baseline_npv != large.model.baseline_npv:
        raise not_nested("their `baseline_npv` differs")
    if many.error_correlation not in (None, few.error_correlation):
        raise not_nested("their `error_correlation` differs")
    if few.error_correlation == 0 and many.error_correlation is None:
        _note_edge("An error_correlation of 0", notes)
    for given, other in [(few.sensitivity, many.sensitivity), (few.specificity, many.specificity)]:
        if given.since or other.since:
            nested = _is_within_since_onset(given, other)
        elif given.regression or other.regression:
            nested = _is_within_regression(given, other, ours, theirs)
        elif given.known is None or other.known is None:
            fixed_to_one_number = given.known is None or np.ptp(given.known) == 0
            nested = other.known is None and given.study == other.study and fixed_to_one_number
        else:
            smaller, its = (
                np.broadcast_to(k, (len(k), len(few.visit))) for k in (given.known, other.known)
            )
            nested = _same_rows([*ours, *smaller], [*theirs, *its])
        if not nested:
            raise not_nested(
                f"their {given.name} differs ({given.description}; {other.description})"
            )
        if given.is_perfect and other.known is None:
            _note_edge(f"A {given.name} of 1", notes)


def _note_edge(value: str, notes: Notes) -> None:
    notes.add(
        f"{value} is on the edge of its range, so the p-value is too large: by a factor of about "
        "2, if nothing else is tested.",
        BoundaryWarning,
    )


def _is_within_since_onset(small: Accuracy, large: Accuracy) -> bool:
    """Each value is the larger model's, or one that it estimates."""
    if large.since is None:
        return False
    if small.since is None:
        if not small.is_shared or small.study is not None:
            return False
        values = ["estimate" if small.known is None else small.known.item()] * len(
            large.since.values
        )
    elif (small.since.times, len(small.since.values)) == (
        large.since.times,
        len(large.since.values),
    ):
        values = list(small.since.values)
    else:
        return False
    return all(y in (x, "estimate") for x, y in zip(values, large.since.values, strict=True))


def _is_within_regression(
    small: Accuracy, large: Accuracy, ours: list[Any], theirs: list[Any]
) -> bool:
    """`ours` and `theirs` describe each model's tests, lastly by whether they are gold."""
    if large.regression is None or small.study is not None:
        return False
    if small.regression is not None:
        few = small.regression.matrix
    elif small.known is None or np.ptp(small.known) == 0:
        return True
    elif len(small.known) > 1:
        return False
    else:
        few = logit(np.clip(small.known.T, 1e-10, 1 - 1e-10))
    smaller, other = (np.lexsort(rows)[: np.count_nonzero(~rows[-1])] for rows in (ours, theirs))
    few, many = few[smaller], large.regression.matrix[other]
    return bool(np.allclose(many @ np.linalg.lstsq(many, few, rcond=None)[0], few, atol=1e-7))


def _same_rows(first: list[Any], second: list[Any]) -> bool:
    a, b = np.array(first, dtype=np.float64), np.array(second, dtype=np.float64)
    return a.shape == b.shape and np.array_equal(a[:, np.lexsort(a)], b[:, np.lexsort(b)])


def _check_terms_nested(
    small: Predictors,
    large: Predictors,
    followed: Bools,
    order: Ints,
    stratum: Ints,
    *,
    by_period: bool,
) -> None:
    """`by_period`: whether each period has a baseline hazard of its own."""
    if not small.design.names and small.offset is None and large.offset is None:
        return
    is_varying = 3 in (small.covariates.ndim, large.covariates.ndim)
    period, subject = np.nonzero(followed if is_varying else followed.any(axis=0, keepdims=True))

    def rows(predictors: Predictors, who: Ints) -> tuple[Floats, Floats]:
        place = (period, who) if predictors.covariates.ndim == 3 else (who,)
        offset = np.zeros(len(who)) if predictors.offset is None else predictors.offset[place]
        return predictors.covariates[place], offset

    (few, smaller_offset), (many, other_offset) = rows(small, subject), rows(large, order[subject])
    cell = stratum[subject] * len(followed) + period * by_period
    check_within(small.design.names, few, many, smaller_offset - other_offset, cell)
