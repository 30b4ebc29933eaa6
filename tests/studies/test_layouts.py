"""Layouts that are easy to misread give the right number, or say what is wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.errors import quietly
from tests.support.fits import ASSUMED, GOLD

PERFECT = {"sensitivity": 1, "specificity": 1}
ACCURACY = {"sensitivity": 0.8, "specificity": 0.97}
COHORT = pm.datasets.load("pbc_cohort")


def warnings_of(*given, **options):
    with quietly() as said:
        pm.adjusted_ph(*given, **options)
    return " ".join(said)


@pytest.mark.filterwarnings("ignore:The chosen baseline")
@pytest.mark.parametrize("name", ["lung", "veteran", "aml"])
@pytest.mark.parametrize("shape", ["weibull", "exponential"])
def test_exact_times_equal_survreg(r, name, shape):
    data = r.frame(f"transform({name}, z = seq_along(time) %% 2)")
    fit = pm.adjusted_ph("Surv(time, status) ~ z", data, baseline=shape, **PERFECT)
    r(f"fit <- survreg(Surv(time, status) ~ z, frame_, dist = '{shape}')")
    expected = r.numbers("c(-coef(fit)[2] / fit$scale, fit$loglik[2])")
    assert_allclose([fit.params["z"], fit.log_likelihood], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("outcome", "entry"), [("Surv(start, stop, event)", None), ("Surv(stop, event == 1)", "start")]
)
def test_exact_times_with_late_entry_equal_a_poisson_model(r, outcome, entry):
    options = {"entry": entry, "baseline": "piecewise", "knots": [30.25, 200], **PERFECT}
    fit = pm.adjusted_ph(f"{outcome} ~ age + surgery", r.frame("heart"), **options)
    r("d <- survSplit(Surv(start, stop, event) ~ ., heart, cut = c(30.25, 200), episode = 'k')")
    r("fit <- glm(event ~ age + surgery + factor(k) + offset(log(stop - start)), poisson, d)")
    assert_allclose(fit.params.iloc[:2], r.numbers("coef(fit)[2:3]"), rtol=1e-5)


def test_times_on_a_schedule_stay_intervals(r):
    data = r.frame("transform(lung, time = ceiling(time / 100))")
    fit = pm.adjusted_ph("Surv(time, status) ~ sex", data, baseline="weibull", **PERFECT)
    r("y <- with(frame_, Surv(ifelse(status == 1, time, ifelse(time > 1, time - 1, NA)), "
      "ifelse(status == 2, time, NA), type = 'interval2'))")  # fmt: skip
    r("fit <- survreg(y ~ sex, frame_)")
    assert fit.params["sex"] == pytest.approx(r.numbers("-coef(fit)[2] / fit$scale")[0])


def test_exact_times_cannot_be_refitted_with_imperfect_tests(r):
    fit = pm.adjusted_ph("Surv(time, status) ~ sex", r.frame("lung"), baseline="spline", **PERFECT)
    with pytest.warns(pm.FitWarning, match="must both be 1"):
        pm.sensitivity_analysis(fit, sensitivity=[0.8])


RECORDS = pm.simulate.chart_review(300, reviews=120, seed=1).assign(x=np.arange(300) % 2)
RECORDS = RECORDS.assign(entry=RECORDS["time"] / 2)
BY_SUBJECT = {
    "kaplan_meier": {},
    "adjusted_ph": PERFECT,
    "validation_survival": {"gold": GOLD},
    "validation_ph": {"gold": GOLD},
    "predictive_value_survival": {"gold": GOLD},
    "referral_regression": {"horizon": 100},
}


@pytest.mark.parametrize("name", BY_SUBJECT)
@pytest.mark.parametrize("columns", [["time"], ["status"], ["time", "status"], ["x"]])
def test_values_that_are_blank_for_survivors_are_refused(name, columns):
    data = RECORDS.assign(**{x: RECORDS[x].where(RECORDS["status"] == 1) for x in columns})
    formula = f"Surv({'entry, ' * (name == 'referral_regression')}time, status) ~ x"
    with pytest.raises(pm.DataError, match="decides? who is missing"):
        getattr(pm, name)(formula, data, **BY_SUBJECT[name])


@pytest.mark.parametrize("column", ["futime", "died", "bili"])
def test_a_cohort_with_blanks_for_survivors_is_refused(column):
    data = COHORT.assign(**{column: COHORT[column].where(COHORT["died"] == 1)})
    with pytest.raises(pm.DataError, match=f"'{column}' is missing for .*171 .*who is missing"):
        pm.adjusted_ph("result ~ bili", data, death="Surv(futime, died)", **ASSUMED)


def test_tests_that_are_dated_only_if_positive_are_refused():
    data = COHORT.assign(time=COHORT["time"].where(COHORT["result"] == 1))
    with pytest.raises(pm.DataError, match="decides who is missing"):
        pm.adjusted_ph("result ~ 1", data, **ASSUMED)
    with pytest.raises(pm.DataError, match="decides who is missing"):
        pm.episode_duration(data, time="time", sensitivity=0.8)


@pytest.mark.parametrize("n", [6, 12, 25, 200])
def test_values_missing_by_chance_are_only_dropped(n):
    rng = np.random.default_rng(n)
    for _ in range(30):
        data = pd.DataFrame({"time": rng.random(n), "status": np.arange(n) % 2, "x": 0})
        blank = rng.random(data.shape) < [0.2, 0.05, 0.2]
        blank[:2] = False
        with quietly():
            fit = pm.kaplan_meier("Surv(time, status) ~ x", data.mask(blank))
        assert fit.n == (~blank.any(axis=1)).sum()


def test_a_milder_link_with_the_outcome_is_counted_in_a_warning():
    data = pd.DataFrame({"time": np.arange(1.0, 401), "status": np.arange(400) % 2})
    data.loc[1:39:2, "time"] = np.nan
    with quietly() as said:
        pm.kaplan_meier("Surv(time, status) ~ 1", data)
    assert "20 of the 200 with the event, and for 0 of the 200 others" in said[0]


def test_a_weighted_case_cohort_sample_is_not_refused():
    is_measured = (RECORDS["status"] == 1) | (RECORDS.index % 5 == 0)
    data = RECORDS.assign(x=RECORDS["x"].where(is_measured), w=5 - 4 * RECORDS["status"])
    with quietly():
        assert pm.kaplan_meier("Surv(time, status) ~ x", data, weights="w").n == is_measured.sum()


@pytest.mark.parametrize(
    ("end", "subset", "warns"),
    [("futime * 12", None, True), ("futime + age", None, True), ("futime", "time < 1", False)],
)
def test_deaths_on_another_scale_warn(end, subset, warns):
    options = {"death": f"Surv({end}, died)", "baseline": "exponential", "subset": subset}
    assert ("same unit" in warnings_of("result ~ 1", COHORT, **ASSUMED, **options)) == warns


def test_gold_times_in_another_unit_warn():
    with pytest.warns(pm.AssumptionWarning, match="typically 12 times.*same unit"):
        pm.validation_ph(
            "Surv(time, status) ~ x", RECORDS, gold="Surv(12 * gold_time, gold_status)"
        )


def screened(times, rng, onset, **columns):
    """`times` are subjects by tests, and NaN where there is none."""
    subject, number = np.nonzero(~np.isnan(times))
    time = times[subject, number]
    result = rng.random(len(time)) < np.where(onset[subject] <= time, 0.8, 0.03)
    own = {name: values[subject] for name, values in columns.items()}
    return pd.DataFrame({"id": subject, "time": time, "result": 1.0 * result} | own)


def late_effect(n, *, on_visits, entry=0):
    """A hazard of 0.1, which the arm triples from time 3. Rows are missed, and some end early."""
    rng, arm = np.random.default_rng(1), np.arange(n) % 2
    start = np.floor(entry * rng.random(n))
    onset = start + rng.exponential(10, n)
    turn = np.maximum(start, 3)
    onset = np.where((arm == 1) & (onset > turn), turn + (onset - turn) / 3, onset)
    gaps = np.ones((n, 6)) if on_visits else rng.uniform(0.5, 2.5, (n, 6))
    times = start[:, None] + gaps.cumsum(axis=1)
    times[:, 1:][rng.random((n, 5)) < 0.4] = np.nan
    times[:, 2:][rng.random(n) < 0.3] = np.nan
    return screened(times, rng, onset, arm=arm, entry=start)


def with_rows_at(tests, times, term):
    """The same model as an ordinary covariate, with a row for everyone at each of its changes."""
    people = tests.drop_duplicates("id").assign(result=np.nan)
    added = [people.assign(time=np.maximum(time, people["entry"])) for time in times]
    rows = pd.concat([tests, *added], ignore_index=True)
    return rows.assign(z=rows.eval(term))


@pytest.mark.parametrize("on_visits", [True, False])
@pytest.mark.parametrize("entry", [0, 6])
def test_a_step_in_time_gives_the_true_ratio_and_curves(on_visits, entry):
    tests = late_effect(6000, on_visits=on_visits, entry=entry)
    options = {"entry": "entry", "baseline": None if on_visits else "exponential", **ACCURACY}
    fit = pm.adjusted_ph("result ~ I(arm * (time >= 3))", tests, **options)
    by_hand = pm.adjusted_ph(
        "result ~ z", with_rows_at(tests, [0, 3], "arm * (time >= 3)"), **options
    )
    assert_allclose(fit.params, by_hand.params, rtol=1e-6)
    assert fit.params.iloc[0] == pytest.approx(np.log(3), abs=0.1)
    truth = np.exp(-np.array([0.3, 0.6, 0.3, 1.2]))
    assert_allclose(fit.curves_by("arm").at([3, 6])["survival"], truth, atol=0.025)
    assert_allclose(fit.curve.at([3, 6])["survival"], (truth[:2] + truth[2:]) / 2, atol=0.025)
    with pytest.warns(pm.AssumptionWarning, match="holds.*`curves_by`"):
        fit.predict(pd.DataFrame({"arm": [1], "time": 0}))


@pytest.mark.parametrize(
    ("on_visits", "term", "clock", "changes", "value"),
    [
        (True, "I(arm * (time > 3))", "time", [3], "arm * (time >= 3)"),
        (True, "arm:time", "time", range(1, 7), "arm * time"),
        (True, "I(arm * (time == 2))", "time", [2, 3], "arm * (time == 2)"),
        (False, "I(arm * (days > 1095.75))", "days / 365.25", [3], "arm * (time >= 3)"),
        (False, "I(time >= 1 + 2 * arm)", "time", [1, 3], "1 * (time >= 1 + 2 * arm)"),
    ],
)
def test_other_terms_in_time_equal_those_made_by_hand(on_visits, term, clock, changes, value):
    tests = late_effect(400, on_visits=on_visits).eval("days = time * 365.25")
    options = {"baseline": None if on_visits else "exponential", **ACCURACY}
    by_hand = pm.adjusted_ph("result ~ z", with_rows_at(tests, [0, *changes], value), **options)
    fit = pm.adjusted_ph(f"result ~ {term}", tests, time=clock, **options)
    assert_allclose(fit.params, by_hand.params, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The chosen baseline")
def test_a_step_in_time_beside_death_and_a_covariate_that_changes():
    tests = pm.simulate.illness_death(300, entry=(0, 4), seed=1)
    tests = tests.assign(dose=np.where(tests["time"] > tests["entry"], tests.index % 3, 0))
    options = {"entry": "entry", "death": "Surv(futime, died)", "baseline": "exponential"}
    fit = pm.adjusted_ph("result ~ I(dose * (time >= 3))", tests, **options, **ACCURACY)
    at_step = tests[tests["time"] < 3].drop_duplicates("id", keep="last")
    rows = pd.concat([tests, at_step.assign(time=3, result=np.nan)]).eval("z = dose * (time >= 3)")
    by_hand = pm.adjusted_ph("result ~ z", rows, **options, **ACCURACY)
    assert_allclose(fit.params, by_hand.params, rtol=1e-5)


def test_a_step_at_each_subjects_own_time():
    tests = late_effect(300, on_visits=False).eval("moved = 1 + id / 100")
    options = {"baseline": "exponential", **ACCURACY}
    fit = pm.adjusted_ph("result ~ I(arm * (time >= moved))", tests, **options)
    rows = with_rows_at(tests, [0, 1 + np.arange(300) / 100], "arm * (time >= moved)")
    assert_allclose(fit.params, pm.adjusted_ph("result ~ z", rows, **options).params, rtol=1e-6)
    with pytest.raises(pm.DataError, match="changes at other times"):
        fit.curves_by("arm")


def test_a_step_before_entry_leaves_the_check_of_proportional_hazards_alone():
    tests = late_effect(400, on_visits=False, entry=6)
    options = {"entry": "entry", "baseline": "exponential", **ACCURACY}
    fit = pm.adjusted_ph("result ~ I(arm * (time >= 1))", tests, **options)
    rows = with_rows_at(tests, [0, 1], "arm * (time >= 1)")
    expected = pm.adjusted_ph("result ~ z", rows, **options).test_proportional_hazards()
    assert_allclose(fit.test_proportional_hazards(), expected, rtol=1e-4)


def test_models_with_steps_at_other_times_are_nested_only_if_they_share_them():
    tests, options = late_effect(300, on_visits=False), {"baseline": "exponential", **ACCURACY}
    small, large, other = (
        pm.adjusted_ph(f"result ~ {terms}", tests, **options)
        for terms in ("arm:I(1 * (time >= 3))", "arm:cut(time, c(0, 1, 3, 99))", "arm:I(time >= 1)")
    )
    assert large.likelihood_ratio_test(small)["df"] == 2
    with pytest.raises(pm.DataError, match="nested"):
        other.likelihood_ratio_test(small)


def test_a_term_in_time_that_cannot_be_worked_out_is_refused():
    tests = late_effect(50, on_visits=False).eval("age0 = 50 + id\nage = age0 + time")
    with pytest.raises(pm.DataError, match="Put age - age0 in a column of numbers"):
        pm.adjusted_ph("result ~ I(arm * (age - age0 > 3))", tests, time="age - age0", **ACCURACY)


@pytest.mark.parametrize("name", ["adjusted_ph", "validation_ph", "referral_regression"])
def test_a_term_in_the_outcomes_own_time_is_refused(name):
    formula = f"Surv({'entry, ' * (name == 'referral_regression')}time, status) ~ I(x * (time > 1))"
    with pytest.raises(pm.DataError, match="worked out from the time"):
        getattr(pm, name)(formula, RECORDS, **BY_SUBJECT[name])


@pytest.mark.parametrize(("delay", "baseline"), [(0, None), (0.02, "exponential")])
def test_the_naive_fit_does_not_count_a_refuted_positive(r, delay, baseline):
    rng, n = np.random.default_rng(1), 300
    arm, times = np.arange(n) % 2, np.tile(np.arange(1.0, 6), (n, 1))
    onset = rng.exponential(10, n) / 2**arm
    screens = screened(times, rng, onset, arm=arm, began=onset).assign(sure=0)
    gold = screens[screens["result"] == 1].eval("result = 1 * (began <= time)").assign(sure=1)
    tests = pd.concat([screens, gold.assign(time=gold["time"] + delay)])
    fit = pm.adjusted_ph("result ~ arm", tests, gold="sure", baseline=baseline, **ACCURACY)
    confirmed = tests.assign(result=tests["result"] * (tests["began"] <= tests["time"].round()))
    expected = pm.adjusted_ph("result ~ arm", confirmed, baseline=baseline, **ACCURACY).naive_fit
    assert_allclose(fit.naive_fit.params, expected.params)
    if baseline is None:
        assert pm.r_bridge.cross_check(fit).passed


@pytest.mark.parametrize("stops", [False, True])
def test_screened_random_times_from_0_are_not_taken_for_late_entry(stops):
    rng, n = np.random.default_rng(1), 3000
    times = rng.exponential(1.5, (n, 20)).cumsum(axis=1)
    times[times > rng.uniform(3, 10, (n, 1))] = np.nan
    tests = screened(times, rng, rng.exponential(10, n))
    if stops:
        tests = tests[tests.groupby("id")["result"].cumsum() == tests["result"]]
    assert not warnings_of("result ~ 1", tests, baseline="exponential", **ACCURACY)


def test_first_visits_that_run_to_47_years_warn_of_late_entry(r):
    r.require("msm")
    options = {"id": "ptnum", "time": "months", "baseline": "exponential", **ACCURACY}
    assert "start late" in warnings_of("state > 1 ~ 1", r.frame("msm::psor"), **options)
