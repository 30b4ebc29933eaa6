"""Entry, death and own test times: how they are read, and what a fit then offers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.r_bridge import cross_check
from tests.support.fits import ASCITES, ASSUMED, COHORT

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
TESTS = pm.simulate.illness_death(600, entry=(0, 2), seed=3)
TESTS["z"] = np.sin(TESTS["id"])
OPTIONS = {"sensitivity": 0.8, "specificity": 0.97, "entry": "entry", "death": "Surv(futime, died)"}


def fit(tests=TESTS, formula="result ~ arm", **options):
    return pm.adjusted_ph(formula, tests, **OPTIONS | options)


FIT = fit()


@pytest.mark.parametrize("baseline", ["spline", "weibull", "piecewise"])
@pytest.mark.parametrize("unit", [1 / 365.25, 86_400])
def test_the_unit_of_time_and_the_order_of_rows_do_not_matter(baseline, unit):
    changed = TESTS.sample(frac=1, random_state=1)
    changed[["time", "entry", "futime"]] *= unit
    one, other = fit(baseline=baseline), fit(changed, baseline=baseline)
    assert_allclose(one.hazard_ratios, other.hazard_ratios, rtol=1e-6)
    assert_allclose(
        one.states([3, 7]).iloc[:, 2:], other.states([3 * unit, 7 * unit]).iloc[:, 2:], 1e-4
    )
    deaths = TESTS.drop_duplicates("id")["died"].sum()
    assert other.log_likelihood == pytest.approx(one.log_likelihood - deaths * np.log(unit))


def test_deaths_as_rows_equal_deaths_by_subject():
    last = TESTS.drop_duplicates("id")
    rows = pd.concat(
        [TESTS, last.assign(time=last["futime"], result=np.where(last["died"], 9, np.nan))]
    )
    as_rows = fit(rows, death="result == 9")
    assert_allclose(as_rows.summary(), FIT.summary())
    assert any("censored at their last row" in note for note in as_rows.diagnostics)


def test_the_size_of_a_batch_does_not_matter(monkeypatch):
    monkeypatch.setattr("pymissurv.models.adjusted_ph.likelihood.total._CELLS_IN_BATCH", 2000)
    other = pickle.loads(pickle.dumps(fit()))
    assert_allclose(other.params, FIT.params, atol=1e-6)
    assert_allclose(other.onset_probabilities(), FIT.onset_probabilities(), atol=1e-6)


def test_those_who_die_before_any_test_are_kept():
    assert (TESTS.groupby("id")["result"].count() == 0).sum() > 10
    assert FIT.n == 600


def test_a_weight_of_two_is_a_repeated_subject_and_sampling_weights_have_no_scale():
    twice = TESTS["id"] % 3 == 0
    weighted = fit(weights=1 + twice)
    repeated = fit(pd.concat([TESTS, TESTS[twice].assign(id=-TESTS["id"])]))
    assert_allclose(weighted.summary(), repeated.summary(), rtol=1e-5, atol=1e-8)
    assert_allclose(weighted.curve.to_frame(), repeated.curve.to_frame(), rtol=1e-4, atol=1e-8)
    small, large = (fit(weights=k * (1 + twice), weight_type="sampling") for k in (0.1, 70))
    assert_allclose(small.std_errors, large.std_errors, rtol=1e-5)
    assert_allclose(small.std_errors.iloc[:3], FIT.std_errors.iloc[:3], rtol=0.15)


def test_strata_with_no_terms_are_separate_fits():
    both = fit(formula="result ~ strata(arm)", baseline="weibull", start=1)
    apart = [fit(x, "result ~ 1", baseline="weibull", start=1) for _, x in TESTS.groupby("arm")]
    assert both.log_likelihood == pytest.approx(sum(x.log_likelihood for x in apart), abs=1e-4)
    expected = pd.concat([each.curve.at(6) for each in apart])
    assert_allclose(both.curve.at(6).iloc[:, :-1], expected, rtol=1e-3)
    difference = both.curve.compare(6)["std_err"][0]
    assert difference == pytest.approx(np.hypot(*expected["std_err"]), rel=1e-3)


def test_predictions_average_to_the_curve_and_a_later_start_conditions():
    arms = FIT.predict(pd.DataFrame({"arm": [0, 1]}))
    assert arms.at(5)["survival"].mean() == pytest.approx(FIT.curve.at(5)["survival"].item())
    early, late = (fit(formula="result ~ 1", start=start) for start in (None, 3))
    free = early.states([3, 7]).query("state == 'alive and free'")["probability"].to_numpy()
    assert late.states(7)["probability"][0] == pytest.approx(free[1] / free[0])
    times = np.linspace(3, 7, 2001)
    area = np.trapezoid(late.curve.at(times)["survival"], times)
    assert late.curve.restricted_mean(7)["estimate"].item() == pytest.approx(area, abs=1e-5)
    time = late.curve.quantile(0.2)["estimate"].item()
    assert late.curve.at(time)["survival"].item() == pytest.approx(0.8)
    with pytest.warns(pm.ExtrapolationWarning):
        late.curve.at(100)


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_analytic_errors():
    one = fit(formula="result ~ arm + z", baseline="weibull", sensitivity=pm.StudyCounts(80, 100))
    boot, new = one.bootstrap(100, seed=1), pd.DataFrame({"arm": [0, 1], "z": 0})
    for read in (
        lambda x: x.std_errors.iloc[:7],
        lambda x: x.curve.at([3, 7])["std_err"],
        lambda x: x.states(6)["std_err"],
        lambda x: x.predict(new).compare(6)["std_err"],
    ):
        assert_allclose(read(boot), read(one), rtol=0.25)


def test_a_profile_limit_held_as_an_offset_loses_1_92_and_tests_follow_the_likelihoods():
    for limit in FIT.profile_intervals("arm").iloc[0][["lower", "upper"]]:
        held = fit(formula=f"result ~ offset({limit:.12f} * arm)", death_formula="~ arm")
        assert held.likelihood_ratio_test(FIT)["statistic"] == pytest.approx(3.841459, abs=1e-4)
    assert FIT.likelihood_ratio_test(fit(death_formula="~ 1"))["df"] == 2
    constant = fit(baseline="exponential")
    assert constant.likelihood_ratio_test(fit(baseline="weibull"))["df"] == 3
    for other, words in [(fit(baseline="weibull"), "baseline"), (fit(entry=None), "entry times")]:
        with pytest.raises(pm.DataError, match=words):
            FIT.likelihood_ratio_test(other)


def test_a_sensitivity_analysis_equals_refitting_and_the_naive_fit_is_at_face_value():
    table = pm.sensitivity_analysis(FIT, sensitivity=[0.6], at=5).to_frame()
    direct = fit(sensitivity=0.6)
    expected = [*direct.params.iloc[:3], direct.curve.at(5)["survival"].item()]
    assert_allclose(table["estimate"], expected, atol=1e-5)
    earlier = TESTS["result"].fillna(0).groupby(TESTS["id"]).transform(lambda x: x.cumsum() - x)
    perfect = fit(TESTS[earlier == 0], sensitivity=1, specificity=1)
    assert_allclose(FIT.naive_fit.params, perfect.params, atol=1e-6)


def test_goodness_of_fit_and_the_plots():
    table = FIT.goodness_of_fit().to_frame()
    assert table["observed"].sum() == TESTS["result"].sum()
    assert table["observed"].between(table["lower"], table["upper"]).sum() >= 8
    assert "cumulative incidence" in FIT.plot().get_ylabel()
    assert "1 - cumulative incidence from time" in repr(FIT)
    lowest = FIT.plot_states().collections[0].get_paths()[0].vertices
    last = FIT.states(FIT.curve.time[-1]).set_index("state")["probability"]
    assert lowest[:, 1].max() == pytest.approx(last["dead after onset"])


def test_the_default_baseline_is_visits_on_a_schedule_and_otherwise_a_spline():
    assert "each of 11 visits" in repr(pm.adjusted_ph("result ~ trt", ASCITES, **ASSUMED))
    scattered = pm.adjusted_ph("result ~ trt", COHORT, **ASSUMED)
    assert any("baseline is a spline" in note for note in scattered.diagnostics)


def test_few_deaths_get_a_simpler_hazard_and_a_note():
    rare = fit(
        pm.simulate.illness_death(300, death_before=0, death_after=0.03, seed=1), "result ~ 1"
    )
    assert "death_before_rate" in rare.params
    assert any("kept simple" in x and "of death before onset" in x for x in rare.diagnostics)


@pytest.mark.slow
def test_a_death_with_no_finite_coefficient_is_simplified_unless_its_terms_were_asked_for():
    options = ASSUMED | {"death": "Surv(futime, died)"}
    with pytest.warns(pm.AssumptionWarning, match="too few cases of death before onset"):
        default = pm.adjusted_ph("result ~ log(bili) + trt", COHORT, **options)
    assert default.converged
    assert list(default.hazard_ratios.index[2:]) == ["death_after[log(bili)]", "death_after[trt]"]
    assert len(pm.sensitivity_analysis(default, sensitivity=[0.6, 0.95]).to_frame()) == 8
    assert len(default.predict(COHORT[:1]).time) == 100
    with pytest.warns(pm.ConvergenceWarning, match="'death_before.trt.' may be infinite"):
        asked = pm.adjusted_ph(
            default.formula, COHORT, death_formula="~ trt + log(bili)", **options
        )
    assert_allclose(asked.curve.at([2, 6])["std_err"], default.curve.at([2, 6])["std_err"], 0.5)


LONG = TESTS["id"].value_counts().idxmax()


def changed(column, value, where=f"id == {LONG}"):
    return TESTS.assign(**{column: TESTS[column].mask(TESTS.eval(where), value)})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tests": changed("entry", 5)}, f"test before entry for subject {LONG}"),
        ({"tests": changed("futime", 2).assign(died=1)}, f"test after death for subject {LONG}"),
        (
            {"tests": changed("futime", 2).assign(died=0)},
            f"ends before the last test for subject {LONG}",
        ),
        ({"death": "died"}, "two deaths.*Surv"),
        ({"tests": TESTS.assign(died=0)}, "finds no deaths"),
        ({"knots": [3, 50]}, "inside the follow-up.*50"),
        ({"tests": changed("result", 1, "time == entry and id == 1")}, "prevalent='drop'"),
        ({"tests": changed("futime", 99, "time == entry")}, "changes between the rows"),
        ({"baseline": "visits"}, "does not go with baseline='visits'"),
        ({"baseline": "weibull", "df": 4}, "has no `knots` or `df`"),
        ({"visits": [2, 4, 6]}, "Leave `visits` out"),
        ({"sensitivity": pm.SinceOnset([0.5, 0.9])}, "SinceOnset counts visits"),
        ({"death": None, "death_formula": "~ arm"}, "without `death`"),
        ({"death_formula": "~ strata(arm)"}, "onset and death alike"),
        ({"death_formula": "arm"}, "only a right side"),
        ({"start": 99}, "`start` must lie within"),
        ({"formula": "Surv(time, time + 1, type='interval2') ~ 1"}, "specificity of 1"),
        (
            {"tests": TESTS.drop_duplicates("id"), "formula": "Surv(futime, died) ~ 1"},
            "give each test a row.*sensitivity=1",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(options, words):
    with pytest.raises(pm.DataError, match=words):
        fit(**options)


def on_visits(seed=1, n=1500):
    """One arm enters at visits 0 to 3, if still free of the event."""
    tests = pm.simulate.repeated_tests(
        n, hazard_ratio=2, survival=np.linspace(0.95, 0.5, 6), seed=seed, **ASSUMED
    )
    tests["entry"] = tests["arm"] * (tests["id"] % 4)
    prevalent = tests.query("time <= entry and truth == 1")["id"]
    return tests[~tests["id"].isin(prevalent)].query("time > entry")


def test_late_entry_on_visits_equals_glm_and_survfit_at_perfect_accuracy(r):
    tests, perfect = on_visits(), {"sensitivity": 1, "specificity": 1, "entry": "entry"}
    at_risk = tests[tests.groupby("id")["truth"].cumsum() <= 1]
    r("m <- glm(truth ~ arm + factor(time), binomial('cloglog'), d, epsilon = 1e-14)", d=at_risk)
    regression = pm.adjusted_ph("truth ~ arm", tests, **perfect)
    assert regression.params["arm"] == pytest.approx(r.numbers("coef(m)[2]").item(), abs=1e-7)
    assert cross_check(regression).passed
    last = at_risk.drop_duplicates("id", keep="last")
    r("s <- survfit(Surv(entry, time, truth) ~ 1, d)", d=last)
    for curve in (
        pm.adjusted_ph("truth ~ 1", tests, **perfect).curve,
        pm.adjusted_ph("Surv(entry, time, truth) ~ 1", last, sensitivity=1, specificity=1).curve,
    ):
        assert_allclose([*curve.survival, *curve.n_risk], r.numbers("c(s$surv, s$n.risk)"))


def test_late_entry_on_visits_equals_pieces_that_end_at_the_visits(r):
    tests, options = on_visits(), ASSUMED | {"entry": "entry", "baseline_npv": 0.97}
    visits = pm.adjusted_ph("result ~ arm", tests, **options)
    pieces = pm.adjusted_ph(
        "result ~ arm", tests, baseline="piecewise", knots=range(1, 6), **options
    )
    assert "each of 6 visits" in repr(visits)
    assert visits.log_likelihood == pytest.approx(pieces.log_likelihood, abs=1e-7)
    assert_allclose(visits.hazard_ratios, pieces.hazard_ratios, rtol=1e-5)
    assert_allclose(visits.onset_probabilities(), pieces.onset_probabilities(), atol=1e-6)
    assert_allclose(*(x.goodness_of_fit().to_frame() for x in (visits, pieces)), rtol=1e-5)
    assert_allclose(*(x.states([2, 5]).iloc[:, 2:4] for x in (visits, pieces)), rtol=2e-3)
    rng = np.random.default_rng(1)
    dated = tests.assign(time=tests["time"] + rng.uniform(-0.3, 0.3, len(tests)))
    dated["entry"] *= 1 + np.sin(dated["id"]) / 20
    moved = pm.adjusted_ph("result ~ arm", dated, visits=range(1, 7), **options)
    assert_allclose(moved.params, visits.params)
    assert cross_check(moved).passed


def test_intervals_keep_their_covariates_when_everyone_has_one_end():
    rng, seen = np.random.default_rng(1), np.arange(400) % 7 + 1.0
    people = pd.DataFrame({"x": rng.normal(size=400), "seen": seen})
    people["ill"] = rng.exponential(5 * np.exp(-people["x"])) < seen
    people["left"], people["right"] = (people["seen"].where(people["ill"] == k) for k in (0, 1))
    options = {"sensitivity": 1, "specificity": 1, "baseline": "weibull"}
    as_ends = pm.adjusted_ph("Surv(left, right, type='interval2') ~ x", people, **options)
    as_tests = pm.adjusted_ph("ill ~ x", people.reset_index(names="id"), time="seen", **options)
    assert_allclose(as_ends.params, as_tests.params, rtol=1e-7)
    assert as_ends.params["x"] == pytest.approx(1, abs=0.25)
