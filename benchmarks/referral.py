"""Referral regression against BFGS on finite differences, and against the plain iteration."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import gamma, gammainc, softmax

import pymissurv as pm
from benchmarks.timing import peak_megabytes, side_by_side

Floats = NDArray[np.float64]
FORMULA = "Surv(entry, time, status) ~ age + alcohol"
KNOTS = np.array([0, 0.5, 0.625, 0.75, 0.875, 1])[:, None]


class Direct:
    """The Weibull model as one would write it first: values alone, for a shape above 1."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.entry, self.time, self.u = data[["entry", "time", "u"]].to_numpy().T
        self.event = data["status"].to_numpy() == 1
        terms = data[["age", "alcohol"]].to_numpy()
        self.x = np.column_stack(
            [np.ones(len(data)), (terms - terms.mean(axis=0)) / terms.std(axis=0)]
        )
        self.band = np.searchsorted(KNOTS[:, 0], self.entry / self.time) - 1

    def _parts(self, outcome: Floats, time: Floats, floor: Floats | float) -> tuple[Floats, ...]:
        shape, scale = np.exp(outcome[3]), np.exp(self.x @ outcome[:3])
        y = (np.maximum(floor, time / KNOTS) / scale) ** shape
        moments = -np.diff(gammainc(1 - 1 / shape, y), axis=0) * gamma(1 - 1 / shape) / scale
        return -np.expm1(-y), moments, -np.expm1(-((floor / scale) ** shape))

    def _referred(self, outcome: Floats, chances: Floats, floor: Floats | float) -> Floats:
        cdf, moments, before = self._parts(outcome, self.u, floor)
        ramp = (self.u * moments + KNOTS[:-1] * np.diff(cdf, axis=0)) / np.diff(KNOTS, axis=0)
        return chances @ (cdf[1:] - before + ramp)

    def ordinary(self, outcome: Floats) -> Floats:
        w = np.exp(outcome[3]) * (np.log(self.time) - self.x @ outcome[:3])
        return self.event * (outcome[3] + w - np.log(self.time)) - np.exp(w)

    def log_likelihood(self, outcome: Floats, logits: Floats) -> float:
        chances = softmax(np.append(logits, 0))
        density = chances / np.diff(KNOTS[:, 0])
        censored = np.log(density @ self._parts(outcome, self.entry, self.time)[1])
        own = np.where(
            self.event, self.ordinary(outcome) + np.log(density[self.band] / self.time), censored
        )
        return float(np.sum(own - np.log(self._referred(outcome, chances, 0.0))))

    def weights(self, outcome: Floats, logits: Floats) -> Floats:
        referred = self._referred(outcome, softmax(np.append(logits, 0)), self.time)
        return np.where(self.event, 1, np.exp(self.ordinary(outcome)) / referred)


def bfgs(function: Callable[[Floats], float], start: Floats) -> Floats:
    return minimize(lambda x: -function(x), start, method="BFGS").x


@np.errstate(divide="ignore")  # the first knot is 0
def direct_fit(data: pd.DataFrame, method: str) -> float:
    """The shape, with no standard errors."""
    model, logits = Direct(data), np.zeros(4)
    outcome = bfgs(lambda x: model.ordinary(x).sum(), np.array([3.0, 0, 0, 1]))
    if method == "full":
        return np.exp(
            bfgs(lambda x: model.log_likelihood(x[:4], x[4:]), np.append(outcome, logits))[3]
        )
    for _ in range(1000):
        logits = bfgs(partial(model.log_likelihood, outcome), logits)
        weights = model.weights(outcome, logits)
        before, outcome = outcome, bfgs(lambda x, w=weights: w @ model.ordinary(x), outcome)
        if np.abs(outcome - before).max() < 1e-5:
            break
    return np.exp(outcome[3])


def uncertain_onset() -> None:
    """Against the same subjects with their true onsets."""
    for n, method in product((5000, 50_000), ("full", "hybrid")):
        data = pm.simulate.referral_cohort(n, onset_width=12, seed=1)
        known = data.assign(**data[["entry", "time", "u"]].sub(data["onset"], axis=0))
        fit = partial(pm.referral_regression, FORMULA, horizon="u", method=method)
        ours, plain = side_by_side(
            partial(fit, data, onset=("earliest", "latest")), partial(fit, known), repeats=5
        )
        print(
            f"Referral, {method}, {len(data):,} subjects, onset within 12 years: "
            f"{ours / plain:.1f} times as long as with a known onset ({ours:.2f} s)"
        )


def main() -> None:
    uncertain_onset()
    data = pm.simulate.referral_cohort(5000, seed=1)
    for method in ("full", "hybrid"):
        fit = partial(pm.referral_regression, FORMULA, horizon="u", method=method)
        assert np.isclose(fit(data).params["shape"], direct_fit(data, method), rtol=1e-3)
        ours, theirs = side_by_side(
            partial(fit, data), partial(direct_fit, data, method), repeats=7
        )
        print(
            f"Referral, {method}, {len(data)} subjects: {theirs / ours:.1f} times faster than "
            f"BFGS on finite differences ({ours:.3f} s)"
        )
        small, large = (pm.simulate.referral_cohort(n, seed=1) for n in (86_000, 860_000))
        times = side_by_side(partial(fit, small), partial(fit, large))
        print(
            f"  {len(small):,} -> {len(large):,} subjects: time x{times[1] / times[0]:.1f} "
            f"({times[1]:.1f} s), peak {peak_megabytes(partial(fit, large)):.0f} MB"
        )
