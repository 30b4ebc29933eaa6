"""Tables 1 to 3 of Zee and Xie (2015): 200 subjects, 500 runs, averaged over time."""

from functools import partial

import pandas as pd

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

GOLD = "Surv(gold_time, gold_status)"
DESIGNS = {
    **{f"correlation {x:g}": {"correlation": x} for x in (0.01, 0.25, 0.5, 0.75, 1)},
    "25% censored": {"max_delay": 2, "first_censoring": 5, "censoring_delay": 2},
    "38% censored": {"max_delay": 2, "first_censoring": 3, "censoring_delay": 2},
}
FIXED, RANDOM = list(DESIGNS)[:5], list(DESIGNS)[5:]
# Each line: who lacks the gold endpoint, the designs, and the paper's bias, MSE and coverage.
TABLES = {
    "Table 1": [
        (0.25, FIXED, [-0.26, 0.79, 0.57, 0.32, 0.02], [1.27, 1.28, 1.26, 1.18, 0.94], [96] * 5),
        (
            0.5,
            FIXED,
            [-0.15, 4.62, 3.1, 2.32, 0.02],
            [1.88, 2.02, 1.94, 1.76, 0.94],
            [95] * 4 + [96],
        ),
        (
            0.75,
            FIXED,
            [3.35, 24.12, 21.49, 9.84, -0.22],
            [3.86, 4.39, 4.58, 3.83, 0.97],
            [96, 98, 96, 95, 96],
        ),
    ],
    "Table 2": [
        (0.25, RANDOM, [0.24, 0.57], [1.25, 1.65], [96, 96]),
        (0.5, RANDOM, [-2.18, -1.99], [1.64, 2.68], [95, 96]),
    ],
    "Table 3": [
        (
            (0.6, 0.4),
            FIXED,
            [2.53, 17.06, 21.47, 16.27, 0.02],
            [2.31, 2.38, 2.22, 1.78, 0.94],
            [96, 97, 98, 96, 96],
        ),
        ((0.6, 0.4), RANDOM, [0.32, 1.66], [1.62, 2.49], [96, 96]),
    ],
}


def averages(design: str, missing: object, method: str) -> pd.Series:
    with quietly():
        return pm.simulate.study(
            partial(pm.simulate.uniform_endpoints, 200, missing=missing, **DESIGNS[design]),
            partial(pm.validation_survival, "Surv(time, status) ~ 1", gold=GOLD, method=method),
            truth={t: 1 - t / 8 for t in range(1, 8)},
            runs=500,
            seed=1,
            n_jobs=-1,
            progress=False,
        ).mean()


def main() -> None:
    for title, lines in TABLES.items():
        columns = ["their method: bias", "MSE", "coverage %", "efficient: bias, MSE, coverage %"]
        heading(f"Zee and Xie, {title}", "missing", "design", *columns)
        for missing, *by_design in lines:
            for design, bias, mse, coverage in zip(*by_design, strict=True):
                same, ours = (
                    averages(design, missing, x) for x in ("estimated_likelihood", "efficient")
                )
                row(
                    "by status" if isinstance(missing, tuple) else f"{missing:.0%}",
                    design,
                    f"{1000 * same['bias']:.1f} ± {1000 * same['bias_error']:.1f} ({bias:.1f})",
                    f"{1000 * same['mse']:.2f} ({mse:.2f})",
                    f"{100 * same['coverage']:.0f} ({coverage})",
                    f"{1000 * ours['bias']:.1f}, {1000 * ours['mse']:.2f}, "
                    f"{100 * ours['coverage']:.0f}",
                )
