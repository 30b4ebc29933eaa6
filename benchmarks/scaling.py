"""How time and peak memory grow with the data: ten times the subjects should cost about ten."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.studies import ACCURACY, study
from benchmarks.timing import peak_megabytes, side_by_side

FORMULA, GOLD = "Surv(time, status) ~ 1", "Surv(gold_time, gold_status)"
Job = tuple[Callable[[], object], pd.DataFrame]


def adjusted_ph(n: int) -> Job:
    formula, tests = study(n, 8, 5)
    return lambda: pm.adjusted_ph(formula, tests, **ACCURACY).std_errors, tests


def kaplan_meier(n: int) -> Job:
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"time": rng.exponential(size=n), "status": rng.random(n) < 0.7})
    return partial(pm.kaplan_meier, FORMULA, data), data


def validation_survival(n: int) -> Job:
    data = pm.simulate.uniform_endpoints(n, correlation=0.5, missing=0.5, seed=1)
    return partial(pm.validation_survival, FORMULA, data, gold=GOLD), data


def predictive_value_survival(n: int) -> Job:
    data = pm.simulate.wiener_endpoints(n, pilot=n // 10, seed=1)
    return partial(pm.predictive_value_survival, FORMULA, data, gold=GOLD, seed=1), data


def refusal(term: str, n: int) -> Callable[[], object]:
    tests = study(n, 4, 1)[1]

    def refused() -> None:
        try:
            pm.adjusted_ph(f"result ~ {term}", tests, **ACCURACY)
        except pm.DataError:
            return
        raise AssertionError(f"{term} was fitted")

    return refused


def many_curves(n: int) -> Callable[[], object]:
    data = kaplan_meier(n)[1].assign(group=np.arange(n) // 10)
    return partial(pm.kaplan_meier, "Surv(time, status) ~ group", data)


def main() -> None:
    """`referral` and `episodes` measure their own."""
    for make in (adjusted_ph, kaplan_meier, validation_survival, predictive_value_survival):
        (small, _), (large, data) = make(100_000), make(1_000_000)
        tenth, whole = side_by_side(small, large, repeats=5)
        print(
            f"{make.__name__}, 100,000 -> 1,000,000 subjects: time x{whole / tenth:.1f} "
            f"({whole:.2f} s); {peak_megabytes(large):.0f} MB, beside the table's own "
            f"{data.memory_usage().sum() / 1e6:.0f}"
        )
    for title, job in [
        ("Refusing factor(id)", partial(refusal, "factor(id)")),
        ("Refusing strata(id)", partial(refusal, "strata(id)")),
        ("kaplan_meier in groups of 10", many_curves),
    ]:
        tenth, whole = side_by_side(job(20_000), job(200_000))
        print(f"{title}, 20,000 -> 200,000 subjects: time x{whole / tenth:.1f} ({whole:.2f} s)")
