"""A cohort with everyone's own test times, late entry, disease at entry and death."""

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import as_count, as_positive, as_proportion
from pymissurv.errors import DataError
from pymissurv.studies.repeated.accuracy import SinceOnset


def illness_death(
    n: int,
    *,
    hazard_ratio: float = 2.0,
    shape: float = 1.5,
    scale: float = 14.0,
    death_before: float = 0.04,
    death_after: float = 0.24,
    death_after_ratio: float = 1.65,
    gaps: tuple[float, float] = (0.5, 2.0),
    follow_up: tuple[float, float] = (6.0, 10.0),
    entry: tuple[float, float] = (0.0, 0.0),
    prevalence: tuple[float, float] | None = None,
    later_ratio: tuple[float, float] | None = None,
    sensitivity: float | SinceOnset = 0.8,
    specificity: float = 0.97,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate a two-arm cohort, as `adjusted_ph` models it in continuous time.

    Parameters
    ----------
    n : int
        Subjects, who are alive at entry. The arms alternate.
    hazard_ratio : float
        For onset, of arm 1 against arm 0.
    shape, scale : float
        Of arm 0's Weibull time to onset.
    death_before, death_after : float
        Arm 0's constant hazards of death, before onset and after it. Either may be 0.
    death_after_ratio : float
        The hazard ratio for death after onset. Before onset it is 1.
    gaps, follow_up, entry : pair of float
        The ranges, drawn evenly, of the time between tests, the time from entry to censoring, and
        the time of entry.
    prevalence : pair of float, optional
        Each arm's chance of being ill at entry. Everyone is then tested at entry too.
    later_ratio : pair of float, optional
        A time, and the hazard ratio for onset that takes the place of `hazard_ratio` after it.
    sensitivity : float or SinceOnset
        A `SinceOnset` needs its `times`. Those who are ill at entry have its last value.
    specificity : float
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        One row at entry, which has a result only with `prevalence`, and one for each later test:
        `id`, `time`, `result`, `arm`, `entry`, `futime`, `died`, and `truth`, which is what a
        perfect test would have shown.

    Examples
    --------
    >>> import pymissurv as pm
    >>> tests = pm.simulate.illness_death(800, entry=(0, 4), seed=1)
    >>> fit = pm.adjusted_ph("result ~ arm", tests, entry="entry", death="Surv(futime, died)",
    ...                      sensitivity=0.8, specificity=0.97)
    >>> fit.hazard_ratios.eval("lower < 2 < upper")["arm"].item()  # the true value
    True
    """
    n, rng = as_count(n, "n", minimum=1), np.random.default_rng(seed)
    positives = {"hazard_ratio": hazard_ratio, "shape": shape, "scale": scale}
    for name, value in (positives | {"death_after_ratio": death_after_ratio}).items():
        as_positive(value, name)
    for name, pair in {"gaps": gaps, "follow_up": follow_up, "entry": entry}.items():
        if np.shape(pair) != (2,) or not 0 <= pair[0] <= pair[1] < np.inf:
            raise DataError(f"`{name}` must be a lowest and a highest time, not {pair!r}.")
    if not (death_before >= 0 and death_after >= 0):
        raise DataError("`death_before` and `death_after` are hazards, so must be 0 or more.")
    most_tests = int(follow_up[1] / as_positive(gaps[0], "gaps"))
    values, lags = _by_time_since_onset(sensitivity)
    change, later = (0, hazard_ratio) if later_ratio is None else _pair(later_ratio, "later_ratio")
    as_positive(later, "later_ratio")
    specificity = as_proportion(specificity, "specificity", one=True)

    arm, start = np.arange(n) % 2, rng.uniform(*entry, n)
    waits = rng.exponential(size=(3, n))
    # On the scale of arm 0's cumulative hazard, which runs at each ratio in turn.
    at_start = (start / scale) ** shape
    early = np.maximum((max(change, 0) / scale) ** shape - at_start, 0)
    early = np.minimum(early, waits[0] / hazard_ratio**arm)
    late = (waits[0] - early * hazard_ratio**arm) / later**arm
    onset, is_prevalent = scale * (at_start + early + late) ** (1 / shape), np.zeros(n, bool)
    if prevalence is not None:
        shares = [
            as_proportion(x, "prevalence", zero=True) for x in _pair(prevalence, "prevalence")
        ]
        is_prevalent = rng.random(n) < np.take(shares, arm)
        onset[is_prevalent] = start[is_prevalent]
    with np.errstate(divide="ignore"):
        death = start + waits[1] / np.float64(death_before)
        after = onset + waits[2] / (death_after * death_after_ratio**arm)
    death = np.where(death < onset, death, after)
    exit = np.minimum(death, start + rng.uniform(*follow_up, n))

    elapsed = np.pad(rng.uniform(*gaps, (n, most_tests)).cumsum(axis=1), [(0, 0), (1, 0)])
    subject, number = np.nonzero(start[:, None] + elapsed <= exit[:, None])
    time = start[subject] + elapsed[subject, number]
    truth = time >= onset[subject]
    since = np.where(is_prevalent[subject], np.inf, time - onset[subject])
    chance = np.where(truth, values[np.searchsorted(lags, since)], 1 - specificity)
    is_tested = (number > 0) | (prevalence is not None)
    result = np.where(is_tested, rng.random(len(time)) < chance, np.nan)
    table = {"id": subject + 1, "time": time, "result": result}
    own = {"arm": arm, "entry": start, "futime": exit, "died": (death == exit).astype(int)}
    table |= {name: each[subject] for name, each in own.items()}
    return pd.DataFrame(table).assign(truth=truth.astype(int))


def _pair(given: tuple[float, float], name: str) -> tuple[float, float]:
    if np.shape(given) != (2,):
        raise DataError(f"`{name}` must be a pair of numbers, not {given!r}.")
    return given


def _by_time_since_onset(sensitivity: float | SinceOnset) -> tuple[Floats, Floats]:
    """Its values, and the times since onset at which they change."""
    if not isinstance(sensitivity, SinceOnset):
        return np.array([as_proportion(sensitivity, "sensitivity", one=True)]), np.empty(0)
    if sensitivity.times is None or "estimate" in sensitivity.values:
        raise DataError(
            "Give SinceOnset numbers and `times`, as in SinceOnset([0.5, 0.9], times=[2])."
        )
    return np.array(sensitivity.values), np.array(sensitivity.times)
