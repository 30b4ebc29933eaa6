"""Disease at entry, changing effects and a rising sensitivity, each with the other options."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
ACCURACY = {"sensitivity": 0.75, "specificity": 0.97}
RISING = pm.SinceOnset([0.6, 0.85], times=[1.5])
FEATURES = {
    "prevalence": {"prevalent": "~ arm + x"},
    "steps": {"prevalent": "drop", "time_varying": {"arm": [3]}},
    "spline": {"prevalent": "~ arm", "time_varying": {"arm": "spline"}},
    "rising": {"prevalent": "~ 1", "sensitivity": RISING},
}
TIMES = {"visits": {}, "own": {"baseline": "weibull"}}
TIMES["death"] = {"baseline": "exponential", "death": "Surv(futime, died)"}
PAIRS = [(x, y) for x in FEATURES for y in TIMES if (x, y) != ("rising", "visits")]
pairs = pytest.mark.parametrize(("feature", "time"), PAIRS)


def cohort(time, size=400):
    gaps = (1, 1) if time == "visits" else (0.7, 1.3)
    deaths = {} if time == "death" else {"death_before": 0, "death_after": 0}
    design = {"prevalence": (0.1, 0.25), "scale": 9, "follow_up": (6, 6), "gaps": gaps}
    tests = pm.simulate.illness_death(size, seed=2, **design, **deaths, **ACCURACY)
    return tests.eval("x = (id * 7 % 11) / 11").eval("w = 1 + id % 3")


def fitted(feature, time, data=None, formula="result ~ arm + x", **options):
    call = ACCURACY | TIMES[time] | FEATURES[feature] | options
    return pm.adjusted_ph(formula, cohort(time) if data is None else data, **call)


def results(fit):
    """Rows of an estimate and its limits, from every route."""
    new = pd.DataFrame({"arm": [0, 1], "x": 0.5, "id": 1})
    tables = [
        fit.summary()[: len(fit.hazard_ratios)],
        fit.hazard_ratio_curve("arm", [1.5, 4]),
        fit.time_in_states(5, by="arm", start=2),
        fit.curves_by("arm").compare(5, scale="ratio"),
    ]
    for curve in (fit.curve, fit.incident_curve, fit.predict(new)):
        tables.append(curve.at([3, 5]).rename(columns={"survival": "estimate"}))
    for states in (fit.states(4, newdata=new), fit.states(4, by="arm")):
        tables.append(states.rename(columns={"probability": "estimate"}))
    return np.vstack([each[["estimate", "lower", "upper"]] for each in tables])


def assert_sound(fit):
    estimate, lower, upper = results(fit).T
    assert fit.converged
    assert ((lower < estimate) & (estimate < upper)).all()
    assert "nan" not in fit.methods().lower().split()
    assert len(fit.table()) >= len(fit.hazard_ratios)


@pairs
def test_frequencies_are_repeated_subjects(feature, time):
    data = cohort(time)
    copies = [data[data["w"] > k].eval(f"id = id + {1000 * k}") for k in range(3)]
    weighted, repeated = (
        fitted(feature, time, weights="w"),
        fitted(feature, time, pd.concat(copies)),
    )
    assert_allclose(weighted.log_likelihood, repeated.log_likelihood, 1e-7)
    assert_allclose(results(weighted), results(repeated), 2e-3)


@pairs
def test_clusters_of_one_and_sampling_weights_change_only_the_limits(feature, time):
    plain = results(fitted(feature, time))
    clustered = results(fitted(feature, time, cluster="id"))
    sampled = results(fitted(feature, time, weights="2.5 + 0 * id"))
    assert_allclose([clustered[:, 0], sampled[:, 0]], [plain[:, 0]] * 2, 1e-4)
    widths = [each[:, 2] - each[:, 1] for each in (plain, clustered, sampled)]
    assert 0.9 < np.median(widths[1] / widths[0]) < 1.1
    assert_allclose(widths[2], widths[1], 0.02)


@pairs
def test_strata_that_are_copies_share_the_estimates(feature, time):
    data = cohort(time, 250).assign(site=1)  # with twice the events, a spline has the same knots
    both = pd.concat([data, data.assign(site=2, id=data["id"] + 1000)])
    one = fitted(feature, time, data)
    two = fitted(feature, time, both, "result ~ arm + x + strata(site)")
    assert_allclose(two.log_likelihood, 2 * one.log_likelihood, 1e-7)
    assert_allclose(two.curve.at(5)["survival"], one.curve.at(5)["survival"].item(), 1e-5)
    assert_allclose(
        two.states(4, start=2)["probability"], [*one.states(4, start=2)["probability"]] * 2, 1e-4
    )


@pairs
def test_entry_at_a_later_time_moves_everything(feature, time):
    data = cohort(time).eval("time = time + 10\nfutime = futime + 10\nentry = 10")
    options = {"baseline": None if time == "visits" else "exponential"}
    steps = {"time_varying": {"arm": [13]}} if feature == "steps" else {}
    early = fitted(feature, time, **options)
    late = fitted(feature, time, data, entry="entry", **options, **steps)
    tolerance = 0.02 if feature == "spline" else 1e-6  # its knots are rounded
    assert_allclose(late.log_likelihood, early.log_likelihood, tolerance / 100)
    assert_allclose(late.curve.at(15)["survival"], early.curve.at(5)["survival"], tolerance)


@pytest.mark.parametrize(
    ("feature", "time"),
    [pytest.param(*x, marks=[pytest.mark.simulation] * (x[0] == "spline")) for x in PAIRS],
)
def test_the_bootstrap_agrees_with_the_delta_method(feature, time):
    fit = fitted(feature, time, cohort(time, 900))
    boot = pickle.loads(pickle.dumps(fit.bootstrap(40, seed=1, n_jobs=1)))
    plain, drawn = results(fit), results(boot)
    assert_allclose(drawn[:, 0], plain[:, 0], 1e-9)
    ratios = (drawn[:, 2] - drawn[:, 1]) / (plain[:, 2] - plain[:, 1])
    assert 0.75 < np.median(ratios) < 1.25
    assert ratios.min() > 0.4
    if feature == "prevalence":
        limits = np.exp(boot.summary().loc["prevalent[arm]", ["lower", "upper"]])
        assert_allclose(boot.odds_ratios.loc["prevalent[arm]", ["lower", "upper"]], limits)
    for each in (fit, boot):
        _, (left, right) = plt.subplots(1, 2)
        assert each.plot(left, kind="hazard", by="arm").collections
        line = each.plot_hazard_ratio_curve("arm", right).lines[-1]
        assert np.isfinite(line.get_ydata()).all()
        plt.close("all")


@pairs
def test_a_sensitivity_analysis_is_a_refit(feature, time):
    table = pm.sensitivity_analysis(fitted(feature, time), specificity=[0.95], at=5).to_frame()
    refit = fitted(feature, time, specificity=0.95)
    expected = [*refit.hazard_ratios["hazard_ratio"], refit.curve.at(5)["survival"].item()]
    if feature == "prevalence":
        expected += list(np.log(refit.odds_ratios["odds_ratio"]))
    for value in expected:
        assert np.isclose(table.select_dtypes("number"), value, 1e-4).any()


@pairs
@pytest.mark.parametrize(
    "options",
    [
        {"specificity": "estimate"},
        {"specificity": pm.StudyCounts(970, 1000)},
        {"specificity": "~ x"},
        {"error_correlation": 0.1},
        {"gold": "gold"},
    ],
    ids=str,
)
def test_each_way_to_state_the_accuracy(feature, time, options):
    data = cohort(time).eval("gold = id % 10 == 0")
    data["result"] = data["result"].mask(data["gold"], data["truth"])
    if feature == "rising" and "error_correlation" in options:
        with pytest.raises(pm.DataError, match="error_correlation.*after onset"):
            fitted(feature, time, data, **options)
    else:
        assert_sound(fitted(feature, time, data, **options))


def test_an_accuracy_by_test_or_by_visit_counts_at_entry():
    data = cohort("visits").eval("s = 0.75 - 0.2 * (time == 0)")
    by_visit = dict.fromkeys(range(7), 0.75) | {0: 0.55}
    fits = [fitted("prevalence", "visits", data, sensitivity=x) for x in ("s", by_visit, 0.75)]
    assert_allclose(fits[0].params, fits[1].params, 1e-6)
    assert abs(fits[0].log_likelihood - fits[2].log_likelihood) > 0.1


@pytest.mark.parametrize("time", TIMES)
def test_likelihood_ratio_tests(time):
    full = fitted("prevalence", time, time_varying={"arm": [2, 4]})
    smaller = {
        2: fitted("prevalence", time),
        1: fitted("prevalence", time, time_varying={"arm": [4]}),
    }
    smaller[4] = fitted("prevalence", time, prevalent="~ 1")
    for df, fit in smaller.items():
        test = full.likelihood_ratio_test(fit)
        assert_allclose(test[:2], [2 * (full.log_likelihood - fit.log_likelihood), df])
    for other in ({"prevalent": "~ w"}, {"prevalent": "drop"}, {"time_varying": {"arm": [3]}}):
        with pytest.raises(pm.DataError, match="nested"):
            full.likelihood_ratio_test(fitted("prevalence", time, **other))


def test_a_rise_in_sensitivity_can_be_tested():
    rise = fitted("rising", "own", sensitivity=pm.SinceOnset(["estimate"] * 2, times=[1.5]))
    for sensitivity, df in [("estimate", 1), (0.75, 2), (RISING, 2)]:
        other = fitted("rising", "own", sensitivity=sensitivity)
        assert rise.likelihood_ratio_test(other)["df"] == df
    with pytest.raises(pm.DataError, match="sensitivity differs"):
        rise.likelihood_ratio_test(
            fitted("rising", "own", sensitivity=pm.SinceOnset([0.6, 0.8], times=[2]))
        )
    assert_sound(rise)
