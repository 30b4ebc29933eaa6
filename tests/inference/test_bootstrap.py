import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import pymissurv as pm
from pymissurv.errors import quietly
from pymissurv.inference.parallel import one_blas_thread
from tests.support.studies import ACCURACY, table, trial

TESTS = trial(1000)
FIT = pm.adjusted_ph("result ~ arm + z", TESTS, **ACCURACY)
PATIENTS = pm.datasets.load("pbcseq").drop_duplicates("id")
KAPLAN_MEIER = pm.kaplan_meier("Surv(futime, status == 2) ~ trt", PATIENTS)


@pytest.mark.parametrize("fit", [FIT, KAPLAN_MEIER])
def test_a_seed_gives_the_same_answer_for_any_number_of_workers(fit):
    alone = fit.bootstrap(40, seed=3)
    together = fit.bootstrap(40, seed=3, n_jobs=2)
    pd.testing.assert_frame_equal(alone.replicates, together.replicates, check_exact=True)
    assert not alone.replicates.equals(fit.bootstrap(40, seed=4).replicates)


def test_a_seed_that_was_drawn_is_shown_and_repeats_the_result():
    first = FIT.bootstrap(40)
    seed = int(first.diagnostics[-1].split("seed ")[1].rstrip(")."))
    assert first.replicates.equals(FIT.bootstrap(40, seed=seed).replicates)


def test_a_replicate_is_a_fit_to_resampled_subjects():
    rng = np.random.default_rng(np.random.SeedSequence(7, spawn_key=(1,)))
    drawn = pd.DataFrame({"id": rng.integers(1000, size=1000) + 1, "copy": range(1000)})
    by_hand = pm.adjusted_ph("result ~ arm + z", drawn.merge(TESTS), id="copy", **ACCURACY)
    assert_allclose(FIT.bootstrap(40, seed=7).replicates.loc[1], by_hand.params, atol=1e-8)


def test_errors_agree_with_the_analytic_ones():
    boot, new = FIT.bootstrap(600, seed=1), TESTS.tail(1)
    assert boot.params.equals(FIT.params)
    assert_allclose(boot.std_errors, FIT.std_errors, rtol=0.1)
    assert_allclose(boot.curve.std_err, FIT.curve.std_err, rtol=0.1)
    assert_allclose(boot.predict(new).std_err, FIT.predict(new).std_err, rtol=0.1)
    assert_allclose(boot.curve.restricted_mean(4), FIT.curve.restricted_mean(4), rtol=0.1)
    summary = boot.summary()
    assert_allclose(summary[["lower", "upper"]].T, boot.replicates.quantile([0.025, 0.975]))
    assert_allclose(summary["hr_upper"][:2], np.exp(summary["upper"][:2]))
    assert "bootstrap percentile" in repr(pickle.loads(pickle.dumps(boot)))


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_weights_are_resampled_for_what_they_are(weight_type):
    weights = 1 + PATIENTS["id"] % 7
    fit = pm.kaplan_meier(
        "Surv(futime, status == 2) ~ 1", PATIENTS, weights=weights, weight_type=weight_type
    )
    boot = fit.bootstrap(1000, seed=1)
    assert_allclose(boot.curve.at(2000)["std_err"], fit.curve.at(2000)["std_err"], rtol=0.08)


def test_a_curve_at_one_keeps_its_profile_limit():
    fit = pm.adjusted_ph("result ~ 1", table(["--"] * 20 + ["-+"] * 10), **ACCURACY)
    assert fit.bootstrap(40, seed=1).curve.lower[0] == fit.curve.lower[0] < 1


def test_failed_replicates_are_counted_and_reported():
    tests = table(["+"] * 2 + ["-"] * 18 + ["+"] * 10 + ["-"] * 10, x=[0] * 20 + [1] * 20)
    fit = pm.adjusted_ph("result ~ x", tests, sensitivity=1, specificity=1)
    with pytest.warns(pm.BootstrapWarning, match="because a coefficient was infinite"):
        boot = fit.bootstrap(200, seed=1)
    failed = 200 - len(boot.replicates)
    # A replicate fails when it draws neither of the two events at x = 0.
    assert failed == pytest.approx(200 * (38 / 40) ** 40, abs=12)
    assert f"{failed} of 200 bootstrap replicates failed" in boot.diagnostics[-1]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_cancelling(n_jobs):
    cancel, seen = threading.Event(), []

    def progress(done, total):
        seen.append((done, total))
        cancel.set()

    with pytest.raises(pm.Cancelled):
        FIT.bootstrap(100_000, seed=1, n_jobs=n_jobs, progress=progress, cancel=cancel)
    assert len(seen) == 1
    assert seen[0][0] < seen[0][1] == 100_000
    assert len(FIT.bootstrap(40, seed=1, n_jobs=n_jobs).replicates) == 40


def test_the_progress_bar(capsys):
    FIT.bootstrap(40, seed=1, progress=False)
    assert capsys.readouterr().err == ""
    FIT.bootstrap(40, seed=1, progress=True)
    assert "40/40" in capsys.readouterr().err


@pytest.mark.slow
def test_a_p_value_is_the_level_at_which_the_limits_reach_one():
    """The replicates of `bili` are skewed, so a Wald test from their spread gives 0.31."""
    with quietly():
        fit = pm.adjusted_ph(
            "result ~ trt + sex + bili + albumin",
            pm.datasets.load("pbc_ascites"),
            sensitivity=0.85,
            specificity=0.975,
        ).bootstrap(200, seed=1)
    ratios = fit.hazard_ratios
    excludes_one = (ratios["lower"] > 1) | (ratios["upper"] < 1)
    assert excludes_one.to_dict() == (ratios["p_value"] < 0.05).to_dict()
    assert excludes_one["bili"]
    tail = ratios.loc["trt", "p_value"] / 2
    assert fit.replicates["trt"].quantile([tail, 1 - tail]).abs().min() < 1e-12
    assert ratios["p_value"].min() == pytest.approx(2 / (len(fit.replicates) + 1))


def test_too_few_replicates_give_no_limits_and_no_p_values():
    with pytest.warns(pm.BootstrapWarning, match="2 replicates are too few .* need 40"):
        boot = FIT.bootstrap(2, seed=1)
    assert boot.hazard_ratios[["lower", "upper", "p_value"]].isna().all(axis=None)
    assert np.isnan([boot.curve.lower, boot.curve.upper]).all()
    assert boot.table().loc["arm"].iloc[:2].tolist() == [f"{np.exp(FIT.params['arm']):.2f}", ""]


def test_a_fit_without_replicates_says_how_to_get_them():
    with pytest.raises(AttributeError, match="bootstrap"):
        _ = FIT.replicates


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 1}, "at least 2"),
        ({"n": 10**9}, "memory"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pm.DataError, match=message):
        FIT.bootstrap(**options)


def test_blas_is_limited_from_any_thread_and_then_restored():
    def counts():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    def limited():
        with one_blas_thread():
            return counts()

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = counts()
        assert max(pool.submit(limited).result()) == 1
        assert counts() == before
