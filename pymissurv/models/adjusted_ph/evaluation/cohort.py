"""The study in which scores are judged, and the horizons that it can answer for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymissurv.columns.frames import as_frame
from pymissurv.errors import (
    AssumptionWarning,
    DataError,
    FitWarning,
    Notes,
    counted,
    first_few,
    in_strata,
    quietly,
)
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.results.call import Call

_FEW = 10  # subjects


@dataclass(frozen=True)
class Cohort:
    call: Call | None
    solution: Solution[Any]
    has_naive: bool  # false if the tests are perfect


def refitted(call: Call, newdata: Any, notes: Notes) -> Any:
    for name in ("subset", "weights"):
        if not isinstance(call.options[name], str | None):
            raise DataError(
                f"The fit's `{name}` has a value for each of its own rows, so it cannot apply to "
                "`newdata`. Fit again with a column's name, or with only the rows that you want."
            )
    frame = as_frame(newdata, "newdata")
    try:
        with quietly() as warnings:
            fit = call.estimator(call.formula, frame, **call.options)
    except DataError as error:
        raise DataError(
            f"The same call, with its options, could not be fitted to `newdata`. {error}"
        ) from error
    for text in warnings:
        notes.add(f"In `newdata`: {text}", FitWarning)
    return fit


def checked_horizon(horizon: float, solution: Solution[Any], is_dated: bool, notes: Notes) -> float:
    """It is moved to a test's time that differs only by rounding.

    If each event `is_dated`, the horizon may lie between their times.
    """
    model, tests = solution.model, solution.model.tests
    if np.ptp(tests.entry_times):
        raise DataError(
            "With late `entry`, one horizon is a different span for each subject. Measure time "
            "from entry, with the time of entry as a covariate, and evaluate that fit."
        )
    if model.start != tests.entry_times[0]:
        raise DataError("`evaluate` judges risks from entry. Fit again without `start`.")
    if horizon <= model.start:
        raise DataError(f"`horizon` must be after the start of follow-up, at {model.start:g}.")
    if np.isclose(
        nearest := tests.visits[np.abs(tests.visits - horizon).argmin()], horizon, 1e-7, 0
    ):
        horizon = float(nearest)
    last = tests.visits[tests.last_visit]
    for where, members in zip(in_strata(tests.groups.labels), tests.groups.members(), strict=True):
        if horizon > (end := last[members].max()):
            raise DataError(
                f"The horizon {horizon:g} is past the follow-up: the last test{where} is at "
                f"{end:g}. Choose an earlier `horizon`, in the unit of the tests' times."
            )
    shared = model.grid[model.is_on_grid.all(axis=0)]
    if tests.follow_up is None and not is_dated and horizon not in shared:
        raise DataError(
            f"The horizon {horizon:g} is between visits, where this fit does not place events. "
            f"Choose from {first_few(shared, limit=12)}, or fit with baseline='spline'."
        )
    if (count := int((last >= horizon).sum())) < _FEW and tests.weights.values[
        last >= horizon
    ].sum() < _FEW:
        notes.add(
            f"Only {counted(count, 'subject')} had a test at or after time {horizon:g}, so the "
            "results rest on the model. Choose an earlier `horizon`.",
            AssumptionWarning,
        )
    return horizon
