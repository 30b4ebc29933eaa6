"""Imputation gives the complete data's fit when the covariates are related in awkward ways."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")]

SIZE, VISITS = 12_000, np.arange(9)
RELATIONS = {
    "curved": lambda z, arm, e: 0.7 * z**2 + 0.6 * e,
    "spread by arm": lambda z, arm, e: e * np.where(arm, 2, 0.5),
    "slope by arm": lambda z, arm, e: z * np.where(arm, 1, -1) + 0.6 * e,
    "two humps": lambda z, arm, e: np.where(e > 0.5 - arm, 1.5, -1.5) + 0.3 * np.roll(e, 1),
}


def both_fits(terms, people, log_hazards, rng, **by_visit):
    """To all the values, and with a third of x missing by outcome and arm."""
    is_ill = np.cumsum(0.05 * np.exp(log_hazards), axis=1) > rng.exponential(size=(SIZE, 1))
    results = rng.random(is_ill.shape) < np.where(is_ill, 0.7, 0.03)
    lacks = rng.random(SIZE) < np.where(results.any(axis=1) == people["arm"], 0.55, 0.1)
    tests = people.loc[people.index.repeat(len(VISITS))].reset_index(names="id")
    tests["time"] = np.tile(VISITS, SIZE)
    tests["result"] = np.column_stack([np.full(SIZE, np.nan), results]).ravel()
    tests = tests.assign(**{name: values.ravel() for name, values in by_visit.items()})
    options = {"sensitivity": 0.7, "specificity": 0.97}
    whole = pm.adjusted_ph(f"result ~ {terms}", tests, **options)
    tests["x"] = tests["x"].mask(lacks[tests["id"]])
    options |= {"missing": "impute", "imputations": 5, "seed": 1}
    imputed = pm.adjusted_ph(f"result ~ {terms}", tests, **options)
    return [each.params[terms.split(" + ")] for each in (whole, imputed)]


@pytest.mark.parametrize("name", RELATIONS)
def test_a_covariate_that_is_not_linear_in_the_others(name):
    rng = np.random.default_rng(1)
    z, arm = rng.normal(size=SIZE), rng.integers(2, size=SIZE)
    x = RELATIONS[name](z, arm, rng.normal(size=SIZE))
    people, log_hazard = pd.DataFrame({"z": z, "arm": arm, "x": x}), 0.5 * (arm + x) + 0.3 * z
    whole, imputed = both_fits("arm + z + x", people, log_hazard[:, None].repeat(8, axis=1), rng)
    assert_allclose(imputed, whole, atol=0.04)


def test_a_treatment_that_starts_sooner_for_those_with_a_high_value():
    rng = np.random.default_rng(2)
    x, arm = rng.normal(size=SIZE), rng.integers(2, size=SIZE)
    is_treated = (rng.exponential(8 * np.exp(-1.5 * x))[:, None] < VISITS).astype(int)
    log_hazards = (0.5 * arm + x)[:, None] - 0.5 * is_treated[:, :-1]
    people = pd.DataFrame({"arm": arm, "x": x})
    whole, imputed = both_fits("arm + x + treated", people, log_hazards, rng, treated=is_treated)
    assert_allclose(imputed, whole, atol=0.05)
