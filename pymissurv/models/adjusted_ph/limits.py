"""Limits and tests for the coefficients and the accuracies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pymissurv.arrays import Bools, Floats, std_errors_of
from pymissurv.inference.intervals import critical_value, wald_p_values
from pymissurv.inference.newton import Maximum
from pymissurv.inference.profile.limits import Profile
from pymissurv.inference.profile.path import agreeing_roots
from pymissurv.inference.search.policy import WEAK, Search, best_holding, refitted
from pymissurv.models.adjusted_ph.ratios import contrast_tests
from pymissurv.models.adjusted_ph.solution import Refits, Solution


def coefficient_tests(solution: Solution[Any]) -> tuple[Floats, Floats]:
    """The coefficients' default limits, and their p-values."""
    part = solution.model.likelihood.coefficients
    limits = _wald_limits(solution, part)
    with np.errstate(all="ignore"):
        roots = solution.parameters[part] / solution.std_errors[part]
    if len(roots) and solution.refits is not None:
        profiled = _along_path(solution, solution.refits)
        limits, roots = (np.where(np.isnan(roots), np.nan, each) for each in profiled)
    return limits, wald_p_values(roots, solution.degrees_of_freedom)


def accuracy_limits(solution: Solution[Any]) -> Floats:
    """By profile likelihood, but Wald's for the terms of a logistic model."""
    part = solution.model.likelihood.accuracies
    limits = _wald_limits(solution, part)
    for place, profile in solution.accuracy_profiles.items():
        limits[:, place - part.start] = profile.limits
    return limits


def prevalence_tests(solution: Solution[Any]) -> tuple[Floats, Floats]:
    """The limits and p-values of its parameters."""
    part = solution.model.likelihood.prevalence
    return contrast_tests(solution, part, np.eye(part.stop - part.start))


def profile_limits(solution: Solution[Any], index: int) -> Floats:
    """Plain profile-likelihood limits for a coefficient or an accuracy."""
    if index in solution.accuracy_profiles:
        return replace(solution.accuracy_profiles[index], is_calibrated=False).limits
    limits = _limits_of(solution, _profile(solution, index, best_holding))
    return np.asarray(limits * solution.model.reported(solution.best.point)[1][index, index])


def _wald_limits(solution: Solution[Any], part: slice) -> Floats:
    margin = critical_value(solution.normal_level) * solution.std_errors[part]
    return solution.parameters[part] + np.outer([-1, 1], margin)


def _along_path(solution: Solution[Any], refits: Refits) -> tuple[Floats, Floats]:
    """The limits, and the roots of the statistics.

    Where a refit leaves few events, its Wald limit on the side of 0 is far too wide (Hauck and
    Donner, 1977). The coefficient's own profile then stands in for it.
    """
    likelihood, path = solution.model.likelihood, refits.path
    part = likelihood.coefficients
    values = np.array([each.best.point[part] for each in refits.solutions])
    errors = np.array([std_errors_of(each.covariance)[part] for each in refits.solutions])
    is_infinite = np.array([each.best.infinite[part] for each in refits.solutions])
    is_weak = errors > WEAK * np.sqrt(likelihood.inflation)
    limits = np.array(path.limits(values, np.where(is_weak, np.nan, errors)))
    roots = path.root_at_zero(values, np.where(is_weak, np.nan, errors))
    for term in np.flatnonzero(is_weak.any(axis=0)).tolist():
        profile, estimates = _profile(solution, term, refitted), values[:, term]
        outer = np.where(is_infinite[:, term], np.copysign(np.inf, estimates), estimates)
        # With a sandwich, the likelihood is too sure by the ratio of the two errors.
        firmest = int(np.argmin(errors[:, term]))
        by_model = refits.solutions[firmest].best.inverse_information[term, term]
        stretch = errors[firmest, term] / np.sqrt(by_model) if by_model > 0 else 1.0
        reached = np.r_[limits[:, term], outer, _limits_of(solution, profile, stretch)]
        limits[:, term] = np.nanmin(reached), np.nanmax(reached)
        roots[term] = np.fmin(roots[term], profile.root(0.0) / stretch)
    roots = agreeing_roots(roots, limits[0], limits[1], path.z)
    return limits / solution.model.coefficient_scales, roots


def _profile(
    solution: Solution[Any], index: int, refit: Callable[[Search[Any], Floats, Bools], Maximum]
) -> Profile:
    best = solution.best
    return Profile(partial(refit, solution.model.search), best.point, best.log_likelihood, index)


def _limits_of(solution: Solution[Any], profile: Profile, stretch: float = 1) -> Floats:
    """For a coefficient, or a logistic term of an accuracy, on the likelihood's scale."""
    index, spreads = profile.index, solution.model.likelihood.spread
    error = np.sqrt(solution.best.inverse_information[index, index])
    spread = spreads[index] if index < len(spreads) else 1
    return profile.coefficient_limits(
        stretch * critical_value(solution.normal_level), error, spread
    )
