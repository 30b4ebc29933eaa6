"""The studies that several benchmarks fit."""

import numpy as np
import pandas as pd

ACCURACY = {"sensitivity": 0.8, "specificity": 0.95}
# The README's fit, of the data set pbc_ascites.
ASCITES_FORMULA = "result ~ log(bili) + trt"
ASCITES_ACCURACY = {"sensitivity": 0.7, "specificity": 0.97}


def study(n: int, visits: int, terms: int, *, skewed: bool = False) -> tuple[str, pd.DataFrame]:
    """A third have the event. Log hazard ratios run from -0.5 to 0.5, for normal covariates.

    If `skewed`, the first covariate is lognormal instead, as a laboratory value is.
    """
    rng = np.random.default_rng(1)
    covariates = rng.normal(size=(n, terms))
    if skewed:
        covariates[:, 0] = np.exp(covariates[:, 0]) - 1
    onset = rng.exponential(visits / 0.4 / np.exp(covariates @ np.linspace(-0.5, 0.5, terms)))
    subject, time = np.repeat(np.arange(n), visits), np.tile(np.arange(1, visits + 1), n)
    result = rng.random(len(time)) < np.where(time >= onset[subject], 0.8, 0.05)
    columns = {f"x{number}": column[subject] for number, column in enumerate(covariates.T)}
    tests = pd.DataFrame({"id": subject, "time": time, "result": result.astype(int)} | columns)
    return f"result ~ {' + '.join(columns)}", tests
