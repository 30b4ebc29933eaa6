"""What an estimated accuracy rests on, and what it cannot show."""

from typing import Any

import numpy as np

from pymissurv.errors import AccuracyWarning, Notes
from pymissurv.models.adjusted_ph.accuracy.forecasts import forecasts
from pymissurv.models.adjusted_ph.solution import Solution

_CRITICAL = 3.3  # standard errors


def note_missing_reversals(solution: Solution[Any], notes: Notes) -> None:
    """False results show as negatives after a positive. But the likelihood also takes a positive
    as false if it does not grow likelier with the wait for it, so an accuracy can stand in for a
    fault in the rest of the model.
    """
    tests = solution.model.tests
    is_estimated = any(x.known is None for x in (tests.sensitivity, tests.specificity))
    if not (is_estimated and solution.best.converged and tests.has_retests()):
        return
    chance, is_retest = forecasts(solution)
    weights = solution.subject_weights[tests.subject] * is_retest
    seen, expected = weights @ ~tests.positive, weights @ (1 - chance)
    error = np.sqrt(weights @ (chance * (1 - chance)))
    if seen < min(expected / 2, expected - _CRITICAL * error):
        notes.add(
            f"After a positive, {seen:.0f} tests were negative, where the estimated accuracy "
            f"implies {expected:.0f}. So the estimate comes from the timing of the positives, and "
            "not from results that disagree. That happens if symptoms prompt tests, or if a "
            "positive is carried forward. Do not rely on these results: state the accuracy.",
            AccuracyWarning,
        )


def note_established_disease(solution: Solution[Any], notes: Notes) -> None:
    """Tests that miss early disease look just like a later onset, so no check can see them."""
    tests, likelihood = solution.model.tests, solution.model.likelihood
    if tests.sensitivity.known is not None or tests.sensitivity.study or tests.sensitivity.since:
        return
    estimate = likelihood.typical_accuracies(solution.best.point)[0]
    times = ""
    if tests.follow_up is not None:  # about the gap between two tests
        gap = (tests.follow_up.exit - tests.entry_times).sum() / len(tests.visit)
        times = f", times=[{float(f'{gap:.1g}'):g}]"
    notes.add(
        "The estimated sensitivity is that of established disease, which an earlier test has "
        "found. If it is lower soon after onset, events come earlier than the curve shows, and "
        "these data can seldom tell. To see if that matters, compare a fit with "
        f"`sensitivity=pm.SinceOnset([{estimate * 2 / 3:.2f}, {estimate:.2f}]{times})`."
    )
