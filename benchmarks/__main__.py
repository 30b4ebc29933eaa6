"""Run every benchmark, or those named on the command line."""

import sys
from importlib import import_module

from pymissurv.errors import quietly

ALL = ["icensmis", "harder_fits", "kaplan_meier", "files", "scaling", "shortcuts", "cohorts"]
ALL += ["start", "endpoints", "two_phase", "referral", "episodes", "conversion", "workbench"]
ALL += ["strata", "limits", "screening", "multistate", "imputation", "evaluate", "million"]

for name in sys.argv[1:] or ALL:
    print(f"\n== {name}", flush=True)
    with quietly():
        import_module(f"benchmarks.{name}").main()
