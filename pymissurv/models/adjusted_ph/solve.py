"""Fit checked arrays, on visits or in continuous time, with the checks before and after."""

from typing import Any

from pymissurv.arrays import Floats
from pymissurv.errors import Notes
from pymissurv.models.adjusted_ph.continuous.analysis import solve_in_continuous_time
from pymissurv.models.adjusted_ph.diagnostics.checks import check_solution, check_study
from pymissurv.models.adjusted_ph.diagnostics.extremes import with_extremes_checked
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.visits.analysis import solve_on_visits
from pymissurv.studies.repeated.tests import RepeatedTests


def solve(
    tests: RepeatedTests,
    baseline_npv: float,
    conf_level: float,
    notes: Notes,
    start: Floats | None = None,
    *,
    strict: bool = True,
) -> Solution[Any]:
    """Unless `strict`, as for the naive fit, what the data cannot answer is only reported."""
    if strict:
        check_study(tests, baseline_npv, notes)
    method = solve_on_visits if tests.follow_up is None else solve_in_continuous_time
    solution: Solution[Any] = method(tests, baseline_npv, conf_level, notes, start)
    if start is None:
        solution = with_extremes_checked(solution, notes)
    check_solution(solution, notes, strict=strict)
    return solution
