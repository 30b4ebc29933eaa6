"""Subjects whose likelihood is too small for a double, and hazards that no one meets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import pymissurv as pm

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
PERFECT = {"sensitivity": 1, "specificity": 1, "baseline": "exponential", "weights": "w"}


def with_an_outlier():
    random = np.random.default_rng(1)
    x = random.normal(size=300)
    time = random.exponential(size=300) / (0.2 * np.exp(x))
    cohort = pd.DataFrame({"x": x, "time": np.minimum(time, 8), "status": 1 * (time < 8), "w": 300})
    cohort.loc[0] = [10, 8, 0, 1]
    return cohort


def exponential_coefficient(cohort):
    x, time, status, w = cohort[["x", "time", "status", "w"]].to_numpy().T
    best = minimize_scalar(
        lambda b: w @ status * np.log(w * time @ np.exp(b * x)) - w * status @ x * b
    )
    assert 8 * np.exp(10 * best.x) * (w @ status) / (w * time @ np.exp(best.x * x)) > 1000
    return best.x


def test_a_cumulative_hazard_of_over_a_thousand():
    cohort = with_an_outlier()
    fit = pm.adjusted_ph("Surv(time, status) ~ x", cohort, **PERFECT)
    assert fit.converged
    assert_allclose(fit.params["x"], exponential_coefficient(cohort), 1e-6)


def test_a_hazard_that_no_one_meets_is_not_estimated():
    cohort = pm.simulate.illness_death(150, seed=1).assign(result=0)
    options = {"baseline": "exponential", "death": "Surv(futime, died)"}
    with pytest.raises(pm.DataError, match="cannot identify 'death_after_rate'"):
        pm.adjusted_ph("result ~ 1", cohort, sensitivity=0.8, specificity=0.95, **options)
