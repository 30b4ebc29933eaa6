"""What each numerical shortcut in `adjusted_ph` gains over the plain way."""

from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np

import pymissurv as pm
from benchmarks.studies import ACCURACY, study
from benchmarks.timing import side_by_side
from pymissurv.compilation import ENGINE, SHORTCUT
from pymissurv.inference.search.policy import estimate
from pymissurv.models.adjusted_ph.likelihood.hazards import People
from pymissurv.models.adjusted_ph.visits import starts
from pymissurv.models.adjusted_ph.visits.shortcut.batched import BatchedRefit


def compare(title: str, job: Callable[[], object], owner: object, name: str, plain: object) -> None:
    """Time `job` as it is, and with the member `name` of `owner` replaced by `plain`."""

    def without() -> None:
        with patch.object(owner, name, plain):
            job()

    job()
    ours, other = side_by_side(job, without, repeats=9)
    print(f"{title}: x{other / ours:.2f}")


def main() -> None:
    formula, tests = study(10_000, 8, 5)
    solution = pm.adjusted_ph(formula, tests, **ACCURACY)._solution
    likelihood, point = solution.model.likelihood, solution.best.point

    def evaluate() -> None:
        for _ in range(20):
            likelihood.derivatives(point)

    compare("The shortcut, against the engine", evaluate, SHORTCUT, "pays", lambda *_: False)
    options = {"death": "Surv(futime, died)"} | ACCURACY
    fit = partial(
        pm.adjusted_ph, "result ~ arm", pm.simulate.illness_death(1000, seed=1), **options
    )
    compare("The compiled engine with death, against NumPy", fit, ENGINE, "pays", lambda *_: False)
    compare(
        "The informed start, against a flat one",
        lambda: estimate(solution.model.search),
        starts,
        "informed_start",
        starts.flat_start,
    )
    small = pm.adjusted_ph(*study(800, 8, 5), **ACCURACY)
    compare(
        "Replicates fitted together, against one by one",
        lambda: small.bootstrap(200, seed=1),
        BatchedRefit,
        "if_suited",
        lambda one, _: one,
    )
    options = {"sensitivity": "estimate", "specificity": "estimate"}
    compare(
        "Merging subjects with equal data, with accuracies estimated",
        lambda: pm.adjusted_ph("result ~ I(x0 > 0)", tests, **options),
        People,
        "patterns",
        lambda people, *_: (np.arange(people.size),) * 2,
    )
