"""`stages` has the distributions of the forward equation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import pymissurv as pm

RECOVERY = {"1 <-> 2": 0.4, "1 -> 3": 0.05, "2 -> 3": 0.3}


def generator(off_diagonal):
    return off_diagonal - np.diag(np.sum(off_diagonal, axis=1))


def assert_shares(states, expected):
    found = np.bincount(states - 1, minlength=len(expected)) / len(states)
    assert np.all(np.abs(found - expected) <= 4 * np.sqrt(expected * (1 - expected) / len(states)))


def test_the_default_design_follows_the_matrix_exponential():
    q = generator([[0, 0.1, 0, 0.04], [0, 0, 0.25, 0.05], [0, 0, 0, 0.3], [0, 0, 0, 0]])
    last = pm.simulate.stages(40_000, seed=1).groupby("id").last()
    assert_shares(last["state"], expm(10 * q)[0])
    assert (last["time"] == 10).equals(last["state"] != 4)
    for t in (0.3, 2.5, 7):  # deaths are not put off to a visit
        dead = expm(t * q)[0, 3]
        assert_shares(1 + (last["time"] <= t), np.array([1 - dead, dead]))


def test_moves_between_visits_follow_the_matrix_exponential():
    visits = pm.simulate.stages(10_000, rates=RECOVERY, deaths=[], gap=2, seed=2)
    before = visits.groupby("id").shift().dropna()
    after = visits.loc[before.index]
    q = generator([[0, 0.4, 0.05], [0.4, 0, 0.3], [0, 0, 0]])
    chances = expm(q * (after["time"] - before["time"]).to_numpy()[:, None, None])
    for state in (1, 2):
        own = (before["state"] == state).to_numpy()
        assert_shares(after["state"][own], chances[own, state - 1].mean(axis=0))
    assert (visits.groupby("id")["time"].last() == 10).all()


@pytest.mark.parametrize("x", [0, 1])
def test_weibull_intensities_and_hazard_ratios_follow_an_ode_solver(x):
    def forward(t, p):
        rates = [[0, 0.4 * 2**x * 1.5 * t**0.5, 0.05], [0.4, 0, 0.3 * 0.7 * t**-0.3], [0, 0, 0]]
        return p @ generator(rates)

    design = {"hazard_ratios": {"1 -> 2": 2}, "shapes": {"1 -> 2": 1.5, "2 -> 3": 0.7}}
    design |= {"rates": RECOVERY, "initial": {1: 0.7, 2: 0.3}, "follow_up": 4}
    last = pm.simulate.stages(80_000, seed=3, **design).groupby("id").last()
    expected = solve_ivp(forward, (1e-12, 4), [0.7, 0.3, 0], rtol=1e-9).y[:, -1]
    assert_shares(last["state"][last["x"] == x], expected)


def test_misreadings_spare_deaths_and_the_gold_first_row():
    misread = {"1 as 2": 0.05, "2 as 1": 0.2, "2 as 3": 0.1}
    visits = pm.simulate.stages(20_000, misread=misread, seed=4)
    assert visits["gold"].astype(bool).equals(visits["time"] == 0)
    assert (visits.query("gold == 1")["state"] == 1).all()
    expected = np.array([[0.95, 0.05, 0, 0], [0.2, 0.7, 0.1, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    for true, rows in visits.query("gold == 0").groupby("true_state"):
        assert_shares(rows["state"], expected[true - 1])


def test_a_drawn_first_state_is_misread_too():
    visits = pm.simulate.stages(20_000, initial={1: 0.6, 2: 0.4}, misread={"2 as 1": 0.25}, seed=5)
    assert not visits["gold"].any()
    assert_shares(visits.query("time == 0")["state"], np.array([0.7, 0.3]))


def test_text_states_gaps_and_the_seed():
    design = {"rates": {"well <-> ill": 1}, "gap": 0.5, "seed": 6}
    visits = pm.simulate.stages(500, **design)
    pd.testing.assert_frame_equal(visits, pm.simulate.stages(500, **design))
    assert list(visits) == ["id", "time", "state", "true_state", "gold", "x"]
    assert set(visits["state"]) == {"well", "ill"}
    gaps = visits.query("time < 10").groupby("id")["time"].diff()
    assert_allclose(gaps.agg(["min", "mean", "max"]), [0.25, 0.5, 0.75], atol=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rates": ["1 -> 2"]}, "`rates` must be a mapping"),
        ({"rates": {}}, "`rates` must be a mapping"),
        ({"rates": {"1 => 2": 1}}, "Cannot read the arrow"),
        ({"rates": {"1 -> 2": -1}}, "`rates` must be a number above 0"),
        ({"shapes": {"2 -> 1": 2}}, "`shapes` has '2 -> 1'"),
        ({"deaths": [3]}, "a move out of '3'"),
        ({"misread": {"3 as 4": 0.1}}, "misreads a death"),
        ({"misread": {"2 as 1": 0.6, "2 as 3": 0.6}}, "more than 1 for '2'"),
        ({"initial": {1: 0.5}}, "must add to 1"),
        ({"initial": {1: 0.5, 4: 0.5}}, "none in `deaths`"),
        ({"gap": 0}, "`gap` must be a number above 0"),
    ],
)
def test_bad_designs_are_refused(given, message):
    with pytest.raises(pm.DataError, match=message):
        pm.simulate.stages(10, **given)
