"""The sampled posterior, against quadrature and against the truth in simulated surveys."""

import pickle
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pymissurv as pm
from pymissurv.inference import nuts
from pymissurv.priors import NegativeBinomial

DAYS = np.arange(1, 120)
TRUTH = 0.93 * stats.gamma.sf(DAYS, 4, scale=4.3) + 0.07 * stats.gamma.sf(DAYS, 5, scale=12)
CLOSE = 0.045
SHORT = np.exp(-((np.arange(1, 40) / 14) ** 2))
SMALL = pm.simulate.infection_survey(3000, episodes=900, survival=SHORT, sensitivity=0.8, seed=1)
# Five positives running, in everyone: not what a low sensitivity gives.
DAILY = pd.DataFrame(
    [(who, day, int(9 <= day < 14)) for who in range(200) for day in range(30)],
    columns=["id", "day", "result"],
)
QUICK = {
    "window": (1, 58),
    "sensitivity": 0.8,
    "max_duration": 45,
    "total_episodes": NegativeBinomial(900, 400),
    "chains": 2,
    "draws": 600,
    "warmup": 200,
    "seed": 1,
}


def falling(day):
    return max(0.9 - 0.008 * day, 0.5)


@pytest.fixture(scope="module")
def fit():
    return pm.episode_duration(SMALL, **QUICK)


def large_fit(sensitivity, total, **options):
    tests = pm.simulate.infection_survey(
        60_000, episodes=total, survival=TRUTH, sensitivity=sensitivity, seed=1
    )
    return pm.episode_duration(
        tests,
        window=(1, 58),
        sensitivity=sensitivity,
        total_episodes=NegativeBinomial(total, 22047),
        chains=2,
        seed=1,
        **options,
    )


@pytest.mark.simulation
@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_the_approximate_likelihood_would_fail_the_next_test():
    biased = large_fit(0.8, 10_000, likelihood="approximate")
    assert np.abs(biased.curve.survival[:-1] - TRUTH).max() > CLOSE


@pytest.mark.parametrize(("sensitivity", "total"), [(0.8, 10_000), (0.6, 12_500), (falling, 9_800)])
@pytest.mark.slow
def test_the_truth_is_recovered_from_about_4800_episodes(sensitivity, total):
    fit = large_fit(sensitivity, total)
    assert 4500 < fit.episodes["used"].sum() < 5100
    assert fit.params["mean_duration"] == pytest.approx(1 + TRUTH.sum(), abs=1)
    assert_allclose(fit.curve.survival[:-1], TRUTH, atol=CLOSE)
    assert fit.summary()["r_hat"].max() < 1.01
    assert fit.divergences < 0.005 * 2000


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_the_posterior_equals_quadrature():
    # Tested on days 0, 2 and 4, with durations of 1 to 3 days, and a window of day 2 alone.
    results = [(0, 1, 0)] * 9 + [(0, 1, 1)] * 2 + [(0, 0, 0)] * 20
    rows = [(who, 2 * n, y) for who, own in enumerate(results) for n, y in enumerate(own)]
    fit = pm.episode_duration(
        pd.DataFrame(rows, columns=["id", "day", "result"]),
        window=(2, 2),
        sensitivity=0.6,
        max_duration=3,
        prior=pm.priors.Independent(0.5, 1.5),
        chains=1,
        draws=3000,
        seed=1,
    )
    grid = stats.beta.ppf((np.arange(600) + 0.5) / 600, 0.5, 1.5)
    first, second = np.meshgrid(grid, grid)
    one, two, three = first, (1 - first) * second, (1 - first) * (1 - second)
    single, double = 0.6 * (one + 2 * two + 1.8 * three), 0.36 * three
    chance = single**9 * double**2 / (single + double) ** 11
    mean = one + 2 * two + 3 * three
    expected = np.average(mean, weights=chance)
    spread = np.sqrt(np.average((mean - expected) ** 2, weights=chance))
    assert_allclose(fit.summary().iloc[0, :2], [expected, spread], atol=0.025)


@pytest.mark.filterwarnings("ignore::pymissurv.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*rests mostly on the prior")
@pytest.mark.parametrize(
    "options",
    [
        {"prior": pm.priors.RandomWalk()},
        {"prior": pm.priors.Independent()},
        {"prior": pm.priors.Combination([-3] * 10, 0.5 * np.eye(10), k=[10] * 10)},
        {"likelihood": "approximate"},
    ],
    ids=repr,
)
def test_each_prior_and_likelihood_comes_near_the_truth(options):
    fit = pm.episode_duration(SMALL, **QUICK | {"chains": 1, "draws": 100, "warmup": 100} | options)
    assert fit.params["mean_duration"] == pytest.approx(1 + SHORT.sum(), abs=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymissurv.ConvergenceWarning")
def test_a_seed_fixes_the_answer_whatever_the_cores_and_the_order_of_rows(monkeypatch):
    monkeypatch.setattr(nuts, "_WORTH_STARTING_WORKERS", 0)
    options = QUICK | {"draws": 50, "warmup": 50}
    one = pm.episode_duration(SMALL, n_jobs=1, **options)
    two = pm.episode_duration(SMALL.sample(frac=1, random_state=1), n_jobs=2, **options)
    assert_array_equal(one.curve.survival, two.curve.survival)
    assert_array_equal(one.params, two.params)


def test_the_summary_is_that_of_the_draws(fit):
    draws = fit.to_arviz().posterior
    assert draws["survival"].shape == (2, 600, 45)
    mean = draws["mean_duration"].to_numpy()
    expected = [mean.mean(), mean.std(ddof=1), *np.quantile(mean, [0.025, 0.975])]
    assert_allclose(fit.summary().loc["mean_duration"].iloc[:4], expected)
    assert_allclose(fit.curve.restricted_mean(45).loc[0, ["estimate", "std_err"]], expected[:2])
    assert fit.params["median_duration"] == np.median(draws["median_duration"])
    assert list(fit.params.index) == ["mean_duration", "median_duration", "total_episodes"]
    assert fit.converged
    assert "95% credible limits" in repr(pickle.loads(pickle.dumps(fit)))
    assert "Left out" in fit._repr_html_()
    with pytest.raises(pm.DataError, match="no bootstrap"):
        fit.bootstrap()


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_the_naive_curve_and_the_bounds_by_hand():
    people = [(0, 1, 0, 0), (0, 1, 1, 0), (0, 1, 0, 1), (0, 0, 1, 0)]
    rows = [(who, 2 * n, y) for who, own in enumerate(people) for n, y in enumerate(own)]
    tests = pd.DataFrame(rows, columns=["id", "day", "result"])
    fit = pm.episode_duration(tests, sensitivity=0.8, chains=1, draws=10, warmup=50, seed=1)
    assert fit.naive.at([2, 4])["survival"].tolist() == [0.5, 0.25]
    assert fit.sensitivity_bounds().to_numpy().tolist() == [
        [2, 1, 1, 2, 1 / 4, 1 / 2],
        [4, 1, 0, 1, 1 / 2, 1],
    ]
    assert fit.single_positives["observed"] == 0.5
    assert not fit.converged
    for expected in (
        "R-hat",
        "effective sample size",
        "rests on the prior",
        "no prior on the total",
    ):
        assert any(expected in note for note in fit.diagnostics)


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DAILY, "sensitivity": 0.4}, "have a single positive test"),
        ({"total_episodes": NegativeBinomial(90, 10_000)}, "prior on the total implies about"),
        ({"target_accept": 0.05}, "draws diverged"),
        ({"max_duration": 32, "sensitivity": 0.4}, "reach `max_duration`"),
    ],
)
def test_doubts_are_raised(options, message):
    with pytest.warns(pm.FitWarning, match=message):
        pm.episode_duration(**QUICK | {"data": SMALL, "chains": 1, "draws": 200} | options)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_sampling_reports_progress_and_can_be_cancelled(n_jobs):
    cancel, seen = threading.Event(), []

    def progress(done, total):
        seen.append((done, total))
        if done:
            cancel.set()

    with pytest.raises(pm.Cancelled, match="Sampling cancelled"):
        pm.episode_duration(
            SMALL, **QUICK | {"draws": 400_000}, n_jobs=n_jobs, progress=progress, cancel=cancel
        )
    assert 0 < seen[-1][0] < seen[-1][1] == 800_400
    for thread in threading.enumerate():
        if thread.name.startswith("pymissurv-sampler"):
            thread.join(20)
            assert not thread.is_alive()


def test_without_the_extra_the_error_names_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(ImportError, match=r"pip install .*\[bayes\]"):
        pm.episode_duration(SMALL, **QUICK)


@pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
def test_a_sensitivity_analysis_equals_refitting():
    options = QUICK | {"chains": 1, "draws": 50, "warmup": 50}
    fit = pm.episode_duration(SMALL, **options)
    larger = NegativeBinomial(1100, 400)
    grid = pm.sensitivity_analysis(
        fit, sensitivity=[0.7, 0.8], total_episodes=[larger, None], at=14
    )
    table = grid.to_frame().set_index(["sensitivity", "total_episodes", "term"])["estimate"]
    direct = pm.episode_duration(SMALL, **options | {"sensitivity": 0.7, "total_episodes": larger})
    assert_allclose(table.iloc[:4], [*direct.params, direct.curve.survival[13]])
    assert table.index[0] == (0.7, repr(larger), "mean_duration")
    assert "Duration (days), with 95% limits" in repr(grid)
    assert [tick.get_text() for tick in grid.plot().get_yticklabels()] == [
        "mean 1100\nsize 400",
        "no prior",
    ]


def test_the_plots_show_the_fit(fit):
    assert_allclose(fit.plot().lines[0].get_ydata()[1:-1], fit.curve.survival)
    assert_allclose(fit.plot_sensitivity_bounds().lines[-1].get_ydata(), 0.8)
    assert "RandomWalk" in pm.priors.RandomWalk().plot().get_title()


def test_the_generator_has_the_stated_schedule_prevalence_and_sensitivity():
    tests = pm.simulate.infection_survey(
        100_000, episodes=29_000, survival=TRUTH, sensitivity=0.6, seed=2
    )
    gaps = np.diff(tests["day"].to_numpy().reshape(-1, 18))
    assert_allclose(gaps.mean(axis=0), [7] * 4 + [28] * 13, atol=0.05)
    inside = tests[tests["day"].between(1, 58)]
    assert inside["truth"].mean() == pytest.approx(0.005 * (1 + TRUTH.sum()), rel=0.03)
    assert tests.groupby("truth")["result"].mean().tolist() == pytest.approx([0, 0.6], abs=0.01)
