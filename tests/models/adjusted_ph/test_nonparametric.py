"""baseline="nonparametric": against the visits model, Turnbull's estimate and brute force."""

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm

ASCITES, COHORT = pm.datasets.load("pbc_ascites"), pm.datasets.load("pbc_cohort")
ASSUMED = {"sensitivity": 0.7, "specificity": 0.97}
NO_MODEL = {"baseline": "nonparametric"}


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("result ~ 1", {}),
        ("result ~ strata(trt)", {"cluster": "id %% 20"}),
        ("result ~ 1", {"weights": "age / 50", "gold": "time == 10 & result == 1"}),
        ("result ~ 1", {"baseline_npv": 0.98, "error_correlation": 0.2}),
        ("result ~ 1", {"visits": [2, 4, 6, 8, 10], "sensitivity": "0.6 + trt / 5"}),
        ("result ~ 1", {"entry": 1, "subset": "time > 1"}),
    ],
)
def test_on_a_schedule_it_is_the_visits_model(formula, options):
    ours = pm.adjusted_ph(formula, ASCITES, **ASSUMED | options | NO_MODEL)
    visits = pm.adjusted_ph(formula, ASCITES, **ASSUMED | options)
    assert ours.log_likelihood == pytest.approx(visits.log_likelihood, abs=1e-7)
    for read, columns in [
        ("at", ["survival", "std_err"]),
        ("restricted_mean", ["estimate", "std_err"]),
    ]:
        tables = (getattr(each.curve, read)([2, 5, 8])[columns] for each in (ours, visits))
        np.testing.assert_allclose(*tables, atol=1e-6)
    np.testing.assert_allclose(*(x.naive.at(8)["survival"] for x in (ours, visits)), atol=1e-6)


def test_at_perfect_accuracy_it_is_turnbulls():
    tests = COHORT.dropna(subset="result").query("time > 0")
    tests = tests[tests.groupby("id")["result"].cumsum() == tests["result"]]
    ends = {
        name: tests["time"].where(tests["result"] == result).groupby(tests["id"]).max()
        for name, result in [("left", 0), ("right", 1)]
    }
    formula, intervals = "Surv(left, right, type='interval2') ~ 1", pd.DataFrame(ends)
    turnbull, perfect = pm.kaplan_meier(formula, intervals), {"sensitivity": 1, "specificity": 1}
    for given in [("result ~ 1", tests), (formula, intervals)]:
        ours = pm.adjusted_ph(*given, **perfect | NO_MODEL)
        assert ours.log_likelihood == pytest.approx(turnbull.log_likelihood, abs=1e-8)
        pd.testing.assert_frame_equal(ours.intervals, turnbull.intervals, atol=1e-7)


def test_exact_times_give_kaplan_meier():
    patients = pm.datasets.load("pbcseq").drop_duplicates("id")
    formula = "Surv(futime, status == 2) ~ 1"
    ours = pm.adjusted_ph(formula, patients, sensitivity=1, specificity=1, **NO_MODEL)
    tables = (x.curve.at([1000, 3000]) for x in (ours, pm.kaplan_meier(formula, patients)))
    np.testing.assert_allclose(*(x[["survival", "std_err"]] for x in tables), atol=1e-7)


def test_at_everyones_own_times_no_time_of_onset_would_raise_the_likelihood():
    tests = pm.datasets.load("pbc_screening").dropna(subset="result")
    fit = pm.adjusted_ph("result ~ 1", tests, prevalent="~ 1", **ASSUMED | NO_MODEL)

    def chances(onsets):
        positive = np.where(tests["time"].to_numpy()[:, None] >= onsets, 0.7, 0.03)
        by_test = np.where(tests[["result"]] == 1, positive, 1 - positive)
        return pd.DataFrame(by_test).groupby(tests["id"].to_numpy()).prod().to_numpy()

    intervals = fit.intervals
    likelihoods = chances(intervals["right"].to_numpy()) @ intervals["mass"].to_numpy()
    assert fit.log_likelihood == pytest.approx(np.log(likelihoods).sum(), abs=1e-8)
    gradient = (chances(np.append(tests["time"].unique(), np.inf)) / likelihoods[:, None]).mean(0)
    assert gradient.max() == pytest.approx(1, abs=1e-8)
    assert 1 - fit.curve.at(0)["survival"].item() == pytest.approx(intervals["mass"][0])


@pytest.mark.parametrize(
    ("formula", "options", "named"),
    [
        ("result ~ trt", {}, "covariates"),
        ("result ~ 1", {"death": "Surv(futime, died)"}, "`death`"),
        ("result ~ 1", {"time": "age + time", "entry": "age"}, "`entry`"),
        ("result ~ 1", {"sensitivity": "estimate"}, "estimated"),
        ("result ~ 1", {"specificity": pm.StudyCounts(97, 100)}, "StudyCounts"),
        ("result ~ 1", {"sensitivity": pm.SinceOnset([0.5, 0.8])}, "SinceOnset"),
        ("result ~ 1", {"error_correlation": "estimate"}, "`error_correlation`"),
        ("result ~ 1", {"start": 1}, "`start`"),
        ("result ~ 1", {"df": 3}, "`df`"),
    ],
)
def test_what_it_does_not_go_with(formula, options, named):
    with pytest.raises(pm.DataError, match=f"baseline='nonparametric'.*{named}"):
        pm.adjusted_ph(formula, COHORT, **ASSUMED | options | NO_MODEL)
