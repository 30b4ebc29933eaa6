"""How time and peak memory grow with the data: ten times the subjects should cost about ten."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.timing import peak_megabytes, seconds

ACCURACY = {"sensitivity": 0.8, "specificity": 0.95}


def adjusted_ph_job(n: int) -> Callable[[], object]:
    survival = np.exp(-0.05 * np.arange(1, 9))
    tests = pm.simulate.repeated_tests(n, hazard_ratio=2, survival=survival, seed=1, **ACCURACY)
    tests[list("abcd")] = np.random.default_rng(1).normal(size=(n + 1, 4))[tests["id"]]
    return lambda: pm.adjusted_ph("result ~ arm + a + b + c + d", tests, **ACCURACY).std_errors


def kaplan_meier_job(n: int) -> Callable[[], object]:
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"time": rng.exponential(size=n), "status": rng.random(n) < 0.7})
    return partial(pm.kaplan_meier, "Surv(time, status) ~ 1", data)


def measure(job: Callable[[], object]) -> tuple[float, float]:
    return seconds(job), peak_megabytes(job)


def main() -> None:
    for name, make, n in [
        ("adjusted_ph (8 visits, 5 covariates)", adjusted_ph_job, 20_000),
        ("kaplan_meier (continuous times)", kaplan_meier_job, 100_000),
    ]:
        (time_1, memory_1), (time_10, memory_10) = measure(make(n)), measure(make(10 * n))
        print(
            f"{name}, {n:,} -> {10 * n:,} subjects: "
            f"time x{time_10 / time_1:.1f} ({time_10:.2f} s), "
            f"memory x{memory_10 / memory_1:.1f} ({memory_10:.0f} MB)"
        )


if __name__ == "__main__":
    main()
