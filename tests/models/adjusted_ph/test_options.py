"""Varying covariates, strata, weights and uncertain accuracy: against R, and in simulation."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.studies import ACCURACY, PERFECT, table, trial, written_out

SURVIVAL = np.array([0.88, 0.76, 0.65, 0.55])
HAZARDS = -np.diff(np.log(SURVIVAL), prepend=0)
LOG_2 = np.log(2)


def dose_study(n, seed, sensitivity, specificity):
    """A dose that changes at each visit, in two sites whose hazards are not proportional."""
    rng = np.random.default_rng(seed)
    site = np.arange(n) % 2
    dose = rng.normal(size=(n, 5)) + site[:, None]
    hazards = np.where(site[:, None], [0.02, 0.05, 0.1, 0.2], HAZARDS) * 2 ** dose[:, :4]
    ill = rng.exponential(size=(n, 1)) < np.cumsum(np.pad(hazards, [(0, 0), (1, 0)]), axis=1)
    result = rng.random((n, 5)) < np.where(ill, sensitivity, 1 - specificity)
    subject, time = np.indices((n, 5)).reshape(2, -1)
    columns = {"result": result.ravel() * (time > 0), "dose": dose.ravel(), "site": site[subject]}
    return pd.DataFrame({"id": subject, "time": time, **columns}).astype({"result": int})


def test_varying_covariates_strata_and_weights_equal_glm(r):
    tests = dose_study(500, 1, **PERFECT).assign(w=lambda d: 1 + d["id"] % 3)
    fit = pm.adjusted_ph("result ~ dose + dose:site + strata(site)", tests, weights="w", **PERFECT)
    before = tests.groupby("id").shift()
    periods = tests.assign(dose=before["dose"])[before["result"] == 0]
    r(
        "g <- glm(result ~ 0 + dose + dose:site + interaction(time, site), binomial('cloglog'),"
        " d, weights = w, control = list(epsilon = 1e-14))",
        d=periods,
    )
    assert_allclose(fit.params[:2], r.numbers("coef(g)[c('dose', 'dose:site')]"), atol=1e-7)
    assert_allclose(fit.params[2:], r.numbers("1 - exp(-exp(coef(g)[2:9]))"), atol=1e-7)
    assert fit.aic == pytest.approx(r.numbers("AIC(g)")[0])


def test_a_covariate_is_carried_over_a_missed_visit():
    tests = dose_study(300, 2, **ACCURACY)
    missed = (tests["time"] == 2) & (tests["id"] % 3 == 0)
    carried = tests.assign(
        dose=tests["dose"].mask(missed, tests["dose"].shift()), result=tests["result"].mask(missed)
    )
    absent, written = (
        pm.adjusted_ph("result ~ dose", each.sample(frac=1, random_state=0), **ACCURACY)
        for each in (tests[~missed], carried)
    )
    assert_allclose(absent.params, written.params, atol=1e-9)


def test_a_stratum_that_skips_a_visit_keeps_the_covariates_recorded_there():
    tests = dose_study(200, 3, **ACCURACY)
    tests["result"] = tests["result"].mask((tests["site"] == 0) & (tests["time"] == 2))
    fit = pm.adjusted_ph("result ~ dose + strata(site)", tests, **ACCURACY)

    def risk(rows, visit):
        return np.exp(fit.params["dose"] * rows["dose"].iloc[visit - 1])

    expected = sum(
        written_out(
            rows,
            fit.params.filter(like=f"site={site}").to_numpy(),
            risk,
            lambda *_: 0.8,
            lambda _: 0.95,
        ).sum()
        for site, rows in tests.groupby("site")
    )
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-9)


def test_rows_that_end_early_are_noted_for_the_average_curve():
    tests = dose_study(200, 3, **ACCURACY)
    until_positive = tests[tests.groupby("id")["result"].cumsum() - tests["result"] == 0]
    for rows, noted in [(tests, False), (until_positive, True)]:
        notes = pm.adjusted_ph("result ~ dose", rows, **ACCURACY).diagnostics
        assert any("biases the curve" in note for note in notes) == noted


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
@pytest.mark.parametrize("seed", range(15))
def test_no_stated_accuracy_beats_the_estimated_one(seed):
    tests = trial(100, seed, survival=0.75 ** np.arange(1, 7), sensitivity=0.25, specificity=0.97)
    fit = pm.adjusted_ph("result ~ 1", tests, sensitivity="estimate", specificity="estimate")
    grid = pm.sensitivity_analysis(
        fit, specificity=[0.91, 0.96, 1], sensitivity=[0.1, 0.2, 0.4, 0.8]
    )
    assert fit.log_likelihood >= grid.to_frame()["log_likelihood"].max() - 1e-6


def test_strata_with_no_covariates_are_separate_fits():
    tests = trial().query("arm == 0 or time != 2")
    together = pm.adjusted_ph("result ~ strata(arm)", tests, **ACCURACY).curve.to_frame()
    apart = [pm.adjusted_ph("result ~ 1", rows, **ACCURACY) for _, rows in tests.groupby("arm")]
    expected = pd.concat([each.curve.to_frame() for each in apart])
    assert_allclose(together[expected.columns], expected, atol=1e-9)


def test_a_frequency_weight_is_repeated_subjects():
    tests = trial(200).assign(w=lambda d: d["id"] % 3)
    copies = pd.concat(
        [tests[tests["w"] > k].assign(id=lambda d, k=k: d["id"] + k / 2) for k in (0, 1)]
    )
    weighted = pm.adjusted_ph("result ~ arm + z", tests, weights="w", **ACCURACY)
    repeated = pm.adjusted_ph("result ~ arm + z", copies, **ACCURACY)
    assert_allclose(weighted.summary(), repeated.summary(), atol=1e-7)
    assert_allclose(weighted.curve.to_frame(), repeated.curve.to_frame(), atol=1e-9)


def test_the_sandwich_is_the_infinitesimal_jackknife():
    tests = trial(60, 3).assign(w=lambda d: 0.7 + 2 * d.groupby("id")["result"].transform("max"))

    def estimates(weights):
        fit = pm.adjusted_ph("result ~ arm + z", tests, weights=weights, **ACCURACY)
        return fit, np.r_[fit.params, fit.curve.survival]

    fit, centre = estimates(tests["w"])
    nudged = [estimates(tests["w"] * (1 + 1e-5 * (tests["id"] == i)))[1] for i in range(1, 61)]
    expected = np.linalg.norm((np.array(nudged) - centre) / 1e-5, axis=0)
    assert_allclose(np.r_[fit.std_errors, fit.curve.std_err], expected, rtol=1e-4, atol=1e-8)
    larger, _ = estimates(tests["w"] * 1000.1)
    assert_allclose(larger.summary(), fit.summary(), atol=1e-6)
    assert larger.log_likelihood == pytest.approx(1000.1 * fit.log_likelihood)


def test_accuracy_estimated_from_ascites():
    # The values of a general-purpose optimiser, independent of this package.
    tests = pm.datasets.load("pbc_ascites")
    fit = pm.adjusted_ph("result ~ 1", tests, sensitivity="estimate", specificity="estimate")
    assert_allclose(fit.params[["sensitivity", "specificity"]], [0.632, 0.982], atol=5e-4)
    assert fit.log_likelihood == pytest.approx(-345.6068, abs=1e-4)
    known = pm.adjusted_ph("result ~ 1", tests, **fit.params[:2])
    assert (fit.curve.std_err > known.curve.std_err).all()


def test_outside_counts_add_their_binomial_error_to_a_prevalence():
    fit = pm.adjusted_ph(
        "result ~ 1",
        table(["+"] * 150 + ["-"] * 350),
        sensitivity=pm.StudyCounts(182, 228),
        specificity=pm.StudyCounts(408, 467),
    )
    seen, sensitivity, specificity = 0.3, 182 / 228, 408 / 467
    youden = sensitivity + specificity - 1
    true = (seen + specificity - 1) / youden
    variance = seen * (1 - seen) / 500 + true**2 * sensitivity * (1 - sensitivity) / 228
    variance += (1 - true) ** 2 * specificity * (1 - specificity) / 467
    assert_allclose(fit.params, [sensitivity, specificity, true])
    assert fit.curve.std_err[0] == pytest.approx(np.sqrt(variance) / youden)
    assert_allclose(fit.bootstrap(500, seed=1).std_errors, fit.std_errors, rtol=0.1)


def test_an_accuracy_at_one_gets_a_profile_limit():
    tests = table(["--"] * 40 + ["++"] * 20 + ["-+"] * 10)
    with pytest.warns(pm.BoundaryWarning, match="sensitivity is estimated at its bound of 1"):
        fit = pm.adjusted_ph("result ~ 1", tests, sensitivity="estimate", specificity=1)
    estimate, _, lower, upper = fit.summary().loc["sensitivity"]
    assert estimate == upper == 1
    at_limit = pm.adjusted_ph("result ~ 1", tests, sensitivity=lower, specificity=1)
    assert fit.log_likelihood - at_limit.log_likelihood == pytest.approx(1.920729, abs=1e-5)


ESTIMATED = {"sensitivity": "estimate", "specificity": "estimate"}


@pytest.mark.parametrize(
    ("tests", "options", "message"),
    [
        (trial(stop_at_positive=True), ESTIMATED, "no one was tested again"),
        (
            trial(stop_at_positive=True),
            {"sensitivity": "estimate", "specificity": pm.StudyCounts(95, 100)},
            "cannot identify the sensitivity:",
        ),
        (trial(survival=[0.8, 0.6]), ESTIMATED, "cannot identify 'sensitivity', 'specificity'"),
        (trial().assign(g=1), {**ESTIMATED, "gold": "g"}, "Every test is marked as gold"),
        (trial().assign(g=np.nan), {**ESTIMATED, "gold": "g"}, "'g' is missing"),
        (trial().assign(g=1), {**ACCURACY, "gold": "g"}, "impossible"),
        (trial().assign(estimate=0.8), ESTIMATED, "your column 'estimate'"),
        (trial(), {**ACCURACY, "weights": "arm", "weight_type": "survey"}, "'frequency' or"),
        (trial().assign(w=0.5), {**ACCURACY, "weights": "w", "weight_type": "frequency"}, "whole"),
    ],
)
def test_refusals(tests, options, message):
    with pytest.raises(pm.DataError, match=message):
        pm.adjusted_ph("result ~ 1", tests, **options)


def test_impossible_counts():
    with pytest.raises(pm.DataError, match="228 correct results out of 182"):
        pm.StudyCounts(228, 182)


# Each scenario returns a fit, and the true values of some parameters and of the final survival.
ARMS = {"arm": LOG_2, "S": (0.55 + 0.55**2) / 2}


def varying_dose_in_strata(seed):
    tests = dose_study(600, seed, **ACCURACY)
    fit = pm.adjusted_ph("result ~ dose + strata(site)", tests, **ACCURACY)
    return fit, {"dose": LOG_2, "hazard[site=0, 1]": 0.12}


def missed_at_baseline(seed):
    tests = trial(800, seed, baseline_npv=0.9)
    return pm.adjusted_ph("result ~ arm", tests, baseline_npv=0.9, **ACCURACY), ARMS


def sampled_by_result(seed):
    tests = trial(1600, seed)
    chance = np.where(tests.groupby("id")["result"].transform("max"), 0.8, 0.3)
    drawn = np.random.default_rng([1, seed]).random(1601)[tests["id"]] < chance
    return pm.adjusted_ph("result ~ arm", tests[drawn], weights=1 / chance[drawn], **ACCURACY), ARMS


def both_estimated(seed):
    return pm.adjusted_ph("result ~ arm", trial(800, seed), **ESTIMATED), ARMS | ACCURACY


def gold_tests(seed):
    # Testing stops at a positive, so only the gold tests, beside a third of the others, check it.
    tests = trial(800, seed, stop_at_positive=True)
    checked = tests[np.random.default_rng([1, seed]).random(len(tests)) < 1 / 3]
    tests = pd.concat(
        [tests.assign(gold=False), checked.assign(result=checked["truth"], gold=True)]
    )
    return pm.adjusted_ph("result ~ arm", tests, gold="gold", **ESTIMATED), ARMS | ACCURACY


def outside_counts(seed):
    rng = np.random.default_rng([1, seed])
    fit = pm.adjusted_ph(
        "result ~ arm",
        trial(1500, seed, stop_at_positive=True),
        sensitivity=pm.StudyCounts(rng.binomial(228, 0.8), 228),
        specificity=pm.StudyCounts(rng.binomial(467, 0.95), 467),
    )
    return fit, ARMS | ACCURACY


SCENARIOS = [
    varying_dose_in_strata,
    missed_at_baseline,
    sampled_by_result,
    both_estimated,
    gold_tests,
    outside_counts,
]


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.simulation
def test_the_truth_is_recovered_and_covered(scenario):
    runs, rows = 300, []
    for seed in range(runs):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pm.BoundaryWarning)
            fit, truth = scenario(seed)
        summary = fit.summary()[["estimate", "lower", "upper"]]
        summary.loc["S"] = [fit.curve.survival[-1], fit.curve.lower[-1], fit.curve.upper[-1]]
        rows.append(summary.loc[list(truth)])
    estimate, lower, upper = np.transpose(rows, (2, 0, 1))
    true = np.array(list(truth.values()))
    bias, coverage = estimate.mean(axis=0) - true, ((lower < true) & (true < upper)).mean(axis=0)
    print(scenario.__name__, list(truth), "bias", bias.round(4), "coverage", coverage.round(3))
    assert (np.abs(bias) < 0.25 * estimate.std(axis=0)).all()
    assert_allclose(coverage, 0.95, atol=3 * np.sqrt(0.95 * 0.05 / runs))


def test_cav_as_a_new_user_meets_it(r):
    r.require("msm")
    cav, options = r("msm::cav"), {"id": "PTNUM", "time": "years", **ESTIMATED}
    with pytest.raises(pm.DataError, match="neither 0 nor 1.*death='state == <code"):
        pm.adjusted_ph("state ~ sex", cav, **options)
    angiograms = r("subset(msm::cav, state != 4)")
    with pytest.raises(pm.DataError, match="distinct times.*`visits="):
        pm.adjusted_ph("state > 1 ~ sex", angiograms, baseline="visits", **options)
    # Only a handful of patients reach the last visits.
    with pytest.warns(pm.BoundaryWarning, match="bound of 1 at time 18"):
        fit = pm.adjusted_ph(
            "state > 1 ~ sex + dage + cumrej", angiograms, visits=range(1, 20), **options
        )
    assert fit.converged
    assert "'cumrej' changes over time" in repr(fit)
    assert fit.curve.to_frame().eval("0 <= lower <= survival <= upper <= 1").all()


def test_cav_equals_the_hidden_markov_model_of_msm(r):
    # On a yearly grid, a two-state model whose rate changes each year is the same model.
    r.require("msm")
    r("""d <- subset(msm::cav, state != 4 & years <= 10)
         d <- transform(d, time = ceiling(years), seen = 1 + (state > 1))
         d <- d[!duplicated(d[c('PTNUM', 'time')]), ]
         d <- d[d$PTNUM %in% d$PTNUM[d$time > 0], ]""")
    tests = r.frame("d")
    fit = pm.adjusted_ph("seen == 2 ~ sex + dage", tests, id="PTNUM", **ESTIMATED)
    p = fit.params
    r(
        """at <- function(p) {
             h <- log(-log(1 - p[5:14]))
             full <- merge(expand.grid(time = 0:10, PTNUM = unique(d$PTNUM)),
                           unique(d[c('PTNUM', 'sex', 'dage')]))
             full <- merge(full, d[c('PTNUM', 'time', 'seen')], all.x = TRUE)
             full <- full[order(full$PTNUM, full$time), ]
             full$log_rate <- h[pmin(full$time + 1, 10)] + p[1] * full$sex + p[2] * full$dage
             full$log_rate <- pmax(full$log_rate, -60)
             unseen <- is.na(full$seen)
             full$seen[unseen] <- 99
             full$certain <- as.numeric(full$time == 0)
             msm::msm(seen ~ time, PTNUM, data = full, qmatrix = rbind(c(0, 1), 0),
                      ematrix = rbind(c(0, 1 - p[4]), c(1 - p[3], 0)), covariates = ~ log_rate,
                      covinits = list(log_rate = 1), center = FALSE, censor = 99,
                      censor.states = 1:2, obstrue = certain,
                      fixedpars = TRUE)$minus2loglik / -2
           }"""
    )
    assert fit.log_likelihood == pytest.approx(
        r.numbers("suppressWarnings(at(p))", p=p)[0], abs=1e-6
    )
