"""Likelihood-ratio tests, profile intervals and goodness of fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.models.adjusted_ph.accuracy.forecasts import forecasts
from tests.support.studies import ACCURACY, PERFECT, Reference, table, trial

TESTS = trial(300)
DROP = 1.920729  # half the 95% point of chi-squared


def fit(right, tests=TESTS, **options):
    return pm.adjusted_ph(f"result ~ {right}", tests, **{**ACCURACY, **options})


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("arm + poly(z, 2)", "arm + poly(z, 2)"), ("z + strata(arm)", "z + factor(time):arm")],
)
def test_likelihood_ratio_and_aic_equal_glm(r, ours, theirs):
    tests = trial(stop_at_positive=True, **PERFECT)
    small = fit("z", tests.sample(frac=1, random_state=0), **PERFECT)
    large = fit(ours, tests, **PERFECT)
    r(
        f"""a <- glm(result ~ factor(time) + z, binomial('cloglog'), d, epsilon = 1e-13)
        b <- update(a, . ~ factor(time) + {theirs})""",
        d=tests,
    )
    expected = r.numbers("anova(a, b, test = 'LRT')[2, c('Deviance', 'Df', 'Pr(>Chi)')]")
    assert_allclose(small.likelihood_ratio_test(large), expected, rtol=1e-6)
    assert_allclose(large.likelihood_ratio_test(small), expected, rtol=1e-6)
    assert large.aic == pytest.approx(r.numbers("AIC(b)")[0])


def test_a_stated_accuracy_can_be_tested():
    result = fit("arm", sensitivity=0.6).likelihood_ratio_test(fit("arm", sensitivity="estimate"))
    assert result["df"] == 1
    assert result["p_value"] < 1e-4
    with pytest.warns(pm.BoundaryWarning, match="edge of its range"):
        fit("1", specificity=1).likelihood_ratio_test(fit("1", specificity="estimate"))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (fit("z + I(z^2)"), "lacks 'arm'"),
        (fit("arm"), "same model"),
        (fit("arm + z", TESTS[TESTS["id"] > 1]), "different subjects"),
        (fit("arm + z", TESTS.iloc[1:]), "different tests"),
        (fit("arm + z", sensitivity=0.7), r"sensitivity differs \(0.8; 0.7\)"),
        (fit("arm + z", sensitivity=pm.StudyCounts(8, 10)), "sensitivity differs"),
        (fit("arm + z", baseline_npv=0.9), "baseline_npv"),
        (fit("arm + z", weights=TESTS["id"] % 2 + 1), "weights differ"),
        (fit("arm + z", weights=TESTS["id"] / 7), "no meaning with sampling weights"),
        (pm.kaplan_meier(pm.Surv([1])), "Give a fit by the same estimator"),
    ],
)
def test_fits_that_are_not_nested_are_refused(other, message):
    with pytest.raises(pm.DataError, match=message):
        fit("arm").likelihood_ratio_test(other)


def test_strata_that_cross_are_not_nested():
    with pytest.raises(pm.DataError, match="strata do not divide"):
        fit("strata(arm)").likelihood_ratio_test(fit("strata(id %% 3)"))


def test_sampling_weights_have_no_aic_or_profile():
    weighted = fit("arm", weights=TESTS["id"] / 7)
    with pytest.raises(pm.DataError, match="AIC has no meaning"):
        _ = weighted.aic
    with pytest.raises(pm.DataError, match="profile likelihood has no meaning"):
        weighted.profile_intervals()


def drop_at(full, tests, terms, term, limit):
    place = terms.index(term)
    start = np.r_[full.params[: len(terms)], np.full(4, 0.1)]
    start[place] = limit
    best = Reference(tests, terms, **ACCURACY).maximum(start, lambda params: params[place] - limit)
    return full.log_likelihood - best


def test_profile_intervals_against_a_constrained_optimiser():
    tests = trial(80).assign(z=lambda d: 5 * d["z"])
    full = fit("arm + z", tests)
    for term, row in full.profile_intervals().iterrows():
        assert row["lower"] < row["estimate"] < row["upper"]
        assert row["hr_upper"] == pytest.approx(np.exp(row["upper"]))
        for limit in row[["lower", "upper"]]:
            assert drop_at(full, tests, ["arm", "z"], term, limit) == pytest.approx(DROP, abs=1e-4)
    with pytest.raises(pm.DataError, match="This fit has: arm, z"):
        full.profile_intervals("hazard[1]")


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
@pytest.mark.parametrize("seed", range(8))
def test_profile_intervals_are_not_too_narrow_when_nearly_everyone_has_the_event(seed):
    tests = trial(40, seed, survival=[0.6, 0.3, 0.12, 0.04], hazard_ratio=1.5)
    full = fit("z", tests)
    for limit in full.profile_intervals().loc["z", ["lower", "upper"]]:
        # One-sided, because the reference cannot reach the largest hazards that we can.
        assert drop_at(full, tests, ["z"], "z", limit) > DROP - 1e-4


def test_an_infinite_coefficient_has_one_finite_profile_limit():
    tests = TESTS.assign(result=TESTS["result"] * (1 - TESTS["arm"]))
    with pytest.warns(pm.ConvergenceWarning):
        full = fit("arm", tests)
    lower, upper = full.profile_intervals().loc["arm", ["lower", "upper"]]
    assert lower == -np.inf
    assert drop_at(full, tests, ["arm"], "arm", upper) == pytest.approx(DROP, abs=1e-4)


def test_expected_positives_by_hand():
    two_visits = fit("1", table(["--"] * 30 + ["-+"] * 10 + ["+-"] * 3 + ["++"] * 9))
    first, second = two_visits.params
    ill = first
    positive = 0.8 * ill + 0.05 * (1 - ill)

    def next_positive(ill):
        return 0.05 + 0.75 * (ill + (1 - ill) * second)

    again, anew = next_positive(0.8 * ill / positive), next_positive(0.2 * ill / (1 - positive))
    counts = two_visits.goodness_of_fit().to_frame()
    assert counts[["observed", "retest_tests", "retest_observed"]].T.to_numpy().tolist() == [
        [12, 19],
        [0, 12],
        [0, 9],
    ]
    assert_allclose(counts["expected"], [52 * positive, 12 * again + 40 * anew])
    assert_allclose(counts["retest_expected"], [0, 12 * again])
    margin = 1.959964 * np.sqrt(52 * positive * (1 - positive))
    assert counts["upper"][0] == pytest.approx(52 * positive + margin)


def misfit(fitted):
    counts = fitted.goodness_of_fit().to_frame()
    inside = "lower <= observed <= upper and retest_lower <= retest_observed <= retest_upper"
    return not counts.eval(inside).all()


def test_goodness_of_fit_passes_a_true_model_and_fails_a_wrong_one():
    since = {"sensitivity": pm.SinceOnset([0.5, 0.9]), "baseline_npv": 0.95}
    tests = trial(4000, missed=0.2, **since)
    confirmed = tests[tests["result"] == 1].assign(result=lambda d: d["truth"], gold=1)
    with_gold = pd.concat([tests.assign(gold=0), confirmed])
    assert not misfit(fit("strata(arm)", with_gold, gold="gold", specificity="estimate", **since))
    assert not misfit(fit("arm", trial(4000, stop_at_positive=True)))
    assert misfit(fit("arm", tests, sensitivity=0.6))


def test_the_goodness_of_fit_plot():
    result = fit("arm").goodness_of_fit()
    expected, observed, *_ = result.plot().lines
    assert_allclose(observed.get_ydata(), TESTS.groupby("time")["result"].sum())
    assert_allclose(expected.get_ydata(), result.to_frame()["expected"])
    assert "retest_expected" in repr(result)


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
@pytest.mark.parametrize(
    ("visits", "options"),
    [
        (6, {"sensitivity": pm.SinceOnset([0.4, 0.6, 0.8]), "baseline_npv": 0.9}),
        (6, {"error_correlation": 0.3, "baseline_npv": 0.9}),
        (400, {"baseline": "exponential"}),
    ],
)
def test_the_forecasts_multiply_to_the_likelihood(visits, options):
    tests = trial(40, survival=np.linspace(0.9, 0.4, visits), missed=0.2)
    own = pm.adjusted_ph("result ~ arm", tests, **ACCURACY | options)
    chance, _ = forecasts(own._solution)
    logs = np.log(np.where(own.onset_probabilities()["result"], chance, 1 - chance))
    assert logs.sum() == pytest.approx(own.log_likelihood, rel=1e-10)
