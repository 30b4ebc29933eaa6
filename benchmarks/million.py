"""A million subjects with death: the fit, and its bootstrap on a cluster of processes."""

import resource
import time

import joblib
from distributed import Client, LocalCluster

import pymissurv as pm

OPTIONS = {"death": "Surv(futime, died)", "sensitivity": 0.8, "specificity": 0.97}


def main() -> None:
    tests, start = pm.simulate.illness_death(1_000_000, seed=1), time.perf_counter()
    fit = pm.adjusted_ph("result ~ arm", tests, baseline="piecewise", df=3, **OPTIONS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # on Linux
    print(
        f"A million subjects, {len(tests):,} rows: {time.perf_counter() - start:.0f} s, and the "
        f"process peaked at {peak:.1f} GB. The log hazard ratio of 0.7 is {fit.params['arm']:.3f}",
        flush=True,
    )
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    start = time.perf_counter()
    with (
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        there = fit.bootstrap(2, seed=1, progress=False)
    print(f"Two replicates on Dask: {time.perf_counter() - start:.0f} s", flush=True)
    assert there.replicates.equals(fit.bootstrap(2, seed=1, progress=False).replicates)
    print("They have the digits of one process.")
