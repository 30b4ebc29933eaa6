"""One call of an estimator, which can be run, or written out as Python or as R."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import pandas as pd

import pymissurv
from pymissurv.columns.frames import find_column
from pymissurv.errors import DataError
from pymissurv.formula.syntax import names_in, parse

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
        options = {name: _built(value) for name, value in self.options.items()}
        first = () if self.formula is None else (self.formula,)
        function = getattr(pymissurv, self.function)
        return function(*first, prepared(frame, self.steps), **options, **running)

    def columns(self, frame: pd.DataFrame) -> list[str]:
        """Those of the unprepared table that it reads."""
        given = (
            self.formula,
            *self.options.values(),
            *self.options.get("gold_covariates", {}).values(),
            *(name for step in self.steps for name in step.columns()),
        )
        texts = [x for x in given if isinstance(x, str)]
        used = {name for text in texts for name in ([text] if text in frame else _names(text))}
        found = {find_column(frame, name) for name in used}
        return [name for name in frame.columns if name in found]

    def python(self, name: str = "fit") -> str:
        first = [*([] if self.formula is None else [quoted(self.formula)]), "data"]
        lines = [*(step.python() for step in self.steps), *self._comments()]
        lines.append(python_call(f"{name} = pm.{self.function}", first, self.options))
        if self.bootstrap:
            lines.append("fit = fit.bootstrap({}, seed={})".format(*self.bootstrap))
        return "\n".join(lines)

    def r(self, name: str = "fit") -> str:
        first = ["data = data"]
        if self.formula is not None:
            # Anything unusual goes as a string, which R does not read as code.
            is_plain = re.fullmatch(r"[\w.,()+*/:~=<>| -]+", self.formula, re.ASCII)
            first.insert(0, self.formula if is_plain else quoted(self.formula))
        lines = [*(step.r() for step in self.steps), *self._comments()]
        lines.append(r_call(f"{name} <- {self.function}", first, self.options))
        if self.bootstrap:
            lines.append("fit <- bootstrap(fit, {}, seed = {})".format(*self.bootstrap))
        return "\n".join(lines)

    def _comments(self) -> list[str]:
        # A column's name may hold a new line, which would end the comment.
        return [f"# {' '.join(caution.split())}" for caution in self.cautions]


def _names(text: str) -> list[str]:
    try:
        return names_in(parse(text.removeprefix("~")))
    except DataError:  # an option that is no expression
        return []


def _built(value: Any) -> Any:
    if isinstance(value, Option):
        maker: Any = reduce(getattr, value.name.split("."), pymissurv)
        return maker(*value.arguments)
    return value
