"""The same calls on a Dask cluster on loopback, with a worker lost part-way."""

import os
import signal
import sys
from functools import partial

import dask
import joblib
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info

import pymissurv as pm
from pymissurv.errors import quietly
from pymissurv.inference.parallel import run_batches
from tests.support.fits import ASCITES, ASSUMED, fit_of

# Dask leaves the sockets of a killed worker to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    # Dask would otherwise hold BLAS to one thread by itself.
    unlimited = {"distributed.nanny.pre-spawn-environ.OPENBLAS_NUM_THREADS": "2"}
    with (
        dask.config.set(unlimited),
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as own,
    ):
        yield own


def on_cluster(job):
    with joblib.parallel_config(backend="dask"):
        return job()


class Counted:
    """A job that counts, in each process, how often it has arrived there."""

    def __init__(self):
        self.data = bytes(100_000)

    def __setstate__(self, state):
        self.__dict__.update(state)
        os.environ["ARRIVALS"] = os.environ.get("ARRIVALS", "") + "."

    def __call__(self, batch):
        blas = [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]
        return [(os.getpid(), len(os.environ["ARRIVALS"]), max(blas))]


def test_data_go_to_each_worker_once_and_blas_keeps_to_one_thread(client):
    options = {"n_jobs": -1, "progress": False, "cancel": None}
    seen = on_cluster(partial(run_batches, Counted(), range(200), 200, "", **options))
    assert {pid for pid, _, _ in seen} == set(client.run(os.getpid).values())
    assert {(arrivals, blas) for _, arrivals, blas in seen} == {(1, 1)}


def test_a_grid_and_a_study_give_the_answers_of_one_machine(client):
    grid = partial(
        pm.sensitivity_analysis,
        fit_of("adjusted_ph"),
        sensitivity=[0.6, 0.8],
        specificity=[0.96, 0.99],
    )
    study = partial(
        pm.simulate.study,
        partial(pm.simulate.uniform_endpoints, 40, correlation=0.5, missing=0.6),
        lambda data: pm.validation_survival(
            "Surv(time, status) ~ 1", data, gold="Surv(gold_time, gold_status)"
        ),
        truth={2: 0.75},
        runs=40,
        seed=1,
    )
    assert_frame_equal(on_cluster(grid).to_frame(), grid().to_frame(), check_exact=True)
    assert_frame_equal(on_cluster(study), study(), check_exact=True)


def _ascites(formula, **options):
    with quietly():
        return pm.adjusted_ph(formula, ASCITES, **ASSUMED | options)


RESAMPLED = {
    name: partial(fit_of, name)
    for name in [
        "adjusted_ph, death",
        "adjusted_ph, by age",
        "adjusted_ph, late entry",
        "validation, raking",
        "validation_ph",
        "validation_ph, every option",
    ]
} | {
    "clusters": partial(_ascites, "result ~ log(bili)", cluster="id %% 40"),
    "estimated accuracy": partial(_ascites, "result ~ log(bili)", specificity="estimate"),
    "errors that persist": partial(_ascites, "result ~ log(bili)", error_correlation="estimate"),
}


@pytest.mark.filterwarnings("ignore::pymissurv.BootstrapWarning")
@pytest.mark.parametrize("name", RESAMPLED)
def test_a_bootstrap_has_the_digits_of_one_machine(client, name):
    resample = partial(RESAMPLED[name]().bootstrap, 24, seed=1, progress=False)
    there, here = on_cluster(resample), resample()
    assert len(here.replicates) > 12
    assert_frame_equal(there.replicates, here.replicates, check_exact=True)
    assert_frame_equal(there.curve.to_frame(), here.curve.to_frame(), check_exact=True)


@pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")
def test_a_bootstrap_survives_the_loss_of_a_worker(client):
    fit, before, lost = fit_of("adjusted_ph"), list(client.run(os.getpid).values()), []

    def lose_one(done, total):
        if not lost:
            os.kill(before[0], signal.SIGKILL)
            lost.append(done)

    there = on_cluster(partial(fit.bootstrap, 10_000, seed=1, progress=lose_one))
    assert lost[0] < 2000
    assert_frame_equal(there.replicates, fit.bootstrap(10_000, seed=1).replicates, check_exact=True)
