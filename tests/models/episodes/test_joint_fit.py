"""Fits that estimate the sensitivity or the incidence, or that compare groups."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymissurv as pm
from pymissurv.errors import quietly
from pymissurv.models.episodes import sampling

SURVIVALS = [np.exp(-((np.arange(1, 35) / scale) ** 3)) for scale in (18, 12)]
MEANS = [1 + each.sum() for each in SURVIVALS]
QUICK = {"window": (20, 79), "max_duration": 40, "chains": 1, "draws": 150, "warmup": 100}
QUICK |= {"seed": 1, "target_accept": 0.8, "sensitivity": "estimate", "progress": False}
ALL = {"incidence": "estimate", "formula": "~ vaccinated"}


def falling(day):
    return 0.55 + 0.4 * np.exp(-day / 10)


def wave(day):
    return np.exp(-(((day - 45) / 25) ** 2) / 2)


def survey(n, seed=1, gaps=(2, 7)):
    """Unlike the package's generator: a wave, a curved sensitivity, and tests at random gaps."""
    rng, calendar = np.random.default_rng(seed), np.arange(-30, 121)
    vaccinated = (np.arange(n) % 5 < 2).astype(int)
    day = rng.integers(*gaps, (n, 32)).cumsum(axis=1) - 10
    onset = rng.choice(calendar, (n, 1), p=wave(calendar) / wave(calendar).sum())
    duration = 1 + (rng.random((n, 1)) < np.array(SURVIVALS)[vaccinated]).sum(axis=1, keepdims=True)
    ill = (day >= onset) & (day < onset + duration) & (rng.random((n, 1)) < 0.5)
    result = ill & (rng.random(ill.shape) < falling(np.maximum(day - onset, 0)))
    person = np.arange(n).repeat(32)
    columns = {"day": day.ravel(), "result": result.ravel(), "vaccinated": vaccinated[person]}
    return pd.DataFrame({"id": person} | columns)


TESTS, FEW = survey(2500), survey(250)


def fitted(tests, **options):
    with quietly():
        return pm.episode_duration(tests, **QUICK | options)


@pytest.fixture(scope="module")
def fit():
    return fitted(TESTS, **ALL)


def test_the_durations_their_ratio_the_sensitivity_and_a_wave_are_recovered(fit):
    names = [f"mean_duration[vaccinated={x}]" for x in (0, 1)] + ["duration_ratio[vaccinated=1]"]
    truths, errors = np.array([*MEANS, MEANS[1] / MEANS[0]]), fit.std_errors[names]
    assert (np.abs(fit.params[names] - truths) < 3 * errors).all()
    assert (errors < 0.04 * truths).all()
    assert fit.params["mean_duration"] == pytest.approx(np.dot([0.6, 0.4], MEANS), rel=0.05)
    days = np.array([2, 4, 8, 16])  # no test between positives is earlier
    assert_allclose(fit.fitted_sensitivity()(days), falling(days), atol=0.05)
    incidence = fit.fitted_incidence()
    expected = 1250 * wave(incidence["day"]) / wave(np.arange(-30, 121)).sum()
    assert_allclose(incidence["estimate"], expected, rtol=0.25)
    assert fit.single_positives["p_value"] > 0.01


def test_the_results_are_those_of_the_draws(fit):
    draws = fit.to_arviz().posterior
    means = 1 + draws["survival"].sum("day")
    ratio = (means.sel(group="vaccinated=1") / means.sel(group="vaccinated=0")).to_numpy()
    expected = [ratio.mean(), ratio.std(ddof=1), *np.quantile(ratio, [0.025, 0.975])]
    assert_allclose(fit.summary().loc["duration_ratio[vaccinated=1]"].iloc[:4], expected)
    assert fit.curve.strata == fit.naive.strata == ("vaccinated=0", "vaccinated=1")
    assert_allclose(fit.curve.restricted_mean(40)["estimate"], means.mean(["chain", "draw"]))
    first = fit.fitted_sensitivity().to_frame().iloc[0, 1:]
    assert_allclose(first, fit.summary().loc["sensitivity[day 0]"].iloc[:4])
    assert fit.fitted_incidence()["estimate"].sum() == pytest.approx(fit.params["total_episodes"])


def test_the_words_and_plots_say_what_was_estimated(fit):
    assert "Sensitivity estimated; incidence estimated" in repr(pickle.loads(pickle.dumps(fit)))
    methods = " ".join(fit.methods().split())
    assert "estimated jointly" in methods
    assert "constant rate" not in methods
    line = fit.plot_sensitivity_bounds().lines[-1]
    assert_allclose(line.get_ydata(), fit.fitted_sensitivity()(np.arange(40)))
    assert fit.plot(by="vaccinated").lines


def test_a_sensitivity_analysis_keeps_the_other_options():
    options = ALL | {"draws": 20, "warmup": 50}
    with quietly():
        grid = pm.sensitivity_analysis(fitted(FEW, **options), sensitivity=[0.7])
    direct = fitted(FEW, **options | {"sensitivity": 0.7})
    assert_array_equal(grid.to_frame()["estimate"], direct.params)


def test_people_with_no_group_are_dropped_aloud_and_a_value_in_one_row_is_enough():
    options = QUICK | {"formula": "~ vaccinated", "sensitivity": 0.7, "draws": 10, "warmup": 50}
    once = FEW["vaccinated"].where(~FEW["id"].duplicated() & (FEW["id"] >= 10))
    with pytest.warns(pm.FitWarning) as caught:
        fit = pm.episode_duration(FEW.assign(vaccinated=once), **options)
    assert any("Dropped 10 subjects" in str(each.message) for each in caught)
    pd.testing.assert_series_equal(fit.params, fitted(FEW, subset="id >= 10", **options).params)


@pytest.mark.parametrize(
    ("tests", "options", "message"),
    [
        (survey(250, gaps=(20, 30)), {}, "too few repeated tests to estimate the sensitivity: 0"),
        (FEW, {"sensitivity": "estimated"}, "or 'estimate', not 'estimated'"),
        (FEW, {"incidence": "rising"}, "`incidence` must be"),
        (FEW, {"likelihood": "approximate"}, "need the exact likelihood"),
        (FEW, {"sensitivity": 1, "incidence": "estimate"}, "results are impossible for person"),
        (FEW, {"max_duration": 5}, "span more than `max_duration`"),
        (TESTS, {"incidence": "estimate", "window": (40, 40)}, "only one day of repeat tests"),
        (FEW, {"formula": "result ~ vaccinated"}, "only a right side"),
        (FEW, {"formula": "~ offset(id)"}, "takes no offset"),
        (FEW, {"formula": "~ id"}, "compares 2 to 8 groups, but '~ id' makes 250"),
        (FEW, {"formula": "~ I(id < 0)"}, "makes 1 "),
        (FEW, {"formula": "~ I(day > 40)"}, "changes between the rows of"),
        (
            FEW.assign(result=FEW["result"] & (FEW["vaccinated"] == 0)),
            {"formula": "~ vaccinated"},
            "No episodes were detected in the group vaccinated=1",
        ),
    ],
)
def test_what_cannot_be_estimated_is_refused(tests, options, message):
    with pytest.raises(pm.DataError, match=message):
        fitted(tests, **options)


def test_resampling_follows_the_weights_within_each_chain():
    weights = np.array([[0.5, 0, 0.25, 0.25], [0, 0, 3, 1]])
    assert sampling._resampled(weights, np.random.default_rng(1)).tolist() == [
        0,
        0,
        2,
        3,
        6,
        6,
        6,
        7,
    ]


@pytest.mark.slow
def test_weights_mend_a_stand_in_that_is_wrong(monkeypatch):
    options = {"incidence": "estimate", "draws": 1500}
    tests, name = survey(700), "growth_rate"
    exact = fitted(tests, **options).summary()
    real = sampling.Target.expanded

    def tilted(target, model):
        """It moves the growth rate by about 0.6 of its SD."""
        target = real(target, model)
        quick, direction = target.likelihood, np.zeros(40 + 99)
        direction[[40, 99]] = np.array([1, -1]) / 59
        quick.slope[:] += quick.directions @ direction * 0.6 / exact.loc[name, "std_err"]
        return target

    monkeypatch.setattr(sampling.Target, "expanded", tilted)
    monkeypatch.setattr(sampling, "_WORTH_EXPANDING", 0)
    monkeypatch.setattr(sampling, "_LEAST_EFFICIENCY", 0)
    weighted = fitted(tests, **options).summary()
    gaps = (weighted["estimate"] - exact["estimate"]) / exact["std_err"]
    assert abs(gaps[name]) < 0.2
    assert abs(gaps["mean_duration"]) < 0.2


@pytest.mark.slow
def test_poor_weights_and_a_rough_interpolation_are_not_accepted(monkeypatch):
    options = {"draws": 30, "warmup": 50}
    monkeypatch.setattr(sampling, "_FIRST_DEGREE", 5)
    careful = fitted(FEW, **options)
    monkeypatch.setattr(sampling, "_FIRST_DEGREE", 0)
    monkeypatch.setattr(sampling, "_WORTH_EXPANDING", 0)
    monkeypatch.setattr(sampling, "_LEAST_EFFICIENCY", 1)
    assert_array_equal(fitted(FEW, **options).curve.survival, careful.curve.survival)


def test_the_generator_has_the_stated_growth():
    tests = pm.simulate.infection_survey(
        100_000, episodes=40_000, survival=[1] * 9, sensitivity=1, growth=-0.03, seed=1
    )
    prevalence = tests[tests["day"].between(1, 58)].groupby("day")["truth"].mean()
    daily = np.exp(-0.03 * np.arange(-8, 59))
    expected = 0.4 * np.convolve(daily / daily[9:].sum(), np.ones(10), "valid")
    assert np.polyfit(prevalence.index, np.log(prevalence), 1)[0] == pytest.approx(-0.03, abs=0.002)
    assert prevalence.mean() == pytest.approx(expected.mean(), rel=0.03)
