"""The studies that several benchmarks fit."""

import numpy as np
import pandas as pd

ACCURACY = {"sensitivity": 0.8, "specificity": 0.95}


def study(n: int, visits: int, terms: int) -> tuple[str, pd.DataFrame]:
    """A third have the event. Log hazard ratios run from -0.5 to 0.5, for normal covariates."""
    rng = np.random.default_rng(1)
    covariates = rng.normal(size=(n, terms))
    onset = rng.exponential(visits / 0.4 / np.exp(covariates @ np.linspace(-0.5, 0.5, terms)))
    subject, time = np.repeat(np.arange(n), visits), np.tile(np.arange(1, visits + 1), n)
    result = rng.random(len(time)) < np.where(time >= onset[subject], 0.8, 0.05)
    columns = {f"x{number}": column[subject] for number, column in enumerate(covariates.T)}
    tests = pd.DataFrame({"id": subject, "time": time, "result": result.astype(int)} | columns)
    return f"result ~ {' + '.join(columns)}", tests
