"""Competing causes, and subjects with several rows: by hand, by brute force, and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.errors import quietly
from tests.models.kaplan_meier.test_causes_against_r import seeded

LEVELS = ["censored", "relapse", "death"]
SIX = pd.DataFrame(
    {
        "time": [5, 2, 3, 3, 7, 3],
        "cause": pd.Categorical.from_codes([1, 1, 0, 2, 0, 1], LEVELS),
        "code": [1, 1, 0, 2, 0, 1],
    }
)
SPELLS = pd.DataFrame(
    {"id": [7, 7, 8, 9], "entry": [0, 2, 0, 0], "time": [2, 4, 3, 5], "code": [0, 1, 2, 0]}
)
LATE = "Surv(entry, time, factor(code)) ~ 1"


def test_six_subjects_by_hand():
    fit = pm.kaplan_meier("Surv(time, cause) ~ 1", SIX)
    table = fit.states([1, 3, 5])
    assert list(table) == ["time", "state", "probability", "std_err", "lower", "upper"]
    assert table["state"][:3].tolist() == ["(s0)", "relapse", "death"]
    assert_allclose(table["probability"], [1, 0, 0, 1 / 2, 1 / 3, 1 / 6, 1 / 4, 7 / 12, 1 / 6])
    assert_allclose(table["std_err"][3:6] ** 2, np.array([9, 8, 5]) / 216)  # binomial so far
    assert_allclose(fit.curve.at(5)["survival"], 1 / 4)
    assert_allclose(fit.time_in_states(5)["estimate"], [2 + 5 / 6 + 1, 1 / 6 + 2 / 3, 1 / 3])
    assert fit.params.index.tolist() == ["relapse(2)", "relapse(3)", "relapse(5)", "death(3)"]
    chances = [1 / 6, 1 / 6, 1 / 6, 1 / 4, 1 / 2, 1 / 4]
    assert_allclose(fit.log_likelihood, np.log(chances).sum())
    assert fit.table(5).iloc[0, 1].startswith("0.58 (")
    assert "'censored' is taken as censoring" in repr(fit)
    assert "Aalen and Johansen" in fit.methods()
    assert pickle.loads(pickle.dumps(fit)).states(3).equals(fit.states(3))
    with pytest.warns(pm.ExtrapolationWarning):
        fit.states(8)


def test_errors_are_the_derivatives_in_each_subjects_weight():
    data = seeded(3, split=True, size=25)

    def estimates(weights):
        fit = pm.kaplan_meier(LATE, data, id="id", weights=weights)
        return fit, np.r_[fit.params, fit.time_in_states(6)["estimate"]]

    (fit, _), weights = estimates(data["weight"]), data["weight"].to_numpy()
    steps = [1e-6 * weights * (data["id"] == each).to_numpy() for each in range(25)]
    slopes = np.array([estimates(weights + x)[1] - estimates(weights - x)[1] for x in steps]) / 2e-6
    expected, size = slopes.T @ slopes, len(fit.params)
    assert_allclose(fit.covariance, expected[:size, :size], atol=1e-8)
    errors = np.r_[fit.std_errors, fit.time_in_states(6)["std_err"]]
    assert_allclose(errors, np.sqrt(np.diag(expected)), atol=1e-7)
    assert_allclose(fit.curve.restricted_mean(6)["std_err"], errors[size])


def test_frequencies_are_repeated_subjects():
    data = seeded(1, split=True).assign(count=lambda x: 1 + x["id"] % 3)
    copies = [data[data["count"] > k].assign(id=data["id"] + 1000 * k) for k in range(3)]
    fit = pm.kaplan_meier(LATE, data, id="id", weights="count", weight_type="frequency")
    expected = pm.kaplan_meier(LATE, pd.concat(copies), id="id")
    pd.testing.assert_frame_equal(fit.states([2, 9]), expected.states([2, 9]))
    assert_allclose(fit.bootstrap(300, seed=1).std_errors[:9], fit.std_errors[:9], rtol=0.2)


def test_splitting_follow_up_changes_nothing():
    whole, split = seeded(2), seeded(2, split=True)
    for formula in (LATE, "Surv(entry, time, code == 1) ~ group"):
        one, other = (
            pm.kaplan_meier(formula, x, id="id", weights="0.5 + id / 100") for x in (whole, split)
        )
        pd.testing.assert_frame_equal(one.curve.at([2, 5, 9]), other.curve.at([2, 5, 9]))
        assert_allclose(one.covariance, other.covariance, atol=1e-14)
        assert "of 150 subjects" in other.methods()


def test_the_bootstrap_draws_subjects():
    fit = pm.kaplan_meier("Surv(entry, time, factor(code)) ~ group", seeded(1, split=True), id="id")
    again = fit.bootstrap(400, seed=1)
    for read in ("states", "time_in_states"):
        found, expected = (getattr(x, read)([4, 8])["std_err"] for x in (again, fit))
        assert_allclose(found, expected, rtol=0.25)
        assert not found.equals(expected)
    assert "bootstrap percentile" in repr(again)


@pytest.mark.parametrize("codes", [[1, 1, 1], [0, 0, 0], [2, 1, 1], [1]])
def test_edges(codes):
    causes = pd.Categorical.from_codes(codes, LEVELS)
    fit = pm.kaplan_meier(pm.Surv(np.arange(len(codes)), causes))
    last = fit.states(len(codes) - 1)
    assert_allclose(last["probability"].sum(), 1)
    assert (last["std_err"][last["probability"].isin([0, 1])] == 0).all()
    assert repr(fit)
    assert len(fit.covariance) == len(fit.summary()) == np.count_nonzero(codes)


def test_plots():
    fit = pm.kaplan_meier("Surv(time, factor(code)) ~ group", seeded(1))
    ax = fit.plot(labels={0: "A"})
    assert ax.get_ylabel() == "Cumulative incidence"
    assert (len(ax.lines), len(ax.collections)) == (6, 6)
    assert_allclose(ax.lines[0].get_ydata()[3], fit.states(3)["probability"][1])
    assert fit.plot(kind="survival").get_ylabel() == "Event-free survival"
    assert len(fit.plot_states(stratum="group=1").collections) == 4
    assert len(fit.state_curves.plot(states=2).lines) == 2
    with pytest.raises(pm.DataError, match="Choose among"):
        fit.state_curves.plot(states="death")
    with pytest.raises(pm.DataError, match="cause-specific.*'1', '2', '3'"):
        fit.log_rank_test()


def test_a_surv_of_causes():
    surv = pm.Surv([0, 1, 2], [4, 5, 6], SIX["cause"][1:4])
    assert (surv.type, surv.states) == ("mcounting", ("relapse", "death"))
    assert repr(surv[1:]) == "Surv([(1, 5+], (2, 6:death]])"
    assert (surv.entry.tolist(), surv.time.tolist()) == ([0, 1, 2], [4, 5, 6])
    assert surv.to_frame()["status"].tolist() == ["relapse", "censored", "death"]


@pytest.mark.parametrize("labels", [[0, 1], ["1", "2"], ["no", "yes"], [False, True]])
def test_a_binary_factor_stays_as_it_was(labels):
    surv = pm.Surv([1, 2], pd.Categorical(labels, labels[::-1]))
    assert (surv.type, surv.event.tolist()) == ("right", [0, 1])


def test_a_subset_keeps_the_levels():
    for outcome in ("factor(code)", "code, type='mstate'"):
        fit = pm.kaplan_meier(f"Surv(time, {outcome}) ~ 1", SIX, subset="code > 0")
        assert_allclose(fit.states(5)["probability"], [0, 3 / 4, 1 / 4])
    with pytest.warns(pm.FitWarning, match="holds no '0'.*type='mstate'"):
        fit = pm.kaplan_meier("Surv(time, factor(code, 0:2)) ~ 1", SIX[SIX["code"] > 0])
    assert fit.curve.n_event.sum() == 1


@pytest.mark.parametrize(
    ("status", "message"),
    [
        ([0, 1, 2], r"factor\(s, levels = c\(0, 1, 2\)\)"),
        (["death", "none", "relapse"], r"factor\(s, levels = c\('none', 'death', 'relapse'\)\)"),
        ([3, 4, 5], "<code for censoring>"),
        (pd.Categorical(["cancer", "censored", "other"]), "'censored' looks like censoring"),
        (pd.Categorical(["alive", "Censored", "dead"], ["alive", "Censored", "dead"]), "looks"),
        (pd.Categorical(["death", "no event", "relapse"]), "'no event' looks like censoring"),
        (pd.Categorical(["", "death", "relapse"]), "If a blank means censored"),
        (pd.Categorical(["no", "unsure", "yes"]), "unknown label"),
        (pd.Categorical(["death"] * 3), "a level for censoring"),
        (pd.Categorical(["censored", "(s0)", "a"], ["censored", "(s0)", "a"]), "another name"),
    ],
)
def test_a_doubtful_status_is_refused(status, message):
    with pytest.raises(pm.DataError, match=message):
        pm.kaplan_meier("Surv(t, s) ~ 1", pd.DataFrame({"t": [1, 2, 3], "s": status}))


def test_a_first_level_that_may_be_a_cause():
    data = pd.DataFrame({"t": [1, 2, 3], "s": pd.Categorical(["death", "graft", "relapse"])})
    with pytest.warns(pm.FitWarning, match="'death', is taken as censoring"):
        pm.kaplan_meier("Surv(t, s) ~ 1", data)
    with pytest.warns(pm.FitWarning, match="'death', is taken as censoring"):
        pm.Surv(data["t"], data["s"])
    pm.kaplan_meier("Surv(t, s, type='mstate') ~ 1", data)
    with pytest.warns(pm.FitWarning, match="'none' looks like censoring"):
        pm.kaplan_meier("Surv(t, s, type='mstate') ~ 1", data.assign(s=["a", "none", "b"]))


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        (LATE, {"entry": [0, 1, 0, 0]}, r"overlap for 'id' 7 \(rows 0, 1\)"),
        ("Surv(time, code > 0) ~ 1", {}, r"overlap for 'id' 7 .*all start at 0"),
        (LATE, {"code": [2, 1, 2, 0]}, r"follows an event for 'id' 7 \(rows 0, 1\)"),
        ("Surv(entry, time, code > 0) ~ 1", {"code": [1, 0, 1, 0]}, "follows an event"),
        ("Surv(entry, time, code > 0) ~ 1", {"w": [1, 2, 1, 1]}, "change between rows"),
        (LATE, {"id": [7, 7, None, 9]}, "'id' is missing.*row 2"),
        ("Surv(entry, time, type='interval2') ~ 1", {}, r"'id' is repeated \(7\) in rows 0, 1"),
    ],
)
def test_a_subjects_rows_are_checked(formula, changes, message):
    with pytest.raises(pm.DataError, match=message):
        pm.kaplan_meier(formula, SPELLS.assign(w=1).assign(**changes), id="id", weights="w")


def test_advice_on_late_entry_keeps_the_causes():
    data = pd.DataFrame({"e": [0, 2, 2], "t": [1, 3, 4], "s": [1, 2, 0]})
    with pytest.warns(pm.BoundaryWarning, match=r"pmax\(e, <t>\), t, s, type='mstate'"):
        pm.kaplan_meier("Surv(e, t, s, type='mstate') ~ 1", data)


def test_a_row_that_goes_on_is_not_censored():
    assert pm.kaplan_meier(LATE, SPELLS, id="id").curve.n_censor.tolist() == [0, 0, 0, 1]
    fit = pm.kaplan_meier(LATE, SPELLS.assign(entry=[0, 3, 0, 0]), id="id")
    assert fit.curve.n_censor.tolist() == [1, 0, 0, 1]
    assert "1 gap" in fit.diagnostics[1]


ACCURACY = {"sensitivity": 0.9, "specificity": 0.9}
OTHERS = {
    "adjusted_ph": lambda d, y: pm.adjusted_ph(f"{y} ~ 1", d, **ACCURACY),
    "its death": lambda d, y: pm.adjusted_ph("ok ~ 1", d, death=y, **ACCURACY),
    "multistate": lambda d, y: pm.multistate(
        "ok ~ 1", d, transitions=["0 -> 1", "0 -> dead"], death=y
    ),
    "validation": lambda d, y: pm.validation_survival(f"{y} ~ 1", d, gold="Surv(time, ok)"),
    "its gold": lambda d, y: pm.validation_survival("Surv(time, ok) ~ 1", d, gold=y),
    "gold object": lambda d, y: pm.validation_survival(
        "Surv(time, ok) ~ 1", d, gold=pm.Surv(d["time"], d["cause"])
    ),
    "validation_ph": lambda d, y: pm.validation_ph(f"{y} ~ id", d, gold="Surv(time, ok)"),
    "its gold too": lambda d, y: pm.validation_ph("Surv(time, ok) ~ id", d, gold=y),
    "referral": lambda d, y: pm.referral_regression(
        "Surv(time / 2, time, cause) ~ 1", d, horizon="time"
    ),
    "predictive": lambda d, y: pm.predictive_value_survival(f"{y} ~ 1", d, gold="Surv(time, ok)"),
    "its object": lambda d, y: pm.predictive_value_survival(
        pm.Surv(d["time"], d["cause"]), gold=pm.Surv(d["time"], d["ok"])
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_estimators_refuse_causes(name):
    data = SIX.assign(id=range(6), ok=[0, 1, 0, 1, 0, 0])
    with quietly(), pytest.raises(pm.DataError, match="competing causes.*only kaplan_meier"):
        OTHERS[name](data, "Surv(time, cause)")
