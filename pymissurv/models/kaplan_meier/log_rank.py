"""The log-rank test and its weighted forms (Harrington and Fleming, Biometrika 69, 1982)."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pymissurv.arrays import Floats, Ints
from pymissurv.errors import DataError
from pymissurv.inference.cells import log_rank_score
from pymissurv.inference.risk_sets import RiskSets
from pymissurv.studies.event_times import EventTimes
from pymissurv.studies.groups import Groups

MOST_GROUPS = 100


def log_rank_test(data: EventTimes, rho: float) -> pd.Series:
    if not isinstance(rho, Real) or not np.isfinite(rho) or rho < 0:
        raise DataError(f"`rho` must be a number, 0 or more, not {rho!r}.")
    compared, within = data.compared or (data.groups, Groups.undivided(len(data.exit)))
    if not 1 < len(compared) <= MOST_GROUPS:
        raise DataError(
            f"The test takes 2 to {MOST_GROUPS} groups, and this fit has {len(compared):,}. "
            "Put the groups on the right of the formula."
        )
    if data.weights.sampling:
        raise DataError(
            "The log-rank test has no meaning with sampling weights. Use `curve.compare(at=...)`."
        )
    parts = [_score(data, members, compared, rho) for members in within.members()]
    score, variance = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    df = int(np.linalg.matrix_rank(variance, hermitian=True, tol=1e-10 * np.abs(variance).max()))
    if df == 0:
        raise DataError("At no event were two groups at risk, so there is nothing to compare.")
    statistic = score @ np.linalg.pinv(variance, 1e-10, hermitian=True) @ score
    return pd.Series({"statistic": statistic, "df": df, "p_value": chdtrc(df, statistic)})


def _score(data: EventTimes, members: Ints, groups: Groups, rho: float) -> tuple[Floats, Floats]:
    sets, counts = RiskSets.of(data, members), data.weights.values[members]
    by_group = [counts * (groups.codes[members] == k) for k in range(len(groups))]
    at_risk = np.array([sets.at_risk(each) for each in by_group])
    events = np.array([sets.total(each * sets.event) for each in by_group])
    return log_rank_score(at_risk, events, rho)
