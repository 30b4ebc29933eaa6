"""Values from an independent implementation, most of which msm 1.7 confirms."""

import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.multistate import msm_data

GRADES = ["1 -> 2", "2 -> 3", "1 -> 4", "2 -> 4", "3 -> 4"]
CAV = {"id": "PTNUM", "time": "years", "death": "state == 4"}
MISGRADED = {"misread": ["1 as 2", "2 as 1", "2 as 3", "3 as 2"], "gold": "firstobs == 1"}
MALARIA = {"transitions": "0 <-> 1", "misread": ["1 as 0", "0 as 1"]}


@pytest.fixture(scope="module")
def cav(r):
    return msm_data(r, "cav")


def check(found, expected, tolerance=2e-5):
    assert_allclose(found[list(expected)], list(expected.values()), rtol=0, atol=tolerance)


def test_ascites_with_prevalence_and_death():
    visits = pm.datasets.load("pbcseq")
    visits["first"] = visits.groupby("id")["bili"].transform("first")
    fit = pm.multistate(
        "ascites ~ log(first)",
        visits,
        time="day / 365.25",
        transitions=["0 -> 1", "0 -> dead", "1 -> dead"],
        misread={"1 as 0": 0.3, "0 as 1": 0.03},
        death="Surv(futime / 365.25, status == 2)",
        initial="~ log(first)",
    )
    names = ["0->1[log(first)]", "initial[1][Intercept]", "initial[1][log(first)]"]
    assert fit.n == 312
    assert fit.log_likelihood == pytest.approx(-856.569085, abs=1e-6)
    assert_allclose(fit.params[names], [0.87516, -4.10294, 1.33172], rtol=0, atol=2e-5)
    assert_allclose(fit.std_errors[names], [0.11079, 0.58266, 0.28801], rtol=0, atol=2e-5)


def test_misread_grades(cav):
    fit = pm.multistate("state ~ 1", cav, transitions=GRADES, **CAV, **MISGRADED)
    assert fit.log_likelihood == pytest.approx(-1966.868951, abs=1e-6)
    rates = {"1->2": 0.08963, "1->4": 0.04136, "2->3": 0.25869, "2->4": 0.03326, "3->4": 0.30762}
    check(fit.rates().set_index("move")["estimate"], rates)
    check(fit.params, {f"{move}_rate": rate for move, rate in rates.items()})
    wrong = {"1 as 2": 0.02691, "2 as 1": 0.17491, "2 as 3": 0.06317, "3 as 2": 0.11510}
    check(fit.params, wrong)
    check(fit.misreadings["estimate"], wrong)
    chances, years = fit.states(10)["probability"], fit.time_in_states(10)["estimate"]
    assert_allclose(chances, [0.26985, 0.12021, 0.11050, 0.49943], rtol=0, atol=1e-5)
    assert_allclose(years, [5.5742, 1.2995, 0.7336, 2.3928], rtol=0, atol=1e-4)


@pytest.mark.slow
def test_misread_grades_with_an_infinite_coefficient(cav):
    with pytest.warns(pm.ConvergenceWarning, match=r"'2->4\[sex\]' is minus infinity") as caught:
        fit = pm.multistate("state ~ sex + dage", cav, transitions=GRADES, **CAV, **MISGRADED)
    assert len(caught) == 1
    assert not fit.converged
    assert fit.log_likelihood == pytest.approx(-1942.05735, abs=2e-5)
    check(fit.params, {"1->2[sex]": -0.59316, "1->2[dage]": 0.022158})


def test_grades_that_recover(cav):
    fit = pm.multistate("state ~ 1", cav, transitions=[*GRADES, "2 -> 1", "3 -> 2"], **CAV)
    assert fit.log_likelihood == pytest.approx(-1984.398941, abs=1e-6)
    check(fit.params, {"1->2_rate": 0.12787, "2->1_rate": 0.22510})


def test_malaria():
    fit = pm.multistate("qpcr ~ 1", pm.datasets.load("malaria"), **MALARIA)
    assert fit.log_likelihood == pytest.approx(-1156.279006, abs=1e-6)
    check(fit.params, {"0->1_rate": 0.04682, "1->0_rate": 1.11170, "initial[1]": 0.18680})
    check(fit.params, {"1 as 0": 1 - 0.94313, "0 as 1": 0.00652})
    check(fit.first_states["estimate"], {"0": 1 - 0.18680, "1": 0.18680})


def test_malaria_by_sex():
    fit = pm.multistate("qpcr ~ male", pm.datasets.load("malaria"), initial="~ male", **MALARIA)
    assert fit.log_likelihood == pytest.approx(-1152.231697, abs=1e-6)
    check(fit.params, {"0->1[male]": 0.21420, "1->0[male]": -0.60173})
    check(fit.std_errors, {"0->1[male]": 0.44867, "1->0[male]": 0.23550})


def test_malaria_with_two_kinds_of_test():
    tests = pm.datasets.load("malaria").melt(["id", "time"], ["qpcr", "microscopy"], "test")
    misread = dict.fromkeys(MALARIA["misread"], "~ test")
    with pytest.warns(pm.BoundaryWarning, match=r"'0 as 1\[test=microscopy\]' is estimated at 0"):
        fit = pm.multistate("value ~ 1", tests, transitions="0 <-> 1", misread=misread)
    assert fit.log_likelihood == pytest.approx(-1670.95344, abs=1e-5)
    check(fit.params, {"1 as 0[test=microscopy]": 1 - 0.18215})
    assert fit.params["0 as 1[test=microscopy]"] == 0
