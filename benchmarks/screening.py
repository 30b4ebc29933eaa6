"""adjusted_ph with a model of disease at entry: against the same fit without, and at scale."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.papers.screening import SCHEDULES
from benchmarks.timing import side_by_side

DEATH = {"death": "Surv(futime, died)"}
KINDS = {"On visits": ("visits", {}), "With death": ("with death", DEATH)}


def simulated(n: int, schedule: str, prevalence: Any = (0.05, 0.25)) -> pd.DataFrame:
    design = {"prevalence": prevalence, "sensitivity": 0.7} | SCHEDULES[schedule]
    return pm.simulate.illness_death(n, seed=1, **design).rename(columns={"arm": "x"})


def ascites(schedule: str) -> pd.DataFrame:
    visits = pm.datasets.load("pbcseq")
    tests = visits.assign(
        x=np.log(visits.groupby("id")["bili"].transform("first")),
        time=visits["day"] / 365.25,
        futime=visits["futime"] / 365.25,
        died=visits["status"] == 2,
        result=visits["ascites"],
    ).dropna(subset="result")
    if schedule == "visits":
        tests = tests.assign(time=tests["time"].round()).query("time <= 10")
        return tests.drop_duplicates(["id", "time"])
    return tests


def job(tests: pd.DataFrame, **options: Any) -> Callable[[], object]:
    fit = partial(pm.adjusted_ph, "result ~ x", tests, sensitivity=0.7, specificity=0.97, **options)
    assert fit().converged
    return lambda: fit().std_errors


def pairs(schedule: str) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Data for the fit with prevalence, and for the fit without, which has no tests at entry."""
    real = ascites(schedule)
    yield "pbcseq", real, real.assign(result=real["result"].where(real["time"] > 0))
    for n in (1_000, 10_000):
        both = simulated(n, schedule), simulated(n, schedule, prevalence=None)
        yield f"{n:,} subjects", *both
    if schedule == "visits":  # where subjects who are alike are merged
        first, second = (each.assign(x=each["x"] + np.sin(each["id"]) / 10) for each in both)
        yield "10,000 with a continuous covariate", first, second


def main() -> None:
    for kind, (schedule, options) in KINDS.items():
        for title, tests, without in pairs(schedule):
            jobs = job(tests, prevalent="~ x", **options), job(without, **options)
            ours, plain = side_by_side(*jobs, repeats=5)
            times = f"{1000 * ours:.0f} ms, {1000 * plain:.0f} ms"
            print(f"{kind}, {title}: prevalence x{ours / plain:.2f} ({times})")
        small, large = (
            job(simulated(n, schedule), prevalent="~ x", **options) for n in (10_000, 100_000)
        )
        tenth, whole = side_by_side(small, large, repeats=2)
        print(f"{kind}, 10,000 -> 100,000 subjects: time x{whole / tenth:.1f} ({whole:.2f} s)")
