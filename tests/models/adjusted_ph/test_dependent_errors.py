"""Errors that persist or depend on covariates, clusters, and the tests of two assumptions."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import beta as beta_function
from scipy.special import expit
from scipy.stats import binom
from scipy.stats import t as student

import pymissurv as pm
from benchmarks.papers.assumptions import SCENARIOS, STATED, coverage, rejections, study
from pymissurv.models.adjusted_ph.accuracy.forecasts import forecasts
from pymissurv.r_bridge import cross_check, run

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")


def varied(tests):
    """With missed visits, repeats, gold tests, and covariates by subject and by test."""
    rng = np.random.default_rng(1)
    tests = pd.concat([tests.sample(frac=0.85, random_state=1), tests.sample(60, random_state=2)])
    first = tests[tests["result"] == 1].groupby("id")["time"].min()
    is_gold = (rng.random(len(tests)) < 0.1) & (tests["id"].map(first).fillna(9) > tests["time"])
    own = {"x": np.sin(tests["id"]), "w": rng.normal(size=len(tests)), "sure": is_gold}
    return tests.assign(**own, own=np.where(tests["id"] % 3, 0.93, 0.98)).reset_index(drop=True)


TESTS = varied(study(1, n=250, correlation=0.25))
COHORT = pm.simulate.illness_death(400, entry=(0, 1), seed=2).eval("x = sin(id)\nw = cos(time)")
DEATH = {"entry": "entry", "death": "Surv(futime, died)", "baseline": "weibull"}
MODELS = [
    {"error_correlation": 0.3, "specificity": "own"},
    {"error_correlation": "estimate", "specificity": "own", "baseline_npv": 0.9},
    {"error_correlation": "estimate", "sensitivity": "estimate", "specificity": "~ x"},
    {"error_correlation": 0.2, "sensitivity": "~ x", "specificity": pm.StudyCounts(95, 100)},
    {"sensitivity": "~ w", "specificity": "~ x + w", "baseline_npv": 0.9},
]


def fit(tests=TESTS, formula="result ~ arm", **options):
    return pm.adjusted_ph(formula, tests, **STATED | options)


def chance_of(right, accuracy, r):
    """Of these results in one true state, by quadrature over the subject's own accuracy."""
    if not r or not len(right):
        return np.where(right, accuracy, 1 - accuracy).prod()
    a, b = accuracy[0] * (1 / r - 1), (1 - accuracy[0]) * (1 / r - 1)
    integrand = lambda p: p ** right.sum() * (1 - p) ** (~right).sum()  # noqa: E731
    return quad(integrand, 0, 1, weight="alg", wvar=(a - 1, b - 1))[0] / beta_function(a, b)


def brute_force(rows, params, options):
    """One subject's likelihood on visits."""
    accuracy = {}
    for name, given in (STATED | options).items():
        if f"{name}[Intercept]" in params:
            logits = sum(params.get(f"{name}[{x}]", 0) * rows[x] for x in ("x", "w"))
            accuracy[name] = expit(params[f"{name}[Intercept]"] + logits.to_numpy())
        elif name in STATED:
            value = rows["own"] if given == "own" else params.get(name, given)
            accuracy[name] = np.broadcast_to(value, len(rows))
    r = params.get("error_correlation", options.get("error_correlation", 0))
    hazards = params[params.index.str.startswith("hazard")].to_numpy()
    survival = np.cumprod(1 - hazards) ** np.exp(params["arm"] * rows["arm"].iloc[0])
    npv = options.get("baseline_npv", 1)
    masses = -npv * np.diff(np.r_[1, survival, 0]) + (1 - npv) * np.eye(7)[0]
    time, result, sure = rows["time"].to_numpy(), rows["result"].to_numpy() == 1, rows["sure"]
    total = 0
    for onset, mass in enumerate(masses, 1):
        ill = time >= onset
        if (result == ill)[sure].all():
            after, before = (ill & ~sure).to_numpy(), (~ill & ~sure).to_numpy()
            mass *= chance_of(result[after], accuracy["sensitivity"][after], r)
            total += mass * chance_of(~result[before], accuracy["specificity"][before], r)
    return total


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_the_likelihood_and_the_forecasts_equal_quadrature(options):
    own = fit(gold="sure", **options)
    expected = sum(np.log(brute_force(x, own.params, options)) for _, x in TESTS.groupby("id"))
    outside = binom.logpmf(95, 100, own.params["specificity"]) if "specificity" in own.params else 0
    assert own.log_likelihood == pytest.approx(expected + outside, abs=1e-7)
    # The chain rule: the forecasts of all the results multiply to the likelihood.
    chance = forecasts(own._solution)[0]
    by_chain = np.log(np.where(TESTS["result"], chance, 1 - chance)).sum()
    assert by_chain == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("options", MODELS, ids=str)
@pytest.mark.parametrize("with_death", [False, True])
def test_derivatives_match_finite_differences(options, with_death):
    tests, more = (COHORT.assign(own=0.97), DEATH) if with_death else (TESTS, {"gold": "sure"})
    solution = fit(tests, **options | more)._solution
    likelihood = solution.model.likelihood
    point = solution.model.search.default_start()
    point += 0.02 * np.abs(np.sin(np.arange(len(point)) + 1))
    here, steps = likelihood(point), 1e-6 * np.eye(len(point))
    pairs = [(likelihood(point + x), likelihood(point - x)) for x in steps]
    assert_allclose(here.gradient, [(a.value - b.value) / 2e-6 for a, b in pairs], 1e-5, 1e-5)
    assert_allclose(here.hessian, [(a.gradient - b.gradient) / 2e-6 for a, b in pairs], 1e-5, 1e-4)


@pytest.mark.parametrize("accuracy", [{}, {"specificity": 1}, {"sensitivity": "estimate"}])
def test_a_vanishing_correlation_is_independence(accuracy):
    plain, nearly = fit(**accuracy), fit(error_correlation=1e-12, **accuracy)
    assert nearly.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-7)
    assert_allclose(nearly.std_errors, plain.std_errors, rtol=1e-5, atol=1e-9)


def test_in_continuous_time_pieces_at_the_visits_give_the_same_fit():
    options = {"error_correlation": "estimate", "specificity": "~ arm", "gold": "sure"}
    on_visits = fit(**options)
    in_pieces = fit(baseline="piecewise", knots=range(1, 6), **options)
    assert in_pieces.log_likelihood == pytest.approx(on_visits.log_likelihood, abs=1e-6)
    assert_allclose(in_pieces.accuracies, on_visits.accuracies, atol=1e-4)
    assert_allclose(*(x.goodness_of_fit().to_frame() for x in (in_pieces, on_visits)), atol=1e-3)


def test_accuracies_are_shown_by_group_or_as_odds_ratios():
    fit = partial(pm.adjusted_ph, "result ~ arm", study(2).eval("x = sin(id)"), sensitivity=0.8)
    grouped, linear = fit(specificity="~ factor(arm)"), fit(specificity="~ I(1000 + 50 * x)")
    first, extra = grouped.params.filter(like="specificity")
    assert list(grouped.accuracies.index) == [f"specificity, factor(arm)={k}" for k in (0, 1)]
    assert_allclose(grouped.accuracies["estimate"], expit([first, first + extra]))
    flipped = fit(specificity="~ I(1 - arm)").summary().loc["specificity[Intercept]"]
    assert_allclose(grouped.accuracies.iloc[1, 2:], expit(flipped[["lower", "upper"]]), 1e-5)
    slope = fit(specificity="~ x").summary().loc["specificity[x]", ["estimate", "lower", "upper"]]
    assert_allclose(linear.accuracies.iloc[1, [0, 2, 3]], np.exp(slope / 50), 1e-6)
    assert "odds ratio for I(1000 + 50 * x)" in repr(linear)
    assert_allclose(fit(specificity="~ 1").params, fit(specificity="estimate").params)


def test_a_group_that_is_never_wrong_warns_and_leaves_the_rest():
    tests = study(1, n=500, specificities=(0.9, 1))
    with pytest.warns(pm.BoundaryWarning, match="For some tests the specificity is estimated at 1"):
        own = fit(tests, specificity="~ arm")
    assert own.converged
    assert own.accuracies.iloc[0]["lower"] < 0.9 < own.accuracies.iloc[0]["upper"]
    assert np.isnan(own.accuracies.iloc[1]["lower"])
    assert len(own.bootstrap(5, seed=1).replicates) == 5


def test_fits_are_compared_only_if_nested():
    plain, by_arm = fit(specificity="estimate"), fit(specificity="~ arm")
    both = fit(TESTS[::-1], specificity="~ x + arm", error_correlation="estimate")
    assert by_arm.likelihood_ratio_test(plain)["df"] == 1
    assert both.likelihood_ratio_test(by_arm)["df"] == 2
    for other in (fit(specificity="~ w"), fit(specificity="own")):
        with pytest.raises(pm.DataError, match="not nested: their specificity"):
            both.likelihood_ratio_test(other)
    with pytest.raises(pm.DataError, match="not nested: their `error_correlation`"):
        by_arm.likelihood_ratio_test(fit(error_correlation=0.2))


def test_profile_limits_of_the_correlation_and_a_sensitivity_analysis():
    own = fit(error_correlation="estimate")
    limits = own.profile_intervals("error_correlation").iloc[0][["lower", "upper"]]
    grid = pm.sensitivity_analysis(own, error_correlation=[0, *limits]).to_frame()
    assert grid["estimate"].iloc[0] == pytest.approx(fit().params["arm"], abs=1e-6)
    assert_allclose(own.log_likelihood - grid["log_likelihood"][1:], 1.92073, atol=1e-4)


STOPPING = study(1, n=300, stop_at_positive=True)


@pytest.mark.parametrize(
    ("tests", "options", "message"),
    [
        (STOPPING, {"error_correlation": "estimate"}, "cannot identify the error_correlation"),
        (STOPPING, {"specificity": "~ arm"}, "cannot identify the specificity"),
        (TESTS, {"error_correlation": 1}, "error_correlation"),
        (TESTS, {"error_correlation": -0.1}, "error_correlation"),
        (TESTS, {"error_correlation": 0.2, "specificity": "~ w"}, "specificity .* differs"),
        (TESTS, {"error_correlation": 0.2, "sensitivity": pm.SinceOnset([0.5, 0.9])}, "differs"),
        (TESTS, {"specificity": "~ x + I(2 * x)"}, "collinear in the model of specificity"),
        (TESTS, {"specificity": "~ strata(arm)"}, "takes no strata"),
        (TESTS.assign(w=TESTS["w"].mask(TESTS["id"] == 3)), {"specificity": "~ w"}, "is missing"),
        (TESTS, {"cluster": "time"}, "each subject has one cluster"),
        (TESTS, {"cluster": "arm"}, "2 clusters cannot give errors"),
        (TESTS, {"cluster": "clinic", "formula": "result ~ cluster(clinic)"}, "already"),
        (TESTS, {"formula": "result ~ arm * cluster(clinic)"}, "a term of its own"),
    ],
)
def test_refusals(tests, options, message):
    with pytest.raises(pm.DataError, match=message):
        fit(tests, **options)


def test_other_estimators_refuse_clusters():
    with pytest.raises(pm.DataError, match=r"cluster\(\) is not supported here"):
        pm.kaplan_meier("Surv(time, result) ~ cluster(clinic)", TESTS)


def test_what_a_fit_says_of_independence():
    assert any("do not look independent" in note for note in fit().diagnostics)
    assert any(
        "cannot check" in x and "sensitivity_analysis" in x for x in fit(STOPPING).diagnostics
    )
    for quiet in (fit(error_correlation=0.25), fit(STOPPING, sensitivity=1, specificity=1)):
        assert not any("independent" in note for note in quiet.diagnostics if "several" not in note)


def test_the_score_is_the_slope_of_the_likelihood():
    from pymissurv.models.adjusted_ph.accuracy.independence import _scores

    for tests, options in [(TESTS, {"gold": "sure", "specificity": "own"}), (COHORT, DEATH)]:
        plain, nudged = fit(tests, **options), fit(tests, error_correlation=1e-6, **options)
        slope = (nudged.log_likelihood - plain.log_likelihood) / 1e-6
        assert _scores(plain._solution).sum() == pytest.approx(slope, rel=2e-3)


CLUSTERED = study(2, frailty=0.3)


@pytest.mark.usefixtures("r")
@pytest.mark.parametrize("baseline", ["exponential", "weibull"])
def test_cluster_errors_equal_survreg(baseline):
    """survival 3.5 gives an interval's score for the scale the wrong sign. So there the Weibull
    has only left and right censoring, as if everyone had one test.
    """
    ends = CLUSTERED.groupby("id").agg({"arm": "first", "clinic": "first"})
    right = CLUSTERED[CLUSTERED["result"] == 1].groupby("id")["time"].min().reindex(ends.index)
    ends = ends.assign(left=(right - 1).fillna(6).replace(0, np.nan), right=right * 1.0)
    if baseline == "weibull":
        seen = 1.0 + ends.index % 6
        is_ill = ends["right"] <= seen
        ends = ends.assign(
            left=np.where(is_ill, np.nan, seen), right=np.where(is_ill, seen, np.nan)
        )
    formula = "Surv(left, right, type='interval2') ~ arm + cluster(clinic)"
    own = fit(ends, formula, sensitivity=1, specificity=1, baseline=baseline)
    code = f"""m <- survival::survreg(survival::{formula}, d, dist = "{baseline}")
        slope <- c(0, -1, coef(m)[[2]])[seq_len(nrow(vcov(m)))] / m$scale
        c(-coef(m)[[2]] / m$scale, sqrt(slope %*% vcov(m) %*% slope))"""
    estimate, error = run(code, d=ends)
    error *= np.sqrt(40 / 39)
    expected = [estimate, error, estimate - student.ppf(0.975, 39) * error]
    assert_allclose(own.summary().loc["arm"].iloc[:3], expected, rtol=1e-5)
    assert own.hazard_ratios["p_value"].item() == pytest.approx(
        2 * student.sf(abs(estimate / error), 39), rel=1e-3
    )


@pytest.mark.usefixtures("r")
def test_cluster_errors_equal_glm():
    gaps = CLUSTERED.assign(clinic=CLUSTERED["clinic"].mask(CLUSTERED["id"] < 3))
    assert cross_check(fit(gaps, cluster="clinic")).passed
    assert cross_check(fit(gaps, "result ~ arm + cluster(clinic)")).passed


@pytest.mark.parametrize("baseline", ["visits", "weibull"])
def test_copies_within_a_cluster_add_nothing(baseline):
    tests = TESTS.assign(family=TESTS["id"])
    copies = pd.concat([tests.assign(id=tests["id"] + 1000 * k) for k in range(3)])
    one, three = (
        fit(x, "result ~ arm + x", cluster="family", baseline=baseline) for x in (tests, copies)
    )
    assert_allclose(three.std_errors, one.std_errors, rtol=1e-5)
    assert_allclose(three.curve.std_err, one.curve.std_err, rtol=1e-3)


@pytest.mark.parametrize("baseline", ["visits", "weibull"])
def test_the_sandwich_agrees_with_a_bootstrap_of_clusters(baseline):
    own = pickle.loads(pickle.dumps(fit(CLUSTERED, cluster="clinic", baseline=baseline)))
    drawn, plain = own.bootstrap(300, seed=1), fit(CLUSTERED, baseline=baseline)
    assert drawn.std_errors["arm"] == pytest.approx(own.std_errors["arm"], rel=0.12)
    assert drawn.curve.std_err[-1] == pytest.approx(own.curve.std_err[-1], rel=0.12)
    assert own.curve.std_err[-1] > 1.5 * plain.curve.std_err[-1]
    with pytest.raises(pm.DataError, match="no meaning with clusters"):
        _ = own.aic


@pytest.mark.parametrize(
    ("formula", "named"),
    [("result ~ I(clinic == 3)", "I.clinic == 3"), ("result ~ strata(clinic < 5)", "the curve in")],
)
def test_errors_that_rest_on_few_clusters_warn(formula, named):
    with pytest.warns(pm.AssumptionWarning, match=f"{named}.*rest on few clusters"):
        fit(CLUSTERED, formula, cluster="clinic")


@pytest.mark.parametrize("baseline", ["visits", "weibull"])
def test_proportional_hazards_equals_a_covariate_that_changes(baseline):
    tests = study(4, late_log_ratio=-0.7).eval("x = sin(id)")
    small = fit(tests, "result ~ x + arm", baseline=baseline)
    found = small.test_proportional_hazards().loc["arm"]
    first = tests.drop_duplicates("id").assign(result=np.nan)
    rows = pd.concat([first.assign(time=0), first.assign(time=found["time"]), tests])
    rows["late"] = (rows["arm"] - 0.5) * (rows["time"] >= found["time"])
    large = fit(rows, "result ~ x + arm + late", baseline=baseline)
    assert_allclose(found.iloc[3:], large.likelihood_ratio_test(small), rtol=1e-5)
    assert_allclose(found.iloc[1:3], np.exp(large.params[["arm", "late"]].cumsum()), rtol=1e-5)
    assert found["p_value"] < 0.01


def test_proportional_hazards_covers_the_deaths_and_says_what_it_cannot_test():
    table = fit(COHORT, **DEATH).test_proportional_hazards()
    assert list(table.index) == ["arm", "death_before[arm]", "death_after[arm]"]
    assert table["p_value"].between(0.01, 1).all()
    early = CLUSTERED.query("arm == 0 or time < 2")
    with pytest.warns(pm.AssumptionWarning, match="cannot identify a change in 'arm'"):
        assert fit(early).test_proportional_hazards()["p_value"].isna().all()
    with pytest.raises(pm.DataError, match="no covariates"):
        fit(formula="result ~ 1").test_proportional_hazards()


@pytest.mark.simulation
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_each_option_covers_where_the_plain_fit_does_not(scenario):
    found = coverage(scenario, 1000)
    assert found[["relaxed ratio", "relaxed curve"]].between(0.93, 0.97).all(), found
    assert abs(found["relaxed bias"]) < 0.03
    assert found[["plain ratio", "plain curve"]].min() < 0.85


@pytest.mark.simulation
def test_the_tests_have_their_size_and_some_power():
    assert rejections(1000, {}).between(0.03, 0.07).all()
    assert rejections(100, {"late_log_ratio": -0.7})["proportional"] > 0.5
    assert rejections(100, {"late_log_ratio": -0.7, "n": 2000})["proportional"] > 0.8
    assert rejections(100, {"correlation": 0.3})["independent"] > 0.8
