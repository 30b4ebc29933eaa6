"""Disease at entry and effects that change with time, against live R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.r_bridge import cross_check
from pymissurv.r_bridge.answers import in_r_syntax
from pymissurv.studies.repeated.covariates.time_effects import TimeEffect

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")

KNOWN = {"sensitivity": 0.8, "specificity": 0.97}
PERFECT = {"sensitivity": 1, "specificity": 1}


def cohort(n, **design):
    tests = pm.simulate.illness_death(n, scale=6, prevalence=(0.1, 0.25), seed=1, **design)
    rng = np.random.default_rng(1)
    tests["age"] = rng.normal(60, 5, n + 1)[tests["id"]]
    return tests.assign(site=tests["id"] % 3, lab=rng.normal(size=len(tests)))


def untested_at_entry(tests):
    return tests.assign(result=tests["result"].mask(tests["time"] == tests["entry"]))


def clear_at_entry(tests, column):
    return tests[tests.groupby("id")[column].transform("first") == 0]


YEARLY = cohort(300, gaps=(1, 1), follow_up=(4, 4))
OWN_TIMES = cohort(120, follow_up=(4, 5), entry=(0, 2))
GAPS = YEARLY.assign(result=YEARLY["result"].mask(YEARLY["lab"] > 1))
LATE = YEARLY.assign(time=YEARLY["time"] + YEARLY["id"] % 4 // 3, entry=YEARLY["id"] % 4 // 3)
AT_ENTRY, STEP = {"prevalent": "~ arm + age"}, {"time_varying": {"arm": [2]}}
SMOOTH = {"entry": "entry", "baseline": "weibull"}
DEATH = SMOOTH | {"death": "Surv(futime, died)"}


def test_msm_has_our_likelihood_for_ascites_from_day_0(r):
    r.require("msm")
    r("""d <- transform(pbcseq, years = day / 365.25, end = futime / 365.25, died = status == 2,
                        x = log(bili[match(id, id)]))""")
    fit = pm.adjusted_ph(
        "ascites ~ x",
        r.frame("d"),
        time="years",
        death="Surv(end, died)",
        sensitivity=0.7,
        specificity=0.97,
        prevalent="~ x",
        baseline="exponential",
    )
    theirs = r.numbers(
        """{
        first <- d[!duplicated(d$id), ]
        rows <- rbind(with(d[!is.na(d$ascites), ], data.frame(id, years, x, state = 1 + ascites)),
                      with(first, data.frame(id, years = end, x, state = ifelse(died, 3, 99))))
        rows <- rows[order(rows$id, rows$years), ]
        ill <- plogis(logits[1] + logits[2] * first$x)
        -msm::msm(
            state ~ years, id, rows, rbind(c(0, rates[1:2]), c(0, 0, rates[3]), 0),
            ematrix = rbind(c(0, 0.03, 0), c(0.3, 0, 0), 0), initprobs = cbind(1 - ill, ill, 0),
            covariates = ~ x, covinits = list(x = slopes), center = FALSE, deathexact = 3,
            censor = 99, censor.states = 1:2, fixedpars = TRUE)$minus2loglik / 2
        }""",
        rates=fit.params[["onset_rate", "death_before_rate", "death_after_rate"]],
        slopes=fit.params[["x", "death_before[x]", "death_after[x]"]],
        logits=fit.params[["prevalent[Intercept]", "prevalent[x]"]],
    )
    assert fit.n == 312
    assert fit.log_likelihood == pytest.approx(theirs.item(), abs=1e-4)
    assert theirs.item() == pytest.approx(-856.5691, abs=1e-4)


def test_steps_on_visits_are_a_cloglog_glm_on_split_data(r):
    r("d <- transform(veteran, month = pmin(ceiling(time / 30), 6), dead = status * (time <= 180))")
    r("""long <- survSplit(Surv(month, dead) ~ ., d, cut = 1:5)
         long$period <- cut(long$month, c(0, 1, 3, 6))
         theirs <- glm(dead ~ 0 + factor(month) + I(trt - 1):period + karno, binomial("cloglog"),
                       long, epsilon = 1e-14)
         x <- model.matrix(theirs)
         # glm's own errors are from the expected information, and ours from the observed.
         observed <- optimHess(coef(theirs), function(b) {
             -sum(dbinom(long$dead, 1, -expm1(-exp(x %*% b)), log = TRUE))
         }, control = list(ndeps = 1e-4 / sqrt(colMeans(x^2))))""")
    fit = pm.adjusted_ph(
        "Surv(month, dead) ~ karno + arm",
        r.frame("transform(d, arm = trt - 1)"),
        time_varying={"arm": [1, 3]},
        **PERFECT,
    )
    assert_allclose(fit.params[:4], r.numbers("coef(theirs)[7:10]"), rtol=1e-5)
    assert_allclose(fit.std_errors[:4], r.numbers("sqrt(diag(solve(observed)))[7:10]"), rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(r.numbers("logLik(theirs)").item(), abs=1e-7)


def test_steps_with_exact_times_are_a_poisson_glm_on_split_data(r):
    r("""long <- survSplit(Surv(time, status) ~ ., veteran, cut = c(30, 90, 200), episode = "piece")
         long$period <- cut(long$time, c(0, 30, 90, Inf))
         theirs <- glm(status ~ 0 + factor(piece) + karno:period + offset(log(time - tstart)) + trt,
                       poisson, long, epsilon = 1e-14)""")
    fit = pm.adjusted_ph(
        "Surv(time, status) ~ trt + karno",
        r.frame("veteran"),
        baseline="piecewise",
        knots=[30, 90, 200],
        time_varying={"karno": [30, 90]},
        **PERFECT,
    )
    assert_allclose(fit.params[:4], r.numbers("coef(theirs)[5:8]"), rtol=1e-5)
    assert_allclose(fit.std_errors[:4], r.numbers("sqrt(diag(vcov(theirs)))[5:8]"), rtol=1e-5)
    check = cross_check(fit)
    assert check.passed, check
    assert "`time_varying`, which only the special case in msm has." in check.not_checked


OWN, LOGISTIC, REFIT = "msm's own log likelihood", "entry std err", "msm coefficient"
RISING = pm.SinceOnset(["estimate", 0.9], times=[1])
# The terms, the table, the options; a quantity that is compared, and words for what is not.
CHECKS = {
    "visits": ("arm", YEARLY, AT_ENTRY, OWN, "design of `prevalent`"),
    "perfect": ("arm", YEARLY.assign(result=YEARLY["truth"]), AT_ENTRY | PERFECT, OWN, ""),
    "gaps": ("arm", GAPS, {"prevalent": "~ lab"}, OWN, ""),
    "late": ("arm + strata(site)", LATE, AT_ENTRY | STEP | {"entry": "entry"}, OWN, "strata"),
    "clusters": ("arm", YEARLY, AT_ENTRY | {"cluster": "id %/% 2"}, LOGISTIC, "clusters"),
    "weights": ("arm", YEARLY, AT_ENTRY | {"weights": "age / 50"}, LOGISTIC, "weights"),
    "splines": (
        "age + arm + lab",
        untested_at_entry(YEARLY),
        {"time_varying": {"arm": [1, 3], "lab": "spline"}},
        "log likelihood",
        "the correction",
    ),
    "death": ("arm", OWN_TIMES, DEATH | {"prevalent": "~ arm"}, "msm log odds ratio", ""),
    "steps": (
        "arm + age",
        untested_at_entry(OWN_TIMES),
        SMOOTH | {"time_varying": {"age": [3]}},
        REFIT,
        "columns for `time_varying`",
    ),
    "spline": (
        "arm",
        OWN_TIMES,
        SMOOTH | AT_ENTRY | {"time_varying": {"arm": "spline"}},
        OWN,
        "a spline in `time_varying`",
    ),
    "rising": (
        "arm",
        untested_at_entry(OWN_TIMES),
        SMOOTH | {"sensitivity": RISING},
        REFIT,
        "`SinceOnset`",
    ),
    "never recorded": (
        "arm",
        clear_at_entry(OWN_TIMES, "result"),
        SMOOTH | {"prevalent": "~ 1", "specificity": 0.9},
        OWN,
        "`prevalent` at or near a bound",
    ),
}


def checked(name):
    terms, tests, options, *_ = CHECKS[name]
    return cross_check(pm.adjusted_ph(f"result ~ {terms}", tests, **KNOWN | options))


@pytest.mark.slow
@pytest.mark.parametrize("name", CHECKS)
def test_the_cross_check_passes_and_names_what_it_leaves(r, name):
    r.require("msm")
    check, (*_, quantity, left) = checked(name), CHECKS[name]
    assert check.passed, check
    assert {"rows", "events", quantity} <= set(check.to_frame()["quantity"])
    assert left in " ".join(check.not_checked)


def test_the_cross_check_finds_a_spline_that_comes_late(r, monkeypatch):
    right = TimeEffect.basis
    monkeypatch.setattr(TimeEffect, "basis", lambda x, t: right(x, t - 0.6 * x.is_spline))
    table = checked("splines").to_frame()
    assert "coefficient" in set(table.loc[table["verdict"] == "DIFFERS", "quantity"])


def test_a_fit_arrives_in_r_with_its_periods_and_its_risk_at_entry(r):
    r.require("broom")
    tests = YEARLY.assign(result=YEARLY["truth"])
    fit = pm.adjusted_ph("result ~ arm", tests, prevalent="~ arm", **STEP, **PERFECT)
    assert r.strings("names(coef(fit))", fit=fit.to_r()) == ["arm[up to 2]", "arm[after 2]"]
    well = 1 - tests.loc[tests["time"] == 0, "result"].mean()
    assert r.numbers("summary(fit, times = c(0, 0.5))$surv") == pytest.approx([well, well])
    assert r.numbers("broom::tidy(fit)[1, c('time', 'estimate')]") == pytest.approx([0, well])
    assert r.numbers("attr(logLik(fit), 'df')") == 2 + 2 + 4


def test_advice_on_time_varying_is_respelled_for_r():
    advice = "Add time_varying={'arm[T.b]': [2.0, 5.0], 'age': 'spline'}."
    spelled = "Add time_varying = list('arm[T.b]' = c(2.0, 5.0), 'age' = 'spline')."
    assert in_r_syntax(advice) == spelled
