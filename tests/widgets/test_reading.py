"""From a researcher's table to the call that they would have written."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.widgets.controls.accuracy import BY_GROUP, ESTIMATED, ESTIMATED_BY_GROUP
from pymissurv.widgets.controls.subset import Other
from pymissurv.widgets.controls.times import Own
from pymissurv.widgets.data.guesses import Guesses
from pymissurv.widgets.data.wide import time_of, visit_columns
from pymissurv.widgets.outputs import exports
from tests.support import sheets
from tests.support.bench import (
    curve_sums,
    exports_in,
    is_shown,
    refusal,
    rerun,
    run_in_r,
    sentence,
    upload,
)
from tests.support.fits import ASCITES

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
DROP = "Drop those who start positive"
ACCURACY = {"sensitivity": 0.7, "specificity": 0.97}
CAV_STATES = {"1": "negative", "2": "positive", "3": "positive", "4": "dead"}
HAS_DEATHS = "Yes: columns give them"
COHORT = pm.datasets.load("pbc_cohort")


def assert_same(fit, expected):
    assert fit.n == expected.n
    assert_allclose(fit.params, expected.params, rtol=1e-5, atol=1e-8)


def test_cav_waits_for_its_states_and_then_has_msms_likelihood(r, open_bench):
    r.require("msm")
    bench = open_bench(pm.r_bridge.run("msm::cav"), method="adjusted_ph")
    assert "these values of 'state' mean: 1, 2, 3, 4" in refusal(bench)
    captions = [row.children[0].value for row in bench._panel.controls["result"].rows.children]
    assert ["always last" in each for each in captions] == [False, False, False, True]
    estimated = dict.fromkeys(ACCURACY, ("", ESTIMATED))
    bench._panel.set({"result": ("state", CAV_STATES), "baseline": "Exponential"} | estimated)
    assert sentence(bench) == "622 people, 1,973 tests, 251 deaths, over 19 years"
    assert bench.fit.log_likelihood == pytest.approx(-1697.765724, abs=1e-5)
    assert (
        f"Estimated sensitivity: {bench.fit.params['sensitivity']:.3f} ("
        in bench._session.table.value
    )
    bench._panel.set({"death": "No, or ignore them"})
    assert "ticked as dead" in refusal(bench)
    bench._panel.set({"result": ("state", CAV_STATES | {"4": "not tested"})})
    assert bench.fit.n == r.numbers("with(msm::cav, length(unique(PTNUM[years > 0 & state != 4])))")


def dated_cases():
    """A sheet, what is chosen for it, and the same analysis of the table that it was made from."""
    sheet, visits = sheets.pbc_with_dates(), pm.datasets.load("pbcseq")
    visits = visits.assign(last=visits.groupby("id")["day"].transform("max"))
    chosen = {"result": "Ascites", "death": HAS_DEATHS, "baseline": "Weibull", "prevalent": DROP}

    def direct(days, end="futime"):
        return pm.adjusted_ph(
            "ascites ~ 1",
            visits,
            time=f"day / {days}",
            death=f"Surv({end} / {days}, status == 2)",
            prevalent="drop",
            baseline="weibull",
            **ACCURACY,
        )

    in_years, died = direct(365.25), sheet["Died"] == "Yes"
    yield sheet, chosen, in_years
    yield (
        sheet.drop(columns="Randomised"),
        chosen | {"origin": (Own.FIRST, "months")},
        direct(30.4375),
    )
    numeric = sheet.assign(**{"Last contact": visits["futime"]})
    yield numeric, chosen | {"end": ("Last contact", "days")}, in_years
    dates = sheet.assign(Died=sheet["Last contact"].where(died)).drop(columns="Last contact")
    yield dates, chosen | {"end": Own.LAST}, direct(365.25, "ifelse(status == 2, futime, last)")


def wide_cases():
    direct = pm.adjusted_ph("result ~ trt", ASCITES, **ACCURACY)
    chosen, sheet = {"results": True, "terms": ["trt"]}, sheets.pbc_wide()
    yield sheet.assign(result="cured", time=1).drop(columns="id"), chosen, direct
    dated = sheet.assign(start=pd.Timestamp("1980-01-01") + pd.to_timedelta(sheet["id"], unit="D"))
    for number, name in enumerate(sheet.filter(like="month"), 1):
        days = pd.Timedelta(days=30 * int(name.partition("_")[2]))
        dated[f"V{number} date"] = (dated["start"] + days).where(sheet[name].notna())
        dated[f"V{number} test"] = (
            dated.pop(name).map({"neg": 0, "pos": 1}).astype(object).fillna("ND")
        )
    yield dated, chosen, direct


@pytest.mark.slow
def test_dates_deaths_and_wide_sheets_give_the_direct_fit_in_python_and_r(r, open_bench, tmp_path):
    r.require("reticulate")
    scripts, expected = {}, []
    for number, (sheet, chosen, direct) in enumerate([*dated_cases(), *wide_cases()]):
        (folder := tmp_path / str(number)).mkdir()
        sheet.to_csv(folder / "sheet.csv", index=False)
        bench = open_bench(folder / "sheet.csv", method="adjusted_ph")
        bench._panel.set(chosen | ACCURACY)
        assert_same(bench.fit, direct)
        assert_same(rerun(bench.python_code), direct)
        data = exports.data_rds(bench._dataset, bench._session.result.call.expressions)
        (folder / "data.rds").write_bytes(data)
        scripts[folder], expected = bench.r_code, expected + curve_sums(bench.fit)
    assert_allclose(run_in_r(scripts, tmp_path), expected, 1e-6)


def test_each_question_is_asked_only_when_it_arises(open_bench):
    bench = open_bench(sheets.pbc_with_dates(), method="adjusted_ph")
    panel = bench._panel

    def in_sight():
        return {name for name, each in panel.controls.items() if is_shown(each.view)}

    always = {"id", "time", "result", "subset", "sensitivity", "specificity", "terms"}
    assert in_sight() == always | {"origin", "death"}
    panel.reading_view.selected_index = None
    panel.set({"result": "Ascites"} | ACCURACY)
    assert f"leave them out with “Prevalent cases” set to “{DROP}”" in refusal(bench)
    assert "prevalent" in in_sight()
    assert "pm-wanted" in panel.controls["prevalent"].view._dom_classes
    assert panel.reading_view.selected_index == 0
    panel.set({"prevalent": DROP})
    assert "death" not in bench.python_code.partition("fit = ")[2]
    assert bench._session.status.words.startswith("'Died' may record deaths")
    assert "“Persistent errors” set to “Yes: estimate how much”" in bench._session.notes.value
    assert "error_correlation" in in_sight()
    panel.set({"death": "No, or ignore them", "error_correlation": "Yes: estimate how much"})
    assert 0 < bench.fit.params["error_correlation"] < 1
    assert bench._session.status.words.startswith("Up to date")


def test_a_number_beside_dates_needs_its_unit(open_bench):
    sheet = sheets.pbc_with_dates().assign(**{"Last contact": pm.datasets.load("pbcseq")["futime"]})
    bench = open_bench(sheet, method="adjusted_ph")
    bench._panel.set({"result": "Ascites", "death": HAS_DEATHS, "end": "Last contact"})
    assert "“Follow-up ended” needs its unit" in refusal(bench)


def test_age_as_the_time_asks_about_entry(open_bench):
    tests = COHORT.assign(time=COHORT["age"] + COHORT["time"])[["id", "time", "result", "age"]]
    bench = open_bench(tests, method="adjusted_ph")
    bench._panel.set({"baseline": "Weibull"} | ACCURACY)
    assert bench.fit.converged
    assert "entry under “Late entry”" in bench._session.notes.value
    assert "warning" in bench._session.status.words
    assert is_shown(bench._panel.controls["entry"].view)
    direct = pm.adjusted_ph("result ~ 1", tests, entry="age", baseline="weibull", **ACCURACY)
    for entry in ("age", Own.FIRST):
        bench._panel.set({"entry": entry})
        assert_same(bench.fit, direct)


def test_clusters_accuracy_by_group_and_the_forms_of_covariates(open_bench):
    tests = ASCITES.assign(clinic=ASCITES["id"] % 30)
    bench = open_bench(tests, method="adjusted_ph")
    assert is_shown(bench._panel.controls["cluster"].view)
    terms = (["sex", "bili"], {"sex": 'relevel(factor(sex), ref = "f")', "bili": "log2(bili)"})
    by_arm = ("", BY_GROUP, "", "trt", {"0": "0.6", "1": "0.8"})
    by_sex = ("", ESTIMATED_BY_GROUP, "", "sex")
    bench._panel.set(
        {"cluster": "clinic", "terms": terms, "sensitivity": by_arm, "specificity": by_sex}
    )
    direct = pm.adjusted_ph(
        "result ~ male + doublings",
        tests.assign(
            male=tests["sex"] == "m", doublings=np.log2(tests["bili"]), s=0.6 + tests["trt"] / 5
        ),
        sensitivity="s",
        specificity="~ sex",
        cluster="clinic",
    )
    assert_same(bench.fit, direct)
    assert_allclose(bench.fit.std_errors[:2], direct.std_errors[:2], 1e-5)
    data = exports.data_rds(bench._dataset, bench._session.result.call.expressions)
    assert set(pm.read_table(io.BytesIO(data))) == set(tests) - {"age", "albumin"}


def test_an_event_that_is_a_date_ends_the_time(open_bench):
    sheet = pd.DataFrame(
        {
            "Start": pd.to_datetime(["2020-01-01"] * 3),
            "Relapse": pd.to_datetime(["2020-01-11", None, "2020-01-31"]),
            "Last date": pd.to_datetime(["2020-03-01", "2020-01-21", "2020-03-01"]),
        }
    )
    bench = open_bench(sheet, method="kaplan_meier")
    bench._panel.set({"status": "Relapse"})
    assert bench.fit.curve.time.tolist() == [10, 20, 30]
    assert bench.fit.curve.n_event.tolist() == [1, 0, 1]
    assert sentence(bench) == "3 people, 2 events, over 30 days"


@pytest.mark.parametrize(
    ("chosen", "query"),
    [
        (("Drug", ["Placebo"]), "Drug == 'Placebo'"),
        (("Age", [], "40", "60.5"), "40 <= Age <= 60.5"),
        (("Randomised", [], "1980-01-01"), "Randomised >= '1980-01-01'"),
        ((Other.TYPED, [], "", "", "Age > 50"), "Age > 50"),
    ],
)
def test_keeping_some_rows(open_bench, chosen, query):
    people = sheets.pbc_with_dates().drop_duplicates("Patient no").drop(columns="Seen on")
    bench = open_bench(people, method="kaplan_meier")
    bench._panel.set({"subset": chosen})
    kept = people.query(query)
    assert (bench.fit.n, bench.fit.curve.n_event.sum()) == (
        len(kept),
        (kept["Died"] == "Yes").sum(),
    )
    assert sentence(bench).startswith(f"{len(kept)} people")


def test_a_wide_sheet_is_not_fitted_as_it_stands(open_bench):
    bench = open_bench(sheets.pbc_wide(), method="adjusted_ph")
    assert "tick “A wide sheet”" in refusal(bench)
    bench._panel.set({"results": True} | ACCURACY)
    assert sentence(bench) == "270 people, 1,455 tests, over 120 months"
    bench._panel.controls["results"].times.inputs["month_6"].value = "12"
    assert "two columns have the same time" in refusal(bench)
    bench._panel.controls["results"].times.inputs["month_6"].value = "5"
    assert bench.fit.curve.time[0] == 5
    assert "Sensitivity 0.7;" in repr(bench.fit)


def test_a_message_about_a_file_opens_its_option(open_bench):
    bench = open_bench(method="kaplan_meier")
    upload(bench, "a.csv", b"time;status\n1.234;1\n2.500;0\n10;1\n")
    assert "“Decimal mark”" in bench._session.status.words
    assert bench._data.fold.selected_index == 0
    bench._data.options["decimal"].box.value = "."
    assert bench.fit.curve.time.tolist() == [1.234, 2.5, 10]


def test_a_plan_leads_to_a_file_that_fits(open_bench):
    children = pm.datasets.load("nwtco")
    bench = open_bench(children.drop(columns="histol"), method="validation_ph")
    bench._panel.set({"terms": ["instit", "age"]})
    assert "plan whom to review" in refusal(bench)
    planner = bench._planner
    planner.n.box.value = "5"
    planner.button.click()
    assert "“Reviews in all” must be from" in planner.output.value
    planner.n.box.value = "600"
    planner.button.click()
    formula = "Surv(edrel, rel) ~ instit + age"
    direct = pm.plan_validation(formula, children, term="instit", n=600, seed=1)
    sheet = pd.read_csv(io.BytesIO(exports_in(planner.output.value)["plan.csv"]))
    assert sheet.index[sheet["review_now"] == 1].equals(direct.rows)

    sheet["central"] = children["histol"].where(sheet["review_now"] == 1)
    upload(bench, "reviewed.csv", sheet.to_csv(index=False).encode())
    reviewed = {"gold_covariates": {"instit": "central"}, "sampled_by": direct.strata}
    assert_same(bench.fit, pm.validation_ph(formula, sheet, **reviewed))
    assert planner.output.value == ""


def test_times_whose_names_give_two_units_are_converted(open_bench):
    people = pd.DataFrame(
        {"fu_days": [14, 21, 28], "status": [1, 1, 0], "entry_weeks": [0, 2.5, 1]}
    )
    bench = open_bench(people, method="kaplan_meier")
    bench._panel.set({"entry": "entry_weeks"})
    assert bench.fit.curve.n_risk.tolist() == [2, 2, 1]


@pytest.mark.parametrize(
    ("columns", "times"),
    [
        (["month_3", "month_6", "year_1"], {"month_3": "3", "month_6": "6", "year_1": "12"}),
        (["diabetes_baseline", "m6", "m12"], {"m6": "6", "m12": "12"}),
        (["Baseline", "6", "12"], {"Baseline": "0", "6": "6", "12": "12"}),
        (["result1", "result2", "day1", "day2"], {"result1": "day1", "result2": "day2"}),
        (["result1", "result2", "day1", "lab_day1", "day2"], {"result1": "", "result2": "day2"}),
        (["month_1", "month_2", "weight_month_1"], {"month_1": "1", "month_2": "2"}),
    ],
)
def test_the_visits_of_a_wide_sheet(columns, times):
    rows = np.arange(30)
    guesses = Guesses(
        pd.DataFrame({x: rows if "day" in x or "weight" in x else rows % 2 for x in columns})
    )
    assert {name: time_of(name, guesses) for name in visit_columns(guesses)} == times


@pytest.mark.slow
def test_choices_outlast_a_change_to_the_reshaping_but_not_another_file(open_bench):
    bench, sheet = open_bench(method="adjusted_ph"), sheets.pbc_wide()
    upload(bench, "first.csv", sheet.to_csv(index=False).encode())
    bench._panel.set({"results": True, "subset": ("trt", ["1"])} | ACCURACY)
    bench._panel.controls["results"].times.inputs["month_120"].value = "121"
    assert bench.fit.n == sheet["trt"].sum()
    upload(bench, "first.csv", sheet.rename(columns={"trt": "arm"}).to_csv(index=False).encode())
    assert bench.fit.curve.time[-1] == 121
    assert "“Rows to keep” could not be kept" in bench._session.status.words
    other = sheet.rename(columns=lambda name: name.replace("month", "visit"))
    upload(bench, "second.csv", other.to_csv(index=False).encode())
    bench._panel.set({"results": True})
    assert (bench.fit.n, bench.fit.curve.time[-1]) == (len(sheet), 120)
    assert "Sensitivity 0.7;" in repr(bench.fit)
