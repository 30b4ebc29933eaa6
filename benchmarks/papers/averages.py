"""Coverage of the limits that `adjusted_ph` gives besides those of its curve and ratios."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from benchmarks.papers import heading, row
from benchmarks.papers.differences import DEATH_RATE, VISITS, on_visits, rate, with_death
from pymissurv.errors import quietly

X, SHARES = hermegauss(40)
SHARES = SHARES / SHARES.sum()
RATES = rate(X, np.array([[0], [1]]))  # arms by x
BY_ARM = (np.exp(-RATES[:, None] * VISITS[:, None]) @ SHARES).ravel()
NEW = pd.DataFrame({"x": [-1, 1], "arm": [0, 1]})
OF_NEW = np.exp(-np.outer(rate(NEW["x"], NEW["arm"]), VISITS)).ravel()


def true_states() -> np.ndarray:
    alive, free = (
        np.exp(-DEATH_RATE * VISITS[:, None, None]),
        np.exp(-RATES * VISITS[:, None, None]),
    )
    dead_before = DEATH_RATE / (RATES + DEATH_RATE) * (1 - alive * free)
    states = np.array([alive * free, alive * (1 - free), dead_before, 1 - alive - dead_before])
    return np.einsum("stax,ax->ts", states, expit([-X, X]) * SHARES).ravel()


def _in_sites(rng: np.random.Generator) -> pd.DataFrame:
    return on_visits(rng, " + strata(id %% 8)").curves_by("arm").at(VISITS)


DESIGNS: dict[str, tuple[Callable[[np.random.Generator], pd.DataFrame], np.ndarray]] = {
    "`predict`, on visits": (lambda rng: on_visits(rng).predict(NEW).at(VISITS), OF_NEW),
    "`curves_by`, on visits": (lambda rng: on_visits(rng).curves_by("arm").at(VISITS), BY_ARM),
    "The same across 8 strata, where many hazards are 0": (_in_sites, BY_ARM),
    "The same without strata, after a bootstrap of 400": (
        lambda rng: (
            on_visits(rng).bootstrap(400, seed=1, progress=False).curves_by("arm").at(VISITS)
        ),
        BY_ARM,
    ),
    "`states`, with death": (lambda rng: with_death(rng).states(VISITS), true_states()),
    "`hazard[t]`, on visits": (lambda rng: on_visits(rng).summary()[2:], -np.expm1(-rate(0, 0))),
    "The first four weights of onset's spline, with death": (
        lambda rng: with_death(rng).summary()[2:6],
        rate(0, 0),
    ),
}


def _covers(name: str, seed: int) -> pd.Series:
    read, truth = DESIGNS[name]
    with quietly():
        found = read(np.random.default_rng(seed))
    return (found["lower"] < truth) & (truth < found["upper"])


def main(runs: int = 1000, names: Iterable[str] = DESIGNS) -> None:
    heading("Other limits", "what", "coverage %")
    for name in names:
        found = Parallel(n_jobs=-1)(delayed(_covers)(name, seed) for seed in range(runs))
        shares = 100 * np.mean(found, axis=0)
        row(name, f"{shares.min():.1f} to {shares.max():.1f}")
