"""The solver for masses, against a general optimiser and the conditions for a maximum."""

import numpy as np
import pytest
from scipy.optimize import minimize

from pymissurv.inference import mixture
from pymissurv.inference.mixture import Runs, best_mixture


def random_runs(seed, n, cells, pieces):
    rng = np.random.default_rng(seed)
    cuts = np.sort([rng.choice(cells + 1, pieces + 1, replace=False) for _ in range(n)])
    subject, chance = np.arange(n).repeat(pieces), rng.random(n * pieces) ** 3
    runs = Runs(subject, cuts[:, :-1].ravel(), cuts[:, 1:].ravel(), chance, n, cells)
    dense = np.zeros((n, cells))
    for i, start, stop, value in zip(subject, runs.start, runs.stop, chance, strict=True):
        dense[i, start:stop] = value
    return runs, dense, rng.choice([0, 0.01, 1, 30], n, p=[0.1, 0.2, 0.6, 0.1])


@pytest.mark.parametrize("pieces", [1, 2, 5])
@pytest.mark.parametrize(("n", "cells"), [(4, 30), (40, 8), (300, 200)])
@pytest.mark.parametrize("most_dense", [0, 1000])
def test_no_cell_has_a_gradient_above_one(n, cells, pieces, most_dense, monkeypatch):
    monkeypatch.setattr(mixture, "_MOST_DENSE", most_dense)
    for seed in range(3):
        runs, dense, weights = random_runs(seed, n, cells, pieces)
        found = best_mixture(runs, weights)
        dense, weights = dense[weights > 0], weights[weights > 0]
        likelihoods = dense @ found.masses
        assert found.masses.min() >= 0
        assert found.masses.sum() == pytest.approx(1, abs=1e-12)
        assert (weights / likelihoods @ dense).max() / weights.sum() < 1 + 1e-8
        assert found.log_likelihood == pytest.approx(weights @ np.log(likelihoods), abs=1e-8)


def test_a_general_optimiser_finds_the_same_masses():
    runs, dense, _ = random_runs(1, 60, 7, 3)
    theirs = minimize(
        lambda p: 60 * p.sum() - np.log(dense @ p).sum(),
        np.full(7, 1 / 7),
        bounds=[(1e-12, 1)] * 7,
        tol=1e-15,
    )
    np.testing.assert_allclose(best_mixture(runs, np.ones(60)).masses, theirs.x, atol=1e-5)


def test_a_mass_that_only_tends_to_zero_is_zero():
    """In a (a + b) (b + c) c, the maximum has b = 0, but the gradient in b is no lower there."""
    runs = Runs(np.arange(4), np.array([0, 0, 1, 2]), np.array([1, 2, 3, 3]), np.ones(4), 4, 3)
    found = best_mixture(runs, np.ones(4), np.full(3, 1 / 3))
    assert found.masses[1] == 0
    np.testing.assert_allclose(found.masses, [0.5, 0, 0.5])
