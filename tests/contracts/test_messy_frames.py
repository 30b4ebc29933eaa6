"""Frames as people keep them give every estimator's clean answer, or an error that asks."""

from functools import cache

import numpy as np
import pandas as pd
import polars
import pytest

import pymissurv as pm
from tests.support.estimators import ESTIMATORS, assert_same_curve

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")


def recoded(no, yes, missing=np.nan):
    def change(table, estimator):
        codes = {0: no, 1: yes}
        return table.assign(
            **{name: [codes.get(x, missing) for x in table[name]] for name in estimator.statuses}
        )

    return change


def as_text(missing):
    def change(table, estimator):
        names = [*estimator.times, *estimator.statuses]
        return table.assign(
            **{name: [missing if np.isnan(x) else f" {x!r}" for x in table[name]] for name in names}
        )

    return change


def as_durations(table, estimator):
    return table.assign(
        **{name: pd.to_timedelta(table[name], unit="D") for name in estimator.times}
    )


CHANGES = {
    "logical": recoded(False, True, None),
    "pos and neg": recoded("NEG", " Pos", "NA"),
    "positive and negative": recoded("negative", "POSITIVE", "."),
    "yes and no": recoded("No", "yes", ""),
    "numbers as text": as_text("."),
    "text ids, unsorted, one index": lambda table, _: table.assign(
        id="P" + table["id"].astype(str)
    )[::-1].set_axis([7] * len(table)),
    "nullable": lambda table, _: table.convert_dtypes(),
    "Arrow": lambda table, _: table.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda table, _: table.astype("category"),
    "Polars": lambda table, _: polars.from_pandas(table),
    "durations": as_durations,
    "Arrow durations": lambda *x: as_durations(*x).convert_dtypes(dtype_backend="pyarrow"),
}


@cache
def clean(name):
    return ESTIMATORS[name].fit(ESTIMATORS[name].table())


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_answer_is_the_clean_one(name, change):
    estimator = ESTIMATORS[name]
    table = CHANGES[change](estimator.table(), estimator)
    if estimator.codes_are_states and " and " in change:
        with pytest.raises(pm.DataError, match="a state that is not in `transitions`"):
            estimator.fit(table)
    else:
        assert_same_curve(clean(name), estimator.fit(table))


@pytest.mark.parametrize("name", [x for x, each in ESTIMATORS.items() if not each.codes_are_states])
def test_one_and_two_is_a_status_but_not_a_result_and_other_labels_are_asked_about(name):
    estimator = ESTIMATORS[name]
    with pytest.raises(pm.DataError, match=r"unknown label \(maybe\)"):
        estimator.fit(recoded("no", "maybe")(estimator.table(), estimator))
    table = recoded(1, 2)(estimator.table(), estimator)
    if "result" in table:
        with pytest.raises(pm.DataError, match="neither 0 nor 1"):
            estimator.fit(table)
    else:
        assert_same_curve(clean(name), estimator.fit(table))


TESTS = ESTIMATORS["adjusted_ph"].table()
ACCURACY = {"sensitivity": 0.8, "specificity": 0.95}


@pytest.mark.parametrize("blank", [".", "", "NA", " "])
@pytest.mark.parametrize("levels", [(0.5, 1.5), ("a", "b")])
def test_a_blank_covariate_is_missing_and_is_reported(blank, levels):
    x = TESTS["x"].map(dict(enumerate(levels))).astype(object).mask(TESTS["id"] == 3, blank)
    with pytest.warns(pm.MissingDataWarning, match="subject 3"):
        fit = pm.adjusted_ph("result ~ x", TESTS.assign(x=x), **ACCURACY)
    expected = pm.adjusted_ph("result ~ x", TESTS[TESTS["id"] != 3], **ACCURACY)
    np.testing.assert_allclose(fit.params.iloc[0], expected.params.iloc[0])


def test_a_measurement_with_one_stray_word_is_not_taken_as_a_factor():
    table = TESTS.assign(x=(TESTS["id"] % 4).map({0: "<0.5", 1: "5", 2: "10", 3: "20"}))
    with pytest.raises(pm.DataError, match=r"stored as text \(not numbers: <0.5"):
        pm.adjusted_ph("result ~ x", table, **ACCURACY)
    assert len(pm.adjusted_ph("result ~ factor(x)", table, **ACCURACY).hazard_ratios) == 3


def test_dates_count_from_an_origin_that_the_user_names():
    start = pd.Timestamp("2020-03-27") + pd.to_timedelta(TESTS["id"], unit="D")
    dated = TESTS.assign(
        start=start.dt.date, date=(start + pd.to_timedelta(TESTS["time"], unit="D")).astype(str)
    )
    fit = pm.adjusted_ph("result ~ x", dated, time="date - start", **ACCURACY)
    assert_same_curve(clean("adjusted_ph"), fit)
    weeks = pm.kaplan_meier("Surv((date - start) / 7, result) ~ 1", dated)
    assert_same_curve(pm.kaplan_meier("Surv(time, result) ~ 1", TESTS), weeks, unit=1 / 7)
    with pytest.raises(pm.DataError, match="date - <start date>"):
        pm.adjusted_ph("result ~ x", dated, time="date", **ACCURACY)
    with pytest.raises(pm.DataError, match="whose unit is not known"):
        pm.Surv([0.5], pd.to_timedelta([400], unit="D"), [1])


def test_a_wide_table():
    wide = (
        TESTS.pivot(index=["id", "x"], columns="time", values="result")
        .add_prefix("visit ")
        .reset_index()
    )
    names = ["visit 1", "visit 2", "visit 3"]
    own_times = dict(zip(names, [1, "when", 3], strict=True))
    for long in (pm.wide_to_long(wide, names), pm.wide_to_long(wide.assign(when=2), own_times)):
        assert_same_curve(clean("adjusted_ph"), pm.adjusted_ph("result ~ x", long, **ACCURACY))
    with pytest.raises(pm.DataError, match="exactly one number"):
        pm.wide_to_long(wide, ["x"])
    with pytest.raises(pm.DataError, match="different units"):
        pm.wide_to_long(wide, ["week_2", "month_1"])
    assert pm.wide_to_long(pd.DataFrame({"day_-7": [0]}), ["day_-7"])["time"].item() == -7
    with pytest.raises(pm.DataError, match="'id' repeats"):
        pm.wide_to_long(pd.concat([wide, wide]), names)


def test_no_name_or_cell_is_ever_run(tmp_path):
    code = f"__import__('pathlib').Path('{tmp_path}/ran').touch()"
    names = {"id": f"{code} == 1", "time": f"1 - {code}", "x": code, "result": "résultat du test"}
    table = TESTS.assign(x=TESTS["x"].map({0: f"{{{code}}}", 1: f"{{{code}}}2"})).rename(
        columns=names
    )
    table.to_csv(tmp_path / "table.csv")
    fit = pm.adjusted_ph(
        f"`résultat du test` ~ `{code}`",
        pm.read_table(tmp_path / "table.csv"),
        id=names["id"],
        time=names["time"],
        **ACCURACY,
    )
    assert_same_curve(clean("adjusted_ph"), fit)
    assert len(fit.predict(table[:1]).time) == 3
    assert not (tmp_path / "ran").exists()


MANY = pd.DataFrame(
    {"id": range(3000), "time": np.arange(3000) % 8 + 1, "result": np.arange(3000) % 2}
)
MANY = MANY.assign(a=MANY["id"] % 31, b=MANY["id"] % 37, name="n" + MANY["id"].astype(str))


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: pm.adjusted_ph("result ~ name", MANY, **ACCURACY), "2,999 coefficients"),
        (lambda: pm.adjusted_ph("result ~ factor(a) * factor(b)", MANY, **ACCURACY), "1,146 coef"),
        (lambda: pm.adjusted_ph("result ~ strata(name)", MANY, **ACCURACY), "limit of 4,000"),
        (
            lambda: pm.adjusted_ph(
                "result ~ 1", MANY.assign(time=MANY["id"] + 1), baseline="visits", **ACCURACY
            ),
            "visits",
        ),
        (lambda: clean("adjusted_ph").bootstrap(10**9), "at most 1,000,000"),
    ],
)
def test_limits(job, message):
    with pytest.raises(pm.DataError, match=message):
        job()


@pytest.mark.parametrize("from_file", [False, True])
def test_the_two_ways_to_store_an_accent_are_one_level(from_file, tmp_path):
    sites = ["Z\u00fcrich", "Zu\u0308rich", "Bern"] * 2
    table = pd.DataFrame({"time": range(1, 7), "status": 1, "site": sites})
    if from_file:
        table.to_csv(tmp_path / "sites.csv", index=False)
        table = pm.read_table(tmp_path / "sites.csv")
        assert table["site"].nunique() == 2
    for term in ("site", 'I(site == "Zu\u0308rich")', 'I(site == "Z\u00fcrich")'):
        curve = pm.kaplan_meier(f"Surv(time, status) ~ {term}", table).curve
        assert curve.at(0)["n_risk"].tolist() == [2, 4]
