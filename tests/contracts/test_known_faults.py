"""Faults that users of other survival packages have met."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymissurv as pm
from tests.conftest import CLEAN_ENVIRONMENT
from tests.support.fits import ASCITES, ASSUMED, MAKERS, fit_of


@pytest.mark.parametrize("conf_type", ["log", "log-log", "plain"])
def test_the_medians_interval_agrees_with_r_and_with_the_plot(r, conf_type):
    fit = pm.kaplan_meier("Surv(time, status) ~ 1", r("lung"), conf_type=conf_type)
    median = fit.curve.quantile(0.5).iloc[0, 1:].tolist()
    table = "summary(survfit(Surv(time, status) ~ 1, lung, conf.type = kind))$table[7:9]"
    assert median == r.numbers(table, kind=conf_type).tolist()
    band = pd.DataFrame(fit.plot().collections[0].get_paths()[0].vertices, columns=["x", "y"])
    edges = band.groupby("x")["y"]
    assert (edges.min() <= 0.5).idxmax() == median[1]
    assert edges.max()[lambda top: top > 0.5].index.max() == median[2]


def test_an_impossible_first_observation_names_the_subject():
    tests = pd.DataFrame({"id": [1, 1, 2, 2], "time": [1, 2, 1, 2], "result": [1, 0, 0, 1]})
    with pytest.raises(pm.DataError, match="subject 1 are impossible"):
        pm.adjusted_ph("result ~ 1", tests, sensitivity=1, specificity=1)
    with pytest.raises(pm.DataError, match="positive test at time 0 for subject 1"):
        pm.adjusted_ph("result ~ 1", tests.assign(time=tests["time"] - 1), **ASSUMED)


def test_a_model_that_cannot_be_identified_is_refused():
    with pytest.raises(pm.DataError, match="'twice'"):
        pm.adjusted_ph("result ~ age + twice", ASCITES.assign(twice=2 * ASCITES["age"]), **ASSUMED)
    stopped = ASCITES[ASCITES.groupby("id")["result"].cumsum() - ASCITES["result"] == 0]
    with pytest.raises(pm.DataError, match="sensitivity"):
        pm.adjusted_ph("result ~ 1", stopped, sensitivity="estimate", specificity=0.97)


def test_those_who_enter_at_an_event_time_are_not_at_risk():
    curve = pm.kaplan_meier(pm.Surv([0, 0, 2, 2], [2, 3, 4, 4], [1, 0, 0, 0])).curve
    assert (curve.n_risk[0], curve.survival[0]) == (2, 0.5)


# What some fits lack by design, and what they then say.
ABSENT = {
    "odds_ratios": "prevalent=",
    "replicates": "`fit.bootstrap()` returns a new fit",
    "loss": "nothing was minimised",
    "complete_case": "no gold endpoint",
    "hazard_ratios": "Only Weibull hazards",
    "aic": "no meaning with sampling weights",
}


@pytest.mark.parametrize("name", MAKERS)
def test_every_accessor_answers_or_says_why_not(name):
    fit, refusals = fit_of(name), {}
    for member in (each for each in dir(fit) if not each.startswith("_")):
        try:
            assert getattr(fit, member) is not None, member
        except (AttributeError, pm.DataError) as error:
            refusals[member] = str(error)
    assert refusals.keys() <= ABSENT.keys(), refusals
    assert all(ABSENT[member] in words for member, words in refusals.items()), refusals


INTERRUPTED = """
import multiprocessing, time, numpy as np, pymissurv as pm
ascites = pm.datasets.load("pbc_ascites")
fit = pm.adjusted_ph("result ~ trt", ascites, sensitivity=0.7, specificity=0.97)
tests = pm.simulate.infection_survey(300, episodes=100, survival=[0.9] * 9, sensitivity=0.8, seed=1)
def started(done, total, said=[]):
    if done and not said:
        said.append(print("started", flush=True))
try:
    {job}, n_jobs=2, progress=started)
except KeyboardInterrupt:
    for _ in range(100):
        if multiprocessing.active_children():
            time.sleep(0.1)
    print(len(multiprocessing.active_children()), len(fit.bootstrap(3, seed=1).replicates))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")
@pytest.mark.parametrize(
    "job", ["fit.bootstrap(500_000", "pm.episode_duration(tests, sensitivity=0.8, draws=100_000"]
)
def test_an_interrupt_leaves_no_worker_and_the_fit_usable(job):
    command = [sys.executable, "-c", INTERRUPTED.format(job=job)]
    with subprocess.Popen(command, env=CLEAN_ENVIRONMENT, stdout=subprocess.PIPE, text=True) as run:
        assert run.stdout.readline() == "started\n"
        os.kill(run.pid, signal.SIGINT)
        assert run.stdout.read().split() == ["0", "3"]


def test_a_file_is_whole_or_as_it_was(tmp_path, monkeypatch):
    path = tmp_path / "y.rds"
    pm.r_bridge.write_rds(pm.Surv([1]), path)
    real = Path.write_bytes

    def interrupted(self, content):
        real(self, content[:20])
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pm.r_bridge.write_rds(pm.Surv(np.arange(99)), path)
    assert list(tmp_path.iterdir()) == [path]
    assert len(pm.r_bridge.read_rds(path)) == 1
