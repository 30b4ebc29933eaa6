"""adjusted_ph against R's icensmis, on simulated and real data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.studies import ACCURACY, ASCITES_ACCURACY, ASCITES_FORMULA, study
from benchmarks.timing import TIMED, peak_megabytes, seconds
from pymissurv.arrays import Floats
from pymissurv.r_bridge import RError, run

ICMIS = """
icmis <- function(d) icensmis::icmis(id, time, result, d, sensitivity, specificity,
    reformulate(names(d)[-(1:3)]), param = param, control = list(maxit = 1000))
"""
FIT = """
time <- best(function() fit <<- suppressWarnings(icmis(d)), n)
c(time, fit$loglik, fit$coefficient[, 1])
"""
BOOTSTRAP = """
rows <- split(seq_len(nrow(d)), d$id)
set.seed(1)
samples <- replicate(1000, simplify = FALSE, {
    drawn <- rows[sample(length(rows), replace = TRUE)]
    transform(d[unlist(drawn), ], id = rep(seq_along(drawn), lengths(drawn)))
})
first <- function(x) tryCatch(icmis(x)$coefficient[1, 1], error = function(e) NA)
time <- best(function() betas <<- suppressWarnings(sapply(samples, first)), 1)
c(time, sd(betas, na.rm = TRUE), sum(is.na(betas)))
"""
ENDS: dict[str, Callable[[pm.Fit], object]] = {
    "to the standard errors": lambda fit: fit.std_errors,
    "to the curve with limits": lambda fit: fit.curve.lower,
    "printed": repr,
}


@dataclass(frozen=True)
class Case:
    title: str
    formula: str
    tests: pd.DataFrame
    coded: pd.DataFrame  # for icensmis: id, time, result and the terms, with no gaps
    accuracy: dict[str, float]

    def fit(self) -> pm.Fit:
        return pm.adjusted_ph(self.formula, self.tests, **self.accuracy)

    def in_r(self, code: str, param: int, repeats: int = 1) -> Floats:
        return run(TIMED + ICMIS + code, d=self.coded, param=param, n=repeats, **self.accuracy)


def simulated(n: int, visits: int, terms: int) -> Case:
    formula, tests = study(n, visits, terms)
    title = f"{n:,} subjects, {visits} visits, {terms} covariates"
    return Case(title, formula, tests, tests, ACCURACY)


def ascites() -> Case:
    tests = pm.datasets.load("pbc_ascites")
    coded = tests[["id", "time", "result"]].assign(x=np.log(tests["bili"]), trt=tests["trt"])
    coded = coded.query("time > 0").dropna().astype({"result": int})
    return Case("pbc_ascites", ASCITES_FORMULA, tests, coded, ASCITES_ACCURACY)


def agrees(case: Case, param: int) -> bool:
    fit = case.fit()
    try:
        _, value, *betas = case.in_r(FIT, param)
    except RError:
        return False
    assert value < fit.log_likelihood + 1e-6, "icensmis found a higher maximum"
    return np.allclose(betas, fit.params[: len(betas)], atol=2e-3)


def compare_fits(case: Case) -> int:
    """All take turns. Returns icensmis' fastest `param` among those that reach our answer."""
    repeats = 5 if len(case.tests) < 10**5 else 1
    params = [param for param in (1, 2, 3) if agrees(case, param)]
    assert params, "icensmis did not reach our answer"
    jobs = [lambda end=end: end(case.fit()) for end in ENDS.values()]
    rounds = [
        [seconds(job, repeats) for job in jobs] + [case.in_r(FIT, x, repeats)[0] for x in params]
        for _ in range(5)
    ]
    ours, theirs = np.split(np.min(rounds, axis=0), [len(jobs)])
    param = params[np.argmin(theirs)]
    print(
        f"{case.title} ({peak_megabytes(case.fit):.0f} MB), against icmis(param = {param}), "
        f"which takes {1000 * min(theirs):.0f} ms"
    )
    for end, own in zip(ENDS, ours, strict=True):
        print(f"  {end}: x{min(theirs) / own:.1f} as fast ({1000 * own:.0f} ms)")
    return param


def compare_bootstraps(case: Case, param: int) -> None:
    theirs, spread, failed = case.in_r(BOOTSTRAP, param)
    resample = partial(case.fit().bootstrap, 1000, seed=1, progress=False)
    assert abs(resample().std_errors.iloc[0] / spread - 1) < 0.1
    ours = seconds(resample)
    print(
        f"  1,000 bootstrap replicates: x{theirs / ours:.1f} as fast as a loop of icmis "
        f"({ours:.2f} s, {peak_megabytes(resample):.0f} MB); icmis failed in {failed:.0f}"
    )


def main() -> None:
    try:
        if not run("requireNamespace('icensmis', quietly = TRUE)").item():
            print("R's icensmis is not installed, so adjusted_ph was not compared with it.")
            return
    except ImportError as error:
        print(f"Nothing was compared with R. {error}")
        return
    for case in (ascites(), simulated(800, 8, 5)):
        compare_bootstraps(case, compare_fits(case))
    for size in [(10_000, 8, 5), (100_000, 8, 5), (20_000, 24, 10)]:
        compare_fits(simulated(*size))
