"""Each estimator as a function of one small table, with the roles of its columns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import pymissurv as pm

GOLD = "Surv(gold_time, gold_status)"
MISREAD = {"1 as 0": 0.1, "0 as 1": 0.05}


@dataclass(frozen=True)
class Estimator:
    simulate: Callable
    fit: Callable
    times: tuple
    statuses: tuple
    weighted: bool = True
    codes_are_states: bool = False  # so they mean only what `transitions` says

    def table(self, seed=1):
        """With a covariate `x` that belongs to the subject."""
        table = self.simulate(seed)
        table = table.assign(id=table.get("id", np.arange(len(table))))
        kept = ["id", *self.times, *self.statuses]
        return table[kept].assign(x=table["id"] % 2).reset_index(drop=True)


def _endpoints(seed):
    return pm.simulate.wiener_endpoints(
        120, pilot=60, visits=range(1, 5), limit=-0.2, gold_limit=-0.6, seed=seed
    )


def _records(seed):
    return pm.simulate.chart_review(300, reviews=120, seed=seed)


ESTIMATORS = {
    "kaplan_meier": Estimator(
        lambda seed: pm.simulate.referral_cohort(600, seed=seed),
        lambda table, **k: pm.kaplan_meier("Surv(entry, time, status) ~ x", table, **k),
        ("entry", "time"),
        ("status",),
    ),
    "adjusted_ph": Estimator(
        lambda seed: pm.simulate.repeated_tests(
            80,
            hazard_ratio=1,
            survival=[0.8, 0.6, 0.4],
            sensitivity=0.8,
            specificity=0.95,
            seed=seed,
        ),
        lambda table, **k: pm.adjusted_ph(
            "result ~ x", table, sensitivity=0.8, specificity=0.95, **k
        ),
        ("time",),
        ("result",),
    ),
    "multistate": Estimator(
        lambda seed: pm.simulate.stages(
            60, rates={"0 -> 1": 0.4, "1 -> 0": 0.2}, misread=MISREAD, follow_up=4, seed=seed
        ),
        lambda table, **k: pm.multistate(
            "state ~ x", table, transitions="0 <-> 1", misread=MISREAD, initial=0, **k
        ),
        ("time",),
        ("state",),
        codes_are_states=True,
    ),
    "validation_survival": Estimator(
        _endpoints,
        lambda table, **k: pm.validation_survival("Surv(time, status) ~ x", table, gold=GOLD, **k),
        ("time", "gold_time"),
        ("status", "gold_status"),
    ),
    "validation_survival, raking": Estimator(
        _records,
        lambda table, **k: pm.validation_survival(
            "Surv(time, status) ~ x", table, gold=GOLD, method="raking", **k
        ),
        ("time", "gold_time"),
        ("status", "gold_status"),
    ),
    "validation_ph": Estimator(
        _records,
        lambda table, **k: pm.validation_ph("Surv(time, status) ~ x", table, gold=GOLD, **k),
        ("time", "gold_time"),
        ("status", "gold_status"),
        weighted=False,
    ),
    "predictive_value_survival": Estimator(
        _endpoints,
        lambda table, **k: pm.predictive_value_survival(
            "Surv(time, status) ~ x", table, gold=GOLD, n_boot=10, seed=1, **k
        ),
        ("time", "gold_time"),
        ("status", "gold_status"),
    ),
    "referral_regression": Estimator(
        lambda seed: pm.simulate.referral_cohort(1500, seed=seed),
        lambda table, **k: pm.referral_regression(
            "Surv(entry, time, status) ~ x", table, horizon="u", knots=[0, 0.6, 1], **k
        ),
        ("entry", "time", "u"),
        ("status",),
        weighted=False,
    ),
    "episode_duration": Estimator(
        lambda seed: pm.simulate.infection_survey(
            150,
            episodes=100,
            survival=0.85 ** np.arange(1, 15),
            sensitivity=0.8,
            tests_each=12,
            seed=seed,
        ),
        lambda table, **k: pm.episode_duration(
            table, sensitivity=0.8, max_duration=15, chains=1, draws=10, warmup=50, seed=1, **k
        ),
        ("day",),
        ("result",),
        weighted=False,
    ),
}


def assert_same_curve(first, second, unit=1.0, tolerance=1e-6):
    one, two = (fit.curve.to_frame()[["time", "survival", "std_err"]] for fit in (first, second))
    pd.testing.assert_frame_equal(
        one.assign(time=one["time"] * unit), two, atol=tolerance, rtol=tolerance
    )
