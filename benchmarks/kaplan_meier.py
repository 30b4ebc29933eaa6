"""kaplan_meier against R's survfit and lifelines."""

import subprocess
from functools import partial

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.timing import TIMED, peak_megabytes, seconds, side_by_side
from pymissurv.r_bridge import run

REAL_CAUSES = {
    "mgus2": """with(survival::mgus2, data.frame(time = ifelse(pstat == 0, futime, ptime),
        cause = factor(ifelse(pstat == 0, 2 * death, 1))))""",
    "transplant": "with(survival::transplant, data.frame(time = futime, cause = event))",
    "flchain, by cause of death": """with(survival::flchain, data.frame(time = futime, cause =
        factor(ifelse(death == 0, 0, match(chapter, c('Circulatory', 'Neoplasms'), 3)))))""",
}


def main() -> None:
    try:
        with_r = run("TRUE").item()
    except ImportError as error:
        with_r = False
        print(f"Nothing was compared with R. {error}")
    try:
        from lifelines import KaplanMeierFitter
    except ImportError:
        KaplanMeierFitter = None
        print("lifelines is not installed, so it was not compared.")
    rng = np.random.default_rng(1)
    time, status = rng.exponential(size=1_000_000), (rng.random(1_000_000) < 0.7).astype(int)
    tables = {
        "a million continuous times": pd.DataFrame({"time": time, "status": status}),
        "a million tied times": pd.DataFrame({"time": np.ceil(365 * time), "status": status}),
    }
    if with_r:
        tables["flchain"] = run(
            "with(survival::flchain, data.frame(time = futime, status = death))"
        )
    for name, data in tables.items():
        times, status = data["time"].to_numpy(), data["status"].to_numpy()
        job = partial(pm.kaplan_meier, "Surv(time, status) ~ 1", data)
        curve, ours = job().curve, seconds(job, 5)
        line = f"kaplan_meier, {name} "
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
    competing_causes(with_r)
    intervals(with_r)


def competing_causes(with_r: bool) -> None:
    rng = np.random.default_rng(2)

    def simulated(size: int) -> pd.DataFrame:
        cause = pd.Categorical.from_codes(rng.integers(0, 3, size), ["censored", "a", "b"])
        return pd.DataFrame({"time": rng.exponential(size=size), "cause": cause})

    tables = {"a million continuous times": simulated(1_000_000)}
    if with_r:
        tables["10,000 continuous times"] = simulated(10_000)
        tables |= {name: run(code) for name, code in REAL_CAUSES.items()}
    for name, data in tables.items():

        def job(data: pd.DataFrame = data) -> pm.StateCurves:
            return pm.kaplan_meier("Surv(time, cause) ~ 1", data).state_curves

        ours = seconds(job, 5)
        line = f"Aalen-Johansen, {name} ({1000 * ours:.1f} ms, {peak_megabytes(job):.0f} MB)"
        if with_r and len(data) < 1_000_000:  # survfit's time grows with the square
            code = "c(best(function() fit <<- survfit(Surv(time, cause) ~ 1, d), 1), fit$std.err)"
            rounds = [(run(TIMED + code, d=data), seconds(job, 5)) for _ in range(3)]
            assert np.allclose(rounds[0][0][1:], job().std_err.T.ravel(), rtol=0, atol=1e-10)
            theirs, ours = np.min([(answer[0], own) for answer, own in rounds], axis=0)
            line += f": x{theirs / ours:.1f} as fast as survfit"
        print(line, flush=True)


def intervals(with_r: bool) -> None:
    """Each subject has their own visits. R runs once, in a process that can be stopped."""
    formula = "Surv(left, right, type = 'interval2') ~ 1"
    for size in (10_000, 100_000):
        rng = np.random.default_rng(3)
        onset, visits = 4 * rng.weibull(1.5, size), rng.uniform(0.5, 1.5, (size, 6)).cumsum(axis=1)
        ends = np.pad(visits, [(0, 0), (1, 1)], constant_values=np.nan)
        before, rows = (visits < onset[:, None]).sum(axis=1), np.arange(size)
        data = pd.DataFrame({"left": ends[rows, before], "right": ends[rows, before + 1]})
        job = partial(pm.kaplan_meier, formula, data)
        ours = seconds(job)
        line = f"Turnbull, {size:,} subjects ({1000 * ours:.0f} ms, {peak_megabytes(job):.0f} MB)"
        if with_r and size == 10_000:
            theirs = survfit_seconds(formula, data, limit := max(60, 150 * ours))
            line += f": x{(theirs or limit) / ours:.0f} as fast as survfit"
            line += "" if theirs else f", or more: R was stopped at {limit:.0f} s"
        print(line, flush=True)


def survfit_seconds(formula: str, data: pd.DataFrame, limit: float) -> float | None:
    """None if it takes more than the `limit`. Starting R and reading the data get 5 s more."""
    code = "library(survival); d <- read.csv(file('stdin')); "
    code += f"cat(system.time(survfit({formula}, d))[['elapsed']])"
    try:
        done = subprocess.run(
            ["Rscript", "-e", code],
            input=data.to_csv(index=False),
            capture_output=True,
            text=True,
            check=True,
            timeout=limit + 5,
        )
    except subprocess.TimeoutExpired:
        return None
    return float(done.stdout)
