"""The page for users of other packages: both sides' code gives the numbers in its tables."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm

PAGE = Path(__file__).parents[2] / "docs" / "other-packages.md"
THEIRS, OURS = 1, 2


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def section(package):
    return PAGE.read_text(encoding="utf-8").split(f"\n## {package}\n")[1].split("\n## ")[0]


def block(package, language):
    (code,) = re.findall(rf"```{language}\n(.*?)```", section(package), re.DOTALL)
    return code


def in_python(package):
    names = {}
    exec(block(package, "python"), names)
    return names


def in_r(r, package, numbers):
    """Other tests share this R, so the block leaves no variable and attaches no package."""
    r.require(package)
    return r.numbers(f"""local({{
        attached <- search()
        on.exit(for (name in setdiff(search(), attached)) detach(name, character.only = TRUE))
        suppressPackageStartupMessages({{ {block(package, "r")} }})
        {numbers}
    }})""")


def assert_in_table(package, column, values):
    """The section's first table has these values in reading order, each to its last digit."""
    rows = re.search(r"(^\|.*\n)+", section(package), re.MULTILINE)[0].splitlines()[2:]
    shown = re.findall(r"-?\d+\.\d+", " ".join(row.split("|")[1 + column] for row in rows))
    digits = [len(number.partition(".")[2]) for number in shown]
    assert [f"{x:.{n}f}" for x, n in zip(values, digits, strict=True)] == shown


def coefficients_and_errors(fit, count):
    return fit.summary()[["estimate", "std_err"]].head(count).to_numpy().ravel()


@pytest.mark.filterwarnings("ignore:The chosen baseline")  # as the page says
def test_msm(r):
    theirs = in_r(
        r,
        "msm",
        "c(sapply(hazard.msm(fit), function(ratios) ratios[1, ]), "
        "diag(ematrix.msm(fit, ci = 'none'))[2:1], logLik(fit))",
    )
    fit = in_python("msm")["fit"]
    ratios = fit.hazard_ratios[["hazard_ratio", "lower", "upper"]].to_numpy().ravel()
    ours = [*ratios, *fit.accuracies["estimate"], fit.log_likelihood]
    assert_allclose(ours, theirs, rtol=0, atol=1e-4)
    assert_in_table("msm", THEIRS, theirs)
    assert_in_table("msm", OURS, ours)


def test_survey(r):
    theirs = in_r(r, "survey", "rbind(coef(fit), SE(fit))")
    ours = coefficients_and_errors(in_python("survey")["fit"], 3)
    assert_allclose(ours[::2], theirs[::2], rtol=0, atol=1e-6)
    excess = ours[1::2] / theirs[1::2] - 1
    assert np.all((excess > 0) & (excess < 0.01))
    assert_in_table("survey", THEIRS, theirs)
    assert_in_table("survey", OURS, ours)


def test_our_side_of_icensmis():
    fit = in_python("icensmis")["fit"]
    assert_in_table("icensmis", OURS, [*coefficients_and_errors(fit, 2), fit.log_likelihood])


def test_our_side_of_lifelines():
    names = in_python("lifelines")
    curve = names["fit"].curve
    ours = [
        *curve.at(5).loc[0, ["survival", "lower", "upper"]],
        *curve.quantile(0.5).loc[0, ["estimate", "lower", "upper"]],
        curve.restricted_mean(10).loc[0, "estimate"],
        names["by_sex"]["statistic"],
    ]
    assert_in_table("lifelines", OURS, ours)


@pytest.mark.filterwarnings("ignore:The chosen baseline")
def test_time_in_states_is_msms_length_of_stay_and_the_curves_area_counts_the_dead(r):
    r.require("msm")
    options = {"id": "PTNUM", "time": "years", "death": "state == 4", "baseline": "exponential"}
    accuracy = {"sensitivity": 0.93, "specificity": 0.97}
    fit = pm.adjusted_ph("state > 1 ~ 1", r.frame("msm::cav"), **options, **accuracy)
    stay = """function(x) {
        q <- rbind(c(-x[1] - x[2], x[1], x[2], 0), c(0, -x[3], 0, x[3]), 0, 0)
        sapply(1:4, function(k) integrate(Vectorize(\\(t) msm::MatrixExp(q, t)[1, k]), 0, 10)$value)
    }"""
    r(f"stay <- {stay}", x=fit.params)
    slopes = r.numbers("sapply(1:3, \\(k) (stay(x + 1e-6 * (1:3 == k)) - stay(x)) / 1e-6)")
    slopes = slopes.reshape(3, 4)
    times = fit.time_in_states(10)
    assert_allclose(times["estimate"], r.numbers("stay(x)"), rtol=1e-5)
    errors = np.sqrt(np.diag(slopes.T @ fit.covariance.to_numpy() @ slopes))
    assert_allclose(times["std_err"], errors, rtol=2e-3)
    assert_allclose(times["upper"] - times["lower"], 2 * 1.96 * errors, rtol=0.02)
    area = fit.curve.restricted_mean(10)
    assert area["estimate"].item() == pytest.approx(times["estimate"][[0, 2]].sum())
    assert "counts dead; see time_in_states" in repr(area)
    assert "estimate" in repr(area)
