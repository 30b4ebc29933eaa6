"""Say when the data show no disease at entry, or when the total risk mixes times of entry."""

from typing import Any

import numpy as np
from scipy.special import chdtri, expit

from pymissurv.arrays import std_errors_of
from pymissurv.errors import AssumptionWarning, BoundaryWarning, Notes, quoted_names
from pymissurv.inference.search.policy import refitted
from pymissurv.models.adjusted_ph.solution import Solution

_CLEAR_ERROR = 0.3  # of the mean prevalence, relative to it: that of about a dozen certain cases
_INFINITE_ERROR = 20
_NO_ONE, _LARGE_SHIFT = -40, 0.2  # logits


def note_prevalence(solution: Solution[Any], notes: Notes) -> None:
    likelihood, best = solution.model.likelihood, solution.best
    if solution.model.tests.prevalence is None or not best.converged:
        return
    is_own = likelihood.mask(likelihood.prevalence)
    errors = std_errors_of(best.inverse_information)
    if solution.has_no_prevalence:
        notes.add(
            "There is no sign of disease at entry: the prevalence is at its bound of 0, so it has "
            "no odds ratios. Any positives at entry are explained by test error. The other results "
            "stand, and take the prevalence as 0.",
            BoundaryWarning,
        )
        return
    _note_mixed_entries(solution, notes)
    if _relative_error(solution) < _CLEAR_ERROR and errors[is_own].max() < _INFINITE_ERROR:
        return
    without = np.where(is_own, 0, best.point)
    without[likelihood.prevalence.start] = _NO_ONE
    gain = best.log_likelihood - refitted(solution.model.search, without, is_own).value
    if gain < chdtri(is_own.sum(), 0.05) / 2:
        notes.add(
            "There is no clear sign of disease at entry: a prevalence of 0 fits about as well, "
            "since test error can explain the positives at entry. The odds ratios mean little, but "
            "the other results stand.",
            BoundaryWarning,
        )
    elif (is_infinite := is_own & (errors > _INFINITE_ERROR))[likelihood.prevalence][1:].any():
        is_infinite[likelihood.prevalence.start] = False
        names = quoted_names(solution.model.parameter_names, is_infinite)
        notes.add(
            f"For some subjects the prevalence is estimated at 0 or 1, so {names} is in effect "
            "infinite, and its Wald limits mean nothing. The other results stand. Merge levels, or "
            "use `profile_intervals()`.",
            BoundaryWarning,
        )


def _relative_error(solution: Solution[Any]) -> float:
    block, tests = solution.model.likelihood.prevalence, solution.model.tests
    assert tests.prevalence is not None
    rows = np.column_stack([np.ones(len(tests.ids)), tests.prevalence.covariates])
    chances, weights = expit(rows @ solution.parameters[block]), tests.weights.values
    gradient = weights * chances * (1 - chances) @ rows / (weights @ chances)
    return float(np.sqrt(gradient @ solution.parameter_covariance[block, block] @ gradient))


def _note_mixed_entries(solution: Solution[Any], notes: Notes) -> None:
    model, entry = solution.model, solution.model.tests.entry_times
    if model.tests.prevalence is None or not np.ptp(entry):
        return
    logits = (
        model.tests.prevalence.covariates @ solution.parameters[model.likelihood.prevalence][1:]
    )
    slope = np.cov(logits, entry)[0, 1] / entry.var()
    if abs(slope * (entry.mean() - model.start)) > _LARGE_SHIFT:
        notes.add(
            f"Disease at entry goes with the time of entry, but `curve` starts everyone at "
            f"{model.start:.6g} with the prevalence of their own entry. So it is not the total "
            "risk of those who enter then. For that, `predict` for people with the covariates of "
            "that time. `incident_curve` is not affected.",
            AssumptionWarning,
        )
