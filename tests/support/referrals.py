"""The referral model by quadrature and SciPy's distributions, for the tests to share."""

from itertools import pairwise

import numpy as np
from scipy import stats

FORMULA = "Surv(entry, time, status) ~ age + alcohol"
KNOTS = np.array([0, 0.5, 0.625, 0.75, 0.875, 1])


def distribution(dist, eta, shape, index=1.0):
    if dist == "lognormal":
        return stats.lognorm(shape, scale=np.exp(eta))
    power, index = {"weibull": (shape, 1), "gamma": (1, shape), "gengamma": (shape, index)}[dist]
    return stats.gengamma(index, power, scale=np.exp(eta))


def integral(times, weight, start, end, kinks=()):
    """Of weight(t) f(t), in log time, split at the kinks and at many quantiles."""
    tails = np.array([1e-280, 1e-200, 1e-120, 1e-60, 1e-30, 1e-15, 1e-7, 1e-3, 0.1, 0.5])
    with np.errstate(all="ignore"):
        marks = np.r_[times.ppf(tails), times.isf(tails), kinks]
        marks = marks[(marks > 1e-300) & np.isfinite(marks)]
        # Some shapes put real mass below the smallest float. The weight is constant down there.
        below = times.cdf(marks.min()) * weight(marks.min()) if start == 0 else 0
        start, end = max(start, marks.min()), min(end, marks.max())
        if start >= end:
            return 0.0
        logs = np.log(np.unique(np.r_[start, end, marks[(marks > start) & (marks < end)]]))
        nodes, weights = np.polynomial.legendre.leggauss(40)
        ends = np.unique([np.linspace(a, b, 13) for a, b in pairwise(logs)])
        half = np.diff(ends)[:, None] / 2
        log_t = ends[:-1, None] + half * (nodes + 1)
        return below + np.sum(
            half * weights * weight(np.exp(log_t)) * np.exp(times.logpdf(np.exp(log_t)) + log_t)
        )


def censored_density(times, knots, chances, entry, exit):
    with np.errstate(divide="ignore"):
        return sum(
            chance
            / (high - low)
            * integral(times, np.reciprocal, max(exit, entry / high), np.divide(entry, low))
            for chance, (low, high) in zip(chances, pairwise(knots), strict=True)
            if chance
        )


def referred(knots, chances, horizon, time):
    return np.interp(horizon / time, knots, np.r_[0, np.cumsum(chances)])


def referred_and_free(times, knots, chances, horizon, time):
    return integral(
        times, lambda t: referred(knots, chances, horizon, t), time, np.inf, horizon / knots[1:]
    )


def subject_terms(data, params, dist, knots=KNOTS):
    """Each subject's log-likelihood, chance of referral, and ordinary log-likelihood."""
    chances, rows = params.filter(like="referral").to_numpy(), []
    for row in data.itertuples():
        eta = params["Intercept"] + params["age"] * row.age + params["alcohol"] * row.alcohol
        times = distribution(dist, eta, params["shape"], params.get("index"))
        if row.status:
            band = np.searchsorted(knots, row.entry / row.time) - 1
            own = times.pdf(row.time) * chances[band] / np.diff(knots)[band] / row.time
            chance, ordinary = referred(knots, chances, row.u, row.time), times.logpdf(row.time)
        else:
            own = censored_density(times, knots, chances, row.entry, row.time)
            ordinary = times.logsf(row.time)
            chance = referred_and_free(times, knots, chances, row.u, row.time) / np.exp(ordinary)
        rows.append(
            [np.log(own / referred_and_free(times, knots, chances, row.u, 0)), chance, ordinary]
        )
    return np.transpose(rows)


def area_under_referred(knots, chances, share):
    """The integral of V's distribution function, from 0 to `share`."""
    rises = np.diff(np.r_[0, chances / np.diff(knots), 0])
    inside = np.clip(share, 0, 1)
    return np.maximum(inside[..., None] - knots, 0) ** 2 @ rises / 2 + np.maximum(share - 1, 0)


def uncertain_terms(row, params, dist, knots=KNOTS):
    """As `subject_terms`, for one subject whose onset is between `earliest` and `latest`.

    The order of integration is the reverse of the package's: onset exactly, and then the time t.
    """
    chances, first, width = params.filter(like="referral"), row.earliest, row.latest - row.earliest
    chances, last = chances.to_numpy(), min(row.latest, row.u, row.time)
    eta = params["Intercept"] + params["age"] * row.age + params["alcohol"] * row.alcohol
    times = distribution(dist, eta, params["shape"], params.get("index"))
    spans = np.subtract.outer([row.entry, row.time, row.u], [first, row.latest, last]).ravel()
    gaps = row.time - np.array([row.entry, row.u])
    kinks = np.r_[np.outer(spans, 1 / knots[1:]).ravel(), np.outer(gaps, 1 / (1 - knots[:-1])).flat]

    def over_t(weight, start, end=np.inf):
        return integral(times, weight, start, end, kinks)

    def referred_by_horizon(t, low, high):
        areas = [area_under_referred(knots, chances, np.divide(row.u - x, t)) for x in (low, high)]
        return t * (areas[0] - areas[1])

    def free_from(t):
        return np.clip(row.time - t, first, last)

    def entry_density(t):
        return (chances / np.diff(knots))[np.searchsorted(knots, 1 - gaps[0] / t) - 1] / t

    def entry_if_free(t):
        ends = (row.entry - x for x in (free_from(t), last))
        return np.subtract(*(referred(knots, chances, each, t) for each in ends))

    shortest, longest = row.time - last, row.time - first
    if row.status:
        own = over_t(entry_density, max(shortest, gaps[0]), longest)
        ordinary = times.cdf(longest) - times.cdf(shortest)
        both = over_t(lambda t: referred(knots, chances, t - gaps[1], t), shortest, longest)
    else:
        own = over_t(entry_if_free, max(shortest, gaps[0]))
        ordinary = over_t(lambda t: last - free_from(t), shortest)
        both = over_t(lambda t: referred_by_horizon(t, free_from(t), last), shortest)
    seen = over_t(lambda t: referred_by_horizon(t, first, row.latest), 0)
    return np.log(own / seen), both / ordinary, np.log(ordinary / width)
