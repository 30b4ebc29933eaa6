"""Outcomes and formulas mean what they mean in R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymissurv as pm
from pymissurv.errors import Notes
from pymissurv.formula.syntax import parse
from pymissurv.formula.table import Table
from tests.support.random_formulas import our_design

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
        (([1, 2, 3], [0, 1, 2]), {}, r"event == <code"),
        (([1, 2], ["dead", "alive"]), {}, r"unknown label \(dead, alive\)"),
        (([1, 2], [1]), {}, "same length"),
        (([2, 1], [2, 3], [1, 1]), {}, "'entry' is not before 'time' .* row 0"),
        (([3], [2]), {"type": "interval2"}, "earlier time first"),
        ((["1", "soon"], [1, 1]), {}, r"not a number \(soon\) in row 1"),
        ((pd.to_datetime(["2020-01-01"]), [1]), {}, "must be counted from an origin"),
        (([1], [1]), {"type": "double"}, "Unknown Surv type"),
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


def value_of(text, frame):
    return Table(frame, Notes()).values(parse(text))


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
        "2 * a %/% 3",
        "a %in% 1:2 + 1",
        "-a^2^-1 + 2^3^2",
        "round(a / 10 + 0.05, 1)",
        "round(a * 5, -1)",
        "as.numeric(cut(a, 3))",
        "(a > 2 & NA) + 2 * (a > 4 | NA)",
    ],
)
def test_expressions_equal_r(r, text):
    assert_allclose(value_of(text, FRAME).astype(float), in_r(r, f"with(d, {text})"))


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
        "poly(degree = 3, a * 1e9 + 1e12)",
        "splines::ns(a, 3)",
        "splines::ns(a, knots = c(3, 2), Boundary.knots = c(1.5, 4))",
        "splines::bs(a, knots = c(4, 2.5), degree = 2)",
        "splines::bs(df = 4, a)",
        "cut(a, c(0, 2, 3, 9)) + factor(b.c, labels = c('k', 'l', 'm'))",
        "I(a > 2) + I(a > 2):b.c",
        "a * b.c - b.c",
    ],
)
def test_covariates_equal_model_matrix(r, text):
    design, _, ours, _ = our_design(f"y ~ {text}", FRAME)
    theirs = in_r(r, f"model.matrix(~ {text}, d)[, -1]").reshape(-1, len(FRAME)).T
    assert_allclose(ours, theirs, atol=1e-12)
    assert_allclose(
        design.new_rows(FRAME.iloc[[6, 2]], Notes()).covariates, theirs[[6, 2]], atol=1e-12
    )


def test_terms_keep_the_names_that_were_written():
    design = our_design("y ~ log(a) + factor(b.c) + a:`my arm` + a + 0", FRAME)[0]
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
    assert value_of("age * age", data).item() == 8100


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
        ("y ~ pspline(a)", r"pspline\(\) is not supported"),
        ("y ~ b.c * offset(a)", "term of its own"),
        ("y ~ a * strata(b.c)", "term of its own"),
        ("y ~ a | b.c", r"in I\(\)"),
        ("y ~ log(b.c)", "'log.b.c.' is infinite or undefined in rows 0, 3"),
        ("y ~ log(`my arm`)", r"'my arm' \('x', 'y', 'z'\) is not a number"),
        ("y ~ factor(a > 9)", "is constant"),
        ("y ~ I(a > np.median(a))", "does not work row by row"),
        ("y ~ a > 1 + b.c", "Wrap each comparison in I"),
        ("y ~ a * 2", "wrap it in I"),
        ("y ~ I(1 < a < 3)", "Join them with &"),
        ("y ~ I(a = 1)", "`a` is not supported"),
        ("y ~ I(a == c(1, 2))", "%in%"),
        ("y ~ I(a == 'x')", "compared with"),
        ("y ~ I(`my arm` == TRUE)", "compares TRUE or FALSE with the text"),
        ("y ~ log(a - 2)", "infinite or undefined in rows 0, 1, 4, 5"),
        ("y ~ sqrt(a - 2)", "infinite or undefined in rows 0, 5"),
        ("y ~ I(2 * poly(a, 2))", "several columns"),
        ("y ~ ns(a, knots = 9)", "strictly between 1 and 5"),
        ("y ~ mean(a, trim = 0.1)", "`trim` is not supported"),
        ("y ~ I(factor(a) + 1)", "is a factor"),
        ("y ~ ifelse(a > 2, factor(a), 0)", "as.character"),
        ("y ~ relevel(factor(b.c), ref = 2)", "in quotes"),
        ("y ~ I(`my arm` == 'X')", "'X' never occurs, but 'x' does"),
        ("y ~ my arm", "in backticks"),
        ("Surv(a, b, c, d) ~ 1", "Write Surv"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(pm.DataError, match=message):
        our_design(text, FRAME)


def test_numbers_stored_as_text_are_not_made_into_levels():
    data = pd.DataFrame({"age": [*map(str, range(20, 40)), "unknown"]})
    with pytest.raises(pm.DataError, match="stored as text .not numbers: unknown"):
        our_design("y ~ age", data)
