import numpy as np
import pytest

import pymissurv as pm
from pymissurv.models.adjusted_ph import planning

DESIGN = {
    "hazard_ratio": 2,
    "survival": np.exp(-0.03 * np.arange(1, 7)),
    "sensitivity": 0.75,
    "specificity": 0.98,
    "missed": 0.1,
}


def test_the_values_of_icensmis():
    assert pm.power(n=500, **DESIGN).power == pytest.approx(0.8945, abs=5e-5)
    assert pm.power(n=500, stop_at_positive=True, **DESIGN).power == pytest.approx(0.7675, abs=5e-5)
    sized = pm.power(power=0.9, **DESIGN)
    assert (sized.n, sized.exact) == (510, True)
    assert pm.power(n=508, **DESIGN).power < 0.9 <= sized.power


def test_one_perfect_visit_by_hand():
    result = pm.power(
        hazard_ratio=2,
        survival=[0.7],
        sensitivity=1,
        specificity=1,
        n=300,
        allocation=2 / 3,
        dropout=0.2,
    )
    # The variance of log(-log S) from a binomial is (1 - S) / (n S log(S)^2).
    variance = sum((1 - s) / (0.8 * n * s * np.log(s) ** 2) for s, n in [(0.7, 100), (0.49, 200)])
    assert result.std_err == pytest.approx(np.sqrt(variance))


def test_no_effect_is_rejected_at_the_level():
    assert pm.power(n=500, alpha=0.01, **DESIGN | {"hazard_ratio": 1}).power == pytest.approx(0.01)


def test_sampling_the_rare_histories_agrees_with_enumerating_them(monkeypatch):
    design = DESIGN | {"survival": np.exp(-0.02 * np.arange(1, 13)), "n": 300}
    sampled = pm.power(**design)
    monkeypatch.setattr(planning, "_MOST_HISTORIES", 3**12)
    enumerated = pm.power(**design)
    assert (sampled.exact, enumerated.exact) == (False, True)
    assert sampled.power == pytest.approx(enumerated.power, abs=1e-3)


def test_sampling_does_not_lose_information_at_many_visits():
    # With a nearly perfect test, the variance is about 1 / events in each arm, summed.
    survival = np.exp(-0.3 * np.arange(1, 61) / 60)
    design = {"hazard_ratio": 1.6, "survival": survival, "sensitivity": 0.999, "specificity": 0.999}
    events = 300 * (1 - survival[-1] ** np.array([1, 1.6]))
    result = pm.power(n=600, missed=0.2, **design)
    assert not result.exact
    assert result.std_err == pytest.approx(np.sqrt(np.sum(1 / events)), rel=0.015)


@pytest.mark.parametrize(
    "changes",
    [
        {"dropout": 0.01, "allocation": 0.6},
        {"stop_at_positive": True, "specificity": 0.995},
        {"sensitivity": pm.SinceOnset([0.4, 0.8]), "baseline_npv": 0.95},
    ],
)
@pytest.mark.simulation
def test_24_visits_against_a_simulation(changes):
    design = DESIGN | {"hazard_ratio": 1.45, "survival": np.exp(-0.02 * np.arange(1, 25))} | changes
    known = {
        key: design[key] for key in design.keys() & {"sensitivity", "specificity", "baseline_npv"}
    }
    planned, runs, rows = pm.power(n=500, **design), 400, []
    for seed in range(runs):
        fit = pm.adjusted_ph(
            "result ~ arm", pm.simulate.repeated_tests(500, seed=seed, **design), **known
        )
        rows.append([fit.params["arm"], fit.std_errors["arm"]])
    estimate, error = np.transpose(rows)
    rejected = np.mean(np.abs(estimate / error) > 1.96)
    print(planned, "simulated", rejected, error.mean(), estimate.std())
    assert rejected == pytest.approx(
        planned.power, abs=3 * np.sqrt(rejected * (1 - rejected) / runs)
    )
    assert error.mean() == pytest.approx(planned.std_err, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "either `n`"),
        ({"n": 100, "power": 0.9}, "either `n`"),
        ({"power": 0.9, "hazard_ratio": 1}, "other than 1"),
        ({"n": 100, "hazard_ratio": -2}, "above 0"),
        ({"n": 100, "survival": [1, 0.9]}, "Leave out time 0"),
        ({"n": 100, "survival": [0.8, 0.9]}, "never rising"),
        ({"n": 100, "missed": [0.1, 0.2]}, "each of the 6 visits"),
        ({"n": 100, "sensitivity": 0.01}, "above 1"),
        ({"n": 100.5}, "whole number"),
    ],
)
def test_bad_designs(changes, message):
    with pytest.raises(pm.DataError, match=message):
        pm.power(**DESIGN | changes)
