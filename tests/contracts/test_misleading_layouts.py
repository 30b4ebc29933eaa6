"""Layouts that would give a wrong answer warn, and following the advice gives the truth."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymissurv as pm
from pymissurv.errors import quietly
from tests.support.fits import ASCITES, ASSUMED, GOLD

ACCURACY = {"sensitivity": 0.8, "specificity": 0.99}
RUNS = 200


def results(rng, onset, times):
    """Subjects by visits."""
    chance = np.where(onset[:, None] <= times, ACCURACY["sensitivity"], 1 - ACCURACY["specificity"])
    return rng.random(chance.shape) < chance


def long_table(times, positive, **columns):
    n, width = positive.shape
    table = {"id": np.repeat(np.arange(n), width), "result": positive.ravel().astype(int)}
    table |= {name: np.repeat(values, width) for name, values in columns.items()}
    return pd.DataFrame(table).assign(time=np.broadcast_to(times, positive.shape).ravel())


def coverage(limits, truth):
    with quietly():
        found = np.array([limits(np.random.default_rng(seed)) for seed in range(RUNS)])
    return np.mean((found[:, 0] <= truth) & (truth <= found[:, 1]))


def late_cohort(rng, n=800):
    """No effect of the arm, a rising hazard, and one arm that enters at years 0 to 3."""
    arm = np.arange(n) % 2
    entry, onset = arm * rng.integers(0, 4, n), 8 * rng.weibull(1.5, n)
    arm, entry, onset = (x[onset > entry] for x in (arm, entry, onset))
    times = entry[:, None] + np.arange(1, 6)
    return long_table(times, results(rng, onset, times), arm=arm, entry=entry)


@pytest.mark.slow
def test_late_entry_warns_and_its_advice_covers():
    with pytest.warns(pm.AssumptionWarning, match="start late.*`entry=`"):
        pm.adjusted_ph("result ~ arm", late_cohort(np.random.default_rng(1)), **ACCURACY)

    def limits(rng):
        fit = pm.adjusted_ph("result ~ arm", late_cohort(rng), entry="entry", **ACCURACY)
        return fit.summary().loc["arm", ["lower", "upper"]]

    assert coverage(limits, 0) >= 0.92


def test_missed_visits_are_not_taken_for_late_entry():
    rng, times = np.random.default_rng(1), np.arange(1, 7)
    tests = long_table(times, results(rng, rng.exponential(8, 2000), times))
    fit = pm.adjusted_ph("result ~ 1", tests.sample(frac=0.6, random_state=1), **ACCURACY)
    assert not any("late" in note for note in fit.diagnostics)


def dated_events(rng, n=1000):
    """The true survival is exp(-t / 5). The error-prone event is never later."""
    true, end = rng.exponential(5, n), rng.uniform(2, 12, n)
    seen = np.minimum(true, rng.exponential(25, n))
    data = pd.DataFrame({"time": np.minimum(seen, end), "status": seen <= end})
    gold = pd.DataFrame({"gold_time": np.minimum(true, end), "gold_status": 1.0 * (true <= end)})
    return data.join(gold[rng.random(n) < 0.5])


@pytest.mark.parametrize("estimator", [pm.validation_survival, pm.predictive_value_survival])
def test_dated_events_warn_when_moved_to_the_nearest_visit(estimator):
    data = dated_events(np.random.default_rng(1))
    on_visits = {"method": "efficient"} if estimator is pm.validation_survival else {}
    with pytest.raises(pm.DataError, match="rounding='up'"):
        estimator("Surv(time, status) ~ 1", data, gold=GOLD, **on_visits)
    with quietly():
        fit = estimator("Surv(time, status) ~ 1", data, gold=GOLD, visits=range(1, 7))
    assert any("half a gap later" in x and "rounding='up'" in x for x in fit.diagnostics)


def test_dated_events_rounded_up_cover():
    def limits(rng):
        options = {"gold": GOLD, "visits": range(1, 7), "rounding": "up"}
        fit = pm.validation_survival("Surv(time, status) ~ 1", dated_events(rng), **options)
        return fit.curve.at([2]).loc[0, ["lower", "upper"]]

    assert coverage(limits, np.exp(-2 / 5)) >= 0.92


def test_dated_events_rounded_up_with_perfect_predictive_values():
    data = dated_events(np.random.default_rng(1), 100_000)
    options = {"params": {"tau0": 1}, "visits": range(1, 7), "rounding": "up"}
    fit = pm.predictive_value_survival("Surv(time, status) ~ 1", data, **options)
    assert_allclose(fit.curve.survival[:6], np.exp(-np.arange(1, 7) * 0.24), atol=0.006)


def test_stray_dates_with_one_row_a_subject_warn_and_planned_visits_mend_them():
    rng, n, years = np.random.default_rng(1), 20_000, np.arange(1, 7)
    positive = results(rng, rng.exponential(17, n), years)
    last = np.where(positive.any(axis=1), positive.argmax(axis=1) + 1, 6)
    stray = rng.choice([-0.25, 0, 0.25], n, p=[0.2, 0.6, 0.2])
    data = pd.DataFrame({"time": last + stray, "status": positive.any(axis=1)})
    with quietly():
        wrong = pm.adjusted_ph("Surv(time, status) ~ 1", data, **ACCURACY)
    assert any("unevenly spaced" in x and "`visits=" in x for x in wrong.diagnostics)
    fit = pm.adjusted_ph("Surv(time, status) ~ 1", data, visits=years, **ACCURACY)
    assert fit.curve.survival[-1] == pytest.approx(np.exp(-6 / 17), abs=0.01)
    assert f"{last.sum():,} tests in all" in " ".join(repr(fit).split())


@pytest.mark.slow
def test_a_restricted_mean_interpolates_between_visits_and_covers():
    def curve(rng):
        times = np.arange(1, 7)
        tests = long_table(times, results(rng, rng.exponential(6.25, 800), times))
        return pm.adjusted_ph("result ~ 1", tests, **ACCURACY).curve

    truth = 6.25 * (1 - np.exp(-6 / 6.25))  # 3.86
    assert coverage(lambda x: curve(x).restricted_mean(6).loc[0, ["lower", "upper"]], truth) >= 0.92
    one = curve(np.random.default_rng(1))
    assert "interpolated" in repr(one.restricted_mean(6))
    steps = one.restricted_mean(6, interpolate=False)["estimate"].item()
    assert steps == pytest.approx(1 + one.survival[:5].sum())


def test_the_advice_on_prevalent_cases_removes_all_their_rows():
    first = ASCITES.drop_duplicates("id")
    tests = pd.concat([first.assign(time=0, result=1 * (first["id"] % 10 == 0)), ASCITES])
    with pytest.raises(pm.DataError, match="prevalent='drop'"):
        pm.adjusted_ph("result ~ trt", tests, **ASSUMED)
    fit = pm.adjusted_ph("result ~ trt", tests, prevalent="drop", **ASSUMED)
    expected = pm.adjusted_ph("result ~ trt", tests[tests["id"] % 10 != 0], **ASSUMED)
    assert_allclose(fit.params, expected.params)


@pytest.mark.parametrize(("term", "limit"), [("factor(id)", "500"), ("strata(id)", "4,000")])
def test_an_id_taken_for_a_factor_is_refused(term, limit):
    rng, times = np.random.default_rng(1), np.arange(1, 3)
    tests = long_table(times, results(rng, rng.exponential(5, 50_000), times))
    with pytest.raises(pm.DataError, match=limit):
        pm.adjusted_ph(f"result ~ {term}", tests, **ACCURACY)


@pytest.mark.parametrize(("weight_type", "words"), [(None, "frequenc"), ("sampling", "sampling")])
def test_the_header_says_how_weights_were_taken(weight_type, words):
    options = {"weights": "1 + id %% 3", "weight_type": weight_type}
    fits = [
        pm.adjusted_ph("result ~ trt", ASCITES, **ASSUMED, **options),
        pm.kaplan_meier("Surv(time, result) ~ 1", ASCITES, **options),
    ]
    assert all(words in repr(fit).split("\n\n")[0].lower() for fit in fits)


def test_hazards_at_an_impossible_covariate_are_explained_and_not_shown():
    fit = pm.adjusted_ph("result ~ albumin", ASCITES, **ASSUMED)
    assert fit.summary().loc["hazard[1]", "estimate"] > 0.9
    assert any("at covariates of 0" in note and "albumin" in note for note in fit.diagnostics)
    assert "hazard[1]" not in repr(fit)


def test_joblibs_multiprocessing_backend_gives_the_same_replicates():
    fit = pm.kaplan_meier(pm.Surv([2, 3, 5, 7, 9, 11], [1, 0, 1, 1, 0, 0]))
    with joblib.parallel_config(backend="multiprocessing"):
        shared = fit.bootstrap(40, seed=1, n_jobs=2)
    assert_array_equal(shared.replicates, fit.bootstrap(40, seed=1).replicates)


def test_age_as_time_without_entry_warns_even_if_all_enter_together():
    tests = pm.simulate.illness_death(300, entry=(60, 60), scale=40, seed=1).dropna()
    options = {"sensitivity": 0.8, "specificity": 0.97}
    with pytest.warns(pm.AssumptionWarning, match="No one is tested before time 60.*`entry=`"):
        pm.adjusted_ph("result ~ arm", tests, **options)
    assert pm.adjusted_ph("result ~ arm", tests, entry="entry", **options).converged
