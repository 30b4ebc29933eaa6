"""Convert `Surv` objects."""

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.columns.surv import (
    COLUMN_NAMES,
    OF_CAUSES,
    Origin,
    Surv,
    checked_surv,
    origin_of,
    surv_of,
)
from pymissurv.errors import DataError

from .values import RValue, matrix, named_list, strings

INPUTS = "inputAttributes"  # where R keeps the attributes of what Surv() was given
_INFINITY = np.array(np.inf).view(np.uint64)


def surv_type(value: RValue) -> str:
    kind = str(next(iter(value.texts("type")), "unknown"))
    if kind not in COLUMN_NAMES:
        raise DataError(
            f"This Surv has the type '{kind}', which is not supported. Make it again with Surv()."
        )
    return kind


def surv_levels(value: RValue) -> tuple[str, ...]:
    """With competing causes, the level for censoring and then each cause. R may lack the first."""
    if surv_type(value) not in OF_CAUSES:
        return ()
    states, inputs = value.texts("states"), value.attributes.get(INPUTS)
    event = dict(inputs.elements()).get("event") if inputs else None
    levels = dict(event.elements()).get("levels") if event else None
    first = levels.values[0] if levels and levels.values[1:] == states else None
    return first if first and first.strip() else "(censored)", *states


def all_in_range(values: Floats) -> bool:
    """Read as unsigned integers, whatever is negative, infinite or NaN is at least infinity."""
    return bool(values.view(np.uint64).max(initial=0) < _INFINITY)


def surv_from_r(value: RValue) -> Surv:
    kind = surv_type(value)
    columns = np.asarray(value.values, dtype=np.float64).reshape(len(COLUMN_NAMES[kind]), -1)
    in_range, levels = all_in_range(columns), surv_levels(value)
    # R has checked the rest, so the usual case needs no second copy.
    if not in_range:
        columns = surv_of(value.numbers().reshape(columns.shape), kind, levels).values.T
    origin = Origin(in_range, r_attributes=value.attributes, levels=levels)
    return checked_surv(kind, columns.T, origin)


def surv_to_r(surv: Surv) -> RValue:
    plain, origin = matrix(surv.values, None, COLUMN_NAMES[surv.type]), origin_of(surv)
    plain = plain.having({"type": surv.type, "class": "Surv"})
    if surv.states and not origin.r_attributes:
        factor = named_list({"levels": strings(origin.levels), "class": strings("factor")})
        return plain.having({"states": list(surv.states), INPUTS: named_list({"event": factor})})
    return plain.having(origin.r_attributes)
