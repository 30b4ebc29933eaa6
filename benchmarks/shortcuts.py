"""What each numerical shortcut in `adjusted_ph` gains over the plain way."""

from collections.abc import Callable
from unittest.mock import patch

import numpy as np

import pymissurv as pm
from benchmarks.studies import ACCURACY, study
from benchmarks.timing import side_by_side
from pymissurv.inference.search.policy import estimate
from pymissurv.models.adjusted_ph.visits import model, resample, starts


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
            likelihood(point)

    compare("The compiled likelihood, against NumPy", evaluate, type(likelihood), "is_fused", False)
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
        resample,
        "BatchedRefit",
        lambda one: one,
    )
    options = {"sensitivity": "estimate", "specificity": "estimate"}
    compare(
        "Merging subjects with equal data, with accuracies estimated",
        lambda: pm.adjusted_ph("result ~ I(x0 > 0)", tests, **options),
        model,
        "_patterns",
        lambda covariates, *_: (np.arange(covariates.shape[-2]),) * 2,
    )
