"""Give R the user's own formula and columns, and compare the rows and the design that it finds."""

import json
from collections.abc import Iterable
from itertools import product
from typing import Any

from pymissurv.formula.coding import Coding, Levels
from pymissurv.formula.design import Design
from pymissurv.formula.syntax import Name, Node, in_backticks, parse
from pymissurv.formula.table import Source

# What R returns, once the layout's script has set `counts` and the design `x`.
ANSWER = """c(counts, list(
  names = as.character(colnames(x)), variables = spellings, aliased = sum(attr(x, "aliased"))
))
"""
_READ_BY_R = {"subset", "weights", "id", "time", "gold", "horizon", "entry", "death", "cluster"}
_READ_BY_R |= {"sampled", "probability", "prevalent"}


def settings_for(formula: str, source: Source) -> dict[str, str]:
    """The user's text goes in as strings, which R parses only after we have."""
    arguments = {
        role: x for role, x in source.arguments.items() if role.partition("_")[0] in _READ_BY_R
    }
    if "result" in source.arguments:
        formula = f"{_in_r(source.arguments['result'])} ~ 1"
    listed = (f"{role} = {_string(_in_r(node))}" for role, node in arguments.items())
    visits = "NULL" if source.visits is None else vector(source.visits.tolist())
    return {
        "formula": _string(formula),
        "arguments": f"list({', '.join(listed)})",
        "visits": visits,
        "rounding": _string(source.rounding),
    }


def vector(numbers: Iterable[float]) -> str:
    return f"c({', '.join(map(repr, numbers))})"


def texts(nodes: Iterable[Node]) -> str:
    return f"c({', '.join(_string(_in_r(each)) for each in nodes)})"


def places_in_r(design: Design, answer: dict[str, Any]) -> list[float]:
    """For each of our coefficients, its place among R's from 1, or NaN if R has no such name."""
    spellings = {parse(text): text for text in answer["variables"]}
    order = list(spellings)
    places = {name: place for place, name in enumerate(answer["names"], 1)}
    names = []
    for block in design.blocks:
        parts = [
            [
                (order.index(variable), spellings[variable] + suffix)
                for suffix in _suffixes_in_r(design.codings[variable], whole)
            ]
            for variable, whole in block
        ]
        names += [":".join(text for _, text in sorted(each)) for each in product(*parts[::-1])]
    return [places.get(name, float("nan")) for name in names]


def _suffixes_in_r(coding: Coding, whole: bool) -> list[str]:
    if isinstance(coding, Levels):
        levels = [str(x).upper() if coding.is_logical else str(x) for x in coding.levels]
        return levels[not whole :]
    width = len(coding.suffixes(whole=True))
    numbers = [str(number + 1) for number in range(width)] if width > 1 else [""]
    return numbers[width - len(coding.suffixes(whole)) :]


def _in_r(node: Node) -> str:
    return in_backticks(node.name) if isinstance(node, Name) else node.text


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
