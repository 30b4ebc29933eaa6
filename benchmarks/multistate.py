"""multistate against msm, from the frame to standard errors; and at scale."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.papers.stages import DESIGNS
from benchmarks.timing import TIMED, peak_megabytes, seconds, side_by_side
from pymissurv.r_bridge import run

STAGES = ["1 -> 2", "2 -> 3", "1 -> 4", "2 -> 4", "3 -> 4"]
CAV = {"id": "PTNUM", "time": "years", "death": "state == 4"}
MISREAD = {"misread": ["1 as 2", "2 as 1", "2 as 3", "3 as 2"], "gold": "firstobs == 1"}
# The quickest of msm's optimisers, scales and starts that reach the maximum to 1e-4.
MSM = """msm::msm(state ~ years, PTNUM, msm::cav, deathexact = 4, method = "BFGS",
    control = list(fnscale = 30, reltol = 1e-8, maxit = 1000), {})"""
ON_CAV: dict[str, tuple[dict[str, Any], str]] = {
    "cav, misread": (
        {"transitions": STAGES, **MISREAD},
        """obstrue = firstobs,
        qmatrix = rbind(c(0, .148, 0, .0171), c(0, 0, .202, .081), c(0, 0, 0, .126), 0),
        ematrix = rbind(c(0, .1, 0, 0), c(.1, 0, .1, 0), c(0, .1, 0, 0), 0)""",
    ),
    "cav, to and fro": (
        {"transitions": [*STAGES, "2 -> 1", "3 -> 2"]},
        "gen.inits = TRUE, qmatrix = rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), 0)",
    ),
    "cav, misread, with donor's age": (
        {"transitions": STAGES, "formula": "state ~ dage", **MISREAD},
        """obstrue = firstobs, covariates = ~ I(dage / 10),
        qmatrix = rbind(c(0, .148, 0, .0171), c(0, 0, .202, .081), c(0, 0, 0, .126), 0),
        ematrix = rbind(c(0, .1, 0, 0), c(.1, 0, .1, 0), c(0, .1, 0, 0), 0)""",
    ),
}


def errors(data: pd.DataFrame, formula: str = "state ~ 1", **options: Any) -> pd.Series:
    return pm.multistate(formula, data, **options).std_errors


def against_msm() -> None:
    cav = run("msm::cav")
    for title, (options, arguments) in ON_CAV.items():
        call = MSM.format(arguments)
        fit = pm.multistate(data=cav, **{"formula": "state ~ 1"} | CAV | options)
        ours, theirs = [], []
        for _ in range(3):
            ours.append(seconds(partial(errors, cav, **CAV | options), repeats=10))
            code = f"{TIMED}\nc(best(function() fit <<- {call}, 1), logLik(fit))"
            theirs.append(np.asarray(run(code), float))
        (slow, log_likelihood), quick = min(theirs, key=lambda each: each[0]), min(ours)
        print(
            f"{title}: {slow / quick:.0f} times as fast ({1000 * quick:.0f} ms, {slow:.2f} s); "
            f"log-likelihoods differ by {abs(log_likelihood - fit.log_likelihood):.0e}"
        )


def at_scale() -> None:
    for name, design in DESIGNS.items():
        jobs = []
        for n in (10_000, 100_000):
            visits = design.generate(n, seed=1)
            visits["z"] = np.sin(visits["id"])  # so that no two subjects are alike
            jobs.append(partial(errors, visits, "state ~ x + z", **design.options))
        tenth, whole = side_by_side(*jobs, repeats=2)
        print(
            f"{name}, 10,000 -> 100,000 subjects ({len(visits):,} rows): time x{whole / tenth:.1f} "
            f"({whole:.1f} s), peak {peak_megabytes(jobs[1]):.0f} MB"
        )


def main() -> None:
    against_msm()
    at_scale()
