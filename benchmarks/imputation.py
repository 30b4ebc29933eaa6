"""What 20 imputations cost, in plain fits of one completed table."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import pymissurv as pm
from benchmarks.multistate import CAV, MISREAD, STAGES
from benchmarks.papers.imputation import DESIGNS
from benchmarks.timing import side_by_side
from pymissurv.r_bridge import run


def compare(title: str, fit: Callable[..., Any], data: pd.DataFrame) -> None:
    impute = partial(fit, data, missing="impute", seed=1, progress=False)
    completed = impute().completed[0]
    plain, whole = side_by_side(lambda: fit(completed).std_errors, lambda: impute().std_errors)
    print(f"{title}: {whole / plain:.0f} plain fits ({whole:.2f} s)", flush=True)


def main() -> None:
    for name, design in DESIGNS.items():
        compare(f"{name}, 5,000 subjects", design.fit, design.generate(5000, 1))
    design = DESIGNS["A number"]
    smooth = partial(design.fit, baseline="spline")
    compare("A number, in continuous time", smooth, design.generate(5000, 1))
    formula = "Surv(futime + 1, death) ~ age + sex + log(creatinine)"
    exact = partial(pm.adjusted_ph, formula, sensitivity=1, specificity=1, baseline="weibull")
    compare("flchain, with creatinine missing for 1,350", exact, run("survival::flchain"))
    options: dict[str, Any] = {"transitions": STAGES, **CAV, **MISREAD}
    stages = partial(pm.multistate, "state ~ I(pdiag == 'IHD')", **options)
    compare("cav, with the diagnosis missing for 8", stages, run("msm::cav"))
