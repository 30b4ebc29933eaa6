"""Hazards at 0 and 1, and coefficients at infinity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import chi2

import pymissurv as pm
from benchmarks.papers import coverage
from tests.support.studies import ACCURACY, ASSUMED, Reference, table, trial

DROP = chi2.ppf(0.95, 1) / 2


def test_hazards_at_zero_are_exact_and_named():
    fit = pm.adjusted_ph("result ~ log(bili) + trt", pm.datasets.load("pbc_hepato"), **ASSUMED)
    assert fit.params[["hazard[8]", "hazard[9]", "hazard[10]"]].tolist() == [0, 0, 0]
    assert np.ptp(fit.curve.at([7, 8, 9, 10])["survival"]) == 0
    assert any("bound of 0 at time" in note and "8, 9, 10" in note for note in fit.diagnostics)


def test_no_positives_have_the_binomial_likelihood_limit():
    with pytest.warns(pm.BoundaryWarning, match="no sign of a true event"):
        fit = pm.adjusted_ph("result ~ 1", table(["--"] * 20), sensitivity=0.8, specificity=1)
    assert fit.curve.survival.tolist() == fit.curve.upper.tolist() == [1, 1]
    # An onset by visit 1 is missed twice with chance 0.04; one by visit 2 once, with 0.2.
    assert_allclose(1 - fit.curve.lower, -np.expm1(-DROP / 20) / np.array([0.96, 0.8]), rtol=1e-5)


def test_all_positives_have_the_binomial_likelihood_limit():
    with pytest.warns(pm.BoundaryWarning, match="bound of 1 at time 1"):
        fit = pm.adjusted_ph("result ~ 1", table(["+"] * 20), **ACCURACY)
    assert (fit.curve.survival[0], fit.curve.lower[0], fit.params.iloc[0]) == (0, 0, 1)
    assert fit.curve.upper[0] == pytest.approx(-np.expm1(-DROP / 20) * 0.8 / 0.75, rel=1e-5)
    assert fit.summary()["lower"].item() == pytest.approx(1 - fit.curve.upper[0])


def test_one_subject():
    with pytest.warns(pm.BoundaryWarning):
        fit = pm.adjusted_ph("result ~ 1", table(["-+"]), **ACCURACY)
    assert fit.curve.survival.tolist() == [1, 0]
    assert fit.log_likelihood == pytest.approx(np.log(0.95 * 0.8))
    assert fit.curve.lower[0] < 0.05 < 0.9 < fit.curve.upper[1]


@pytest.mark.parametrize("edge", [0, 1])
def test_profile_limits_with_covariates_against_a_constrained_optimiser(edge):
    tests = trial(200, survival=[0.99, 0.7, 0.5, 0.01])
    tests.loc[tests["time"] == 1, "result"] = 0
    tests.loc[tests["time"] == 4, "result"] = 1
    with pytest.warns(pm.BoundaryWarning):
        fit = pm.adjusted_ph("result ~ arm", tests, **ACCURACY)
    reference, row = Reference(tests, ["arm"], **ACCURACY), 0 if edge else 3
    start = np.r_[fit.params.iloc[0], np.clip(fit.params.iloc[1:], 0.01, 0.9)]
    for curve, x in [(fit.curve, None), (fit.predict(pd.DataFrame({"arm": [1]})), [1])]:
        assert curve.survival[row] == edge
        limit = (curve.lower if edge else curve.upper)[row]

        def on_limit(params, x=x, limit=limit):
            return np.log(reference.survival(params, x)[:, row].mean() / limit)

        drop = fit.log_likelihood - reference.maximum(start, on_limit)
        assert drop == pytest.approx(DROP, abs=1e-3)


def test_a_curve_just_below_one_keeps_a_useful_lower_limit():
    # 51 positives where error alone gives 50. The log-log limits would be 0 and 1.
    fit = pm.adjusted_ph("result ~ 1", table(["+"] * 51 + ["-"] * 949), **ACCURACY)
    seen = 0.05 + 0.75 * (1 - fit.curve.lower[0])
    drop = fit.log_likelihood - 51 * np.log(seen) - 949 * np.log1p(-seen)
    assert drop == pytest.approx(DROP, abs=1e-5)


def test_fewer_positives_than_the_specificity_implies():
    tests = pm.datasets.load("pbc_ascites")
    with pytest.warns(pm.FitWarning) as caught:
        fit = pm.adjusted_ph("result ~ 1", tests, sensitivity=0.7, specificity=0.6)
    assert caught[0].category is pm.AccuracyWarning
    assert "fewer positive results (116)" in fit.diagnostics[0]
    assert (fit.curve.upper <= 1).all()
    assert ((fit.curve.lower > 0.5) & (fit.curve.lower < 1)).all()


def test_coefficients_are_not_invented_when_every_hazard_is_at_a_bound():
    tests = table(["+"] * 10, x=np.arange(10))
    with pytest.warns(pm.BoundaryWarning):
        fit = pm.adjusted_ph("result ~ x", tests, **ACCURACY)
    assert np.isnan(fit.params["x"])
    assert "cannot identify 'x', shown as NaN" in repr(fit)
    with pytest.raises(pm.DataError, match="no estimate"):
        fit.predict(tests)


@pytest.mark.parametrize("accuracy", [ACCURACY, {"sensitivity": 1, "specificity": 1}])
@pytest.mark.parametrize("empty_arm", [0, 1])
def test_an_infinite_coefficient_is_named_and_the_others_are_right(accuracy, empty_arm):
    tests = trial(300, **accuracy)
    tests.loc[tests["arm"] == empty_arm, "result"] = 0
    with pytest.warns(pm.ConvergenceWarning, match="coefficient of 'arm' may be infinite"):
        fit = pm.adjusted_ph("result ~ z + arm", tests, **accuracy)
    rest = pm.adjusted_ph("result ~ z", tests[tests["arm"] != empty_arm], **accuracy)
    assert not fit.converged
    assert fit.params["z"] == pytest.approx(rest.params["z"], abs=1e-5)
    assert fit.std_errors["z"] == pytest.approx(rest.std_errors["z"], rel=1e-3)
    assert_allclose(1 - fit.curve.survival, (1 - rest.curve.survival) / 2, atol=1e-5)


def test_events_in_a_small_group_are_found_though_the_whole_shows_none():
    tests = table(["-"] * 200 + ["+"] * 6 + ["-"] * 4, x=[0] * 200 + [1] * 10)
    with pytest.warns(pm.FitWarning):
        fit = pm.adjusted_ph("result ~ x", tests, **ACCURACY)
    best = 200 * np.log(0.95) + 6 * np.log(0.6) + 4 * np.log(0.4)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-6)


@pytest.mark.filterwarnings("ignore::pymissurv.BoundaryWarning")
@pytest.mark.parametrize("seed", [12, 34, 37])
def test_a_coefficient_so_large_that_risks_overflow_gets_a_warning(seed):
    x = np.random.default_rng(seed).lognormal(0, 1.5, 300)
    tests = pd.DataFrame({"time": np.where(x > 0.5, 1, 2), "status": x > 0.2, "x": x})
    with pytest.warns(pm.ConvergenceWarning):
        fit = pm.adjusted_ph("Surv(time, status) ~ x", tests, sensitivity=1, specificity=1)
    assert not fit.converged


RARE = {"sensitivity": 0.7, "specificity": 0.95}


def rare_events(seed):
    survival = np.exp(-0.015 * np.arange(1, 7))
    return pm.simulate.repeated_tests(
        300, hazard_ratio=1, survival=survival, stop_at_positive=True, seed=seed, **RARE
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_limits_near_a_bound_are_those_of_the_profile_likelihood(seed):
    tests = rare_events(seed)
    fit, reference = pm.adjusted_ph("result ~ 1", tests, **RARE), Reference(tests, [], **RARE)
    assert (fit.params == 0).any()
    floor = fit.log_likelihood - DROP
    likely = {"type": "ineq", "fun": lambda point: reference(point) - floor}
    for visit in range(6):
        for sign, limits in [(1, fit.curve.lower), (-1, fit.curve.upper)]:
            extreme = minimize(
                lambda point, sign, visit: sign * np.prod(1 - point[: visit + 1]),
                fit.params.to_numpy() + 1e-3,
                (sign, visit),
                bounds=[(0, 0.5)] * 6,
                constraints=likely,
                tol=1e-10,
            )
            assert limits[visit] == pytest.approx(sign * extreme.fun, abs=1.5e-3)
    assert_allclose(fit.predict(pd.DataFrame(index=[0])).lower, fit.curve.lower)


@pytest.mark.simulation
def test_the_curve_covers_when_false_positives_rival_true_events():
    _, hard, _ = coverage.on_visits()
    assert hard.study()["coverage"].between(0.93, 0.98).all()
