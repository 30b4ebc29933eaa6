"""Convert `Surv` objects, and data frames that may hold them."""

from typing import Any

import pandas as pd

from pymissurv.data.surv import COLUMN_NAMES, Surv
from pymissurv.errors import DataError

from . import vectors
from .session import call, rinterface


def _surv_columns(value: Any) -> tuple[str, pd.DataFrame]:
    kind = vectors.attribute(value, "type")[0]
    if kind not in COLUMN_NAMES:
        raise DataError(
            f"This is a multi-state Surv (type '{kind}'), which is not supported. Choose one "
            "event, as in Surv(time, state == 'death')."
        )
    names = list(COLUMN_NAMES[kind])
    return kind, pd.DataFrame(
        vectors.numbers_from_r(value).reshape(len(names), -1).T, columns=names
    )


def surv_from_r(value: Any) -> Surv:
    kind, columns = _surv_columns(value)
    return Surv(*(columns[name] for name in columns), type=kind)


def surv_to_r(surv: Surv) -> Any:
    names = vectors.strings_to_r(COLUMN_NAMES[surv.type])
    return vectors.with_attributes(
        vectors.numbers_to_r(surv.values),
        {
            "dim": vectors.integers_to_r(surv.values.shape),
            "dimnames": call("list", rinterface().NULL, names),
            "type": surv.type,
            "class": "Surv",
        },
    )


def frame_from_r(value: Any) -> pd.DataFrame:
    """Rows keep R's row names. A Surv column `y` becomes `y.time` and `y.status`."""
    named: list[tuple[str, Any]] = []
    for name, column in vectors.elements(value):
        if "Surv" in vectors.classes(column):
            parts = _surv_columns(column)[1]
            named += [(f"{name}.{part}", parts[part].to_numpy()) for part in parts]
        else:
            named.append((name, vectors.column_from_r(column, name)))
    rows = pd.Index(vectors.column_from_r(call("attr", value, "row.names"), "row.names"))
    frame = pd.DataFrame(dict(enumerate(column for _, column in named)), index=rows)
    return frame.set_axis([name for name, _ in named], axis="columns")
