"""Write names and values as a formula, Python and R spell them."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import pymissurv
from pymissurv.formula.syntax import in_backticks, without_backticks

_RESERVED = re.compile(
    r"TRUE|FALSE|True|False|NULL|NA\w*|NaN|Inf|and|or|not|in|if|else|for|while|repeat|function|"
    r"next|break"
)


@dataclass(frozen=True)
class Option:
    """One of the package's small objects, such as a prior."""

    name: str
    arguments: tuple[Any, ...] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)

    @property
    def maker(self) -> Any:
        return reduce(getattr, self.name.split("."), pymissurv)

    @property
    def name_in_r(self) -> str:
        words = re.findall("[A-Z][a-z]*", self.name)
        is_prior = issubclass(self.maker, pymissurv.priors.HazardPrior)
        return "prior_" * is_prior + "_".join(words).lower()


@dataclass(frozen=True)
class Falling:
    """A sensitivity that falls in a straight line over `days`, and then stays."""

    start: float
    end: float
    days: float

    def __call__(self, day: int) -> float:
        return self.start + (self.end - self.start) * min(day / self.days, 1)

    def __str__(self) -> str:
        return f"{self.start} + ({self.end} - {self.start}) * min(day / {self.days}, 1)"


@dataclass(frozen=True)
class Variable:
    name: str

    def __repr__(self) -> str:
        return self.name


def in_formula(column: str) -> str:
    """A column's name as a formula must spell it."""
    is_plain = re.fullmatch(r"[A-Za-z][A-Za-z0-9_.]*", column) and not column.startswith("contr.")
    return column if is_plain and not _RESERVED.fullmatch(column) else in_backticks(column)


def as_argument(expression: str) -> str:
    """Outside a formula, a column goes by its own name."""
    is_one_name = re.fullmatch(r"`(?:\\.|[^`\\])+`", expression, re.DOTALL)
    return without_backticks(expression) if is_one_name else expression


def quoted(text: str) -> str:
    """A string literal that Python, R and a formula all read alike."""
    literal = json.dumps(text, ensure_ascii=False)
    needs_no_escape = "'" not in text and literal[1:-1].replace('\\"', '"') == text
    return f"'{text}'" if '"' in text and "\\" not in text and needs_no_escape else literal


def as_python(value: Any) -> str:
    if isinstance(value, Option):
        named = (f"{name}={as_python(x)}" for name, x in value.keywords.items())
        return f"pm.{value.name}({', '.join([*map(as_python, value.arguments), *named])})"
    if isinstance(value, Falling):
        return f"lambda day: {value}"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{quoted(key)}: {as_python(x)}" for key, x in value.items()) + "}"
    return quoted(value) if isinstance(value, str) else repr(value)


def as_r(value: Any) -> str:
    if isinstance(value, Option):
        named = (f"{name} = {as_r(x)}" for name, x in value.keywords.items())
        return f"{value.name_in_r}({', '.join([*map(as_r, value.arguments), *named])})"
    if isinstance(value, Falling):
        return f"function(day) {value}"
    if isinstance(value, dict):
        kinds = {type(x) if isinstance(x, str | list | None) else float for x in value.values()}
        is_mixed = len(kinds) > 1 or list in kinds
        pairs = ", ".join(f"{quoted(key)} = {as_r(x)}" for key, x in value.items())
        return f"{'list' if is_mixed else 'c'}({pairs})"
    if isinstance(value, list | tuple):
        return f"c({', '.join(map(as_r, value))})"
    if isinstance(value, bool | None):
        return "NULL" if value is None else str(value).upper()
    return quoted(value) if isinstance(value, str) else repr(value)


def python_call(function: str, first: list[str], options: Mapping[str, Any]) -> str:
    """`first` are the positional arguments, as code."""
    arguments = [*first, *(f"{name}={as_python(value)}" for name, value in options.items())]
    return _laid_out(function, arguments, "    ", ",")


def r_call(function: str, first: list[str], options: Mapping[str, Any]) -> str:
    arguments = [*first, *(f"{name} = {as_r(value)}" for name, value in options.items())]
    return _laid_out(function, arguments, "  ", "")


def _laid_out(function: str, arguments: list[str], indent: str, last_comma: str) -> str:
    if len(line := f"{function}({', '.join(arguments)})") <= 72:
        return line
    return f"{function}(\n" + ",\n".join(indent + each for each in arguments) + f"{last_comma}\n)"
