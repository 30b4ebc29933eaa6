"""Table 1 and Figure 1 of Meier, Richardson and Hughes (2003)."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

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


def study(hazard: float, n: int, seed: int, **accuracy: float) -> pd.DataFrame:
    return pm.simulate.repeated_tests(
        n,
        hazard_ratio=np.exp(TRUTH),
        survival=(1 - hazard) ** np.arange(1, 6),
        dropout=[0, *[0.0125] * 4],
        stop_at_positive=True,
        seed=seed,
        **accuracy,
    )


def one_run(sensitivity: float, specificity: float, seed: int) -> list[list[float]]:
    accuracy = {"sensitivity": sensitivity, "specificity": specificity}
    tests = study(*((0.05, 800) if sensitivity >= 0.8 else (0.1, 1200)), seed, **accuracy)
    fit = pm.adjusted_ph("result ~ arm", tests, **accuracy)
    return [[each.params["arm"], each.std_errors["arm"]] for each in (fit.naive_fit, fit)]


def misstated(name: str, true: float, assumed: list[float], seed: int) -> list[float]:
    perfect = {"sensitivity": 1, "specificity": 1}
    tests = study(0.1, 800, seed, **perfect | {name: true})
    with quietly():
        fits = [pm.adjusted_ph("result ~ arm", tests, **perfect | {name: x}) for x in assumed]
    return [fit.params["arm"] if fit.converged else np.nan for fit in fits]


def figure_1() -> None:
    heading("Meier et al., Figure 1: bias % at a misstated accuracy", "true", "assumed: bias %")
    for name, true, assumed in [
        ("sensitivity", 0.6, [0.4, 0.5, 0.6, 0.8, 1]),
        ("specificity", 0.9, [0.86, 0.88, 0.9, 0.95, 1]),
    ]:
        runs = Parallel(n_jobs=-1)(delayed(misstated)(name, true, assumed, n) for n in range(RUNS))
        bias = 100 * (pd.DataFrame(runs, columns=assumed) / TRUTH - 1)
        cells = (f"{x:g}: {bias[x].mean():.1f} ± {bias[x].sem():.1f}" for x in assumed)
        lost = int(bias.isna().sum().sum())
        row(
            f"{name} {true}",
            "; ".join(cells) + f" ({lost} fits had no finite estimate)" * bool(lost),
        )


def table_1() -> None:
    columns = ["naive bias %", "coverage %", "adjusted bias %", "coverage %"]
    heading("Meier et al., Table 1", "sensitivity, specificity", *columns)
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
        row(f"{accuracy[0]:g}, {accuracy[1]:g}", *cells)


def main() -> None:
    table_1()
    figure_1()
