"""What is refused, with its rows; and untidy tables that must give the tidy one's answer."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm

MOVES = ["1 -> 2", "2 -> 3", "1 -> 3"]
SMALL = pd.DataFrame(
    {
        "id": list("aaabbbccdd"),
        "time": [0, 1, 2, 0, 1, 2.5, 0, 0.5, 0, 3],
        "state": [1, 2, 2, 1, 2, 3, 1, 3, 1, 1],
        "x": [0, 0, 0, 1, 1, 1, 0, 0, 1, 1],
    },
    index=range(100, 110),
)


def fit_to(rows=SMALL, formula="state ~ 1", **options):
    return pm.multistate(formula, rows, **{"transitions": MOVES, "death": "state == 3"} | options)


def changed(row, **values):
    rows = SMALL.copy()
    rows.loc[row, list(values)] = list(values.values())
    return rows


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (changed(102, state=1), {}, r"forbids, in row 102 \(subject a\).* '2' to '1'.*'2 -> 1'"),
        (changed(101, time=0), {}, r"forbids, in row 10[01] \(subject a\).*no time between"),
        (
            changed(102, state=1),
            {"misread": {"1 as 2": 0.1}, "gold": "time == 1"},
            r"forbids, in row 102 \(subject a\)",
        ),
        (changed(102, state=1), {"misread": {"2 as 1": 0}}, r"forbids, in row 102 \(subject a\)"),
        (changed(104, state=7), {}, r"not in `transitions` \(7\) in row 104"),
        (changed(104, time=4), {}, r"after death.*: row 104 \(subject b\)"),
        (changed(104, state=3), {}, r"after death.*: row 105 \(subject b\)"),
        (changed(107, time=np.nan), {}, "death in row 107 has no time"),
        (changed(101, time=-1), {}, r"negative \(-1\) in row 101"),
        (
            SMALL,
            {"transitions": ["2 -> 1", "2 -> 3", "1 -> 3"]},
            "'2' cannot be reached.* 101, 102",
        ),
        (SMALL, {"transitions": [*MOVES, "4 -> 3"]}, "'4' cannot be reached"),
        (SMALL, {"transitions": [*MOVES, "3 -> 1"]}, "`death` marks rows 105, 107"),
        (SMALL, {"transitions": [f"{k} -> {k + 1}" for k in range(1, 13)]}, "13 states.* is 12"),
        (changed(100, state=2), {"initial": 1}, r"row 100 \(subject a\) rule out"),
        (SMALL, {"entry": "x"}, "before entry: rows 103, 108"),
        (SMALL.drop_duplicates("id"), {"death": None}, "No subject has rows at two times"),
    ],
)
def test_rows_that_the_model_rules_out(rows, options, message):
    with pytest.raises(pm.DataError, match=message):
        fit_to(rows, **options)


@pytest.mark.parametrize(
    "arrow",
    [
        *("1 > 2", "1 - 2", "1-2", "1 --> 2", "1 => 2", "2 <- 1", "1 → 2", "1 to 2", "1 ~> 2"),
        *("1 ->", "-> 2", "1 - > 2", "1 ->> 2", "1 <--> 2", "1 <=> 2", "1 <> 2", "1 < -> 2"),
        *("1 -> -> 2", "1 <<-> 2", "", (1, 2), "1 -> 1"),
    ],
)
def test_mistyped_arrows(arrow):
    with pytest.raises(pm.DataError, match=re.escape(repr(arrow))):
        fit_to(transitions=[arrow, "2 -> 3", "1 -> 3"])


@pytest.mark.parametrize("separator", [", ", ",", "; "])
def test_two_arrows_in_one_text_make_no_state_of_their_own(separator):
    with pytest.raises(pm.DataError, match="Cannot read the arrow"):
        fit_to(transitions=["1 -> 2", f"2 -> 3{separator}1 -> 3"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transitions": [*MOVES, "1 <-> 2"]}, "'1 -> 2' twice"),
        ({"transitions": []}, "must be a list"),
        ({"transitions": dict.fromkeys(MOVES, "~ 1"), "formula": "state ~ x"}, "x would not be"),
        ({"formula": "state ~ strata(x)"}, "no strata"),
        ({"formula": "Surv(time, x) ~ 1"}, "a row for each reading"),
        ({"knots": [1]}, "no `knots` or `df`"),
        ({"df": 3, "baseline": "weibull"}, "no `knots` or `df`"),
        ({"knots": [1], "df": 3, "baseline": "spline"}, "not both"),
        ({"knots": [7], "baseline": "piecewise"}, "knots"),
        ({"baseline": {"2 -> 1": "weibull"}}, "'2 -> 1', which is not in `transitions`"),
        ({"baseline": "gompertz"}, "gompertz"),
        ({"weight_type": "sampling"}, "without `weights`"),
        ({"initial": "~ x"}, "nothing to explain"),
        ({"initial": 5}, "`initial` names the state '5'"),
        ({"death": "state == 9"}, "no deaths"),
        ({"unknown": {2: [1, 2]}}, "must not itself be one"),
        ({"unknown": {9: [1, 5]}}, "`unknown` names the state '5'"),
        ({"misread": ["1 -> 2"]}, "Cannot read '1 -> 2' in `misread`"),
        ({"misread": ["1 as 1"]}, "no misreading"),
        ({"misread": ["1 as 5"]}, "`misread` names the state '5'"),
        ({"misread": ["2 as 3"]}, "cannot be misread"),
        ({"misread": {"1 as 2": 15}}, "`1 as 2` must be a number in"),
        ({"misread": {"1 as 2": "time"}}, "not a chance.* rows 101, 102"),
        ({"misread": {"2 as 1": 0.6, "2 as 3": 0.5}, "death": None}, "add up to 1 or more"),
        ({"misread": ["1 as 2"], "gold": "time >= 0"}, "Every reading is `gold`"),
    ],
)
def test_options_that_are_wrong_or_would_be_ignored(options, message):
    with pytest.raises(pm.DataError, match=message):
        fit_to(**options)


@pytest.fixture(scope="module")
def rows():
    rates = {"1 -> 2": 0.3, "2 -> 3": 0.3, "1 -> 3": 0.1}
    return pm.simulate.stages(80, rates=rates, misread={"2 as 1": 0.2}, follow_up=5, seed=1)


def fit_misread(rows, **options):
    return fit_to(rows, "state ~ x", **{"misread": ["2 as 1"], "gold": "gold"} | options)


@pytest.fixture(scope="module")
def fit(rows):
    return fit_misread(rows)


@pytest.mark.parametrize(
    "untidy",
    [
        lambda d: d.astype({"state": float}),
        lambda d: d.astype({"state": "Int64", "x": "Int64", "time": "Float64"}),
        lambda d: d.astype({"state": "category", "id": "category"}),
        lambda d: d.set_axis([0] * len(d)),
        lambda d: d.assign(time=d["time"] + 2000),
        lambda d: pd.concat([d, d[d["gold"] == 1].assign(id=d["id"] + 1000)]),
        lambda d: pd.concat([d, d[d["gold"] == 1].assign(time=1e-3, state=np.nan)]),
        lambda d: pytest.importorskip("polars").from_pandas(d),
    ],
    ids=[
        *("floats", "nullable", "factors", "one label", "calendar"),
        *("one-row subjects", "blank rows", "polars"),
    ],
)
def test_untidy_tables(rows, fit, untidy):
    other = fit_misread(untidy(rows))
    assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-7)
    assert_allclose(other.summary(), fit.summary(), rtol=1e-5)


def test_durations_are_days(rows, fit):
    other = fit_misread(rows.assign(time=pd.to_timedelta(rows["time"] * 100, unit="D")))
    assert_allclose(other.rates()["estimate"] * 100, fit.rates()["estimate"], rtol=1e-6)
    with pytest.raises(pm.DataError, match="holds dates"):
        fit_misread(rows.assign(time=pd.to_datetime(rows["time"], unit="D")))


def test_a_subject_with_no_covariate_is_left_out(rows):
    with pytest.warns(pm.MissingDataWarning, match="subject 3"):
        found = fit_misread(rows.assign(x=rows["x"].mask(rows["id"] == 3)))
    assert_allclose(found.summary(), fit_misread(rows, subset="id != 3").summary())


def test_misreadings_from_an_earlier_fit(rows, fit):
    stated = fit_misread(rows, misread=fit.misreadings["estimate"])
    assert "2 as 1" not in stated.params
    assert stated.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-7)


def test_accuracies_in_place_of_errors(rows):
    with pytest.warns(pm.FitWarning) as caught:
        fit_misread(rows, misread={"1 as 2": 0.95, "2 as 1": 0.8})
    assert any(each.category is pm.AccuracyWarning for each in caught)


def test_repeated_readings_are_noted(rows):
    repeated = pd.concat([rows, rows[rows["state"] < 3]])
    with pytest.warns(pm.FitWarning, match="copies in every column.*rows 0, 1, 2"):
        fit_misread(repeated, misread={"2 as 1": 0.2})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.states(1, start=2), "start at time 2"),
        (lambda x: x.states(1, start=99), "`start` must be one time in the follow-up"),
        (lambda x: x.states(1, from_state=7), "`from_state` names the state '7'"),
        (lambda x: x.states(1, levels=[0]), "Give `by`"),
        (lambda x: x.states(1, by="x", newdata=SMALL), "or else `newdata`"),
        (lambda x: x.rates(newdata=pd.DataFrame({"x": [np.nan]})), "'x' is missing in row 0"),
    ],
)
def test_forecasts_that_make_no_sense(fit, call, message):
    with pytest.raises(pm.DataError, match=message):
        call(fit)


def test_a_forecast_beyond_the_follow_up_says_so(fit):
    with pytest.warns(pm.ExtrapolationWarning, match="Time 9 is beyond the follow-up"):
        fit.states(9)
