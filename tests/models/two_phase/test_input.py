"""What validation_ph refuses, what it warns of, and the ways to write the same thing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.two_phase import FORMULA, GOLD, tied_records

DATA = pm.simulate.chart_review(1000, reviews=300, covariate_error=0.5, seed=4)
KNOWN, WITH_X = DATA["gold_x"].notna(), {"gold_covariates": {"x": "gold_x"}}


def fit(data=DATA, formula=FORMULA, **options):
    return pm.validation_ph(formula, data, **{"gold": GOLD} | options)


def showing(chosen, data=DATA):
    return data.assign(
        **{f"gold_{x}": data[f"true_{x}"].where(chosen) for x in ("time", "status", "x")}
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (showing(DATA["x"] > 9), {}, "Nobody was validated"),
        (DATA, {"gold": None}, "Say what was validated"),
        (DATA.assign(gold_status=0 * DATA["gold_status"]), {}, "no events among the validated"),
        (showing(DATA["status"] == 1), {}, r"lack them: status=0 \(0 of 6"),
        (DATA, {"sampled_by": "status + round(x)"}, "needs two validated subjects"),
        (
            DATA.assign(gold_x=DATA["gold_x"].mask(DATA["z"] == 1)),
            WITH_X,
            "no value of gold_x in rows",
        ),
        (DATA.assign(gold_x=DATA["true_x"]), WITH_X, "no value of the gold endpoint"),
        (DATA, {"formula": "Surv(time, status) ~ gold_x"}, "missing for everyone who was not"),
        (DATA, {"sampled_by": "gold_status"}, "missing for everyone who was not"),
        (DATA, {"gold_covariates": {"gold_x": "x"}}, "not on the right of the formula"),
        (DATA, {"gold_covariates": "gold_x"}, "must pair each"),
        (
            DATA.assign(g=DATA["gold_x"].map("{}!".format, "ignore")),
            {"gold_covariates": {"x": "g"}},
            "alike",
        ),
        (showing(KNOWN & (DATA["x"] * (DATA["status"] - 0.5) > 0.3)), {}, "Raking cannot converge"),
        (
            showing(KNOWN & (DATA["z"] == 1)),
            {"method": "ipw"},
            "'z' is constant among the validated",
        ),
        (DATA, {"formula": "Surv(time, status) ~ 1"}, "use validation_survival"),
        (DATA, {"formula": "Surv(time, status) ~ x + cluster(z)"}, "not supported"),
        (DATA, {"sampled_by": "status * z"}, r"Join variables with \+"),
        (DATA, {"probability": "100 * (z + 1)"}, "out of range"),
        (DATA[KNOWN].assign(p=0.3), {"probability": "p"}, "Give the whole cohort"),
        (DATA, {"method": "efficient"}, "'raking' or 'ipw'"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(pm.DataError, match=message):
        fit(data, **options)


def test_a_term_that_never_differs_among_those_at_risk_is_refused():
    data = pd.DataFrame({"time": [1, 1, 2, 3, 4], "status": [0, 0, 1, 1, 0], "x": [1, 2, 0, 0, 0]})
    with pytest.raises(pm.DataError, match="say nothing of 'x'"):
        fit(data, "Surv(time, status) ~ x", gold="Surv(time, status)")


def test_an_infinite_coefficient_is_named_and_has_no_errors():
    data = DATA.assign(gold_status=DATA["gold_status"] * DATA["z"])
    with pytest.warns(pm.ConvergenceWarning, match="of 'z' may be infinite"):
        own = fit(data)
    assert not own.converged
    assert own.std_errors.isna().tolist() == [False, True]
    assert "NaN" in repr(own)
    with pytest.raises(pm.DataError, match="no finite estimate"):
        own.bootstrap(10)


def test_extreme_weights_warn():
    with pytest.warns(pm.AssumptionWarning, match="weights are extreme: one review stands for"):
        fit(showing((DATA["status"] == 1) | (DATA.index < 12)))


@pytest.mark.parametrize(
    ("by", "named"), [("z", "'z'"), ("time > 4", "the time"), ("abs(x) > 1", "'x'")]
)
def test_reviews_that_depend_on_more_warn_until_that_is_stated(by, named):
    chance = 0.15 + 0.4 * DATA.eval(by)
    data = showing(np.random.default_rng(1).random(1000) < chance).assign(p=chance)
    with pytest.warns(pm.AssumptionWarning, match=f"more than `sampled_by`: on.* {named}"):
        fit(data)
    with pytest.warns(pm.AssumptionWarning, match="more than `probability`"):
        fit(data.assign(p=chance.mean()), probability="p")
    truth = fit(showing(DATA["x"] < 9)).params
    for own in (fit(data, sampled_by=f"status + I({by})"), fit(data, probability="p")):
        assert not own.diagnostics
        assert (abs(own.params - truth) < 2.5 * own.std_errors).all()


def test_the_ways_to_state_a_sample_agree():
    expected = fit(sampled_by="status + z").params
    cell = 2 * DATA["status"] + DATA["z"]
    share = KNOWN.groupby(cell).transform("mean")
    for own in (
        fit(sampled_by="~ z + status"),
        fit(sampled_by=cell),
        fit(DATA.assign(**{"a + b": cell}), sampled_by="a + b"),
        fit(sampled_by="strata(z, status)", probability=share),
        fit(gold=pm.Surv(DATA["gold_time"], DATA["gold_status"]), sampled_by="status + z"),
    ):
        assert_allclose(own.params, expected, atol=1e-10)


@pytest.mark.parametrize(
    "coded",
    [
        lambda x: x.astype("boolean"),
        lambda x: x.map({0: "no", 1: "yes"}),
        lambda x: x.astype("category"),
        lambda x: x.map({0: "z", 1: "a"}).astype(pd.CategoricalDtype(["z", "a"])),
    ],
)
def test_a_gold_factor_in_any_coding(coded):
    data = DATA.assign(x=1 * (DATA["x"] > 0), gold_x=(1 * (DATA["gold_x"] > 0)).where(KNOWN))
    own = fit(data.assign(x=coded(data["x"]), gold_x=coded(data["gold_x"])), **WITH_X)
    assert_allclose(own.hazard_ratios, fit(data, **WITH_X).hazard_ratios, rtol=1e-8)


def test_a_recorded_level_that_is_never_true():
    bands = {name: np.sign(DATA[name]).map({-1: "low", 1: "high"}) for name in ("x", "gold_x")}
    for unknown, is_comparable in [("unknown", True), ("absent", False)]:
        own = fit(
            DATA.assign(**bands | {"x": bands["x"].mask(DATA.index % 9 == 0, unknown)}), **WITH_X
        )
        assert list(own.params.index) == ["x[T.low]", "z"]
        assert own.hazard_ratios["naive_hazard_ratio"].notna().all() == is_comparable
        assert ("another reference level" in repr(own)) != is_comparable
    with pytest.warns(pm.FitWarning, match="labels that 'x' never has"):
        fit(DATA.assign(**bands | {"gold_x": bands["gold_x"].replace("low", "small")}), **WITH_X)


def test_a_true_event_before_entry_counts_as_a_review_but_not_as_at_risk(r):
    data = tied_records(600, 200)
    early = data.query("gold_status == 1 and entry > 0").index[:3]
    data.loc[early, "gold_time"] = 0.5
    with pytest.warns(pm.AssumptionWarning, match="not after entry for 3 subjects"):
        own = fit(data, "Surv(entry, time, status) ~ x + z")
    with pytest.warns(pm.AssumptionWarning, match="not after entry for 3 subjects"):
        stated = fit(data, own.formula, gold="Surv(entry, gold_time, gold_status)")
    assert stated.params.equals(own.params)
    assert own.weights.sum() == pytest.approx(600)
    rest = data.assign(w=own.weights).drop(early)
    code = "coef(coxph(Surv(entry, gold_time, gold_status) ~ x + z, d, w))"
    assert_allclose(own.params, r.numbers(code, d=rest), atol=1e-7)


def test_a_raked_curve_that_ends_before_most_enter_can_start_later():
    data = DATA.assign(entry=DATA[["time", "true_time"]].min(axis=1).clip(upper=1) * 0.99)
    data.loc[data.query("gold_status == 1")["gold_time"].idxmin(), ["entry", "gold_time"]] = 0, 1e-5
    formula = "Surv(entry, time, status) ~ 1"
    with pytest.warns(pm.BoundaryWarning, match=r"pmax\(entry, <t>\)"):
        pm.validation_survival(formula, data, gold=GOLD)
    with pytest.warns(pm.AssumptionWarning, match="never at risk"):
        later = pm.validation_survival(
            formula, data, gold="Surv(pmax(entry, 1), gold_time, gold_status)"
        )
    everyone = pm.kaplan_meier(
        "Surv(pmax(entry, 1), true_time, true_status) ~ 1", data, subset="true_time > 1"
    )
    assert (
        later.curve.at(4).eval(f"lower < {everyone.curve.at(4)['survival'].item()} < upper").item()
    )


def test_a_stratum_of_the_baseline_with_no_reviews_has_no_curve():
    data = DATA.assign(site=np.where(~KNOWN & (DATA.index < 9), "small", "large"))
    own = fit(data, FORMULA + " + strata(site)")
    assert "Nobody in site=small was validated" in repr(own)
    assert own.curve.strata == ("site=large",)


def test_what_needs_a_likelihood_is_refused():
    own = fit()
    for job in (lambda: own.aic, own.profile_intervals, lambda: own.likelihood_ratio_test(own)):
        with pytest.raises(pm.DataError, match="no meaning with sampling weights"):
            job()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "raking", "visits": [2, 4]}, "leave out `visits`"),
        ({"sampled_by": "status", "visits": [2, 4]}, "takes no `visits`"),
        ({"sampled_by": "status", "method": "efficient"}, "is for method='raking'"),
        ({"gold": None, "method": "raking"}, "Nobody was validated"),
    ],
)
def test_a_raked_curve_refuses_what_is_for_visits(options, message):
    with pytest.raises(pm.DataError, match=message):
        pm.validation_survival("Surv(time, status) ~ 1", DATA, **{"gold": GOLD} | options)
