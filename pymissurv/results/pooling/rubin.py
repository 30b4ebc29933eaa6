"""Rubin's rules. Arrays have a row for each of m imputations.

symbol    meaning
Q, U      the means of the estimates and of their variances
B         the variance between the estimates
T         U + (1 + 1/m) B, the variance of Q

Limits and tests use Student's t, with the degrees of freedom of Barnard and Rubin (1999).

References
----------
Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
Biometrika 86, 948-955.
Li, K.-H., Meng, X.-L., Raghunathan, T. E. and Rubin, D. B. (1991). Significance levels from
repeated p-values with multiply-imputed data. Statistica Sinica 1, 65-92.
Li, K.-H., Raghunathan, T. E. and Rubin, D. B. (1991). Large-sample significance levels from
multiply imputed data. Journal of the American Statistical Association 86, 1065-1073.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr, stdtrit

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.errors import DataError

_LEAST_SHARE = 1e-4  # of T that is put down to the missing values, as in R's mice
_ESTIMATES = ("estimate", "probability")
_KEYS = ("id", "time", "horizon")  # numbers that label a row


@dataclass(frozen=True)
class Variance:
    within: Floats
    between: Floats  # times 1 + 1/m
    count: int
    complete_df: float

    @classmethod
    def of(cls, values: Floats, errors: Floats, complete_df: float) -> "Variance":
        with np.errstate(all="ignore"):
            between = (1 + 1 / len(values)) * (values - values[0]).var(axis=0, ddof=1)
            return cls((errors**2).mean(axis=0), between, len(values), complete_df)

    @property
    def std_error(self) -> Floats:
        return np.sqrt(self.within + self.between)

    @property
    def share(self) -> Floats:
        with np.errstate(all="ignore"):
            return divide_or_zero(self.between, self.within + self.between)

    @property
    def df(self) -> Floats:
        share, complete = np.maximum(self.share, _LEAST_SHARE), self.complete_df
        large = (self.count - 1) / share**2
        if np.isinf(complete):
            return np.asarray(large)
        observed = np.maximum((complete + 1) / (complete + 3) * complete * (1 - share), 1e-9)
        return np.asarray(large * observed / (large + observed))

    @property
    def missing_information(self) -> Floats:
        return self.share + (1 - self.share) * 2 / (self.df + 3)


class Pooled(NamedTuple):
    estimate: Floats
    lower: Floats
    upper: Floats
    p_value: Floats  # of a test that it is 0


def pooled_limits(
    values: Floats, lower: Floats, upper: Floats, conf_level: float, complete_df: float = np.inf
) -> Pooled:
    """Each side takes U from the imputations' own limits on that side. For symmetric limits that is
    Rubin's rule, and those from a profile, a bootstrap or another scale keep their lean.
    """
    tail = (1 + conf_level) / 2
    with np.errstate(all="ignore"):
        estimate = values[0] + (values - values[0]).mean(axis=0)
        estimate = np.where(np.isfinite(estimate), estimate, values.mean(axis=0))
        errors = [(x - values) / stdtrit(complete_df, tail) for x in (lower, upper)]
        sides = [Variance.of(values, each, complete_df) for each in errors]
        below, above = (stdtrit(x.df, tail) * x.std_error for x in sides)
        tails = [stdtr(x.df, -np.abs(estimate) / x.std_error) for x in sides]
        p_value = 2 * np.where(estimate > 0, *tails)
        return Pooled(estimate, estimate - below, estimate + above, p_value)


def within_range(pooled: Pooled, values: Floats, lower: Floats, upper: Floats) -> Pooled:
    """Limits that lean away from 0 or 1, and never cross it, are those of a rate or a chance."""
    with np.errstate(all="ignore"):
        lean = ((upper - values) - (values - lower)).mean(axis=0) / (upper - lower).mean(axis=0)
    is_positive = (lower >= 0).all(axis=0)
    has_floor = is_positive & (lean > 1e-6)
    has_ceiling = is_positive & (upper <= 1).all(axis=0) & (lean < -1e-6)
    return pooled._replace(
        lower=np.where(has_floor | has_ceiling, np.maximum(pooled.lower, 0), pooled.lower),
        upper=np.where(has_ceiling, np.minimum(pooled.upper, 1), pooled.upper),
    )


def pooled_table(
    tables: Sequence[pd.DataFrame], conf_level: float, complete_df: float = np.inf
) -> pd.DataFrame:
    """Pool an estimate with its `std_err`, `lower`, `upper` and `p_value`. Other numbers are
    averaged, and labels must agree.
    """
    first = tables[0]
    measures = [x for x in first.select_dtypes("number") if x not in _KEYS]
    labels = first.drop(columns=measures)
    if not all(
        x.columns.equals(first.columns) and x.drop(columns=measures).equals(labels) for x in tables
    ):
        raise DataError(
            "This table has other rows in some imputations, so it cannot be pooled. Give the "
            "`levels` or `times` that you want, or read it from each of `fit.fits`."
        )
    numbers = {name: np.array([x[name] for x in tables], dtype=np.float64) for name in measures}
    table = first.copy()
    for name, values in numbers.items():
        if not (values == values[0]).all():
            table[name] = values.mean(axis=0)
    if "lower" not in numbers:
        return table
    values = next(numbers[name] for name in _ESTIMATES if name in numbers)
    given = values, numbers["lower"], numbers["upper"]
    pooled = pooled_limits(*given, conf_level, complete_df)
    if "p_value" in numbers:
        table["p_value"] = np.where(np.isnan(table["p_value"]), np.nan, pooled.p_value)
    else:
        pooled = within_range(pooled, *given)
    table["lower"], table["upper"] = pooled.lower, pooled.upper
    if "std_err" in numbers:
        table["std_err"] = Variance.of(values, numbers["std_err"], complete_df).std_error
    return table


def wald_test(estimates: Floats, covariances: Floats, complete_df: float) -> pd.Series:
    """That all are 0: the D1 of Li, Raghunathan and Rubin (1991)."""
    (count, size), mean = estimates.shape, estimates.mean(axis=0)
    within, between = covariances.mean(axis=0), np.atleast_2d(np.cov(estimates, rowvar=False))
    rise = max((1 + 1 / count) * np.trace(np.linalg.solve(within, between)) / size, 1e-12)
    statistic, total = mean @ np.linalg.solve(within, mean) / size / (1 + rise), size * (count - 1)
    if total > 4:
        df = 4 + (total - 4) * (1 + (1 - 2 / total) / rise) ** 2
    else:
        df = total * (1 + 1 / size) * (1 + 1 / rise) ** 2 / 2
    return _f_test(statistic, size, 1 / (1 / df + 1 / complete_df), "pooled Wald test (D1)")


def chi_squared_test(statistics: Floats, size: float) -> pd.Series:
    """From each imputation's statistic on `size` degrees of freedom: the D2 of Li et al. (1991)."""
    count = len(statistics)
    rise = np.maximum((1 + 1 / count) * np.sqrt(statistics).var(ddof=1), 1e-12)
    statistic = (statistics.mean() / size - (count + 1) / (count - 1) * rise) / (1 + rise)
    df = size ** (-3 / count) * (count - 1) * (1 + 1 / rise) ** 2
    return _f_test(np.maximum(statistic, 0), size, df, "pooled chi-squared test (D2)")


def _f_test(statistic: float, size: float, df: float, name: str) -> pd.Series:
    """The statistic is F times its `df`, so that it reads like a chi-squared."""
    p_value = fdtrc(size, min(df, 1e9), statistic)
    found = {"statistic": size * statistic, "df": size, "p_value": p_value, "df_denominator": df}
    return pd.Series(found, name=name)
