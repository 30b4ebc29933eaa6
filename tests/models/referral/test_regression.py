import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed
from numpy.testing import assert_allclose
from scipy.special import gamma, gammainc
from scipy.stats import chi2

import pymissurv as pm
from tests.support.endpoints import QUIET
from tests.support.referrals import FORMULA, KNOTS

DATA = pm.simulate.referral_cohort(5000, seed=1)
TRUTH = np.array([4.6, -0.03, -0.4, 4])
METHODS = ["full", "hybrid"]


def fit(data=DATA, formula=FORMULA, **options):
    return pm.referral_regression(formula, data, **{"horizon": "u", **options})


FIT = fit()


def both_methods(seed, **design):
    data = pm.simulate.referral_cohort(5000, seed=seed, **design)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.FitWarning)
        fits = [fit(data, method=method) for method in METHODS]
    return [[each.params[:4], each.std_errors[:4], [each.converged] * 4] for each in fits]


def simulate(runs, **design):
    """For each method: estimates, errors and convergence, as runs by parameters."""
    rows = Parallel(n_jobs=2)(delayed(both_methods)(seed, **design) for seed in range(runs))
    return np.transpose(np.array(rows, dtype=float), (1, 2, 0, 3))


@pytest.mark.simulation
def test_table_1():
    paper_sd = [[0.287, 0.006, 0.090, 0.342], [0.397, 0.007, 0.112, 0.401]]
    for (estimates, errors, converged), sd in zip(simulate(500), paper_sd, strict=True):
        assert np.isfinite(estimates + errors).all()
        estimates, errors = estimates[converged[:, 0] == 1], errors[converged[:, 0] == 1]
        print(
            converged.mean(),
            estimates.mean(0).round(3),
            estimates.std(0).round(4),
            errors.mean(0).round(4),
        )
        assert converged.mean() >= 0.99
        assert (np.abs(estimates.mean(axis=0) - TRUTH) < 0.25 * np.array(sd)).all()
        assert_allclose(estimates.std(axis=0), sd, rtol=0.13, atol=5e-4)
        assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.15)


@pytest.mark.simulation
def test_table_3_knots_that_are_too_coarse():
    eight = {
        "knots": np.linspace(0, 1, 9),
        "probabilities": [0.025, 0.05, 0.1, 0.1, 0.125, 0.15, 0.2, 0.25],
    }
    paper = [[4.224, -0.023, -0.290, 4.565], [4.654, -0.031, -0.417, 4.020]]
    for (estimates, _, _), means in zip(simulate(60, horizon=20, **eight), paper, strict=True):
        print(estimates.mean(0).round(3))
        allowed = 3 * estimates.std(axis=0) * np.sqrt(1 / 60 + 1 / 500) + 5e-4
        assert (np.abs(estimates.mean(axis=0) - means) < allowed).all()


@pytest.mark.parametrize("method", METHODS)
def test_follow_up_past_the_horizon_recovers_the_truth(method):
    result = fit(pm.simulate.referral_cohort(40_000, extra_follow_up=6, seed=1), method=method)
    assert (np.abs(result.params[:4] - TRUTH) < 3 * result.std_errors[:4]).all()
    size = result.population.loc["size"]
    assert size["lower"] < 40_000 < size["upper"]


def test_the_standard_analyses_equal_r(r):
    r("s <- survreg(Surv(time, status) ~ age + alcohol, d, rel.tolerance = 1e-13)", d=DATA)
    assert_allclose(FIT.naive_params, r.numbers("c(coef(s), 1 / s$scale)"), rtol=1e-6)
    for curve, outcome in [(FIT.naive, "entry, time"), (FIT.ignoring_entry, "time")]:
        r(f"k <- survfit(Surv({outcome}, status) ~ 1, d)")
        assert_allclose(
            [curve.survival, curve.lower], [r.numbers("k$surv"), r.numbers("k$lower")], atol=1e-10
        )
    r("s <- summary(k, times = at)", k=FIT.to_r(), at=FIT.curve.time[[10, 60]])
    assert_allclose(r.numbers("s$lower"), FIT.curve.lower[[10, 60]])


@pytest.mark.parametrize("method", METHODS)
def test_units_and_order_do_not_matter(method):
    days = DATA.assign(
        **{k: DATA[k] * 365.25 for k in ("entry", "time", "u")}, age=DATA["age"] * 1e3 + 1e7
    )
    first, second = fit(method=method), fit(days.sample(frac=1, random_state=0), method=method)
    assert_allclose(second.params[1:] * np.r_[1e3, np.ones(7)], first.params[1:], rtol=1e-5)
    assert_allclose(second.std_errors[2:], first.std_errors[2:], rtol=1e-4)
    assert_allclose(
        second.curve.at(30 * 365.25).iloc[:, 4:], first.curve.at(30).iloc[:, 4:], rtol=1e-4
    )
    terms = len(DATA) + DATA["status"].sum()
    assert second.log_likelihood == pytest.approx(first.log_likelihood - terms * np.log(365.25))


def test_predictions_and_hazard_ratios_are_the_weibulls():
    p, covariance = FIT.params, FIT.covariance.iloc[:4, :4].to_numpy()
    curve = FIT.predict(pd.DataFrame({"age": [25, 25], "alcohol": [0, 1]}))
    scale = np.exp(p["Intercept"] + 25 * p["age"] + p["alcohol"] * np.array([0, 1]))
    hazard, shape = (17.3 / scale) ** p["shape"], p["shape"]
    slopes = np.array([[-shape, -25 * shape, -shape * k, np.log(17.3 / scale[k])] for k in (0, 1)])
    slopes *= (np.exp(-hazard) * hazard)[:, None]
    assert_allclose(curve.at(17.3)["survival"], np.exp(-hazard))
    assert_allclose(
        curve.at(17.3)["std_err"] ** 2, np.diag(slopes @ covariance @ slopes.T), rtol=1e-5
    )
    gap = slopes[1] - slopes[0]
    assert curve.compare(at=17.3)["std_err"][0] ** 2 == pytest.approx(
        gap @ covariance @ gap, rel=1e-5
    )
    median = curve.quantile(0.5)
    assert_allclose(median["estimate"], scale * np.log(2) ** (1 / shape))
    assert curve.at(median["lower"][0])["lower"][0] == pytest.approx(0.5)
    area = scale * gamma(1 + 1 / shape) * gammainc(1 / shape, (60 / scale) ** shape)
    assert_allclose(curve.restricted_mean(60)["estimate"], area)

    ratio, slope = FIT.hazard_ratios.loc["alcohol"], np.array([0, 0, shape, p["alcohol"]])
    assert ratio["hazard_ratio"] == pytest.approx(hazard[1] / hazard[0])
    assert np.log(ratio["upper"] / ratio["hazard_ratio"]) == pytest.approx(
        1.959964 * np.sqrt(slope @ covariance @ slope)
    )
    with pytest.raises(pm.DataError, match="Only Weibull"):
        _ = fit(dist="gamma").hazard_ratios


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_bootstrap_agrees_with_the_analytic_errors_and_the_draws(method):
    result = pickle.loads(
        pickle.dumps(fit(pm.simulate.referral_cohort(1500, horizon=28, seed=1), method=method))
    )
    boot = result.bootstrap(200, seed=1, n_jobs=2, progress=False)
    assert_allclose(boot.std_errors, result.std_errors, rtol=0.2)
    assert_allclose(boot.curve.at(30)["std_err"], result.curve.at(30)["std_err"], rtol=0.2)
    assert_allclose(
        boot.predict(DATA.head(1)).at(30)["std_err"],
        result.predict(DATA.head(1)).at(30)["std_err"],
        rtol=0.2,
    )
    assert_allclose(boot.population, result.population, rtol=0.1)
    assert "200 bootstrap replicates" in repr(boot)


@pytest.mark.filterwarnings(QUIET)
def test_the_likelihood_ratio_test():
    wide = fit(dist="gengamma")
    assert FIT.likelihood_ratio_test()["statistic"] == pytest.approx(
        2 * (wide.log_likelihood - FIT.log_likelihood)
    )
    assert FIT.likelihood_ratio_test()["p_value"] > 0.05
    assert fit(dist="lognormal").likelihood_ratio_test()["p_value"] < 1e-4
    lognormal = pm.simulate.referral_cohort(3000, dist="lognormal", shape=0.4, horizon=30, seed=1)
    assert fit(lognormal).likelihood_ratio_test()["p_value"] < 1e-4
    with pytest.raises(pm.DataError, match="simpler"):
        wide.likelihood_ratio_test()


def test_the_plots():
    ax = FIT.plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()][-2:] == [
        "Left-truncated",
        "Ignoring entry",
    ]
    density = FIT.plot_referral().patches[1].get_data()
    assert_allclose(density.values * np.diff(density.edges), FIT.params[4:])


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_band_warns_and_has_a_limit(method):
    data = pm.simulate.referral_cohort(
        1500, horizon=40, probabilities=[0.3, 0.2, 0.2, 0.3, 0], seed=1
    )
    with pytest.warns(pm.BoundaryWarning, match=r"band referral\(0.875, 1\].*bound of 0"):
        result = fit(data, method=method)
    estimate, _, lower, upper = result.referral.iloc[-1, :4]
    assert result.converged
    assert estimate == lower == 0
    # Nearly everyone is referred, so this is close to the binomial limit among the events.
    assert upper == pytest.approx(1.92 / data["status"].sum(), rel=0.1)


def test_dropout_and_extreme_weights_warn():
    with pytest.warns(pm.AssumptionWarning, match="left before the horizon.*biases the hybrid"):
        fit(
            pm.simulate.referral_cohort(3000, horizon=25, dropout_rate=0.05, seed=1),
            method="hybrid",
        )
    rare = {"probabilities": [0.02, 0.08, 0.2, 0.3, 0.4], "coefficients": (6, -0.1, -0.4)}
    with pytest.warns(pm.AssumptionWarning, match="weights are extreme"):
        fit(pm.simulate.referral_cohort(20_000, seed=1, **rare))


@pytest.mark.parametrize("method", METHODS)
def test_a_group_with_no_events_is_not_passed_off_as_an_estimate(method):
    early = (DATA["status"] == 0) & (DATA["entry"] < 7) & (DATA.index % 3 == 0)
    with pytest.warns(pm.FitWarning) as caught:
        result = fit(DATA.assign(alcohol=early), method=method)
    assert pm.ConvergenceWarning in [each.category for each in caught]
    assert not result.converged
    assert result.diagnostics[0][:40] in repr(result)
    with pytest.raises(pm.DataError, match="no estimate to bootstrap"):
        result.bootstrap()


@pytest.mark.filterwarnings(QUIET)
def test_myeloma(r):
    options = {"formula": "Surv(entry, futime, death) ~ year", "horizon": "u"}
    myeloma = r.frame("myeloma").assign(
        u=lambda d: np.maximum((97 - d["year"]) * 365.25, d["entry"])
    )
    with pytest.raises(pm.DataError, match="'entry' is at onset .* not referred: remove them"):
        fit(myeloma, **options)
    referred = fit(myeloma.query("entry > 0"), **options)
    assert referred.converged
    assert referred.summary().iloc[:, :4].notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA.assign(entry=DATA["entry"] - 1)}, "'entry' is negative"),
        ({"data": DATA.assign(entry=DATA["entry"] + 1)}, "'entry' is not before 'time'"),
        ({"horizon": 14}, "'entry' is after the horizon .* in rows"),
        ({"horizon": np.inf}, "infinite"),
        ({"horizon": "close"}, "no column 'close'"),
        ({"data": DATA.assign(status=0)}, "no events"),
        ({"data": DATA.assign(status=DATA.index < 2)}, "2 events for 4"),
        ({"data": DATA.assign(age=3)}, "'age' is constant"),
        ({"knots": KNOTS[1:]}, "rise from 0 to 1"),
        ({"knots": [0, 0.7, 0.5, 1]}, "rise from 0 to 1"),
        ({"knots": [0, np.nan, 1]}, "rise from 0 to 1"),
        ({"formula": "Surv(time, status) ~ age"}, r"must be Surv\(entry"),
        ({"formula": f"{FORMULA} - 1"}, "needs its intercept"),
        ({"formula": f"{FORMULA} + strata(u)"}, "no strata"),
        ({"dist": "exponential"}, "`dist` must be 'weibull', .* or 'gengamma', not"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pm.DataError, match=message):
        fit(**options)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("dist", ["weibull", "gamma", "lognormal"])
def test_a_tiny_cohort_still_has_limits(dist):
    result = fit(
        DATA[DATA["status"] == 1].head(3), "Surv(entry, time, status) ~ 1", knots=[0, 1], dist=dist
    )
    assert result.curve.to_frame().eval("0 <= lower <= survival <= upper <= 1").all()


def test_the_size_is_certain_if_everyone_was_referred():
    result = fit(pm.simulate.referral_cohort(500, horizon=400, seed=1))
    assert_allclose(result.population.loc["size"], 500, atol=1)


@pytest.mark.filterwarnings(QUIET)
def test_extreme_draws_do_not_take_the_limits_away():
    result = fit(pm.simulate.referral_cohort(1500, seed=2), method="hybrid")
    assert result.population.notna().all(axis=None)


def test_memory_is_linear():
    def peak(n):
        data = pm.simulate.referral_cohort(n, seed=1)
        tracemalloc.start()
        assert fit(data).converged
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(100_000) < 11 * peak(10_000)


def test_aic_and_tests_between_fits_follow_from_the_likelihoods():
    assert FIT.aic == pytest.approx(-2 * FIT.log_likelihood + 2 * (4 + 4))
    shuffled = DATA.sample(frac=1, random_state=1)
    small = fit(shuffled, "Surv(entry, time, status) ~ age", knots=[0, 0.5, 0.75, 1])
    statistic = 2 * (FIT.log_likelihood - small.log_likelihood)
    for result in (FIT.likelihood_ratio_test(small), small.likelihood_ratio_test(FIT)):
        assert_allclose(result, [statistic, 3, chi2.sf(statistic, 3)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "Surv(entry, time, status) ~ log(age)"}, "lacks 'log\\(age\\)'"),
        ({"knots": [0, 0.6, 1]}, "knots"),
        ({"dist": "gamma", "knots": [0, 0.5, 1]}, "`dist` differs"),
        ({"data": DATA[1:]}, "different subjects"),
        ({"horizon": "u + 1"}, "different times"),
        ({"method": "hybrid"}, "needs method='full'"),
    ],
)
@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_fits_that_are_not_nested_are_refused(options, message):
    with pytest.raises(pm.DataError, match=message):
        FIT.likelihood_ratio_test(fit(**options))


def test_a_profile_limit_held_as_an_offset_loses_1_92():
    for limit in FIT.profile_intervals("alcohol").iloc[0][["lower", "upper"]]:
        held = fit(formula=f"Surv(entry, time, status) ~ age + offset({limit:.12f} * alcohol)")
        assert FIT.log_likelihood - held.log_likelihood == pytest.approx(1.920729, abs=1e-5)


def test_the_naive_hazard_ratios_are_survregs(r):
    r("m <- survreg(Surv(time, status) ~ age + alcohol, d); b <- coef(m)[2:3]", d=DATA)
    r("g <- cbind(0, -diag(2), b) / m$scale; se <- sqrt(diag(g %*% vcov(m) %*% t(g)))")
    expected = r.numbers("exp(-b / m$scale + outer(se, qnorm(c(0.5, 0.025, 0.975))))")
    assert_allclose(FIT.hazard_ratios.filter(like="naive").to_numpy().ravel("F"), expected, 1e-5)


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.simulation
def test_the_hybrid_converges_with_the_generalised_gamma():
    fits = [
        fit(pm.simulate.referral_cohort(5000, seed=seed), method="hybrid", dist="gengamma")
        for seed in range(20)
    ]
    done = pd.DataFrame([each.params for each in fits if each.converged])
    assert len(done) >= 18
    assert_allclose(done[["age", "alcohol"]].median(), TRUTH[1:3], rtol=0.2)
