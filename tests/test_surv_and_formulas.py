"""Outcomes and formulas mean what they mean in R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymissurv as pm
from pymissurv.data.design import Design
from pymissurv.data.expressions import Expression
from pymissurv.data.formula import Formula
from pymissurv.data.frames import select_columns

NAN = np.nan
FRAME = pd.DataFrame(
    {
        "a": [1.0, 2, 3, 4, 2, 1, 5, 3],
        "b.c": [0, 1, 2, 0, 1, 2, 2, 1],
        "my arm": list("xyzxxzyy"),
    }
)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (pm.Surv([1, 2, 3], [0, 1, NAN]), "Surv(1:3, c(0, 1, NA))"),
        (pm.Surv([1, 2], [1, 2]), "Surv(1:2, c(1, 2))"),
        (pm.Surv([1, 2], [2, 2]), "Surv(1:2, c(2, 2))"),
        (pm.Surv([1, 2], [1, 1]), "Surv(1:2, c(1, 1))"),
        (pm.Surv([1, 2]), "Surv(1:2)"),
        (pm.Surv(time=[1, 2], event=[True, False]), "Surv(1:2, c(TRUE, FALSE))"),
        (pm.Surv([1, 2], ["No", " yes"], type="left"), "Surv(1:2, 0:1, type = 'left')"),
        (pm.Surv(entry=[0, 1], time=[2, 3], event=[1, 0]), "Surv(0:1, 2:3, 1:0)"),
        (
            pm.Surv([1, NAN, 3, 4, 5], [2, 6, NAN, 4, np.inf], type="interval2"),
            "Surv(c(1, NA, 3, 4, 5), c(2, 6, NA, 4, Inf), type = 'interval2')",
        ),
    ],
)
def test_surv_has_the_layout_of_r(r, ours, theirs):
    assert_array_equal(ours.values.ravel(order="F"), r.numbers(f"unclass({theirs})"))
    assert [ours.type] == r.strings(f"attr({theirs}, 'type')")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2, 3], [0, 1, 2]), {}, r"Surv\(time, status == 2\)"),
        (([1, 2], ["dead", "alive"]), {}, r"unknown label \(dead, alive\)"),
        (([1, 2], [1]), {}, "same length"),
        (([2, 1], [2, 3], [1, 1]), {}, "'entry' is not before 'time' .* row 0"),
        (([3], [2]), {"type": "interval2"}, "earlier time first"),
        ((["1", "soon"], [1, 1]), {}, r"not a number \(soon\) in row 1"),
        ((pd.to_datetime(["2020-01-01"]), [1]), {}, "must be counted from an origin"),
        (([1], [1]), {"type": "mstate"}, "Unknown Surv type"),
        ((FRAME["a"], (FRAME["b.c"] > 0)[::-1]), {}, "different orders"),
        ((3, 1), {}, "one-dimensional"),
    ],
)
def test_bad_surv(arguments, options, message):
    with pytest.raises(pm.DataError, match=message):
        pm.Surv(*arguments, **options)


def test_a_surv_can_be_subset():
    surv = pm.Surv([1, NAN, 4], [3, 2, NAN], type="interval2")
    assert_array_equal(surv[1:].values, surv.values[1:])
    assert repr(surv[0]) == "Surv([[1, 3]])"


def in_r(r, code):
    r("names(d) <- c('a', 'b.c', 'my arm')", d=FRAME)
    return r.numbers(code)


@pytest.mark.parametrize(
    "text",
    [
        "b.c == 2L",
        "a > 1 & b.c == 1 | a == 1",
        "!a > 2",
        "!(b.c %in% c(0, 2))",
        "-a^2 + 2^-b.c",
        "(a > 1) + (b.c > 0)",
        "`my arm` != 'x'",
        "ifelse(a >= 3, log(a, 2), sqrt(a))",
        "pmin(a, 2.5) / 1e-1 + a %% 2",
        "factor(b.c) == 2",
    ],
)
def test_expressions_equal_r(r, text):
    assert_allclose(
        Expression.parse(text).evaluate(FRAME).astype(float), in_r(r, f"with(d, {text})")
    )


@pytest.mark.parametrize(
    "text",
    [
        "a + b.c",
        "log(a) + I(a^2)",
        "factor(b.c)",
        "`my arm` * a",
        "a:factor(b.c)",
        "(a + b.c + I(a > 2))^2",
        "relevel(factor(b.c), ref = '2') + scale(a)",
        "poly(a, 2)",
        "a * b.c - b.c",
    ],
)
def test_covariates_equal_model_matrix(r, text):
    design, ours = Design.parse(Formula.parse(f"y ~ {text}").terms).learn(FRAME, FRAME.index)
    theirs = in_r(r, f"model.matrix(~ {text}, d)[, -1]").reshape(-1, len(FRAME)).T
    assert_allclose(ours, theirs, atol=1e-12)
    assert_allclose(design.code(FRAME.iloc[[6, 2]]), theirs[[6, 2]], atol=1e-12)


def test_terms_keep_the_names_that_were_written():
    design, _ = Design.parse(("log(a)", "factor(b.c)", "a:`my arm`", "a", "0")).learn(
        FRAME, FRAME.index
    )
    assert set(design.names) == {
        "log(a)",
        "factor(b.c)[T.1]",
        "factor(b.c)[T.2]",
        "a",
        "a:my arm[T.y]",
        "a:my arm[T.z]",
    }


def test_a_comparison_with_a_missing_value_is_missing_and_not_false():
    data = pd.DataFrame({"time": [1, 2, 3], "status": [2, NAN, 0]})
    with pytest.warns(pm.MissingDataWarning, match="row 1"):
        assert pm.kaplan_meier("Surv(time, status == 2) ~ 1", data).n == 2


def test_narrow_integers_do_not_overflow():
    data = pd.DataFrame({"age": np.array([90], dtype=np.int8)})
    assert Expression.parse("age * age").evaluate(data).item() == 8100


def test_a_column_name_is_never_run():
    name = "1 / 0"
    data = pd.DataFrame({"t": [1, 2], name: ["a", "b"]})
    assert pm.kaplan_meier(f"Surv(t) ~ `{name}`", data).curve.strata == ("1 / 0=a", "1 / 0=b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y", "not a formula"),
        ("y ~ ", "not a formula"),
        ("y ~ a +", "no term beside"),
        ("y ~ .", "Name the covariates"),
        ("y ~ log(a", "brackets"),
        ("y ~ offset(a)", r"offset\(\) is not supported"),
        ("y ~ a * strata(b.c)", "term of its own"),
        ("y ~ a | b.c", r"in I\(\)"),
        ("y ~ log(b.c)", "'log.b.c.' is infinite or undefined in rows 0, 3"),
        ("y ~ log(`my arm`)", "Cannot build the covariates"),
        ("y ~ factor(a > 9)", "is constant"),
        ("y ~ I(a > np.median(a))", "does not work row by row"),
        ("y ~ I(2 * a %/% 3)", "add brackets"),
        ("y ~ I(a %in% c(1) + 1)", "add brackets"),
        ("y ~ relevel(factor(b.c), ref = 2)", "in quotes"),
        ("y ~ I(`my arm` == 'X')", "'X' never occurs, but 'x' does"),
        ("y ~ my arm", "no column 'my'"),
        ("Surv(a, b, c, d) ~ 1", "Write Surv"),
    ],
)
def test_bad_formulas(text, message):
    def build():
        design = Design.parse(Formula.parse(text).terms)
        design.learn(select_columns(FRAME, design.columns), FRAME.index)

    with pytest.raises(pm.DataError, match=message):
        build()


def test_numbers_stored_as_text_are_not_made_into_levels():
    data = pd.DataFrame({"age": [*map(str, range(20, 40)), "unknown"]})
    with pytest.raises(pm.DataError, match="stored as text .not numbers: unknown"):
        Design.parse(("age",)).learn(data, data.index)
