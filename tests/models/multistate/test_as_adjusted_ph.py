"""Two states and death are `adjusted_ph`'s model, which has its own likelihood."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

import pymissurv as pm

# Weights make a chance departure from constant rates look real to `adjusted_ph`.
pytestmark = pytest.mark.filterwarnings("ignore:The chosen baseline does not follow the data")

MOVES = {"0->1": "", "0->2": "death_before", "1->2": "death_after"}
RATES = {"0 -> 1": 0.25, "0 -> 2": 0.08, "1 -> 2": 0.25}
MISREAD = {"1 as 0": 0.2, "0 as 1": 0.05}
ACCURACY = {"sensitivity": 0.8, "specificity": 0.95}


def study(n=200, **options):
    tests = pm.simulate.stages(
        n,
        rates=RATES,
        misread=MISREAD,
        hazard_ratios={"0 -> 1": 1.6},
        follow_up=6,
        seed=3,
        **options,
    )
    return tests.assign(
        result=1 * (tests["state"] == 1), site=tests["id"] % 37, age=tests["id"] % 7
    )


def both(tests, ours=None, theirs=None, **shared):
    shared = {"death": "state == 2", "baseline": "exponential"} | shared
    ours = {"transitions": list(RATES), "misread": MISREAD, "gold": "gold"} | (ours or {})
    return (
        pm.multistate("state ~ x", tests, **ours, **shared),
        pm.adjusted_ph("result ~ x", tests, **ACCURACY | (theirs or {}), **shared),
    )


def check_same(fit, other, names=None):
    names = {f"{k}[x]": f"{v}[x]" if v else "x" for k, v in MOVES.items()} | (names or {})
    names = {k: v for k, v in names.items() if v in other.params}
    assert fit.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-6)
    assert len(fit.params) == len(other.params)
    columns = ["estimate", "std_err", "lower", "upper"]
    assert_allclose(
        fit.summary().loc[list(names), columns],
        other.summary().loc[list(names.values()), columns],
        rtol=1e-4,
        atol=1e-5,
    )


def check_states(fit, other):
    for newdata in (None, pd.DataFrame({"x": [1]})):
        ours, theirs = (each.states([1, 5], newdata=newdata) for each in (fit, other))
        ours, theirs = ours[ours["state"] != "2"], theirs[theirs["state"].str.startswith("alive")]
        assert_allclose(ours["probability"], theirs["probability"], atol=1e-5)
        # `adjusted_ph` interpolates its errors between the times of a grid.
        columns = ["std_err", "lower", "upper"]
        assert_allclose(ours[columns], theirs[columns], rtol=0.005)


@pytest.mark.parametrize(
    "baseline",
    [
        pytest.param({"baseline": "exponential"}, id="constant"),
        pytest.param({"baseline": "piecewise", "knots": [2, 4]}, id="piecewise"),
        pytest.param({"baseline": "weibull"}, id="weibull"),
        pytest.param({"baseline": "spline", "knots": [3]}, id="spline", marks=pytest.mark.slow),
    ],
)
def test_baselines(baseline):
    fit, other = both(study(), **baseline)
    check_same(fit, other)
    check_same(fit.naive_fit, other.naive_fit)
    check_states(fit, other)


def test_no_death():
    tests = study().query("state != 2")
    check_same(*both(tests, {"transitions": "0 -> 1"}, death=None))


def test_disease_at_entry():
    tests = study(initial={0: 0.7, 1: 0.3})
    fit, other = both(tests, {"initial": "~ age", "gold": None}, {"prevalent": "~ age"})
    check_same(fit, other, {f"initial[1][{x}]": f"prevalent[{x}]" for x in ("Intercept", "age")})


def test_positives_at_entry_that_are_confirmed():
    """Who has a gold row depends on their reading, so to condition on it would bias the fit."""
    tests = study(initial={0: 0.6, 1: 0.4})
    positive = tests.query("time == 0 & state == 1")
    confirmed = positive.assign(state=positive["true_state"], result=positive["true_state"], gold=1)
    tests = pd.concat([tests, confirmed], ignore_index=True)
    fit, other = both(tests, theirs={"prevalent": "~ 1", "gold": "gold"})
    check_same(fit, other)
    assert logit(fit.params["initial[1]"]) == pytest.approx(
        other.params["prevalent[Intercept]"], abs=1e-5
    )


def test_accuracies_from_outside_studies():
    counts = pm.StudyCounts(41, 50), pm.StudyCounts(93, 100)
    fit, other = both(
        study(),
        {"misread": dict(zip(MISREAD, counts, strict=True))},
        dict(zip(ACCURACY, counts, strict=True)),
    )
    check_same(fit, other)
    assert_allclose(1 - fit.params[list(MISREAD)], other.params[list(ACCURACY)], atol=1e-6)
    assert_allclose(fit.std_errors[list(MISREAD)], other.std_errors[list(ACCURACY)], rtol=1e-4)


def test_deaths_as_follow_up():
    tests = study()
    last = tests.groupby("id")[["time", "state"]].transform("last")
    tests["died"] = last["state"] == 2
    tests["end"] = last["time"] + ~tests["died"] * (tests["id"] % 3)
    check_same(*both(tests.query("state != 2"), death="Surv(end, died)"))


@pytest.mark.parametrize(
    "baseline", ["exponential", pytest.param("weibull", marks=pytest.mark.slow)]
)
def test_late_entry(baseline):
    tests = study().assign(entered=lambda d: 1 + d["id"] % 5)
    tests = tests.assign(time=tests["time"] + tests["entered"]).query("gold == 0")
    check_same(*both(tests, {"initial": 0, "gold": None}, entry="entered", baseline=baseline))


@pytest.mark.parametrize(
    "design",
    [
        {"cluster": "site"},
        {"weights": "w", "weight_type": "sampling"},
        {"weights": "w", "weight_type": "sampling", "cluster": "site"},
        {"weights": "w", "weight_type": "frequency"},
    ],
    ids=["clusters", "sampling", "both", "frequency"],
)
def test_clusters_and_weights(design):
    fit, other = both(study().assign(w=lambda d: 1 + d["id"] % 3), **design)
    check_same(fit, other)
    check_states(fit, other)
