"""Rerun every paper, or those named on the command line."""

import sys
from importlib import import_module

ALL = [
    "meier",
    "zee_xie",
    "joeng",
    "tom",
    "blake",
    "cohorts",
    "assumptions",
    "accuracies",
    "hazard_shapes",
    "two_phase",
    "coverage",
    "differences",
    "averages",
    "screening",
    "stages",
    "intervals",
    "imputation",
    "risk_scores",
    "unknown_sensitivity",
    "uncertain_onset",
    "budget",
]

for name in sys.argv[1:] or ALL:
    import_module(f"benchmarks.papers.{name}").main()
