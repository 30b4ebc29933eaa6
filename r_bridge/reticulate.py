"""What the R package calls.

reticulate's own conversions lose NAs and cannot read current NumPy or pandas. So arguments arrive,
and results leave, as the bytes of R's `serialize`.
"""

import atexit
import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

import pymissurv
from pymissurv.columns.labels import label
from pymissurv.curves.curve import COUNTS_THE_DEAD, SurvivalCurve
from pymissurv.errors import DataError
from pymissurv.estimators import estimator_of
from pymissurv.formula.evaluate import NAMED_FUNCTIONS
from pymissurv.formula.operators import OPERATORS
from pymissurv.inference.intervals import percentile_p_values
from pymissurv.models.adjusted_ph.diagnostics.goodness import GoodnessOfFit
from pymissurv.models.adjusted_ph.planning import Power
from pymissurv.models.episodes.fit import EpisodeFit
from pymissurv.models.episodes.sensitivity import FittedSensitivity
from pymissurv.models.referral.fit import ReferralFit
from pymissurv.models.two_phase.planning import ValidationPlan
from pymissurv.results.fit import Fit
from pymissurv.results.sensitivity import SensitivityAnalysis
from pymissurv.results.view import FitView

from .answers import curve_with_rows_at, figure, linear_predictors, rows_suffice
from .estimates import CLASS, estimate_fields
from .rds import serialise, unserialise
from .translate import to_python, to_value
from .values import RValue, named_list, strings

# R has no scalars, so these stay vectors even with one element.
_VECTORS = {"visits", "knots", "subset", "weights", "values", "k", "covariance", "rho", "window"}
_VECTORS_OF = {
    "curves_by": {"levels"},
    "log_rank_test": set(),  # whose `rho` is one number
    "power": {"survival"},
    "sensitivity_analysis": {"sensitivity", "specificity", "baseline_npv", "error_correlation"},
}
_ABOUT_THE_DEAD = "The area counts the dead. For time alive and free, use `time_in_states`."
# Those of R's functions that a formula may leave to Python.
FUNCTIONS = sorted({*NAMED_FUNCTIONS, *OPERATORS})
_CONSTRUCTORS: dict[str, Callable[..., Any]] = {
    "SinceOnset": pymissurv.SinceOnset,
    "StudyCounts": pymissurv.StudyCounts,
    "by_day": lambda values: values.__getitem__,
    **{name: getattr(pymissurv.priors, name) for name in pymissurv.priors.__all__},
}
_OF_A_FIT: dict[str, Callable[..., Any]] = {
    "curve_with_rows_at": curve_with_rows_at,
    "linear_predictors": linear_predictors,
    "sensitivity_analysis": pymissurv.sensitivity_analysis,
}


def serve(
    name: str, payload: bytearray, target: Any = None, other: Any = None
) -> tuple[bytearray, Any]:
    """Returns the reply for R, and the result itself if R may ask more of it.

    `other` is a second result, for a method that compares two.
    """
    reply: dict[str, RValue] = {}
    result = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            given = unserialise(bytes(payload), "the arguments")
            arguments = _arguments(given, _VECTORS_OF.get(name, _VECTORS))
            result = _answer(name, target, arguments | ({} if other is None else {"other": other}))
            reply["value"] = _result(result)
            if isinstance(result, pd.DataFrame) and result.columns.name == COUNTS_THE_DEAD:
                reply["message"] = strings(_ABOUT_THE_DEAD)  # R's tables have no corner
        except Exception as error:
            reply["error"] = _condition(error)
    reply["warnings"] = RValue("list", [_condition(each.message) for each in caught])
    is_kept = isinstance(result, Fit | SurvivalCurve | SensitivityAnalysis | GoodnessOfFit)
    return bytearray(serialise(named_list(reply))), result if is_kept else None


def _answer(name: str, target: Any, arguments: dict[str, Any]) -> Any:
    if target is None:
        return getattr(pymissurv, name)(**arguments)
    if name in _OF_A_FIT:
        return _OF_A_FIT[name](target, **arguments)
    if name.startswith("_") or name not in dir(target):
        whose = estimator_of(target).function.__name__ if isinstance(target, Fit) else "this kind"
        raise DataError(f"A result of {whose} has no `{name}`.")
    member = getattr(target, name)
    if name.startswith("plot"):
        return figure(member, **arguments)
    if arguments and not callable(member):
        raise DataError(f"`{name}` takes no arguments.")
    return member(**arguments) if callable(member) else member


def finish() -> None:
    """R ends without closing Python, which would leave joblib's workers and files behind."""
    if "joblib" in sys.modules:
        # Python has no public way to do this. Without these, workers end when they have been idle.
        for module, step in [(threading, "_shutdown"), (atexit, "_run_exitfuncs")]:
            getattr(module, step, lambda: None)()


def _arguments(given: RValue, vectors: set[str]) -> dict[str, Any]:
    return {name: _argument(name, value, vectors) for name, value in given.elements()}


def _argument(name: str, value: RValue, vectors: set[str]) -> Any:
    if "pymissurv_option" in value.classes:
        (kind,) = value.texts("kind")
        own = _VECTORS | {"mean"} if kind == "Combination" else _VECTORS
        return _CONSTRUCTORS[kind](**_arguments(value, own))
    if value.storage == "list" and not value.classes and not value.texts("names"):
        return [_argument("", each, vectors) for each in value.values]
    converted = to_python(value)
    is_map = name in ("gold_covariates", "labels") and value.texts("names")
    if is_map and value.storage == "character":
        return dict(zip(value.texts("names"), converted, strict=True))
    if value.storage == "character" and len(converted) == 1 and name != "levels":
        return converted[0]
    if isinstance(converted, dict):
        return {key: np.asarray(each).item() for key, each in converted.items()}
    if not isinstance(converted, np.ndarray | pd.api.extensions.ExtensionArray) or name in vectors:
        return converted
    if (keys := value.texts("names")) and name == "params":
        return dict(zip(keys, converted.tolist(), strict=True))
    if keys and len(keys) > 1 and name in ("sensitivity", "specificity"):
        return dict(zip(map(_time, keys), converted.tolist(), strict=True))
    if len(converted) != 1:
        return converted
    (only,) = converted.tolist()
    return int(only) if name == "n_jobs" and isinstance(only, float) else only


def _time(name: str) -> float:
    try:
        return float(name)
    except ValueError:
        raise DataError(f"An accuracy by visit must be named by times, not {name!r}.") from None


def _result(result: Any) -> RValue:
    if isinstance(result, ValidationPlan):
        fields = {
            "allocation": result.allocation.reset_index(),
            "rows": result.strata.index.get_indexer(result.rows) + 1,
            "strata": result.strata.array,
            "report": repr(result),
        }
        values = {name: to_value(value) for name, value in fields.items()}
        return named_list(values).having({"class": "pymissurv_plan"})
    if isinstance(result, SensitivityAnalysis | GoodnessOfFit):
        table = to_value(result.to_frame())
        values = {"table": table, "report": strings(repr(result))}
        return named_list(values).having({"class": "pymissurv_result"})
    if isinstance(result, FittedSensitivity):
        return to_value({"values": result(np.arange(result.last_day + 1)), "report": repr(result)})
    if isinstance(result, Power):
        return to_value(asdict(result))
    if isinstance(result, pd.Series):
        return to_value(result.to_numpy()).having({"names": list(map(label, result.index))})
    if isinstance(result, RValue):
        return result
    return _fit(result) if isinstance(result, Fit) else to_value(result)


def _fit(fit: Fit) -> RValue:
    view = FitView(fit)
    fields = {
        "curve": fit.curve,
        "naive": fit.naive,
        "contrasts": view.contrasts,
        "table": fit.summary().rename(index=label),
        "shown": len(view.reader_summary),
        "regression": view.coefficient_names is not None,
        "converged": fit.converged,
        "rows_suffice": rows_suffice(fit.curve),
        "estimator": estimator_of(fit).function.__name__,
        "report": repr(fit),
    }
    if isinstance(fit, EpisodeFit):
        fields["episodes"] = fit.episodes
    if isinstance(fit, ReferralFit) and view.n_replicates:
        estimates = fit.params[view.coefficient_names or []]
        replicates = fit.replicates[estimates.index].to_numpy()
        fields["p_values"] = percentile_p_values(estimates.to_numpy(), replicates, fit.conf_level)
    values = {name: to_value(value) for name, value in fields.items()}
    values["diagnostics"] = strings(fit.diagnostics)
    return named_list(values | estimate_fields(fit)).having({"class": ["pymissurv", CLASS]})


def _condition(problem: Exception | str) -> RValue:
    kinds = [
        kind.__name__ for kind in type(problem).__mro__ if kind.__module__ == "pymissurv.errors"
    ]
    classes = strings(f"pymissurv_{kind}" for kind in kinds)
    return named_list({"message": strings(str(problem)), "classes": classes})
