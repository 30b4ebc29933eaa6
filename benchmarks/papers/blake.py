"""Blake's simulation: both likelihoods, on one survey of 437,590 people for each sensitivity."""

import numpy as np

import pymissurv as pm
from benchmarks.episodes import PEOPLE, TRUTH, WINDOW, falling, survey
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

# The totals give about 4,800 detected episodes. The thesis fits the falling case as 0.8.
CASES = [("1", 1.0, 1.0, 8_400), ("0.8", 0.8, 0.8, 10_000), ("0.6", 0.6, 0.6, 12_500)]
CASES += [("falling", falling, 0.8, 9_800)]


def main() -> None:
    columns = [f"{name}: mean, worst error in S" for name in ("approximate", "exact")]
    title = f"Blake's simulation, with a true mean of {1 + TRUTH.sum():.1f} days"
    heading(title, "sensitivity", "episodes", *columns, "exact: R-hat, divergences")
    for name, sensitivity, constant, total in CASES:
        tests, cells = survey(PEOPLE, total, sensitivity), []
        for likelihood, assumed in [("approximate", constant), ("exact", sensitivity)]:
            with quietly():
                fit = pm.episode_duration(
                    tests,
                    window=WINDOW,
                    sensitivity=assumed,
                    likelihood=likelihood,
                    total_episodes=pm.priors.NegativeBinomial(total, 22_047),
                    seed=1,
                    progress=False,
                )
            mean, error = fit.summary().iloc[0], np.abs(fit.curve.survival[:-1] - TRUTH).max()
            cells.append(f"{mean['estimate']:.1f} ± {mean['std_err']:.1f}, {error:.3f}")
        cells.append(f"{fit.summary()['r_hat'].max():.3f}, {fit.divergences}")
        row(name, f"{fit.episodes['used'].sum():,}", *cells)
