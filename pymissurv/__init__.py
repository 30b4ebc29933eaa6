"""Survival analysis when the outcome is measured with error or the sample is biased."""

import pkgutil
from importlib import import_module
from types import ModuleType
from typing import Any

# Python started in a checkout finds this folder first, and `r_bridge` is not inside it.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"

from pymissurv import datasets, priors, simulate
from pymissurv.columns.surv import Surv
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.states.curves import StateCurves
from pymissurv.display.table_files import write_table
from pymissurv.errors import (
    AccuracyWarning,
    AssumptionWarning,
    BootstrapWarning,
    BoundaryWarning,
    Cancelled,
    ConvergenceWarning,
    DataError,
    ExtrapolationWarning,
    FileWarning,
    FitWarning,
    MissingDataWarning,
    VisitWarning,
)
from pymissurv.io import read_table
from pymissurv.models.adjusted_ph import adjusted_ph
from pymissurv.models.adjusted_ph.planning import power
from pymissurv.models.episodes import episode_duration
from pymissurv.models.kaplan_meier import kaplan_meier
from pymissurv.models.multistate import multistate
from pymissurv.models.predictive_values import predictive_value_survival
from pymissurv.models.referral import referral_regression
from pymissurv.models.two_phase import validation_ph
from pymissurv.models.two_phase.planning import plan_validation
from pymissurv.models.validation import validation_survival
from pymissurv.results.fit import Fit
from pymissurv.results.pooling.pool import pool
from pymissurv.results.sensitivity import sensitivity_analysis
from pymissurv.studies.episodes import find_episodes
from pymissurv.studies.repeated.accuracy import SinceOnset, StudyCounts
from pymissurv.studies.thresholds import threshold_endpoints
from pymissurv.studies.wide import wide_to_long

__all__ = [
    "AccuracyWarning",
    "AssumptionWarning",
    "BootstrapWarning",
    "BoundaryWarning",
    "Cancelled",
    "ConvergenceWarning",
    "DataError",
    "ExtrapolationWarning",
    "FileWarning",
    "Fit",
    "FitWarning",
    "MissingDataWarning",
    "SinceOnset",
    "StateCurves",
    "StudyCounts",
    "Surv",
    "SurvivalCurve",
    "VisitWarning",
    "adjusted_ph",
    "datasets",
    "episode_duration",
    "find_episodes",
    "kaplan_meier",
    "multistate",
    "plan_validation",
    "pool",
    "power",
    "predictive_value_survival",
    "priors",
    "read_table",
    "referral_regression",
    "sensitivity_analysis",
    "simulate",
    "threshold_endpoints",
    "validation_ph",
    "validation_survival",
    "wide_to_long",
    "workbench",
    "write_table",
]


def workbench(data: Any = None, *, method: str | None = None, background: bool = True) -> Any:
    """Open the workbench in a Jupyter notebook: fit, bootstrap and compare by moving controls.

    Parameters
    ----------
    data : DataFrame, R data.frame or path, optional
        Without it, choose a file or an example in the workbench.
    method : str, optional
        The name of an estimator, such as "adjusted_ph", to skip the opening question.
    background : bool
        Whether fits run in a thread, so that they can be cancelled. Set it to False where a
        notebook does not show updates from threads, as is reported of Colab.

    Returns
    -------
    pymissurv.widgets.Workbench
        Its `fit` is the current result.

    Examples
    --------
    >>> import pymissurv as pm
    >>> bench = pm.workbench(pm.datasets.load("pbc_ascites"), method="adjusted_ph")
    >>> bench.fit.n
    270
    >>> bench.close()
    """
    from pymissurv.widgets import Workbench

    return Workbench(data, method=method, background=background)


def load_ipython_extension(shell: Any) -> None:
    """`%load_ext pymissurv` adds `%pymissurv`, and lets `%%R` exchange our objects."""
    from pymissurv.widgets.extension import load

    load(shell)


def __getattr__(name: str) -> ModuleType:
    if name in ("r_bridge", "widgets"):
        return import_module(f"pymissurv.{name}")
    raise AttributeError(f"module 'pymissurv' has no attribute {name!r}")
