"""What the tests between an episode's first and last positives say of the sensitivity.

The person was infected at each of them, so a negative there is false. Given the two positives, they
are an unselected sample of the test's results, whatever the durations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.errors import AccuracyWarning, DataError, Notes, counted
from pymissurv.inference.intervals import wald_p_values
from pymissurv.studies.episodes import Episodes

_LEVEL = 0.005  # of each of two tests
_FEWEST_TESTS, _FEWEST_OF_A_RESULT = 20, 5
_SMALLEST_GAP = 0.03  # between the stated and the observed share, that is worth a warning
_HELD_AFTER, _LAST_KNOT = 0.95, 0.975  # of the tests, by their days since onset
_KNOTS = np.array([0, 0.12, 0.3, 0.6, 1])  # of an estimated curve, as shares of its last day
_RIDGE = 1e-2  # keeps the estimate finite


@dataclass(frozen=True)
class FittedSensitivity:
    """A sensitivity by days since onset, to give to `episode_duration`.

    Its log odds are `level + slope * log(1 + day)`, and it is constant after `last_day`.
    """

    level: float
    slope: float
    last_day: int
    n_tests: int

    def __call__(self, day: Any) -> Any:
        return expit(self.level + self.slope * np.log1p(np.minimum(day, self.last_day)))

    def __repr__(self) -> str:
        values = ", ".join(f"{self(day):.2f} on day {day}" for day in _days_shown(self.last_day))
        return (
            f"Sensitivity {values} and after, from {counted(self.n_tests, 'test')} between "
            "positives.\nIt takes each such negative as false and not as the gap between two "
            "infections, and onset as\nequally likely on each day since the test before. It cannot "
            "see a low sensitivity before the first\npositive. A fit takes it as known."
        )


@dataclass(frozen=True, eq=False)
class EstimatedSensitivity:
    """The sensitivity by days since onset, as a fit with ``sensitivity="estimate"`` found it.

    Call it with days for the posterior mean. It is constant after `last_day`.
    """

    _table: pd.DataFrame
    last_day: int

    def __call__(self, day: Any) -> Any:
        return np.interp(day, self._table["day"], self._table["estimate"])

    def to_frame(self) -> pd.DataFrame:
        """Return each `day`, with its `estimate`, `std_err` and credible limits."""
        return self._table.copy()

    def __repr__(self) -> str:
        values = ", ".join(
            "{estimate:.2f} ({lower:.2f} to {upper:.2f}) on day {day:.0f}".format_map(row)
            for _, row in self._table.iloc[_days_shown(self.last_day)].iterrows()
        )
        return (
            f"Sensitivity {values} and after.\nIt was estimated with the durations, and is taken "
            "never to rise after onset."
        )


def _days_shown(last_day: int) -> list[int]:
    return [*(day for day in (0, 7, 14, 28) if day < last_day), last_day]


@dataclass(frozen=True)
class InnerTests:
    """Each test's days since onset lie evenly from `youngest` to `oldest`."""

    episode: Ints
    positive: Bools
    youngest: Ints
    oldest: Ints

    @classmethod
    def of(cls, episodes: Episodes, days: int) -> "InnerTests":
        survey = episodes.survey
        episode, tests = episodes.later_tests()
        is_inner = tests < episodes.last[episode]
        episode, tests = episode[is_inner], tests[is_inner]
        first = survey.day[episodes.first]
        since = survey.day[tests] - first[episode]
        wait = np.minimum(first - survey.day[episodes.first - 1] - 1, days - episodes.span)
        return cls(episode, survey.positive[tests], since, since + wait[episode])

    @property
    def ages(self) -> Floats:
        return (self.youngest + self.oldest) / 2

    def chances(self, by_day: Floats) -> Floats:
        total = np.append(0, np.cumsum(by_day))
        return np.asarray(
            (total[self.oldest + 1] - total[self.youngest]) / (self.oldest - self.youngest + 1)
        )


def note_sensitivity(episodes: Episodes, stated: Floats, notes: Notes) -> None:
    """Score tests of the level and of its trend. An episode's errors may be alike."""
    inner = InnerTests.of(episodes, len(stated))
    if len(inner.positive) < _FEWEST_TESTS:
        return
    chances, ages = inner.chances(stated), np.log1p(inner.ages)
    residuals, doubts = inner.positive - chances, []
    is_late = ages > np.median(ages)
    for part in (np.ones(len(ages)), is_late - is_late.mean()):
        totals = sum_by(inner.episode, residuals * part, 0)
        shares = sum_by(inner.episode, part**2, 0) / max(part @ part, 1e-300)
        variance = max(
            np.sum((totals - shares * totals.sum()) ** 2), part**2 @ (chances * (1 - chances))
        )
        is_large = abs(totals.sum()) > _SMALLEST_GAP * (part @ part)
        doubts.append(
            is_large and wald_p_values(totals.sum() / np.sqrt(variance + 1e-300)) < _LEVEL
        )
    if not any(doubts):
        return
    negative, trend = ~inner.positive, ""
    if is_late.any():
        trend = (
            f": {negative[~is_late].mean():.0%} up to day {np.median(inner.ages):.0f} of an "
            f"episode, and {negative[is_late].mean():.0%} after it"
        )
    notes.add(
        f"The stated sensitivity contradicts the {len(ages):,} tests between positives. It implies "
        f"that {1 - chances.mean():.0%} are negative, but {negative.mean():.0%} are{trend}. That "
        "biases the durations. Fit again with sensitivity='estimate', or lower `reinfection_gap` "
        "if those are separate infections. For a quick estimate, see `fit.fitted_sensitivity()`.",
        AccuracyWarning,
    )


def fitted_sensitivity(episodes: Episodes, days: int) -> FittedSensitivity:
    from scipy.optimize import minimize

    inner = InnerTests.of(episodes, days)
    size, positives = len(inner.positive), int(inner.positive.sum())
    if size < _FEWEST_TESTS:
        raise DataError(
            f"There are too few repeated tests to estimate the sensitivity: {size} lie between two "
            f"positives of one episode, and an estimate needs {_FEWEST_TESTS}. Give `sensitivity` "
            "from another study, and vary it with sensitivity_analysis."
        )
    last_day = int(np.quantile(inner.ages, _HELD_AFTER))
    has_trend = min(positives, size - positives) >= _FEWEST_OF_A_RESULT

    def curve(point: Floats) -> FittedSensitivity:
        return FittedSensitivity(float(point[0]), float(point[1]), last_day, size)

    def loss(point: Floats) -> float:
        chances = np.clip(inner.chances(curve(point)(np.arange(days))), 1e-12, 1 - 1e-12)
        return float(
            _RIDGE * point @ point - np.log(np.where(inner.positive, chances, 1 - chances)).sum()
        )

    bounds = [(None, None), (None if has_trend else 0, 0)]
    return curve(minimize(loss, np.zeros(2), bounds=bounds, tol=1e-12).x)


def first_guess(episodes: Episodes, days: int) -> tuple[Floats, tuple[int, ...]]:
    """For a sensitivity that is to be estimated: a guess at it by day, and its knots."""
    rough = fitted_sensitivity(episodes, days)
    last_day = np.quantile(InnerTests.of(episodes, days).ages, _LAST_KNOT)
    knots = np.unique(np.round(_KNOTS * last_day)).astype(np.intp)
    return lines_between(knots, days) @ np.clip(rough(knots), 0.05, 0.95), tuple(knots.tolist())


def lines_between(knots: Ints, days: int) -> Floats:
    """By day and knot: the weights that join values at the knots, and then hold the last."""
    lines = [np.interp(np.arange(days), knots, unit) for unit in np.eye(len(knots))]
    return np.reshape(lines, (len(knots), days)).T
