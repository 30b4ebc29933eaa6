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


def compare(title: str, harder: Callable[[], object], plain: Callable[[], object]) -> None:
    own, other = side_by_side(harder, plain, repeats=25)
    print(f"  {title}: x{own / other:.1f} as long ({1000 * own:.0f} ms)")


def main() -> None:
    for n in (10_000, 800):
        print(f"{n:,} simulated subjects")
        formula, tests = study(n, 8, 5)
        plain = fitting(formula, tests, ACCURACY)
        compare("both accuracies estimated", fitting(formula, tests, ESTIMATED), plain)
        compare("a lognormal covariate", fitting(*study(n, 8, 5, skewed=True), ACCURACY), plain)
        unlogged = tests.assign(x4=np.exp(tests["x4"]))
        compare("one whose logarithm acts", fitting(formula, unlogged, ACCURACY), plain)
    print("pbc_ascites")
    tests = pm.datasets.load("pbc_ascites")
    plain = fitting(ASCITES_FORMULA, tests, ASCITES_ACCURACY)
    compare("both accuracies estimated", fitting(ASCITES_FORMULA, tests, ESTIMATED), plain)
    compare("bili for log(bili)", fitting("result ~ bili + trt", tests, ASCITES_ACCURACY), plain)
