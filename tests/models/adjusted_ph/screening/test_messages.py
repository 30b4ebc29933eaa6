"""What a screening analysis refuses, what it warns of, and where its advice leads."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.fits import ASCITES, ASSUMED, COHORT

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
SCREENING = pm.datasets.load("pbc_screening")
ACCURACY = {"sensitivity": 0.6, "specificity": 0.97}
NO_DEATH = {"death_before": 0, "death_after": 0}
YEARLY = {"gaps": (1, 1), "follow_up": (6, 6), **NO_DEATH}


def test_the_published_row():
    fit = pm.adjusted_ph(
        "result ~ log(bili)",
        SCREENING,
        prevalent="~ log(bili)",
        death="Surv(futime, died)",
        baseline="exponential",
        **ASSUMED,
    )
    names = ["log(bili)", "prevalent[Intercept]", "prevalent[log(bili)]"]
    assert_allclose(fit.log_likelihood, -856.569085, 0, 1e-5)  # from msm
    assert_allclose(fit.params[names], [0.87516, -4.10294, 1.33172], 0, 2e-5)
    assert_allclose(fit.std_errors[names], [0.11079, 0.58266, 0.28801], 0, 2e-5)
    assert list(fit.odds_ratios.index) == names[2:]
    assert not fit.hazard_ratios.index.str.startswith("prevalent").any()


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (ASCITES, {"prevalent": "~ 1"}, "needs tests at entry"),
        (SCREENING, {"prevalent": "~ 1", "baseline_npv": 0.9}, "baseline_npv"),
        (SCREENING, {"prevalent": "~ strata(sex)"}, "takes no strata"),
        (SCREENING, {"prevalent": "~ weight"}, "weight"),
        (SCREENING, {"prevalent": "~ age + I(2 * age)"}, "age"),
        (SCREENING, {"prevalent": "age"}, "'refuse', 'drop'"),
        (COHORT, {"time_varying": {"trt": [40]}}, "at 40 is outside the tests"),
        (COHORT, {"time_varying": {"trt": [0]}}, "outside the tests"),
        (COHORT, {"time_varying": {"trt": [0.01]}}, "No one first tests positive in the period"),
        (COHORT, {"time_varying": {"age": [2]}}, "'age', which is not a term.*trt"),
        (COHORT, {"time_varying": {"trt": "linear"}}, "Give times, or 'spline'"),
        (COHORT, {"time_varying": {"trt": [2, 2]}}, "distinct"),
        (COHORT, {"time_varying": {"trt": []}}, "time_varying"),
        (COHORT, {"time_varying": ["trt"]}, "maps a term"),
        (ASCITES, {"time_varying": {"trt": [2.5]}}, "between two visits"),
        (COHORT, {"sensitivity": pm.SinceOnset([0.5, 0.9])}, r"times=\[2\]"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(pm.DataError, match=words):
        pm.adjusted_ph("result ~ trt", data, **ASSUMED | options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": 99}, "within the follow-up"),
        ({"start": 2.5}, "every stratum has"),
        ({"from_state": "dead"}, "from_state"),
        ({"from_state": "alive after onset"}, "Without `death`"),
        ({"by": "trt", "newdata": ASCITES[:1]}, "not both"),
        ({"levels": [0]}, "without `by`"),
        ({"start": 3, "times": 2}, "start at time 3"),
    ],
)
def test_refusals_of_states(options, words):
    with pytest.raises(pm.DataError, match=words):
        pm.adjusted_ph("result ~ trt", ASCITES, **ASSUMED).states(**{"times": 5} | options)


def test_the_advice_for_entry_positives_gives_a_fit():
    with pytest.raises(pm.DataError, match="prevalent='~ 1'"):
        pm.adjusted_ph("result ~ trt", SCREENING, **ASSUMED)
    until_positive = SCREENING[SCREENING.groupby("id")["result"].cumsum() == SCREENING["result"]]
    fit = pm.adjusted_ph(
        "result ~ trt", until_positive, prevalent="~ 1", sensitivity=1, specificity=1
    )
    share = 24 / 312
    assert_allclose(1 - fit.curve.at(0)["survival"], share, 1e-6)
    assert_allclose(fit.curve.at(0)["std_err"], np.sqrt(share * (1 - share) / 312), 1e-5)


@pytest.mark.parametrize("design", [YEARLY, NO_DEATH], ids=["visits", "own times"])
def test_the_advice_on_proportional_hazards_finds_the_effect_that_fades(design):
    effect = {"hazard_ratio": 4, "later_ratio": (3, 1), "scale": 10, "shape": 1}
    data = pm.simulate.illness_death(3000, seed=1, **effect, **design, **ACCURACY)
    data = data.assign(**{"trial arm": data["arm"].map({0: "care", 1: "drug"})})
    call = {"formula": "result ~ `trial arm`", "data": data, **ACCURACY}
    with pytest.warns(pm.AssumptionWarning, match="time_varying=") as caught:
        pm.adjusted_ph(**call).test_proportional_hazards()
    steps = ast.literal_eval(re.search(r"time_varying=(\{.*\})", str(caught[0].message))[1])
    ratios = pm.adjusted_ph(**call, time_varying=steps).hazard_ratio_curve("trial arm", [1, 5])
    assert ratios["lower"][0] < 4 < ratios["upper"][0]
    assert ratios["upper"][1] < ratios["lower"][0]


@pytest.mark.parametrize("design", [YEARLY, NO_DEATH], ids=["visits", "own times"])
@pytest.mark.parametrize("seed", range(3))
def test_with_no_prevalent_cases_the_other_results_stand(design, seed):
    data = pm.simulate.illness_death(1000, prevalence=(0, 0), seed=seed, **design, **ACCURACY)
    with pytest.warns(pm.BoundaryWarning, match="no (clear )?sign of disease at entry"):
        fit = pm.adjusted_ph("result ~ arm", data, prevalent="~ arm", **ACCURACY)
    known = pm.adjusted_ph(
        "result ~ arm", data.assign(result=data["result"].mask(data["time"] == 0)), **ACCURACY
    )
    assert fit.converged
    assert abs(fit.params["arm"] - known.params["arm"]) < known.std_errors["arm"] / 2
    ours, theirs = (each.curve.at(5)[["survival", "lower", "upper"]] for each in (fit, known))
    assert_allclose(ours, theirs, 0, 0.01)


def test_tests_at_entry_that_are_all_negative_do_not_count():
    data = pm.simulate.illness_death(600, prevalence=(0.2, 0.2), seed=1, **YEARLY)
    screened = data[data.groupby("id")["result"].transform("first") == 0]
    with pytest.raises(pm.DataError, match="Every test at entry is negative"):
        pm.adjusted_ph("result ~ arm", screened, prevalent="~ 1", sensitivity=0.8, specificity=0.97)
    fit = pm.adjusted_ph("result ~ trt", COHORT, prevalent="~ 1", baseline="exponential", **ASSUMED)
    assert any("among those who screened negative" in each for each in fit.diagnostics)
    share = 1 - fit.curve.at(0)["survival"].item()
    same = pm.adjusted_ph(
        "result ~ trt", COHORT, baseline_npv=1 - share, baseline="exponential", **ASSUMED
    )
    assert_allclose(fit.log_likelihood, same.log_likelihood, 1e-9)


def test_a_prevalence_that_goes_with_the_time_of_entry_is_pointed_out():
    parts = [
        pm.simulate.illness_death(
            500, entry=entry, prevalence=(share, share), seed=k, **NO_DEATH
        ).eval(f"id = id + {1000 * k}")
        for k, (entry, share) in enumerate([((0, 2), 0.05), ((6, 8), 0.4)])
    ]
    call = {"entry": "entry", "sensitivity": 0.8, "specificity": 0.97, "baseline": "weibull"}
    with pytest.warns(pm.AssumptionWarning, match="goes with the time of entry"):
        fit = pm.adjusted_ph("result ~ 1", pd.concat(parts), prevalent="~ entry", **call)
    first = fit.predict(pd.DataFrame({"entry": [1]})).at(np.min(parts[0]["entry"]))
    assert first["lower"].item() < 0.95 < first["upper"].item()


def test_a_piece_of_the_baseline_that_no_one_meets():
    data = pm.simulate.illness_death(100, prevalence=(0.15, 0.35), death_before=0.005, seed=0)
    options = {"death": "Surv(futime, died)", "baseline": "piecewise", "knots": [2, 9.9]}
    with pytest.raises(pm.DataError, match=r"cannot identify 'onset_rate\(9.9"):
        pm.adjusted_ph(
            "result ~ 1", data, prevalent="~ 1", sensitivity=0.8, specificity=0.97, **options
        )
