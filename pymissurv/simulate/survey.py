"""A survey that tests people weekly and then every four weeks, with false negatives."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.arguments import as_count
from pymissurv.columns.convert import as_numbers, as_series
from pymissurv.errors import DataError
from pymissurv.studies.day_sensitivity import DaySensitivity, sensitivity_by_day

_WEEKLY_TESTS = 5
_EARLIEST_ENROLMENT = 200  # days before the window
_MOST_GROWTH = 100  # of the log incidence, in all


def infection_survey(
    n: int,
    *,
    episodes: int,
    survival: Any,
    sensitivity: DaySensitivity,
    window: tuple[int, int] = (1, 58),
    tests_each: int = 18,
    jitter: int = 2,
    growth: float = 0.0,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate a testing survey, as `episode_duration` models it.

    People enrol evenly from 200 days before the window to its end. Each has five weekly tests,
    and then one every four weeks. Episodes start until the window ends, and no one has two.

    Parameters
    ----------
    n : int
        The number of people.
    episodes : int
        How many start in the window: the true `total_episodes`.
    survival : array-like
        P(D > t) for t = 1, 2, ... Every episode has ended a day after the last.
    sensitivity : float or callable
        A number, or a function of the days since onset. The thesis' falling one is
        ``lambda day: max(0.9 - 0.008 * day, 0.5)``.
    window : pair of int
    tests_each : int
    jitter : int
        Each test is up to this many days early or late: at most 3.
    growth : float
        The daily change in log incidence: 0.02 doubles it in 35 days, and -0.02 halves it.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        One row a test: `id`, `day`, `result`, and `truth`, which is what a perfect test would
        have shown.

    Examples
    --------
    >>> import pymissurv as pm
    >>> pm.simulate.infection_survey(100, episodes=20, survival=[0.9, 0.6, 0.2],
    ...                              sensitivity=0.8, seed=1).shape
    (1800, 4)
    """
    n, episodes = as_count(n, "n", minimum=1), as_count(episodes, "episodes")
    visit = np.arange(as_count(tests_each, "tests_each", minimum=1))
    curve = as_numbers(as_series(survival, "survival"))
    masses = -np.diff(curve, prepend=1, append=0)
    if not (masses >= 0).all():
        raise DataError("`survival` must fall from at most 1 to at least 0, day by day.")
    if as_count(jitter, "jitter") > 3:
        raise DataError("`jitter` is at most 3 days, so that weekly tests stay in order.")
    if np.shape(window) != (2,) or np.asarray(window).dtype.kind != "i" or window[0] > window[1]:
        raise DataError(f"`window` must be the first and last day, as in (1, 58), not {window!r}.")
    by_day, (first, last) = sensitivity_by_day(sensitivity, len(masses)), window
    if not isinstance(growth, Real) or not abs(growth) * (len(curve) + last - first) < _MOST_GROWTH:
        raise DataError(f"`growth` must be a small daily rate, such as 0.02, not {growth!r}.")
    within = np.exp(growth * np.arange(last - first + 1))
    before = np.exp(-growth * np.arange(1, len(curve) + 1))
    earlier = round(episodes * before.sum() / within.sum())
    if episodes + earlier > n:
        raise DataError(
            f"{episodes:,} episodes in the window, and {earlier:,} before it, "
            f"need more than {n:,} people. Raise `n`."
        )
    rng = np.random.default_rng(seed)
    planned = 7 * visit + 21 * np.maximum(visit - _WEEKLY_TESTS + 1, 0)
    day = rng.integers(first - _EARLIEST_ENROLMENT, last + 1, (n, 1)) + planned
    day += rng.integers(-jitter, jitter + 1, day.shape)

    infected = rng.choice(n, episodes + earlier, replace=False)
    older = first - 1 - _days(before, earlier, rng)
    onset = np.append(first + _days(within, episodes, rng), older)
    duration = 1 + rng.choice(len(masses), len(onset), p=masses)
    age = day[infected] - onset[:, None]
    truth, result = np.zeros((2, *day.shape), dtype=np.int8)
    truth[infected] = (age >= 0) & (age < duration[:, None])
    result[infected] = truth[infected] & (rng.random(age.shape) < by_day.take(age, mode="clip"))
    columns = {"day": day, "result": result, "truth": truth}
    ids = np.repeat(np.arange(1, n + 1), len(visit))
    return pd.DataFrame({"id": ids} | {name: values.ravel() for name, values in columns.items()})


def _days(rates: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Draw places in `rates`, in proportion to them."""
    if (rates == 1).all():
        return rng.integers(max(len(rates), 1), size=size)
    return rng.choice(len(rates), size, p=rates / rates.sum())
