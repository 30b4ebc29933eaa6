"""One quantity has one estimate and one interval, however it is asked for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.models.adjusted_ph.visits import limits
from tests.support.fits import ASCITES, ASSUMED, COHORT, GOLD
from tests.support.studies import ACCURACY, trial

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
VALUES = ["survival", "std_err", "lower", "upper"]
TIMES = [0.2, 0.5, 1, 2.5, 5, 8]
LEVELS = pd.DataFrame({"trt": [0, 1]})
DEATH = {"death": "Surv(futime, died)"}
OPTIONS = {
    "visits": (ASCITES, {}),
    "visits that differ": (ASCITES.query("trt == 0 or time not in (0.5, 3)"), {}),
    "visits, estimated": (ASCITES, {"sensitivity": "estimate"}),
    "visits, clusters": (ASCITES, {"cluster": "id %% 40"}),
    "spline": (COHORT, {}),
    "spline, weights": (COHORT, {"weights": "1.5 + id %% 3"}),
    "spline, counts": (COHORT, {"sensitivity": pm.StudyCounts(21, 30)}),
    "death": (COHORT, DEATH),
    "death, Weibull": (COHORT, DEATH | {"baseline": "weibull"}),
}


def assert_same(first, second, times=TIMES):
    assert_allclose(first.at(times)[VALUES], second.at(times)[VALUES], 0, 1e-6)
    for read in (lambda x: x.restricted_mean(times[-2]), lambda x: x.compare(times[-2])):
        if len(first.strata) > 1:
            assert_allclose(*(read(x).select_dtypes("number") for x in (first, second)), 0, 1e-6)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("terms", ["strata(trt)", "trt"])
def test_strata_predictions_and_standardised_curves(name, terms):
    tests, options = OPTIONS[name]
    fit = pm.adjusted_ph(f"result ~ {terms}", tests, **ASSUMED | options)
    for each in [fit] + ([fit.bootstrap(50, seed=1)] if name in ("visits", "spline") else []):
        assert_same(each.predict(LEVELS), each.curves_by("trt"))
        if terms != "trt":
            assert_same(each.curve, each.curves_by("trt"))


@pytest.mark.parametrize("name", ["visits", "spline", "spline, counts"])
def test_without_death_the_first_state_is_the_curve(name):
    tests, options = OPTIONS[name]
    fit = pm.adjusted_ph("result ~ log(bili)", tests, **ASSUMED | options)
    free = fit.states(TIMES).query("state == 'alive and free'")
    assert_allclose(free[["probability", *VALUES[1:]]], fit.curve.at(TIMES)[VALUES], 0, 1e-6)
    columns = ["estimate", *VALUES[1:]]
    assert_allclose(fit.time_in_states(5)[columns][:1], fit.curve.restricted_mean(5)[columns])


def test_with_death_two_states_sum_to_the_curve():
    fit = pm.adjusted_ph("result ~ log(bili)", COHORT, **ASSUMED | DEATH)
    chances = fit.states(TIMES).pivot_table("probability", "time", "state")
    no_onset = chances["alive and free"] + chances["dead before onset"]
    assert_allclose(no_onset, fit.curve.at(TIMES)["survival"], 0, 1e-12)


def test_a_weighted_cox_model():
    records = pm.simulate.chart_review(2000, reviews=900, seed=1).eval("arm = 1 * (z > 0)")
    fit = pm.validation_ph("Surv(time, status) ~ arm", records, gold=GOLD)
    times = np.quantile(records["time"], [0.001, 0.1, 0.3, 0.5])
    for each in (fit, fit.bootstrap(50, seed=1)):
        assert_same(each.predict(pd.DataFrame({"arm": [0, 1]})), each.curves_by("arm"), times)
    at_risk = fit.curves_by("arm").at(0)["n_risk"]
    assert at_risk.sum() == 900
    assert at_risk.min() > 0


def test_a_referral_model():
    cohort, times = pm.simulate.referral_cohort(3000, horizon=30, seed=1), [10, 25, 40]
    fit, plain = (
        pm.referral_regression(f"Surv(entry, time, status) ~ {terms}", cohort, horizon="u")
        for terms in ("alcohol", "1")
    )
    assert_same(fit.predict(pd.DataFrame({"alcohol": [0, 1]})), fit.curves_by("alcohol"), times)
    assert_same(plain.curve, plain.predict(cohort[:1]), times)


def test_limits_in_many_strata_are_nearly_those_of_the_whole_likelihood(monkeypatch):
    def limits_with(few):
        monkeypatch.setattr(limits, "_FEW_PARAMETERS", few)
        fit = pm.adjusted_ph("result ~ z + strata(id %% 7)", trial(700, seed=3), **ACCURACY)
        return np.r_[fit.curve.lower, fit.curve.upper, fit.summary()["upper"]]

    quick, whole = limits_with(1), limits_with(1000)
    assert 0 < np.abs(quick - whole).max() < 1e-3


def test_sparse_strata_keep_the_whole_likelihood(monkeypatch):
    def limits_with(few):
        monkeypatch.setattr(limits, "_FEW_PARAMETERS", few)
        fit = pm.adjusted_ph("result ~ z + strata(id %% 9)", trial(70, seed=3), **ACCURACY)
        return np.r_[fit.curve.lower, fit.curve.upper]

    assert_allclose(limits_with(1), limits_with(1000), 0, 1e-10)


def test_a_stratum_that_ends_early_or_lacks_visits():
    study = trial(300, seed=1).eval("g = id % 3")
    short = study.query("g < 2 or time <= 3")
    curves = pm.adjusted_ph("result ~ z + strata(g)", short, **ACCURACY).curves_by("z", [0, 1])
    assert curves.time.max() == 3
    assert ((curves.lower < curves.survival) & (curves.survival < curves.upper)).all()
    fit = pm.adjusted_ph("result ~ strata(g)", study.query("g > 0 or time in (2, 4)"), **ACCURACY)
    areas = [each.restricted_mean(4)["estimate"] for each in (fit.curve, fit.curves_by("g"))]
    assert_allclose(*areas)
