"""The default baseline follows the data, and a chosen one that does not says where."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from benchmarks.papers.hazard_shapes import IMPERFECT, coverage, worst_error
from pymissurv.errors import quietly
from tests.support.studies import ASSUMED, PERFECT

YEARLY = {"sensitivity": 0.9, "specificity": 0.98}


def yearly(onset, arm, seed=1, end=np.inf):
    rng = np.random.default_rng(seed)
    times = np.arange(1, 14) + rng.uniform(-0.3, 0.3, (len(onset), 13))
    who, visit = np.nonzero(times <= np.reshape(end, (-1, 1)))
    time = times[who, visit]
    result = rng.random(len(who)) < np.where(time >= onset[who], 0.9, 0.02)
    return pd.DataFrame({"id": who, "time": time, "result": result, "arm": arm[who]})


def weibull_onset(shape, scale, n=1000):
    rng, arm = np.random.default_rng(2), np.arange(n) % 2
    return yearly(scale * (rng.exponential(size=n) / np.exp(arm)) ** (1 / shape), arm)


def knots_of(fit):
    (knots,) = re.findall(r"so it has knots at (.*?)\. The", " ".join(fit.diagnostics))
    return list(map(float, knots.split(",")))


LATE = weibull_onset(10, 11)


@pytest.mark.parametrize(("baseline", "shortfall"), [(None, 3), ("piecewise", 8)])
def test_events_that_start_late(baseline, shortfall):
    fit = pm.adjusted_ph("result ~ arm", LATE, baseline=baseline, **YEARLY)
    times = np.array([6, 8, 10, 12])
    truth = np.exp(-np.outer([1, np.e], (times / 11) ** 10)).mean(axis=0)
    curve = fit.curve.at(times)
    assert_allclose(curve["survival"], truth, atol=0.03)
    assert curve["lower"][0] < truth[0] < curve["upper"][0] < curve["lower"][0] + 0.05
    assert abs(fit.params["arm"] - 1) < 2 * fit.std_errors["arm"]
    weibull = pm.adjusted_ph("result ~ arm", LATE, baseline="weibull", **YEARLY)
    assert fit.log_likelihood > weibull.log_likelihood - shortfall


def test_the_knots_that_are_named_give_the_same_fit_with_narrower_limits():
    fit = pm.adjusted_ph("result ~ arm", LATE, **YEARLY)
    given = pm.adjusted_ph("result ~ arm", LATE, knots=knots_of(fit), **YEARLY)
    assert given.log_likelihood == pytest.approx(fit.log_likelihood, abs=0.01)
    assert (fit.curve.at([8, 9, 10])["std_err"] > given.curve.at([8, 9, 10])["std_err"]).all()


def test_chosen_knots_serve_every_use_of_a_fit():
    fit = pickle.loads(pickle.dumps(pm.adjusted_ph("result ~ arm", LATE, **YEARLY)))
    by_arm = np.exp(-np.array([1, np.e]) * (9 / 11) ** 10)
    for curves in (fit.predict(pd.DataFrame({"arm": [0, 1]})), fit.curves_by("arm")):
        assert_allclose(curves.at(9)["survival"], by_arm, atol=0.03)
    test = fit.likelihood_ratio_test(pm.adjusted_ph("result ~ 1", LATE, **YEARLY))
    null = pm.adjusted_ph("result ~ 1", LATE, knots=knots_of(fit), **YEARLY)
    expected = [2 * (fit.log_likelihood - null.log_likelihood), 1]
    assert_allclose(test[["statistic", "df"]], expected, atol=0.05)
    errors = fit.bootstrap(60, seed=1).curve.at([9, 11])["std_err"]
    assert_allclose(errors, fit.curve.at([9, 11])["std_err"], rtol=0.3)


@pytest.mark.parametrize("name", ["early", "two waves", "step", "plateau", "ages 50 to 100"])
def test_other_shapes(name):
    assert worst_error(name, IMPERFECT, death=False, n=8000) < 0.025


def test_a_hazard_of_death_that_starts_late():
    """Death does not depend on onset, so the share who are dead is one Weibull curve."""
    rng, n = np.random.default_rng(1), 1500
    death = 11 * rng.weibull(10, n)
    tests = yearly(rng.exponential(10, n), np.zeros(n), end=death)
    tests = tests.assign(end=np.minimum(death, 13.5)[tests["id"]]).eval("died = end < 13.5")
    fit = pm.adjusted_ph("result ~ 1", tests, death="Surv(end, died)", **YEARLY)
    states = fit.states([6, 8, 10, 12])
    dead = states[states["state"].str.startswith("dead")].groupby("time")["probability"].sum()
    assert_allclose(dead, -np.expm1(-((dead.index / 11) ** 10)), atol=0.02)
    assert dead[6] < 0.01
    assert sum("hazard of death" in note for note in fit.diagnostics) == 2


@pytest.mark.parametrize(
    ("name", "outcome", "times"),
    [
        ("nwtco", "Surv(edrel, rel)", [150, 400, 1000, 3000]),
        ("rotterdam", "Surv(rtime, recur)", [300, 1000, 2500, 4000]),
        ("veteran", "Surv(time, status)", [30, 100, 200, 300]),  # whose last deaths stand alone
    ],
)
def test_real_times_follow_kaplan_meier_and_its_errors(r, name, outcome, times):
    fit = pm.adjusted_ph(f"{outcome} ~ 1", r.frame(name), baseline="spline", **PERFECT)
    r(f"k <- summary(survfit({outcome} ~ 1, {name}), times)", times=times)
    curve, errors = fit.curve.at(times), r.numbers("k$std.err")
    assert (abs(curve["survival"] - r.numbers("k$surv")) < errors).all()
    assert_allclose(curve["std_err"], errors, rtol=0.25)


def test_knots_that_fit_are_kept():
    tests = pm.datasets.load("pbc_cohort")
    fit = pm.adjusted_ph("result ~ log(bili)", tests, **ASSUMED)
    assert_allclose(fit.params, pm.adjusted_ph("result ~ log(bili)", tests, df=4, **ASSUMED).params)


@pytest.mark.parametrize("chosen", [{"baseline": "exponential"}, {"df": 4}, {"knots": [11.5]}])
def test_a_chosen_baseline_that_misfits_says_where(chosen):
    rng, arm = np.random.default_rng(1), np.arange(3000) % 2
    wave = np.where(rng.random(3000) < 0.3, rng.uniform(4, 6, 3000), np.inf)
    tests = yearly(np.minimum(wave, rng.exponential(40, 3000)), arm)
    with pytest.warns(pm.AssumptionWarning, match="onset is higher than fitted") as said:
        pm.adjusted_ph("result ~ arm", tests, **chosen, **YEARLY)
    text = str(said[0].message)
    assert_allclose(np.float64(re.findall(r"time (\S+) to (\S+)\.", text)[0]), [4, 6], atol=1)
    assert "`baseline='spline'`" in text
    curve = pm.adjusted_ph("result ~ arm", tests, baseline="spline", **YEARLY).curve.at([3, 7])
    assert_allclose(curve["survival"], np.exp(-curve["time"] / 40) * [1, 0.7], atol=0.02)


@pytest.mark.parametrize(("shape", "scale"), [(0.5, 20), (2, 8), (10, 5), (25, 6)])
def test_a_right_weibull_brings_no_warning_however_steep(shape, scale):
    fit = pm.adjusted_ph("result ~ arm", weibull_onset(shape, scale), baseline="weibull", **YEARLY)
    assert abs(fit.params["onset_shape"] - shape) < 3 * fit.std_errors["onset_shape"]


@pytest.mark.parametrize("seed", range(6))
def test_one_test_each_gives_limits_that_a_falling_curve_can_have(seed):
    rng = np.random.default_rng(seed)
    time = rng.uniform(2, 10, 200)
    result = rng.random(200) < np.where(8 * rng.weibull(5, 200) < time, 0.9, 0.02)
    tests = pd.DataFrame({"id": range(200), "time": time, "result": result})
    with quietly():
        curve = pm.adjusted_ph("result ~ 1", tests, **YEARLY).curve
    rows = curve.at(np.linspace(0, time.max(), 333))
    assert rows["std_err"].max() < 0.5
    assert (rows[["lower", "upper"]].diff().fillna(0) < 1e-3).all(axis=None)
    assert (np.diff([curve.lower, curve.upper]) <= 0).all()


def test_chosen_pieces_that_no_test_divides_are_refused():
    tests, chosen = pm.datasets.load("pbc_cohort"), {"baseline": "piecewise", **ASSUMED}
    with pytest.raises(pm.DataError, match=r"cannot identify 'onset_rate\(0, 0.05\]'"):
        pm.adjusted_ph("result ~ 1", tests, knots=[0.05, 0.1, 3], **chosen)


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["ages 50 to 100", "two waves"])
def test_limits_allow_for_the_choice_of_knots(name):
    """The Monte Carlo error of each share is 0.013."""
    shares = coverage(name, death=False, runs=300)
    assert shares.min() > 0.91
    assert 0.935 < shares.mean() < 0.975


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
@pytest.mark.parametrize("death", [None, "Surv(futime, died)"])
def test_strata_are_tested_on_the_knots_of_the_stratified_fit(death):
    tests = pm.simulate.illness_death(600, seed=2).eval("w = id // 2 % 3")
    options = {"sensitivity": 0.8, "specificity": 0.97, "death": death}
    large, small = (
        pm.adjusted_ph(f"result ~ arm{x}", tests, **options) for x in ("+strata(w)", "")
    )
    sizes = [fit.params.index.str.contains("weight|rate").sum() for fit in (large, small)]
    assert sizes[0] < 3 * sizes[1]  # fewer events in a stratum gave it fewer weights
    found = large.likelihood_ratio_test(small)
    assert found["df"] == sizes[0] * 2 / 3
    if not death:
        same = pm.adjusted_ph("result ~ arm", tests, df=sizes[0] // 3, **options)
        expected = 2 * (large.log_likelihood - same.log_likelihood)
        assert found["statistic"] == pytest.approx(expected, abs=1e-6)
