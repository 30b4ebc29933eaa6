"""What saves time and memory in continuous time changes no answer."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import pymissurv as pm
from pymissurv.engine.baselines import Spline

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
OPTIONS = {"sensitivity": 0.8, "specificity": 0.97, "death": "Surv(futime, died)"}
MODEL = "pymissurv.models.adjusted_ph"


def scheduled(n):
    """Yearly tests and deaths by the quarter, so that many subjects are equal."""
    rng = np.random.default_rng(1)
    arm = rng.integers(2, size=n)
    onset, death = rng.exponential(size=(2, n)) * [12 / (1 + arm), np.full(n, 15)]
    people = pd.DataFrame({"id": range(n), "arm": arm, "onset": onset, "died": death < 4})
    people = people.assign(futime=np.minimum(np.ceil(4 * death) / 4, 4), w=rng.uniform(1, 3, n))
    people = people.assign(x=rng.integers(2, size=n), entry=rng.choice([0, 0.1], n))
    people["gaps"] = people["x"].mask(rng.random(n) < 0.1)
    tests = people.merge(pd.DataFrame({"time": [0.2, 1, 2, 3]}), "cross").query("time <= futime")
    chance = np.where(tests["onset"] <= tests["time"], 0.8, 0.03)
    return tests.assign(result=rng.random(len(tests)) < chance)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("arm + strata(x)", {"weights": "w", "entry": "entry"}),
        ("arm", {"specificity": "~ x", "time_varying": {"arm": [1.5]}}),
        ("arm + gaps", {"missing": "impute", "imputations": 2, "seed": 1}),
    ],
)
def test_merging_equal_subjects(monkeypatch, terms, options):
    monkeypatch.setattr(f"{MODEL}.likelihood.total._CELLS_IN_BATCH", 6000)
    options = OPTIONS | {"baseline": "exponential"} | options

    def results():
        fit = pm.adjusted_ph(f"result ~ {terms}", scheduled(800), **options)
        tables = [fit.summary(), fit.curves_by("arm").at(3)]
        if "missing" in options:
            return fit.fits[0], tables
        tables += [fit.onset_probabilities(), fit.goodness_of_fit().to_frame()]
        return fit, [*tables, fit.bootstrap(3, seed=1).replicates]

    fit, merged = results()
    assert sum(len(each.weights) for each in fit._solution.model.likelihood.strata) < 600
    monkeypatch.setattr(f"{MODEL}.continuous.stratum._WORTH_MERGING", 0)
    fit, apart = results()
    assert sum(len(each.weights) for each in fit._solution.model.likelihood.strata) == 800
    for one, other in zip(merged, apart, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-5)


def test_a_study_that_is_laid_out_anew_and_started_from_a_sample(monkeypatch):
    tests = pm.simulate.illness_death(2500, seed=1)

    def fit():
        return pm.adjusted_ph("result ~ arm", tests, df=5, **OPTIONS)

    def with_memory():
        tracemalloc.start()
        found, held = fit(), tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return found, held

    fit()  # to load the kernels
    usual, held = with_memory()
    monkeypatch.setattr(f"{MODEL}.likelihood.total._CELLS_IN_BATCH", 8000)
    monkeypatch.setattr("pymissurv.engine.recent._MOST_CELLS", 8000)
    other, less = with_memory()
    assert less < held / 3
    assert_allclose(other.params, usual.params, atol=1e-6)
    assert_allclose(other.std_errors, usual.std_errors, rtol=1e-5)


@pytest.mark.parametrize("degree", range(4))
def test_the_compiled_splines_are_scipys(degree):
    knots = np.array([0, 0.1, 0.11, 0.6, 1])
    starts, ends = np.sort(np.random.default_rng(1).random((2, 700)), axis=0)
    ends[:4], starts[:4] = knots[1:], knots[:-1]
    spline = Spline(knots, degree)
    basis = BSpline(np.pad(knots, degree, "edge"), np.eye(spline.size), degree)
    integral = basis.antiderivative()
    assert_allclose(
        spline.compiled_basis(starts, ends).T, integral(ends) - integral(starts), atol=1e-14
    )
    assert_allclose(spline.compiled_basis(None, ends).T, basis(ends - 1e-13), atol=1e-9)


def test_a_replicate_that_draws_no_one_from_some_batches_is_a_fit_to_the_rest(monkeypatch):
    monkeypatch.setattr(f"{MODEL}.likelihood.total._CELLS_IN_BATCH", 2000)
    tests, options = pm.simulate.illness_death(600, seed=1), OPTIONS | {"baseline": "exponential"}
    fit = pm.adjusted_ph("result ~ arm", tests, **options)
    assert len(fit._solution.model.likelihood.strata[0].batches) > 4
    drawn = np.random.default_rng(1).poisson(size=600) * (np.arange(600) >= 200)
    weights = drawn[pd.factorize(tests["id"])[0]]
    direct = pm.adjusted_ph("result ~ arm", tests.assign(w=weights), weights="w", **options)
    assert_allclose(fit._solution.refit()(1.0 * drawn)["parameters"], direct.params, atol=1e-6)
