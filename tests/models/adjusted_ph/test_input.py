"""Real tables: each fault gets its message, and each oddity its right answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.studies import ACCURACY, table, trial

TESTS = trial(200)
CLEAN = pm.adjusted_ph("result ~ arm + z", TESTS, **ACCURACY)
BASELINE = TESTS.drop_duplicates("id").assign(time=0, result=0)
JITTER = np.random.default_rng(0).uniform(-0.3, 0.3, len(TESTS))


def fit(tests=TESTS, formula="result ~ arm + z", **options):
    return pm.adjusted_ph(formula, tests, **{**ACCURACY, **options})


def assert_as_clean(other):
    assert other.log_likelihood == pytest.approx(CLEAN.log_likelihood, abs=1e-9)
    assert_allclose(other.params, CLEAN.params, atol=1e-8)


def test_jittered_times_are_kept_or_moved_to_visits():
    jittered = TESTS.assign(time=TESTS["time"] + JITTER)
    with pytest.raises(pm.DataError, match="800 distinct times.*`visits="):
        fit(jittered, baseline="visits")
    assert "800 distinct times, so time is continuous" in fit(jittered).diagnostics[0]
    with pytest.warns(pm.VisitWarning, match="distinct times"):
        fit(jittered.round({"time": 1}))
    snapped = fit(jittered, visits=[4, 3, 2, 1])
    assert_as_clean(snapped)
    assert "Moved 800 tests" in snapped.diagnostics[0]


def test_times_that_differ_by_rounding_are_one_visit():
    assert_as_clean(fit(TESTS.assign(time=TESTS["time"] + JITTER * 1e-12)))


def test_a_planned_visit_with_no_tests_gets_no_row():
    other = fit(visits=[0, 1, 2, 2.5, 3, 4, 5])
    assert_as_clean(other)
    assert "No one was tested at 2.5, 5" in other.diagnostics[0]


def test_tests_far_from_the_schedule_warn():
    with pytest.warns(pm.VisitWarning, match="200 tests came well after the last planned visit"):
        fit(visits=[1, 2, 3])
    with pytest.warns(pm.VisitWarning, match="200 tests nearest to 0 became baseline"):
        fit(TESTS.assign(result=TESTS["result"] * (TESTS["time"] > 1)), visits=[0, 2.1, 3, 4])


def test_visits_in_another_unit_warn():
    with pytest.warns(pm.VisitWarning, match="same unit"):
        fit(visits=[365, 730])


def test_a_dropped_subject_adds_no_visit():
    subjects = TESTS.drop_duplicates("id").assign(time=lambda d: 1 + d["id"] % 4, w=1)
    extra = pd.concat([subjects, subjects.head(1).assign(time=2.5, w=0)])
    with_extra, without = (
        fit(each, "Surv(time, truth) ~ 1", weights="w", specificity=1) for each in (extra, subjects)
    )
    assert with_extra.params.equals(without.params)


def test_time_zero_is_not_a_visit():
    assert_as_clean(fit(pd.concat([TESTS, BASELINE])))
    assert_as_clean(fit(pd.concat([TESTS, BASELINE.assign(result=np.nan)])))


def test_covariates_given_once_serve_all_of_a_subjects_rows():
    with pytest.warns(pm.MissingDataWarning, match="'z' is missing in"):
        assert_as_clean(fit(pd.concat([TESTS.assign(z=np.nan), BASELINE])))


def test_what_is_left_out_is_counted():
    extra = table(["+-", "-+", "--"], arm=[0, 1, 1], z=[np.nan, 1, 1]).assign(
        id=lambda d: d.id + 900
    )
    extra.loc[extra["id"] == 901, "result"] = np.nan
    extra.loc[extra["id"] == 902, "time"] = np.nan
    with pytest.warns(pm.MissingDataWarning):
        other = fit(pd.concat([TESTS, extra], ignore_index=True))
    assert_as_clean(other)
    assert other.diagnostics[:4] == [
        "Dropped 2 rows with a missing value in 'time' (rows 804, 805).",
        "2 rows with a missing 'result' counted as no test (rows 802, 803).",
        "Dropped 1 subject (2 rows) with no test after time 0: subject 901.",
        "Dropped 1 subject (2 rows) with a missing value in 'z': subject 900. To keep them, add "
        "missing='impute'.",
    ]


def test_results_as_words_or_by_a_comparison():
    assert_as_clean(fit(TESTS.assign(result=np.where(TESTS["result"], "Pos", "NEG"))))
    assert_as_clean(fit(TESTS.assign(state=TESTS["result"] + 1), "state == 2 ~ arm + z"))


def changed(column, row, value):
    return TESTS.assign(**{column: TESTS[column].astype(float).mask(TESTS.index == row, value)})


SUBJECTS = TESTS.drop_duplicates("id", keep="last")
SURV = "Surv(time, result) ~ arm"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": TESTS.head(0)}, "empty"),
        ({"tests": BASELINE}, "No subject has a test result after time 0"),
        ({"tests": TESTS.assign(result=0)}, "no positive results"),
        ({"tests": table(["-+"], arm=[1], z=[2])}, "'arm', 'z' is constant"),
        ({"tests": changed("time", 7, -1)}, r"'time' is negative \(-1\) in row 7"),
        ({"tests": changed("time", 7, np.inf)}, "'time' is infinite .* row 7"),
        ({"tests": changed("z", 7, np.inf).query("time == 4")}, "'z' is infinite .* row 7"),
        ({"tests": TESTS.assign(result=TESTS["result"] + 1)}, "neither 0 nor 1.*result == <code"),
        ({"tests": TESTS.assign(z=4.2)}, "'z' is constant"),
        ({"tests": TESTS.assign(z="a")}, "'z' is constant"),
        ({"tests": TESTS.assign(z=1 - 3 * TESTS["arm"])}, "'arm', 'z' are collinear"),
        ({"tests": TESTS.assign(z=np.nan)}, "No subject is left.*'z'"),
        ({"tests": changed("z", 7, 9)}, "'z' changes over time .for subject 2.*row at time 0"),
        (
            {"tests": pd.concat([TESTS, BASELINE.assign(result=BASELINE["id"].isin([4, 9]))])},
            "time 0 for subjects 4, 9. These are prevalent",
        ),
        (
            {
                "tests": TESTS.astype({"id": object}).assign(
                    id=lambda d: d["id"].mask(d["time"] == 1, d["id"].map(str))
                )
            },
            "only in type",
        ),
        ({"formula": "result ~ arms"}, "no column 'arms'. Did you mean 'arm'"),
        ({"formula": "result ~ arm + strata(arm)"}, "constant within strata"),
        ({"formula": "result ~ strata(time)"}, "each subject has one stratum"),
        ({"id": "patient"}, r"no column 'patient' \(for `id=`\)"),
        ({"weights": "time"}, "each subject has one weight"),
        ({"sensitivity": 0.5, "specificity": 0.5}, "must be above 1"),
        ({"sensitivity": pm.SinceOnset([0.01, 0.04])}, r"Sensitivity \(0.04\)"),
        ({"sensitivity": 80}, "Write 95% as 0.95"),
        ({"sensitivity": np.nan}, "must be a number in"),
        ({"sensitivity": [0.5, 0.8]}, "cannot be a list"),
        ({"sensitivity": {1: 0.8, 2: 0.9}}, "no value for the visit at 3, 4"),
        ({"sensitivity": "z"}, r"'z' is not in \[0, 1\]"),
        ({"specificity": pm.SinceOnset([0.9])}, "no meaning for specificity"),
        ({"sensitivity": 1, "specificity": 1}, r"results of subjects \d.* are impossible"),
        ({"sensitivity": pm.SinceOnset([0.5, 1]), "visits": [0.2, 1, 2, 3, 4]}, "at time 0.2"),
        (
            {
                "sensitivity": pm.SinceOnset([0, 0.9]),
                "specificity": 1,
                "tests": table(["--+", "-++", "---"]),
                "formula": "result ~ 1",
            },
            r"cannot identify 'hazard\[3\]'",
        ),
        ({"tests": trial(stop_at_positive=True), "sensitivity": "estimate"}, "tested again"),
        ({"visits": [1, 1, 2]}, "each once"),
        ({"baseline_npv": 0}, "baseline_npv"),
        ({"formula": SURV, "id": "id"}, "'id' repeats"),
        ({"formula": SURV, "tests": SUBJECTS, "time": "time"}, "`time` has no meaning"),
        ({"formula": SURV, "tests": SUBJECTS, "gold": "truth"}, "one row a test"),
        (
            {"formula": "Surv(arm, time, result) ~ 1", "tests": SUBJECTS, "entry": 0},
            "has the entry times already",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pm.DataError, match=message):
        fit(**options)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"site": ["a"]}, "no column 'z'"),
        ({"site": ["a"], "z": [np.nan], "arm": 0}, "'z' is missing"),
        ({"site": ["a"], "z": ["high"], "arm": 0}, "'z': it was a number"),
        ({"site": ["c"], "z": [1], "arm": 0}, r"\('c'\) is a level that the model does not know"),
        ({"site": ["a"], "z": [1], "arm": 2}, "no stratum arm=2"),
    ],
)
def test_bad_new_data(new, message):
    tests = TESTS.assign(site=np.where(TESTS["id"] % 2, "a", "b"))
    with pytest.raises(pm.DataError, match=message):
        fit(tests, "result ~ site + z + strata(arm)").predict(pd.DataFrame(new))


def test_identical_new_rows_stay_apart():
    assert len(CLEAN.predict(TESTS.head(3)).strata) == 3


def test_changing_the_table_afterwards_does_not_change_a_fit():
    tests = trial().assign(se=0.8)
    fit = pm.adjusted_ph("result ~ arm + z", tests, sensitivity="se", specificity=0.97)
    held = fit._solution.model.tests
    for values in (held.sensitivity.known, held.covariates, held.visit, held.subject):
        assert not any(np.shares_memory(values, tests[name].to_numpy()) for name in tests)
