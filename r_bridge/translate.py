"""Choose the conversion that suits an object. Nothing here needs R."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.columns.frames import polars_to_pandas
from pymissurv.columns.surv import Surv
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.states.curves import StateCurves
from pymissurv.errors import DataError
from pymissurv.results.fit import Fit

from .columns import column_from_r, column_to_r
from .estimates import fit_to_r
from .frames import frame_from_r, frame_to_r
from .surv import surv_from_r, surv_to_r
from .survfit import survfit_from_r, survfit_to_r
from .survfit.states import survfitms_from_r, survfitms_to_r
from .values import NULL, RValue, doubles, integers, named_list

BY_CLASS = {
    "Surv": surv_from_r,
    "survfitms": survfitms_from_r,
    "survfit": survfit_from_r,
    "data.frame": frame_from_r,
}


def to_python(value: RValue) -> Any:
    for kind, convert in BY_CLASS.items():
        if kind in value.classes:
            return convert(value)
    if value.storage == "NULL":
        return None
    if value.storage == "list":
        if value.classes:
            raise DataError(
                f"Cannot convert an R {value.kind}. Give a Surv, a survfit or a data.frame; for a "
                "model, that is survfit(model)."
            )
        return value.collected(to_python)
    if "dim" in value.attributes and value.storage in ("double", "integer") and not value.classes:
        return value.numbers().reshape(value.attributes["dim"].values, order="F")
    return column_from_r(value, "The value")


def to_value(value: Any) -> RValue:
    value = polars_to_pandas(value)
    if isinstance(value, Surv):
        return surv_to_r(value)
    if isinstance(value, SurvivalCurve):
        return survfit_to_r(value)
    if isinstance(value, StateCurves):
        return survfitms_to_r(value)
    if isinstance(value, Fit):
        return fit_to_r(value)
    if isinstance(value, pd.DataFrame):
        return frame_to_r(value)
    if value is None:
        return NULL
    if isinstance(value, Mapping):
        return named_list({str(name): to_value(each) for name, each in value.items()})
    if isinstance(value, np.ndarray) and value.ndim > 1 and value.dtype.kind in "iuf":
        return doubles(value).having({"dim": integers(value.shape)})
    if isinstance(value, str | numbers.Real | np.bool_):
        value = [value]
    vectors = (list, tuple, np.ndarray, pd.Series, pd.Index, pd.api.extensions.ExtensionArray)
    if isinstance(value, vectors) and getattr(value, "ndim", 1) == 1:
        return column_to_r(pd.Series(value, name=getattr(value, "name", None) or "The value"))
    raise DataError(
        f"Cannot send a {type(value).__name__} to R. Give a Surv, a curve, a fit, a data frame or "
        "a vector."
    )
