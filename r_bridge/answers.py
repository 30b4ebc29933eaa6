"""What the R package asks for that is not a method of a result, such as a figure's pixels."""

import ast
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import joined_strata
from pymissurv.errors import DataError, Notes
from pymissurv.estimators import declaration_of
from pymissurv.formula.setting import Recoder
from pymissurv.kinds import Kind
from pymissurv.results.fit import Fit
from pymissurv.results.view import FitView

from .values import NULL, RValue, integers, named_list, strings

_DOTS_AN_INCH = 300
_NARROW = 4.5  # inches, under which the text is smaller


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
    """Respell advice that has a mapping, so that it can be pasted into a call in R."""

    def as_list(match: re.Match[str]) -> str:
        pairs = (
            f"{name!r} = {repr(x).replace('[', 'c(').replace(']', ')')}"
            for name, x in ast.literal_eval(match[2]).items()
        )
        return f"{' = ' * bool(match[1])}list({', '.join(pairs)})"

    return re.sub(
        r"((?<=time_varying)=|(?<=with )(?=\{'))(\{.*?(?:\d\]|'spline'|>')\})", as_list, message
    )


def figure(draw: Callable[..., Any], size: Any, file: str | None = None, **options: Any) -> RValue:
    """The pixels of a plot as R's nativeRaster, or NULL once it is saved in a `file`."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with rc_context({"font.size": 8 if size[0] < _NARROW else 10}):
        canvas = FigureCanvasAgg(Figure(tuple(size), _DOTS_AN_INCH, layout="constrained"))
        draw(ax=canvas.figure.add_subplot(), **options)
        if file is not None:
            canvas.figure.savefig(file)
            return NULL
        canvas.draw()  # type: ignore[no-untyped-call]
    pixels = np.asarray(canvas.buffer_rgba()).view(np.int32)  # type: ignore[no-untyped-call]
    shape = {"dim": integers(pixels.shape[:2]), "channels": integers([4])}
    return integers(pixels.ravel()).having({**shape, "class": "nativeRaster"})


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


def linear_predictors(fit: Fit, centred: bool, newdata: Any = None) -> pd.DataFrame:
    """The log hazard ratio of each row of `newdata`, or else of each subject, at their `row`.

    As for coxph, it is against the subjects' weighted mean, but for columns with only -1, 0 and 1.
    """
    view = FitView(fit)
    design, columns = view.covariates
    if "time_ratio" in fit.summary() or not design.names:
        raise DataError('This fit has no linear predictor of the hazard. Use type = "survival".')
    if design.splits:
        raise DataError(
            "With `time_varying`, the hazard ratio changes with time, so there is no one linear "
            'predictor. Use type = "survival", or `hazard_ratio_curve`.'
        )
    if design.names[0] not in fit.params:
        raise DataError(
            'Each move has its own linear predictor. Use type = "survival", or `rates`.'
        )
    rows = np.atleast_2d(design.places[design.terms.variables[0]])[0]
    fitted, offset = Recoder(columns, "", pd.Series(rows)).covariates(design, pd.Series([None]))
    if fitted.ndim == 3:  # at the start
        fitted, offset = fitted[0], None if offset is None else offset[0]
    weights, is_indicator = view.subject_weights, np.isin(fitted, (-1, 0, 1)).all(axis=0)
    centre = centred * np.average(fitted, axis=0, weights=weights) * ~is_indicator
    offset_centre = 0 if offset is None else centred * np.average(offset, weights=weights)
    if newdata is not None:
        new = design.new_rows(newdata, notes := Notes())
        notes.warn()
        fitted, offset, rows = new.covariates, new.offset, np.arange(len(new.labels))
    names, x = list(design.names), fitted - centre
    values = x @ fit.params[names].to_numpy() + (0 if offset is None else offset - offset_centre)
    errors = np.sqrt((x @ fit.covariance.loc[names, names].to_numpy() * x).sum(axis=1))
    return pd.DataFrame({"row": rows + 1, "fit": values, "se": errors}).sort_values("row")
