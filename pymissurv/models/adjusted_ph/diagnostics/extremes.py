"""A few subjects with extreme covariates can decide a coefficient, and give it several maxima.

The model is fitted again without them. If that agrees, all is well. If not, the likelihood is
searched between the two answers, and the fit says so.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.columns.rows import rows_where
from pymissurv.errors import ConvergenceWarning, DataError, Notes, first_few
from pymissurv.inference.search.policy import estimate, highest_between
from pymissurv.inference.search.scaling import OUTLYING, middles
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.repeated.tests import RepeatedTests

_APART = 3  # standard errors of the fit without them
_DOMINANT = 0.1  # one subject's share of a covariate's sum of squares


def with_extremes_checked(solution: Solution[Any], notes: Notes) -> Solution[Any]:
    model, tests = solution.model, solution.model.tests
    terms = model.likelihood.term_blocks[0]
    if not (outlying := model.likelihood.outlying[terms]).any():
        return solution
    rest, is_extreme = _without_extremes(tests, outlying)
    try:
        other = model.rebuilt(rest)
    except DataError:  # they are all that varies
        return solution
    without, scale = estimate(other.search), other.coefficient_scales[terms]
    usual = without.point[terms] / scale
    margin = _APART * np.sqrt(np.diag(without.inverse_information)[terms]) / scale
    maxima = np.array([solution.best.point, solution.best.before_tails])[:, terms]
    is_apart = outlying & (np.abs(maxima / model.coefficient_scales[terms] - usual) > margin).any(0)
    if not is_apart.any():
        return solution

    start = usual * model.coefficient_scales[terms]
    is_dominated = _is_dominated(tests.covariates[..., is_apart])
    best = highest_between(
        model.search, solution.best.log_likelihood, start, is_apart, is_dominated=is_dominated
    )
    if best.value > solution.best.log_likelihood + 1e-6:
        solution = solution.solved_from(best.point, notes)

    found, apart = solution.parameters[terms], np.flatnonzero(is_apart)
    outcome = "more than one maximum, and this is the highest that was found"
    if (np.abs(found - usual) > margin)[apart].any():
        both = "; ".join(f"{usual[k]:.3g}, not {found[k]:.3g}" for k in apart)
        outcome = f"a maximum that rests on them: without them the coefficient is {both}"
    notes.add(
        f"The extreme values of {first_few(repr(tests.design.names[k]) for k in apart)} "
        f"({rows_where(tests.ids, is_extreme, 'subject')}) give the likelihood {outcome}. Look for "
        "a code such as 999, or take logarithms.",
        ConvergenceWarning,
    )
    return solution


def _is_dominated(covariates: Floats) -> bool:
    """If not, the tail holds so many subjects that no one of them makes a maximum."""
    squares = (covariates - covariates.mean(axis=-2, keepdims=True)) ** 2
    return bool((squares.max(axis=-2) > _DOMINANT * squares.sum(axis=-2)).any())


def _without_extremes(tests: RepeatedTests, outlying: Bools) -> tuple[RepeatedTests, Bools]:
    """The study with no weight on the extreme subjects, and which they are."""
    centre, width = middles(tests.covariates.reshape(-1, len(outlying)))
    is_far = outlying & (np.abs(tests.covariates - centre) > OUTLYING / 2 * width)
    is_extreme = is_far.any(axis=-1).reshape(-1, len(tests.ids)).any(axis=0)
    weights = replace(tests.weights, values=tests.weights.values * ~is_extreme)
    # Their values are brought in too, since even with no weight they could overflow.
    covariates = np.where(is_far, centre, tests.covariates)
    return replace(tests, weights=weights, covariates=covariates), is_extreme
