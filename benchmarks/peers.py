"""adjusted_ph against R's icensmis, and kaplan_meier against R's survfit and lifelines."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.timing import peak_megabytes, seconds, side_by_side
from pymissurv.arrays import Floats
from pymissurv.r_bridge import RError, run

ACCURACY = {"sensitivity": 0.8, "specificity": 0.95}
# The time is taken inside R, so sending the data there does not count against it.
TIMED = """
best <- function(job, repeats) {
    min(replicate(repeats, {
        gc()
        start <- Sys.time()
        job()
        difftime(Sys.time(), start, units = "secs")
    }))
}
"""
ICMIS = """
icmis <- function(d) icensmis::icmis(id, time, result, d, 0.8, 0.95, reformulate(names(d)[-(1:3)]),
                                     param = param, control = list(maxit = 1000))
"""
BOOTSTRAP = """
rows <- split(seq_len(nrow(d)), d$id)
set.seed(1)
samples <- replicate(1000, simplify = FALSE, {
    drawn <- rows[sample(length(rows), replace = TRUE)]
    transform(d[unlist(drawn), ], id = rep(seq_along(drawn), lengths(drawn)))
})
time <- best(function() betas <<- sapply(samples, function(x) icmis(x)$coefficient[1, 1]), 1)
c(time, sd(betas))
"""


def study(n: int, visits: int, terms: int) -> tuple[str, pd.DataFrame]:
    """A third have the event. Log hazard ratios run from -0.5 to 0.5, for normal covariates."""
    rng = np.random.default_rng(1)
    covariates = rng.normal(size=(n, terms))
    onset = rng.exponential(visits / 0.4 / np.exp(covariates @ np.linspace(-0.5, 0.5, terms)))
    subject, time = np.repeat(np.arange(n), visits), np.tile(np.arange(1, visits + 1), n)
    result = rng.random(len(time)) < np.where(time >= onset[subject], 0.8, 0.05)
    columns = {f"x{number}": column[subject] for number, column in enumerate(covariates.T)}
    tests = pd.DataFrame({"id": subject, "time": time, "result": result.astype(int)} | columns)
    return f"result ~ {' + '.join(columns)}", tests


def icmis_seconds(tests: pd.DataFrame, param: int, repeats: int = 1) -> Floats:
    """The time, then the log-likelihood and the coefficients."""
    code = "c(best(function() fit <<- icmis(d), n), fit$loglik, fit$coefficient[, 1])"
    return run(TIMED + ICMIS + code, d=tests, param=param, n=repeats)


def agrees(tests: pd.DataFrame, fit: pm.Fit, param: int) -> bool:
    try:
        _, value, *betas = icmis_seconds(tests, param)
    except RError:
        return False
    assert value < fit.log_likelihood + 1e-6, "icensmis found a higher maximum"
    return np.allclose(betas, fit.params[: len(betas)], atol=2e-3)


def best_times(job: Callable[[], pm.Fit], tests: pd.DataFrame) -> tuple[float, float, int]:
    """Ours, icensmis' at its fastest `param`, and which that is. All take turns."""
    fit, repeats = job(), 5 if len(tests) < 10**5 else 1
    params = [param for param in (1, 2, 3) if agrees(tests, fit, param)]
    assert params, "icensmis did not reach our answer"
    rounds = []
    for _ in range(5):
        rounds.append([seconds(lambda: job().std_errors, repeats)])
        rounds[-1] += [icmis_seconds(tests, param, repeats)[0] for param in params]
    ours, *theirs = np.min(rounds, axis=0)
    return ours, min(theirs), params[np.argmin(theirs)]


def against_icensmis() -> None:
    for n, visits, terms in [(800, 8, 5), (10_000, 8, 5), (100_000, 8, 5), (20_000, 24, 10)]:
        formula, tests = study(n, visits, terms)
        job = partial(pm.adjusted_ph, formula, tests, **ACCURACY)
        ours, theirs, param = best_times(job, tests)
        print(
            f"adjusted_ph, {n:,} subjects, {visits} visits, {terms} covariates: "
            f"x{theirs / ours:.1f} as fast as icmis(param = {param}) "
            f"({1000 * ours:.0f} ms, {peak_megabytes(job):.0f} MB)"
        )
        if n == 800:
            theirs, spread = run(TIMED + ICMIS + BOOTSTRAP, d=tests, param=param)
            resample = partial(job().bootstrap, 1000, seed=1, progress=False)
            assert abs(resample().std_errors.iloc[0] / spread - 1) < 0.1
            ours = seconds(resample)
            print(
                f"  1,000 bootstrap replicates: x{theirs / ours:.1f} as fast as a loop of icmis "
                f"({ours:.2f} s, {peak_megabytes(resample):.0f} MB)"
            )


def kaplan_meier(with_r: bool) -> None:
    try:
        from lifelines import KaplanMeierFitter
    except ImportError:
        KaplanMeierFitter = None
        print("lifelines is not installed, so it was not compared.")
    rng = np.random.default_rng(1)
    time, status = rng.exponential(size=1_000_000), (rng.random(1_000_000) < 0.7).astype(int)
    for name, times in [("continuous", time), ("tied", np.ceil(365 * time))]:
        data = pd.DataFrame({"time": times, "status": status})
        job = partial(pm.kaplan_meier, "Surv(time, status) ~ 1", data)
        curve, ours = job().curve, seconds(job, 5)
        line = f"kaplan_meier, a million {name} times "
        line += f"({1000 * ours:.0f} ms, {peak_megabytes(job):.0f} MB)"
        if with_r:
            code = "c(best(function() fit <<- survfit(Surv(time, status) ~ 1, d), 1), fit$surv)"
            rounds = [(run(TIMED + code, d=data), seconds(job)) for _ in range(3)]
            assert np.allclose(rounds[0][0][1:], curve.survival)
            theirs, ours = np.min([(answer[0], own) for answer, own in rounds], axis=0)
            line += f": x{theirs / ours:.1f} as fast as survfit"
        if KaplanMeierFitter is not None:
            other = partial(KaplanMeierFitter().fit, times, status)
            assert (
                abs(other().predict(np.median(times)) - curve.at(np.median(times))["survival"][0])
                < 1e-5
            )
            theirs, ours = side_by_side(other, job)
            line += f"; x{theirs / ours:.1f} as fast as lifelines"
        print(line)


def main() -> None:
    try:
        with_r, with_icensmis = True, run("requireNamespace('icensmis', quietly = TRUE)").item()
    except ImportError as error:
        with_r = with_icensmis = False
        print(f"Nothing was compared with R. {error}")
    if with_icensmis:
        against_icensmis()
    else:
        print("R's icensmis is not installed, so adjusted_ph was not compared with it.")
    kaplan_meier(with_r)
