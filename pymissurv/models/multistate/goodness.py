"""Observed against expected readings. Each is forecast from the subject's earlier rows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import check_choice
from pymissurv.display.report import Report, Reported
from pymissurv.inference.intervals import critical_value
from pymissurv.models.multistate.chances import chances
from pymissurv.models.multistate.solution import Solution
from pymissurv.studies.multistate.rows import BLANK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERIODS = 8


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedReadings(Reported):
    """The result of a `multistate` fit's `goodness_of_fit()`."""

    _tables: dict[str, pd.DataFrame]
    _conf_level: float

    def to_frame(self, by: Literal["time", "previous"] = "time") -> pd.DataFrame:
        """For each `reading`: the number `observed`, and that `expected` with its usual range.

        The rows are divided `by` time, in about eighths, or by the subject's previous reading.
        `total` counts the readings of any kind in that division.
        """
        check_choice(by, "by", self._tables)
        return self._tables[by].copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each reading's observed share over time, on the expected one. Returns the Axes."""
        from pymissurv.models.multistate.plots import plot_readings

        return plot_readings(self._tables["time"], self._conf_level, ax)

    def _report(self) -> Report:
        ranges = f"with the range of {self._conf_level * 100:g}% of counts"
        tables = [
            (f"Readings by the one before, {ranges}", self._tables["previous"]),
            (f"Readings by time, {ranges}", self._tables["time"]),
        ]
        return Report("Goodness of fit", [], tables)


def expected_readings(solution: Solution) -> ExpectedReadings:
    histories = solution.histories
    rows = solution.histories.rows
    size = solution.histories.diagram.size
    is_read = (rows.reading != BLANK) & ~rows.is_death
    latest = np.roll(np.maximum.accumulate(np.where(is_read, np.arange(len(is_read)), -1)), 1)
    previous = np.where(
        ~rows.is_first & (latest >= rows.first[rows.subjects.of_row]), rows.reading[latest], BLANK
    )
    # A first row that the fit is conditional on is no test of it.
    used = (
        is_read
        & (rows.reading < size)
        & (~rows.is_first | (histories.is_test & bool(histories.misreadings)))
    )
    expected = _forecasts(solution)[used]
    observed = np.eye(size)[rows.reading[used]]
    time = rows.time[used]
    weights = histories.weights.values[rows.subjects.of_row[used], None]
    variances = weights ** (1 + histories.weights.sampling) * expected * (1 - expected)
    ends = np.unique(time)
    ends = ends if len(ends) <= _PERIODS else np.quantile(time, np.arange(1, _PERIODS) / _PERIODS)
    period = np.unique(np.searchsorted(ends, time), return_inverse=True)[1]
    kinds, kind = np.unique(previous[used], return_inverse=True)
    divisions = {
        "time": (period, np.bincount(period, time) / np.bincount(period)),
        "previous": (kind, np.array([*histories.codes, "none"])[kinds]),
    }
    tables, is_shown = {}, expected.any(axis=0)
    for name, (group, labels) in divisions.items():
        sums = np.zeros((3, len(labels), size))
        for own, values in zip(
            sums, [weights * observed, weights * expected, variances], strict=True
        ):
            np.add.at(own, group, values)
        (counts, means, spread) = sums[..., is_shown].reshape(3, -1)
        total = sums[0].sum(axis=1).repeat(is_shown.sum())
        margin = critical_value(solution.conf_level) * np.sqrt(np.maximum(spread, 0))
        lower, upper = np.clip([means - margin, means + margin], 0, total)
        columns = {
            name: labels.repeat(is_shown.sum()),
            "reading": np.tile(np.array(histories.diagram.states)[is_shown], len(labels)),
        }
        tables[name] = pd.DataFrame(
            columns
            | {
                "total": total,
                "observed": counts,
                "expected": means,
                "lower": lower,
                "upper": upper,
            }
        )
    return ExpectedReadings(tables, solution.conf_level)


def _forecasts(solution: Solution) -> Floats:
    """Rows by the chance of each reading, given the earlier rows and that the subject is alive."""
    model, point = solution.model, solution.best.point
    states = solution.likelihood.state_chances(point)[0]
    readings = states * ~model.histories.is_test[:, None]
    for choice in model.readings:
        rows, outcomes = choice.rows, [*(each.outcome for each in choice.odds), choice.reference]
        readings[rows[:, None], outcomes] += (
            chances(model, choice, rows, point)[0] * states[rows, choice.reference]
        ).T
        for each, stated in model.stated(choice.reference):
            readings[rows, each.read] += (stated * states[:, choice.reference])[rows]
    return np.asarray(readings)
