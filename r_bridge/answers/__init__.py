"""What the R package asks for that is not a method of a result, such as a linear predictor."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from pymissurv import simulate
from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import joined_strata
from pymissurv.curves.states.curves import StateCurves
from pymissurv.errors import DataError
from pymissurv.estimators import declaration_of
from pymissurv.kinds import Kind
from pymissurv.results.fit import Fit
from pymissurv.results.pooling.fit import PooledFit
from pymissurv.results.pooling.pool import pool
from pymissurv.results.view import FitView

from ..frames import frame_to_r
from ..values import RValue, named_list, strings
from .designs import Hazard, new_covariates, rows_left_out


def kinds(callee: str) -> RValue:
    """For each kind, the names of the arguments that have it."""
    arguments = declaration_of(callee).arguments.items()
    found = {str(kind.name): [k for k, x in arguments if kind in x.kind] for kind in Kind}
    return named_list({kind.lower(): strings(names) for kind, names in found.items()})


def is_random(callee: str, **given: Any) -> bool:
    return declaration_of(callee).is_random(given)


def by_day(values: Floats) -> Callable[[int], float]:
    return values.__getitem__


def in_r_syntax(message: str) -> str:
    """Respell advice that has a mapping, or a name that R lacks, so that it works in R."""
    message = message.replace("each of `fit.fits`", "the fit to each completed table")
    message = message.replace("`pool`", "`pool_fits`")
    message = re.sub(
        r"`fit\.fits\[(\d+)\]\.diagnostics`",
        lambda match: f"the fit to completed table {int(match[1]) + 1}",
        message,
    )

    def as_list(match: re.Match[str]) -> str:
        pairs = (
            f"{name!r} = {repr(x).replace('[', 'c(').replace(']', ')')}"
            for name, x in ast.literal_eval(match[2]).items()
        )
        return f"{' = ' * bool(match[1])}list({', '.join(pairs)})"

    return re.sub(
        r"((?<=time_varying)=|(?<=with )(?=\{'))(\{.*?(?:\d\]|'spline'|>')\})", as_list, message
    )


def rows_suffice(curve: SurvivalCurve) -> bool:
    """Whether R's `summary` can read the curve at any time, as the fit prints it, from its rows.

    R takes the value from the row before, and the number at risk from the row after. That fails
    for a smooth curve, and counts those who have yet to enter.
    """
    details = reader_of(curve).details
    return not (details.smooth or (details.has_own_times and details.entries))


def curve_with_rows_at(fit: Fit, times: Any, extend: bool) -> SurvivalCurve:
    """The fit's curve, with a row at each of `times`. Only with `extend` do they pass its end."""
    if rows_suffice(curve := fit.curve):
        return curve
    reader, times, parts = reader_of(curve), np.ravel(times), []
    times = times[np.isfinite(times) & (times >= reader.details.start)]
    if extend:
        reader.warn_if_beyond(times.max(initial=0))
    for number, rows in enumerate(reader.slices()):
        own = curve.time[rows]
        parts.append(reader.stratum_at(number, np.union1d(own, times[extend | (times <= own[-1])])))
    sizes = [len(part["time"]) for part in parts]
    return SurvivalCurve(
        **joined_strata(parts),
        strata=np.repeat(curve.strata, sizes) if curve.strata else None,
        conf_type=curve.conf_type,
        conf_level=curve.conf_level,
        _details=replace(reader.details, errors=None, profiled=None, cumhaz=None, std_chaz=None),
    )


def state_curves(fit: Fit, newdata: Any = None) -> StateCurves:
    """The chance of each state, for the subjects or for each row of `newdata`."""
    return FitView(fit).state_curves(newdata)


def linear_predictors(
    fit: Fit, centred: bool, newdata: Any = None, hazard: str | None = None, padded: bool = False
) -> pd.DataFrame:
    """The log hazard ratio of each complete row of `newdata`, or of each subject, at their `row`.

    If `centred`, it is against the subjects' mean, as for coxph. If `padded`, the subjects who were
    left out have NaN.
    """
    if not FitView(fit).covariates[0].names or "time_ratio" in fit.summary():
        raise DataError('This fit has no linear predictor of the hazard. Use type = "survival".')
    own = Hazard.of(fit, hazard)
    (x, offset), rows = own.covariates, own.rows
    if newdata is None:
        own.require_one_table()
    else:
        x, offset, rows = new_covariates(own.design, newdata)
    x, shift = x - centred * own.centre, 0 if offset is None else offset - centred * own.mean_offset
    variances = (x @ fit.covariance.loc[own.names, own.names].to_numpy() * x).sum(axis=1)
    values = x @ fit.params[own.names].to_numpy() + shift
    table = pd.DataFrame({"fit": values, "se": np.sqrt(variances)}, rows + 1)
    if padded:
        table = table.reindex(np.append(rows, rows_left_out(fit, rows)) + 1)
    return table.sort_index().reset_index(names="row")


def pool_with(fit: Any, others: Sequence[Any] = ()) -> Any:
    return pool([fit, *others])


def completed_columns(fit: PooledFit, names: Any) -> RValue:
    return RValue("list", [frame_to_r(each[list(np.ravel(names))]) for each in fit.completed])


def generator(name: str) -> Callable[..., Any]:
    known = sorted({*simulate.__all__} - {"study"})  # which takes Python's functions
    if name not in known:
        raise DataError(f"There is no generator {name!r}. Choose from: {', '.join(known)}.")
    return cast(Callable[..., Any], getattr(simulate, name))
