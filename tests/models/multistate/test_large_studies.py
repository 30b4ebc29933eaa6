"""What saves time in a large study changes no answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.arrays import equal_runs

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
LIKELIHOOD = "pymissurv.models.multistate.likelihood"
OPTIONS = {
    "transitions": ["1 <-> 2", "1 -> 3", "2 -> 3"],
    "misread": {"1 as 2": 0.05, "2 as 1": 0.1},
    "death": "state == 3",
}


def scheduled(n):
    """Three yearly visits and deaths by the half year, so that many subjects are equal."""
    rng, rows = np.random.default_rng(1), []
    for id in range(n):
        x, state, z = rng.integers(2), 1 + (rng.random() < 0.3), rng.integers(2)
        own = {"id": id, "x": x, "w": rng.uniform(1, 3), "site": id % 20, "wrong": 0.05 + 0.1 * z}
        own |= {"gaps": z if rng.random() < 0.9 else np.nan}
        for time in range(3):
            read = 3 - state if rng.random() < 0.08 else state
            rows.append(own | {"time": time, "state": read, "gold": time == 1 and z == 1})
            if time < 2 and rng.random() < 0.08 * state:
                rows.append(own | {"time": time + rng.choice([0.5, 1]), "state": 3, "gold": False})
                break
            state = 3 - state if rng.random() < 0.15 + 0.1 * x else state
    return pd.DataFrame(rows)


def n_laid_out(fit):
    return sum(len(each.subjects) for each in fit._solution.likelihood.batches)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x", {"weights": "w", "cluster": "site", "gold": "gold"}),
        (
            "x",
            {"misread": {"1 as 2": "wrong", "2 as 1": 0.1}, "baseline": "piecewise", "knots": [1]},
        ),
        ("gaps", {"missing": "impute", "imputations": 2, "seed": 1}),
    ],
)
def test_merging_equal_subjects(monkeypatch, terms, options):
    rows = scheduled(600)

    def results():
        fit = pm.multistate(f"state ~ {terms}", rows, **OPTIONS | options)
        tables = [fit.summary(), fit.states([1, 2])]
        if "missing" in options:
            return fit.fits[0], tables
        tables += [fit.state_probabilities(), fit.goodness_of_fit().to_frame()]
        return fit, [*tables, fit.bootstrap(3, seed=1).replicates]

    fit, merged = results()
    assert n_laid_out(fit) < 100
    monkeypatch.setattr(f"{LIKELIHOOD}.equal_runs", lambda first, _: np.arange(len(first) - 1))
    fit, apart = results()
    assert n_laid_out(fit) == 600
    for one, other in zip(merged, apart, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-5, atol=1e-7)


def test_a_start_from_a_sample_of_merged_subjects(monkeypatch):
    usual = pm.multistate("state ~ x", scheduled(600), **OPTIONS)
    monkeypatch.setattr(f"{LIKELIHOOD}._LARGE_STUDY", 10)
    other = pm.multistate("state ~ x", scheduled(600), **OPTIONS)
    assert other._solution.likelihood.sampled.weights.sum() < 100
    assert_allclose(other.params, usual.params, atol=1e-6)


def test_equal_runs_against_a_dictionary():
    rng = np.random.default_rng(1)
    first = np.append(0, rng.integers(1, 4, 400).cumsum())
    columns = rng.integers(2, size=(2, first[-1]))
    runs = [each.tobytes() for each in np.split(columns.T, first[1:-1])]
    example = equal_runs(first, list(columns))
    assert [runs[k] for k in example] == runs
    assert len(set(example)) == len(set(runs)) < 100
