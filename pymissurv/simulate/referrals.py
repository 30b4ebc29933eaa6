"""A population whose members are referred as their event draws near."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from pymissurv.columns.arguments import as_count
from pymissurv.columns.convert import as_numbers, as_series
from pymissurv.errors import DataError
from pymissurv.studies.referrals import read_knots


def referral_cohort(
    n: int,
    *,
    coefficients: Any = (4.6, -0.03, -0.4),
    dist: Literal["weibull", "gengamma", "gamma", "lognormal"] = "weibull",
    shape: float = 4.0,
    index: float = 1.0,
    knots: Any = (0, 0.5, 0.625, 0.75, 0.875, 1),
    probabilities: Any = (0.10, 0.06, 0.12, 0.24, 0.48),
    horizon: float = 15.0,
    extra_follow_up: float = 0.0,
    dropout_rate: float = 0.0,
    onset_width: float = 0.0,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate the design of Tom, Farewell and Bird (2014), and return those who were referred.

    The defaults are inferred from the paper's tables, which they reproduce.

    Parameters
    ----------
    n : int
        The size of the whole population.
    coefficients : three floats
        Of the log scale: the intercept, `age` (log-normal, median 20) and `alcohol` (1 in 3).
    dist, shape, index
        As in the `params` of `referral_regression`.
    knots, probabilities : array-like
        The bands of referral.
    horizon : float
        The time from onset to the close of recruitment.
    extra_follow_up : float
        How long follow-up goes on after that.
    dropout_rate : float
        The rate at which subjects leave, once referred.
    onset_width : float
        If above 0, onset is known only to be uniform over so long. Times then count from the
        earliest onset, and recruitment closes `horizon` after the middle of the interval.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        `entry`, `time`, `status`, `age`, `alcohol`, and the horizon `u`. With `onset_width`, also
        `earliest`, `latest` and the true `onset`.

    Examples
    --------
    >>> import pymissurv as pm
    >>> 500 < len(pm.simulate.referral_cohort(5000, seed=1)) < 660
    True
    """
    n, rng, knots = as_count(n, "n", minimum=1), np.random.default_rng(seed), read_knots(knots)
    b, chances = (
        as_numbers(as_series(*each))
        for each in [(coefficients, "coefficients"), (probabilities, "probabilities")]
    )
    if (
        len(b) != 3
        or len(chances) != len(knots) - 1
        or chances.min() < 0
        or not np.isclose(chances.sum(), 1)
    ):
        raise DataError(
            "Give three `coefficients`, and one of `probabilities` a band, summing to 1."
        )
    least = min(extra_follow_up, dropout_rate, onset_width)
    if not (min(shape, index, horizon) > 0 and least >= 0):
        raise DataError(
            "`shape`, `index` and `horizon` must be above 0, and the others at least 0."
        )
    gamma_forms = {"weibull": (shape, 1), "gamma": (1, shape), "gengamma": (shape, index)}
    if dist not in [*gamma_forms, "lognormal"] or (index != 1 and dist != "gengamma"):
        raise DataError(
            "`dist` must be 'weibull', 'gamma', 'lognormal' or, for `index`, 'gengamma'."
        )
    age, alcohol = rng.lognormal(3, 0.3, n), (rng.random(n) < 1 / 3).astype(int)
    if dist == "lognormal":
        standard = rng.lognormal(0, shape, n)
    else:
        standard = rng.gamma(gamma_forms[dist][1], size=n) ** (1 / gamma_forms[dist][0])
    event = standard * np.exp(b[0] + b[1] * age + b[2] * alcohol)
    band = rng.choice(len(chances), n, p=chances / chances.sum())
    entry = event * rng.uniform(knots[band], knots[band + 1])
    leaves = entry + (rng.exponential(1 / dropout_rate, n) if dropout_rate else np.inf)
    onsets = {}
    if onset_width:
        # The close is set by the interval: if by onset itself, it would give onset away.
        onset, horizon = rng.uniform(0, onset_width, n), horizon + onset_width / 2
        entry, event, leaves = entry + onset, event + onset, leaves + onset
        onsets = {"earliest": 0.0, "latest": float(onset_width), "onset": onset}
    end = np.minimum(leaves, horizon + extra_follow_up)
    columns = {"entry": entry, "time": np.minimum(event, end), "status": (event <= end).astype(int)}
    columns |= {"age": age, "alcohol": alcohol, "u": float(horizon)}
    everyone = pd.DataFrame({**columns, **onsets})
    return everyone.iloc[np.flatnonzero(entry <= horizon)].reset_index(drop=True)
