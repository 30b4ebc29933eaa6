"""Observed against expected positive results, by visit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.display.report import Report, Reported
from pymissurv.errors import DataError
from pymissurv.inference.intervals import critical_value
from pymissurv.models.adjusted_ph.accuracy.forecasts import forecasts
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.repeated.tests import RepeatedTests

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERIODS = 10


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Reported):
    """The result of `fit.goodness_of_fit()`."""

    _table: pd.DataFrame
    _conf_level: float

    def to_frame(self) -> pd.DataFrame:
        """By visit: `tests`, and the `observed` and `expected` positives with limits.

        The columns that start with `retest_` are the part of those after an earlier positive. In
        continuous time, a row is about a tenth of the tests, and `time` is their mean.
        """
        return self._table.copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the observed counts over the expected ones. Returns the Axes."""
        from pymissurv.models.adjusted_ph.plots import plot_counts

        return plot_counts(self._table, self._conf_level, ax)

    def _report(self) -> Report:
        caption = f"Positives by visit, with the range of {self._conf_level * 100:g}% of counts"
        table = self._table.drop(columns=["retest_lower", "retest_upper"])
        return Report("Goodness of fit", [], [(caption, table)])


def goodness_of_fit(solution: Solution[Any]) -> GoodnessOfFit:
    tests = solution.model.tests
    if tests.follow_up is not None and tests.follow_up.is_exact is not None:
        raise DataError(
            "An interval does not say which tests were done, so there are no results to "
            "forecast. To judge the baseline, compare `aic` with that of a larger `df`."
        )
    chance, is_retest = forecasts(solution)
    times, row = _rows(tests)
    weights = tests.weights.values[tests.subject]
    variance = weights ** (2 if tests.weights.sampling else 1) * chance * (1 - chance)
    table = {"time": times}
    for prefix, part in [("", np.ones_like(is_retest)), ("retest_", is_retest)]:
        total, observed, expected, spread = (
            sum_by(row, values * part, len(times))
            for values in (weights, weights * tests.positive, weights * chance, variance)
        )
        margin = critical_value(solution.conf_level) * np.sqrt(np.maximum(spread, 0))
        lower, upper = np.clip([expected - margin, expected + margin], 0, total)
        columns = {"tests": total, "observed": observed, "expected": expected}
        columns |= {"lower": lower, "upper": upper}
        table |= {prefix + name: values for name, values in columns.items()}
    return GoodnessOfFit(pd.DataFrame(table), solution.conf_level)


def _rows(tests: RepeatedTests) -> tuple[Floats, Ints]:
    """The times of the table's rows, and each test's row."""
    if tests.follow_up is None or len(tests.visits) <= _PERIODS:
        return tests.visits, tests.visit
    time = tests.visits[tests.visit]
    ends = np.quantile(time, np.arange(1, _PERIODS) / _PERIODS)
    row = np.unique(np.searchsorted(ends, time), return_inverse=True)[1]
    return np.bincount(row, time) / np.bincount(row), row
