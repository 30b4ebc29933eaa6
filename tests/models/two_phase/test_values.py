"""validation_ph against published values, live R, and its definition written out densely."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import pymissurv as pm
from benchmarks.papers.two_phase import coverage
from pymissurv.r_bridge import cross_check
from tests.support.two_phase import (
    GOLD,
    WILMS,
    covariance,
    derivatives,
    raked,
    tied_records,
    wilms,
)

RICH = "Surv(entry, time, status) ~ x * z + offset(known) + strata(site)"
IN_GOLD = "Surv(entry, gold_time, gold_status) ~ gold_x * z + offset(known) + strata(site)"
BOTH = {"gold": GOLD, "gold_covariates": {"x": "gold_x"}}
NEW = pd.DataFrame({"x": [-1, 2.0], "z": [0, 1], "known": [0.3, 0], "site": [2, 0]})
EXACT = "control = coxph.control(eps = 1e-12, toler.chol = 1e-14)"


@pytest.mark.parametrize(
    ("method", "coefficients", "errors"),
    [
        ("ipw", [1.475232, 0.638163, 0.050555], [0.11884, 0.11182, 0.02310]),
        ("raking", [1.462569, 0.597394, 0.071501], [0.12021, 0.09405, 0.01822]),
    ],
)
def test_the_values_of_survey_on_nwtco(method, coefficients, errors):
    """R: svycoxph on twophase(strata = rel by instit, method = "approx"), raked on the dfbetas."""
    data, options = wilms(), {"sampled_by": "rel + instit", "method": method}
    fit = pm.validation_ph(WILMS, data, gold_covariates={"instit": "central"}, **options)
    assert_allclose(fit.params, coefficients, atol=1e-6)
    assert_allclose(fit.naive_fit.params, [1.359094, 0.512335, 0.090705], atol=1e-6)
    assert_allclose(fit.std_errors, errors, rtol=0.01)
    # In survey's form, with sqrt(1 - 1 / n) for 1 less the leverage.
    weights, influence = fit._solution.calibration, fit._solution.estimate.influence
    shrink = np.sqrt(1 - 1 / data.dropna().groupby(["rel", "instit"])["rel"].transform("size"))
    theirs = covariance(influence, weights.design, weights.weights, weights.h, shrink.to_numpy())
    assert_allclose(np.sqrt(np.diag(theirs)), errors, rtol=3e-4)
    whole = pm.validation_ph(WILMS, data, gold_covariates={"instit": "histol"}, **options)
    assert_allclose(whole.params, [1.594287, 0.587111, 0.080179], atol=1e-6)


@pytest.mark.parametrize("terms", ["x * z + offset(known)", "scale(x) + factor(x > 1) + z"])
def test_with_everyone_validated_it_is_coxph(r, terms):
    data, formula = tied_records(400, 400), f"Surv(entry, time, status) ~ {terms} + strata(site)"
    fit = pm.validation_ph(formula, data, **BOTH)
    true = data.assign(time=data["gold_time"], status=data["gold_status"], x=data["gold_x"])
    for own, rows in [(fit.naive_fit, data), (fit, true)]:
        r(f"m <- coxph({formula}, d, cluster = seq_len(400), {EXACT})", d=rows)
        assert_allclose(own.params, r.numbers("coef(m)"), atol=1e-9)
        assert_allclose(own.covariance.to_numpy().ravel(), r.numbers("vcov(m)"), atol=1e-9)
        assert own.log_likelihood == pytest.approx(r.numbers("m$loglik[2]")[0], abs=1e-8)
    assert_allclose(fit.predict(NEW).survival, r.numbers("survfit(m, e)$surv", e=NEW), atol=1e-9)
    for site, people in true.groupby("site"):
        each = r.numbers("survfit(m, e, se.fit = FALSE)$surv", e=people).reshape(len(people), -1)
        own = fit.curve.to_frame().query(f"strata == 'site={site}'")
        assert_allclose(own["survival"], each.mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("method", ["raking", "ipw"])
def test_coefficients_equal_svycoxph(r, method):
    r.require("survey")
    data = tied_records(900, 300)
    fit = pm.validation_ph(RICH, data, sampled_by="status + z", method=method, **BOTH)
    code = f"""d$a <- resid(coxph({RICH}, d, {EXACT}), "dfbeta") * 100
        d$s <- interaction(d$status, d$z); d$v <- !is.na(d$gold_x)
        design <- survey::twophase(list(~1, ~1), list(NULL, ~s), subset = ~v, data = d,
                                   method = "approx")
        design <- survey::calibrate(design, phase = 2, calfun = "raking", epsilon = 1e-10,
                                    formula = ~ s {"+ a" * (method == "raking")})
        coef(survey::svycoxph({IN_GOLD}, design))"""
    assert_allclose(fit.params, r.numbers(f"{{{code}}}", d=data), atol=1e-6)
    assert_allclose(fit.weights, r.numbers("weights(design)"), rtol=1e-7)
    check = cross_check(fit)
    assert check.passed
    assert "d <- both_phases()" in check.r_code


def test_known_chances_give_coxph_with_their_weights(r):
    data = tied_records(900, 900)
    data["p"] = 0.1 + 0.5 * data["status"] + 0.3 * (data["x"] > 0) * np.sin(data["x"]) ** 2
    data.loc[np.random.default_rng(1).random(900) > data["p"], data.filter(like="gold").columns] = (
        None
    )
    fit = pm.validation_ph(RICH, data, probability="p", method="ipw", **BOTH)
    expected = r.numbers(f"coef(coxph({IN_GOLD}, d, weights = 1 / p, {EXACT}))", d=data)
    assert_allclose(fit.params, expected, atol=1e-9)
    r.require("survey")
    assert cross_check(pm.validation_ph(RICH, data, probability="p", **BOTH)).passed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymissurv.AssumptionWarning")
def test_every_error_is_the_variance_of_numerical_influences(r):
    """R's weighted coxph and survfit give the estimates, and are nudged for the influences."""
    data, times = tied_records(150, 60), [3, 8]
    fit, known = pm.validation_ph(RICH, data, **BOTH), data["gold_x"].notna().to_numpy()
    dfbeta = r.numbers(f'resid(coxph({RICH}, d, {EXACT}), "dfbeta")', d=data).reshape(3, -1).T
    design, weights, h = raked(data["status"].to_numpy(), known, dfbeta)
    r(
        f"""estimates <- function(w) {{
        v$w <- w
        m <- coxph({IN_GOLD}, v, w, robust = FALSE, model = TRUE, {EXACT})
        at <- function(new) {{
          curves <- survfit(m, new, se.fit = FALSE)
          matrix(summary(curves, c(3, 8), extend = TRUE)$surv, 2)
        }}
        each <- at(v)
        means <- sapply(0:2, function(s) each[, v$site == s] %*% prop.table(w[v$site == s]))
        c(coef(m), means, at(e)) }}""",
        v=data[known],
        e=NEW.rename(columns={"x": "gold_x"}),
    )
    expected = r.numbers("estimates(w)", w=weights)
    influence = derivatives(lambda w: r.numbers("estimates(w)", w=w), weights)
    variance = covariance(influence, design, weights, h)
    curves = pd.concat([fit.curve.at(times), fit.predict(NEW).at(times)])
    assert_allclose([*fit.params, *curves["survival"]], expected, atol=1e-8)
    assert_allclose(fit.covariance, variance[:3, :3], rtol=1e-5)
    assert_allclose(curves["std_err"], np.sqrt(np.diag(variance)[3:]), rtol=1e-5)
    for curve, first, second in [(fit.curve, 4, 6), (fit.predict(NEW), 10, 12)]:
        contrast = np.eye(13)[second] - np.eye(13)[first]
        error = curve.compare(at=8)["std_err"].iloc[0]
        assert error == pytest.approx(np.sqrt(contrast @ variance @ contrast), rel=1e-5)


def test_the_average_curve_is_exact_when_risks_differ_a_millionfold():
    rng = np.random.default_rng(1)
    x = rng.normal(size=300)
    data = pd.DataFrame({"x": x, "time": 1e4 * rng.exponential(np.exp(-3 * x)), "status": 1})
    fit = pm.validation_ph("Surv(time, status) ~ x", data, gold="Surv(time, status)")
    each = fit.predict(data).survival.reshape(300, -1)
    assert_allclose(fit.curve.survival, each.mean(axis=0), atol=1e-8)


def test_the_bootstrap_agrees_and_repeats_the_raking():
    data = pm.simulate.chart_review(2000, reviews=600, seed=3)
    fit = pm.validation_ph("Surv(time, status) ~ x + z", data, gold_covariates={"x": "gold_x"})
    boot = fit.bootstrap(300, seed=1, progress=False)
    # The records are right, so raking recovers the whole cohort's precision, unlike plain weights.
    assert_allclose(boot.std_errors, fit.naive_fit.std_errors, rtol=0.15)
    assert_allclose(boot.std_errors, fit.std_errors, rtol=0.15)
    for own, other in [(boot.curve, fit.curve), (boot.predict(NEW), fit.predict(NEW))]:
        assert_allclose(own.at([2, 5])["std_err"], other.at([2, 5])["std_err"], rtol=0.15)


@pytest.mark.filterwarnings("ignore::pymissurv.AssumptionWarning")
def test_a_raked_curve_is_weighted_kaplan_meier(r):
    data = tied_records(160, 70)
    fit = pm.validation_survival("Surv(entry, time, status) ~ z", data, gold=GOLD)
    assert fit.method == "raking"
    curves, blocks = [], []
    for _, own in data.groupby("z"):
        known, events = own["gold_x"].notna().to_numpy(), own.query("status == 1")["time"]
        at = np.quantile(events, [0.2, 0.4, 0.6, 0.8], method="inverted_cdf")

        def curve(rows, prefix, weights, times):
            call = f"survfit(Surv(entry, {prefix}time, {prefix}status) ~ 1, d, w, robust = FALSE)"
            return r.numbers(
                f"with({call}, c(1, surv)[findInterval(t, time) + 1])",
                d=rows.assign(w=weights),
                t=times,
            )

        naive = derivatives(lambda w: curve(own, "", w, np.unique(at)), np.ones(len(own)))  # noqa: B023
        design, weights, h = raked(own["status"].to_numpy(), known, naive)
        times = np.unique(own.query("gold_status == 1")["gold_time"])
        influence = derivatives(lambda w: curve(own[known], "gold_", w, times), weights)  # noqa: B023
        curves.append(curve(own[known], "gold_", weights, times))
        blocks.append(covariance(influence, design, weights, h))
    assert_allclose(fit.params, np.concatenate(curves), atol=1e-7)
    assert_allclose(fit.covariance, block_diag(*blocks), atol=1e-8)
    assert_allclose(fit.std_errors**2, np.diag(block_diag(*blocks)), atol=1e-8)


def test_a_raked_curve_agrees_with_its_bootstrap():
    data = pm.simulate.chart_review(2000, reviews=600, seed=3)
    fit = pm.validation_survival("Surv(time, status) ~ 1", data, gold=GOLD)
    boot = fit.bootstrap(400, seed=1, progress=False)
    for read in (lambda x: x.at([2, 5]), lambda x: x.restricted_mean(6)):
        assert_allclose(read(boot.curve)["std_err"], read(fit.curve)["std_err"], rtol=0.12)


@pytest.mark.simulation
@pytest.mark.parametrize("reviews", [150, 400])
def test_limits_cover(reviews):
    found = coverage(reviews, 2000).mean()
    assert found["x":].between(0.93, 0.97).all(), found
    assert abs(found["raking"] - 0.7) < 0.03 < 0.4 < 0.7 - found["naive"]
    assert found["doubted"] < 0.02
