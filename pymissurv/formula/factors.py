"""R's functions that make factors."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.labels import label, sorted_levels
from pymissurv.formula.context import Context
from pymissurv.formula.values import (
    Kind,
    describe,
    kind_of,
    numbers,
    same_length,
    single,
    switch,
    whole_number,
    with_levels,
)

_MOST_INTERVALS = 100_000
_MOST_DIGITS = 12


def _factor(
    context: Context,
    x: pd.Series,
    levels: pd.Series | None = None,
    labels: pd.Series | None = None,
    *,
    ordered: Any = None,
) -> pd.Series:
    """Treat values as categories. The first level is the reference."""
    order = context.learn(lambda: sorted_levels(x) if levels is None else _listed(levels))
    if ordered is None:
        ordered = kind_of(x) is Kind.FACTOR and x.cat.ordered
    result = _with_all_levels(context, x, order, switch(ordered, "ordered"))
    return result if labels is None else _relabelled(result, labels)


def _listed(levels: pd.Series) -> list[str]:
    names = [label(level) for level in levels.dropna()]
    if len(set(names)) < len(names):
        raise ValueError("`levels` lists a value twice")
    return names


def _with_all_levels(context: Context, x: pd.Series, levels: list[Any], ordered: bool) -> pd.Series:
    result = with_levels(x, levels, ordered)
    if (lost := result.isna() & x.notna()).any():
        if context.is_new_data:
            raise ValueError(unknown_level(x[lost]))
        raise ValueError(
            f"`levels` leaves out {describe(x[lost])}; list every value, and leave rows out with "
            "`subset=`"
        )
    return result


def unknown_level(values: pd.Series) -> str:
    return f"{describe(values)} is a level that the model does not know; use only fitted levels"


def _relabelled(factor: pd.Series, labels: pd.Series) -> pd.Series:
    """As in R, levels with the same label merge, and a single label is numbered."""
    names, count = [label(each) for each in labels], len(factor.cat.categories)
    if len(names) == 1 and count > 1:
        names = [f"{names[0]}{number}" for number in range(1, count + 1)]
    if len(names) != count or labels.hasnans:
        raise ValueError(f"`labels` must name each of the {count} levels")
    recoded, merged = pd.factorize(pd.Index(names, dtype=object))
    codes = np.append(recoded, -1)[factor.cat.codes]
    return pd.Series(pd.Categorical.from_codes(codes, merged, factor.cat.ordered))


def _as_factor(context: Context, x: pd.Series) -> pd.Series:
    if kind_of(x) is Kind.FACTOR:
        return with_levels(x, dict.fromkeys(map(label, x.cat.categories)), bool(x.cat.ordered))
    return _factor(context, x)


def _ordered(
    context: Context, x: pd.Series, levels: pd.Series | None = None, labels: pd.Series | None = None
) -> pd.Series:
    return _factor(context, x, levels, labels, ordered=True)


def _relevel(context: Context, x: pd.Series, ref: pd.Series) -> pd.Series:
    first = single(ref, "ref")
    if not isinstance(first, str):
        raise ValueError(
            f"R reads ref={label(first)} as a position; name the level in quotes, as "
            f"'{label(first)}'"
        )
    is_factor = kind_of(x) is Kind.FACTOR
    levels = context.learn(
        lambda: list(map(label, x.cat.categories)) if is_factor else sorted_levels(x)
    )
    if first not in levels:
        raise ValueError(f"'{first}' is not among the levels {describe(x)}")
    return _with_all_levels(context, x, list(dict.fromkeys([first, *levels])), ordered=False)


def _interaction(*factors: pd.Series, sep: Any = ".", drop: Any = False) -> pd.Series:
    """One level for each combination that occurs. The first factor varies fastest."""
    switch(drop, "drop")
    parts = [with_levels(each, sorted_levels(each)) for each in same_length(*factors)]
    codes = np.column_stack([part.cat.codes for part in parts[::-1]])
    present = (codes >= 0).all(axis=1)
    combinations, place = np.unique(codes[present], axis=0, return_inverse=True)
    names = [
        single(sep, "sep").join(x.cat.categories[k] for x, k in zip(parts, row[::-1], strict=True))
        for row in combinations
    ]
    if len(set(names)) < len(names):
        raise ValueError("two combinations get the same name; give another sep=")
    recoded = np.full(len(codes), -1)
    recoded[present] = place.ravel()
    return pd.Series(pd.Categorical.from_codes(recoded, pd.Index(names, dtype=object)))


def _cut(
    context: Context,
    x: pd.Series,
    breaks: pd.Series,
    labels: pd.Series | None = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> pd.Series:
    values, closed_right = numbers(x), switch(right, "right")
    ends = context.learn(lambda: _breaks(values, breaks))
    codes = np.searchsorted(ends, values, side="left" if closed_right else "right") - 1
    if closes_end := switch(include_lowest, "include.lowest"):
        codes[values == ends[0 if closed_right else -1]] = 0 if closed_right else len(ends) - 2
    codes[codes == len(ends) - 1] = -1  # which is also where a missing value sorts
    if labels is not None and kind_of(labels) is Kind.LOGICAL and not switch(labels, "labels"):
        return pd.Series(np.where(codes < 0, np.nan, codes + 1))
    names = _interval_names(ends, closed_right, closes_end, whole_number(dig_lab, "dig.lab"))
    ordered = switch(ordered_result, "ordered_result")
    result = pd.Series(pd.Categorical.from_codes(codes, pd.Index(names, dtype=object), ordered))
    if labels is not None and len(labels) != len(names):
        raise ValueError(f"`labels` must name each of the {len(names)} intervals")
    return result if labels is None else _relabelled(result, labels)


def _breaks(values: Floats, breaks: pd.Series) -> Floats:
    if len(breaks) != 1:
        ends = np.sort(numbers(breaks.dropna()))
        if len(ends) < 2 or not (ends[1:] > ends[:-1]).all():
            raise ValueError("`breaks` must all differ")
        return ends
    count, known = whole_number(breaks, "breaks"), values[~np.isnan(values)]
    if count > _MOST_INTERVALS:
        raise ValueError(f"the limit is {_MOST_INTERVALS:,} intervals; ask for fewer")
    if count < 2:
        raise ValueError("a number of `breaks` must be at least 2")
    if not known.size or not 0 < np.ptp(known) < np.inf:
        raise ValueError("for a number of `breaks`, the values must vary and be finite")
    # As in R, the outer breaks move out by a thousandth of the range.
    ends = np.linspace(known.min(), known.max(), count + 1)
    ends[[0, -1]] += np.array([-1, 1]) * np.ptp(known) / 1000
    return ends


def _interval_names(ends: Floats, closed_right: bool, closes_end: bool, digits: int) -> list[str]:
    for shown in range(digits, max(digits, _MOST_DIGITS) + 1):
        marks = [f"{end + 0:.{shown}g}".replace("inf", "Inf") for end in ends]
        if len(set(marks)) == len(marks):
            break
    else:
        return [f"Range_{number}" for number in range(1, len(ends))]
    opening, closing = "(]" if closed_right else "[)"
    names = [f"{opening}{marks[k]},{marks[k + 1]}{closing}" for k in range(len(ends) - 1)]
    if closes_end:
        outer = 0 if closed_right else -1
        names[outer] = f"[{names[outer][1:-1]}]"
    return names


def _contrasted(
    context: Context, data: pd.Series, contrasts: Any = None, *, levels: pd.Series | None = None
) -> pd.Series:
    """formulaic's C(): a factor with the contrasts that are named."""
    context.differs_from_r("C() is formulaic's")
    if isinstance(contrasts, pd.Series):
        raise ValueError("its second argument must be contrasts, such as contr.sum")
    if contrasts is not None:
        context.code_with(lambda: contrasts)
    order = context.learn(
        lambda: list(pd.factorize(data, sort=True)[1] if levels is None else plain_values(levels))
    )
    return _with_all_levels(context, data, order, ordered=False)


def plain_values(values: pd.Series) -> list[Any]:
    """Python's own values, with a whole number as an int."""
    return [int(x) if isinstance(x, float) and x.is_integer() else x for x in values.tolist()]


def contrasts_function(name: str) -> Callable[..., Any]:
    from formulaic.transforms.contrasts import ContrastsRegistry

    if not hasattr(ContrastsRegistry, name) or name.startswith("_"):
        raise ValueError("the contrasts are contr.treatment, .sum, .helmert, .diff, .poly and .SAS")

    def plain(values: pd.Series) -> Any:
        return plain_values(values) if len(values) > 1 else plain_values(values)[0]

    return lambda *given, **named: getattr(ContrastsRegistry, name)(
        *map(plain, given), **{key: plain(value) for key, value in named.items()}
    )


FACTORS: dict[str, Callable[..., pd.Series]] = {
    "C": _contrasted,
    "as.factor": _as_factor,
    "cut": _cut,
    "factor": _factor,
    "interaction": _interaction,
    "ordered": _ordered,
    "relevel": _relevel,
}
