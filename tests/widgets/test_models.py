"""Codes among measurements, the newer models by controls alone, and buttons that follow advice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.widgets.data.codes import special_codes
from tests.support import sheets
from tests.support.bench import is_shown, refusal, rerun
from tests.support.fits import ASCITES

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
KNOWN = {"sensitivity": 0.8, "specificity": 0.97}
LEVELS = np.random.default_rng(1).normal(80, 12, 400).round()


def press(bench, words):
    bench._session.jobs.wait()
    buttons = [x for y in (bench._session, bench._session.status) for x in y.offers.view.children]
    (button,) = [each for each in buttons if words in each.description]
    button.click()


@pytest.mark.parametrize(
    ("added", "found"),
    [
        ([], {}),
        ([999, 999, 998], {"999": 2, "998": 1}),
        ([-1, -9], {"-1": 1, "-9": 1}),
        ([99] * 120, {"99": 120 + (LEVELS == 99).sum()}),
        (["ND", "<5", "ND"], {"ND": 2, "<5": 1}),
    ],
)
def test_values_that_look_like_codes(added, found):
    assert special_codes(pd.Series([*LEVELS, *added])) == found


def test_a_code_for_death_is_taken_out_before_the_threshold(r, open_bench):
    r.require("msm")
    fev = pm.r_bridge.run("msm::fev")
    bench = open_bench(fev, method="adjusted_ph")
    result = bench._panel.controls["result"]
    assert "pm-doubtful" in result.view._dom_classes
    bench._panel.set(KNOWN | {"result": ("fev", {}, "<", "80"), "baseline": "Exponential"})
    assert "mean: 999. They look like codes" in refusal(bench)
    assert "pm-doubtful" not in result.view._dom_classes
    bench._panel.set({"result": ("fev", {"999": "dead"})})
    tests = fev.assign(result=(fev["fev"] < 80).where(fev["fev"] != 999), died=fev["fev"] == 999)
    options = {"id": "ptnum", "time": "days", "baseline": "exponential", **KNOWN}
    assert_allclose(
        bench.fit.params, pm.adjusted_ph("result ~ 1", tests, death="died", **options).params
    )


def test_words_and_typed_codes_among_measurements(open_bench):
    level = (ASCITES["result"] * 100 + np.arange(len(ASCITES)) % 70).astype(str)
    level = level.mask(level == "3", "<5").mask(level == "4", "not done")
    bench = open_bench(ASCITES.assign(result=level), method="adjusted_ph")
    meanings = {"<5": "negative", "55": "not tested"}
    bench._panel.set(KNOWN | {"result": ("result", meanings, ">", "80", "55")})
    direct = pm.adjusted_ph("result ~ 1", ASCITES[~level.isin(["55", "not done"])], **KNOWN)
    assert_allclose(bench.fit.params, direct.params)
    bench._panel.controls["result"].more_codes.value = "555"
    assert "never has the code 555" in refusal(bench)


def test_a_code_in_a_covariate_is_pointed_out(open_bench):
    tests = ASCITES.assign(age=ASCITES["age"].mask(ASCITES["id"] == 2, 999))
    tests["bili"] = tests["bili"].mask(tests["id"] == 2, -9)
    bench = open_bench(tests, method="adjusted_ph")
    bench._panel.set(KNOWN | {"terms": ["age"]})
    assert "'age' is 999 in" in bench.python_code
    bench._panel.set({"checked": True})
    assert "999" not in bench.python_code
    bench._panel.set({"terms": ["age", "bili"]})
    assert "'bili' is -9 in" in bench.python_code
    assert "999" not in bench.python_code


def test_the_data_fill_in_the_grid_of_moves(r, open_bench):
    r.require("msm")
    cav = pm.r_bridge.run("msm::cav")
    bench = open_bench(cav, method="multistate")
    grid = bench._panel.controls["transitions"].grid
    counts = r("c(msm::statetable.msm(state, PTNUM, msm::cav))")
    assert [grid.inputs[x].description for x in ("2 -> 1", "3 -> 1")] == [
        f"{x:.0f}" for x in counts[1:3]
    ]
    moves = ["1 -> 2", "1 -> 4", "2 -> 1", "2 -> 3", "2 -> 4", "3 -> 2", "3 -> 4"]
    assert grid.chosen == moves
    press(bench, "Deaths")
    options = {"id": "PTNUM", "time": "years", "death": "state == 4"}
    direct = pm.multistate("state ~ 1", cav, transitions=moves, **options)
    assert_allclose(bench.fit.params, direct.params)
    assert "fit.plot_diagram()" in bench.python_code
    misread = {"2 as 1": 0.2, "3 as 2": "estimate"}
    ticked = ("", dict.fromkeys(misread, True), {"2 as 1": "0.2"})
    bench._panel.set({"misread": ticked, "transitions": ("", {}, {"1 -> 2": "sex"})})
    moves = dict.fromkeys(moves) | {"1 -> 2": "~ sex"}
    direct = pm.multistate("state ~ 1", cav, transitions=moves, misread=misread, **options)
    assert '"1 -> 2" = "~ sex", "1 -> 4" = NULL' in bench.r_code
    assert_allclose(bench.fit.params, direct.params)


def test_the_advice_on_disease_at_entry_has_buttons(open_bench):
    tests = pm.simulate.illness_death(300, prevalence=(0.1, 0.3), gaps=(1, 1), seed=1)
    tests = tests[["id", "time", "result", "arm"]]
    bench = open_bench(tests, method="adjusted_ph")
    bench._panel.set(KNOWN)
    press(bench, "Model disease at entry")
    bench._panel.controls["prevalent"].ticks.value = ("arm",)
    direct = pm.adjusted_ph("result ~ 1", tests, prevalent="~ arm", **KNOWN)
    assert_allclose(bench.fit.params, direct.params)
    assert "arm" in dict(bench._session.tabs.styling.by.options)
    assert not bench._session.status.offers.view.children


def test_the_advice_to_impute_has_a_button(open_bench):
    tests = ASCITES.assign(age=ASCITES["age"].mask(ASCITES["id"] % 4 == 0))
    bench = open_bench(tests, method="adjusted_ph")
    bench._panel.set(KNOWN | {"terms": ["age"], "imputations": "3"})
    assert bench.fit.n < 270
    press(bench, "Impute them")
    direct = pm.adjusted_ph("result ~ age", tests, missing="impute", imputations=3, seed=1, **KNOWN)
    assert_allclose(bench.fit.summary(), direct.summary())
    assert bench._session.tabs.bootstrap.disabled
    assert "`" not in bench._session.notes.value


@pytest.mark.slow
def test_effects_that_change_with_time(open_bench):
    bench = open_bench(ASCITES, method="adjusted_ph")
    shapes = {"bili": "changes in steps", "age": "changes smoothly"}
    bench._panel.set(KNOWN | {"terms": (["age", "bili"], {"bili": "log2(bili)"})})
    bench._panel.set({"time_varying": shapes})
    assert "type the times of the steps of 'bili'" in refusal(bench)
    bench._panel.set({"time_varying": (shapes, {"bili": "3"})})
    effects = {"age": "spline", "log2(bili)": [3]}
    direct = pm.adjusted_ph("result ~ age + log2(bili)", ASCITES, time_varying=effects, **KNOWN)
    assert_allclose(bench.fit.params, direct.params)


@pytest.mark.parametrize("method", ["kaplan_meier", "adjusted_ph"])
def test_intervals(open_bench, method):
    onset = np.random.default_rng(1).exponential(5, 80)
    people = pd.DataFrame(
        {"left": onset // 2 * 2, "right": np.where(onset < 8, onset // 2 * 2 + 2, np.nan)}
    )
    bench, options = open_bench(people, method=method), {}
    if method == "adjusted_ph":
        bench._panel.set(options := {"sensitivity": 1.0, "specificity": 1.0})
    direct = getattr(pm, method)("Surv(left, right, type='interval2') ~ 1", people, **options)
    assert_allclose(bench.fit.curve.survival, direct.curve.survival)


@pytest.mark.parametrize(
    "meanings",
    [
        {"a": "censored", "b": "event", "c": "event", "d": "event"},
        {"a": "censored", "b": "censored", "c": "event", "d": "event"},
        {"a": "unknown", "b": "event", "c": "event", "d": "event"},
    ],
)
def test_competing_causes(open_bench, meanings):
    people = pd.DataFrame({"time": np.arange(1.0, 41), "status": [*"abcdcdbca" * 5][:40]})
    bench = open_bench(people, method="kaplan_meier")
    assert not is_shown(bench._panel.controls["causes"].view)
    bench._panel.set({"status": ("status", meanings), "causes": True})
    causes = [code for code, meaning in meanings.items() if meaning == "event"]
    status = people["status"].map(lambda x: x if x in causes else meanings[x])
    coded = people.assign(
        status=pd.Categorical(status.mask(status == "unknown"), ["censored", *causes])
    )
    direct = pm.kaplan_meier("Surv(time, status) ~ 1", coded)
    pd.testing.assert_frame_equal(bench.fit.states([10, 30]), direct.states([10, 30]))
    assert rerun(bench._result().call.python(), pm=pm, data=people).n == direct.n


def test_ticking_only_the_reviewed_column_gives_the_way_forward(open_bench):
    bench = open_bench(sheets.nwtco(), method="validation_ph")
    bench._panel.set({"terms": ["histol"]})
    assert "tick 'instit' in its place" in refusal(bench)
    bench._panel.set({"terms": ["instit"]})
    assert bench._result().call.options["gold_covariates"] == {"instit": "histol"}


def test_an_uncertain_onset_and_groups_of_episodes_reach_the_call(open_bench):
    cohort = pm.simulate.referral_cohort(300, seed=1).assign(first=-1.0, last=0.0)
    bench = open_bench(cohort, method="referral_regression")
    bench._panel.set({"earliest": "first"})
    assert "Choose both" in refusal(bench)
    bench._panel.set({"latest": "last"})
    assert 'onset = c("first", "last")' in bench._panel.call().r()
    bench = open_bench(ASCITES.rename(columns={"time": "day"}), method="episode_duration")
    bench._panel.set({"formula": ["trt"], "sensitivity": ("", "estimated")})
    call = bench._panel.call()
    assert (call.options["formula"], call.options["sensitivity"]) == ("~ trt", "estimate")
