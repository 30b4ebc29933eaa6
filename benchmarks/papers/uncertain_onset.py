"""Referral with an onset that is known only to an interval: bias and coverage, and two misuses."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

PARAMETERS = {"Intercept": 4.6, "age": -0.03, "alcohol": -0.4, "shape": 4.0}
TIMES = (10, 15, 20, 30)
DESIGNS: dict[str, dict[str, Any]] = {
    "12 years, hard": {"n": 5000, "onset_width": 12},
    "12 years, easy": {"n": 1500, "onset_width": 12, "horizon": 30},
}
RUNS = {
    ("12 years, hard", "full"): 600,
    ("12 years, hard", "hybrid"): 200,
    ("12 years, hard", "midpoint"): 100,
    ("12 years, hard", "cut"): 50,
    ("12 years, easy", "full"): 200,
    ("12 years, easy", "midpoint"): 50,
}


@cache
def truth() -> dict[str, float]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    scale = np.exp(4.6 - 0.03 * np.exp(3 + 0.3 * nodes) - 0.4 * np.array([[0], [1]]))
    shares = np.outer([2 / 3, 1 / 3], weights / weights.sum())
    return PARAMETERS | {f"S({t})": np.sum(shares * np.exp(-((t / scale) ** 4))) for t in TIMES}


def run(design: str, analysis: str, seed: int) -> dict[str, Any]:
    """The analysis "cut" ends each interval at referral. "midpoint" takes its middle as known."""
    data = pm.simulate.referral_cohort(**DESIGNS[design], seed=seed)
    data["cut"] = np.minimum(data["latest"], data["entry"])
    onsets = {"midpoint": ("cut / 2",) * 2, "cut": ("earliest", "cut")}
    with quietly():
        fit = pm.referral_regression(
            "Surv(entry, time, status) ~ age + alcohol",
            data,
            horizon="u",
            onset=onsets.get(analysis, ("earliest", "latest")),
            method="hybrid" if analysis == "hybrid" else "full",
        )
        curve = fit.curve.at(TIMES).rename(columns={"survival": "estimate"})
    table = pd.concat([fit.summary().iloc[:4], curve])
    size = fit.population.loc["size"]
    return {name: table[name].tolist() for name in ("estimate", "lower", "upper")} | {
        "converged": fit.converged,
        "size": (size[["estimate", "lower", "upper"]] / DESIGNS[design]["n"]).tolist(),
        "bands": fit.referral["estimate"].tolist(),
    }


def report(design: str, analysis: str, results: Iterable[dict[str, Any]]) -> None:
    every = pd.DataFrame(results)
    done, true = every[every["converged"]], np.array([*truth().values()])
    estimate, lower, upper, size = (
        np.array(done[name].tolist()) for name in ("estimate", "lower", "upper", "size")
    )
    covered = ((lower <= true) & (true <= upper)).mean(axis=0)
    cells = (f"{b:+.4f}, {c:.3f}" for b, c in zip(estimate.mean(0) - true, covered, strict=True))
    sizes = f"{np.median(size[:, 0]):.2f}, {np.mean((size[:, 1] <= 1) & (size[:, 2] >= 1)):.3f}"
    row(design, analysis, f"{len(done)} of {len(every)}", *cells, sizes)


def main() -> None:
    names = (f"{name} = {value:.3g}" for name, value in truth().items())
    title = "Uncertain onset: bias, and coverage of 95% limits"
    heading(title, "onset", "analysis", "converged", *names, "median size / true size")
    for case, runs in RUNS.items():
        report(*case, (run(*case, seed) for seed in range(runs)))


if __name__ == "__main__":
    main()
