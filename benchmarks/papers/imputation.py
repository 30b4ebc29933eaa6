"""Bias and coverage when covariates are missing by outcome and arm, dropped or imputed."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import pymissurv as pm
from pymissurv.errors import quietly

ACCURACY = {"sensitivity": 0.7, "specificity": 0.97}
VISITS, HORIZON, RATE = np.arange(1, 9), 5, 0.05


@dataclass(frozen=True)
class Design:
    terms: str
    truth: dict[str, float]
    incomplete: tuple[str, ...] = ("x",)
    chances: tuple[float, float] = (0.5, 0.1)  # of lacking one: cases of arm 1 and others of arm 0
    options: dict[str, Any] = field(default_factory=dict)

    def people(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        arm = rng.integers(2, size=n)
        x = 0.4 * arm + rng.normal(size=n)
        grade = (0.5 * arm + 0.4 * x + rng.logistic(size=n) > np.array([[0], [1.5]])).sum(axis=0)
        marker = np.exp(0.3 * arm + 0.3 * x + 0.8 * rng.normal(size=n))
        people = pd.DataFrame({"arm": arm, "x": x, "grade": np.array([*"abc"])[grade]})
        people["marker"] = marker
        terms = {"arm": arm, "x": x, "I(x^2)": x**2, "arm:x": arm * x, "marker": marker}
        terms |= {"grade[T.b]": grade == 1, "grade[T.c]": grade == 2, "log(marker)": np.log(marker)}
        risk = np.exp(sum(value * terms[name] for name, value in self.truth.items()))
        return people.assign(onset=rng.exponential(size=n) / (RATE * risk))

    def generate(self, n: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        people = self.people(n, rng)
        is_ill = people[["onset"]].to_numpy() <= VISITS
        chance = np.where(is_ill, ACCURACY["sensitivity"], 1 - ACCURACY["specificity"])
        results = rng.random(is_ill.shape) < chance
        chance = np.where(results.any(axis=1) == people["arm"], *self.chances)
        for name in self.incomplete:
            people[name] = people[name].mask(rng.random(n) < chance)
        tests = people.loc[people.index.repeat(len(VISITS))].reset_index(names="id")
        return tests.assign(time=np.tile(VISITS, n), result=results.ravel().astype(int))

    def fit(self, tests: pd.DataFrame, **options: Any) -> Any:
        return pm.adjusted_ph(f"result ~ {self.terms}", tests, **ACCURACY | self.options | options)

    def survival(self) -> float:
        """At the horizon, in arm 1, standardised over everyone's other covariates."""
        people = self.people(2_000_000, np.random.default_rng(0))
        change = self.truth["arm"] + self.truth.get("arm:x", 0) * people["x"]
        return float((people["onset"] / np.exp(change * (1 - people["arm"])) > HORIZON).mean())


DESIGNS = {
    "A number": Design("arm + x", {"arm": 0.7, "x": 0.7}),
    "A factor": Design(
        "arm + grade", {"arm": 0.7, "grade[T.b]": 0.5, "grade[T.c]": 1.0}, ("grade",)
    ),
    "A squared term": Design("arm + x + I(x^2)", {"arm": 0.7, "x": 0.4, "I(x^2)": 0.3}),
    "An interaction": Design("arm * x", {"arm": 0.7, "x": 0.3, "arm:x": 0.5}),
    "Three at once, one skewed": Design(
        "arm + x + grade + log(marker)",
        {"arm": 0.7, "x": 0.5, "grade[T.b]": 0.3, "grade[T.c]": 0.6, "log(marker)": 0.5},
        ("x", "grade", "marker"),
        (0.3, 0.05),
    ),
    "A strong effect, half missing": Design("arm + x", {"arm": 0.7, "x": 1.5}, chances=(0.7, 0.2)),
}


def one_run(design: Design, n: int, seed: int) -> pd.DataFrame:
    tests, parts = design.generate(n, seed), {}
    with quietly():
        for missing in ("drop", "impute"):
            fit = design.fit(tests, missing=missing, seed=seed, progress=False)
            curve = fit.curves_by("arm", [1]).at(HORIZON).rename(columns={"survival": "estimate"})
            rows = pd.concat([fit.summary().loc[list(design.truth)], curve.set_axis(["curve"])])
            parts[missing] = rows[["estimate", "std_err", "lower", "upper"]]
    return pd.concat(parts, names=["missing", "term"])


def study(design: Design, n: int, runs: int) -> pd.DataFrame:
    found = pd.concat([one_run(design, n, seed) for seed in range(runs)]).reset_index()
    truth = found["term"].map(design.truth | {"curve": design.survival()})
    found = found.assign(
        bias=found["estimate"] - truth, covers=(found["lower"] < truth) & (truth < found["upper"])
    )
    groups = found.groupby(["missing", "term"], sort=False)
    return groups[["bias", "std_err", "covers"]].mean().assign(spread=groups["estimate"].std())


def main(runs: int = 600, *chosen: int) -> None:
    for number, (name, design) in enumerate(DESIGNS.items()):
        if number in chosen or not chosen:
            print(f"{name}\n{study(design, 1000, runs).round(3)}\n", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
