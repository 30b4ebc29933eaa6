"""Where the data leave something open, the fit says so, and names it."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm

BOTH_WAYS = {"transitions": "0 <-> 1", "misread": ["0 as 1", "1 as 0"]}
HALVES = {0: 0.5, 1: 0.5}
SEEDS = [1, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 3))]


def with_warnings(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = pm.multistate(*arguments, **options)
    assert all(issubclass(each.category, pm.FitWarning) for each in caught)
    return fit, "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize(("term", "sign"), [("x", "minus"), ("I(1 - x)", "plus")])
def test_a_group_that_never_makes_a_move(term, sign):
    rates = {"1 -> 2": 0.3, "2 -> 3": 0.2}
    rows = pm.simulate.stages(100, rates=rates, hazard_ratios={"2 -> 3": 1e-9}, seed=1)
    options = {"transitions": list(rates), "death": "state == 3"}
    fit, text = with_warnings(f"state ~ {term}", rows, **options)
    assert f"'2->3[{term}]' is {sign} infinity" in text
    assert "1->2" not in text
    assert not fit.converged
    # At the limit, the groups share no parameter and one has no second move.
    parts = (
        pm.multistate("state ~ 1", rows, subset="x == 0", **options),
        pm.multistate("state ~ 1", rows, subset="x == 1", transitions="1 -> 2"),
    )
    assert fit.log_likelihood == pytest.approx(sum(x.log_likelihood for x in parts), abs=1e-4)
    limits = fit.profile_intervals(f"2->3[{term}]")[["lower", "upper"]].iloc[0]
    assert np.isinf(limits).tolist() == [sign == "minus", sign == "plus"]
    with pytest.raises(pm.DataError, match="no finite estimate"):
        fit.bootstrap(50)


def test_a_state_that_everyone_has_left_by_the_next_reading():
    rows = pd.DataFrame(
        {"id": np.arange(30).repeat(2), "time": [0, 1] * 30, "state": [1, 1, 1, 3, 2, 3] * 10}
    )
    fit, text = with_warnings("state ~ 1", rows, transitions="1 -> 2 -> 3")
    assert "The rate of '2->3' is infinite" in text
    assert not fit.converged
    assert fit.params["1->2_rate"] == pytest.approx(np.log(2), rel=1e-3)


def test_readings_that_forget_the_one_before():
    states = [0, 1, 1, 0] * 2 + [0, 0, 1, 1]
    rows = pd.DataFrame({"id": np.arange(60).repeat(2), "time": [0, 1] * 60, "state": states * 10})
    fit, text = with_warnings("state ~ 1", rows, transitions="0 <-> 1")
    assert "'0->1" in text
    assert "'1->0" in text
    assert "mean nothing" in text
    assert fit.log_likelihood == pytest.approx(60 * np.log(0.5), abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_two_readings_each_cannot_tell_moves_from_errors(seed):
    rows = pm.simulate.stages(
        500,
        rates={"0 -> 1": 0.2, "1 -> 0": 0.3},
        misread={"0 as 1": 0.1, "1 as 0": 0.1},
        initial=HALVES,
        seed=seed,
    )
    rows = rows.groupby("id").head(2).assign(time=[0, 1] * 500)
    _, text = with_warnings("state ~ 1", rows, **BOTH_WAYS)
    assert re.search("cannot be told apart|can hardly tell|another maximum", text)
    assert "'0 as 1'" in text or "'1 as 0'" in text
    assert "'0->1" in text or "'1->0" in text


@pytest.mark.parametrize("seed", SEEDS)
def test_fast_moves_to_and_fro_look_like_errors(seed):
    rows = pm.simulate.stages(
        150,
        rates={"0 -> 1": 1.2, "1 -> 0": 1.2},
        misread={"0 as 1": 0.15, "1 as 0": 0.15},
        initial=HALVES,
        follow_up=5,
        seed=seed,
    )
    _, text = with_warnings("state ~ 1", rows, **BOTH_WAYS)
    assert re.search("cannot be told apart|can hardly tell|another maximum", text)
    assert "'0 as 1'" in text or "'1 as 0'" in text
    assert "'0->1" in text or "'1->0" in text


def test_slow_moves_and_many_readings_give_no_warning():
    rates, misread = {"0 -> 1": 0.1, "1 -> 0": 0.15}, {"0 as 1": 0.1, "1 as 0": 0.1}
    rows = pm.simulate.stages(300, rates=rates, misread=misread, initial=HALVES, seed=1)
    fit, text = with_warnings("state ~ 1", rows, **BOTH_WAYS)
    assert (fit.converged, text) == (True, "")
    assert not any("change with time" in each for each in fit.diagnostics)


def test_a_rate_that_changes_is_named():
    rates = {"1 -> 2": 0.2, "2 -> 3": 0.03}
    rows = pm.simulate.stages(300, rates=rates, shapes={"2 -> 3": 2.2}, seed=1)
    fit = pm.multistate("state ~ 1", rows, transitions=list(rates), death="state == 3")
    assert any("rate of '2->3' seems to change with time" in each for each in fit.diagnostics)


def test_a_term_of_a_move_that_is_never_made():
    rows = pm.simulate.stages(60, rates={"1 -> 2": 0.2}, deaths=[], seed=1)
    _, text = with_warnings("state ~ x", rows, transitions=["1 -> 2", "1 -> 3"])
    assert "'1->3' is estimated at 0" in text
    assert "do not determine '1->3[x]'" in text
