"""What the R package calls.

reticulate's own conversions lose NAs and cannot read current NumPy or pandas. So arguments arrive,
and results leave, as the bytes of R's `serialize`.
"""

import atexit
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pymissurv
from pymissurv.columns.labels import label
from pymissurv.curves.curve import COUNTS_THE_DEAD, SurvivalCurve
from pymissurv.errors import DataError
from pymissurv.estimators import ESTIMATORS, Declaration, declaration_of, estimator_of
from pymissurv.formula.evaluate import NAMED_FUNCTIONS
from pymissurv.formula.operators import OPERATORS
from pymissurv.inference.intervals import percentile_p_values
from pymissurv.kinds import Kind
from pymissurv.models.adjusted_ph.diagnostics.goodness import GoodnessOfFit
from pymissurv.models.adjusted_ph.evaluation import Evaluation
from pymissurv.models.adjusted_ph.planning import Power
from pymissurv.models.episodes.sensitivity import EstimatedSensitivity, FittedSensitivity
from pymissurv.models.kaplan_meier.aalen_johansen import AalenJohansenFit
from pymissurv.models.multistate.goodness import ExpectedReadings
from pymissurv.models.two_phase.planning import BudgetPlan, ValidationPlan
from pymissurv.results.fit import Fit
from pymissurv.results.nonparametric import NonparametricFit
from pymissurv.results.sensitivity import SensitivityAnalysis
from pymissurv.results.view import FitView

from . import answers
from .answers import designs
from .answers.names import Names
from .estimates import CLASS, estimate_fields
from .rds import serialise, unserialise
from .translate import to_python, to_value
from .values import RValue, named_list, strings

_ABOUT_THE_DEAD = "The area counts the dead. For time alive and free, use `time_in_states`."
# Those of R's functions that a formula may leave to Python.
FUNCTIONS = sorted({*NAMED_FUNCTIONS, *OPERATORS})
_OPTIONS: dict[str, Callable[..., Any]] = {
    "SinceOnset": pymissurv.SinceOnset,
    "StudyCounts": pymissurv.StudyCounts,
    "by_day": answers.by_day,
    **{name: getattr(pymissurv.priors, name) for name in pymissurv.priors.__all__},
}
_TABLED = SensitivityAnalysis | GoodnessOfFit | ExpectedReadings | Evaluation
_OF_A_NAME = {
    "kinds": Declaration(answers.kinds),
    "is_random": Declaration(answers.is_random),
    "load": Declaration(pymissurv.datasets.load),
}
_OF_A_FIT: dict[str, Callable[..., Any]] = {
    each.__name__: each
    for each in (
        answers.completed_columns,
        answers.curve_with_rows_at,
        answers.linear_predictors,
        answers.pool_with,
        answers.state_curves,
        designs.coefficient_terms,
        designs.complete_rows,
        designs.effect_terms,
        designs.model_frame,
        designs.model_matrix,
        designs.subjects,
        pymissurv.sensitivity_analysis,
    )
}
_GENERATOR = "simulate."
_IN_WORDS = ("table", "methods")  # these name variables and levels, and not coefficients


@dataclass(frozen=True)
class Held:
    """A result of which R may ask more, with the names that it was made with."""

    result: Any
    names: Names


def serve(
    name: str, payload: bytearray, target: Held | None = None, others: Sequence[Held] = ()
) -> tuple[bytearray, Held | None]:
    """Returns the reply for R, and the result itself if R may ask more of it.

    `others` are further fits, to compare or to pool with it. The arguments' attribute `computed`
    asks for R's names.
    """
    reply: dict[str, RValue] = {}
    result, names = None, target.names if target else Names()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            given = unserialise(bytes(payload), "the arguments")
            if "computed" in given.attributes:
                names = Names(given.texts("computed"))
            fits = [each.result for each in others]
            result = _answer(name, target and target.result, given, fits, names)
            names = names.of_fit(result) if isinstance(result, Fit) else names
            reply["value"] = _result(result, Names() if name in _IN_WORDS else names)
            if isinstance(result, pd.DataFrame) and result.columns.name == COUNTS_THE_DEAD:
                reply["message"] = strings(_ABOUT_THE_DEAD)  # R's tables have no corner
        except Exception as error:
            reply["error"] = _condition(error, names)
    reply["warnings"] = RValue("list", [_condition(each.message, names) for each in caught])
    is_kept = isinstance(result, Fit | SurvivalCurve | BudgetPlan | _TABLED)
    return bytearray(serialise(named_list(reply))), Held(result, names) if is_kept else None


def _answer(name: str, target: Any, given: RValue, others: list[Any], names: Names) -> Any:
    if target is None:
        if name.startswith(_GENERATOR):
            callee = Declaration(answers.generator(name.removeprefix(_GENERATOR)))
        else:
            callee = _OF_A_NAME.get(name) or declaration_of(name)
        arguments = _arguments(callee, given)
        return callee.function(**names.of_call(arguments).taken(arguments))
    member = partial(_OF_A_FIT[name], target) if name in _OF_A_FIT else _member(target, name)
    if not callable(member):
        if given.values:
            raise DataError(f"`{name}` takes no arguments.")
        return member
    callee = Declaration(member)
    arguments = names.taken(_arguments(callee, given))
    if others:
        single = {"other", "pinned"} & callee.arguments.keys()
        arguments |= dict.fromkeys(single, others[0]) or {"others": others}
    if name.startswith("plot"):
        from .answers.figures import figure

        return figure(member, names.text, **arguments)
    if name not in _OF_A_FIT and (unknown := arguments.keys() - callee.arguments):
        raise DataError(f"For this fit, `{name}` does not take `{min(unknown)}`. Leave it out.")
    return member(**arguments)


def _member(target: Any, name: str) -> Any:
    if name in dir(target) and not name.startswith("_"):
        return getattr(target, name)
    whose = estimator_of(target).name if isinstance(target, Fit) else "this kind"
    owners = [x for x, each in ESTIMATORS.items() if hasattr(each.result, name)]
    advice = f" The fit must come from {' or '.join(owners)}." if owners and name[0] != "_" else ""
    raise DataError(f"A result of {whose} has no `{name}`.{advice}")


def finish() -> None:
    """R ends without closing Python, which would leave joblib's workers and files behind."""
    if "joblib" in sys.modules:
        # Python has no public way to do this. Without these, workers end when they have been idle.
        for module, step in [(threading, "_shutdown"), (atexit, "_run_exitfuncs")]:
            getattr(module, step, lambda: None)()


def _arguments(callee: Declaration, given: RValue) -> dict[str, Any]:
    kinds = {name: each.kind for name, each in callee.arguments.items()}
    for name, value in given.elements():
        keys = value.texts("names")
        is_named = kinds.get(name, Kind.PLAIN) & (Kind.MAPPING | Kind.BY_TIME) == Kind.MAPPING
        if is_named and len({*keys} - {""}) < len(keys):
            raise DataError(f"In `{name}`, give each element a name of its own, or name none.")
    return {name: _argument(x, kinds.get(name, Kind.PLAIN)) for name, x in given.elements()}


def _argument(value: RValue, kind: Kind = Kind.PLAIN) -> Any:
    keys = value.texts("names")
    if "pymissurv_option" in value.classes:
        (name,) = value.texts("kind")
        return _OPTIONS[name](**_arguments(Declaration(_OPTIONS[name]), value))
    if value.storage == "list" and not value.classes:
        return value.collected(_argument)
    found = to_python(value)
    if not isinstance(found, np.ndarray | pd.api.extensions.ExtensionArray):
        return found
    # One accuracy may have kept a name from where it was worked out.
    if Kind.BY_TIME in kind and len(keys) > 1:
        return dict(zip(map(_time, keys), found.tolist(), strict=True))
    if Kind.MAPPING in kind and Kind.BY_TIME not in kind and keys:
        return dict(zip(keys, found.tolist(), strict=True))
    scalars = Kind.TEXT if value.storage == "character" else Kind.NUMBER | Kind.INTEGER
    if len(found) != 1 or (Kind.VECTOR in kind and not kind & scalars):
        return found.tolist() if Kind.OF_TEXT in kind else found
    (only,) = found.tolist()
    is_whole = Kind.INTEGER in kind and isinstance(only, float) and only.is_integer()
    return int(only) if is_whole else only


def _time(name: str) -> float:
    try:
        return float(name)
    except ValueError:
        raise DataError(f"An accuracy by visit must be named by times, not {name!r}.") from None


def _result(result: Any, names: Names) -> RValue:
    if isinstance(result, ValidationPlan):
        return _plan(result, names)
    if isinstance(result, _TABLED):
        table = to_value(names.table(result.to_frame()))
        values = {"table": table, "report": strings(names.report(result))}
        if not isinstance(result, Evaluation):
            return named_list(values).having({"class": "pymissurv_result"})
        values |= {x: to_value(getattr(result, x)) for x in ("calibration", "roc")}
        values["differences"] = to_value(result.differences.reset_index(names="measure"))
        return named_list(values).having({"class": ["pymissurv_evaluation", "pymissurv_result"]})
    if isinstance(result, FittedSensitivity | EstimatedSensitivity):
        limits = {"limits": result.to_frame()} if isinstance(result, EstimatedSensitivity) else {}
        by_day = result(np.arange(result.last_day + 1))
        return to_value({"values": by_day, "report": repr(result), **limits})
    if isinstance(result, Power):
        return to_value(asdict(result))
    if isinstance(result, pd.Series):
        labels = [names.name(label(each)) for each in result.index]
        return to_value(result.to_numpy()).having({"names": labels})
    if isinstance(result, pd.DataFrame):
        return to_value(names.table(result))
    if isinstance(result, RValue):
        return result
    return _fit(result, names) if isinstance(result, Fit) else to_value(result)


def _plan(plan: ValidationPlan, names: Names) -> RValue:
    fields = {
        "allocation": plan.allocation.reset_index(),
        "rows": plan.strata.index.get_indexer(plan.rows) + 1,
        "strata": plan.strata.array,
        "report": names.report(plan),
    }
    classes = ["pymissurv_plan"]
    if isinstance(plan, BudgetPlan):
        fields |= {x: getattr(plan, x) for x in ("n_subjects", "n_reviews", "cost", "std_err")}
        fields["subjects"] = plan.strata.index.get_indexer(plan.subjects) + 1
        fields["splits"] = fields["table"] = plan.splits
        classes.append("pymissurv_result")
    return named_list({name: to_value(x) for name, x in fields.items()}).having({"class": classes})


def _fit(fit: Fit, names: Names) -> RValue:
    view, estimator, table = FitView(fit), estimator_of(fit), fit.summary()
    fields = {
        "curve": fit.curve,
        "naive": fit.naive,
        "contrasts": view.contrasts,
        "table": names.table(table.rename(index=label)),
        "shown": len(view.reader_summary),
        "regression": view.coefficient_names is not None,
        "converged": fit.converged,
        "imputations": len(view.imputations),
        "rows_suffice": answers.rows_suffice(fit.curve),
        "estimator": estimator.name,
        "report": names.report(fit),
        **{name: names.table(getattr(fit, name)) for name in estimator.carried},
    }
    if isinstance(fit, NonparametricFit):
        fields["intervals"] = fit.intervals
    if isinstance(fit, AalenJohansenFit):
        fields["state_curves"] = fit.state_curves
    if "time_ratio" in table and view.n_replicates:  # it has no column of p-values
        estimates = fit.params[view.coefficient_names or []]
        replicates = fit.replicates[estimates.index].to_numpy()
        fields["p_values"] = percentile_p_values(estimates.to_numpy(), replicates, fit.conf_level)
    values = {name: to_value(value) for name, value in fields.items()}
    values["diagnostics"] = strings(names.text(answers.in_r_syntax(x)) for x in fit.diagnostics)
    values |= {name: _renamed(x, names) for name, x in estimate_fields(fit).items()}
    return named_list(values).having({"class": ["pymissurv", CLASS]})


def _renamed(value: RValue, names: Names) -> RValue:
    """A vector or a matrix, by coefficient."""
    if value.storage == "character":
        return strings(map(names.name, value.values))
    if value.storage == "list":
        return RValue("list", [_renamed(each, names) for each in value.values])
    labels = {"names", "dimnames"} & value.attributes.keys()
    return value.having({each: _renamed(value.attributes[each], names) for each in labels})


def _condition(problem: Exception | str, names: Names) -> RValue:
    kinds = [
        kind.__name__ for kind in type(problem).__mro__ if kind.__module__ == "pymissurv.errors"
    ]
    classes = strings(f"pymissurv_{kind}" for kind in kinds)
    message = names.text(answers.in_r_syntax(str(problem)))
    return named_list({"message": strings(message), "classes": classes})
