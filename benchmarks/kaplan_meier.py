"""kaplan_meier against R's survfit and lifelines."""

from functools import partial

import numpy as np
import pandas as pd

import pymissurv as pm
from benchmarks.timing import TIMED, peak_megabytes, seconds, side_by_side
from pymissurv.r_bridge import run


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
