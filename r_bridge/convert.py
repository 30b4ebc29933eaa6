"""Choose the conversion that suits an object, and offer the same to rpy2."""

from typing import Any

from pymissurv.data.surv import Surv
from pymissurv.errors import DataError
from pymissurv.results.curve import SurvivalCurve
from pymissurv.results.fit import Fit

from . import vectors
from .session import call, robjects
from .surv import frame_from_r, surv_from_r, surv_to_r
from .survfit import survfit_from_r, survfit_to_r

_FROM_R = {"Surv": surv_from_r, "survfit": survfit_from_r, "data.frame": frame_from_r}


def from_r(value: Any) -> Any:
    """Convert an R `Surv`, `survfit`, data.frame, formula or vector.

    The result is a `Surv`, a `SurvivalCurve`, a pandas frame, a string or an array.
    """
    if not hasattr(value, "rclass"):
        raise DataError(f"A {type(value).__name__} is not an R object, so it needs no converting.")
    kinds = vectors.classes(value)
    for kind, convert in _FROM_R.items():
        if kind in kinds:
            return convert(value)
    if "formula" in kinds:
        return " ".join(line.strip() for line in call("deparse", value))
    if call("is.list", value)[0]:
        raise DataError(
            f"Cannot convert an R {kinds[0]}. Give a Surv, a survfit or a data.frame; for a model, "
            "that is survfit(model)."
        )
    return vectors.column_from_r(value, "The value")


def to_r(value: Surv | SurvivalCurve | Fit) -> Any:
    """Convert a `Surv` to an R `Surv`, and a curve or a fit to an R `survfit`."""
    r = robjects()
    if isinstance(value, Surv):
        return r.vectors.FloatMatrix(surv_to_r(value))
    if isinstance(value, SurvivalCurve | Fit):
        return r.ListVector(survfit_to_r(value.curve if isinstance(value, Fit) else value))
    raise DataError(f"Cannot send a {type(value).__name__} to R. Give a Surv, a curve or a fit.")


def build_converter() -> Any:
    """rpy2's rules for NumPy and pandas, with ours for `Surv`, `survfit` and data frames."""
    r = robjects()
    from rpy2.rinterface import FloatSexpVector, ListSexpVector
    from rpy2.robjects import numpy2ri, pandas2ri

    base = r.default_converter + numpy2ri.converter + pandas2ri.converter
    converter = r.conversion.Converter("pymissurv", template=base)

    # pandas2ri bypasses rules registered by R class, so these wrap the rules by storage type.
    def from_r_or_base(value: Any) -> Any:
        return from_r(value) if _FROM_R.keys() & vectors.classes(value) else base.rpy2py(value)

    storage = (FloatSexpVector, r.vectors.FloatMatrix, ListSexpVector, r.ListVector, r.DataFrame)
    for kind in storage:
        converter.rpy2py.register(kind, from_r_or_base)
    for kind in (Surv, SurvivalCurve, Fit):
        converter.py2rpy.register(kind, to_r)
    return converter
