"""The forms that an argument can take, so that R converts it and the workbench offers a control."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import Flag, auto
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin


class Kind(Flag):
    """Join with `|` all that apply. Those up to `OF_LISTS` are read from the annotation too."""

    PLAIN = 0
    NUMBER = auto()
    INTEGER = auto()
    TEXT = auto()
    VECTOR = auto()  # R has no scalars, so this keeps one element a vector
    MAPPING = auto()  # in R, a named vector or list
    OF_TEXT = auto()  # what that vector or mapping holds
    OF_LISTS = auto()
    OF_COLUMNS = auto()  # a mapping from a column to the one that replaces it
    BY_TIME = auto()  # a mapping from times
    COLUMN = auto()  # a name or an expression, which in R needs no quotes
    AS_WRITTEN = auto()  # R passes on that expression, and not its value
    PAIR = auto()  # of such columns, which R writes as c(first, second)
    PARTIAL = auto()  # a column that is missing by design
    TERMS = auto()  # a formula of covariates, which new data must have too
    MOVES = auto()  # between the outcome's states, which are then its values
    MISREADINGS = auto()  # of those states
    DATED_STATES = auto()  # a condition that marks the rows of some of them

    EXPRESSION = COLUMN | AS_WRITTEN
    GOLD = COLUMN | PARTIAL
    ACCURACY = COLUMN | MAPPING | BY_TIME
    SUBSET = TEXT | VECTOR
    WEIGHTS = COLUMN | TEXT | VECTOR


# The first that fits, since text and mappings are iterable too.
_BY_TYPE = {
    float: Kind.NUMBER,
    int: Kind.INTEGER,
    str: Kind.TEXT,
    Mapping: Kind.MAPPING,
    Iterable: Kind.VECTOR,
}


@dataclass(frozen=True)
class Argument:
    kind: Kind
    choices: tuple[Any, ...]
    default: Any  # None if it is required
    is_required: bool


def arguments_of(function: Callable[..., Any], declared: Mapping[str, Kind]) -> dict[str, Argument]:
    """`declared` adds what the annotations do not say."""
    found = {}
    for name, each in inspect.signature(function).parameters.items():
        kind, choices = declared.get(name, Kind.PLAIN), list[Any]()
        is_union = get_origin(each.annotation) in (Union, UnionType)
        for hint in get_args(each.annotation) if is_union else [each.annotation]:
            if hint is bool or get_origin(hint) is Literal:
                choices += get_args(hint) or (False, True)
            else:
                kind |= _kind_of(hint)
        is_required = each.default is each.empty
        default = None if is_required else each.default
        found[name] = Argument(kind, tuple(choices), default, is_required)
    return found


def _kind_of(hint: Any) -> Kind:
    if not isinstance(outer := get_origin(hint) or hint, type):
        return Kind.PLAIN
    kind = next((x for base, x in _BY_TYPE.items() if issubclass(outer, base)), Kind.PLAIN)
    held = get_args(hint)[1:] if kind is Kind.MAPPING else get_args(hint)
    if any(Kind.VECTOR in _kind_of(each) for each in held):
        return kind | Kind.OF_LISTS
    return kind | Kind.OF_TEXT if str in held else kind
