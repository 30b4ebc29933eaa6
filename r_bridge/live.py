"""Move objects to and from a running R, and run code there."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.errors import DataError

from .installation import RError, RWarning
from .large_surv import quick_from_r, quick_to_r
from .session import function, locked_r, robjects
from .translate import to_python, to_value
from .values import DTYPES, NA_INTEGER, RValue, integers, with_r_missing

# rpy2 evaluates an argument that is a call or a name, so objects travel inside a list: a box.
_OPEN = """function(box) {
    storage <- typeof(box[[1]])
    if (storage == "symbol") return(list(storage, as.character(box[[1]]), list(), character()))
    x <- box[[1]]
    extra <- as.list(attributes(x))
    if (is.data.frame(x)) extra$row.names <- .row_names_info(x, 0L)
    if (storage == "language") extra$names <- names(x)
    values <- switch(storage,
        logical = , integer = , double = x,
        character = {
            x <- as.vector(unclass(x))
            distinct <- unique(x[!is.na(x)])
            list(enc2utf8(distinct), match(x, distinct))
        },
        list = , language = {
            parts <- as.list(unclass(x))
            lapply(seq_along(parts), function(i) unname(parts[i]))
        },
        NULL
    )
    list(storage, values, lapply(unname(extra), list), enc2utf8(as.character(names(extra))))
}"""
_BUILD = """function(storage, values, extra, names) {
    if (storage == "symbol") return(if (nzchar(values)) list(as.name(values)) else alist(, )[1])
    unbox <- function(boxes) do.call(c, c(list(list()), boxes))
    x <- switch(storage,
        logical = , integer = , double = vector(storage, values),
        character = values[[1]][values[[2]]],
        list = unbox(values),
        language = as.call(unbox(values)),
        environment = return(list(globalenv())),
        return(list(NULL))
    )
    extra <- unbox(extra)
    names(extra) <- names
    if (length(extra)) attributes(x) <- extra
    list(x)
}"""
_RUN = """function(code, boxes, names) {
    said <- character()
    values <- lapply(boxes, `[[`, 1)
    names(values) <- names
    # survival's functions are visible without being attached to the user's search path.
    survival <- mget(getNamespaceExports("survival"), asNamespace("survival"), inherits = TRUE)
    scope <- list2env(values, parent = list2env(survival, parent = globalenv()))
    outcome <- withCallingHandlers(
        tryCatch(list(list(eval(str2expression(code), scope)), character()),
                 error = function(e) list(list(NULL), conditionMessage(e))),
        warning = function(w) {
            said <<- c(said, conditionMessage(w))
            invokeRestart("muffleWarning")
        }
    )
    c(outcome, list(said))
}"""


def _read(box: Any) -> RValue:
    (storage,), raw, boxes, names = function(_OPEN)(box)
    values: Any = None
    if storage in DTYPES:
        values = _memory(raw, storage).copy()
    elif storage == "character":
        places = _memory(raw[1], "integer")
        choices = np.array([None, *raw[0]], dtype=object)
        values = choices[np.where(places == NA_INTEGER, 0, places)].tolist()
    elif storage in ("list", "language"):
        values = [_read(each) for each in raw]
    elif storage == "symbol":
        values = raw[0]
    return RValue(storage, values, dict(zip(names, map(_read, boxes), strict=True)))


def _memory(vector: Any, storage: str) -> Any:
    """R's own memory, as a flat array."""
    if len(vector) == 0:
        return np.empty(0, DTYPES[storage])
    return np.asarray(vector.memoryview()).ravel(order="K").view(DTYPES[storage])


def _write(value: RValue, low: Any) -> Any:
    values = low.NULL
    if value.storage in DTYPES:
        values = float(len(value.values))
    elif value.storage == "character":
        codes, distinct = pd.factorize(np.array(value.values, dtype=object))
        places = np.where(codes < 0, NA_INTEGER, codes + 1)
        values = low.ListSexpVector(
            [low.StrSexpVector(list(distinct)), _write(integers(places), low)[0]]
        )
    elif value.storage in ("list", "language"):
        values = low.ListSexpVector([_write(each, low) for each in value.values])
    elif value.storage == "symbol":
        values = value.values
    boxes = low.ListSexpVector([_write(each, low) for each in value.attributes.values()])
    box = function(_BUILD)(value.storage, values, boxes, low.StrSexpVector(list(value.attributes)))
    if value.storage in DTYPES:
        # Filled last, since R would copy a filled vector to give it its attributes.
        is_double = value.storage == "double"
        _memory(box[0], value.storage)[:] = (
            with_r_missing(value.values) if is_double else value.values
        )
    return box


def _converted(box: Any) -> Any:
    if function("function(box) inherits(box[[1]], 'formula')")(box)[0]:
        return function("function(box) enc2utf8(deparse1(box[[1]]))")(box)[0]
    return to_python(_read(box))


def from_r(value: Any) -> Any:
    """Convert an R `Surv`, `survfit`, data.frame, formula, vector or plain list.

    The result is a `Surv`, a `SurvivalCurve`, `StateCurves`, a pandas frame, a string, an array, or
    a dictionary or list of these.
    """
    if not hasattr(value, "rclass"):
        raise DataError(f"A {type(value).__name__} is not an R object, so it needs no converting.")
    with locked_r() as low:
        quick = quick_from_r(value, low)
        return _converted(low.ListSexpVector([value])) if quick is None else quick


def to_r(value: Any) -> Any:
    """Convert a `Surv`, a data frame or a vector to R's own, and a curve or a fit to a `survfit`.

    A regression's `survfit` also answers `coef`, `vcov`, `confint` and `logLik`.
    """
    with locked_r() as low, robjects().default_converter.context() as rules:
        quick = quick_to_r(value, low)
        return rules.rpy2py(_write(to_value(value), low)[0]) if quick is None else quick


def run(code: str, /, **values: Any) -> Any:
    """Run R code, and convert its last value as `from_r` does.

    Each keyword becomes an R variable, converted as by `to_r`. The code sees the survival package,
    and its assignments stay local. R's warnings become `RWarning`, and its errors `RError`.
    """
    with locked_r() as low:
        boxes = [
            low.ListSexpVector([each]) if hasattr(each, "rclass") else _write(to_value(each), low)
            for each in values.values()
        ]
        box, errors, said = function(_RUN)(
            code, low.ListSexpVector(boxes), low.StrSexpVector(list(values))
        )
        for text in said:
            warnings.warn(text, RWarning, stacklevel=2)
        if len(errors):
            raise RError(errors[0])
        return _converted(box)
