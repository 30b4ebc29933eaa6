"""Estimates against icensmis, R's glm and survfit, and the paper's simulation."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.studies import ACCURACY, ASSUMED, PERFECT, Reference, trial


# The expected values are those of icensmis 1.5.0.
@pytest.mark.parametrize(
    ("name", "npv", "sizes", "log_likelihood", "coefficients"),
    [
        ("pbc_ascites", 1, (270, 1455), -331.512487, [1.01602, 0.05125]),
        ("pbc_ascites", 0.95, (270, 1455), -335.677429, [1.07207, 0.09758]),
        ("pbc_hepato", 1, (142, 869), -438.699230, [0.72918, -0.34286]),
    ],
)
def test_pbc(name, npv, sizes, log_likelihood, coefficients):
    tests = pm.datasets.load(name)
    fit = pm.adjusted_ph("result ~ log(bili) + trt", tests, baseline_npv=npv, **ASSUMED)
    assert (fit.n, len(tests)) == sizes
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)
    assert_allclose(fit.params[["log(bili)", "trt"]], coefficients, atol=1e-5)
    hazards = fit.summary().iloc[2:].rename(columns={"estimate": "survival"})
    for rows in (fit.curve.to_frame(), fit.predict(tests.head(1)).to_frame(), hazards):
        assert rows.eval("0 <= lower <= survival <= upper <= 1 and lower < upper").all()


def test_the_shipped_data_are_those_of_r(r):
    ours = pm.datasets.load("pbcseq")
    ours["sex"] = ours["sex"].cat.codes + 1
    assert_allclose(ours, r.frame("pbcseq")[ours.columns], rtol=1e-14)


def test_perfect_accuracy_is_the_cloglog_glm(r):
    tests = trial(500, dropout=0.1, stop_at_positive=True, **PERFECT)
    tests["site"] = np.array(list("abc"))[tests["id"] % 3]
    fit = pm.adjusted_ph("result ~ arm * z + site", tests, **PERFECT)
    r(
        "g <- glm(result ~ 0 + factor(time) + arm * z + site, binomial('cloglog'), d,"
        " control = list(epsilon = 1e-14))",
        d=tests,
    )
    assert list(fit.params.index[:5]) == ["arm", "z", "site[T.b]", "site[T.c]", "arm:z"]
    assert_allclose(fit.params[:5], r.numbers("coef(g)[-(1:4)]"), atol=1e-7)
    assert_allclose(fit.params[5:], r.numbers("1 - exp(-exp(coef(g)[1:4]))"), atol=1e-7)
    assert fit.log_likelihood == pytest.approx(r.numbers("logLik(g)")[0], abs=1e-9)
    # glm uses the expected information, and we the observed.
    assert_allclose(fit.std_errors[:5], r.numbers("sqrt(diag(vcov(g)))[-(1:4)]"), rtol=0.02)


def by_subject(tests):
    return tests.sort_values("time").groupby("id", as_index=False).last()


def test_the_naive_curve_is_kaplan_meier_to_the_first_positive(r):
    tests = trial(dropout=0.1)
    fit = pm.adjusted_ph("result ~ strata(arm)", tests, **ACCURACY)
    until_positive = tests[tests.groupby("id")["result"].cumsum() - tests["result"] == 0]
    r(
        "s <- summary(survfit(Surv(time, result) ~ arm, d, conf.type = 'log-log'))",
        d=by_subject(until_positive),
    )
    fields = {"survival": "surv", "std_err": "std.err", "lower": "lower", "n_risk": "n.risk"}
    for column, field in fields.items():
        assert_allclose(getattr(fit.naive, column), r.numbers(f"s${field}"), atol=1e-9)


@pytest.mark.parametrize("sensitivity", [0.8, "own", pm.SinceOnset([0.6, 0.9])])
def test_one_row_a_subject_is_one_row_a_test(sensitivity):
    tests = trial(dropout=0.1, stop_at_positive=True).assign(own=lambda d: 0.7 + d["id"] % 2 / 5)
    accuracy = {"sensitivity": sensitivity, "specificity": 0.95}
    long = pm.adjusted_ph("result ~ arm + z", tests, **accuracy)
    short = pm.adjusted_ph("Surv(time, result) ~ arm + z", by_subject(tests), **accuracy)
    assert short.log_likelihood == pytest.approx(long.log_likelihood)
    assert_allclose(short.params, long.params, atol=1e-9)


def test_order_ids_and_units_do_not_matter():
    tests = trial(missed=0.2)
    fit = pm.adjusted_ph("result ~ arm + z", tests, **ACCURACY)
    changed = tests.sample(frac=1, random_state=0).assign(
        id=lambda d: "p" + d["id"].astype(str),
        time=lambda d: d["time"] * 1e-9,
        z=lambda d: 2e9 + 1e6 * d["z"],
    )
    other = pm.adjusted_ph("result ~ arm + z", changed, **ACCURACY)
    assert_allclose(other.params[:2] * [1, 1e6], fit.params[:2], rtol=1e-7)
    assert_allclose(other.std_errors[:2] * [1, 1e6], fit.std_errors[:2], rtol=1e-7)
    assert_allclose(other.curve.lower, fit.curve.lower, rtol=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_no_start_finds_a_higher_likelihood(seed):
    accuracy = {"sensitivity": 0.6, "specificity": 0.9}
    tests = trial(80, seed, missed=0.2, **accuracy)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.FitWarning)
        fit = pm.adjusted_ph("result ~ arm + z", tests, **accuracy)
    reference, rng = Reference(tests, ["arm", "z"], **accuracy), np.random.default_rng(seed)
    starts = np.hstack([rng.normal(size=(5, 2)), rng.uniform(0.01, 0.4, (5, 4))])
    best = max(reference.maximum(start) for start in starts)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-5)


def test_a_small_stratum_with_missed_visits_at_face_value():
    tests = pm.datasets.load("pbc_hepato").assign(x=lambda d: np.log(d["bili"]))
    naive = pm.adjusted_ph("result ~ x + strata(sex)", tests, **ASSUMED).naive_fit
    kept = tests[tests.groupby("id")["result"].cumsum() - tests["result"] == 0]
    parts = [Reference(rows, ["x"], **PERFECT) for _, rows in kept.groupby("sex", observed=True)]

    def profile(b):
        starts = (np.r_[b, np.full(len(part.bounds) - 1, 0.2)] for part in parts)
        return sum(part.maximum(next(starts), lambda params: params[0] - b) for part in parts)

    assert naive.converged
    assert profile(naive.params["x"]) == pytest.approx(naive.log_likelihood, abs=1e-5)
    assert max(profile(naive.params["x"] + by) for by in (-0.02, 0.02)) < naive.log_likelihood


# Meier, Richardson and Hughes (2003), Table 1: per cent bias, SD and coverage, of 1,000 runs.
@pytest.mark.parametrize(
    ("sensitivity", "specificity", "hazard", "n", "naive", "adjusted"),
    [
        (0.8, 0.95, 0.05, 800, (-36.7, 0.10, 0.01), (0.8, 0.19, 0.96)),
        (0.4, 0.90, 0.10, 1200, (-56.1, 0.07, 0.00), (1.8, 0.20, 0.95)),
    ],
)
@pytest.mark.simulation
def test_table_1(sensitivity, specificity, hazard, n, naive, adjusted):
    accuracy, runs, rows = {"sensitivity": sensitivity, "specificity": specificity}, 500, []
    for seed in range(runs):
        tests = pm.simulate.repeated_tests(
            n,
            hazard_ratio=np.exp(1.3),
            survival=(1 - hazard) ** np.arange(1, 6),
            dropout=[0, *[0.0125] * 4],
            stop_at_positive=True,
            seed=seed,
            **accuracy,
        )
        fit = pm.adjusted_ph("result ~ arm", tests, **accuracy)
        rows.append([[each.params["arm"], each.std_errors["arm"]] for each in (fit.naive_fit, fit)])
    for (estimate, error), (bias, sd, coverage) in zip(
        np.transpose(rows, (1, 2, 0)), (naive, adjusted), strict=True
    ):
        both_errors = np.sqrt(1 / runs + 1 / 1000)
        assert estimate.mean() == pytest.approx(1.3 * (1 + bias / 100), abs=3 * sd * both_errors)
        assert estimate.std() == pytest.approx(sd, rel=0.15)
        assert np.mean(np.abs(estimate - 1.3) < 1.96 * error) == pytest.approx(coverage, abs=0.03)


def test_memory_is_linear_in_subjects_and_in_visits():
    def peak(n, visits):
        tests = trial(n, survival=0.6 ** (np.arange(1, visits + 1) / visits))
        tracemalloc.start()
        assert pm.adjusted_ph("result ~ arm + z", tests, **ACCURACY).curve.std_err.all()
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    small = peak(3000, 6)
    assert peak(30_000, 6) < 11 * small
    assert peak(3000, 60) < 11 * small


def test_a_fit_is_immutable_pickles_and_leaves_its_input_alone():
    tests = trial().assign(site=lambda d: d["id"] % 3)
    before = tests.copy()
    fit = pm.adjusted_ph("result ~ arm + factor(site)", tests, **ACCURACY)
    pd.testing.assert_frame_equal(tests, before)
    copy = pickle.loads(pickle.dumps(fit))
    params = fit.params
    params.iloc[0] = 99
    tests["result"] = 0
    fit.diagnostics.append("changed")
    assert repr(copy) == repr(fit)
    assert_allclose(copy.predict(before.head(1)).upper, fit.predict(before.head(1)).upper)
    assert "<table" in fit._repr_html_()
    with pytest.raises(AttributeError):
        fit.converged = False
