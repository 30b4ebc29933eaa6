"""episode_duration at the size of Blake's survey: preparation, scaling and sampling."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pymissurv as pm
from benchmarks.timing import peak_megabytes, seconds, side_by_side
from pymissurv.errors import Notes
from pymissurv.formula.table import Table
from pymissurv.models.episodes.likelihood import Likelihood
from pymissurv.studies.day_sensitivity import DaySensitivity, sensitivity_by_day
from pymissurv.studies.episodes import Episodes
from pymissurv.studies.survey import read_survey

PEOPLE, WINDOW = 437_590, (1, 58)
DAYS = np.arange(1, 120)
TRUTH = 0.93 * stats.gamma.sf(DAYS, 4, scale=4.3) + 0.07 * stats.gamma.sf(DAYS, 5, scale=12)
RELEASE = "2e5fd06"
# Prints the best time of the default fit, once its workers have started.
TIMED_FIT = """
import sys, timeit, pandas as pd, pymissurv as pm
tests, total = pd.read_pickle(sys.argv[1]), pm.priors.NegativeBinomial(10_000, 22_047)
options = {"window": (1, 58), "total_episodes": total, "seed": 1, "progress": False}
fit = lambda: pm.episode_duration(tests, sensitivity=0.8, **options)
print(min(timeit.repeat(fit, number=1, repeat=3)), pm.__file__)
"""


def falling(day: int) -> float:
    return max(0.9 - 0.008 * day, 0.5)


def survey(people: int, total: int, sensitivity: DaySensitivity, seed: int = 1) -> pd.DataFrame:
    return pm.simulate.infection_survey(
        people, episodes=total, survival=TRUTH, sensitivity=sensitivity, seed=seed
    )


def prepare(tests: pd.DataFrame, sensitivity: DaySensitivity) -> Likelihood:
    episodes = Episodes.of(read_survey(Table(tests, Notes()), "id", "day", "result", WINDOW), 90)
    return Likelihood.of(episodes.detected(), sensitivity_by_day(sensitivity, 120), True, None)


def main() -> None:
    small, large = survey(PEOPLE // 10, 1_000, 0.8), survey(PEOPLE, 10_000, 0.8)
    for name, sensitivity, change in [
        ("constant sensitivity", 0.8, lambda tests: tests),
        ("falling sensitivity", falling, lambda tests: tests),
        ("rows shuffled", 0.8, lambda tests: tests.sample(frac=1, random_state=1)),
    ]:
        jobs = [partial(prepare, change(tests), sensitivity) for tests in (small, large)]
        tenth, whole = side_by_side(*jobs)
        print(
            f"episodes, preparing {len(large):,} tests, {name}: {whole:.1f} s and "
            f"{peak_megabytes(jobs[1]):.0f} MB; x{whole / tenth:.1f} the time of a tenth"
        )
    total, fits = pm.priors.NegativeBinomial(10_000, 22_047), []

    def fit(n_jobs: int) -> None:
        options = {"window": WINDOW, "total_episodes": total, "seed": 1, "progress": False}
        fits.append(pm.episode_duration(large, sensitivity=0.8, n_jobs=n_jobs, **options))

    first, two, one = (seconds(partial(fit, n_jobs), 1) for n_jobs in (2, 2, 1))
    assert fits[0].params.equals(fits[2].params)
    print(
        f"episodes, the default fit of {fits[0].episodes['used'].sum():,} episodes: "
        f"{fits[0].summary()['ess_bulk'].iloc[0]:,.0f} effective draws of the mean in "
        f"{first:.0f} s; once workers have started, two cores are x{one / two:.1f} as fast as one"
    )
    against_release(large)
    joint_cost(large.assign(group=large["id"] % 2), total)


def against_release(tests: pd.DataFrame) -> None:
    """Each runs in a process of its own, and they take turns."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", RELEASE], cwd=root, capture_output=True)
    if archive.returncode:
        print(f"This clone lacks the commit {RELEASE}, so episodes were not compared with it.")
        return
    with TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        tests.to_pickle(table := Path(folder, "tests.pickle"))

        def timed(source: Path) -> float:
            command = [sys.executable, "-W", "ignore", "-c", TIMED_FIT, table]
            environment = os.environ | {"PYTHONPATH": str(source)}
            printed = subprocess.check_output(command, cwd=source, env=environment, text=True)
            best, imported = printed.split(maxsplit=1)
            assert Path(imported).resolve().is_relative_to(source.resolve())
            return float(best)

        theirs, ours = np.min([[timed(Path(folder)), timed(root)] for _ in range(2)], axis=0)
    print(f"episodes, the default fit: x{theirs / ours:.1f} as fast as {RELEASE} ({ours:.1f} s)")


def joint_cost(tests: pd.DataFrame, total: pm.priors.NegativeBinomial) -> None:
    """The default fit with each set of unknowns, against the plain one, on one core."""
    unknown, costs = {"sensitivity": "estimate", "incidence": "estimate"}, []
    cases: dict[str, dict[str, Any]] = {
        "nothing": {"sensitivity": 0.8},
        "the sensitivity and incidence": unknown,
        "those and two groups": unknown | {"formula": "~ group"},
    }
    for name, options in cases.items():
        start = time.process_time()
        fit = pm.episode_duration(
            tests, window=WINDOW, total_episodes=total, seed=1, n_jobs=1, progress=False, **options
        )
        costs.append(time.process_time() - start)
        summary = fit.summary()
        print(
            f"episodes, estimating {name}: x{costs[-1] / costs[0]:.1f} the plain fit's time; R-hat "
            f"{summary['r_hat'].max():.3f}, {summary[['ess_bulk', 'ess_tail']].min().min():,.0f} "
            f"effective draws or more, {fit.divergences} divergences"
        )
