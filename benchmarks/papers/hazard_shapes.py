"""The default baseline on hazards of many shapes, against their true curves by quadrature."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit, log_ndtr, ndtr

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.arrays import Floats
from pymissurv.errors import quietly

LOG_RATIO = 0.7
PERFECT, IMPERFECT = (1.0, 1.0), (0.85, 0.97)


@dataclass(frozen=True)
class Shape:
    """Arm 0's cumulative hazard of onset. Tests are about yearly, from entry for `years`."""

    integral: Callable[[Floats], Floats]
    times: tuple[float, ...]  # at which coverage is counted, away from the `kinks`
    kinks: tuple[float, ...] = ()
    entry: tuple[float, float] = (0, 0)
    years: float = 12

    @cached_property
    def grid(self) -> Floats:
        shares = np.linspace(0, 1, 20_001) ** 2
        return self.entry[0] + shares * (np.ptp(self.entry) + self.years)

    def integrals(self, death: bool) -> Floats:
        """On the grid: of onset, and of death before and after it, which both rise with time."""
        share = (self.grid - self.grid[0]) / np.ptp(self.grid)
        before = 0.1 * np.expm1(1.5 * share) * np.ptp(self.grid) / self.years * death
        after = 2 * before + 0.05 * (self.grid - self.grid[0]) * death
        onset = self.integral(self.grid)
        return np.array([onset - onset[0], before, after])

    def truth(self, times: Any, death: bool) -> Floats:
        """1 less the cumulative incidence, averaged over the two arms."""
        onset, before, _ = self.integrals(death)
        by_arm = [
            -cumulative_trapezoid(np.exp(-before), np.exp(-ratio * onset), initial=0)
            for ratio in (1, np.exp(LOG_RATIO))
        ]
        return 1 - np.interp(times, self.grid, np.mean(by_arm, axis=0))

    def cohort(self, n: int, accuracy: tuple[float, float], death: bool, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        arm = rng.integers(2, size=n)
        # Some enter at the very start, so that every run's curve starts there.
        entry = np.maximum(rng.uniform(*self.entry, n) - 0.1 * np.ptp(self.entry), self.entry[0])

        def event(integral: Floats, start: Floats, ratio: Any = 1) -> Floats:
            reached = np.interp(start, self.grid, integral) + rng.exponential(size=n) / ratio
            return np.interp(reached, integral, self.grid, right=np.inf)

        of_onset, before, after = self.integrals(death)
        onset, dies = event(of_onset, entry, np.exp(LOG_RATIO * arm)), event(before, entry)
        dies = np.where(dies < onset, dies, event(after, onset))
        dies = np.maximum(dies, entry + 1e-5)  # a death at entry is refused
        exit = np.minimum(dies, entry + self.years * rng.uniform(0.9, 1, n))
        gaps = rng.uniform(0.5, 1.5, (n, int(2 * self.years)))
        elapsed = np.pad(gaps.cumsum(axis=1), [(0, 0), (1, 0)])
        subject, number = np.nonzero(entry[:, None] + elapsed <= exit[:, None])
        time = entry[subject] + elapsed[subject, number]
        chance = np.where(time >= onset[subject], accuracy[0], 1 - accuracy[1])
        result = np.where(number > 0, rng.random(len(time)) < chance, np.nan)
        own = {"arm": arm, "entry": entry, "futime": exit, "died": (dies == exit).astype(int)}
        table = {"id": subject, "time": time, "result": result}
        return pd.DataFrame(table | {name: values[subject] for name, values in own.items()})

    def fit(
        self, n: int, accuracy: tuple[float, float], death: bool, seed: int, **options: Any
    ) -> pm.Fit:
        return pm.adjusted_ph(
            "result ~ arm",
            self.cohort(n, accuracy, death, seed),
            sensitivity=accuracy[0],
            specificity=accuracy[1],
            entry="entry",
            death="Surv(futime, died)" if death else None,
            **options,
        )


SHAPES = {
    "late": Shape(lambda t: (t / 11) ** 10, (6, 8, 9, 10, 11), years=13),
    "early": Shape(lambda t: -0.8 * np.expm1(-1.2 * t) + 0.003 * t, (1, 2, 4, 7, 10)),
    "two waves": Shape(
        lambda t: 0.3 * ndtr((t - 3) / 0.7) + 0.5 * ndtr((t - 9) / 0.7), (2, 3, 5, 7, 9, 11)
    ),
    "bathtub": Shape(lambda t: -0.25 * np.expm1(-t) + 0.01 * t + (t / 13) ** 5, (1, 3, 6, 9, 11)),
    "step": Shape(lambda t: 0.12 * np.maximum(t - 3, 0), (4.5, 6, 8, 10), kinks=(3,)),
    "plateau": Shape(lambda t: 0.6 * expit(2 * (t - 3)), (2, 3, 5, 8, 11)),
    "heavy tail": Shape(lambda t: 0.5 * np.log1p((t / 2) ** 0.7), (1, 2, 4, 7, 10)),
    "ages 50 to 100": Shape(
        lambda t: 0.1 * np.exp((t - 75) / 7), (65, 70, 75, 80, 85, 90), entry=(50, 90)
    ),
    "narrow": Shape(lambda t: -log_ndtr((8 - t) / 0.9), (6, 7, 8, 9)),
    "hump": Shape(lambda t: 0.7 * np.log1p((t / 6) ** 4), (3, 4, 6, 8, 11)),
    "steady": Shape(lambda t: (t / 14) ** 1.5, (2, 4, 6, 8, 10)),
}


def worst_error(name: str, accuracy: tuple[float, float], death: bool, n: int = 20_000) -> float:
    """From the first tests, for as long as 50 subjects are followed with no positive."""
    shape = SHAPES[name]
    with quietly():
        curve = shape.fit(n, accuracy, death, seed=1).curve
    kept = (curve.time >= shape.entry[0] + 0.5) & (curve.n_risk >= 50)
    return float(np.abs(curve.survival - shape.truth(curve.time, death))[kept].max())


def _covers(name: str, accuracy: tuple[float, float], death: bool, run: int) -> list[bool]:
    """The hazard ratio, and then the curve at each of the shape's times."""
    shape, setting = SHAPES[name], 4 * list(SHAPES).index(name) + 2 * death + (accuracy == PERFECT)
    with quietly():
        fit = shape.fit(1000, accuracy, death, seed=10_000 * setting + run)
        ratio, curve = fit.summary().loc["arm"], fit.curve.at(shape.times)
    truth = np.append(LOG_RATIO, shape.truth(shape.times, death))
    lower, upper = (np.append(ratio[limit], curve[limit]) for limit in ("lower", "upper"))
    return list((lower <= truth) & (truth <= upper))


def coverage(name: str, death: bool, runs: int) -> Floats:
    """Half of the runs have perfect tests."""
    jobs = product((PERFECT, IMPERFECT), range(runs // 2))
    found = Parallel(n_jobs=-1)(delayed(_covers)(name, each, death, run) for each, run in jobs)
    return np.mean(found, axis=0)


def main(names: Iterable[str] = SHAPES) -> None:
    columns = ["worst error", "hazard ratio %", "curve %"]
    heading("Shapes of hazard", "shape", *columns, f"with death: {columns[0]}", *columns[1:])
    for name in names:
        cells = []
        for death, runs in [(False, 600), (True, 200)]:
            jobs = (delayed(worst_error)(name, each, death) for each in (PERFECT, IMPERFECT))
            error = max(Parallel(n_jobs=-1)(jobs))
            ratio, *curve = (f"{100 * each:.0f}" for each in coverage(name, death, runs))
            cells += [f"{error:.3f}", ratio, ", ".join(curve)]
        row(name, *cells)
