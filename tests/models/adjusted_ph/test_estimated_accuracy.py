"""Limits and cautions where the accuracy is estimated, or comes from an outside study."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymissurv as pm
from benchmarks.papers.accuracies import coverage
from benchmarks.papers.assumptions import study
from pymissurv.errors import quietly
from pymissurv.inference.profile.path import ProfilePath
from tests.support.studies import table

STUDIES = {"sensitivity": pm.StudyCounts(40, 50), "specificity": pm.StudyCounts(96, 100)}
STOPPED = study(3, stop_at_positive=True)


def test_the_path_of_a_quadratic_likelihood_gives_wald_limits():
    """g = 1 + 0.3 r with an error of 0.4 at each r, so its whole error is 0.5."""
    roots = np.array([-2, -1.5, -0.8, 0, 0.8, 1.5, 2])
    path = ProfilePath.through(roots, roots, lambda _, own: own, (True, True), z=2)
    values, errors = np.add.outer(0.3 * roots, [1, 2.5]), np.full((7, 2), 0.4)
    assert_allclose(path.limits(values, errors), [[0, 1.5], [2, 3.5]], atol=1e-3)
    assert_allclose(path.root_at_zero(values, errors), [2, 5], rtol=1e-3)


def test_one_visit_against_a_grid():
    """With 120 positives in 1,000 at a sensitivity of 1, S is the share negative over the
    specificity. The main study says nothing of the specificity until S reaches 1.
    """
    tests = table(["+"] * 120 + ["-"] * 880)
    fit = pm.adjusted_ph("result ~ 1", tests, sensitivity=1, specificity=pm.StudyCounts(59, 60))
    survival, specificity = np.meshgrid(np.linspace(0.8, 1, 1001), np.linspace(0.85, 0.9999, 1500))
    wilson = (59 - 60 * specificity) ** 2 / (60 * specificity * (1 - specificity))
    study = 2 * (stats.binom.logpmf(59, 60, 59 / 60) - stats.binom.logpmf(59, 60, specificity))
    own = stats.binom.logpmf(880, 1000, 0.88) - stats.binom.logpmf(
        880, 1000, survival * specificity
    )
    kept = survival[np.minimum(wilson, study) + 2 * own < stats.chi2.ppf(0.95, 1)]
    assert_allclose([fit.curve.lower[0], fit.curve.upper[0]], [kept.min(), kept.max()], atol=2e-3)


def test_an_accuracy_that_rests_on_its_study_keeps_wilsons_limits(r):
    fit = pm.adjusted_ph("result ~ arm", STOPPED, **STUDIES)
    for name, counts in STUDIES.items():
        wilson = r.numbers(f"prop.test({counts.correct}, {counts.total}, correct = FALSE)$conf.int")
        lower, upper = fit.accuracies.loc[name, ["lower", "upper"]]
        assert lower < wilson[0] + 1e-4
        assert upper > wilson[1] - 1e-4
        assert upper - lower < 1.25 * np.ptp(wilson)


def test_with_tests_after_a_positive_the_limits_are_the_coefficients_own_profile():
    with quietly():
        fit = pm.adjusted_ph("result ~ arm", study(1, n=250), **dict.fromkeys(STUDIES, "estimate"))
    assert "profile limits" in repr(fit)
    exact = fit.profile_intervals()[["lower", "upper"]]
    assert_allclose(fit.summary().loc[exact.index, ["lower", "upper"]], exact, atol=0.03)


@pytest.mark.parametrize("baseline", ["visits", "weibull"])
def test_every_curve_allows_for_the_studies(baseline):
    """Each must hold the estimates that it has at a specificity within the study's limits."""

    def results(**accuracy):
        with quietly():
            fit = pm.adjusted_ph("result ~ arm", STOPPED, baseline=baseline, **STUDIES | accuracy)
        fit = pickle.loads(pickle.dumps(fit))
        curves = [fit.curve, fit.predict(pd.DataFrame({"arm": [0]})), fit.curves_by("arm")]
        tables = [each.at(5) for each in curves]
        tables += [fit.states(5), fit.time_in_states(5), fit.curve.restricted_mean(5)]
        tables += [curves[-1].compare(5), fit.summary().iloc[:1]]
        names = dict.fromkeys(["survival", "probability"], "estimate")
        return pd.concat([x.rename(columns=names)[["estimate", "lower", "upper"]] for x in tables])

    own = results()
    for specificity in (0.925, 0.983):
        values = results(sensitivity=0.8, specificity=specificity)["estimate"].to_numpy()
        assert ((own["lower"] < values) & (values < own["upper"])).all()
    assert own["lower"].iloc[0] > 0.45


@pytest.mark.parametrize("seed", range(8))
def test_p_values_agree_with_the_limits(seed):
    tests = study(seed, n=600, stop_at_positive=True)
    tests["z"] = np.random.default_rng(seed).normal(size=600)[tests["id"]] + 0.3 * tests["arm"]
    with quietly():
        fit = pm.adjusted_ph("result ~ z", tests, **STUDIES)
    ratio = fit.hazard_ratios.loc["z"]
    assert (ratio["lower"] < 1 < ratio["upper"]) == (ratio["p_value"] > 0.05)
    if fit.converged:
        with quietly():
            gaps = fit.curves_by("z", [0, 1]).compare(5)
        assert ((gaps["lower"] * gaps["upper"] < 0) == (gaps["p_value"] > 0.05)).all()


def test_a_ratio_with_no_upper_limit_is_shown_as_such(r):
    fit = pm.adjusted_ph("result ~ arm", STOPPED, **STUDIES)
    ratio, lower, upper = fit.hazard_ratios.iloc[0, :3]
    assert upper == np.inf
    assert fit.table().iloc[0, 0] == f"{ratio:.2f} ({lower:.2f} to infinity)"
    assert fit.plot_hazard_ratios().get_xlim()[1] < 2 * ratio
    assert "limits are by profile likelihood" in fit.methods()
    with pytest.raises(Exception, match="do not come from a normal quantile"):
        r("confint(fit, level = 0.9)", fit=fit.to_r())


def test_clusters_of_one_subject_change_next_to_nothing():
    plain, robust = (
        pm.adjusted_ph("result ~ arm", STOPPED, cluster=each, **STUDIES) for each in (None, "id")
    )
    limits = ["lower", "upper"]
    assert_allclose(robust.summary()[limits][:3], plain.summary()[limits][:3], atol=0.01)
    assert_allclose(robust.curve.to_frame()[limits], plain.curve.to_frame()[limits], atol=0.005)


def test_an_accuracy_that_no_disagreement_supports_brings_a_warning(r):
    """In psor no positive is followed by a negative, but visits come sooner after progression."""
    r.require("msm")
    psor = r.frame("transform(msm::psor, first = ave(months, ptnum, FUN = min))")
    options = {"id": "ptnum", "time": "months", "entry": "first", "prevalent": "drop"}
    with quietly() as said:
        pm.adjusted_ph("state > 1 ~ 1", psor, **options, **dict.fromkeys(STUDIES, "estimate"))
    assert any("After a positive, 0 tests were negative" in each for each in said)


def test_the_advice_on_an_estimated_sensitivity_finds_the_true_curve():
    survival = np.exp(-0.1 * np.arange(1, 7))
    design = {"hazard_ratio": 1, "survival": survival, "specificity": 0.97, "seed": 1}
    tests = pm.simulate.repeated_tests(20_000, sensitivity=pm.SinceOnset([0.6, 0.9]), **design)
    fit = pm.adjusted_ph("result ~ 1", tests, sensitivity="estimate", specificity=0.97)
    assert (fit.curve.lower[:4] > survival[:4] + 0.01).all()
    (advice,) = re.findall(r"established disease.*`sensitivity=(.*?)`", " ".join(fit.diagnostics))
    again = pm.adjusted_ph("result ~ 1", tests, sensitivity=eval(advice), specificity=0.97)
    assert_allclose(again.curve.survival, survival, atol=0.012)


@pytest.mark.simulation
def test_limits_cover_where_testing_stops_at_a_positive():
    """The delta method's limits for S(5) cover 0.67. The Monte Carlo error is 0.015."""
    shares = coverage(200, (50, 100), {"stop_at_positive": True}).mean()
    assert shares[["arm", "S(1)", "S(3)", "S(5)", "specificity"]].min() >= 0.93


def test_a_hazard_that_is_certain_at_one_accuracy_comes_back_at_the_next():
    patterns = [(0, 0), (0, 1), (1, 0), (1, 1)] * 2
    results = np.repeat(patterns, [15, 45, 8, 32, 6, 34, 12, 48], axis=0).ravel()
    rows = np.arange(400)
    tests = pd.DataFrame({"id": rows // 2, "time": 1 + rows % 2, "arm": rows // 200, "y": results})
    with quietly():
        fit = pm.adjusted_ph("y ~ arm", tests, sensitivity=pm.StudyCounts(16, 20), specificity=0.99)
        for refit in fit._solution.refits.solutions:
            held = refit.model.likelihood.held[1]
            stated = pm.adjusted_ph("y ~ arm", tests, sensitivity=held, specificity=0.99)
            expected = stated.log_likelihood + stats.binom.logpmf(16, 20, held)
            assert refit.log_likelihood == pytest.approx(expected, abs=1e-6)
