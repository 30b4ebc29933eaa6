"""An R object as plain Python data: what a live R, an .rds file and reticulate have in common."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.errors import DataError

NA_INTEGER = np.iinfo(np.int32).min
# R's NA is one particular NaN, with 1954 in its low bits.
NA_REAL = np.array([0x7FF00000000007A2], dtype=np.uint64).view(np.float64)[0]
DTYPES = {"logical": np.int32, "integer": np.int32, "double": np.float64}


@dataclass(frozen=True, eq=False)
class RValue:
    """`storage` is R's `typeof`, and decides what `values` is.

    logical, integer, double: a flat array, with `NA_INTEGER` or NaN for NA
    character: a list of str or None
    list, language: a list of RValue
    symbol: its name
    anything else: None
    """

    storage: str
    values: Any = None
    attributes: Mapping[str, "RValue"] = field(default_factory=dict)

    def texts(self, attribute: str) -> list[Any]:
        """A character attribute's elements, or none if it is absent."""
        found = self.attributes.get(attribute, NULL)
        return list(found.values) if found.storage == "character" else []

    @property
    def classes(self) -> list[str]:
        return self.texts("class")

    @property
    def kind(self) -> str:
        """What to call it in a message."""
        return next((each for each in self.classes if each != "AsIs"), self.storage)

    def elements(self) -> list[tuple[str, "RValue"]]:
        names = self.texts("names") or [""] * len(self.values)
        return list(zip(names, self.values, strict=True))

    def collected(self, convert: Callable[["RValue"], Any]) -> dict[str, Any] | list[Any]:
        """A list's converted elements: by name, if each has a name of its own."""
        names, items = self.texts("names"), [convert(each) for each in self.values]
        is_named = len({*names} - {""}) == len(items) > 0
        return dict(zip(names, items, strict=True)) if is_named else items

    def numbers(self) -> Floats:
        """A copy as doubles, with NaN for NA."""
        absent = np.isnan(self.values) if self.storage == "double" else self.values == NA_INTEGER
        # NA can be a signalling NaN, which would make NumPy warn in later arithmetic.
        return np.where(absent, np.nan, self.values)

    def having(self, attributes: Mapping[str, "RValue | str | list[str]"]) -> "RValue":
        added = {name: x if isinstance(x, RValue) else strings(x) for name, x in attributes.items()}
        return replace(self, attributes={**self.attributes, **added})

    def to_plain(self) -> list[Any]:
        """As lists and dictionaries, which JSON can hold."""
        values = self.values
        if self.storage in ("list", "language"):
            values = [each.to_plain() for each in values]
        attributes = {name: each.to_plain() for name, each in self.attributes.items()}
        return [self.storage, values.tolist() if self.storage in DTYPES else values, attributes]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "RValue":
        storage, values, attributes = plain
        if storage in DTYPES:
            values = np.array(values, dtype=DTYPES[storage])
        elif storage in ("list", "language"):
            values = [cls.from_plain(each) for each in values]
        return cls(storage, values, {name: cls.from_plain(x) for name, x in attributes.items()})


NULL = RValue("NULL")


def doubles(values: Any) -> RValue:
    return RValue("double", np.asarray(values, dtype=np.float64).ravel(order="F"))


def integers(values: Any) -> RValue:
    return RValue("integer", np.asarray(values).astype(np.int32).ravel())


def logicals(values: Any) -> RValue:
    return RValue("logical", integers(values).values)


def strings(values: str | Iterable[str | None]) -> RValue:
    listed = [values] if isinstance(values, str) else list(values)
    if "\0" in "".join(filter(None, listed)):
        raise DataError("R cannot hold text with a NUL character in it. Remove those characters.")
    return RValue("character", listed)


def named_list(fields: Mapping[str, RValue]) -> RValue:
    return RValue("list", list(fields.values()), {"names": strings(fields)})


def matrix(values: Floats, rows: Iterable[str] | None, columns: Iterable[str]) -> RValue:
    names = RValue("list", [NULL if rows is None else strings(rows), strings(columns)])
    return doubles(values).having({"dim": integers(values.shape), "dimnames": names})


def call(function: str, *arguments: RValue, **named: RValue) -> RValue:
    """An unevaluated call."""
    names = {"names": strings([""] * (len(arguments) + 1) + list(named))} if named else {}
    return RValue("language", [RValue("symbol", function), *arguments, *named.values()], names)


def with_r_missing(values: Floats) -> Floats:
    """NaN becomes R's NA. The array is copied only if there is any."""
    with np.errstate(invalid="ignore"):
        has_nan = values.size and np.isnan(values.min())
    return np.where(np.isnan(values), NA_REAL, values) if has_nan else values
