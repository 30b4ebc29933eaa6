"""Coverage of a difference in risk from `curves_by`, where a covariate confounds the arms.

Those with a high `x` are more often in arm 1, and have the event sooner.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

TIME, VISITS = 4.0, np.arange(1.0, 7)
DEATH_RATE = 0.05  # with or without the event
ACCURACY = {"sensitivity": 0.8, "specificity": 0.97}


def rate(x: Any, arm: Any) -> Any:
    return 0.06 * np.exp(0.7 * x + 0.5 * arm)


def _people(n: int, rng: np.random.Generator) -> pd.DataFrame:
    x = rng.normal(size=n)
    arm = 1 * (rng.random(n) < expit(x))
    return pd.DataFrame({"x": x, "arm": arm, "onset": rng.exponential(1 / rate(x, arm))})


def _tests(people: pd.DataFrame, times: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    tests = people.rename_axis("id").reset_index().loc[people.index.repeat(times.shape[1])]
    tests["time"] = times.ravel()
    return tests.assign(
        result=rng.random(len(tests)) < np.where(tests["onset"] <= tests["time"], 0.8, 0.03)
    )


def on_visits(rng: np.random.Generator, more: str = "") -> Any:
    tests = _tests(_people(600, rng), np.tile(VISITS, (600, 1)), rng)
    return pm.adjusted_ph(f"result ~ x + arm{more}", tests, **ACCURACY)


def with_death(rng: np.random.Generator) -> Any:
    people = _people(600, rng).assign(death=rng.exponential(1 / DEATH_RATE, 600))
    people = people.assign(futime=people["death"].clip(upper=7), died=people["death"] < 7)
    tests = _tests(people, VISITS + rng.uniform(-0.4, 0.4, (600, 6)), rng)
    tests = tests.assign(result=tests["result"].where(tests["time"] < tests["futime"]))
    tests["time"] = tests["time"].clip(upper=tests["futime"])
    options = {"death": "Surv(futime, died)", "death_formula": "~ 1"}
    return pm.adjusted_ph("result ~ x + arm", tests, **options, **ACCURACY)


def validated(rng: np.random.Generator) -> Any:
    people, end = _people(2000, rng), rng.uniform(3, 8, 2000)
    gold = pd.DataFrame(
        {"gold_time": np.minimum(people["onset"], end), "gold": people["onset"] < end}
    )
    status = rng.random(2000) < np.where(gold["gold"], 0.8, 0.05)
    is_reviewed = rng.random(2000) < np.where(status, 0.4, 0.15)
    data = people.assign(time=gold["gold_time"].where(status, end), status=status)
    data = data.join(gold[is_reviewed].astype(float))
    return pm.validation_ph("Surv(time, status) ~ x + arm", data, gold="Surv(gold_time, gold)")


DESIGNS: dict[str, tuple[Callable[[np.random.Generator], Any], float]] = {
    "`adjusted_ph` on visits, 600 subjects": (on_visits, 0),
    "The same at their own times, with death": (with_death, DEATH_RATE),
    "`validation_ph`, about 420 of 2,000 validated": (validated, 0),
}


def true_difference(death_rate: float) -> float:
    """In the chance of no event by `TIME`."""
    x, weights = hermegauss(40)
    rates = rate(x, np.array([[0], [1]]))
    risks = rates / (rates + death_rate) * -np.expm1(-(rates + death_rate) * TIME)
    return float((risks[0] - risks[1]) @ weights / weights.sum())


def _one(name: str, seed: int) -> dict[str, float]:
    make, death_rate = DESIGNS[name]
    with quietly():
        found = make(np.random.default_rng(seed)).curves_by("arm").compare(at=TIME).iloc[0]
    truth = true_difference(death_rate)
    covers = found["lower"] < truth < found["upper"]
    return {"error": found["estimate"] - truth, "std_err": found["std_err"], "covers": covers}


def runs(name: str, count: int) -> pd.DataFrame:
    return pd.DataFrame(Parallel(n_jobs=-1)(delayed(_one)(name, seed) for seed in range(count)))


def main() -> None:
    heading("A difference in risk", "fit", "truth", "bias", "SD", "mean SE", "coverage %")
    for name, (_, death_rate) in DESIGNS.items():
        found = runs(name, 1000)
        sizes = [
            true_difference(death_rate),
            *found["error"].agg(["mean", "std"]),
            found["std_err"].mean(),
        ]
        row(name, *(f"{each:.3f}" for each in sizes), f"{100 * found['covers'].mean():.1f}")
