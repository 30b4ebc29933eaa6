"""Continuous time against adaptive quadrature, finite differences, msm and survreg."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import pymissurv as pm
from benchmarks.papers.cohorts import coverage
from pymissurv.models.adjusted_ph.accuracy.forecasts import forecasts
from pymissurv.r_bridge import cross_check
from tests.support.cohorts import Subject

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
KNOWN = {"sensitivity": 0.8, "specificity": 0.97}
ESTIMATED = {"sensitivity": "estimate", "specificity": "estimate"}
DEATH = {"death": "Surv(futime, died)"}
WEIBULL = DEATH | {"baseline": "weibull"}
# A design, and how it is fitted.
CASES = {
    "shape 0.3": ({"shape": 0.3, "scale": 5}, WEIBULL),
    "shape 0.6, entry near 0": ({"shape": 0.6, "scale": 5, "entry": (0, 0.5)}, WEIBULL),
    "shape 11": ({"shape": 11, "scale": 85, "entry": (65, 85)}, WEIBULL | ESTIMATED),
    "large hazards": (
        {"scale": 1.5, "death_before": 0.3, "death_after": 4, "gaps": (0.1, 0.6)},
        DEATH | {"baseline": "exponential"},
    ),
    "long gaps": (
        {"gaps": (3, 12), "follow_up": (20, 30), "death_after": 0.1},
        DEATH | {"knots": [9]},
    ),
    "piecewise": ({"scale": 7}, DEATH | {"baseline": "piecewise", "knots": [2, 4.5]}),
    "changing covariate": ({"scale": 7}, WEIBULL | {"baseline_npv": 0.9}),
    "no death": ({"scale": 7, "entry": (0, 3)}, {"knots": [5], "baseline_npv": 0.9} | ESTIMATED),
    "no death, shape 0.3": ({"shape": 0.3}, {"baseline": "weibull"}),
}


@cache
def case(name):
    design, options = CASES[name]
    tests = pm.simulate.illness_death(150, seed=1, **design).rename(columns={"arm": "x"})
    # Some die on the day of a test.
    last = tests.groupby("id")["time"].transform("max")
    tests["futime"] = tests["futime"].mask((tests["id"] % 4 == 0) & (last > tests["entry"]), last)
    if name == "changing covariate":
        tests["x"] += np.random.default_rng(1).normal(size=len(tests))
    if "death" not in options:
        tests = tests.assign(futime=last)[last > tests["entry"]]
    fit = pm.adjusted_ph("result ~ x", tests, entry="entry", **KNOWN | options)
    knots = [tests["entry"].min(), *options.get("knots", ()), tests["futime"].max()]
    npv = options.get("baseline_npv", 1)
    return fit, [Subject(rows, fit.params, knots, npv=npv) for _, rows in tests.groupby("id")]


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_equals_adaptive_quadrature(name):
    fit, subjects = case(name)
    assert fit.converged
    expected = sum(np.log(each.likelihood()) for each in subjects)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("with_zeros", [False, True])
def test_derivatives_equal_finite_differences(name, with_zeros):
    solution = case(name)[0]._solution
    model, likelihood = solution.model, solution.model.likelihood
    point = solution.best.point * np.random.default_rng(1).uniform(0.9, 0.97, likelihood.size)
    if not with_zeros:
        point[likelihood.baselines] += 0.1
    here, jacobian = likelihood(point), model.reported(point)[1]
    for place, step in enumerate(1e-6 * np.eye(likelihood.size)):
        up, down = likelihood(point + step), likelihood(point - step)
        assert here.gradient[place] == pytest.approx((up.value - down.value) / 2e-6, 1e-5, 1e-5)
        assert_allclose(here.hessian[place], (up.gradient - down.gradient) / 2e-6, 1e-5, 1e-5)
        change = (model.reported(point + step)[0] - model.reported(point - step)[0]) / 2e-6
        assert_allclose(jacobian[:, place], change, 1e-5, 1e-6)


@pytest.mark.parametrize("name", ["shape 0.3", "long gaps", "changing covariate", "no death"])
def test_states_and_onset_probabilities_equal_quadrature(name):
    fit, subjects = case(name)
    start, time, expected = min(each.entry for each in subjects), 3.3, []
    for each in subjects:
        entry, each.entry = each.entry, start
        ill, incidence = (each.through_onset(start, time, alive_at) for alive_at in (time, 0))
        expected.append([each.free(time), ill, 1 - each.free(time) - incidence, incidence - ill])
        each.entry = entry
    expected, states = np.mean(expected, axis=0), fit.states(time)["probability"]
    assert_allclose(states, expected[: len(states)], atol=1e-5)
    assert fit.curve.at(time)["survival"].item() == pytest.approx(expected[::2].sum(), abs=1e-5)
    chances = [x.likelihood(t) / x.likelihood() for x in subjects[:15] for t in x.tests[:, 0]]
    assert_allclose(fit.onset_probabilities()["probability"][: len(chances)], chances, atol=1e-6)


@pytest.mark.parametrize("name", ["large hazards", "changing covariate", "no death"])
def test_each_test_is_forecast_from_the_earlier_ones_and_survival(name):
    fit, subjects = case(name)
    expected = []
    for each in subjects[:15]:
        kept = each.tests, each.exit, each.died
        for number, time in enumerate(kept[0][:, 0]):
            each.tests, each.exit, each.died = kept[0][:number], time, 0
            without = each.likelihood()
            each.tests = np.vstack([each.tests, [time, 1]])
            expected.append(each.likelihood() / without)
        each.tests, each.exit, each.died = kept
    assert_allclose(forecasts(fit._solution)[0][: len(expected)], expected, atol=1e-6)


@pytest.fixture(scope="module")
def cav(r):
    r.require("msm")
    table = r.frame("msm::cav")

    def fit(terms, **options):
        options = {"death": "state == 4", "baseline": "exponential"} | ESTIMATED | options
        return pm.adjusted_ph(f"state > 1 ~ {terms}", table, id="PTNUM", time="years", **options)

    return fit


@pytest.mark.slow
def test_cav_equals_published_values_and_live_msm(r, cav):
    fit = cav("sex + dage")
    expected = [-0.65579, 0.01850, 0.28760, 0.03896, 0.50221, -0.02361, 0.92697, 0.96886]
    assert_allclose(fit.params.iloc[:8], expected, atol=6e-6)
    assert fit.std_errors["sex"] == pytest.approx(0.30355, abs=6e-6)
    r(
        """d <- transform(msm::cav, s = c(1, 2, 2, 3)[state])
        m <- msm::msm(s ~ years, PTNUM, d, obstrue = firstobs, deathexact = 3,
            qmatrix = rbind(c(0, 0.1, 0.04), c(0, 0, 0.15), 0), covariates = ~ sex + I(dage / 10),
            ematrix = rbind(c(0, 0.05, 0), c(0.1, 0, 0), 0),
            control = list(fnscale = 3000, maxit = 1000, reltol = 1e-13), hessian = FALSE)"""
    )
    assert fit.log_likelihood == pytest.approx(r.numbers("-m$minus2loglik / 2").item(), abs=1e-4)


def test_cavs_other_values(cav):
    plain = cav("1")
    assert plain.log_likelihood == pytest.approx(-1697.765724, abs=1e-5)
    assert_allclose(plain.params.iloc[2:], [0.08820, 0.03598, 0.16927], atol=6e-6)
    assert_allclose(plain.states(10)["probability"][:2], [0.28884, 0.20508], atol=6e-6)
    spline = cav("sex + dage", baseline="spline", knots=[3, 7])
    assert spline.log_likelihood == pytest.approx(-1619.620, abs=1.5e-3)
    assert_allclose(spline.params.iloc[[0, 1, 4, 5]], [-0.523, 0.0244, 0.845, -0.0153], rtol=3e-3)
    censored = cav("sex + dage", death=None, subset="state != 4")
    assert censored.log_likelihood == pytest.approx(-807.76035, abs=1e-5)
    assert_allclose(censored.hazard_ratios["hazard_ratio"], [0.47291, 1.02797], atol=6e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("changing covariate", DEATH | {"death_formula": "~ 1", "specificity": "estimate"}),
        ("shape 11", DEATH | {"gold": "id %% 10 == 0 & result == truth"}),
        ("no death", ESTIMATED),
        ("piecewise", DEATH | {"sensitivity": 1, "specificity": 1}),
    ],
)
def test_the_cross_check_refits_in_msm(r, name, options):
    r.require("msm")
    tests = pm.simulate.illness_death(300, seed=2, **CASES[name][0])
    tests["x"] = tests["arm"] + (name == "changing covariate") * np.sin(tests["id"] * tests["time"])
    outcome = "truth" if options.get("sensitivity") == 1 else "result"
    check = cross_check(pm.adjusted_ph(f"{outcome} ~ x", tests, entry="entry", **KNOWN | options))
    assert check.passed, check
    assert {"rows", "msm coefficient", "survreg shape"} <= set(check.to_frame()["quantity"])


def test_intervals_equal_survreg(r):
    rng = np.random.default_rng(1)
    x, kind = rng.normal(size=400), np.arange(400) % 4
    onset = 5 * rng.weibull(0.7, 400) * np.exp(x / 2)
    left = np.select([kind == 0, kind == 1], [onset, np.nan], onset * rng.random(400))
    right = np.select([kind == 0, kind == 2], [onset, np.nan], onset + rng.exponential(2, 400))
    data = pd.DataFrame({"left": left, "right": right, "x": x})
    formula = "Surv(left, right, type='interval2') ~ x"
    fit = pm.adjusted_ph(formula, data, sensitivity=1, specificity=1, baseline="weibull")
    r("m <- survreg(as.formula(formula), d, rel.tolerance = 1e-12)", formula=formula, d=data)
    expected = r.numbers("c(-coef(m)[2] / m$scale, exp(coef(m)[1]), 1 / m$scale, m$loglik[2])")
    assert_allclose([*fit.params, fit.log_likelihood], expected, rtol=1e-7)
    slope = "(c(0, -1, coef(m)[2]) / m$scale)"
    assert_allclose(fit.std_errors["x"], r.numbers(f"sqrt({slope} %*% vcov(m) %*% ({slope}))"))
    assert cross_check(fit).passed
    assert "spline" in repr(pm.adjusted_ph(formula, data, sensitivity=1, specificity=1))


@pytest.mark.simulation
@pytest.mark.parametrize(("n", "last_entry"), [(300, 0), (300, 4)])
def test_the_default_fit_converges_and_covers(n, last_entry):
    found = coverage(n, last_entry, runs=2000)  # so that the range is 4 Monte Carlo errors each way
    assert found["converged"] >= 0.99
    assert abs(found["bias"]) < 0.03
    assert found.iloc[2:].between(0.93, 0.97).all(), found


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
@pytest.mark.parametrize("death", [None, "Surv(futime, died)"])
def test_2000_tests_a_subject_do_not_underflow(death):
    rng, times = np.random.default_rng(1), np.arange(1, 2001) / 200
    onsets = np.array([1.0, 2.5, 4, 7, 9, 20, 20, 20])
    is_ill, died = times > onsets[:, None], np.arange(8) % 3 == 0
    positive = rng.random(is_ill.shape) < np.where(is_ill, 0.7, 0.3)
    columns = {"id": np.arange(8).repeat(2000), "time": np.tile(times, 8), "futime": 10}
    tests = pd.DataFrame(columns | {"result": positive.ravel(), "died": died.repeat(2000)})
    options = {"sensitivity": 0.7, "specificity": 0.7, "baseline": "exponential", "death": death}
    fit = pm.adjusted_ph("result ~ 1", tests, **options)
    onset, before, after = np.pad(fit.params, (0, 3 - len(fit.params)))
    free, ill = np.log(np.where(positive, [[[0.3]], [[0.7]]], [[[0.7]], [[0.3]]]))
    results = np.pad(np.cumsum(free - ill, axis=1), [(0, 0), (1, 0)]) + ill.sum(axis=1)[:, None]
    net = onset + before - after
    chances = onset / net * np.exp(-10 * after) * -np.diff(np.exp(-net * np.append(0, times)))
    chances = np.tile(np.append(chances, np.exp(-10 * (onset + before))), (8, 1))
    if death:
        chances[died] *= np.append(np.full(2000, after), before)
    expected = logsumexp(results, axis=1, b=chances)
    assert expected.max() < -1000
    assert fit.log_likelihood == pytest.approx(expected.sum(), abs=1e-6)
