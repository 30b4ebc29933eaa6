"""Likelihoods with several maxima, against a search by brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import pymissurv as pm
from pymissurv.errors import quietly
from tests.support.studies import ACCURACY

POOR = {"sensitivity": 0.7, "specificity": 0.9}


def poorly_tested(x, log_risk, rng, *, two_draws=False):
    n = len(x)
    onset = rng.exponential(size=n) * 10 / np.exp(log_risk)
    subject, time = np.repeat(np.arange(n), 4), np.tile(np.arange(1, 5), n)
    draw = rng.random(4 * n)
    false = rng.random(4 * n) > 0.9 if two_draws else draw < 0.1
    result = np.where(onset[subject] <= time, draw < 0.7, false)
    return pd.DataFrame({"id": subject, "time": time, "x": x[subject], "result": result})


def lognormal(seed, n):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(size=n)
    return poorly_tested(x, 0.7 * np.log(x), rng)


def profile_of(tests, grid):
    """The log-likelihood at each coefficient, maximised over the hazards."""
    positive, x = tests["result"].to_numpy().reshape(-1, 1, 4), tests["x"].to_numpy()[::4]
    chance = np.where(np.arange(4) >= np.arange(5)[:, None], 0.7, 0.1)
    given = np.where(positive, chance, 1 - chance).prod(axis=2)

    def loss(log_hazards, coefficient):
        risk = np.exp(np.minimum(coefficient * x, 500))
        survival = np.exp(-np.outer(risk, np.cumsum(np.exp(log_hazards))))
        return -np.log((given * -np.diff(survival, prepend=1, append=0)).sum(axis=1)).sum()

    return np.array([-minimize(loss, np.full(4, -2.0), args=(each,)).fun for each in grid])


def test_extreme_values_do_not_hide_the_highest_maximum():
    rng = np.random.default_rng(183)
    x = rng.standard_t(1, 1000)
    tests = poorly_tested(x, np.tanh(x), rng, two_draws=True)
    with pytest.warns(pm.FitWarning, match="extreme values of 'x'"):
        fit = pm.adjusted_ph("result ~ x", tests, **POOR)
    grid = [0.001, 0.002, 0.01, 0.03, 0.06, 0.09, 0.12, 0.15, 0.2, 0.3]
    profile = profile_of(tests, grid)
    assert profile[0] > profile[1]  # a lower maximum, near 0
    assert fit.log_likelihood >= max(profile)
    assert fit.params["x"] == pytest.approx(grid[np.argmax(profile)], abs=0.02)


@pytest.mark.parametrize("seed", [77, 127])
def test_a_long_tail_gives_the_higher_of_two_maxima_and_names_the_other(seed):
    tests, grid = lognormal(seed, 300), np.arange(0.1, 0.7, 0.02)
    with quietly() as warnings:
        fit = pm.adjusted_ph("result ~ x", tests, **POOR)
    profile = profile_of(tests, grid)
    peaks = 1 + np.flatnonzero((profile[1:-1] > profile[:-2]) & (profile[1:-1] > profile[2:]))
    lower, higher = grid[peaks[np.argsort(profile[peaks])]]
    assert fit.log_likelihood >= profile.max()
    assert fit.params["x"] == pytest.approx(higher, abs=0.02)
    (warning,) = (each for each in warnings if "long tail of 'x'" in each)
    named = float(warning.partition("coefficient of ")[2].split()[0])
    assert named == pytest.approx(lower, abs=0.02)

    advised = pm.adjusted_ph("result ~ log(x)", tests, **POOR).summary().loc["log(x)"]
    assert advised["lower"] < 0.7 < advised["upper"]


def test_a_crowded_tail_has_the_highest_maximum_and_a_warning():
    tests, grid = lognormal(2, 5000), np.arange(0.02, 0.7, 0.04)
    with pytest.warns(pm.ConvergenceWarning, match="rests on them"):
        fit = pm.adjusted_ph("result ~ x", tests, **POOR)
    assert fit.log_likelihood >= profile_of(tests, grid).max()


@pytest.mark.parametrize("name", ["pbc_ascites", "pbc_hepato"])
def test_estimated_accuracies_beat_every_pair_on_a_grid(name):
    def highest(sensitivity, specificity):
        with quietly():
            accuracy = {"sensitivity": sensitivity, "specificity": specificity}
            return pm.adjusted_ph("result ~ trt", tests, **accuracy).log_likelihood

    tests = pm.datasets.load(name)
    grid = [highest(x, y) for x in np.arange(0.25, 1, 0.1) for y in (0.8, 0.9, 0.95, 0.98, 0.995)]
    assert 0 <= highest("estimate", "estimate") - max(grid) < 3


def with_a_code(code, seed, n=500):
    """Two subjects' covariate is a code for a missing value."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    onset = rng.exponential(size=n) * 10 / np.exp(0.6 * x)
    subject, time = np.repeat(np.arange(n), 4), np.tile(np.arange(1, 5), n)
    result = rng.random(4 * n) < np.where(onset[subject] <= time, 0.8, 0.05)
    x[:2] = code
    return pd.DataFrame({"id": subject, "time": time, "x": x[subject], "result": result})


@pytest.mark.parametrize("code", [99, 999, 99_999])
@pytest.mark.parametrize("results", ["----", "++++", "-+++"])
def test_a_code_among_the_covariates_is_named_or_does_no_harm(code, results):
    tests = with_a_code(code, seed=1)
    tests.loc[:7, "result"] = [mark == "+" for mark in results * 2]
    with quietly() as warnings:
        fit = pm.adjusted_ph("result ~ x", tests, **ACCURACY)
    clean = pm.adjusted_ph("result ~ x", tests, subset="id > 1", **ACCURACY)
    # At the clean estimate, these two have the event before their first test.
    at_clean = clean.log_likelihood + 2 * sum(np.log(0.8 if x == "+" else 0.2) for x in results)
    assert fit.converged
    assert fit.log_likelihood > at_clean - 1e-6
    is_named = any("extreme values of 'x' (subjects 0, 1)" in each for each in warnings)
    assert is_named or fit.params["x"] == pytest.approx(clean.params["x"], abs=1e-4)
    assert is_named or (code, results) != (99, "----")
