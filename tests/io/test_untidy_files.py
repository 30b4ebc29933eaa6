"""Files and codings as other programs write them."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.fits import ASCITES, ASSUMED

SIMPLE = pd.DataFrame({"time": [3, 5, 7, 9], "status": [1, 0, 1, 1]})


def read(text, saved_as="utf-8", **options):
    return pm.read_table(io.BytesIO(text.encode(saved_as)), **options)


def events(formula, data):
    return pm.kaplan_meier(formula, data).curve.n_event.sum()


def test_dates_written_as_digits():
    text, formula = "start,end,dead\n20191215,20200115,1\n", "Surv(end - start, dead) ~ 1"
    assert pm.kaplan_meier(formula, read(text, date_format="%Y%m%d")).curve.time == [31]
    with pytest.warns(pm.FitWarning, match="date_format"):
        pm.kaplan_meier(formula, read(text))


def test_padded_text_used_as_a_number_is_a_number():
    data = read("time,cause\n1,01\n2,01\n3,10\n4,00\n5,01\n6,00\n")
    assert events("Surv(time, cause %in% c(1, 10)) ~ 1", data) == 4
    assert events("Surv(time, cause == 1) ~ 1", data) == 3
    assert events("Surv(time, cause > 0) ~ 1", data) == 4
    with pytest.raises(pm.DataError, match="compare text with text"):
        events("Surv(time, cause == 1) ~ 1", data.assign(cause="relapse"))


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_cens"])
def test_a_status_named_like_a_censoring_flag_warns_and_its_advice_is_right(name):
    data = pd.DataFrame({"AVAL": [1, 2, 3, 4], name: [0, 0, 0, 1]})
    with pytest.warns(pm.FitWarning, match=f"write {name} == 0"):
        events(f"Surv(AVAL, {name}) ~ 1", data)
    assert events(f"Surv(AVAL, {name} == 0) ~ 1", data) == 3


def test_labels_that_look_alike():
    data = SIMPLE.assign(arm=["low dose", "low\u00a0dose", "none", "none"])
    assert len(pm.kaplan_meier("Surv(time, status) ~ arm", data).curve.strata) == 2
    data = SIMPLE.assign(arm=["Drug", "drug", "none", "none"])
    with pytest.warns(pm.FitWarning, match="differ only in case"):
        pm.kaplan_meier("Surv(time, status) ~ arm", data)
    assert len(pm.kaplan_meier("Surv(time, status) ~ tolower(arm)", data).curve.strata) == 2


def test_a_header_in_capitals():
    plain = pm.adjusted_ph("result ~ age", ASCITES, **ASSUMED)
    fit = pm.adjusted_ph("result ~ age", ASCITES.rename(columns=str.upper), **ASSUMED)
    assert_allclose(fit.params, plain.params)
    assert any("AGE" in note for note in fit.diagnostics)
    with pytest.raises(pm.DataError, match="Age"):
        pm.adjusted_ph("result ~ age", ASCITES.rename(columns=str.upper).assign(Age=1), **ASSUMED)


def test_a_workbook_with_a_sheet_of_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    book.active.append(["time", "days from diagnosis"])
    book.active.append(["status", "1 is death"])
    sheet = book.create_sheet("Patients")
    for row in [list(SIMPLE), *SIMPLE.to_numpy().tolist()]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(pm.FileWarning, match="Read the sheet 'Patients'"):
        assert pm.read_table(tmp_path / "a.xlsx").equals(SIMPLE)


BODY = "P1\t3\t1\nP2\t5\t0\nP3\t7\t1\nP4\t9\t1\n"
NAMES = "patient\ttime\tstatus\n"


@pytest.mark.parametrize(
    "head",
    [
        "#Patient\tMonths\tDied\n#Its id\tSurvival\tStatus\n#STRING\tNUMBER\tNUMBER\n#1\t1\t1\n"
        + NAMES,
        "# exported on Monday\n" + NAMES,
        NAMES + "barcode\tdays_to_death\tvital\nCDE_ID:2003301\tCDE_ID:3165475\tCDE_ID:5\n",
        NAMES + "\t(days)\t(0 or 1)\n",
    ],
)
def test_comments_and_descriptions_are_left_out_with_a_warning(head):
    with pytest.warns(pm.FileWarning, match="(?i)left out"):
        assert read(head + BODY)[["time", "status"]].equals(SIMPLE)


def test_skip_rows():
    assert read(NAMES + "P0\t1\t1\n" + BODY, skip_rows=[2])[["time", "status"]].equals(SIMPLE)
    assert len(read(NAMES + "\t(days)\t(0 or 1)\n" + BODY, skip_rows=[])) == 5
    assert list(read("#id,time\n1,2\n3,4\n")) == ["#id", "time"]


@pytest.mark.parametrize(("yes", "no"), [("Y", "N"), ("T", "F"), ("Checked", "Unchecked")])
def test_words_for_yes_and_no(yes, no):
    data = read(f"time,status\n1,{yes}\n2,{no}\n3,{yes}\n")
    assert pm.kaplan_meier("Surv(time, status) ~ 1", data).curve.n_event.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("write", "formats", "origin", "unit"),
    [
        (pyreadstat.write_sav, {"span": "TIME8", "day": "DATE11"}, "1582-10-14", 86400),
        (pyreadstat.write_xport, {"span": "TIME8.", "day": "DATE9."}, "1960-01-01", 1),
    ],
)
def test_long_durations_and_far_dates_in_sas_and_spss(tmp_path, write, formats, origin, unit):
    days = np.array(["2020-02-29", "9999-12-31"], "M8[D]")
    stored = (days - np.datetime64(origin)).astype(float) * unit
    frame = pd.DataFrame({"span": [30 * 3600.0, 60.0], "day": stored})
    write(frame, tmp_path / "a", variable_format=formats)
    with pytest.warns(pm.FileWarning, match="year 9999"):
        table = pm.read_table(tmp_path / "a")
    assert table["span"][0] == pd.Timedelta(hours=30)
    assert (table["day"].to_numpy().astype("M8[D]") == days).all()


def test_a_transport_file_with_a_windows_apostrophe(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"term": ["Crohn~s"], "time": [1.0]}), tmp_path / "a.xpt")
    content = (tmp_path / "a.xpt").read_bytes().replace(b"Crohn~s", b"Crohn\x92s")
    with pytest.warns(pm.FileWarning, match="cp1252"):
        assert pm.read_table(io.BytesIO(content))["term"][0] == "Crohn\u2019s"


def test_columns_from_rs_other_packages(r, tmp_path):
    for package in ("haven", "lubridate", "bit64"):
        r.require(package)
    r(
        """d <- data.frame(id = bit64::as.integer64(c("9007199254740993", "9007199254740992")))
        d$time <- haven::labelled_spss(c(5, 9999), na_values = 9999)
        d$score <- haven::labelled_spss(c(-8, 2), na_range = c(-9, -1))
        d$period <- lubridate::days(c(3, 1)) + lubridate::hours(12)
        saveRDS(d, path)""",
        path=str(tmp_path / "d.rds"),
    )
    for frame in (pm.r_bridge.from_r(r("d")), pm.read_table(tmp_path / "d.rds")):
        assert frame["id"].tolist() == [2**53 + 1, 2**53]
        assert_allclose(frame[["time", "score"]].to_numpy(float), [[5, np.nan], [np.nan, 2]])
        assert (frame["period"] / pd.Timedelta(days=1)).tolist() == [3.5, 1.5]


def test_a_survexp_is_refused_by_name(r):
    code = "survexp(~ 1, jasa, rmap = list(sex = 'male', year = accept.dt, age = age), times = 9)"
    with pytest.raises(pm.DataError, match="survexp"):
        pm.r_bridge.from_r(r(code))


def test_redcaps_covariates_on_a_row_with_no_time():
    people = ASCITES.drop_duplicates("id")[["id", "age", "sex"]]
    export = pd.concat([people, ASCITES[["id", "time", "result"]]]).sort_values("id", kind="stable")
    fit = pm.adjusted_ph("result ~ age + sex", read(export.to_csv(index=False)), **ASSUMED)
    expected = pm.adjusted_ph("result ~ age + sex", read(ASCITES.to_csv(index=False)), **ASSUMED)
    assert_allclose(fit.params, expected.params, atol=1e-9)


def test_chinese_text_in_gbk():
    text = "时间,状态,组别\n3,1,对照\n5,0,治疗\n7,1,对照\n"
    with pytest.warns(pm.FileWarning, match="(?i)gbk|gb18030") as said:
        table = read(text, "gbk")
    assert table.columns[0] in str(said[0].message)
    assert list(read(text, "gbk", encoding="gbk")) == ["时间", "状态", "组别"]


def test_a_message_names_the_row_that_the_user_sees():
    lines = ["time,status", "1,1", "2,1", "3,0", "4,1", "5,1", "-6,1"]
    with warnings.catch_warnings(action="error"):
        data = read("\n".join(lines))
    with pytest.raises(pm.DataError, match="row 7 of the file"):
        pm.kaplan_meier("Surv(time, status) ~ 1", data)
    with pytest.raises(pm.DataError, match="row 7 of the file"):
        pm.kaplan_meier("Surv(time, status) ~ 1", data[data["status"] == 1])


@pytest.mark.parametrize("skip_rows", [None, []])
@pytest.mark.parametrize("states", ["AL CA NY SC SD TX", "AL CA NY SC SD", "CR PR PD SD"])
def test_sd_with_no_mean_is_data(states, skip_rows):
    text = "state,time\n" + "".join(f"{state},5\n" for state in states.split())
    assert read(text, skip_rows=skip_rows)["state"].tolist() == states.split()


def test_summaries_come_last_and_can_be_kept():
    text = NAMES + BODY + "Mean\t6\t0.75\nSD\t2.6\t0.5\nSource: the registry\t\t\n"
    with pytest.warns(pm.FileWarning, match=r"Left out row [67].*skip_rows=\[\]"):
        assert read(text)["time"].dropna().tolist() == [3, 5, 7, 9]
    assert len(read(text, skip_rows=[])) == 7
    ratings = "health,time\nPoor,1\nAverage,2\nGood,3\n"
    with pytest.warns(pm.FileWarning, match="Row 3 begins 'Average', and was kept"):
        assert len(read(ratings)) == 3
    assert len(read(ratings, skip_rows=[3])) == 2
