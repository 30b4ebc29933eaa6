"""Competing causes and states go to R and come back, and R checks them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pymissurv as pm
from pymissurv.errors import quietly
from pymissurv.r_bridge import cross_check, from_r, read_rds, to_r, write_rds
from tests.models.kaplan_meier.test_causes_against_r import seeded

CAUSES = "Surv(time, factor(code)) ~ group"
INTERVALS = "Surv(entry, ifelse(code > 0, time, NA), type = 'interval2') ~ group"
ILLNESS_DEATH = """data.frame(id = c(1, 1, 2, 3, 3, 4, 5), start = c(0, 2, 0, 0, 1, 0, 0),
    stop = c(2, 5, 3, 1, 6, 4, 7), to = factor(c(1, 2, 2, 1, 0, 0, 2), 0:2, c('-', 'ill', 'dead')),
    from = factor(c(1, 2, 1, 1, 2, 2, 1), 1:2, c('well', 'ill')))"""


def test_a_surv_of_causes_is_rs_own(r):
    causes = pd.Categorical(["b", "none", None, "a"], ["none", "b", "a"])
    r("theirs <- Surv(1:4, factor(c('b', 'none', NA, 'a'), c('none', 'b', 'a')))")
    assert r("isTRUE(all.equal(ours, theirs))", ours=pm.Surv([1, 2, 3, 4], causes).to_r())[0]
    assert repr(from_r(r("theirs"))) == "Surv([1:b, 2+, NA, 4:a])"


def test_a_surv_column_is_fitted_and_can_be_changed(r):
    frame = from_r(r("with(transplant, data.frame(y = Surv(futime, event), abo))"))
    assert list(frame["y.status"].cat.categories) == ["censored", "death", "ltx", "withdraw"]
    expected = pm.kaplan_meier("Surv(futime, event) ~ abo", r("transplant")).states(100)
    assert_frame_equal(pm.kaplan_meier("y ~ abo", frame).states(100), expected)
    frame["y.status"] = frame["y.status"].cat.rename_categories({"ltx": "graft"})
    assert r.strings("attr(d$y, 'states')", d=to_r(frame)) == ["death", "graft", "withdraw"]
    frame["y.status"] = frame["y.status"].astype(str)
    with pytest.raises(pm.DataError, match="no longer a factor"):
        to_r(frame)


@pytest.mark.parametrize("right", ["group", "1"])
def test_rs_methods_answer_as_on_its_own_fit(r, right):
    formula = f"Surv(time, factor(code)) ~ {right}"
    fit = pm.kaplan_meier(formula, data := seeded(1))
    r(f"theirs <- survfit({formula}, d); pdf(NULL); plot(ours); dev.off()", d=data, ours=fit.to_r())
    part = "x[2, 2:3]" if right == "group" else "x[2:3]"
    for code in [
        "summary(x)$table[, 1:3]",
        "summary(x)[c('time', 'pstate', 'n.event')]",
        "summary(x, times = c(0, 2.5, 9))[c('pstate', 'std.err', 'n.risk', 'n.event', 'cumhaz')]",
        f"unclass({part})[c('time', 'pstate', 'lower')]",
    ]:
        found, expected = (r.numbers(f"{{x <- {x}; unlist({code})}}") for x in ("ours", "theirs"))
        assert_allclose(np.nan_to_num(found), np.nan_to_num(expected), atol=1e-10)
    assert "rmean" in " ".join(r.strings("capture.output(print(ours))"))
    # At a chance of 0, R's versions differ on the limits.
    found, expected = (x.to_frame().fillna(0) for x in (from_r(r("theirs")), fit.state_curves))
    assert_frame_equal(found, expected, atol=1e-10)


def test_a_file_needs_no_r(tmp_path):
    fit = pm.kaplan_meier(CAUSES, seeded(1))
    write_rds({"fit": fit, "y": pm.Surv([1, 2], [0, 3], type="mstate")}, tmp_path / "x.rds")
    back = read_rds(tmp_path / "x.rds")
    assert_frame_equal(back["fit"].to_frame(), fit.state_curves.to_frame())
    assert_frame_equal(back["fit"].states([0, 3]), fit.states([0, 3]))
    assert back["y"].states == ("3",)


def test_a_general_multi_state_survfit(r):
    r(f"d <- {ILLNESS_DEATH}")
    r("x <- survfit(Surv(start, stop, to) ~ 1, d, id = id, istate = from, start.time = 0)")
    table = from_r(r("x")).states([0.5, 2, 5.5])
    assert table["state"][:3].tolist() == r.strings("x$states")
    assert_allclose(table["probability"][:3], [0.8, 0.2, 0])
    for ours, theirs in [("probability", "pstate"), ("std_err", "std.err")]:
        assert_allclose(table[ours][3:], r.numbers(f"t(summary(x, times = c(2, 5.5))${theirs})"))


def test_a_cox_models_states(r):
    r("""model <- coxph(Surv(futime, event) ~ age + strata(sex), transplant, id = seq_along(age))
         x <- survfit(model, data.frame(age = c(40, 60)))""")
    curves = from_r(r("x"))
    table = curves.states(200)
    assert [each[0] for each in curves.strata] == ["1", "1", "2", "2"]
    r("rows <- tapply(which(x$time <= 200), rep(1:2, x$strata)[x$time <= 200], max)")
    expected = r.numbers("aperm(x$pstate[rows, , ], c(3, 1, 2))")
    assert_allclose(table["probability"], expected)
    assert table["std_err"].isna().all()


@pytest.mark.parametrize("kind", ["death", "multistate"])
def test_a_models_states(r, kind):
    with quietly():
        if kind == "death":
            people = pm.datasets.load("pbc_cohort")
            options = {"sensitivity": 0.7, "specificity": 0.97, "death": "Surv(futime, died)"}
            fit = pm.adjusted_ph("result ~ strata(sex)", people, baseline="weibull", **options)
        else:
            people = pm.datasets.load("malaria").head(600)
            fit = pm.multistate("qpcr ~ 1", people, transitions="0 <-> 1")
    assert r.strings("class(x)", x=fit.to_r())[-1:] == ["survfit"]
    assert not r("inherits(x, 'survfitms')")[0]
    times = fit.curve.time[[3, 20]]
    r("found <- summary(x, times = times)", x=fit.to_r(states=True), times=times)
    table = fit.states(times)
    for ours, theirs in [("probability", "pstate"), ("std_err", "std.err"), ("upper", "upper")]:
        assert_allclose(r.numbers(f"t(found${theirs})"), table[ours], atol=1e-9)
    r("capture.output(print(x), print(found)); pdf(NULL); plot(x); plot(x[, 2]); dev.off()")
    assert r.numbers("length(summary(x)$time)")[0] > 10
    entered = r.numbers("colSums(x$n.event)")
    if kind == "death":
        ends = people.groupby("id").agg({"result": "max", "died": "max", "futime": "max"})
        is_ill, died = ends["result"] == 1, ends["died"] == 1
        expected = [0, is_ill.sum(), (died & ~is_ill).sum(), (died & is_ill).sum()]
        at_risk = (ends["futime"] >= times[1]).sum()
    else:
        changes = people.groupby("id")["qpcr"].diff()
        expected = [(changes < 0).sum(), (changes > 0).sum()]
        at_risk = (people.groupby("id")["time"].max() >= times[1]).sum()
    assert entered.tolist() == expected
    assert r.numbers("sum(x$n.risk[abs(x$time - times[2]) < 1e-12, ])")[0] == at_risk


def test_a_fit_with_no_states_says_so():
    with pytest.raises(pm.DataError, match="no states"):
        pm.kaplan_meier(pm.Surv([1, 2], [1, 0])).to_r(states=True)


def test_turnbulls_curve_in_r_and_rs_here(r):
    fit = pm.kaplan_meier(INTERVALS, data := seeded(1))
    r("pdf(NULL); plot(x); dev.off(); capture.output(summary(x))", x=fit.to_r())
    assert_allclose(r.numbers("summary(x, times = 3)$surv"), fit.curve.at(3)["survival"])
    # With exact times its counts look like Greenwood's, but they are still expected ones.
    for formula in (INTERVALS, "Surv(time, ifelse(code > 0, time, NA), type = 'interval2') ~ 1"):
        curve = from_r(r(f"theirs <- survfit({formula}, d)", d=data))
        assert r("isTRUE(all.equal(back, theirs))", back=curve.to_r())[0]
        assert curve.restricted_mean(3)["std_err"].isna().all()


@pytest.mark.parametrize(
    ("formula", "options", "left_out"),
    [
        (CAUSES, {"subset": "time > 1", "weights": "weight"}, None),
        (CAUSES, {"weights": "count", "weight_type": "frequency"}, None),
        ("Surv(entry, time, code, type = 'mstate') ~ 1", {"id": "id"}, None),
        ("Surv(entry + 0.5, time, factor(code)) ~ 1", {"id": "id"}, "gaps"),
        ("Surv(entry, time, factor(code)) ~ 1", {"id": "id", "weights": "weight"}, "one weight"),
        ("Surv(entry, time, code > 0) ~ group", {"id": "id", "weights": "weight"}, None),
        ("Surv(entry, time, code > 0) ~ group", {"id": "id"}, None),
        (INTERVALS, {"weights": "count"}, "stop short"),
        (INTERVALS, {"weights": "weight"}, "stop short"),
        ("Surv(time, code > 0, type = 'left') ~ 1", {}, "stop short"),
    ],
)
def test_cross_checks(r, formula, options, left_out):
    check = cross_check(pm.kaplan_meier(formula, seeded(2, split="id" in options), **options))
    assert check.passed, check
    assert check.checked[0].startswith("R chose the rows")
    assert left_out in check.not_checked[0] if left_out else len(check.not_checked) == 1


def test_a_cross_check_of_a_table_that_r_cannot_read(r):
    for code in ["Surv(futime, event)", "Surv(futime, futime * 2, type = 'interval2')"]:
        frame = from_r(r(f"with(transplant[1:80, ], data.frame(y = {code}, sex))"))
        assert cross_check(pm.kaplan_meier("y ~ sex", frame)).passed
