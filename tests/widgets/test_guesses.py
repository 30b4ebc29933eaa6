"""The roles that are guessed for a table's columns, and the cautions about them."""

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm
from pymissurv.widgets.data.guesses import Guesses
from pymissurv.widgets.data.wide import visit_columns
from tests.support import sheets
from tests.support.bench import (
    is_shown,
    refusal,
)
from tests.support.fits import ASCITES

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
ACCURACY = {"sensitivity": 0.7, "specificity": 0.97}


@pytest.mark.parametrize(
    ("table", "roles"),
    [
        ("msm::cav", ("PTNUM", "years", "state")),
        ("msm::aneur", ("ptnum", "age", "state")),
        ("setNames(msm::psor[1:3], c('a', 'b', 'c'))", ("a", "b", "c")),
        ("survival::pbcseq", ("id", "day", None)),  # which sign is the user's to say
    ],
)
def test_the_roles_in_real_tables_of_tests(r, table, roles):
    guesses = Guesses(pm.r_bridge.run(table))
    assert (guesses.subject, guesses.test_time, guesses.result) == roles


@pytest.mark.parametrize(
    ("name", "roles"),
    [
        ("lung", ("time", "status")),
        ("veteran", ("time", "status")),
        ("aml", ("time", "status")),
        ("ovarian", ("futime", "fustat")),
        ("rotterdam", ("dtime", "death")),
        ("gbsg", ("rfstime", "status")),
        ("nwtco", ("edrel", "rel")),
    ],
)
def test_the_roles_in_real_tables_with_a_row_a_subject(r, name, roles):
    guesses = Guesses(pm.r_bridge.run(f"survival::{name}"))
    assert (guesses.event_time, guesses.status) == roles
    assert guesses.repeated_ids == {}
    assert visit_columns(guesses) == []


@pytest.mark.parametrize("order", ["by subject", "by visit", "shuffled", "shuffled, own times"])
def test_a_repeated_id_under_any_name_is_found(open_bench, order):
    tests = ASCITES[ASCITES["time"] > 0].rename(columns={"id": "code"})
    if order == "shuffled, own times":
        tests = tests[["code", "time", "result", "sex"]]
        tests = tests.assign(time=tests["time"] + np.linspace(0, 0.1, len(tests)))
    elif order != "by subject":
        tests = tests[["code", "time", "result"]].sort_values("time")
    if order.startswith("shuffled"):
        tests = tests.sample(frac=1, random_state=1)
    assert Guesses(tests).subject == "code"
    bench = open_bench(tests, method="kaplan_meier")
    assert f"'code' has 270 values in {len(tests):,} rows" in refusal(bench)
    assert is_shown(bench._panel.controls["distinct"].view)
    bench._panel.set({"distinct": True})
    assert bench.fit.n == len(tests)


def test_an_id_that_only_numbers_the_rows_is_questioned(open_bench):
    tests = ASCITES.rename(columns={"id": "patient"}).assign(id=np.arange(len(ASCITES)))
    bench = open_bench(tests, method="adjusted_ph")
    bench._panel.set(ACCURACY)
    assert bench.fit.n == len(tests)
    assert "'patient' has 270 values" in bench._session.status.words
    assert "choose it as the “Subject”" in bench._session.status.words


def renamed_pbc(**columns):
    """A real time and status, and real covariates, under other names."""
    people = pm.datasets.load("pbcseq").drop_duplicates("id").reset_index()
    made = {
        "time": people["futime"],
        "died": 1 * (people["status"] == 2),
        "number": people["age"],
        "flag": people["trt"],
    }
    return pd.DataFrame({name: made[kind] for name, kind in columns.items()})


@pytest.mark.parametrize(
    ("columns", "formula", "doubt"),
    [
        ({"age_years": "number", "fu_months": "time", "died": "died"}, "fu_months, died", None),
        ({"exposed": "flag", "time": "time", "died": "died"}, "time, died", None),
        ({"smoking_status": "flag", "time": "time", "relapse": "died"}, None, "'relapse'"),
        ({"pfs_months": "number", "os_months": "time", "death": "died"}, None, "'os_months'"),
    ],
)
def test_a_guess_with_a_rival_is_a_caution(open_bench, columns, formula, doubt):
    bench = open_bench(renamed_pbc(**columns), method="kaplan_meier")
    assert formula is None or bench.fit.formula == f"Surv({formula}) ~ 1"
    if doubt:
        assert doubt in bench.python_code
        assert bench._session.status.kind == "stale"
        assert is_shown(bench._panel.controls["checked"].view)
        bench._panel.set({"checked": True})
    assert "guessed" not in bench.python_code
    assert bench._session.status.kind == "current"


def test_a_status_whose_name_may_reverse_it_is_asked_about(open_bench):
    bench = open_bench(renamed_pbc(time="time", alive_status="died"), method="kaplan_meier")
    assert "tick what these values" in refusal(bench)
    bench._panel.set({"status": ("alive_status", {"0": "censored", "1": "event"})})
    assert bench.fit.curve.n_event.sum() == 140
    assert bench._session.status.kind == "current"


def test_an_origin_with_no_telling_name_is_a_caution(open_bench):
    people = sheets.pbc_with_dates().drop_duplicates("Patient no").drop(columns="Seen on")
    bench = open_bench(people.rename(columns={"Randomised": "dob"}), method="kaplan_meier")
    assert "was guessed as 'dob'" in bench.python_code
    bench._panel.set({"time": "Age", "origin": None})
    bench._panel.set({"time": "Last contact"})
    assert "was guessed as 'dob'" in bench.python_code
