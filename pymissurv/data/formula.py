"""Split an R-style formula into its outcome, covariates and strata."""

import re
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from pymissurv.data.expressions import Expression, call_arguments, split_outside_brackets, tokenise
from pymissurv.data.frames import SURV_COLUMNS, as_frame, from_r_if_needed
from pymissurv.data.surv import Surv, surv_parts
from pymissurv.errors import DataError

_KEYWORD = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)
_SURV_ARGUMENTS = ("time", "time2", "event", "entry", "type")


@dataclass(frozen=True)
class SurvCall:
    """`Surv(...)` as written in a formula."""

    text: str
    arguments: dict[str, Expression]
    type: str | None

    @classmethod
    def parse(cls, text: str) -> "SurvCall | None":
        written = call_arguments(text, "Surv", "pm.Surv", "survival::Surv")
        if written is None:
            return None
        matches = [_KEYWORD.fullmatch(argument) for argument in written]
        named = {match[1]: match[2] for match in matches if match}
        unnamed = [arg for arg, match in zip(written, matches, strict=True) if not match]
        open_slots = [name for name in _SURV_ARGUMENTS[:3] if name not in named]
        named.update(zip(open_slots, unnamed, strict=False))
        if len(named) < len(written) or not named.get("time") or set(named) - {*_SURV_ARGUMENTS}:
            raise DataError(
                f"Cannot read {text!r}. Write Surv(time, status), Surv(entry, time, status) or "
                "Surv(left, right, type='interval2')."
            )
        kind = named.pop("type", "").strip("'\"") or None
        return cls(text, {name: Expression.parse(value) for name, value in named.items()}, kind)

    @classmethod
    def of_column(cls, name: str, frame: pd.DataFrame) -> "SurvCall | None":
        """The call that joins the parts of an R Surv column, if `name` is one."""
        kind = frame.attrs.get(SURV_COLUMNS, {}).get(name)
        if kind is None or name in frame.columns:
            return None
        parts = map(Expression.of_column, surv_parts(name, kind))
        return cls(name, dict(zip(_SURV_ARGUMENTS, parts, strict=False)), kind)

    def evaluate(self, frame: pd.DataFrame) -> Surv:
        columns = {name: value.evaluate(frame) for name, value in self.arguments.items()}
        return Surv(**columns, type=self.type)


@dataclass(frozen=True)
class Formula:
    """`outcome ~ term + term + strata(x)`."""

    text: str
    outcome: SurvCall | Expression
    terms: tuple[str, ...]
    strata: tuple[Expression, ...]

    @classmethod
    def parse(cls, text: object) -> "Formula":
        sides = split_outside_brackets(text, "~") if isinstance(text, str) else []
        if len(sides) != 2 or not all(sides):
            shown = repr(text) if isinstance(text, str) else f"A {type(text).__name__}"
            raise DataError(
                f"{shown} is not a formula. Write the outcome, a ~ and the covariates, as in "
                "'Surv(time, status) ~ arm', or '... ~ 1' for none."
            )
        if any(token.text == "." for token in tokenise(sides[1])):
            raise DataError("A '.' for all other columns is not supported. Name the covariates.")
        terms: list[str] = []
        strata: list[Expression] = []
        for term in split_outside_brackets(sides[1], "+"):
            if not term:
                raise DataError(f"{text!r} has a '+' with no term beside it. Remove it.")
            if (arguments := call_arguments(term, "strata")) is not None:
                strata += map(Expression.parse, arguments)
            elif term != "1":
                terms.append(term)
        outcome = SurvCall.parse(sides[0]) or Expression.parse(sides[0])
        return cls(str(text), outcome, tuple(terms), tuple(strata))


def formula_and_frame(formula: Any, data: Any) -> tuple[Formula, pd.DataFrame]:
    """Read an estimator's first two arguments. A lone `Surv` means `Surv(...) ~ 1`."""
    formula = from_r_if_needed(formula)
    if not isinstance(formula, Surv):
        parsed, frame = Formula.parse(formula), as_frame(data)
        if isinstance(parsed.outcome, Expression):
            stored = SurvCall.of_column(parsed.outcome.text, frame)
            parsed = replace(parsed, outcome=stored or parsed.outcome)
        return parsed, frame
    if data is not None:
        raise DataError("A Surv object takes no `data`. To use columns, write a formula.")
    frame = as_frame(formula.to_frame(), "Surv")
    kind = f", type='{formula.type}'" if formula.type in ("left", "interval") else ""
    return Formula.parse(f"Surv({', '.join(frame.columns)}{kind}) ~ 1"), frame
