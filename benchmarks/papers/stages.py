"""Convergence and coverage of `multistate`, with stages and with recovery."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.linalg import expm

import pymissurv as pm
from benchmarks.papers import heading, row
from pymissurv.errors import quietly

SUBJECTS, RUNS, TIMES = 500, 2000, [2.0, 5.0]


@dataclass(frozen=True)
class Design:
    """Moves and misreadings are pairs of states, which are numbered from 1."""

    rates: dict[tuple[int, int], float]
    ratios: dict[tuple[int, int], float]
    misread: dict[tuple[int, int], float]
    first: list[float]
    death: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        """Only the moves with a hazard ratio have a term."""
        transitions = {
            f"{a} -> {b}": None if (a, b) in self.ratios else "~ 1" for a, b in self.rates
        }
        misread = list(_named(self.misread, "as"))
        return {"transitions": transitions, "misread": misread, "death": self.death, "gold": "gold"}

    def generate(self, n: int, seed: int) -> pd.DataFrame:
        return pm.simulate.stages(
            n,
            rates=_named(self.rates, "->"),
            hazard_ratios=_named(self.ratios, "->"),
            misread=_named(self.misread, "as"),
            initial=None if self.first[0] == 1 else dict(enumerate(self.first, 1)),
            seed=seed,
        )

    def true_states(self) -> Any:
        """By x, by time and by state."""
        intensities = np.zeros((2, len(self.first), len(self.first)))
        for (a, b), rate in self.rates.items():
            both = rate * np.array([1, self.ratios.get((a, b), 1)])
            intensities[:, a - 1, b - 1] += both
            intensities[:, a - 1, a - 1] -= both
        return np.array([[self.first @ expm(each * t) for t in TIMES] for each in intensities])

    def one_run(self, seed: int) -> tuple[bool, bool, dict[str, tuple[Any, Any]]]:
        """Whether the fit converged, whether it warned, and each table of limits with its truth."""
        with quietly() as warnings:
            fit = pm.multistate("state ~ x", self.generate(SUBJECTS, seed), **self.options)
        ratios = [self.ratios[each] for each in self.rates if each in self.ratios]
        wrong = _named(self.misread, "as")
        found = {
            "rates": (fit.rates(newdata=pd.DataFrame({"x": [0]})), list(self.rates.values())),
            "hazard ratios": (fit.hazard_ratios, ratios),
            "misreadings": (fit.misreadings.loc[list(wrong)], list(wrong.values())),
            "states at 2 and 5, by x": (fit.states(TIMES, by="x"), self.true_states().ravel()),
            "states at 2 and 5": (fit.states(TIMES), self.true_states().mean(axis=0).ravel()),
        }
        limits = {name: (x[["lower", "upper"]].to_numpy(), y) for name, (x, y) in found.items()}
        return fit.converged, bool(warnings), limits


def _named(by_pair: dict[tuple[int, int], float], word: str) -> dict[str, float]:
    return {f"{a} {word} {b}": value for (a, b), value in by_pair.items()}


DESIGNS = {
    "Stages": Design(
        rates={(1, 2): 0.15, (2, 3): 0.25, (1, 4): 0.04, (2, 4): 0.1, (3, 4): 0.3},
        ratios={(1, 2): 1.8, (2, 3): 0.7, (3, 4): 1.0},
        misread={(1, 2): 0.04, (2, 1): 0.15, (2, 3): 0.06, (3, 2): 0.12},
        first=[1, 0, 0, 0],
        death="state == 4",
    ),
    "Recovery": Design(
        rates={(1, 2): 0.15, (2, 1): 0.4},
        ratios={(1, 2): 1.8, (2, 1): 0.7},
        misread={(1, 2): 0.03, (2, 1): 0.12},
        first=[0.75, 0.25],
    ),
}


def main() -> None:
    heading("Stages and recovery", "design", "converged %", "warned %", "quantity", "coverage %")
    for name, design in DESIGNS.items():
        results = Parallel(n_jobs=-1)(delayed(design.one_run)(seed) for seed in range(RUNS))
        converged, warned = 100 * np.mean([each[:2] for each in results], axis=0)
        first = [name, f"{converged:.1f}", f"{warned:.1f}"]
        for quantity, (_, truth) in results[0][2].items():
            lower, upper = np.transpose([each[2][quantity][0] for each in results], (2, 0, 1))
            covered = 100 * ((lower <= truth) & (truth <= upper)).mean(axis=0)
            shown = [f"{each:.1f}" for each in covered]
            row(
                *first,
                quantity,
                ", ".join(shown) if len(shown) < 6 else f"{min(shown)} to {max(shown)}",
            )
            first = [""] * len(first)
