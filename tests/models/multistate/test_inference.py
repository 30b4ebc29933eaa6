"""Errors, limits, tests and tables, against brute force on the slow likelihood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.stats import binom, chi2, multinomial

import pymissurv as pm
from tests.support.multistate import SlowModel, generator, information, jacobian

RATES = {"1 -> 2": 0.3, "2 -> 1": 0.35, "2 -> 3": 0.3}
MISREAD = {"1 as 2": 0.1, "2 as 1": 0.15}
OPTIONS = {
    "transitions": {"1 -> 2": None, "2 -> 1": "~ 1", "2 -> 3": "~ 1"},
    "misread": {"1 as 2": 0.1, "2 as 1": "estimate"},
    "death": "state == 3",
}
EXPOSED = pd.DataFrame({"x": [1]})
HALF_CHI2 = chi2.ppf(0.95, 1) / 2


def study(n=60, seed=1, **options):
    usual = {"rates": RATES, "misread": MISREAD, "initial": {1: 0.6, 2: 0.4}, "follow_up": 3}
    rows = pm.simulate.stages(n, seed=seed, gap=0.6, **usual | options)
    return rows.drop(columns="true_state")


def slow_model(rows, **options):
    usual = {"deaths": [3], "misread": {"1 as 2": 0.1}, "first": 1}
    return SlowModel(rows, RATES, **usual | options)


def check_maximum(fit, log_likelihood, *, errors=True):
    """The value is the same, the gradient is 0, and the errors are the inverse curvature's."""
    params, steps = fit.params, fit.std_errors.to_numpy()
    assert fit.log_likelihood == pytest.approx(log_likelihood(params), abs=1e-7)
    assert_allclose(jacobian(log_likelihood, params, steps * 1e-4) * steps, 0, atol=1e-4)
    if errors:
        covariance = np.linalg.inv(information(log_likelihood, params, steps * 1e-3))
        assert_allclose(fit.std_errors, np.sqrt(np.diag(covariance)), rtol=1e-4)


@pytest.fixture(scope="module")
def rows():
    return study()


@pytest.fixture(scope="module")
def fit(rows):
    return pm.multistate("state ~ x", rows, **OPTIONS)


@pytest.fixture(scope="module")
def slow(rows):
    return slow_model(rows)


@pytest.fixture(scope="module")
def covariance(fit, slow):
    steps = fit.std_errors.to_numpy() * 1e-3
    return np.linalg.inv(information(slow.log_likelihood, fit.params, steps))


def test_parameters(fit, slow, covariance):
    check_maximum(fit, slow.log_likelihood, errors=False)
    assert_allclose(fit.covariance, covariance, rtol=1e-4, atol=1e-7)
    assert fit.aic == pytest.approx(2 * 6 - 2 * slow.log_likelihood(fit.params))


def check_table(table, column, function, fit, covariance, extra=0):
    slopes = jacobian(function, fit.params, fit.std_errors.to_numpy() * 1e-3)
    assert_allclose(table[column], function(fit.params), atol=1e-7)
    variances = np.diag(slopes @ covariance @ slopes.T) + extra
    assert_allclose(table["std_err"], np.sqrt(variances), rtol=2e-4, atol=1e-9)
    inside = table[table["std_err"] > 0]
    assert (inside["lower"] < inside[column]).all()
    assert (inside[column] < inside["upper"]).all()


@pytest.mark.parametrize(("newdata", "x"), [(EXPOSED, 1), (None, 0.5)])
def test_rates(fit, slow, covariance, newdata, x):
    def rates(params):
        return slow.intensities(params, 0, {"x": x})[[0, 1, 1], [1, 0, 2]]

    check_table(fit.rates(newdata=newdata), "estimate", rates, fit, covariance)


def test_mean_stay(fit, slow, covariance):
    def stays(params):
        return 1 / slow.intensities(params, 0, {"x": 1}).sum(axis=1)[:2]

    check_table(fit.mean_stay(newdata=EXPOSED), "estimate", stays, fit, covariance)


@pytest.mark.parametrize(
    ("method", "column", "part"), [("states", "probability", 0), ("time_in_states", "estimate", 1)]
)
def test_forecasts(fit, slow, covariance, method, column, part):
    def of(x, first=None, start=0):
        def forecast(params):
            row = {"x": x, "state": 1}
            begin = slow.start(params, row) if first is None else first
            q = generator(slow.intensities(params, 0, row))
            both = expm(np.block([[q, np.eye(3)], [np.zeros((3, 6))]]) * (2.5 - start))
            return np.split(begin @ both[:3], 2)[part]

        return forecast

    table = getattr(fit, method)
    check_table(table(2.5, newdata=EXPOSED), column, of(1), fit, covariance)
    later = table(2.5, newdata=EXPOSED, start=1, from_state=2)
    check_table(later, column, of(1, np.array([0, 1, 0]), 1), fit, covariance)
    check_table(table(2.5, by="x").query("strata == 'x=0'"), column, of(0), fit, covariance)
    # Half the subjects are in each group, and who they are is a matter of chance too.
    spread = (of(1)(fit.params) - of(0)(fit.params)) ** 2 / 4 / fit.n
    check_table(table(2.5), column, lambda p: (of(0)(p) + of(1)(p)) / 2, fit, covariance, spread)


@pytest.mark.slow
def test_errors_with_a_weibull_shape():
    rates = {"1 -> 2": 0.5, "2 -> 3": 0.8}
    rows = study(15, rates=rates, shapes={"1 -> 2": 0.7}, initial=None, misread=None, follow_up=2)
    options = OPTIONS | {"misread": None, "baseline": {"1 -> 2": "weibull"}}
    options["transitions"] = {"1 -> 2": None, "2 -> 3": "~ 1"}
    fit = pm.multistate("state ~ x", rows, **options)
    slow = SlowModel(rows, options["transitions"], deaths=[3])
    steps = fit.std_errors.to_numpy() * 2e-3
    covariance = np.linalg.inv(information(slow.log_likelihood, fit.params, steps))
    assert_allclose(fit.std_errors, np.sqrt(np.diag(covariance)), rtol=1e-3)
    for part, (method, column) in enumerate(
        [(fit.states, "probability"), (fit.time_in_states, "estimate")]
    ):

        def forecast(params, part=part):
            return slow.forecast(params, {"x": 1}, (1, 0, 0), 0, 1.7)[part]

        check_table(method(1.7, newdata=EXPOSED), column, forecast, fit, covariance)


@pytest.mark.slow
def test_clusters_and_sampling_weights(rows):
    rows = rows.assign(w=0.5 + rows["id"] % 3, site=rows["id"] % 30)
    fit = pm.multistate("state ~ x", rows, weights="w", cluster="site", **OPTIONS)
    slow, people = slow_model(rows), rows.groupby("id").first()
    steps = fit.std_errors.to_numpy() * 1e-3

    def weighted(params):
        return people["w"].to_numpy() * slow.log_likelihoods(params)

    scores = pd.DataFrame(jacobian(weighted, fit.params, steps), people["site"])
    totals = scores.groupby("site").sum().to_numpy()
    bread = np.linalg.inv(information(lambda p: weighted(p).sum(), fit.params, steps))
    expected = bread @ totals.T @ totals @ bread * 30 / 29
    assert_allclose(fit.std_errors, np.sqrt(np.diag(expected)), rtol=1e-4)


def test_state_probabilities(fit, slow):
    expected = []
    for rows in slow.subjects[:15]:
        whole = slow.subject(fit.params, rows)
        for k, row in enumerate(rows):
            each = np.diag(slow.chances(fit.params, row))
            expected.append([slow.subject(fit.params, rows, {k: x}) - whole for x in each])
    found = fit.state_probabilities()[: len(expected)]
    assert (found["reading"] == "3").any()
    assert_allclose(found[["1", "2", "3"]], np.exp(expected), atol=1e-9)


def test_goodness_of_fit(fit, slow):
    records = []
    for rows in slow.subjects:
        for k, row in enumerate(x for x in rows if x["state"] != 3):
            each = np.exp(
                [slow.subject(fit.params, [*rows[:k], row | {"state": x}]) for x in (1, 2)]
            )
            previous = str(rows[k - 1]["state"]) if k else "none"
            for reading, chance in zip((1, 2), each / each.sum(), strict=True):
                seen, variance = row["state"] == reading, chance * (1 - chance)
                records.append((previous, str(reading), seen, chance, variance))
    keys = ["previous", "reading"]
    records = pd.DataFrame(records, columns=[*keys, "observed", "expected", "variance"])
    expected = records.groupby(keys).sum()
    found = fit.goodness_of_fit().to_frame("previous").set_index(keys).loc[expected.index]
    assert_allclose(found[["observed", "expected"]], expected[["observed", "expected"]])
    assert_allclose(found["upper"] - found["expected"], 1.96 * expected["variance"] ** 0.5, 1e-4)
    by_time = fit.goodness_of_fit().to_frame().groupby("reading")[["observed", "expected"]].sum()
    assert_allclose(by_time, expected.groupby("reading").sum()[["observed", "expected"]])


@pytest.mark.slow
def test_misreadings_by_group_and_by_a_continuous_term():
    rows = study(80, seed=2, initial=None, misread={"1 as 2": 0.2, "2 as 1": 0.2})
    rows = rows.assign(lab=rows.index % 2, z=np.random.default_rng(1).normal(2, size=len(rows)))
    misread = {"1 as 2": "~ lab", "2 as 1": "~ z"}
    rates = {"1 -> 2": None, "2 -> 3": None}
    fit = pm.multistate(
        "state ~ 1", rows, transitions=rates, misread=misread, gold="gold", death="state == 3"
    )
    assert {"1 as 2[lab=0]", "1 as 2[lab=1]", "2 as 1[z]"} < set(fit.params.index)
    check_maximum(fit, SlowModel(rows, rates, deaths=[3]).log_likelihood)
    tests = rows.query("gold == 0 & state != 3")
    odds = np.exp(fit.params["2 as 1[Intercept]"] + fit.params["2 as 1[z]"] * tests["z"])
    assert fit.misreadings.loc["2 as 1", "estimate"] == pytest.approx((odds / (1 + odds)).mean())


def test_misreadings_in_a_column_with_changing_covariates_and_blank_rows(rows):
    rng = np.random.default_rng(1)
    rows = rows.assign(chance=rng.uniform(0, 0.2, len(rows)), x=rng.normal(size=len(rows)))
    rows["state"] = rows["state"].mask((rows.index % 7 == 0) & (rows["state"] != 3))
    rows["gold"] = 1 * (rows.index % 5 == 0)
    misread = {"1 as 2": "chance", "2 as 1": "estimate"}
    fit = pm.multistate(
        "state ~ x", rows, transitions=list(RATES), misread=misread, death="state == 3", gold="gold"
    )
    slow = slow_model(
        rows.assign(gold=rows["gold"] * rows["state"].notna()), misread={"1 as 2": "chance"}
    )
    check_maximum(fit, slow.log_likelihood, errors=False)


@pytest.mark.parametrize("second_total", [80, pytest.param(50, marks=pytest.mark.slow)])
def test_two_outside_counts_for_one_state(second_total):
    rates = {"1 -> 2": 0.4, "2 -> 3": 0.4}
    misread = {"2 as 1": 0.15, "2 as 3": 0.1, "3 as 2": 0.1}
    rows = pm.simulate.stages(40, rates=rates, misread=misread, deaths=[], follow_up=5, seed=1)
    counts = {
        "2 as 1": pm.StudyCounts(68, 80),
        "2 as 3": pm.StudyCounts(second_total - 6, second_total),
    }
    fit = pm.multistate(
        "state ~ 1", rows, transitions=rates.keys(), misread=misread | counts, gold="gold"
    )
    slow = SlowModel(rows, rates, misread={"3 as 2": 0.1})

    def log_likelihood(params):
        low, high = params[list(counts)]
        if second_total == 80:
            outside = multinomial.logpmf([12, 6, 62], 80, [low, high, 1 - low - high])
        else:
            outside = binom.logpmf(12, 80, low) + binom.logpmf(6, 50, high)
        return slow.log_likelihood(params) + outside

    check_maximum(fit, log_likelihood)


@pytest.mark.slow
def test_a_stated_and_an_estimated_misreading_of_one_state():
    rates, misread = {"1 -> 2": 0.4, "2 -> 3": 0.3}, {"2 as 1": 0.2, "2 as 3": 0.2}
    rows = pm.simulate.stages(40, rates=rates, misread=misread, deaths=[], follow_up=6, seed=1)
    given = misread | {"2 as 3": "estimate"}
    fit = pm.multistate("state ~ 1", rows, transitions=list(rates), misread=given, gold="gold")
    check_maximum(fit, SlowModel(rows, rates, misread={"2 as 1": 0.2}).log_likelihood)


def test_partly_known_states_at_first_and_later():
    rows = study(misread=None).assign(z=lambda d: d["id"] % 5)
    rows.loc[(rows.index % 3 == 0) & (rows["state"] != 3), "state"] = 9
    options = OPTIONS | {"misread": {"1 as 2": 0.1}, "unknown": {9: [1, 2]}, "initial": "~ z"}
    fit = pm.multistate("state ~ 1", rows, **options)
    slow = slow_model(rows, unknown={9: [1, 2]})
    check_maximum(fit, slow.log_likelihood, errors=False)


@pytest.mark.slow
def test_deaths_of_unknown_cause():
    rates = {"1 -> 2": 0.3, "1 -> 3": 0.1, "2 -> 3": 0.2, "2 -> 4": 0.3}
    rows = pm.simulate.stages(50, rates=rates, follow_up=4, seed=1)
    rows.loc[(rows["state"] > 2) & (rows["id"] % 3 == 0), "state"] = 9
    unknown = {9: [3, 4]}
    fit = pm.multistate(
        "state ~ 1", rows, transitions=list(rates), death="state > 2", unknown=unknown
    )
    check_maximum(fit, SlowModel(rows, rates, deaths=[3, 4], unknown=unknown).log_likelihood)


@pytest.mark.parametrize("baseline", ["exponential", "piecewise"])
def test_frequency_weights_are_repeated_rows(rows, baseline):
    rows, options = rows.assign(w=rows["id"] % 4), OPTIONS | {"baseline": {"1 -> 2": baseline}}
    copies = [rows[rows["w"] > k].assign(id=lambda d, k=k: d["id"] + 1000 * k) for k in range(3)]
    found = pm.multistate("state ~ x", rows, weights="w", **options)
    expected = pm.multistate("state ~ x", pd.concat(copies, ignore_index=True), **options)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-8)
    for table in (
        lambda x: x.summary(),
        lambda x: x.rates(),
        lambda x: x.states(2),
        lambda x: x.time_in_states(2),
        lambda x: x.first_states,
        lambda x: x.observed_moves,
        lambda x: x.goodness_of_fit().to_frame("previous"),
    ):
        pd.testing.assert_frame_equal(table(found), table(expected), rtol=1e-5)


def test_the_bootstrap_of_exact_deaths_is_that_of_a_ratio():
    """Half die at time 1 and half live to 2. With d deaths the rate is d / (2 n - d)."""
    n = 40
    rows = pd.DataFrame(
        {"id": np.arange(n).repeat(2), "time": [0, 1, 0, 2] * 20, "state": [1, 2, 1, 1] * 20}
    )
    fit = pm.multistate("state ~ 1", rows, transitions="1 -> 2", death="state == 2")
    booted = fit.bootstrap(100, seed=1, n_jobs=1)
    rates = booted.replicates["1->2_rate"].to_numpy()
    deaths = 2 * n * rates / (1 + rates)
    assert_allclose(deaths, deaths.round(), atol=1e-4)
    assert deaths.mean() == pytest.approx(n / 2, abs=1)
    assert deaths.std() == pytest.approx(np.sqrt(n / 4), rel=0.2)
    for table, values in (
        (booted.rates(), rates),
        (booted.states(1.5), np.exp(-1.5 * rates)),
        (booted.time_in_states(2), -np.expm1(-2 * rates) / rates),
        (booted.mean_stay(), 1 / rates),
    ):
        error, lower, upper = table.loc[0, ["std_err", "lower", "upper"]]
        assert error == pytest.approx(values.std(ddof=1), rel=1e-6)
        ordered = np.sort(values)
        assert ordered[1] - 1e-6 <= lower <= ordered[3] + 1e-6
        assert ordered[-4] - 1e-6 <= upper <= ordered[-2] + 1e-6


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_information():
    counts = {"1 as 2": pm.StudyCounts(90, 100), "2 as 1": pm.StudyCounts(85, 100)}
    fit = pm.multistate("state ~ x", study(600, follow_up=5), **OPTIONS | {"misread": counts})
    booted = fit.bootstrap(200, seed=1, n_jobs=1)
    assert_allclose(booted.std_errors, fit.std_errors, rtol=0.2)
    assert_allclose(booted.states(3)["std_err"], fit.states(3)["std_err"], rtol=0.2)


@pytest.mark.slow
def test_profile_limits(fit, slow):
    free = fit.params.index[1:]
    for limit in fit.profile_intervals("1->2[x]").loc["1->2[x]", ["lower", "upper"]]:

        def loss(values, limit=limit):
            return -slow.log_likelihood({"1->2[x]": limit, **dict(zip(free, values, strict=True))})

        best = minimize(loss, fit.params[free], method="SLSQP", bounds=[(0, 0.99)] * 5, tol=1e-9)
        assert fit.log_likelihood + best.fun == pytest.approx(HALF_CHI2, abs=1e-3)


def test_the_limit_of_a_rate_of_zero():
    """With no move in a total time T, the log-likelihood is -T times the rate."""
    rows = pd.DataFrame({"id": np.arange(20).repeat(2), "time": [0, 5] * 20, "state": 1})
    rows.loc[rows["id"] == 0, "state"] = 2
    with pytest.warns(pm.BoundaryWarning, match="'1->2' is estimated at 0"):
        fit = pm.multistate("state ~ 1", rows, transitions="1 -> 2")
    found = fit.rates().loc[0, ["estimate", "lower", "upper"]].astype(float)
    assert_allclose(found, [0, 0, HALF_CHI2 / 95], rtol=1e-4)


@pytest.mark.parametrize(
    ("smaller", "larger", "df"),
    [
        ({"formula": "state ~ 1"}, {}, 1),
        ({"misread": MISREAD}, {}, 1),
        ({}, {"initial": "~ x"}, 1),
        ({}, {"transitions": list(RATES)[::-1], "misread": {"1 as 2": 0.1, "2 as 1": "~ x"}}, 3),
        ({}, {"baseline": {"2 -> 3": "piecewise"}, "knots": [1, 2]}, 2),
    ],
)
@pytest.mark.filterwarnings("ignore::pymissurv.BoundaryWarning")
def test_likelihood_ratio_tests(rows, smaller, larger, df):
    null, full = (
        pm.multistate(**{"formula": "state ~ x", "data": rows} | OPTIONS | x)
        for x in (smaller, larger)
    )
    statistic = 2 * (full.log_likelihood - null.log_likelihood)
    assert statistic > 0
    expected = [statistic, df, chi2.sf(statistic, df)]
    assert_allclose(full.likelihood_ratio_test(null), expected)


def test_a_test_of_a_move_says_that_it_is_on_the_edge(rows, fit):
    moves = {"1 -> 2": None, "2 -> 3": "~ 1"}
    null = pm.multistate("state ~ x", rows, **OPTIONS | {"transitions": moves})
    with pytest.warns(pm.AssumptionWarning, match="edge of its range"):
        assert fit.likelihood_ratio_test(null)["df"] == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"subset": "id > 1"}, "subjects"),
        ({"subset": "time < 2.9"}, "different rows"),
        ({"time": "time * 2"}, "different times"),
        ({"death": None}, "different deaths"),
        ({"gold": "time > 2.9"}, "different gold rows"),
        ({"misread": None}, "conditional on the first"),
        ({"misread": {"1 as 2": 0.05, "2 as 1": 0.1}}, "cannot give '1 as 2'"),
        ({"misread": {"1 as 2": 0.1, "2 as 1": pm.StudyCounts(8, 10)}}, "different StudyCounts"),
        ({"transitions": ["1 -> 2 -> 3", "1 -> 3"], "misread": MISREAD}, "lacks the move '1->3'"),
        ({"formula": "state ~ I(id %% 3)", "misread": MISREAD}, "id %% 3"),
        ({"weights": "1 + x", "weight_type": "frequency"}, "different weights"),
        ({"cluster": "id %% 30"}, "cluster"),
    ],
)
@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_fits_that_cannot_be_compared(rows, fit, change, message):
    other = pm.multistate(**{"formula": "state ~ 1", "data": rows} | OPTIONS | change)
    with pytest.raises(pm.DataError, match=message):
        fit.likelihood_ratio_test(other)


def test_a_sensitivity_analysis_is_refits(rows, fit):
    grid = {"1 as 2": [0.05], "2 as 1": [0, 0.1]}
    table = pm.sensitivity_analysis(fit, misread=grid, at=2, n_jobs=1).to_frame()
    assert table["2 as 1"].unique().tolist() == [0, 0.1]
    columns = ["estimate", "std_err", "lower", "upper"]
    for chance, found in table.set_index("term").groupby("2 as 1"):
        misread = {"1 as 2": 0.05, "2 as 1": chance}
        refit = pm.multistate("state ~ x", rows, **OPTIONS | {"misread": misread})
        assert_allclose(found["log_likelihood"], refit.log_likelihood)
        assert_allclose(found[columns][:1], refit.summary()[columns][:1], rtol=1e-6)
        assert_allclose(found[columns][1:4], refit.rates()[columns], rtol=1e-6)
        dead = refit.states(2).iloc[-1]
        assert found.loc["S(2)", "estimate"] == pytest.approx(1 - dead["probability"])
        assert found.loc["S(2)", "std_err"] == pytest.approx(dead["std_err"], rel=1e-3)
