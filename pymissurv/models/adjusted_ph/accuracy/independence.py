"""A score test that a subject's errors are independent.

At a correlation of 0, the score for it is the expected sum of z_j z_l over a subject's pairs of
tests that are in the same true state, where z is a result's standardised residual in that state.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from pymissurv.arrays import Bools, Floats, divide_or_zero, pairs_rise, sum_by
from pymissurv.errors import Notes
from pymissurv.models.adjusted_ph.accuracy.forecasts import onset_probabilities
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.repeated.tests import RepeatedTests

_LEVEL = 0.05  # so one correct model in 20 has the note, which is why it is no warning


def note_independence(solution: Solution[Any], notes: Notes) -> None:
    tests: RepeatedTests = solution.model.tests
    both = (tests.sensitivity, tests.specificity)
    if tests.error_correlation != 0 or all(each.is_perfect for each in both):
        return
    if len(tests.subject) <= len(tests.ids) or any(map(tests.varies_within_subjects, both)):
        return
    if not tests.has_retests(ordinary=True):
        notes.add(
            "Testing stops at a positive, so these data cannot check that a subject's errors are "
            "independent. To see if that matters, use sensitivity_analysis(fit, "
            "error_correlation=[0, 0.1, 0.3])."
        )
    elif solution.best.converged and (p_value := independence_p_value(solution)) < _LEVEL:
        shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
        is_stated = any(each.known is not None for each in both)
        notes.add(
            f"A subject's errors do not look independent (score test, {shown}): some people may "
            f"always test wrongly{', or the stated accuracy may be wrong' * is_stated}. That "
            "biases the results. Compare the fit with error_correlation='estimate'."
        )


def independence_p_value(solution: Solution[Any]) -> float:
    """One-sided, and allowing for the other parameters' being estimated."""
    likelihood, point = solution.model.likelihood, solution.best.point
    others = likelihood.subject_scores(point)[:, likelihood.free(point)]
    scores, weights = _scores(solution), solution.subject_weights
    weighted = others.T * weights
    information = weighted @ others
    scale = np.sqrt(np.diag(information) + 1e-100)
    regression = np.linalg.lstsq(
        information / np.outer(scale, scale), weighted @ scores / scale, rcond=1e-10
    )[0]
    efficient = scores - others @ (regression / scale)
    if (sandwich := solution.sandwich) is not None:
        efficient = sandwich.totals(efficient[:, None])[:, 0]
        weights = np.ones(len(efficient))
    size = weights.sum()
    centred = efficient - weights @ efficient / size
    spread = np.sqrt(weights @ centred**2)
    if not spread > 1e-8:
        return 1.0
    t, skewness = weights @ efficient / spread, weights @ (centred**2 * centred) / spread**3
    # Hall's (1992) transformation, since a few subjects with several errors skew the sum.
    return float(ndtr(-(t + skewness * t**2 / 3 + skewness**2 * t**3 / 27 + skewness / 6)))


def _scores(solution: Solution[Any]) -> Floats:
    """A pair is after onset if its earlier test is, and before it if its later test is."""
    tests = solution.model.tests
    in_order = pairs_rise(tests.subject, tests.visit)
    order = slice(None) if in_order else np.lexsort((tests.visit, tests.subject))
    (sensitivity,), specificity = solution.accuracy_by_test()
    subject, ill = tests.subject[order], onset_probabilities(solution)[order]
    if_ill, if_free = (_residuals(tests.positive, x)[order] for x in (sensitivity, 1 - specificity))
    first = np.searchsorted(subject, np.arange(len(tests.ids))).take(subject)

    def earlier(values: Floats) -> Floats:
        """The total over the subject's earlier tests."""
        totals = np.cumsum(values) - values
        return np.asarray(totals - totals.take(first))

    pairs = if_ill * earlier(if_ill * ill) + if_free * (1 - ill) * earlier(if_free)
    return sum_by(subject, pairs, len(tests.ids))


def _residuals(positive: Bools, chance: Floats) -> Floats:
    return divide_or_zero(positive - chance, np.sqrt(chance * (1 - chance)))
