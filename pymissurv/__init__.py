"""Survival analysis when the outcome is measured with error or the sample is biased."""

import pkgutil
from importlib import import_module
from types import ModuleType
from typing import Any

# Python started in a checkout finds this folder first, and `r_bridge` is not inside it.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"

from pymissurv import datasets, priors, simulate
from pymissurv.data.accuracy import SinceOnset, StudyCounts
from pymissurv.data.episodes import find_episodes
from pymissurv.data.surv import Surv
from pymissurv.data.thresholds import threshold_endpoints
from pymissurv.errors import (
    AccuracyWarning,
    AssumptionWarning,
    BootstrapWarning,
    BoundaryWarning,
    Cancelled,
    ConvergenceWarning,
    DataError,
    ExtrapolationWarning,
    FitWarning,
    MissingDataWarning,
    VisitWarning,
)
from pymissurv.models.adjusted_ph import adjusted_ph
from pymissurv.models.adjusted_ph.planning import power
from pymissurv.models.episodes import episode_duration
from pymissurv.models.kaplan_meier import kaplan_meier
from pymissurv.models.predictive_values import predictive_value_survival
from pymissurv.models.referral import referral_regression
from pymissurv.models.validation import validation_survival
from pymissurv.results.curve import SurvivalCurve
from pymissurv.results.fit import Fit
from pymissurv.results.sensitivity import sensitivity_analysis

__all__ = [
    "AccuracyWarning",
    "AssumptionWarning",
    "BootstrapWarning",
    "BoundaryWarning",
    "Cancelled",
    "ConvergenceWarning",
    "DataError",
    "ExtrapolationWarning",
    "Fit",
    "FitWarning",
    "MissingDataWarning",
    "SinceOnset",
    "StudyCounts",
    "Surv",
    "SurvivalCurve",
    "VisitWarning",
    "adjusted_ph",
    "datasets",
    "episode_duration",
    "find_episodes",
    "kaplan_meier",
    "power",
    "predictive_value_survival",
    "priors",
    "referral_regression",
    "sensitivity_analysis",
    "simulate",
    "threshold_endpoints",
    "validation_survival",
]


def load_ipython_extension(shell: Any) -> None:
    """`%load_ext pymissurv` adds `%pymissurv`, and lets `%%R` exchange our objects."""
    from pymissurv.widgets.extension import load

    load(shell)


def __getattr__(name: str) -> ModuleType:
    if name == "r_bridge":
        return import_module("pymissurv.r_bridge")
    raise AttributeError(f"module 'pymissurv' has no attribute {name!r}")
