"""Coverage of the curves with no model: Turnbull's, and the one corrected for errors."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

RUNS, TIMES = 1000, np.array([2.0, 4.0, 6.0])
TRUTH = np.exp(-((TIMES / 5) ** 1.5))
DESIGNS: dict[str, dict[str, Any]] = {
    "Intervals, on a schedule": {"n": 500, "is_whole": True},
    "Intervals, own times": {"n": 200},
    "Intervals, own times, more subjects": {"n": 5000},
    "Intervals, own times, 30% exact": {"n": 500, "exact": 0.3},
    "Tests at 0.8 and 0.97, own times": {"n": 500, "errs": True},
    "Tests at 0.8 and 0.97, own times, more subjects": {"n": 5000, "errs": True},
}


def covered(seed: int, n: int, is_whole: bool = False, exact: float = 0, errs: bool = False) -> Any:
    rng = np.random.default_rng(seed)
    onset, times = rng.weibull(1.5, n) * 5, rng.uniform(0.5, 2.5, (n, 6)).cumsum(axis=1)
    times = np.ceil(times) if is_whole else times
    is_ill = times >= onset[:, None]
    left, right = np.where(is_ill, 0, times).max(1), np.where(is_ill, times, np.inf).min(1)
    ends = np.where((rng.random(n) < exact) & (right < np.inf), onset, [left, right])
    with quietly():
        if errs:
            result = rng.random(times.shape) < np.where(is_ill, 0.8, 0.03)
            tests = {"id": np.arange(n).repeat(6), "time": times.ravel(), "result": result.ravel()}
            options: Any = {"sensitivity": 0.8, "specificity": 0.97, "baseline": "nonparametric"}
            curve = pm.adjusted_ph("result ~ 1", pd.DataFrame(tests), **options).curve
        else:
            curve = pm.kaplan_meier(pm.Surv(*ends, type="interval2")).curve
        lower, upper = curve.at(TIMES)[["lower", "upper"]].to_numpy().T
    return (lower <= TRUTH) & (upper >= TRUTH)


def main() -> None:
    heading("Curves with no model", "data", "subjects", "coverage % at 2, 4, 6")
    for name, design in DESIGNS.items():
        found = Parallel(n_jobs=-1)(delayed(covered)(seed, **design) for seed in range(RUNS))
        row(name, str(design["n"]), ", ".join(f"{100 * x:.1f}" for x in np.mean(found, axis=0)))
