import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.simulate import gamma_process_survival as gamma
from tests.support.endpoints import (
    FORMULA,
    GOLD,
    QUIET,
    equation_5,
    equation_8,
    product_limit,
    subjects,
)
from tests.support.studies import jacobian

VISITS = np.array([20, 30, 40, 50, 80, 200, 1000, 18000])
DATA = pm.simulate.wiener_endpoints(400, pilot=80, seed=3)
KNOWN = {"omega1": 0.01, "omega2": 0.05, "tau0": 0.4}
ADNI = [
    pm.SurvivalCurve(range(1, 9), values)
    for values in (
        [1, 0.924, 0.843, 0.786, 0.759, 0.751, 0.705, 0.662],
        [0.405, 0.400, 0.389, 0.332, 0.318, 0.301, 0.215, 0.215],
    )
]


def fit(data=DATA, formula=FORMULA, **options):
    return pm.predictive_value_survival(formula, data, **{"gold": GOLD, "seed": 1, **options})


def known(source=FORMULA, data=None, **options):
    return pm.predictive_value_survival(source, data, **{"params": KNOWN, **options})


LOWER, UPPER = [gamma(-0.4, 8), gamma(-0.8, 8)], [gamma(c, 8, kind="upper") for c in (-0.8, -0.4)]


# The curves are those of the paper's Tables 1 and 4; its parameters are given to more digits.
@pytest.mark.parametrize(
    ("curves", "options", "params", "survival"),
    [
        (LOWER, {}, [0.3065, 0, 0.5344], [0.759, 0.623, 0.528, 0.455, 0.396, 0.349, 0.311, 0.280]),
        (
            LOWER,
            {"rho": (0, 1)},
            [0.2225, 0, 0.5874],
            [0.735, 0.606, 0.519, 0.453, 0.400, 0.357, 0.321, 0.291],
        ),
        (UPPER, {}, [0.1354, 0, 0.7009], None),
        (
            ADNI,
            {"model": "npv"},
            [0.0073, 0, 0.4374],
            [0.437, 0.402, 0.360, 0.326, 0.302, 0.283, 0.248, 0.216],
        ),
    ],
)
def test_the_papers_fits(curves, options, params, survival):
    result = pm.predictive_value_survival(curves[0], gold=curves[1], **options)
    assert_allclose(result.params, params, atol=1e-4)
    if survival:
        assert_allclose(result.curve.survival, survival, atol=1e-3)
    assert result.curve.to_frame()[["n_risk", "std_err", "lower", "upper"]].isna().all(axis=None)
    assert result.std_errors.isna().all()
    assert "have no errors" in repr(result)


def test_where_the_paper_reports_a_local_minimum_we_find_the_global_one():
    result = pm.predictive_value_survival(LOWER[0], gold=LOWER[1], rho=(1, 0))
    assert_allclose(result.params, [0.4256, 0, 0.4811], atol=1e-4)
    assert result.loss == pytest.approx(0.003599, abs=1e-6)


def test_virahep_c_with_the_papers_parameters():
    curve = pm.SurvivalCurve(
        [1, 2, 7, 14, 28, 56, 84, 168], [0.983, 0.975, 0.956, 0.894, 0.747, 0.502, 0.339, 0.285]
    )
    result = known(curve, params={"omega1": 0.018, "omega2": 21.425, "tau0": 0.169})
    expected = [0.997, 0.982, 0.971, 0.943, 0.859, 0.672, 0.442, 0.311]
    assert_allclose(result.curve.survival, expected, atol=1e-3)
    assert np.isnan(result.curve.std_err).all()


def test_predictive_values_are_those_of_the_papers_table_1():
    table = pm.predictive_value_survival(LOWER[0], gold=LOWER[1]).predictive_values
    assert_allclose(
        table["ppv"], [0.534, 0.632, 0.709, 0.769, 0.818, 0.856, 0.886, 0.910], atol=1e-3
    )
    assert (table["npv"] == 1).all()
    table = known(ADNI[0], params={"psi1": 0.1, "psi2": 0.2, "gamma0": 0.5}).predictive_values
    assert_allclose(table["npv"][:3], 0.5 ** np.array([1, 1.3, 1.8]))


@pytest.mark.parametrize(
    ("params", "formula"),
    [
        (KNOWN, equation_5),
        ({"omega1": 0, "omega2": 3, "tau0": 1}, equation_5),
        ({"tau0": 0.7}, lambda s, t, tau0: s + (1 - tau0) * (1 - s)),
        ({"psi1": 1e-9, "psi2": 1e-4, "gamma0": 0.8}, equation_8),
    ],
)
def test_known_parameters_against_the_formula_and_greenwood(r, params, formula):
    data = DATA.assign(status=DATA["status"] * (DATA.index % 5 > 0))
    survival, log_variance = product_limit(data["time"], data["status"], VISITS)
    slope = jacobian(lambda s: formula(s, VISITS, **params), survival)
    covariance = (
        slope
        @ (np.outer(survival, survival) * np.minimum.outer(log_variance, log_variance))
        @ slope.T
    )
    km = pm.kaplan_meier(FORMULA, data).curve
    sources = [
        (FORMULA, data),
        (r("survfit(Surv(time, status) ~ 1, d)", d=data), None),
        (pm.SurvivalCurve(km.time, km.survival, std_err=km.std_err), None),
        (pm.SurvivalCurve(km.time, km.survival, n_risk=km.n_risk, n_event=km.n_event), None),
    ]
    widths = np.diff(VISITS, append=VISITS[-1])
    for source in sources:
        curve = known(*source, params=params).curve
        assert_allclose(curve.survival, formula(survival, VISITS, **params))
        assert_allclose(curve.std_err**2, np.diag(covariance), rtol=1e-6)
        assert curve.restricted_mean(18000)["std_err"].item() ** 2 == pytest.approx(
            widths @ covariance @ widths
        )
        assert_allclose(np.log(curve.lower) * np.log(curve.upper), np.log(curve.survival) ** 2)


def test_the_first_planned_visit_matters_even_with_no_event():
    planned = np.r_[5, VISITS]
    survival = product_limit(DATA["time"], DATA["status"], planned)[0]
    for source in [(FORMULA, DATA), (pm.kaplan_meier(FORMULA, DATA), None)]:
        assert_allclose(
            known(*source, visits=planned).curve.survival, equation_5(survival, planned, **KNOWN)
        )
    assert known(FORMULA, DATA, visits=planned).curve.lower[0] == pytest.approx(
        np.exp(-1.920729 / 400)
    )


def test_an_error_prone_curve_at_one_or_zero_still_leaves_doubt():
    data, reach = subjects((10, "2", None)), np.exp(-1.920729 / 10)
    for source in [(FORMULA, data), (pm.kaplan_meier(FORMULA, data), None)]:
        curve = known(*source, params={"tau0": 0.6}, visits=[1, 2]).curve
        assert curve.upper[1] == pytest.approx(0.4 + 0.6 * (1 - reach))
        assert curve.lower[0] <= 0.4 + 0.6 * reach + 1e-6


def test_time_zero_is_no_visit_unless_it_has_events_or_is_planned():
    early = pd.concat([DATA, subjects((3, "0+", None), (1, "0+", "0+"))])
    result = fit(early)
    assert_allclose(result.params, fit().params)
    assert "Left out 4 subjects censored at time 0" in result.diagnostics[0]
    from_zero = pm.SurvivalCurve([0, *ADNI[0].time], [1, *ADNI[0].survival])
    assert_allclose(known(from_zero).curve.survival, known(ADNI[0]).curve.survival)
    assert fit(early, visits=[0, *VISITS]).curve.time[0] == 0
    with pytest.raises(pm.DataError, match="events at time 0"):
        fit(pd.concat([DATA, subjects((1, "0", None))]), visits=VISITS)


def test_a_pilot_is_fitted_and_applied_to_the_others_with_the_papers_variance():
    result, rng = fit(n_boot=400), np.random.default_rng(0)
    pilot, others = DATA.dropna(), DATA[DATA["gold_time"].isna()]
    survival, log_variance = product_limit(others["time"], others["status"], VISITS)
    greenwood = np.outer(survival, survival) * np.minimum.outer(log_variance, log_variance)

    def parameters(rows):
        seen, gold = (
            pm.SurvivalCurve(VISITS, product_limit(rows[f"{k}time"], rows[f"{k}status"], VISITS)[0])
            for k in ("", "gold_")
        )
        return pm.predictive_value_survival(seen, gold=gold).params

    assert_allclose(result.params, parameters(pilot), rtol=1e-5)
    assert_allclose(result.curve.survival, equation_5(survival, VISITS, *result.params))
    means, variances = [], []
    for _ in range(200):
        model = partial(
            equation_5,
            visits=VISITS,
            **parameters(pilot.sample(frac=1, replace=True, random_state=rng)),
        )
        slope = jacobian(model, survival)
        means.append(model(survival))
        variances.append(np.diag(slope @ greenwood @ slope.T))
    assert_allclose(
        result.curve.std_err, np.sqrt(np.mean(variances, 0) + np.var(means, 0)), rtol=0.15
    )
    assert_allclose(result.bootstrap(400, seed=2).curve.std_err, result.curve.std_err, rtol=0.15)


def test_seeds_and_workers():
    result = pickle.loads(pickle.dumps(fit()))
    assert_allclose(result.curve.std_err, fit().curve.std_err, rtol=0)
    alone, together = (result.bootstrap(250, seed=1, n_jobs=n).replicates for n in (1, 2))
    pd.testing.assert_frame_equal(alone, together, check_exact=True)
    assert np.isnan(fit(n_boot=0).curve.std_err).all()
    analytic = known(FORMULA, DATA)
    assert_allclose(
        analytic.bootstrap(1000, seed=1).curve.std_err, analytic.curve.std_err, rtol=0.1
    )


def test_strata_are_fitted_apart():
    other = pm.simulate.wiener_endpoints(400, pilot=80, gold_limit=-0.1, seed=4)
    both = fit(pd.concat([DATA.assign(arm="a"), other.assign(arm="b")]), "Surv(time, status) ~ arm")
    assert_allclose(both.params, np.r_[fit().params, fit(other).params])
    assert_allclose(both.curve.survival, np.r_[fit().curve.survival, fit(other).curve.survival])
    assert both.params.index[-1] == "arm=b: tau0"
    assert both.plot().get_legend().get_texts()[-1].get_text() == "Complete case"


def test_constant_ppv_has_a_closed_form():
    seen, gold = (each.survival for each in LOWER)
    weights = np.sqrt(gold * (1 - gold))
    missed = weights @ ((gold - seen) * (1 - seen)) / (weights @ (1 - seen) ** 2)
    result = pm.predictive_value_survival(LOWER[0], gold=LOWER[1], model="constant_ppv")
    assert result.params.to_dict() == pytest.approx({"tau0": 1 - missed})


@pytest.mark.parametrize(("model", "params"), [("ppv", [0, 0, 1]), ("npv", [0, 0, 1])])
def test_an_endpoint_with_no_error_is_left_alone(model, params):
    with pytest.warns(pm.BoundaryWarning, match="any `std_err` is too small"):
        result = fit(DATA.assign(time=DATA["true_time"], status=DATA["true_status"]), model=model)
    others = DATA[DATA["gold_time"].isna()]
    assert_allclose(result.params, params, atol=1e-9)
    assert_allclose(
        result.curve.survival, product_limit(others["true_time"], others["true_status"], VISITS)[0]
    )


def test_a_pilot_that_shows_no_error_still_leaves_room_for_some():
    same = DATA.assign(time=DATA["true_time"], status=DATA["true_status"])
    many = pd.concat([same, *[same[same["gold_time"].isna()]] * 300], ignore_index=True)
    with pytest.warns(pm.BoundaryWarning):
        result = fit(many, model="constant_ppv", n_boot=2000)
    # With no error among n events, the exact upper limit for its chance is 3.7 / n.
    exact = 1 - 0.025 ** (1 / DATA["gold_status"].sum())
    assert exact / 4 < 1 - result.summary().loc["tau0", "lower"] < exact
    room = result.curve.upper - result.curve.survival
    assert room[-1] > 3 * result.curve.std_err[-1]


def test_a_model_that_cannot_follow_the_pilot_warns_and_its_limits_reach_the_truth():
    data = pm.simulate.wiener_endpoints(20_000, pilot=3000, seed=1)
    with pytest.warns(pm.AssumptionWarning, match="'constant_ppv' cannot follow the gold curve"):
        curve = fit(data, model="constant_ppv").curve
    truth = product_limit(data["true_time"], data["true_status"], VISITS)[0]
    assert np.abs(curve.survival - truth).max() > 5 * curve.std_err.max()
    assert ((curve.lower < truth) & (truth < curve.upper)).sum() >= 7  # of 8 limits at 95%
    advised = pm.validation_survival(FORMULA, data, gold=GOLD).curve
    assert_allclose(advised.survival, truth, atol=0.015)


def test_too_few_informative_visits():
    data = subjects(
        (4, "1", "1"), (4, "1", "1+"), (8, "1+", "1+"), (10, "1", None), (10, "1+", None)
    )
    with pytest.warns(pm.FitWarning) as caught:
        result = fit(data)
    assert "1 informative visit for 3 parameters" in str(caught[0].message)
    assert_allclose(result.params, [0, 0, 0.5])


@pytest.mark.filterwarnings("ignore:The fitted")
def test_a_pilot_that_breaks_the_ordering_is_named():
    broken = DATA.copy()
    rows = broken.index[broken["gold_time"].notna() & (broken["time"] > 20)][:2]
    broken.loc[rows, ["gold_time", "gold_status"]] = [20, 1]
    with pytest.warns(
        pm.AssumptionWarning, match=rf"2 pilot subjects \(rows {rows[0]}, {rows[1]}\).*model='npv'"
    ):
        fit(broken)
    with pytest.warns(
        pm.AssumptionWarning, match="never comes after.*model='ppv', whose ordering 0"
    ):
        fit(model="npv")
    with pytest.warns(pm.AssumptionWarning, match="never below.*model='npv'"):
        pm.predictive_value_survival(ADNI[0], gold=ADNI[1])


JITTERED = DATA.assign(time=DATA["time"] + np.random.default_rng(0).random(400))


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(fit, gold=None), "either `gold`"),
        (partial(fit, params=KNOWN), "either `gold`"),
        (partial(fit, DATA.assign(gold_time=np.nan, gold_status=np.nan)), "Nobody was validated"),
        (partial(fit, DATA.dropna()), "Everyone was validated"),
        (partial(fit, DATA.assign(gold_status=0 * DATA["gold_status"])), "no validated events"),
        (partial(fit, DATA.assign(gold_time=DATA["true_time"])), "gold time without its status"),
        (partial(fit, JITTERED), "`visits="),
        (partial(known, pm.kaplan_meier(FORMULA, JITTERED).curve), "`visits="),
        (partial(fit, model="sensitivity"), "`model` must be"),
        (partial(fit, rho=(2, 0)), r"`rho` must be a number in \[0, 1\]"),
        (partial(fit, rho=0.5), "two numbers"),
        (partial(fit, n_boot=1), "`n_boot`"),
        (
            partial(known, ADNI[0], params=KNOWN | {"tau0": 1.2}),
            r"`tau0` must be a number in \(0, 1\]",
        ),
        (partial(known, ADNI[0], params=KNOWN | {"omega1": -1}), "`omega1` must be 0 or more"),
        (
            partial(known, ADNI[0], params={"omega1": 1, "tau0": 0.5}),
            "Give exactly: omega1, omega2",
        ),
        (partial(known, ADNI[0], model="npv"), "psi1, psi2, gamma0 for 'npv'"),
        (partial(known, ADNI[0], params=[0, 0, 1]), "map names to values"),
        (partial(known, ADNI[0], rho=(0, 1)), "no meaning with `params`"),
        (partial(known, ADNI[0], DATA), "takes no `data`"),
        (partial(known, ADNI[0], visits=[365, 730]), "ends before the first"),
        (lambda: known(ADNI[0]).bootstrap(), "no subjects to resample"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pm.DataError, match=message):
        call()


@pytest.mark.simulation
def test_limits_cover_in_the_papers_table_2_with_a_pilot_of_40():
    everyone = pm.simulate.wiener_endpoints(1_000_000, pilot=0, seed=0)
    truth = product_limit(everyone["true_time"], everyone["true_status"], VISITS)[0]
    assert_allclose(truth, [0.954, 0.900, 0.850, 0.805, 0.723, 0.584, 0.407, 0.240], atol=2e-3)
    table = pm.simulate.study(
        partial(pm.simulate.wiener_endpoints, 400, pilot=40),
        partial(pm.predictive_value_survival, FORMULA, gold=GOLD, visits=VISITS, seed=1),
        truth=dict(zip(VISITS, truth, strict=True)),
        runs=500,
        seed=1,
        n_jobs=2,
    )
    print(table.round(3).to_string())
    assert (table["coverage"] > 0.93 - 0.01).all()  # less one Monte Carlo error
    assert_allclose(table["mean_se"], table["sd"], rtol=0.12)
    assert (table["bias"].abs() < 0.015).all()
