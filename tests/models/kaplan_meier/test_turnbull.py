"""Turnbull's estimate: by hand, by the conditions for a maximum, and against R."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm
from pymissurv.results import masses

INTERVALS = "Surv(left, right, type='interval2')"


def visits(n, seed=1, exact=0.0, whole=False):
    rng = np.random.default_rng(seed)
    onset, times = rng.weibull(1.5, n) * 5, rng.uniform(0.5, 2.5, (n, 5)).cumsum(axis=1)
    times = np.ceil(times) if whole else times
    left = np.where(times < onset[:, None], times, 0).max(axis=1)
    right = np.where(times >= onset[:, None], times, np.inf).min(axis=1)
    is_exact = (rng.random(n) < exact) & (right < np.inf)
    ends = {"left": np.where(is_exact, onset, left), "right": np.where(is_exact, onset, right)}
    return pd.DataFrame(ends | {"arm": np.arange(n) % 2, "w": rng.integers(1, 4, n)})


def likelihoods(time, survival, data):
    """From a step function's rows alone."""
    steps = np.append(1, survival)
    before = np.where(data["left"] == data["right"], data["left"] * (1 - 1e-12), data["left"])
    start, stop = (steps[np.searchsorted(time, x, "right")] for x in (before, data["right"]))
    return start - np.where(data["right"] < np.inf, stop, 0)


def test_by_hand():
    # (0, 2], (1, 3], (2, 4] and past 3 give p (p + q) (q + r) (r + s), at most 1/16.
    fit = pm.kaplan_meier(pm.Surv([None, 1, 2, 3], [2, 3, 4, None], type="interval2"))
    expected = pd.DataFrame({"left": [1.0, 3.0], "right": [2.0, 4.0], "mass": 0.5})
    pd.testing.assert_frame_equal(fit.intervals, expected, atol=1e-8)
    assert fit.log_likelihood == pytest.approx(np.log(1 / 16))
    assert fit.curve.at([1.5, 2, 4])["survival"].tolist() == pytest.approx([1, 0.5, 0])
    assert fit.curve.at(2)["std_err"].item() == pytest.approx(0.25)
    assert fit.curve.restricted_mean(4)["estimate"].item() == pytest.approx(2.5)
    assert fit.curve.restricted_mean(4, interpolate=False)["estimate"].item() == pytest.approx(3)


def test_left_censoring_is_right_censoring_in_reverse():
    rng = np.random.default_rng(2)
    time, seen = rng.uniform(1, 9, 60), rng.random(60) < 0.6
    ours = pm.kaplan_meier(pm.Surv(time, seen, type="left")).curve
    at = np.linspace(2, 8, 7)
    reverse = pm.kaplan_meier(pm.Surv(10 - time, seen)).curve.at(10 - at)
    np.testing.assert_allclose(ours.at(at)["survival"], 1 - reverse["survival"], atol=1e-8)
    np.testing.assert_allclose(ours.at(at)["std_err"], reverse["std_err"], atol=1e-7)


@pytest.mark.parametrize("weights", [None, "w", "w / 2"])
def test_exact_and_right_censored_times_give_kaplan_meier(weights):
    data = visits(200, exact=1).round(1)
    ours = pm.kaplan_meier(f"{INTERVALS} ~ arm", data, weights=weights)
    usual = pm.kaplan_meier("Surv(left, right < Inf) ~ arm", data, weights=weights)
    pd.testing.assert_frame_equal(ours.curve.to_frame(), usual.curve.to_frame(), atol=1e-7)
    pd.testing.assert_frame_equal(ours.covariance, usual.covariance.fillna(0), atol=1e-8)
    columns = ["estimate", "std_err"]
    np.testing.assert_allclose(
        ours.curve.compare(5)[columns], usual.curve.compare(5)[columns], atol=1e-7
    )


@pytest.mark.parametrize("design", [{}, {"exact": 0.3}, {"whole": True}])
def test_it_is_the_maximum_and_not_below_survfit(r, design):
    data = visits(150, **design)
    fit = pm.kaplan_meier(f"{INTERVALS} ~ 1", data)
    ours = likelihoods(fit.curve.time, fit.curve.survival, data)
    assert fit.log_likelihood == pytest.approx(np.log(ours).sum(), abs=1e-9)
    left, right = data["left"].to_numpy()[:, None], data["right"].to_numpy()[:, None]
    points = np.unique(right)
    holds = ((left < points) | (left == right) & (left == points)) & (points <= right)
    assert (holds / ours[:, None]).mean(axis=0).max() == pytest.approx(1, abs=1e-8)
    assert fit.largest_gradient == pytest.approx(1, abs=1e-8)
    code = f"with(survfit({INTERVALS} ~ 1, d), data.frame(time, surv))"
    theirs = pm.r_bridge.run(code, d=data)
    theirs = np.log(likelihoods(theirs["time"], theirs["surv"], data)).sum()
    assert theirs - 1e-9 <= fit.log_likelihood < theirs + 0.5


def test_frequency_weights_are_repeated_rows():
    data = visits(120)
    weighted = pm.kaplan_meier(f"{INTERVALS} ~ arm", data, weights="w")
    repeated = pm.kaplan_meier(f"{INTERVALS} ~ arm", data.loc[data.index.repeat(data["w"])])
    pd.testing.assert_frame_equal(weighted.curve.to_frame(), repeated.curve.to_frame(), atol=1e-6)


def test_the_counts_give_the_curve_again():
    curve = pm.kaplan_meier(f"{INTERVALS} ~ 1", visits(300, exact=0.1)).curve
    assert curve.n_risk[0] == pytest.approx(300)
    hazards = np.divide(curve.n_event, curve.n_risk, where=curve.n_risk > 0, out=0 * curve.time)
    np.testing.assert_allclose(np.cumprod(1 - hazards), curve.survival, atol=1e-7)


def test_errors_that_are_joined_by_lines_are_near_the_exact_ones(monkeypatch):
    data = visits(1000, exact=0.5)
    exact = pm.kaplan_meier(f"{INTERVALS} ~ 1", data).curve
    monkeypatch.setattr(masses, "_MOST_EXACT_ERRORS", 100)
    joined = pm.kaplan_meier(f"{INTERVALS} ~ 1", data).curve
    assert not np.array_equal(joined.std_err, exact.std_err, equal_nan=True)
    np.testing.assert_allclose(joined.std_err, exact.std_err, rtol=0.02)


def test_on_a_schedule_the_bootstrap_agrees_and_nothing_is_said_of_roughness():
    fit = pm.kaplan_meier(f"{INTERVALS} ~ 1", visits(800, whole=True))
    assert not fit.diagnostics
    again = pickle.loads(pickle.dumps(fit)).bootstrap(150, seed=1)
    errors = [each.curve.at([3, 5])["std_err"] for each in (again, fit)]
    np.testing.assert_allclose(*errors, rtol=0.2)
    assert "cube root" in pm.kaplan_meier(f"{INTERVALS} ~ 1", visits(80)).diagnostics[0]


def test_what_is_refused():
    data = visits(30)
    with pytest.raises(pm.DataError, match=r"'left' is after 'right' .* in row 3"):
        pm.kaplan_meier(
            f"{INTERVALS} ~ 1",
            data.assign(
                right=data["right"].mask(data.index == 3, 0.01),
                left=data["left"].mask(data.index == 3, 5),
            ),
        )
    with pytest.raises(pm.DataError, match="give the same formula to adjusted_ph"):
        pm.kaplan_meier(f"{INTERVALS} ~ arm", data).log_rank_test()
    assert pm.adjusted_ph(f"{INTERVALS} ~ arm", visits(300), sensitivity=1, specificity=1).converged
    with pytest.raises(pm.DataError, match="Every weight in arm=0 is 0"):
        pm.kaplan_meier(f"{INTERVALS} ~ arm", data, weights="arm")
