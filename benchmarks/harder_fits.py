"""What estimated accuracies and a skewed covariate cost, against the same fit without them."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.studies import ACCURACY, ASCITES_ACCURACY, ASCITES_FORMULA, study
from benchmarks.timing import side_by_side

ESTIMATED = {"sensitivity": "estimate", "specificity": "estimate"}


def fitting(formula: str, tests: pd.DataFrame, accuracy: dict) -> Callable[[], object]:
    fit = partial(pm.adjusted_ph, formula, tests, **accuracy)
    assert fit().converged
    return lambda: fit().std_errors


def main() -> None:
    real, simulated = pm.datasets.load("pbc_ascites"), study(10_000, 8, 5)
    of_real, of_simulated = (
        fitting(ASCITES_FORMULA, real, ASCITES_ACCURACY),
        fitting(*simulated, ACCURACY),
    )
    formula, skewed = study(10_000, 8, 5, skewed=True)
    unlogged = simulated[1].assign(x4=lambda tests: np.exp(tests["x4"]))
    for title, harder, plain in [
        (
            "Both accuracies estimated, 10,000 subjects",
            fitting(*simulated, ESTIMATED),
            of_simulated,
        ),
        ("The same, pbc_ascites", fitting(ASCITES_FORMULA, real, ESTIMATED), of_real),
        (
            "A lognormal covariate, 10,000 subjects",
            fitting(formula, skewed, ACCURACY),
            of_simulated,
        ),
        (
            "The same, whose logarithm is what acts",
            fitting(formula, unlogged, ACCURACY),
            of_simulated,
        ),
        (
            "bili for log(bili), pbc_ascites",
            fitting("result ~ bili + trt", real, ASCITES_ACCURACY),
            of_real,
        ),
    ]:
        own, other = side_by_side(harder, plain, repeats=25)
        print(f"{title}: x{own / other:.1f} as long ({1000 * own:.0f} ms)")
