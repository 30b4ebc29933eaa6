"""Blake's simulation: both likelihoods, on one survey of 437,590 people for each sensitivity."""

import warnings

import numpy as np
from episodes import PEOPLE, TRUTH, WINDOW, falling, survey

import pymissurv as pm

# The totals give about 4,800 detected episodes. The thesis fits the falling case as 0.8.
CASES = [("1", 1.0, 1.0, 8_400), ("0.8", 0.8, 0.8, 10_000), ("0.6", 0.6, 0.6, 12_500)]
CASES += [("falling", falling, 0.8, 9_800)]


def main() -> None:
    print(f"The true mean is {1 + TRUTH.sum():.1f} days.\n")
    print(
        "| sensitivity | episodes | approximate: mean, worst error in S "
        "| exact: mean, worst error in S | exact: R-hat, divergences |"
    )
    print("| --- " * 5 + "|")
    for name, sensitivity, constant, total in CASES:
        tests, cells = survey(PEOPLE, total, sensitivity), []
        for likelihood, assumed in [("approximate", constant), ("exact", sensitivity)]:
            with warnings.catch_warnings(action="ignore", category=pm.FitWarning):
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
        print(f"| {name} | {fit.episodes['used'].sum():,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
