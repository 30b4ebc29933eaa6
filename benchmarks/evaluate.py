"""`fit.evaluate`: on real data, and at scale."""

from functools import partial

import pymissurv as pm
from benchmarks.papers.risk_scores import fitted, study
from benchmarks.timing import seconds, side_by_side


def main() -> None:
    for name, options in {"pbc_ascites": {}, "pbc_cohort": {"death": "Surv(futime, died)"}}.items():
        tests, accuracy = pm.datasets.load(name), {"sensitivity": 0.7, "specificity": 0.97}
        fit = pm.adjusted_ph("result ~ log(bili) + albumin", tests, **accuracy | options)
        print(f"{name}, the fit's own risks: {seconds(partial(fit.evaluate, 5)):.2f} s")
    fits = [fitted(study(n, "proportional", 1)[1], "proportional", "z") for n in (10_000, 100_000)]
    for title, score in {"An outside score": "rough", "Own risks, with optimism": None}.items():
        tenth, whole = side_by_side(*(partial(x.evaluate, 5, score=score) for x in fits), repeats=2)
        print(f"{title}, 10,000 -> 100,000 subjects: time x{whole / tenth:.1f} ({whole:.2f} s)")
