"""One call of an estimator, which can be run, or written out as Python or as R."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

import pymissurv
from pymissurv.columns.frames import find_column
from pymissurv.errors import DataError
from pymissurv.estimators import ESTIMATORS
from pymissurv.formula.syntax import names_in, parse
from pymissurv.r_bridge.installation import is_exported

from ..data.steps import Step, prepared
from ..spelling import Option, python_call, quoted, r_call


@dataclass(frozen=True)
class Call:
    """`cautions` are about questions that have no answer yet. `unit` is that of the times."""

    function: str
    formula: str | None
    options: Mapping[str, Any] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()
    cautions: tuple[str, ...] = ()
    unit: str | None = None
    bootstrap: tuple[int, int] | None = None  # replicates, and the seed

    def run(self, frame: pd.DataFrame, **running: Any) -> Any:
        """Prepare the table and fit it, without the bootstrap."""
        objects = {name: x for name, x in self.options.items() if isinstance(x, Option)}
        built = {name: x.maker(*x.arguments, **x.keywords) for name, x in objects.items()}
        first = () if self.formula is None else (self.formula,)
        function = getattr(pymissurv, self.function, None) or ESTIMATORS[self.function].function
        return function(*first, prepared(frame, self.steps), **{**self.options, **built}, **running)

    @property
    def expressions(self) -> list[object]:
        """All that may name columns of the unprepared table."""
        return [self.formula, *self.options.values(), *(x for y in self.steps for x in y.columns)]

    def python(self, name: str = "fit") -> str:
        first = [*([] if self.formula is None else [quoted(self.formula)]), "data"]
        lines = [*(step.python for step in self.steps), *self._comments()]
        function = f"pm.{self.function}"
        if not hasattr(pymissurv, self.function):
            function = self.function
            lines.insert(0, f"from {ESTIMATORS[function].function.__module__} import {function}")
        lines.append(python_call(f"{name} = {function}", first, self.options))
        if self.bootstrap:
            lines.append("{0} = {0}.bootstrap({1}, seed={2})".format(name, *self.bootstrap))
        return "\n".join(lines)

    def r(self, name: str = "fit") -> str:
        first = ["data = data"]
        if self.formula is not None:
            # Anything unusual goes as a string, which R does not read as code.
            is_plain = re.fullmatch(r"[\w.,()+*/:~=<>| -]+", self.formula, re.ASCII)
            first.insert(0, self.formula if is_plain else quoted(self.formula))
        lines = [*(step.r for step in self.steps), *self._comments()]
        function = self.function
        if not is_exported(function):
            function, first = "call_estimator", [quoted(function), *first]
        lines.append(r_call(f"{name} <- {function}", first, self.options))
        if self.bootstrap:
            lines.append("{0} <- bootstrap_fit({0}, {1}, seed = {2})".format(name, *self.bootstrap))
        return "\n".join(lines)

    def _comments(self) -> list[str]:
        # A column's name may hold a new line, which would end the comment.
        return [f"# {' '.join(caution.split())}" for caution in self.cautions]


def columns_in(frame: pd.DataFrame, expressions: Iterable[object]) -> list[str]:
    texts = _texts(list(expressions))
    used = {name for text in texts for name in ([text] if text in frame else _names(text))}
    found = {find_column(frame, name) for name in used}
    return [name for name in frame.columns if name in found]


def _texts(given: object) -> list[str]:
    parts = [*given, *given.values()] if isinstance(given, dict) else given
    if isinstance(parts, list | tuple):
        return [text for each in parts for text in _texts(each)]
    return [given] if isinstance(given, str) else []


def _names(text: str) -> list[str]:
    try:
        return names_in(parse(text.removeprefix("~")))
    except DataError:  # an option that is no expression
        return []
