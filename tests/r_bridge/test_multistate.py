"""`cross_check` of a multistate fit: what it compares in msm, and what it says that it left out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm
from pymissurv.models.multistate.fit import MultistateFit
from pymissurv.r_bridge import cross_check
from tests.support.multistate import msm_data

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")]
RATES = {"1 -> 2": 0.25, "2 -> 1": 0.1, "1 -> 3": 0.05, "2 -> 3": 0.25}
BOTH = ["2 as 1", "1 as 2"]


def visits(misread=True, **options):
    errors = {"1 as 2": 0.08, "2 as 1": 0.15} if misread else None
    d = pm.simulate.stages(200, rates=RATES, misread=errors, follow_up=6, seed=1, **options)
    rng, is_first = np.random.default_rng(1), d["time"] == 0
    return d.assign(
        age=rng.normal(60, 10, 200)[pd.factorize(d["id"])[0]],
        dose=rng.normal(size=len(d)),
        chance=rng.choice([0, 0.1, 0.2], len(d)),
        coded=d["state"].mask((rng.random(len(d)) < 0.1) & (d["state"] < 3), 99),
        blank=d["state"].mask((rng.random(len(d)) < 0.1) & (d["state"] < 3)),
        word=d["state"].map({1: "well", 2: "ill", 3: "dead"}),
        lost=d["x"].mask((d["id"] % 20 == 0) | ((d["id"] % 7 == 0) & is_first)),
        died=(d["state"] == 3).groupby(d["id"]).transform("any"),
        end=d.groupby("id")["time"].transform("max"),
    )


PLAIN, MISREAD, MIXED = visits(False), visits(), visits(initial={1: 0.3, 2: 0.7})
HIDDEN = {"data": MISREAD, "misread": BOTH, "gold": "gold"}
OPEN = {"data": MIXED, "misread": BOTH}
OWN = dict.fromkeys(RATES, "~ 1") | {"2 -> 3": "~ age + dose", "1 -> 2": None}
WORDS = ["ill <-> well", "well -> dead", "ill -> dead"]


def fit_of(formula="state ~ 1", data=PLAIN, **options):
    usual = {"transitions": list(RATES), "death": "state == 3"}
    return pm.multistate(formula, data, **usual | options)


ITSELF = {
    "panel": {"formula": "state ~ x", "death": None},
    "own formulas": {"formula": "state ~ factor(x)", "transitions": OWN, "subset": "id > 10"},
    "no main formula": {"transitions": OWN | {"1 -> 2": "~ lost"}},
    "words, and gaps": {"formula": "word ~ lost", "transitions": WORDS},
    "partly known": {"formula": "coded ~ 1", "unknown": {99: [1, 2]}, "initial": 1},
    "partly known at first": {
        "formula": "coded ~ 1",
        "unknown": {99: [1, 2]},
        "data": visits(False, initial={1: 0.5, 2: 0.5}),
    },
    "blanks": {"formula": "blank ~ x", "initial": 1},
    "known first states": OPEN | {"gold": "time == 0"},
    "some known": OPEN | {"gold": "time == 0 & x == 1"},
    "deaths by subject": {"data": PLAIN.query("state < 3"), "death": "Surv(end, died)"},
    "entry": {"data": PLAIN.query("time > 0"), "entry": 0, "initial": 1},
    "pieces": {"baseline": {"2 -> 3": "piecewise"}, "knots": [2, 4], "formula": "state ~ x"},
    "deaths at a knot": {
        "time": "ceiling(time)",
        "baseline": "piecewise",
        "knots": [3],
        "data": PLAIN[
            ~np.ceil(PLAIN[["id", "time", "state"]].eval("state = state // 3")).duplicated()
        ],
    },
    "no one starts ill": {"data": MISREAD, "misread": {"2 as 1": 0.15, "1 as 2": 0.08}},
    "pieces for all": {"baseline": "piecewise", "knots": [3]},
    "estimated": HIDDEN | {"formula": "state ~ x", "transitions": OWN},
    "stated": HIDDEN | {"misread": {"2 as 1": 0.15, "1 as 2": 0.08}},
    "one stated": HIDDEN | {"misread": {"2 as 1": "estimate", "1 as 2": 0.08}, "transitions": OWN},
    "one first state": {
        "data": MISREAD,
        "misread": {"2 as 1": "estimate", "1 as 2": 0.03},
        "initial": 1,
    },
    "first states": OPEN | {"formula": "coded ~ 1", "unknown": {99: [1, 2]}},
    "a formula for them": OPEN | {"initial": "~ age"},
    "a formula for errors": HIDDEN | {"misread": dict.fromkeys(BOTH, "~ dose")},
}


@pytest.mark.parametrize("name", ITSELF)
def test_msm_refits_the_fit_itself(r, name):
    r.require("msm")
    check = cross_check(fit := fit_of(**ITSELF[name]))
    table = check.to_frame().set_index("quantity")
    assert check.passed, check
    assert "The fit itself, refitted by msm." in check.checked, check
    assert table.loc["msm log likelihood", "r"] == pytest.approx(fit.log_likelihood, abs=1e-4)
    assert {"rows", "msm rate", "msm rate std err"} <= set(table.index)
    assert (table.index == "msm coefficient std err").sum() == len(fit.hazard_ratios)
    if name != "a formula for errors":
        assert (table.index == "msm misreading std err").sum() == len(fit.misreadings)


SPECIAL = {
    "Weibull or spline": {"baseline": {"1 -> 2": "weibull", "2 -> 3": "spline"}},
    "weights": {"weights": "1 + id %% 3", "formula": "state ~ x"},
    "weights and robust errors": {"weights": "age"},
    "robust errors": {"formula": "state ~ x + cluster(id %% 40)"},
    "offsets": {"formula": "state ~ x + offset(age / 100)"},
    "outside study": HIDDEN
    | {"misread": {"2 as 1": pm.StudyCounts(85, 100), "1 as 2": "estimate"}},
    "estimated by dose": HIDDEN | {"misread": {"2 as 1": "~ dose"}},
    "(now 0)": {"data": MISREAD, "misread": BOTH, "initial": 1},
    "as in chance": HIDDEN | {"misread": {"2 as 1": "chance", "1 as 2": 0.08}},
    "estimated by x": HIDDEN | {"misread": {"2 as 1": "~ x", "1 as 2": "estimate"}},
}


@pytest.mark.parametrize("words", SPECIAL)
def test_a_special_case_is_called_one(r, words):
    r.require("msm")
    check = cross_check(fit_of(**SPECIAL[words]))
    assert check.passed, check
    *_, evaluated, refitted = check.checked
    assert refitted.startswith("A special case, without")
    assert words in refitted
    assert ("of this fit" in evaluated) == ("Weibull" not in words)
    assert any("this fit's own estimates" in each for each in check.not_checked)


def test_a_state_with_two_misreadings(r):
    fit = pm.multistate(
        "state ~ 1",
        msm_data(r, "cav").query("PTNUM < 100500"),
        id="PTNUM",
        time="years",
        transitions={"1 -> 2": "~ pdiag == 'IHD'"} | dict.fromkeys(["2 -> 3 -> 4", "1 -> 4"]),
        misread=["2 as 3", "3 as 2", "1 as 2", "2 as 1"],
        death="state == 4",
        gold="firstobs",
    )
    check = cross_check(fit)
    assert check.passed, check
    assert {"rows", "msm misreading std err"} <= set(check.to_frame()["quantity"])


def test_a_rate_of_zero_is_only_evaluated(r):
    r.require("msm")
    never = PLAIN[(PLAIN.groupby("id")["state"].cummax() == PLAIN["state"])]
    check = cross_check(fit_of(data=never))
    assert check.passed, check
    assert "msm rate" not in set(check.to_frame()["quantity"])
    assert any("the maximum and its errors" in each for each in check.not_checked)


def test_a_death_of_unknown_kind_is_not_compared(r):
    alive, moves = PLAIN.query("state < 3"), ["1 <-> 2", "1 -> 3", "2 -> 4"]
    check = cross_check(fit_of(data=alive, death="Surv(end, died)", transitions=moves))
    assert not any("msm" in each for each in check.checked)
    assert check.not_checked[0].startswith("the model")


def test_planted_faults_are_found_in_any_unit_of_time(r, monkeypatch):
    r.require("msm")
    fit, right = fit_of("state ~ x", time="time * 365"), MultistateFit.rates

    def differing(fit):
        return set(cross_check(fit).to_frame().query("verdict != 'agrees'")["quantity"])

    assert differing(replace(fit, log_likelihood=fit.log_likelihood + 1e-3)) == {
        "msm log likelihood",
        "msm's own log likelihood",
    }
    monkeypatch.setattr(
        MultistateFit, "rates", lambda *x: right(*x).eval("std_err = std_err * 1.02")
    )
    assert differing(fit) == {"msm rate std err"}
