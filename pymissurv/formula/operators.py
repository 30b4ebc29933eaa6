"""R's operators, with its three-valued logic."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.columns.dates import days_between, looks_like_digit_dates
from pymissurv.columns.labels import label, note_alike_labels, simplified
from pymissurv.columns.tidy import MISSING_TEXTS
from pymissurv.errors import FitWarning, MissingDataWarning, counted
from pymissurv.formula.context import Context
from pymissurv.formula.values import (
    LABELLED,
    Kind,
    dates,
    describe,
    few_values,
    holds_dates,
    kind_of,
    labels,
    logical,
    numbers,
    parsed_numbers,
    same_length,
    single,
    truths,
    with_levels,
)

_LONGEST_SEQUENCE = 1_000_000
Ufunc = Callable[[Any, Any], Any]


def _arithmetic(ufunc: Ufunc, context: Context, left: pd.Series, right: pd.Series) -> pd.Series:
    if Kind.TEXT in (kind_of(left), kind_of(right)):
        context.differs_from_r("text is used as a number")
    return pd.Series(ufunc(*map(numbers, same_length(left, right))))


def _plus(context: Context, left: pd.Series, right: pd.Series | None = None) -> pd.Series:
    if right is None:
        return pd.Series(numbers(left))
    for date, days in [(left, right), (right, left)]:
        if holds_dates(date):
            return _moved(context, date, pd.Series(numbers(days)))
    return _arithmetic(np.add, context, left, right)


def _minus(context: Context, left: pd.Series, right: pd.Series | None = None) -> pd.Series:
    """Between dates the answer is a number of days."""
    if right is None:
        return pd.Series(-numbers(left))
    if holds_dates(left) or holds_dates(right):
        if kind_of(right) in (Kind.NUMBER, Kind.DURATION) and right.notna().any():
            return _moved(context, left, pd.Series(-numbers(right)))
        return days_between(*same_length(_as_dates(context, right), _as_dates(context, left)))
    difference = _arithmetic(np.subtract, context, left, right)
    if all(looks_like_digit_dates(numbers(side)) for side in (left, right)):
        context.note(
            f"{describe(left)} looks like dates written as digits, but was subtracted as plain "
            "numbers, which does not give days. Read the file with date_format='%Y%m%d' (or its "
            "own order), or write as.Date(as.character(<column>), '%Y%m%d') for each.",
            FitWarning,
        )
    return difference


def _as_dates(context: Context, values: pd.Series) -> pd.Series:
    if kind_of(values) is not Kind.DATE:
        context.differs_from_r("text is used as a date")
    return dates(values)


def _moved(context: Context, date: pd.Series, days: pd.Series) -> pd.Series:
    date, days = same_length(_as_dates(context, date), days)
    return pd.Series(date + pd.to_timedelta(days, unit="D"))


def _and(left: pd.Series, right: pd.Series) -> pd.Series:
    first, second = map(truths, same_length(left, right))
    false = (first == 0) | (second == 0)
    return logical(~false, np.isnan(first + second) & ~false)


def _or(left: pd.Series, right: pd.Series) -> pd.Series:
    return negate(_and(negate(left), negate(right)))


def negate(x: pd.Series) -> pd.Series:
    return logical(truths(x) == 0, x.isna().to_numpy())


def _compare(test: Ufunc, context: Context, left: pd.Series, right: pd.Series) -> pd.Series:
    is_equality = test in (operator.eq, operator.ne)
    pair = _comparable(context, left, right) if is_equality else _orderable(context, left, right)
    first, second = same_length(*pair)
    missing = np.logical_or(*(side.isna().to_numpy() for side in same_length(left, right)))
    truth = np.zeros(len(missing), dtype=bool)
    truth[~missing] = test(first.to_numpy()[~missing], second.to_numpy()[~missing])
    return logical(truth, missing)


def _comparable(context: Context, left: pd.Series, right: pd.Series) -> list[pd.Series]:
    """Both sides as dates, numbers or labels. Sides that could never be equal are refused."""
    sides, kinds = [left, right], [kind_of(left), kind_of(right)]
    if left.isna().all() or right.isna().all():
        return [labels(side) for side in sides]
    if Kind.DATE in kinds:
        return [dates(side) for side in sides]
    if not any(kind in LABELLED for kind in kinds):
        return [x.fillna(0) if x.dtype.kind in "iu" else pd.Series(numbers(x)) for x in sides]
    if Kind.NUMBER in kinds or Kind.DURATION in kinds:
        return [
            _spelt_numbers(context, side, other) if kind in LABELLED else pd.Series(numbers(side))
            for side, other, kind in zip(sides, sides[::-1], kinds, strict=True)
        ]
    sides = [labels(side) for side in sides]
    if not context.is_new_data:
        _check_labels(context, sides, kinds)
    return sides


def _spelt_numbers(context: Context, text: pd.Series, other: pd.Series) -> pd.Series:
    values = parsed_numbers(text)
    unread = np.isnan(values) & text.notna().to_numpy()
    if np.isnan(values).all() and not context.is_new_data:
        # A labelled column from Stata or SPSS holds its labels, and no longer its codes.
        raise ValueError(
            f"it is compared with {describe(other)}, but its values are {few_values(text)}; "
            "compare text with text in quotes"
        )
    if unread.any():
        context.note(
            f"text is compared with a number, so {describe(text[unread])} equals none of them.",
            FitWarning,
        )
    spellings = pd.DataFrame({"text": labels(text), "number": values}).drop_duplicates().dropna()
    if not spellings["text"].equals(spellings["number"].map(label).astype(object)):
        context.differs_from_r("text such as '01' is read as the number that it spells")
    return pd.Series(np.where(unread, np.inf, values))


def _check_labels(context: Context, sides: list[pd.Series], kinds: list[Kind]) -> None:
    longer, shorter = sorted(sides, key=len, reverse=True)
    found, wanted = set(longer.dropna()), set(shorter.dropna())
    if Kind.LOGICAL in kinds and not {"TRUE", "FALSE"} & found & wanted:
        text = sides[1 - kinds.index(Kind.LOGICAL)]
        if not set(text.dropna()) <= {"TRUE", "FALSE"}:
            raise ValueError(f"it compares TRUE or FALSE with the text {describe(text)}")
    by_simple_form = {simplified(each): each for each in sorted(found)}
    for text in sorted(wanted - found):
        if similar := by_simple_form.get(simplified(text)):
            raise ValueError(f"'{text}' never occurs, but '{similar}' does")
    if Kind.FACTOR in kinds and (doubtful := (found - wanted).intersection(MISSING_TEXTS)):
        context.note(
            f"the level {min(doubtful)!r} counts as a value like any other, as in R, and not as "
            "missing. If it means missing, set it to NaN; if not, rename it.",
            FitWarning,
        )
    simple_wanted = set(map(simplified, wanted))
    compared = [each for each in sorted(found) if simplified(each) in simple_wanted]
    note_alike_labels(compared, longer.name or context.call.text, context.notes)


def _orderable(context: Context, left: pd.Series, right: pd.Series) -> list[pd.Series]:
    sides, kinds = [left, right], {kind_of(left), kind_of(right)}
    if Kind.FACTOR in kinds:
        return _ranks_in_factor(sides)
    if holds_dates(left) or holds_dates(right):
        return [dates(side) for side in sides]
    if kinds != {Kind.TEXT}:
        if Kind.TEXT in kinds:
            context.differs_from_r("text is used as a number")
        return [pd.Series(numbers(side)) for side in sides]
    found = sorted({*labels(left).dropna(), *labels(right).dropna()})
    spelt = parsed_numbers(pd.Series(found, dtype=object))
    if sorted(found, key=simplified) != found or (np.diff(spelt[~np.isnan(spelt)]) <= 0).any():
        raise ValueError(
            "the order of this text is in doubt; state it with ordered(<column>, levels=c(...)), "
            "or write as.numeric(<column>)"
        )
    return [labels(side) for side in sides]


def _ranks_in_factor(sides: list[pd.Series]) -> list[pd.Series]:
    factors = [side for side in sides if kind_of(side) is Kind.FACTOR]
    levels = factors[0].cat.categories
    if not all(each.cat.ordered and each.cat.categories.equals(levels) for each in factors):
        raise ValueError(
            f"the factor {describe(factors[0])} has no order; write <column> %in% c(...), or "
            "state the order with ordered(<column>, levels=c(...))"
        )
    ranks = [with_levels(side, levels).cat.codes for side in sides]
    for side, rank in zip(sides, ranks, strict=True):
        if (unknown := (rank < 0) & side.notna()).any():
            raise ValueError(f"{describe(side[unknown])} is not one of the factor's levels")
    return ranks


def _is_in(context: Context, x: pd.Series, table: pd.Series) -> pd.Series:
    table = context.learn(lambda: table.drop_duplicates().reset_index(drop=True))
    values, options = _comparable(context, x, table)
    missing = x.isna().to_numpy()
    if missing.any() and not table.hasnans:
        context.note(
            f"the value is missing in {counted(int(missing.sum()), 'row')}, where %in% gives "
            "FALSE, as in R. To keep such rows missing, join tests of == with |.",
            MissingDataWarning,
        )
    return logical(np.where(missing, table.hasnans, values.isin(options[table.notna()])))


def _is_not_in(context: Context, x: pd.Series, table: pd.Series) -> pd.Series:
    return negate(_is_in(context, x, table))


def sequence(start: Any, to: Any, by: Any = None) -> pd.Series:
    first, last = float(single(start, "from")), float(single(to, "to"))
    step = np.copysign(1, last - first) if by is None else float(single(by, "by"))
    if not step or not 0 <= (last - first) / step < _LONGEST_SEQUENCE:
        raise ValueError(f"a sequence must end within {_LONGEST_SEQUENCE:,} steps")
    values = first + step * np.arange(int((last - first) / step + 1e-10) + 1)
    return pd.Series(np.clip(values, min(first, last), max(first, last)))


def _select(x: pd.Series, chosen: pd.Series) -> pd.Series:
    if kind_of(chosen) is not Kind.LOGICAL or len(chosen) != len(x):
        raise ValueError("[ ] takes a condition on each row, as in age[time == 0]")
    wanted = truths(chosen)
    return pd.Series(x.mask(np.isnan(wanted)).array[wanted != 0])


OPERATORS: dict[str, Callable[..., pd.Series]] = {
    "(": lambda x: x,
    "[": _select,
    "+": _plus,
    "-": _minus,
    "*": partial(_arithmetic, np.multiply),
    "/": partial(_arithmetic, np.divide),
    "^": partial(_arithmetic, np.power),
    "%%": partial(_arithmetic, np.mod),
    "%/%": partial(_arithmetic, np.floor_divide),
    ":": sequence,
    "&": _and,
    "|": _or,
    "!": negate,
    "==": partial(_compare, operator.eq),
    "!=": partial(_compare, operator.ne),
    "<": partial(_compare, operator.lt),
    "<=": partial(_compare, operator.le),
    ">": partial(_compare, operator.gt),
    ">=": partial(_compare, operator.ge),
    "%in%": _is_in,
    "not in": _is_not_in,
}
