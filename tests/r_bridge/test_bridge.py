"""R objects in, and survfits out that R's own methods accept."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymissurv as pm
from tests.support.studies import ASSUMED, trial

ASCITES = pm.datasets.load("pbc_ascites")


def test_estimators_take_r_objects(r):
    r("fit <- survfit(Surv(time, status) ~ 1, lung)")
    assert_allclose(
        pm.kaplan_meier(r("with(lung, Surv(time, status))")).curve.survival, r.numbers("fit$surv")
    )
    by_factor = pm.kaplan_meier(r("Surv(time, status) ~ celltype"), r("veteran"))
    assert list(by_factor.curve.strata) == r.strings(
        "paste0('celltype=', levels(veteran$celltype))"
    )
    tests = trial()
    from_r = pm.adjusted_ph("result ~ arm", r("d", d=tests), **ASSUMED)
    assert from_r.params.equals(pm.adjusted_ph("result ~ arm", tests, **ASSUMED).params)


def test_a_surv_column_can_be_named_in_a_formula(r):
    r(
        """d <- with(heart, data.frame(y = Surv(start, stop, event),
            left = Surv(stop, event, type = 'left')))"""
    )
    assert_allclose(
        pm.kaplan_meier("y ~ 1", r("d")).curve.survival, r.numbers("survfit(y ~ 1, d)$surv")
    )
    left = pm.kaplan_meier("left ~ 1", r("d")).curve.at([50, 500])["survival"]
    assert_allclose(left, r.numbers("summary(survfit(left ~ 1, d), c(50, 500))$surv"), atol=1e-3)


def test_missing_values_of_every_type_stay_missing(r):
    frame = pm.r_bridge.from_r(
        r("""data.frame(i = c(1L, NA), l = c(FALSE, NA), x = c(0.5, NA), s = c("NA", NA),
             f = factor(c("b", NA), c("b", "a")), day = as.Date(c("2020-02-03", NA)),
             span = as.difftime(c(2, NA), units = "weeks"), y = Surv(c(4, NA), c(1, NA)))""")
    )
    first = [1, False, 0.5, "NA", "b", pd.Timestamp("2020-02-03"), pd.Timedelta(days=14), 4, 1]
    assert frame.loc[1].tolist() == first
    assert frame.loc[2].isna().all()
    assert list(frame.columns[-2:]) == ["y.time", "y.status"]


@pytest.mark.parametrize(
    "code",
    [
        "survfit(Surv(time, status) ~ x, aml, conf.type = 'logit', conf.int = 0.9)",
        "survfit(Surv(start, stop, event) ~ 1, heart, weights = 1.5 + surgery)",
        "survfit(coxph(Surv(time, status) ~ age, lung), data.frame(age = c(50, 70)))",
    ],
)
def test_a_survfit_comes_in(r, code):
    curve = pm.r_bridge.from_r(r(f"fit <- {code}"))
    r("s <- summary(fit, times = c(10, 40))")
    for column, field in {"survival": "surv", "std_err": "std.err", "upper": "upper"}.items():
        assert_allclose(curve.at([10, 40])[column], r.numbers(f"s${field}"))


def test_only_a_plain_kaplan_meier_brings_errors_for_its_restricted_mean(r):
    curve = pm.r_bridge.from_r(r("fit <- survfit(Surv(time, status) ~ x, aml)"))
    expected = r.numbers("summary(fit, rmean = 40)$table[, 'se(rmean)']")
    assert_allclose(curve.restricted_mean(40)["std_err"], expected)
    cox = pm.r_bridge.from_r(r("survfit(coxph(Surv(time, status) ~ age, lung))"))
    assert cox.restricted_mean(40)["std_err"].isna().all()


@pytest.mark.parametrize("extra", ["", ", weights = age / 50.5"])
def test_our_kaplan_meier_is_the_survfit_that_r_makes(r, extra):
    lung = r.frame("lung")
    weights = lung["age"] / 50.5 if extra else None
    ours = pm.kaplan_meier("Surv(time, status) ~ sex", lung, weights=weights).to_r()
    r(f"theirs <- survfit(Surv(time, status) ~ sex, lung{extra})", ours=ours)
    r("fields <- setdiff(names(ours), 'call')")
    differences = r.strings("all.equal(unclass(ours)[fields], unclass(theirs)[fields], 1e-10)")
    assert differences == ["TRUE"]


def curves():
    fit = pm.adjusted_ph("result ~ log(bili)", ASCITES, **ASSUMED)
    return {
        "average": fit.curve,
        "strata": pm.adjusted_ph("result ~ strata(trt)", ASCITES, **ASSUMED).curve,
        "predicted": fit.predict(pd.DataFrame({"bili": [1, 8]})),
        "bootstrap": fit.bootstrap(40, seed=1).curve,
        "typed in": pm.SurvivalCurve([1, 4, 9], [0.9, 0.6, 0.3]),
    }


@pytest.mark.parametrize("curve", curves().values(), ids=curves())
def test_r_prints_summarises_and_plots_a_curve(r, curve, tmp_path):
    r.require("broom")
    r("s <- summary(fit, times = c(2, 5.5))", fit=curve.to_r())
    ours = curve.at([2, 5.5]).fillna({"n_risk": 0})
    fields = {"survival": "surv", "std_err": "std.err", "lower": "lower", "n_risk": "n.risk"}
    for column, field in fields.items():
        assert_allclose(ours[column], r.numbers(f"s${field}"), err_msg=column)
    assert_array_equal(curve.quantile(0.25)["estimate"], r.numbers("quantile(fit, 0.25, FALSE)"))
    assert_allclose(curve.survival, r.numbers("broom::tidy(fit)$estimate"))
    assert "median" in " ".join(r.strings("capture.output(print(fit))"))
    r("pdf(path); drawn <- plot(fit); dev.off()", path=str(tmp_path / "plot.pdf"))
    assert r.numbers("drawn$y")[-1] == pytest.approx(curve.survival[-1])


@pytest.mark.parametrize("name", ["average", "strata", "predicted"])
def test_ggsurvplot(r, name):
    r.require("survminer")
    curve = curves()[name]
    r(
        "drawn <- survminer::ggsurvplot(fit, data = d, conf.int = TRUE)",
        fit=curve.to_r(),
        d=ASCITES[["trt", "bili"]],
    )
    assert_allclose(r.numbers("drawn$data.survplot$surv"), curve.survival)


def test_the_rpy2_converter(r):
    surv, before = pm.Surv([1, 2, 3], [1, 0, 1]), r.ro.conversion.get_conversion()
    with pm.r_bridge.converter.context():
        r.ro.globalenv["y"] = surv
        r.ro.globalenv["fit"] = pm.kaplan_meier(surv)
        back, curve = r.ro.r("y"), r.ro.r("survfit(y ~ 1)")
        frame, numbers = r.ro.r("data.frame(y = y, k = c(1L, NA, 3L))"), r.ro.r("fit$surv")
    assert_array_equal(back.values, surv.values)
    assert_allclose(curve.survival, [2 / 3, 2 / 3, 0])
    assert isinstance(numbers, np.ndarray)
    assert_allclose(numbers, curve.survival)
    assert frame["k"].isna().tolist() == [False, True, False]
    assert r.ro.conversion.get_conversion() is before
