"""Convert data frames.

What pandas has no place for, such as a column's label or a duration's unit, waits in
`frame.attrs` for the way back. It is kept as plain lists, since pandas writes `attrs` to Parquet.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.columns.causes import is_factor
from pymissurv.columns.frames import SURV_COLUMNS
from pymissurv.columns.surv import OF_CAUSES, Surv, as_causes, surv_parts
from pymissurv.errors import DataError

from .columns import CLASSES_NOT_KEPT, column_from_r, column_to_r
from .surv import INPUTS, surv_levels, surv_to_r, surv_type
from .values import NA_INTEGER, RValue, integers, strings

_KEPT = "r_attributes"
_IMPLIED = {"class", "levels", "names", "row.names"}
_PLAIN_CLASSES: tuple[list[str], ...] = (
    [],
    ["factor"],
    ["ordered", "factor"],
    ["data.frame"],
    ["Surv"],
)
# These describe the rows as they were, and would be wrong after any change.
_NEVER_KEPT = ("groups", "sorted", "index", ".internal.selfref")


def frame_from_r(value: RValue) -> pd.DataFrame:
    """Rows keep R's row names. A Surv column `y` becomes `y.time` and `y.status`.

    Competing causes are a factor there, with censoring first.
    """
    named: list[tuple[str, Any]] = []
    survs, kept = {}, {}
    for name, column in value.elements():
        if "Surv" in column.classes:
            survs[name] = surv_type(column)
            parts = surv_parts(name, survs[name])
            if clash := set(parts) & set(value.texts("names")):
                raise DataError(
                    f"The Surv column '{name}' needs the name '{min(clash)}'. Rename it."
                )
            named += zip(parts, column.numbers().reshape(len(parts), -1), strict=True)
            if levels := surv_levels(column):
                named[-1] = parts[-1], as_causes(named[-1][1], levels)
        else:
            named.append((name, column_from_r(column, name)))
        if extras := _extras(column):
            kept[name] = extras
    frame = pd.DataFrame(dict(enumerate(column for _, column in named)), index=_row_names(value))
    frame.columns = pd.Index([name for name, _ in named])
    if survs:
        frame.attrs[SURV_COLUMNS] = survs
    if (own := _extras(value)) or kept:
        frame.attrs[_KEPT] = {"frame": own, "columns": kept, "rows": len(frame)}
    return frame


def _extras(value: RValue) -> list[Any] | None:
    if CLASSES_NOT_KEPT.intersection(value.classes):
        return None
    attributes = {name: x for name, x in value.attributes.items() if name not in _NEVER_KEPT}
    if "grouped_df" in value.classes:
        attributes["class"] = strings([each for each in value.classes if each != "grouped_df"])
    unusual = value.classes not in _PLAIN_CLASSES or None in value.texts("levels")
    implied = _IMPLIED | {"dim", "dimnames", "type"} if "Surv" in value.classes else _IMPLIED
    if not unusual and not attributes.keys() - implied:
        return None
    for name in ("names", "row.names"):
        attributes.pop(name, None)
    return RValue("NULL", None, attributes).to_plain()


def _row_names(value: RValue) -> pd.Index:
    names = value.attributes["row.names"]
    if names.storage == "character":
        return pd.Index(list[str](names.values), dtype=str)
    if len(names.values) == 2 and names.values[0] == NA_INTEGER:
        return pd.RangeIndex(1, abs(int(names.values[1])) + 1)
    return pd.Index(np.asarray(names.values, dtype=np.int64))


def frame_to_r(frame: pd.DataFrame) -> RValue:
    """An index that has a name, or that R's row names cannot hold, becomes a column."""
    kept = frame.attrs.get(_KEPT, {})
    survs, index = frame.attrs.get(SURV_COLUMNS, {}), frame.index
    is_text = pd.api.types.infer_dtype(index) == "string" and not index.hasnans
    is_text |= index.empty and index.dtype == object  # pandas 2 has no type for text
    is_whole = index.dtype.kind in "iu" and bool((np.abs(index.to_numpy()) < 2**31).all())
    rows = integers([NA_INTEGER, -len(frame)] if len(frame) else [])
    if index.name is not None or not (is_whole or (is_text and index.is_unique) or index.empty):
        frame = frame.reset_index(allow_duplicates=True)
    elif is_text:
        rows = strings(index.tolist())
    elif (
        not index.empty
        and index.is_unique
        and not any(index.equals(pd.RangeIndex(n, n + len(index))) for n in (0, 1))
    ):
        rows = integers(index)
    same_rows = kept.get("rows") == len(frame)
    names, columns = [], []
    for name, column in _columns(frame, survs, kept.get("columns", {})):
        names.append(name)
        columns.append(_restored(column, kept.get("columns", {}).get(name), same_rows))
    plain = RValue("list", columns).having(
        {"names": names, "class": "data.frame", "row.names": rows}
    )
    return _restored(plain, kept.get("frame"), same_rows)


def _columns(
    frame: pd.DataFrame, survs: dict[str, str], kept: dict[str, Any]
) -> Iterator[tuple[str, RValue]]:
    owners = {
        part: name
        for name, kind in survs.items()
        for part in surv_parts(name, kind)
        if all((frame.columns == each).sum() == 1 for each in surv_parts(name, kind))
    }
    for name, column in frame.items():
        if name not in owners:
            like = RValue.from_plain(kept[name]) if name in kept else None
            yield str(name), column_to_r(column, like)
        elif name == (parts := surv_parts(owners[name], survs[owners[name]]))[0]:
            if survs[owners[name]] in OF_CAUSES and not is_factor(frame[parts[-1]]):
                raise DataError(
                    f"'{parts[-1]}' held the causes of a Surv, and is no longer a factor. Make it "
                    "a pandas Categorical with censoring first, or rename it."
                )
            surv = Surv(*(frame[part] for part in parts), type=survs[owners[name]])
            yield owners[name], surv_to_r(surv)


def _restored(value: RValue, extras: list[Any] | None, same_rows: bool) -> RValue:
    """Put back the attributes, unless the column has since become another kind of thing."""
    if extras is None:
        return value
    before = RValue.from_plain(extras)
    meanings = {"factor", "ordered", "Date", "POSIXct", "difftime", "Surv"}
    if meanings & set(before.classes) != meanings & set(value.classes):
        return value
    dropped = {"levels", "units", "tzone", "type"} & value.attributes.keys()
    if before.texts("levels") != value.texts("levels"):
        dropped.add("contrasts")
    if "states" in value.attributes and surv_levels(before) != surv_levels(value):
        dropped |= {"states", INPUTS}
    elif "states" in value.attributes:  # R may not have kept the level for censoring
        value = replace(
            value, attributes={k: x for k, x in value.attributes.items() if k != INPUTS}
        )
    if not same_rows:
        dropped |= {"dim", "dimnames", "tsp", "na.action"}
        if "ts" in before.classes:
            dropped.add("class")
    attributes = {name: x for name, x in before.attributes.items() if name not in dropped}
    restored = value.having(attributes)
    if "POSIXct" in before.classes and "tzone" not in before.attributes:
        local = restored.texts("tzone") == [""]
        own = {name: x for name, x in restored.attributes.items() if name != "tzone" or not local}
        return RValue(restored.storage, restored.values, own)
    return restored
