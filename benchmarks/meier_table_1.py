"""Rerun Table 1 of Meier, Richardson and Hughes (2003), and print it beside the paper's."""

import numpy as np
from joblib import Parallel, delayed

import pymissurv as pm

RUNS, TRUTH = 1000, 1.3
# By sensitivity and specificity: the paper's per cent bias and coverage, naive then adjusted.
PAPER = {
    (1.0, 0.98): (-17.6, 47, 0.4, 93),
    (1.0, 0.95): (-34.6, 1, 0.8, 94),
    (1.0, 0.90): (-51.4, 0, 1.6, 96),
    (0.8, 0.98): (-19.0, 41, 0.5, 94),
    (0.8, 0.95): (-36.7, 1, 0.8, 96),
    (0.8, 0.90): (-54.1, 0, 1.3, 96),
    (0.6, 1.00): (-4.1, 88, 0.0, 96),
    (0.6, 0.95): (-28.3, 0, 0.7, 95),
    (0.4, 0.90): (-56.1, 0, 1.8, 95),
}


def one_run(sensitivity: float, specificity: float, seed: int) -> list[list[float]]:
    hazard, n = (0.05, 800) if sensitivity >= 0.8 else (0.1, 1200)
    accuracy = {"sensitivity": sensitivity, "specificity": specificity}
    tests = pm.simulate.repeated_tests(
        n,
        hazard_ratio=np.exp(TRUTH),
        survival=(1 - hazard) ** np.arange(1, 6),
        dropout=[0, *[0.0125] * 4],
        stop_at_positive=True,
        seed=seed,
        **accuracy,
    )
    fit = pm.adjusted_ph("result ~ arm", tests, **accuracy)
    return [[each.params["arm"], each.std_errors["arm"]] for each in (fit.naive_fit, fit)]


def main() -> None:
    print("| sensitivity, specificity | naive bias % | coverage % | adjusted bias % | coverage % |")
    print("| --- | --- | --- | --- | --- |")
    for accuracy, paper in PAPER.items():
        runs = Parallel(n_jobs=-1)(delayed(one_run)(*accuracy, seed) for seed in range(RUNS))
        cells = []
        for (estimate, error), (bias, coverage) in zip(
            np.transpose(runs, (1, 2, 0)), (paper[:2], paper[2:]), strict=True
        ):
            relative = 100 * (estimate / TRUTH - 1)
            covered = 100 * np.mean(np.abs(estimate - TRUTH) < 1.96 * error)
            cells.append(f"{relative.mean():.1f} ± {relative.std() / RUNS**0.5:.1f} ({bias})")
            cells.append(f"{covered:.1f} ({coverage})")
        print(f"| {accuracy[0]:g}, {accuracy[1]:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
