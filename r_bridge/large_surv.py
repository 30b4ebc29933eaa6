"""A plain, complete `Surv` crosses in one pass over its memory. Any other takes the general way."""

from typing import Any

import numpy as np

from pymissurv.columns.surv import COLUMN_NAMES, OF_CAUSES, Origin, Surv, checked_surv, origin_of

from .session import robjects
from .surv import all_in_range

_ATTRIBUTES = {"dim", "dimnames", "type", "class"}
_CHUNK = 2**15  # values, which are checked while they are still in the processor's cache


def quick_from_r(value: Any, low: Any) -> Surv | None:
    if not isinstance(value, low.FloatSexpVector) or tuple(value.rclass) != ("Surv",):
        return None
    if set(value.list_attrs()) != _ATTRIBUTES or not len(value):
        return None
    # The base class' method ignores whatever conversion rules are in force.
    kind, names = (low.Sexp.do_slot(value, name)[0] for name in ("type", "dimnames"))
    if kind not in COLUMN_NAMES or kind in OF_CAUSES or isinstance(names, low.StrSexpVector):
        return None
    source = np.asarray(value.memoryview()).ravel(order="K")
    copy = np.empty_like(source)
    for start in range(0, len(copy), _CHUNK):
        part = copy[start : start + _CHUNK]
        part[:] = source[start : start + _CHUNK]
        if not all_in_range(part):
            return None
    return checked_surv(kind, copy.reshape(len(COLUMN_NAMES[kind]), -1).T, Origin(is_complete=True))


def quick_to_r(surv: Any, low: Any) -> Any:
    if not isinstance(surv, Surv) or not len(surv) or surv.states:
        return None
    if origin_of(surv).r_attributes or not origin_of(surv).is_complete:
        return None
    vector = low.FloatSexpVector.from_memoryview(surv.values.ravel(order="F").data)
    names = low.StrSexpVector(COLUMN_NAMES[surv.type])
    vector.do_slot_assign("dim", low.IntSexpVector(surv.values.shape))
    vector.do_slot_assign("dimnames", low.ListSexpVector([low.NULL, names]))
    vector.do_slot_assign("type", low.StrSexpVector([surv.type]))
    vector.rclass = low.StrSexpVector(["Surv"])
    return robjects().vectors.FloatMatrix(vector)
