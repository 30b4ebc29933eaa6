"""A cold start: the import, and the first printed fit with nothing compiled."""

import os
import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

from benchmarks.timing import seconds, side_by_side

FIT = """import pymissurv as pm
tests = pm.datasets.load("{}")
repr(pm.adjusted_ph("result ~ log(bili) + trt", tests, sensitivity=0.7,
                    specificity=0.97, death={!r}))
"""
FITS = {
    "on visits": FIT.format("pbc_ascites", None)
    + "assert 'numba' not in __import__('sys').modules",
    "with death": FIT.format("pbc_cohort", "Surv(futime, died)"),
}


def python(code: str, **environment: str) -> None:
    # Installed packages have their bytecode, so this one must be allowed to keep its own.
    settings = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    subprocess.run([sys.executable, "-c", code], env=settings, check=True)


def cold(code: str) -> None:
    with TemporaryDirectory() as cache:
        python(code, NUMBA_CACHE_DIR=cache)


def main() -> None:
    jobs = (partial(python, f"import {names}") for names in ("pymissurv", "pandas, scipy.special"))
    ours, base = side_by_side(*jobs, repeats=5)
    print(
        f"import pymissurv: x{ours / base:.2f} the time of pandas and scipy.special ({ours:.2f} s)"
    )
    for title, code in FITS.items():
        bare, first = side_by_side(partial(python, "import pymissurv"), partial(cold, code))
        later = seconds(partial(python, code))
        print(
            f"A new Python, to a printed fit {title}: x{first / bare:.1f} the import, with an "
            f"empty cache ({first:.1f} s); then {later:.1f} s"
        )
