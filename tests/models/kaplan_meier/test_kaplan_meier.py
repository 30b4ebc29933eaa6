"""Kaplan-Meier by hand, and its messages."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymissurv as pm

SEVEN = pd.DataFrame(
    {
        "time": [5, 2, 7, np.nan, 2, 5, 4],
        "status": [1, 1, 0, 1, 0, 1, 1],
        "arm": list("abababa"),
    }
)
SIX = SEVEN.dropna()


def test_seven_unsorted_rows_against_fractions():
    with pytest.warns(pm.MissingDataWarning, match=r"Dropped 1 row .*\(row 3\)"):
        fit = pm.kaplan_meier("Surv(time, status) ~ 1", SEVEN)
    table = fit.curve.to_frame()
    assert_array_equal(table["time"], [2, 4, 5, 7])
    assert_array_equal(table["n_risk"], [6, 4, 3, 1])
    assert_array_equal(table["n_censor"], [1, 0, 0, 1])
    survival = np.array([5 / 6, 5 / 8, 5 / 24])
    greenwood = np.cumsum([1 / 30, 1 / 12, 2 / 3])
    assert_allclose(fit.params, survival)
    assert_allclose(fit.std_errors, survival * np.sqrt(greenwood))
    assert fit.covariance.loc["S(2)", "S(5)"] == pytest.approx(5 / 6 * 5 / 24 / 30)
    chance = (1 / 6) * (5 / 6) ** 5 * (1 / 4) * (3 / 4) ** 3 * (2 / 3) ** 2 * (1 / 3)
    assert fit.log_likelihood == pytest.approx(np.log(chance))
    assert fit.curve.restricted_mean(6)["estimate"].item() == pytest.approx(
        2 + 5 / 3 + 5 / 8 + 5 / 24
    )
    assert "Dropped 1 row" in repr(fit)


def test_a_subject_is_not_at_risk_at_the_moment_of_entry():
    curve = pm.kaplan_meier(pm.Surv([0, 0, 2, 3], [2, 6, 5, 4], [1, 0, 1, 0])).curve
    assert_array_equal(curve.n_risk, [2, 3, 2, 1])
    assert_array_equal(curve.at([1, 2, 2.5, 3, 3.5])["n_risk"], [2, 2, 2, 2, 3])


def test_a_weight_of_two_is_a_repeated_subject():
    weighted = pm.kaplan_meier("Surv(time, status) ~ 1", SIX, weights=[2, 1, 1, 1, 1, 1])
    repeated = pm.kaplan_meier("Surv(time, status) ~ 1", pd.concat([SIX, SIX.head(1)]))
    pd.testing.assert_frame_equal(weighted.curve.to_frame(), repeated.curve.to_frame())


def test_sampling_weights_do_not_invent_precision():
    plain = pm.kaplan_meier("Surv(time, status) ~ 1", SIX)
    scaled = pm.kaplan_meier(
        "Surv(time, status) ~ 1", SIX, weights=[100] * 6, weight_type="sampling"
    )
    assert_allclose(scaled.std_errors, plain.std_errors)
    assert_allclose(scaled.curve.restricted_mean(6), plain.curve.restricted_mean(6))


def test_polars_gives_the_same_curves():
    frame = pl.DataFrame(SIX.to_dict("list")).with_columns(pl.col("arm").cast(pl.Enum(["b", "a"])))
    curve = pm.kaplan_meier("Surv(time, status) ~ arm", frame).curve
    assert curve.strata == ("arm=b", "arm=a")
    assert_allclose(curve.survival, [1 / 2, 0, 1, 2 / 3, 1 / 3, 1 / 3])


def test_one_subject_and_no_events():
    assert pm.kaplan_meier(pm.Surv([3], [1])).curve.survival.tolist() == [0]
    fit = pm.kaplan_meier(pm.Surv([3, 4], [0, 0]))
    assert fit.curve.survival.tolist() == [1, 1]
    assert fit.summary().empty
    assert "no events" in repr(fit)


def test_a_curve_that_dies_before_others_enter_warns():
    with pytest.warns(pm.BoundaryWarning, match="those who enter later are ignored"):
        pm.kaplan_meier(pm.Surv([0, 3, 3], [1, 5, 6], [1, 1, 0]))


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("Surv(time, status) ~ 1", SIX.head(0), {}, "empty"),
        ("Surv(time, status) ~ 1", None, {}, "nothing was given"),
        ("Surv(time, status) ~ 1", SIX.assign(time=np.nan), {}, "Every row has a missing"),
        (
            "Surv(time, status) ~ 1",
            SIX.assign(time=SIX.time - 3),
            {},
            r"negative \(-1\) in rows 1, 4",
        ),
        ("Surv(time, status) ~ 1", SIX.replace(7, np.inf), {}, "'time' is infinite .* row 2"),
        ("Surv(tme, status) ~ 1", SIX, {}, "no column 'tme'. Did you mean 'time'"),
        ("Surv(time, status) ~ time * status", SIX, {}, r"Join variables with \+"),
        ("time ~ arm", SIX, {}, "must be Surv"),
        ("Surv(time, status) ~ arm * status", SIX, {}, r"Join variables with \+"),
        ("Surv(time, time + 1e-12, status) ~ 1", SIX, {}, "only by rounding error"),
        ("Surv(time, status) ~ 1", SIX, {"conf_type": "loglog"}, "'log-log'"),
        ("Surv(time, status) ~ 1", SIX, {"conf_level": 95}, "Write 95% as 0.95"),
        ("Surv(time, status) ~ 1", SIX, {"weights": [1, 2]}, "2 values, but the data have 6"),
        ("Surv(time, status) ~ 1", SIX, {"weights": [-1] * 6}, "negative"),
        ("Surv(time, status) ~ 1", SIX, {"weights": [0] * 6}, "Every weight is 0"),
        ("Surv(time, status) ~ 1", SIX, {"weights": SIX.time[::-1]}, "another order"),
        ("Surv(time, status) ~ 1", SIX, {"weight_type": "sampling"}, "without `weights`"),
        (pm.Surv([1]), SIX, {}, "takes no `data`"),
    ],
)
def test_bad_input(formula, data, options, message):
    with pytest.raises(pm.DataError, match=message):
        pm.kaplan_meier(formula, data, **options)


@pytest.mark.parametrize("odd_one", [7, 7.5, 1e6])
def test_many_times_in_whole_days_are_counted(odd_one):
    rng = np.random.default_rng(1)
    time, died = rng.choice([0.0, 1, 2, 5, 40], 12_000), rng.random(12_000) < 0.6
    time[-1] = odd_one
    curve = pm.kaplan_meier(pm.Surv(time, died)).curve
    distinct = np.unique(time)
    np.testing.assert_array_equal(curve.time, distinct)
    np.testing.assert_array_equal(curve.n_risk, [(time >= x).sum() for x in distinct])
    assert curve.n_event.sum() == died.sum()
