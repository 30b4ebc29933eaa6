"""Blake's survey, with the sensitivity and the incidence estimated, beside the thesis' assumptions.

Each run has about 4,800 detected episodes. To save time it has no more people than those need, and
one short chain. The plain fit takes the sensitivity as 0.8 and the incidence as constant.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.episodes import TRUTH, WINDOW, falling
from benchmarks.papers import heading, row
from pymissurv.errors import quietly
from pymissurv.models.episodes.fit import EpisodeFit
from pymissurv.studies.day_sensitivity import DaySensitivity, sensitivity_by_day

DAYS, MEAN = [0, 7, 14, 28, 42, 56], 1 + TRUTH.sum()
SHORTER = TRUTH[np.minimum(np.arange(1, 120) * 4 // 3, 119) - 1]
RATIO = (1 + SHORTER.sum()) / MEAN
PLAIN_RUNS = 20
SHORT = {"chains": 1, "draws": 400, "warmup": 100, "target_accept": 0.8, "progress": False}


@dataclass(frozen=True)
class Design:
    name: str
    sensitivity: DaySensitivity
    growth: float
    total: int
    people: int
    runs: int = 100

    def survey(self, seed: int, survival: Any = TRUTH, share: float = 1) -> pd.DataFrame:
        return pm.simulate.infection_survey(
            round(self.people * share),
            episodes=round(self.total * share),
            survival=survival,
            sensitivity=self.sensitivity,
            growth=self.growth,
            seed=seed,
        )

    @property
    def prior(self) -> pm.priors.NegativeBinomial:
        return pm.priors.NegativeBinomial(self.total, 22_047)


DESIGNS = [
    Design("falling, rising", falling, 0.02, 11_300, 30_000),
    Design("0.8, falling", 0.8, -0.02, 8_300, 130_000),
    Design("0.8, rising", 0.8, 0.02, 11_500, 30_000),
    Design("falling, falling", falling, -0.02, 8_200, 130_000),
]
GROUPED = Design("falling, rising", falling, 0.02, 12_400, 30_000, runs=25)


def fitted(tests: pd.DataFrame, seed: int, **options: Any) -> EpisodeFit:
    unknown = {"sensitivity": "estimate", "incidence": "estimate"}
    with quietly():
        return pm.episode_duration(tests, window=WINDOW, seed=seed, **SHORT | unknown | options)


def judged(name: str, found: pd.Series, truth: float) -> dict[str, float]:
    covers = found["lower"] <= truth <= found["upper"]
    return {f"{name} error": found["estimate"] - truth, f"{name} covers": float(covers)}


def run(design: Design, seed: int) -> dict[str, float]:
    tests = design.survey(seed)
    fit = fitted(tests, seed, total_episodes=design.prior)
    summary, curve = fit.summary(), fit.fitted_sensitivity().to_frame()  # type: ignore[union-attr]
    found = {"episodes": fit.episodes["used"].sum()}
    found |= judged("mean", summary.loc["mean_duration"], MEAN)
    found |= judged("growth", summary.loc["growth_rate"], design.growth)
    for day in DAYS:
        found |= judged(
            f"day {day}", curve.loc[day], sensitivity_by_day(design.sensitivity, 120)[day]
        )
    if seed < PLAIN_RUNS:
        known = {"sensitivity": 0.8, "incidence": "constant"}
        plain = fitted(tests, seed, total_episodes=design.prior, **known)
        found |= judged("plain", plain.summary().loc["mean_duration"], MEAN)
    return found


def run_groups(design: Design, seed: int) -> dict[str, float]:
    """The second group is the smaller, its episodes are shorter, and the total has no prior."""
    first, second = design.survey(seed, share=0.6), design.survey(1000 + seed, SHORTER, 0.4)
    tests = pd.concat([first.assign(group=0), second.assign(group=1, id=-second["id"])])
    summary = fitted(tests, seed, formula="~ group").summary()
    found = judged("ratio", summary.loc["duration_ratio[group=1]"], RATIO)
    return found | judged("mean", summary.loc["mean_duration[group=0]"], MEAN)


def cell(runs: pd.DataFrame, name: str, digits: int) -> str:
    errors, covers = runs[f"{name} error"], runs[f"{name} covers"]
    return f"{errors.mean():+.{digits}f} ± {errors.std():.{digits}f} ({covers.mean():.2f})"


def report(results: dict[str, pd.DataFrame], groups: pd.DataFrame) -> None:
    first, how = "sensitivity, epidemic", "bias ± SD (coverage)"
    columns = ["runs", "episodes", "mean", "within 1.5 days", "plain fit's mean", "growth rate"]
    heading(f"A true mean of {MEAN:.1f} days: {how}", first, *columns)
    for name, runs in results.items():
        near = f"{(runs['mean error'].abs() <= 1.5).mean():.2f}"
        cells = cell(runs, "mean", 2), near, cell(runs, "plain", 2), cell(runs, "growth", 4)
        row(
            name,
            len(runs),
            f"{runs['episodes'].mean():,.0f}",
            *cells,
        )
    heading(f"The sensitivity: {how}", first, *(f"day {day}" for day in DAYS))
    for name, runs in results.items():
        row(name, *(cell(runs, f"day {day}", 3) for day in DAYS))
    heading(f"Two groups, with a true ratio of {RATIO:.3f}: {how}", "runs", "ratio", "first mean")
    row(len(groups), cell(groups, "ratio", 3), cell(groups, "mean", 2))


def main() -> None:
    results = {x.name: pd.DataFrame([run(x, seed) for seed in range(x.runs)]) for x in DESIGNS}
    report(results, pd.DataFrame([run_groups(GROUPED, seed) for seed in range(GROUPED.runs)]))
