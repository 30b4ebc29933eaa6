"""Every kind of fit, in R's own hands."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.curves.curve import reader_of
from pymissurv.inference.product_limit import ProductLimit
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.r_bridge import cross_check, write_rds
from pymissurv.r_bridge.answers import curve_with_rows_at, linear_predictors
from tests.support.fits import ASCITES, ASSUMED, MAKERS, ONE_OF_EACH, fit_of


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_r_reads_the_same_numbers(r, name):
    r.require("broom")
    r.require("survminer")
    fit = fit_of(name)
    curve, times = fit.curve, np.unique(fit.curve.time)[[1, 3]]
    if name == "kaplan_meier":
        times = np.array([9.0, 14.0])
    r("s <- summary(fit, times = times)", fit=fit.to_r(), times=times)
    for column, field in {"survival": "surv", "std_err": "std.err", "lower": "lower"}.items():
        assert_allclose(curve.at(times)[column], r.numbers(f"s${field}"), err_msg=column)
    # R reads a smooth curve from its grid, so to within one step.
    step = (
        max(curve.time[0], curve.time[1] - curve.time[0]) if reader_of(curve).details.smooth else 0
    )
    quartiles = r.numbers("quantile(fit, 0.2, FALSE)")
    assert_allclose(curve.quantile(0.2)["estimate"], quartiles, atol=step)
    assert_allclose(curve.survival, r.numbers("broom::tidy(fit)$estimate"))
    assert_allclose(curve.survival[reader_of(curve).rows(0)], r.numbers("fit[1]$surv"))
    assert "median" in " ".join(r.strings("capture.output(print(fit))"))
    r("pdf(NULL); drawn <- plot(fit); dev.off()")
    assert r.numbers("drawn$y")[-1] == pytest.approx(curve.survival[-1])
    r("drawn <- survminer::ggsurvplot(fit, data = data.frame(a = 1), conf.int = TRUE)")
    assert_allclose(r.numbers("drawn$data.survplot$surv"), curve.survival)


@pytest.mark.parametrize(
    ("name", "terms"),
    [("adjusted_ph", ["log(bili)", "trt"]), ("referral", ["Intercept", "age", "alcohol"])],
)
def test_a_regression_answers_coef_vcov_confint_and_loglik(r, name, terms):
    for fit in (fit_of(name), fit_of(name).bootstrap(40, seed=1)):
        assert r.strings("names(coef(fit))", fit=fit.to_r()) == terms
        assert_allclose(r.numbers("coef(fit)"), fit.params[terms])
        assert_allclose(r.numbers("vcov(fit)"), fit.covariance.loc[terms, terms].to_numpy().ravel())
        limits = fit.summary().loc[terms, ["lower", "upper"]]
        assert_allclose(r.numbers("t(confint(fit))"), limits.to_numpy().ravel())
        assert r.numbers("logLik(fit)") == fit.log_likelihood


@pytest.mark.parametrize("baseline", [None, "weibull"])
def test_a_linear_predictor_is_zero_at_the_weighted_mean(baseline):
    tests = pm.datasets.load("pbc_ascites").sample(frac=1, random_state=1)
    tests["count"] = np.where(tests["age"] > 55, 5, 1)
    fit = pm.adjusted_ph(
        "result ~ age + offset(albumin / 10)",
        tests,
        sensitivity=0.7,
        specificity=0.97,
        weights="count",
        baseline=baseline,
    )
    people = tests.drop_duplicates("id")
    mean = people.loc[people.index.repeat(people["count"]), ["age", "albumin"]].mean()
    assert_allclose(linear_predictors(fit, True, mean.to_frame().T)["fit"], 0, atol=1e-10)


def test_a_linear_predictor_is_centred_on_the_cohort_and_not_on_the_validated(r):
    records = pm.simulate.chart_review(1000, reviews=300, seed=1)
    gold = "Surv(gold_time, gold_status)"
    fit = pm.validation_ph("Surv(time, status) ~ x + z", records, gold=gold, method="ipw")
    records["w"] = 1 / records["gold_time"].notna().groupby(records["status"]).transform("mean")
    new = pd.DataFrame({"x": [-1.0, 2.0], "z": [0, 1]})
    r(f"cox <- coxph({gold} ~ x + z, d, weights = w)", d=records.dropna(), new=new)
    theirs = r.numbers("predict(cox, new, reference = 'sample')")
    assert_allclose(linear_predictors(fit, True, new)["fit"], theirs, rtol=1e-6)


def test_aic_in_r_is_ours_or_missing(r):
    fit = fit_of("adjusted_ph")
    assert r.numbers("AIC(fit)", fit=fit.to_r()) == pytest.approx(fit.aic)
    assert np.isnan(r.numbers("AIC(fit)", fit=fit_of("adjusted_ph, weighted strata").to_r()))


def test_no_default_method_of_r_answers_for_a_regression(r):
    tests = ASCITES.assign(site=ASCITES["id"] % 40)
    fit = pm.adjusted_ph("result ~ trt", tests, cluster="site", **ASSUMED)
    assert r.numbers("df.residual(fit)", fit=fit.to_r()) == 39
    assert r.numbers("df.residual(fit)", fit=fit_of("validation_ph").to_r()) == np.inf
    answering = r.strings(
        """Filter(function(generic) {
            exists(paste0(generic, ".default"), asNamespace("stats"), inherits = FALSE) &&
                !inherits(try(get(generic)(fit), silent = TRUE), "try-error")
        }, getNamespaceExports("stats"))"""
    )
    right = {"AIC", "BIC", "coef", "confint", "df.residual", "getCall", "nobs", "quantile"}
    assert set(answering) - {"aggregate", "median"} == right  # those two depend on survival's age


@pytest.mark.parametrize(
    "name", ["adjusted_ph, death", "adjusted_ph, by age", "referral", "validation_ph, every option"]
)
def test_rs_summary_agrees_with_the_print_between_a_curves_rows(r, name):
    fit = fit_of(name)
    times = reader_of(fit.curve).round_times()[:4] * 1.001
    r("s <- summary(x, times = t)", x=curve_with_rows_at(fit, times, False).to_r(), t=times)
    for column, field in {"survival": "surv", "upper": "upper", "n_risk": "n.risk"}.items():
        assert_allclose(r.numbers(f"s${field}"), fit.curve.at(times)[column], err_msg=column)


def test_a_colleague_can_plot_the_file_in_a_plain_r(r, tmp_path):
    fit = fit_of("adjusted_ph")
    write_rds(fit, tmp_path / "fit.rds")
    code = "library(survival); f <- readRDS('fit.rds'); print(f)"
    code += "; cat('\\n', plot(f)$y, f$coefficients)"
    done = subprocess.run(["Rscript", "-e", code], cwd=tmp_path, capture_output=True, check=True)
    numbers = np.array(done.stdout.splitlines()[-1].split(), dtype=float)
    assert_allclose(numbers, [fit.curve.survival[-1], *fit.params[:2]], rtol=1e-6)


@pytest.mark.parametrize("name", MAKERS)
def test_the_cross_check_passes_and_says_what_it_did(r, name):
    check = cross_check(fit_of(name))
    assert check.passed, check
    assert len(check.to_frame()) >= 3
    assert check.r_version == r.strings("getRversion()")[0]
    assert check.survival_version in check._repr_html_()
    assert "Not checked: how the formula" not in repr(check)
    if name != "published curve":
        assert {"rows", "events"} <= set(check.to_frame()["quantity"])
    assert len(pm.r_bridge.run(check.r_code, **check.r_data)) > 0


@pytest.mark.parametrize(
    ("name", "owner", "member", "quantity"),
    [
        ("adjusted_ph", Solution, "std_errors", "std err"),
        ("greenwood", ProductLimit, "greenwood_errors", "std err"),
    ],
)
def test_the_cross_check_finds_a_planted_fault(r, monkeypatch, name, owner, member, quantity):
    right = getattr(owner, member)
    if name == "greenwood":
        monkeypatch.setattr(owner, member, lambda self: 1.0001 * np.array(right(self)))
        fit = pm.kaplan_meier("Surv(time, status) ~ 1", r("lung"))
    else:
        fit = fit_of(name)
        monkeypatch.setattr(owner, member, property(lambda self: 1.0001 * right.fget(self)))
    check = cross_check(fit)
    verdicts = check.to_frame().groupby("verdict")["quantity"].unique()
    assert not check.passed
    assert quantity in verdicts["DIFFERS"]
    assert {"survival", "coefficient"} & set(verdicts["agrees"])
    assert "DIFFER" in repr(check).splitlines()[0]
