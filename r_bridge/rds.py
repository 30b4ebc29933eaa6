"""Read and write R's own file format, with no R."""

import gzip
import math
import os
import warnings
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from pymissurv.errors import DataError
from pymissurv.io.files import check_cells, decompressed, read_whole, write_whole

from .translate import to_python, to_value
from .values import DTYPES, NA_INTEGER, NA_REAL, RValue, strings, with_r_missing

_STORAGES = {
    "NILVALUE": "NULL",
    "LGL": "logical",
    "INT": "integer",
    "REAL": "double",
    "STR": "character",
    "VEC": "list",
    "LANG": "language",
    "SYM": "symbol",
    "CPLX": "complex",
    "CLO": "function",
    "ENV": "environment",
    "GLOBALENV": "environment",
    "EMPTYENV": "environment",
}
_TYPES = {storage: name for name, storage in _STORAGES.items()}
_LATIN1, _UTF8, _ASCII = 4, 8, 64


def read_rds(path: str | os.PathLike[str]) -> Any:
    """Read a `Surv`, a `survfit`, a data frame, or a list of them, that R's `saveRDS` wrote.

    Examples
    --------
    >>> import pathlib, tempfile, pymissurv as pm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pm.r_bridge.write_rds(pm.Surv([5, 8], [1, 0]), pathlib.Path(folder, "y.rds"))
    ...     pm.r_bridge.read_rds(pathlib.Path(folder, "y.rds"))
    Surv([5, 8+])
    """
    return to_python(unserialise(decompressed(read_whole(Path(path)), str(path)), str(path)))


def write_rds(value: Any, path: str | os.PathLike[str]) -> None:
    """Write a `Surv`, a curve, a fit, a data frame, or a dictionary of them, for R's `readRDS`."""
    write_whole(Path(path), rds_bytes(value))


def read_frames(content: bytes, name: str) -> dict[str, Callable[[], Any]]:
    """The data frames in an .rds or .RData file, by name, each converted when it is called."""
    value = unserialise(content, name)
    is_many = value.storage == "list" and not value.classes
    found = value.elements() if is_many else [("", value)]
    return {
        key or str(place): partial(to_python, each)
        for place, (key, each) in enumerate(found, 1)
        if "data.frame" in each.classes
    }


def rds_bytes(value: Any) -> bytes:
    return gzip.compress(serialise(to_value(value)), compresslevel=6, mtime=0)


def unserialise(content: bytes, name: str) -> RValue:
    """An .RData file comes as a named list."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    # rdata's own turn NA into "nan", and cut the end off a sequence that falls.
    compact: dict[bytes, Any] = {
        b"deferred_string": _deferred_strings,
        b"compact_intseq": partial(_sequence, name),
    }
    try:
        with warnings.catch_warnings():
            # It remarks on the file's extension, which says nothing that the content does not.
            warnings.simplefilter("ignore", UserWarning)
            parsed = parse_data(
                content, altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **compact}, extension=".rds"
            )
        return _read(parsed.object, parsed.extra.encoding or "utf-8")
    except DataError:
        raise
    except Exception as error:
        raise DataError(
            f"Cannot read {name} as an R file: it is damaged, or holds something that only R can "
            f"read ({error!r}). In R, save the data frame, Surv or survfit alone with saveRDS()."
        ) from error


def _sequence(name: str, state: Any) -> tuple[Any, Any]:
    """R saves 1:n as its length, start and step."""
    length, start, step = map(int, state.value)
    check_cells(length, name)
    return _node("INT").info, np.arange(start, start + length * step, step, dtype=np.int32)


def _deferred_strings(state: Any) -> tuple[Any, Any]:
    """R saves as.character(numbers) as the numbers, and the option `scipen`."""
    numbers, scipen = (_read(each, "utf-8") for each in state.value)
    values, texts = numbers.numbers().tolist(), list[str | None]()
    if numbers.storage == "integer":
        texts += (None if math.isnan(x) else str(int(x)) for x in values)
    else:
        low_bits = numbers.values.view(np.uint64).astype(np.uint32)
        is_na = np.isnan(values) & (low_bits == NA_REAL.view(np.uint64).astype(np.uint32))
        written = (_as_character(x, int(scipen.values[0])) for x in values)
        texts += (None if absent else text for text, absent in zip(written, is_na, strict=True))
    return _node("STR").info, list(map(_char, texts))


def _as_character(number: float, scipen: int) -> str:
    """To 15 digits, in fixed notation unless that is wider by more than `scipen`."""
    if not math.isfinite(number):
        return str(number).replace("inf", "Inf").replace("nan", "NaN")
    digits, _, power = f"{number + 0:.14e}".partition("e")
    digits = digits.rstrip("0")
    fixed = f"{number + 0:.{max(len(digits.partition('.')[2]) - int(power), 0)}f}"
    scientific = f"{digits.rstrip('.')}e{power}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific


def _read(node: Any, encoding: str) -> RValue:
    node = node.referenced_object or node
    name = node.info.type.name
    storage = _STORAGES.get(name, name.lower())
    values: Any = None
    attributes = {} if storage == "environment" else dict(_pairs(node.attributes, encoding))
    if storage in DTYPES:
        values = np.ma.filled(node.value.astype(DTYPES[storage], copy=False), NA_INTEGER)
    elif storage == "character":
        values = [_text(each, encoding) for each in node.value]
    elif name == "VEC":
        values = [_read(each, encoding) for each in node.value]
    elif name in ("LANG", "LIST"):
        tags, values = map(list, zip(*_pairs(node, encoding), strict=True))
        if any(tags):
            attributes["names"] = strings(tags)
    elif name in ("SYM", "MISSINGARG"):
        return RValue("symbol", _text(node.value, encoding) if node.value else "")
    return RValue(storage, values, attributes)


def _pairs(node: Any, encoding: str) -> list[tuple[str, RValue]]:
    pairs = []
    while node is not None and node.info.type.name != "NILVALUE":
        tag = "" if node.tag is None else _read(node.tag, encoding).values
        pairs.append((tag, _read(node.value[0], encoding)))
        node = node.value[1]
    return pairs


def _text(node: Any, native: str) -> str | None:
    if node.value is None:
        return None
    flags, raw = node.info.gp, bytes(node.value)
    # R in the C locale says ASCII, and then writes whatever bytes it was given.
    unmarked = "utf-8" if native.upper().startswith(("ANSI", "ASCII", "US-")) else native
    return raw.decode("cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else unmarked)


def serialise(value: RValue) -> bytes:
    from rdata.parser import RData, RExtraInfo, RVersions
    from rdata.unparser._xdr import UnparserXDR

    class Unparser(UnparserXDR):
        def unparse_r_object(self, obj: Any) -> None:
            # rdata reads these, but does not write them. Each is its type's number alone.
            if obj.info.type.name in ("MISSINGARG", "GLOBALENV"):
                self.unparse_int(obj.info.type.value)
            else:
                super().unparse_r_object(obj)

    file = BytesIO()
    data = RData(RVersions(3, 0x40200, 0x30500), RExtraInfo("UTF-8"), _write(value))
    Unparser(file).unparse_r_data(data)
    return file.getvalue()


def _node(
    kind: str,
    value: Any = None,
    *,
    attributes: Any = None,
    tag: Any = None,
    classed: bool = False,
    flags: int = 0,
) -> Any:
    from rdata.parser import RObject, RObjectInfo, RObjectType

    info = RObjectInfo(
        RObjectType[kind], classed, attributes is not None, tag is not None, flags, 0
    )
    return RObject(info, value, attributes, tag)


def _char(text: str | None) -> Any:
    if text is None:
        return _node("CHAR")
    return _node("CHAR", text.encode(), flags=_ASCII if text.isascii() else _UTF8)


def _pairlist(pairs: list[tuple[str, RValue]], kind: str = "LIST", **first: Any) -> Any:
    node = _node("NILVALUE")
    for place, (name, value) in reversed(list(enumerate(pairs))):
        tag, cell = _node("SYM", _char(name)) if name else None, (_write(value), node)
        node = _node("LIST", cell, tag=tag) if place else _node(kind, cell, tag=tag, **first)
    return node


def _write(value: RValue) -> Any:
    if value.values is None:
        return _node("GLOBALENV" if value.storage == "environment" else "NILVALUE")
    if value.storage == "symbol":
        return _node("SYM", _char(value.values)) if value.values else _node("MISSINGARG")
    is_call = value.storage == "language"
    pairs = [
        (name, each)
        for name, each in value.attributes.items()
        if (each.values is not None or each.storage == "environment")
        and not (is_call and name == "names")
    ]
    attributes, classed = _pairlist(pairs) if pairs else None, bool(value.classes)
    if is_call:
        return _pairlist(value.elements(), "LANG", attributes=attributes, classed=classed)
    values = value.values
    if value.storage == "character":
        nodes = {text: _char(text) for text in set(values)}
        values = [nodes[text] for text in values]
    elif value.storage == "list":
        values = [_write(each) for each in values]
    elif value.storage == "double":
        values = with_r_missing(values)
    return _node(_TYPES[value.storage], values, attributes=attributes, classed=classed)
