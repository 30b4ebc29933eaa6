"""Coverage of the default limits when the accuracy is estimated, or comes from a small study."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pymissurv as pm
from benchmarks.papers import heading, row
from benchmarks.papers.assumptions import HAZARD, LOG_RATIO, STATED, study
from pymissurv.errors import quietly

TIMES = np.array([1, 3, 5])
BY_ARM = np.exp(-HAZARD * np.outer(np.exp([0, LOG_RATIO]), TIMES))


def one_run(
    seed: int, sizes: tuple[int, int] | None, design: dict[str, Any], options: dict[str, Any]
) -> dict[str, float]:
    """`sizes` are those of the outside studies. With none, both accuracies are estimated."""
    accuracy: dict[str, Any] = dict.fromkeys(STATED, "estimate")
    if sizes is not None:
        correct = np.random.default_rng([seed, 1]).binomial(sizes, list(STATED.values()))
        accuracy = dict(zip(STATED, map(pm.StudyCounts, correct, sizes), strict=True))
    with quietly():
        fit = pm.adjusted_ph("result ~ arm", study(seed, **design), **accuracy, **options)
        table, curve = fit.summary(), fit.curve.at(TIMES)
    truth = {"arm": LOG_RATIO, **STATED, "error_correlation": design.get("correlation")}
    found = {k: x.lower <= truth[k] <= x.upper for k, x in table.iterrows() if k in truth}
    covers = (curve["lower"] <= BY_ARM.mean(axis=0)) & (BY_ARM.mean(axis=0) <= curve["upper"])
    found |= {f"S({time})": each for time, each in zip(TIMES, covers, strict=True)}
    return found | {"finite": fit.converged, "width": curve["upper"][2] - curve["lower"][2]}


def coverage(
    runs: int, sizes: tuple[int, int] | None, design: dict[str, Any], **options: Any
) -> pd.DataFrame:
    rows = Parallel(n_jobs=-1)(delayed(one_run)(k, sizes, design, options) for k in range(runs))
    return pd.DataFrame(rows).astype(float)


def print_row(title: str, found: pd.DataFrame) -> None:
    shares = (100 * found.mean()).map("{:.1f}".format)
    names = [x for x in (*STATED, "error_correlation") if x in shares]
    curve = ", ".join(shares[f"S({time})"] for time in TIMES)
    width = f"{found['width'].median():.2f}"
    row(title, shares["finite"], shares["arm"], curve, width, ", ".join(shares[names]))


def main(runs: int = 1000) -> None:
    columns = ["finite %", "hazard ratio %", "curve %", "width", "accuracies %"]
    heading("An accuracy that is not known", "design", *columns)
    for sizes in [(50, 100), (30, 60)]:
        for stops in (True, False):
            testing = "stops at a positive" if stops else "goes on"
            found = coverage(runs, sizes, {"stop_at_positive": stops})
            print_row(f"Studies of {sizes[0]} and {sizes[1]}; testing {testing}", found)
    found = coverage(runs, None, {"correlation": 0.3}, error_correlation="estimate")
    print_row("Both estimated, with a correlation of 0.3", found)
