"""The options of `illness_death` for screening have the distributions that they state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm

YEARLY = {"gaps": (1, 1), "follow_up": (6, 6), "death_before": 0, "death_after": 0, "seed": 1}


def by_arm_and_time(tests, column):
    return tests.pivot_table(column, "arm", "time").to_numpy()


@pytest.mark.parametrize(("entry", "change"), [(0, 2.5), (2, 4.5), (3, 1)])
def test_the_risk_starts_at_the_prevalence_and_follows_each_ratio_in_turn(entry, change):
    design = {"prevalence": (0.05, 0.25), "later_ratio": (change, 0.5), "entry": (entry, entry)}
    tests = pm.simulate.illness_death(200_000, hazard_ratio=3, **design | YEARLY)
    total = ((entry + np.arange(7)) / 14) ** 1.5
    early = np.minimum(total, max((change / 14) ** 1.5, total[0]))
    exposure = np.array([total - total[0], 3 * (early - total[0]) + 0.5 * (total - early)])
    risk = 1 - np.c_[[0.95, 0.75]] * np.exp(-exposure)
    assert_allclose(by_arm_and_time(tests, "truth"), risk, atol=0.005)
    assert_allclose(by_arm_and_time(tests, "result"), 0.8 * risk + 0.03 * (1 - risk), atol=0.005)


def test_those_ill_at_entry_die_at_the_hazard_after_onset():
    tests = pm.simulate.illness_death(200_000, prevalence=(0.5, 0.5), seed=1)
    totals = tests.query("time == 0 and truth == 1").groupby("arm")[["died", "futime"]].sum()
    assert_allclose(totals["died"] / totals["futime"], [0.24, 0.24 * 1.65], rtol=0.015)


def test_the_sensitivity_rises_with_the_time_since_onset():
    rise = pm.SinceOnset([0.3, 0.6, 0.9], times=[1, 3])
    tests = pm.simulate.illness_death(200_000, prevalence=(0.2, 0.2), sensitivity=rise, **YEARLY)
    ill = tests.query("truth == 1")
    first = ill.groupby("id")["time"].transform("min")
    incident = ill[first > 0].groupby(ill["time"] - first)["result"].mean()
    assert_allclose(incident[:5], [0.3, 0.6, 0.6, 0.9, 0.9], atol=0.01)
    assert_allclose(by_arm_and_time(ill[first == 0], "result"), 0.9, atol=0.01)
