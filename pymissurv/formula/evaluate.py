"""Work out an expression over columns, by R's rules."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools
from pymissurv.columns.tidy import one_spelling
from pymissurv.errors import DataError, Notes
from pymissurv.formula.bases import BASES, SCALINGS
from pymissurv.formula.context import Context, Memory
from pymissurv.formula.factors import FACTORS, contrasts_function, unknown_level
from pymissurv.formula.functions import FUNCTIONS, SUMMARIES, numpy_function
from pymissurv.formula.operators import OPERATORS
from pymissurv.formula.syntax import (
    Call,
    Constant,
    Name,
    Node,
    check_depth,
    naming_column,
    without_brackets,
)
from pymissurv.formula.values import (
    LABELLED,
    Kind,
    dates,
    kind_of,
    labels,
    logical,
    numbers,
    same_length,
    with_levels,
)

NAMED_FUNCTIONS = FUNCTIONS | SUMMARIES | FACTORS | SCALINGS | BASES
_ALL = NAMED_FUNCTIONS | OPERATORS
_NULL = Name(name="NULL", text="NULL")
_SWITCHES: dict[Node, bool] = {Name(name="T", text="T"): True, Name(name="F", text="F"): False}
_MISPLACED = {
    "strata": "strata() must be a term of its own. Inside another term, use factor().",
    "Surv": "Surv() must be the whole left side of the formula.",
    "~": "A formula has one ~, between the outcome and the covariates.",
}


@dataclass
class Evaluation:
    """One expression being worked out over `size` rows. `look_up` gives a name's values."""

    look_up: Callable[[str], pd.Series]
    size: int
    memory: Memory
    notes: Notes
    is_new_data: bool
    unlike_r: list[str]
    # The rows in which some step had no answer, such as the logarithm of a negative number.
    undefined: Bools = field(init=False)

    def of_rows(self, node: Node, *, is_covariate: bool = False) -> pd.Series:
        """One value a row. Only a covariate may be a basis or an offset."""
        check_depth(node)
        self.undefined = np.zeros(self.size, dtype=bool)
        outermost = without_brackets(node, "I") if is_covariate else None
        for part in node.walk():
            if not part.in_r:
                self.unlike_r.append(f"{part.text!r} is not written as in R")
            if isinstance(part, Call) and part.function in BASES and part is not outermost:
                raise DataError(
                    f"{part.text} gives several columns, so it can only be a term of a "
                    f"regression, or part of an interaction. Correct {node.text!r}."
                )
        try:
            with np.errstate(all="ignore"):
                values = self._value(node)
        except RecursionError:
            raise DataError(f"{node.text[:60]!r}... is too long. Compute it as a column.") from None
        if not isinstance(values, pd.Series) or len(values) not in (1, self.size):
            raise DataError(f"{node.text!r} does not give one value for each row. Check it.")
        if len(values) < self.size:
            self.unlike_r.append(f"{node.text!r} is one value for every row")
        return same_length(values, pd.Series(self.undefined))[0].rename(node.text)

    def _value(self, node: Node) -> pd.Series:
        if isinstance(node, Constant):
            return _constant(node)
        if node in self.memory.summaries:
            return self.memory.summaries[node]
        try:
            values = self.look_up(node.name) if isinstance(node, Name) else self._call(node)
            if isinstance(values, pd.Series) and self.is_new_data and node in self.memory.types:
                values = in_type_of(pd.Series([], dtype=self.memory.types[node]), values)
        except DataError:
            raise
        except (ValueError, TypeError, ArithmeticError, LookupError) as error:
            reason = naming_column(str(error).splitlines()[0].rstrip("."), node)
            raise DataError(f"Cannot work out {node.text!r}: {reason}.") from error
        if isinstance(values, pd.Series) and not self.is_new_data:
            self.memory.types[node] = values.dtype
        return values

    def _call(self, call: Node) -> pd.Series:
        assert isinstance(call, Call)
        function = self._function(call)
        given = [
            (keyword, self._argument(keyword, argument))
            for keyword, argument in zip(call.keywords, call.arguments, strict=True)
        ]
        context = Context(call, self.memory, self.notes, self.is_new_data, self.unlike_r)
        values = _apply(function, context, given)
        if call.function in SUMMARIES:
            self.memory.summaries[call] = values
        elif isinstance(values, pd.Series) and values.dtype.kind == "f":
            self._mark_undefined(values, [value for _, value in given], call)
        return values

    def _argument(self, keyword: str, node: Node) -> pd.Series | None:
        if node == _NULL:
            return None
        if keyword not in ("", "x", "yes", "no", "test") and node in _SWITCHES:
            return logical([_SWITCHES[node]])
        return self._value(node)

    def _mark_undefined(self, values: pd.Series, given: list[Any], call: Call) -> None:
        # These give NA on purpose, or say themselves that they did.
        name = call.function
        on_purpose = name in ("ifelse", "np.where", "cut") or name.startswith("as.")
        if len(values) == self.size and values.hasnans and not on_purpose:
            undefined = values.isna().to_numpy()
            for argument in given:
                if isinstance(argument, pd.Series) and len(argument) in (1, self.size):
                    undefined = undefined & argument.notna().to_numpy()
            self.undefined |= undefined

    def _function(self, call: Call) -> Callable[..., pd.Series]:
        name = call.function
        if name in _ALL:
            return _ALL[name]
        if name in _MISPLACED:
            raise DataError(_MISPLACED[name])
        self.unlike_r.append(f"{name}() is not R's")
        if name == "as_factor":
            return _ALL["factor"]
        if name.startswith("np."):
            return numpy_function(name.removeprefix("np."))
        if name.startswith("contr."):
            return contrasts_function(name.removeprefix("contr."))
        raise DataError(
            f"{name}() is not supported in a formula. Compute the value as a column, or use one "
            f"of: {', '.join(sorted(NAMED_FUNCTIONS, key=str.lower))}, or an elementwise NumPy "
            "function as np.name()."
        )


def _constant(node: Constant) -> pd.Series:
    if node.is_logical:
        return logical([bool(node.value)], node.value is None)
    if isinstance(node.value, str):
        return pd.Series([one_spelling(node.value)], dtype=object)
    return pd.Series([node.value])


def _apply(function: Callable[..., pd.Series], context: Context, given: list[Any]) -> pd.Series:
    """Match arguments as R does: those with names first, and then the rest in order."""
    parameters = dict(inspect.signature(function).parameters)
    first = [context] if parameters.pop("context", None) else []
    unnamed = [value for keyword, value in given if not keyword]
    named = {_parameter(keyword): value for keyword, value in given if keyword}
    if len(named) + len(unnamed) < len(given):
        raise ValueError("an argument is given twice")
    kinds = {each.kind for each in parameters.values()}
    takes_any = inspect.Parameter.VAR_POSITIONAL in kinds
    if not takes_any:
        slots = [x.name for x in parameters.values() if x.kind is x.POSITIONAL_OR_KEYWORD]
        open_slots = [name for name in slots if name not in named]
        if len(unnamed) > len(open_slots):
            raise ValueError("it has too many arguments without a name")
        named, unnamed = named | dict(zip(open_slots, unnamed, strict=False)), []
    known = [x for x in parameters.values() if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
    unknown = named.keys() - {each.name for each in known}
    if unknown and inspect.Parameter.VAR_KEYWORD not in kinds:
        raise ValueError(f"the argument `{min(unknown).replace('_', '.')}` is not supported")
    named = {name: value for name, value in named.items() if value is not None}
    needed = [x.name for x in known if x.default is x.empty and x.name not in named]
    if needed and not takes_any:
        raise ValueError(f"it needs the argument `{needed[0]}`")
    may_be_empty = context.call.function == "c" or context.call.function.startswith("contr.")
    if takes_any and not unnamed and not may_be_empty:
        raise ValueError("it needs an argument")
    return function(*first, *(each for each in unnamed if each is not None), **named)


def _parameter(keyword: str) -> str:
    return "start" if keyword == "from" else keyword.replace(".", "_")


def in_type_of(fitted: pd.Series, values: pd.Series) -> pd.Series:
    """New values in the type, and with the levels, that the fitted data had."""
    kind, given = kind_of(fitted), kind_of(values)
    if kind is Kind.FACTOR:
        result = with_levels(values, fitted.cat.categories, bool(fitted.cat.ordered))
        if (unknown := result.isna() & values.notna()).any():
            raise ValueError(unknown_level(values[unknown]))
        return result
    if kind is given or values.isna().all():
        return values
    if kind is Kind.TEXT:
        return labels(values)
    if kind is Kind.DATE:
        return dates(values)
    if given not in (*LABELLED, Kind.DATE) and kind is not Kind.DURATION:
        plain = numbers(values)
        if kind is Kind.NUMBER:
            return pd.Series(plain, name=values.name)
        if np.isin(plain[~np.isnan(plain)], (0, 1)).all():
            return logical(plain == 1, np.isnan(plain))
    raise ValueError(f"it was {kind.value} in the fitted data; give the same type here")
