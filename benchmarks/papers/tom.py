"""Tables 1 to 3 of Tom, Farewell and Bird (2014), for Weibull times: 5,000 people, 500 runs."""

from functools import partial

import numpy as np

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

TRUTH = {"Intercept": 4.6, "age": -0.03, "alcohol": -0.4, "shape": 4.0}
EIGHT_BANDS = {
    "knots": np.linspace(0, 1, 9),
    "probabilities": [0.025, 0.05, 0.1, 0.1, 0.125, 0.15, 0.2, 0.25],
}
# A design, and the paper's means and then SDs, by the full likelihood and by the hybrid.
CASES = {
    "1": (
        {},
        [4.635, -0.031, -0.405, 4.041, 0.287, 0.006, 0.090, 0.342],
        [4.631, -0.030, -0.404, 4.062, 0.397, 0.007, 0.112, 0.401],
    ),
    "2": (
        {"knots": [0, 1], "probabilities": [1]},
        [4.606, -0.030, -0.400, 4.057, 0.258, 0.005, 0.087, 0.385],
        [4.604, -0.030, -0.400, 4.056, 0.252, 0.005, 0.086, 0.380],
    ),
    "3, 15 years": (
        EIGHT_BANDS,
        [3.841, -0.018, -0.211, 5.231, 0.156, 0.004, 0.056, 0.470],
        [4.790, -0.033, -0.427, 4.048, 0.388, 0.007, 0.108, 0.392],
    ),
    "3, 20 years": (
        EIGHT_BANDS | {"horizon": 20},
        [4.224, -0.023, -0.290, 4.565, 0.112, 0.003, 0.041, 0.253],
        [4.654, -0.031, -0.417, 4.020, 0.174, 0.004, 0.062, 0.230],
    ),
    "3, 30 years": (
        EIGHT_BANDS | {"horizon": 30},
        [4.527, -0.028, -0.374, 4.114, 0.048, 0.001, 0.023, 0.111],
        [4.603, -0.030, -0.402, 4.013, 0.054, 0.001, 0.025, 0.112],
    ),
}


def main() -> None:
    columns = ["table", "method", "converged", *TRUTH, "SD of each"]
    heading("Tom, Farewell and Bird, Tables 1 to 3: mean estimates", *columns)
    estimate = partial(
        pm.referral_regression, "Surv(entry, time, status) ~ age + alcohol", horizon="u"
    )
    for name, (design, *papers) in CASES.items():
        for method, paper in zip(("full", "hybrid"), papers, strict=True):
            with quietly():
                ours = pm.simulate.study(
                    partial(pm.simulate.referral_cohort, 5000, **design),
                    partial(estimate, method=method),
                    truth=TRUTH,
                    runs=500,
                    seed=1,
                    n_jobs=-1,
                    progress=False,
                )
            means = zip(ours["truth"] + ours["bias"], ours["bias_error"], paper[:4], strict=True)
            row(
                name,
                method,
                ours["runs"].iloc[0],
                *(f"{mean:.3f} ± {error:.3f} ({theirs:.3f})" for mean, error, theirs in means),
                ", ".join(f"{a:.3f} ({b:.3f})" for a, b in zip(ours["sd"], paper[4:], strict=True)),
            )
