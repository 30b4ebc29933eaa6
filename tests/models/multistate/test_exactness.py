"""Against an adaptive ODE solver and closed forms; and what must not change a result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.multistate import SlowModel

RATES = {"1 -> 2": 0.4, "2 -> 1": 0.3, "2 -> 3": 0.3}
MISREAD = {"1 as 2": 0.05, "2 as 1": 0.1}
OPTIONS = {"transitions": list(RATES), "misread": MISREAD, "gold": "gold", "death": "state == 3"}
EXPOSED = pd.DataFrame({"x": [1]})


def study(n=60, seed=1, **options):
    options = {"rates": RATES, "misread": MISREAD, "follow_up": 4} | options
    return pm.simulate.stages(n, seed=seed, **options)


def check_forecasts(fit, slow, start, times, first=(1, 0, 0), /, **options):
    expected = np.array([slow.forecast(fit.params, {"x": 1}, first, start, t) for t in times])
    chances = fit.states(times, newdata=EXPOSED, **options)["probability"]
    spent = fit.time_in_states(times, newdata=EXPOSED, **options)["estimate"]
    assert_allclose(chances, expected[:, 0].ravel(), rtol=0, atol=1e-6)
    assert_allclose(spent, expected[:, 1].ravel(), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("shapes", "baseline", "late"),
    [
        pytest.param(
            (0.6, 1.8),
            {"1 -> 2": "weibull", "2 -> 3": "weibull"},
            0,
            id="weibull",
            marks=pytest.mark.slow,
        ),
        pytest.param((0.3, 0.5), "weibull", 0, id="steep", marks=pytest.mark.slow),
        pytest.param((1, 1.5), {"2 -> 3": "weibull"}, 20, id="late", marks=pytest.mark.slow),
        pytest.param((0.7, 1.5), {"1 -> 2 -> 3": "spline"}, 0, id="spline", marks=pytest.mark.slow),
        pytest.param((1, 1), {"1 -> 2": "spline"}, 1, id="late spline", marks=pytest.mark.slow),
        pytest.param((0.7, 1.5), "piecewise", 1, id="piecewise"),
    ],
)
def test_changing_intensities(shapes, baseline, late):
    rows = study(shapes=dict(zip(["1 -> 2", "2 -> 3"], shapes, strict=True)))
    rows["time"] += late * (1 + rows["id"] % 5 / 4)
    start, end = rows["time"].min(), rows["time"].max()
    inner = None if "weibull" in str(baseline) else [start + 2]
    moves = {"1 -> 2": "~ x", "2 -> 1": None, "2 -> 3": None}
    options = OPTIONS | {"transitions": moves, "baseline": baseline, "knots": inner}
    fit = pm.multistate("state ~ 1", rows, **options)
    knots = [start, *inner, end] if inner else ()
    slow = SlowModel(rows, RATES, deaths=[3], misread=MISREAD, knots=knots)
    assert fit.log_likelihood == pytest.approx(slow.log_likelihood(fit.params), abs=1e-6)
    check_forecasts(fit, slow, start, [start + 0.01, start + 1.3, end])
    check_forecasts(fit, slow, start + 1, [end], (0, 1, 0), start=start + 1, from_state=2)
    q = slow.intensities(fit.params, start + 3, {"x": 1})
    rates = fit.rates(start + 3, newdata=EXPOSED)["estimate"]
    assert_allclose(rates, [q[0, 1], q[1, 0], q[1, 2]], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::pymissurv.ExtrapolationWarning")
@pytest.mark.parametrize("horizon", [12, 100])
def test_smooth_forecasts_until_everyone_is_dead(horizon):
    rates = {"1 -> 2": 0.5, "2 -> 3": 0.5, "1 -> 3": 0.2}
    shapes = {"1 -> 2": 0.7, "2 -> 3": 2, "1 -> 3": 2}
    rows = pm.simulate.stages(100, rates=rates, shapes=shapes, gap=0.5, seed=1)
    fit = pm.multistate(
        "state ~ x", rows, transitions=list(rates), death="state == 3", baseline="weibull"
    )
    slow = SlowModel(rows, rates, deaths=[3])
    check_forecasts(fit, slow, 0, [horizon])
    check_forecasts(fit, slow, 0, [1, horizon])
    stay = SlowModel(rows, ["1 -> 2", "1 -> 3"]).forecast(fit.params, {"x": 1}, (1, 0, 0), 0, 10)
    found = fit.mean_stay(horizon, newdata=EXPOSED)["estimate"][0]
    assert found == pytest.approx(stay[1][0], abs=1e-6)


@pytest.mark.slow
def test_smooth_intensities_over_a_gap_that_few_survive():
    """One subject outlives the rest by far, so a tiny chance has to be right in relative terms."""
    rates = {"1 -> 2": 0.5, "2 -> 1": 0.5, "2 -> 3": 2, "1 -> 3": 0.5}
    rows = pm.simulate.stages(30, rates=rates, gap=0.5, seed=1).assign(w=100)
    odd = pd.DataFrame({"id": 0, "time": [0, 40], "state": [1, 2], "w": 1})
    rows = pd.concat([odd, rows], ignore_index=True)[list(odd)]
    fit = pm.multistate(
        "state ~ 1",
        rows,
        transitions=list(rates),
        death="state == 3",
        baseline={"1 -> 2": "weibull"},
        weights="w",
    )
    # Each blank row makes the solver rescale its chances.
    blanks = pd.DataFrame({"id": 0, "time": range(1, 40), "state": np.nan, "w": 1})
    each = SlowModel(pd.concat([rows, blanks]), rates, deaths=[3]).log_likelihoods(fit.params)
    assert each[0] < -25
    assert fit.log_likelihood == pytest.approx(each[0] + 100 * each[1:].sum(), abs=1e-4)


def counted_pairs(cells):
    """From a first state, a gap, a second state and a count."""
    rows = [
        {"id": k, "time": time, "state": state, "w": count}
        for k, (first, gap, second, count) in enumerate(cells)
        for time, state in ((0, first), (gap, second))
    ]
    return pd.DataFrame(rows)


def test_equal_rates():
    """The counts are in the proportions that rates of 0.5 imply, so those are the estimates."""
    stay, one = np.exp(-0.5), 0.5 * np.exp(-0.5)
    cells = [(1, 1, 1, stay), (1, 1, 2, one), (1, 1, 3, 1 - stay - one)]
    cells += [(2, 1, 2, stay), (2, 1, 3, 1 - stay)]
    rows = counted_pairs([(*x, round(share * 1e7)) for *x, share in cells])
    fit = pm.multistate("state ~ 1", rows, transitions="1 -> 2 -> 3", weights="w")
    assert_allclose(fit.params, 0.5, rtol=1e-6)
    assert_allclose(fit.states(1, from_state=1)["probability"][:2], [stay, one], rtol=1e-6)


@pytest.mark.parametrize("ratio", [1e4, 1e-4])
def test_rates_ten_thousand_times_apart(ratio):
    a, b, cells = 1.0, ratio, []
    for gap in (1 / a, 1 / b):
        stay, one = np.exp(-a * gap), a * (np.exp(-a * gap) - np.exp(-b * gap)) / (b - a)
        cells += [(1, gap, 1, stay), (1, gap, 2, one), (1, gap, 3, 1 - stay - one)]
        cells += [(2, gap, 2, np.exp(-b * gap)), (2, gap, 3, -np.expm1(-b * gap))]
    cells = [(*x, share) for *x, share in cells if share > 1e-7]
    rows = counted_pairs([(*x, round(share * 1e7)) for *x, share in cells])
    fit = pm.multistate("state ~ 1", rows, transitions="1 -> 2 -> 3", weights="w")
    assert_allclose(fit.params, [a, b], rtol=1e-5)
    assert_allclose(fit.mean_stay()["estimate"], [1 / a, 1 / b], rtol=1e-5)
    expected = sum(round(share * 1e7) * np.log(share) for *_, share in cells)
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("gap", [1e3, 1e8])
def test_very_long_gaps_show_the_equilibrium(gap):
    """Shares of 1/4 and 3/4 there, and an eigenvalue of log 2, fit every cell exactly."""
    cells = [(1, 1, 1, 50), (1, 1, 2, 30), (2, 1, 1, 10), (2, 1, 2, 70)]
    cells += [(1, gap, 1, 10), (1, gap, 2, 30)]
    fit = pm.multistate("state ~ 1", counted_pairs(cells), transitions="1 <-> 2", weights="w")
    assert_allclose(fit.params, np.log(2) * np.array([0.75, 0.25]), rtol=1e-6)
    shares = [5 / 8, 3 / 8, 1 / 8, 7 / 8, 1 / 4, 3 / 4]
    assert fit.log_likelihood == pytest.approx([x[3] for x in cells] @ np.log(shares), abs=1e-8)


def test_a_stay_whose_chance_is_below_the_smallest_float():
    cells = [(1, 1, 2, 10**5), (1, 2000, 1, 1)]
    rows = counted_pairs(cells)
    fit = pm.multistate("state ~ 1", rows, transitions="1 -> 2", death="state == 2", weights="w")
    rate = 10**5 / (10**5 + 2000)
    assert fit.params["1->2_rate"] == pytest.approx(rate, rel=1e-7)
    assert fit.log_likelihood == pytest.approx(10**5 * (np.log(rate) - 1), abs=1e-6)


ESTIMATED = OPTIONS | {"misread": list(MISREAD)}


@pytest.fixture(scope="module")
def rows():
    return study(150, gap=0.4)


@pytest.fixture(scope="module")
def fit(rows):
    return pm.multistate("state ~ x", rows, **ESTIMATED)


@pytest.mark.parametrize(
    ("unit", "baseline"),
    [
        (1e-6, "exponential"),
        (3e7, "exponential"),
        (365.25, "piecewise"),
        pytest.param(365.25, "weibull", marks=pytest.mark.slow),
        pytest.param(1e-3, "spline", marks=pytest.mark.slow),
    ],
)
def test_the_unit_of_time(rows, unit, baseline):
    one, other = (
        pm.multistate("state ~ x", x, baseline={"1 -> 2": baseline}, **ESTIMATED)
        for x in (rows, rows.assign(time=rows["time"] * unit))
    )
    shift = (rows["state"] == 3).sum() * np.log(unit)
    assert other.log_likelihood + shift == pytest.approx(one.log_likelihood, abs=1e-6)
    assert_allclose(other.summary()[:5], one.summary()[:5], rtol=1e-5, atol=1e-7)
    for name, power in (("rates", -1), ("states", 0), ("time_in_states", 1)):
        found, expected = getattr(other, name)(3 * unit), getattr(one, name)(3)
        assert_allclose(found.iloc[:, 2:], expected.iloc[:, 2:] * unit**power, rtol=1e-5)


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        ((30, 2, -1), int),
        ((0.5, 0, 2), float),
        (("well", "ill at home", "dead"), object),
        (("well", "ill", "dead"), pd.CategoricalDtype(["dead", "unused", "ill", "well"])),
    ],
    ids=["numbers", "fractions", "text", "factor"],
)
def test_the_labels_of_states(rows, fit, labels, kind):
    a, b, c = labels
    named = rows["state"].map(dict(enumerate(labels, 1))).astype(kind)
    other = pm.multistate(
        "named ~ x",
        rows.assign(named=named),
        transitions=[f"{a} <-> {b} -> {c}"],
        misread=[f"{a} as {b}", f"{b} as {a}"],
        gold="gold",
        death="state == 3",
    )
    names = {f"{a}->{b}[x]": "1->2[x]", f"{b} as {a}": "2 as 1", f"{b}->{c}_rate": "2->3_rate"}
    assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-8)
    assert_allclose(
        other.summary().loc[list(names)], fit.summary().loc[list(names.values())], rtol=1e-5
    )
    order = list(map(str, labels))
    found = other.states(3).set_index("state").loc[order]
    assert_allclose(found, fit.states(3).set_index("state"), rtol=1e-5)
    found = other.state_probabilities()[order]
    assert_allclose(found, fit.state_probabilities()[["1", "2", "3"]], atol=1e-6)


@pytest.mark.parametrize("labels", [("0", "1"), ("FALSE", "TRUE"), ("False", "True")])
def test_logical_states(rows, labels):
    (a, b), alive = labels, rows.query("state != 3")
    expected = pm.multistate("state ~ x", alive, transitions="1 <-> 2", misread={"2 as 1": 0.1})
    found = pm.multistate(
        "I(state == 2) ~ x", alive, transitions=f"{a} <-> {b}", misread={f"{b} as {a}": 0.1}
    )
    assert_allclose(found.summary(), expected.summary(), rtol=1e-9)


def test_the_order_of_rows_and_of_moves(rows, fit):
    shuffled = rows.sample(frac=1, random_state=1).assign(id=lambda d: "s" + d["id"].astype(str))
    options = ESTIMATED | {"transitions": list(RATES)[::-1], "misread": list(MISREAD)[::-1]}
    other = pm.multistate("state ~ x", shuffled, **options)
    assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-8)
    assert_allclose(other.summary().loc[fit.params.index], fit.summary(), rtol=1e-5)
    assert_allclose(other.states(3).iloc[:, 2:], fit.states(3).iloc[:, 2:], rtol=1e-5)
    found, states = other.state_probabilities(), ["1", "2", "3"]
    assert found.index.equals(shuffled.index)
    assert_allclose(found.sort_index()[states], fit.state_probabilities()[states], atol=1e-6)


def test_the_origin_and_unit_of_a_covariate(rows, fit):
    other = pm.multistate("state ~ x", rows.assign(x=2000 + rows["x"] * 1000), **ESTIMATED)
    assert_allclose(other.params[:3] * 1000, fit.params[:3], rtol=1e-6)
    assert_allclose(other.rates().iloc[:, 1:], fit.rates().iloc[:, 1:], rtol=1e-6)
