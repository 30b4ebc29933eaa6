"""The split of a budget that `plan_validation` chooses, against a simulated grid of splits."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.papers import heading, row
from benchmarks.papers.two_phase import FORMULA, GOLD, TRUTH, WILMS
from pymissurv.errors import quietly

BUDGETS = {(10, 20): 20_000, (10, 200): 100_000, (10, 1000): 400_000}
SHARES = (0.3, 0.45, 0.53, 0.6, 0.7, 0.8, 0.88, 0.95)  # of the budget, on reviews
AT_HAND, PILOT = 1000, 100


@cache
def _children() -> pd.DataFrame:
    return pm.datasets.load("nwtco")


@dataclass(frozen=True)
class Study:
    formula: str
    term: str
    truth: float
    hidden: list[str]
    gold: dict[str, Any]

    def recruit(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        """With everyone's gold values. The real cohort is resampled, as a new one would vary."""
        if self.formula == WILMS:
            return _children().sample(size, replace=True, random_state=rng, ignore_index=True)
        return pm.simulate.chart_review(size, reviews=size, seed=rng)

    def showing(self, data: pd.DataFrame, rows: pd.Index) -> pd.DataFrame:
        return data.assign(**data.loc[rows, self.hidden])

    def plan(self, data: pd.DataFrame, rows: pd.Index, rng: Any, **options: Any) -> Any:
        options |= {"term": self.term, "seed": int(rng.integers(2**31)), **self.gold}
        return pm.plan_validation(self.formula, self.showing(data, rows), **options)

    def fit(self, data: pd.DataFrame, rows: pd.Index, strata: pd.Series) -> dict[str, float]:
        shown = self.showing(data, rows).assign(stratum=strata)
        try:
            fit = pm.validation_ph(self.formula, shown, sampled_by="stratum", **self.gold)
        except pm.DataError:
            return {"error": np.nan, "variance": np.nan}
        estimate, std_err = fit.summary().loc[self.term, ["estimate", "std_err"]]
        return {"error": estimate - self.truth, "variance": std_err**2}


_ENDPOINT = (["gold_time", "gold_status"], {"gold": GOLD})
STUDIES = {
    "simulated x": Study(FORMULA, "x", TRUTH["x"], *_ENDPOINT),
    "simulated z": Study(FORMULA, "z", TRUTH["z"], *_ENDPOINT),
    "nwtco": Study(
        WILMS, "instit", 1.594287, ["histol"], {"gold_covariates": {"instit": "histol"}}
    ),
}


def at_split(study: Study, subjects: int, reviews: int, seed: int) -> dict[str, float]:
    rng = np.random.default_rng([seed, subjects, reviews])
    data = study.recruit(subjects, rng)
    plan = study.plan(data, data.index[:0], rng, n=reviews)
    return study.fit(data, plan.rows, plan.strata)


def followed(
    study: Study, budget: int, costs: Any, pilot: int, seed: int, at_hand: int = AT_HAND
) -> dict[str, float]:
    """A whole study, by the plan and its notes."""
    rng = np.random.default_rng([seed, budget, pilot])
    data = study.recruit(at_hand, rng)
    rows = study.plan(data, data.index[:0], rng, n=pilot).rows if pilot else data.index[:0]
    last = plan = study.plan(data, rows, rng, budget=budget, costs=costs)
    data, rows = data.loc[plan.subjects], rows.union(plan.rows)
    if plan.n_subjects > at_hand:
        data = pd.concat([data, study.recruit(plan.n_subjects - at_hand, rng)], ignore_index=True)
        last = study.plan(data, rows, rng, n=plan.n_reviews)
        rows = rows.union(last.rows)
    assert costs[0] * len(data) + costs[1] * len(rows) == plan.cost <= budget
    planned = {"share": costs[1] * plan.n_reviews / budget, "expected": plan.std_err**2}
    return study.fit(data, rows, last.strata) | planned


def grid(study: Study, budget: int, costs: Any, runs: int) -> pd.DataFrame:
    most = budget // sum(costs)
    found = []
    for reviews in sorted({min(round(share * budget / costs[1]), most) for share in SHARES}):
        subjects, share = (budget - costs[1] * reviews) // costs[0], costs[1] * reviews / budget
        with quietly():
            found += [at_split(study, subjects, reviews, x) | {"share": share} for x in range(runs)]
    return pd.DataFrame(found)


def planned(study: Study, budget: int, costs: Any, pilot: int, runs: int) -> pd.DataFrame:
    with quietly():
        return pd.DataFrame([followed(study, budget, costs, pilot, x) for x in range(runs)])


def compared(splits: pd.DataFrame, plans: pd.DataFrame) -> dict[str, float]:
    """A variance is the mean of the fits' own, which is far less noisy than the estimates'."""
    curve, own = splits.groupby("share")["variance"].mean(), plans["variance"].mean()
    losses = np.interp(plans["share"], curve.index, curve) / curve.min()
    return {
        "best share": curve.idxmin(),
        "planned share": plans["share"].median(),
        "variance / best": own / curve.min(),
        "on the grid": losses.mean(),
        "within 10%": (losses <= 1.1).mean(),
        "expected SE / own": np.sqrt(plans["expected"].mean() / own),
        "empirical SE / own": np.sqrt((plans["error"] ** 2).mean() / own),
        "the grid's": np.sqrt((splits["error"] ** 2).mean() / splits["variance"].mean()),
        "coverage": (plans["error"] ** 2 < 1.96**2 * plans["variance"]).mean(),
        "failed": plans["variance"].isna().mean(),
    }


def main(runs: int = 60) -> None:
    is_first = True
    for name, study in STUDIES.items():
        for costs, budget in BUDGETS.items():
            splits = grid(study, budget, costs, runs)
            for pilot in (PILOT, 0):
                found = compared(splits, planned(study, budget, costs, pilot, runs))
                if is_first:
                    heading("Dividing a budget", "data", "costs", "pilot", *found)
                    is_first = False
                row(name, costs, pilot, *(f"{each:.2f}" for each in found.values()))
