"""`evaluate` against the true events: its bias, its coverage, and its estimate of optimism."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

HORIZON, ACCURACY = 5, {"sensitivity": 0.7, "specificity": 0.95}
DESIGNS = ("proportional", "not linear", "fading", "dropout", "fading, own times", "death")
RUNS = {"fading, own times": 250, "death": 200}


def people(n: int, design: str, rng: np.random.Generator) -> pd.DataFrame:
    """The hazard is 0.05 exp(z), but for the `design`, which `risk` ignores. `rough` is noisy."""
    z, wait = rng.normal(size=n), rng.exponential(size=n)
    onset = wait / (
        0.05 * np.exp(np.where(z > 0.5, 1.5, z**2 / 3 - 1) if design == "not linear" else z)
    )
    if "fading" in design:  # the log ratio is 1.8 z up to time 2, 0.6 z up to 4, and then -0.3 z
        rates = 0.05 * np.exp(np.outer([1.8, 0.6, -0.3], z))
        spent = np.array([0 * z, 2 * rates[0], 2 * rates[0] + 2 * rates[1]])
        onset = np.clip((wait - spent) / rates, 0, [[2], [2], [np.inf]]).sum(axis=0)
    death, end = np.full(n, np.inf), np.full(n, 8.0)
    if design == "death":
        before, after = rng.exponential(size=(2, n)) / np.outer([0.04, 0.15], np.exp(z / 2))
        death, onset = np.where(before < onset, [before, death], [onset + after, onset])
    if design in ("dropout", "fading, own times", "death"):  # sooner for those with a high score
        end = np.minimum(8, 1.5 + rng.exponential(10 * np.exp(-z / 2)))
    risk, rough = (-np.expm1(-0.25 * np.exp(x)) for x in (z, 0.7 * z + rng.normal(0, 0.7, n)))
    columns = {"id": np.arange(n), "z": z, "risk": risk, "rough": rough, "onset": onset}
    return pd.DataFrame(columns | {"futime": np.minimum(end, death), "died": death < end})


def tested(who: pd.DataFrame, design: str, rng: np.random.Generator) -> pd.DataFrame:
    tests = who.merge(pd.DataFrame({"time": np.arange(9.0)}), how="cross")
    if design in ("fading, own times", "death"):
        tests["time"] -= rng.uniform(0, 0.8, len(tests)) * (tests["time"] > 0)
    tests = tests[tests["time"] <= tests["futime"]]
    result = rng.random(len(tests)) < np.where(tests["onset"] <= tests["time"], 0.7, 0.05)
    return tests.assign(result=np.where(tests["time"] > 0, result, np.nan))


def study(n: int, design: str, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng([seed, n])
    who = people(n, design, rng)
    return who, tested(who, design, rng)


def fitted(tests: pd.DataFrame, design: str, terms: str = "1", **options: Any) -> Any:
    death = {"death": "Surv(futime, died)"} if design == "death" else {}
    return pm.adjusted_ph(f"result ~ {terms}", tests, **ACCURACY | death | options)


def plain(risk: Any, is_case: Any) -> np.ndarray:
    """The AUC, by Mann and Whitney's sum of ranks, and the Brier score."""
    is_case, cases = np.asarray(is_case), np.sum(is_case)
    wins = rankdata(risk)[is_case].sum() - cases * (cases + 1) / 2
    return np.array([wins / cases / (len(is_case) - cases), np.mean((is_case - risk) ** 2)])


def truth(who: pd.DataFrame, score: str = "risk") -> np.ndarray:
    return plain(who[score], who["onset"] <= HORIZON)


def coverage(design: str, n: int, runs: int, *, paired: bool = False) -> pd.DataFrame:
    """Of the AUC and Brier score or, if `paired`, of their differences between two scores."""
    everyone, found = people(2_000_000, design, np.random.default_rng(0)), []
    true = truth(everyone, "rough") - truth(everyone) if paired else truth(everyone)
    for seed in range(runs):
        fit = fitted(study(n, design, seed)[1], design, "z" if paired else "1")
        result = fit.evaluate(HORIZON, score=["risk", "rough"] if paired else "risk")
        table = (result.differences if paired else result.summary()).loc[["auc", "brier"]]
        covers = (table["lower"] < true) & (true < table["upper"])
        found.append(pd.DataFrame({"bias": table["estimate"] - true, "coverage": covers}))
    return pd.concat(found).groupby(level=0).mean()


def with_noise(who: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    return who.assign(**{f"x{k}": rng.normal(size=len(who)) for k in range(count)})


def own_risks(fit: Any, who: pd.DataFrame, names: list[str]) -> np.ndarray:
    """By hand, from the hazards at covariates of 0."""
    free = np.prod([1 - fit.params[f"hazard[{k}]"] for k in range(1, HORIZON + 1)])
    return 1 - free ** np.exp(who[names].to_numpy() @ fit.params[names].to_numpy())


def optimism(n: int, noise: int, runs: int, replicates: int = 0) -> pd.DataFrame:
    """Means over the runs: ours, the truth in a large new sample, and Harrell's bootstrap."""
    rng, names, found = np.random.default_rng(1), ["z", *(f"x{k}" for k in range(noise))], []
    new, terms = with_noise(people(50_000, "proportional", rng), noise, rng), " + ".join(names)

    def judged(fit: Any, **options: Any) -> pd.DataFrame:
        return fit.evaluate(HORIZON, **options).summary().loc[["auc", "brier"]]

    for _ in range(runs):
        who = with_noise(people(n, "proportional", rng), noise, rng)
        fit = fitted(tests := tested(who, "proportional", rng), "proportional", terms)
        table = judged(fit)[["estimate", "optimism", "optimism_corrected"]]
        gains = []
        for _ in range(replicates):
            drawn = pd.DataFrame({"id": rng.integers(n, size=n), "copy": np.arange(n)})
            again = fitted(drawn.merge(tests), "proportional", terms, id="copy")
            outside = judged(fit, score=own_risks(again, tests, names))
            gains.append(judged(again)["estimate"] - outside["estimate"])
        later = plain(own_risks(fit, new, names), new["onset"] <= HORIZON)
        found.append(table.assign(new=later, bootstrap=np.mean(gains, axis=0) if gains else np.nan))
    return pd.concat(found).groupby(level=0).mean()


def main() -> None:
    with quietly():
        heading("Risk scores in 20,000 subjects", "design", "measure", "true", "ours", "naive")
        for design in DESIGNS:
            who, tests = study(20_000, design, 1)
            table = fitted(tests, design).evaluate(HORIZON, score="risk").summary()
            for true, (name, x) in zip(truth(who), table.iterrows(), strict=False):
                row(design, name, *(f"{each:.3f}" for each in (true, x["estimate"], x["naive"])))
        heading("1,000 subjects", "design", "runs", "measure", "bias", "coverage")
        for design, paired in [*((x, False) for x in DESIGNS), ("proportional", True)]:
            runs = 300 if paired else RUNS.get(design, 500)
            for name, x in coverage(design, 1000, runs, paired=paired).iterrows():
                label = f"difference in {name}" if paired else name
                row(design, runs, label, f"{x['bias']:.4f}", f"{x['coverage']:.3f}")
        columns = ("apparent", "optimism", "corrected", "new sample", "bootstrap's optimism")
        heading("Optimism in 500 subjects, with 15 noise covariates", "runs", "measure", *columns)
        for runs, replicates in [(100, 0), (3, 50)]:
            for name, x in optimism(500, 15, runs, replicates).iterrows():
                row(runs, name, *(f"{each:.4f}" for each in x))
