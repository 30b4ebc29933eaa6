"""How the route from a fit to its curves grows with the strata, and with the times asked for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import pymissurv as pm
from benchmarks.studies import ACCURACY, study
from benchmarks.timing import peak_megabytes, side_by_side
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit

IN_STRATUM = 100


def curves(fit: AdjustedPHFit) -> None:
    fresh = replace(fit, _solution=replace(fit._solution))  # with nothing cached
    fresh.states([2, 4])
    fresh.curve.at([2, 4])


def fitter(kind: str, n_strata: int) -> Callable[[], AdjustedPHFit]:
    n = IN_STRATUM * n_strata
    tests = study(n, 8, 1)[1] if kind == "on visits" else pm.simulate.illness_death(n, seed=1)
    formula = (
        f"result ~ {'x0' if kind == 'on visits' else 'arm'} + strata(I(id %/% 2 %% {n_strata}))"
    )
    death = "Surv(futime, died)" if kind == "with death" else None
    return partial(pm.adjusted_ph, formula, tests, death=death, **ACCURACY)


def main() -> None:
    for kind in ("on visits", "in continuous time", "with death"):
        fitters = [fitter(kind, k) for k in (10, 100)]
        fits = side_by_side(*fitters, repeats=2)
        routes = side_by_side(*(partial(curves, each()) for each in fitters), repeats=5)
        print(
            f"10 -> 100 strata of {IN_STRATUM}, {kind}: curves x{routes[1] / routes[0]:.1f} "
            f"({routes[1]:.2f} s); the fit x{fits[1] / fits[0]:.1f} ({fits[1]:.2f} s)"
        )
    cohort = pm.simulate.illness_death(10_000, seed=1)
    fit = pm.adjusted_ph("result ~ arm", cohort, death="Surv(futime, died)", **ACCURACY)
    fit.states(1)
    for title, read in [("curve.at", fit.curve.at), ("states", fit.states)]:
        times = [np.linspace(1, 5, k) for k in (2_000, 20_000)]
        some, many = (peak_megabytes(partial(read, each)) for each in times)
        print(f"{title}, 2,000 -> 20,000 times: {some:.0f} -> {many:.0f} MB, the table included")
