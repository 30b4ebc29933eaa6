"""The shortcuts against the engine and the search, which other tests check from outside."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv import threads
from pymissurv.compilation import SHORTCUT
from pymissurv.errors import quietly
from pymissurv.inference.bootstrap import _draw, attempt, stacked
from pymissurv.inference.search.layout import CERTAIN
from pymissurv.inference.search.policy import estimate
from pymissurv.models.adjusted_ph.visits.shortcut import batched, kernel, loops
from pymissurv.models.adjusted_ph.visits.starts import flat_start, informed_start
from tests.support.fits import fit_of
from tests.support.studies import ASSUMED, trial


@cache
def likelihood_of(formula, **options):
    with quietly():
        return pm.adjusted_ph(formula, trial(2500), **ASSUMED | options)._solution.model.likelihood


@pytest.mark.parametrize("formula", ["result ~ 1", "result ~ arm * z", "result ~ z + strata(arm)"])
@pytest.mark.parametrize("hazard", [0, 1e-9, 0.1, 0.4, 3, 40, CERTAIN])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sensitivity": "estimate", "specificity": "estimate", "baseline_npv": 0.95},
        {"specificity": "~ z", "error_correlation": "estimate"},
    ],
)
def test_the_shortcut_equals_the_engine(formula, hazard, options, monkeypatch):
    likelihood = likelihood_of(formula, **options)
    point = np.random.default_rng(1).uniform(0.05, 0.3, likelihood.size)
    point[-2] = hazard

    def answers(is_used):
        monkeypatch.setattr(SHORTCUT, "pays", lambda *_: is_used)
        parts = likelihood.strata[-1].parts()
        assert isinstance(parts[0], kernel.Shortcut) == is_used
        posterior = np.hstack([each.posterior(point[likelihood.places[-1]]) for each in parts])
        scores = likelihood.subject_scores(point)
        return *likelihood(point), likelihood.value(point), scores, posterior[:-1]

    for shortcut, engine in zip(answers(True), answers(False), strict=True):
        assert_allclose(shortcut, engine, rtol=1e-10, atol=1e-9)


def test_the_compiled_chances_keep_their_precision_at_any_hazard():
    risk = np.geomspace(1e-300, 700, 5000)
    survival, mass = np.empty((2, 2, len(risk)))
    loops._masses(np.ones(1), risk, len(risk), survival, mass)
    assert_allclose(mass[0], -np.expm1(-risk), rtol=1e-15)
    assert_allclose(survival[0], np.exp(-risk), rtol=1e-13)
    loops._masses(np.ones(1), np.array([CERTAIN, np.inf, np.nan]), 3, survival, mass)
    assert_allclose([survival[0, :3], mass[0, :3]], [[0, 0, np.nan], [1, 1, np.nan]])


def test_the_number_of_threads_changes_no_digit(monkeypatch):
    monkeypatch.setattr(kernel, "_WORTH_A_THREAD", 0)
    fits = []
    for cores in (2, 1):
        monkeypatch.setattr(threads, "_cores", lambda cores=cores: cores)
        fits.append(pm.adjusted_ph("result ~ arm + z", trial(5000), **ASSUMED).summary())
    assert fits[0].equals(fits[1])


@pytest.mark.parametrize("covariate", ["z", "exp(z)", "I(z > 2)"])
def test_the_informed_start_is_nearer_and_leads_to_the_same_maximum(covariate):
    solution = pm.adjusted_ph(f"result ~ arm + {covariate}", trial(3000), **ASSUMED)._solution
    likelihood = solution.model.likelihood
    flat, informed = (start(likelihood, (0.9, 0.9)) for start in (flat_start, informed_start))
    assert likelihood(informed).value > likelihood(flat).value + 10
    assert_allclose(
        solution.best.point, estimate(solution.model.search, flat).point, rtol=0, atol=1e-8
    )


def test_a_visit_that_first_appears_late_in_the_table_is_kept():
    tests = trial(1000)
    by_time = tests.sort_values("time", ascending=False)
    fits = [pm.adjusted_ph("result ~ arm + z", each, **ASSUMED) for each in (tests, by_time)]
    assert_allclose(fits[1].curve.time, np.unique(tests["time"]))
    assert_allclose(fits[1].summary(), fits[0].summary(), rtol=1e-8)


@pytest.mark.parametrize("name", ["adjusted_ph", "adjusted_ph, weighted strata"])
def test_replicates_fitted_together_equal_those_fitted_with_every_safeguard(name, monkeypatch):
    together, pools = fit_of(name)._resampling()
    weights = np.array([_draw(pools, np.random.default_rng(seed)) for seed in range(40)])
    alone, left_over = [attempt(together.one, each) for each in weights], []
    monkeypatch.setattr(batched, "attempt", lambda *x: left_over.append(x) or attempt(*x))
    found = stacked(together.many(weights))
    assert len(left_over) < (1 if name == "adjusted_ph" else 20)
    for part, values in stacked(alone).items():
        assert_allclose(found[part], values, atol=1e-7)
