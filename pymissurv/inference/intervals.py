"""Confidence limits for a probability, on each of the scales that R's survfit offers."""

from typing import Any, Literal, get_args

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, stdtr, stdtrit, xlogy

from pymissurv.arrays import Bools, Floats
from pymissurv.columns.arguments import as_proportion, check_choice

ConfType = Literal["log", "log-log", "plain", "logit", "arcsin"]

# Past this standard error of log hazard, the log-log limit is over 11 times the estimate and
# soon means nothing. One observed event gives 1, so ordinary Kaplan-Meier limits are kept.
NEAR_BOUND = 1.25


def check_interval(conf_type: str, conf_level: float) -> None:
    check_choice(conf_type, "conf_type", get_args(ConfType))
    as_proportion(conf_level, "conf_level")


def critical_value(conf_level: float) -> float:
    """The normal quantile of a two-sided interval: 1.96 at 0.95."""
    return float(ndtri((1 + conf_level) / 2))


def normal_level(conf_level: float, degrees_of_freedom: float) -> float:
    """The level at which normal limits are as wide as Student's at `conf_level`."""
    if np.isinf(degrees_of_freedom):
        return conf_level
    return min(float(2 * ndtr(stdtrit(degrees_of_freedom, (1 + conf_level) / 2)) - 1), 1 - 1e-15)


def wald_p_values(z: Any, degrees_of_freedom: float = np.inf) -> Floats:
    """Two-sided."""
    lower = -np.abs(z)
    tail = ndtr(lower) if np.isinf(degrees_of_freedom) else stdtr(degrees_of_freedom, lower)
    return np.asarray(2 * tail)


def probability_limits(
    estimate: Floats, std_err: Floats, conf_type: str, conf_level: float
) -> tuple[Floats, Floats]:
    """Those of R's `survfit`, within [0, 1]. NaN at 0 or 1, if the scale is undefined there."""
    margin = critical_value(conf_level) * std_err
    with np.errstate(all="ignore"):
        lower, upper = (_shifted(estimate, each, conf_type) for each in (-margin, margin))
    return np.clip(lower, 0, 1), np.clip(upper, 0, 1)


def probability_band(
    estimate: Floats, std_err: Floats, z: Floats | float, scale: str = "log-log"
) -> tuple[Floats, Floats]:
    """Limits `z` errors away on that scale, but no further than is useful.

    Near 0 or 1 the scale gives almost any limit. A count of 1 or 2 has its exact limit about z^2
    errors away, so that is as far as they go. For coverage, see docs/validation.md, with death.
    """
    with np.errstate(all="ignore"):
        lower, upper = (_shifted(estimate, each * std_err, scale) for each in (-z, z))
    reach = np.maximum(z, z**2) * std_err
    lower, upper = np.fmax(lower, estimate - reach), np.fmin(upper, estimate + reach)
    return np.clip(lower, 0, estimate), np.clip(upper, estimate, 1)


def rate_band(estimate: Floats, std_err: Floats, z: Floats | float) -> tuple[Floats, Floats]:
    """As `probability_band`, on the log scale."""
    with np.errstate(all="ignore"):
        factor, reach = np.exp(z * std_err / estimate), np.maximum(z, z**2) * std_err
        return np.fmax(estimate / factor, estimate - reach).clip(0), np.fmin(
            estimate * factor, estimate + reach
        )


def _shifted(estimate: Floats, margin: Floats, conf_type: str) -> Any:
    """Add `margin` to the estimate, by the delta method on the scale of `conf_type`."""
    if conf_type == "plain":
        return estimate + margin
    if conf_type == "log":
        return estimate * np.exp(margin / estimate)
    if conf_type == "log-log":
        log = np.log(estimate)
        return np.exp(log * np.exp(margin / (estimate * log)))
    if conf_type == "logit":
        return expit(logit(estimate) + margin / (estimate * (1 - estimate)))
    angle = np.arcsin(np.sqrt(estimate)) + margin / (2 * np.sqrt(estimate * (1 - estimate)))
    return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2


def near_one(survival: Floats, std_err: Floats) -> Bools:
    """Where the curve is 1, or so near that the delta method's lower limit is useless."""
    return np.asarray((survival > 0.5) & (std_err >= -NEAR_BOUND * xlogy(survival, survival)))


def fewest_replicates(conf_level: float) -> int:
    """With fewer, not even one is expected beyond each limit: 40 at 0.95."""
    return int(np.ceil(2 / (1 - conf_level) - 1e-6))


def quantile_limits(estimate: Floats, draws: Floats, conf_level: float) -> tuple[Floats, Floats]:
    """Equal-tailed credible limits, one pair a column, widened if need be to hold the estimate."""
    tail = (1 - conf_level) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    return np.minimum(lower, estimate), np.maximum(upper, estimate)


def percentile_limits(
    estimate: Floats, replicates: Floats, conf_level: float
) -> tuple[Floats, Floats]:
    """The bootstrap's percentile limits (Davison and Hinkley 1997, chapter 5); NaN with too few."""
    lower, upper = quantile_limits(estimate, replicates, conf_level)
    if len(replicates) < fewest_replicates(conf_level):
        return np.nan * lower, np.nan * upper
    return lower, upper


def percentile_p_values(estimate: Floats, replicates: Floats, conf_level: float) -> Floats:
    """For a value of 0: one less the level at which `percentile_limits` would just reach it.

    B replicates cannot show less than 2 / (B + 1).
    """
    count = len(replicates)
    if count < fewest_replicates(conf_level):
        return np.full(len(estimate), np.nan)
    ordered = np.sort(replicates * np.sign(estimate), axis=0)
    tails = [np.interp(0, column, np.linspace(0, 1, count)) for column in ordered.T]
    return np.clip(2 * np.array(tails), 2 / (count + 1), 1)


def symmetric_limits(estimate: Floats, draws: Floats, conf_level: float) -> tuple[Floats, Floats]:
    """Limits that hold that share of the `draws`, and are symmetric on the log-log scale.

    Where an estimate is skewed, percentiles of draws around it lean the same way, and miss on the
    other side. For coverage, see the curve of `referral_regression` in docs/validation.md.
    """
    centre, values = (np.log(-np.log(np.clip(x, 1e-300, 1 - 1e-16))) for x in (estimate, draws))
    reach = np.quantile(np.abs(values - centre), conf_level, axis=0)
    lower, upper = np.exp(-np.exp([centre + reach, centre - reach]))
    return np.minimum(lower, estimate), np.maximum(upper, estimate)
