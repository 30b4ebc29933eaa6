"""The functions and operators that a formula may use, with the meaning they have in R."""

import numbers
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.data.dates import as_dates, duration_days
from pymissurv.data.tidy import one_spelling
from pymissurv.errors import first_few


def label(value: object) -> str:
    """Write a value as R writes a factor level: 2 and not 2.0, TRUE and not True."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    return str(value)


def factor(values: Any, levels: Iterable[object] | None = None) -> pd.Series:
    """Treat values as categories. The first level is the reference."""
    column = pd.Series(values)
    codes, found = pd.factorize(column, sort=True)
    names = [label(value) for value in found]
    order = list(dict.fromkeys(names if levels is None else map(label, levels)))
    if unlisted := [name for name in names if name not in order]:
        raise ValueError(f"`levels` leaves out {', '.join(unlisted[:5])}")
    position = {name: code for code, name in enumerate(order)}
    recoded = np.array([*(position[name] for name in names), -1])[codes]
    return pd.Series(pd.Categorical.from_codes(recoded, pd.Index(order)), index=column.index)


def _relevel(values: Any, ref: object) -> pd.Series:
    if not isinstance(ref, str):
        raise ValueError(f"R reads ref={ref} as a position; name the level in quotes, as '{ref}'.")
    column = factor(values)
    return factor(column, levels=[ref, *column.cat.categories])


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, pd.Series) and value.dtype.kind in "OU")


def _equal(left: Any, right: Any) -> Any:
    # As in R, the number 2 equals the text "2". In pandas every row would be False.
    if _is_text(left) or _is_text(right):
        for column, number in [(left, right), (right, left)]:
            if isinstance(column, pd.Series) and isinstance(number, numbers.Real):
                _check_codes(number, [label(each) for each in column.unique()])
        left, right = (
            factor(side).astype(object)
            if isinstance(side, pd.Series)
            else one_spelling(label(side))
            for side in (left, right)
        )
        for column, text in [(left, right), (right, left)]:
            if isinstance(column, pd.Series) and isinstance(text, str):
                _check_spelling(text, list(column.unique()))
    return left == right


def _check_codes(number: object, labels: list[str]) -> None:
    """A labelled column from Stata or SPSS holds its labels, and no longer its codes."""
    if (
        label(number) not in labels
        and pd.to_numeric(pd.Series(labels), errors="coerce").isna().all()
    ):
        raise ValueError(
            f"it is compared with {number}, but its values are {first_few(map(repr, labels))}"
        )


def _check_spelling(text: str, labels: list[str]) -> None:
    similar = [each for each in labels if each.strip().lower() == text.strip().lower()]
    if similar and text not in labels:
        raise ValueError(f"'{text}' never occurs, but '{similar[0]}' does")


def _is_in(values: Any, options: Any) -> Any:
    listed = [options] if isinstance(options, str | numbers.Real) else options
    return reduce(np.logical_or, (_equal(values, option) for option in listed))


def _number(values: Any) -> Any:
    if isinstance(values, pd.Series):
        if values.dtype.kind == "M":
            raise ValueError("a date can only be subtracted from another")
        if (days := duration_days(values)) is not None:
            return days
    return values * 1.0


def _minus(left: Any, right: Any) -> Any:
    """Between dates, or durations, the answer is a number of days."""
    dates = [
        as_dates(side if isinstance(side, pd.Series) else pd.Series([side]))
        for side in (left, right)
    ]
    if dates[0] is None or dates[1] is None:
        return _number(left) - _number(right)
    end, start = (
        each if isinstance(side, pd.Series) else each[0]
        for each, side in [(dates[0], left), (dates[1], right)]
    )
    return duration_days(end - start)


def _if_else(test: Any, yes: Any, no: Any) -> pd.Series:
    return pd.Series(np.where(test, yes, no), index=test.index)


def _log(values: Any, base: float | None = None) -> Any:
    return np.log(values) if base is None else np.log(values) / np.log(base)


# Keys are the names after translation, in which a dot has become an underscore.
FUNCTIONS: dict[str, Any] = {
    "I": lambda values: values,
    "abs": np.abs,
    "as_factor": factor,
    "c": lambda *values: list(values),
    "ceiling": np.ceil,
    "exp": np.exp,
    "factor": factor,
    "floor": np.floor,
    "ifelse": _if_else,
    "log": _log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "pmax": lambda *values: reduce(np.maximum, values),
    "pmin": lambda *values: reduce(np.minimum, values),
    "relevel": _relevel,
    "round": lambda values, digits=0: np.round(values, digits),
    "sqrt": np.sqrt,
}

NAMESPACE: dict[str, Any] = {
    **FUNCTIONS,
    "np": np,
    "_and": lambda *values: reduce(np.logical_and, values),
    "_or": lambda *values: reduce(np.logical_or, values),
    "_not": np.logical_not,
    "_equal": _equal,
    "_is_in": _is_in,
    # In R, TRUE + TRUE is 2 and integer powers do not overflow.
    "_number": _number,
    "_minus": _minus,
}
