"""R's functions of numbers, logicals, text and dates.

A parameter has R's name, with an underscore for a dot. One named `context` is not the user's.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.dates import EPOCH, days_between
from pymissurv.columns.labels import label
from pymissurv.errors import FitWarning, MissingDataWarning, counted, first_few
from pymissurv.formula.context import Context
from pymissurv.formula.operators import sequence
from pymissurv.formula.values import (
    LABELLED,
    Kind,
    dates,
    describe,
    holds_dates,
    kind_of,
    labels,
    logical,
    numbers,
    of_one_kind,
    parsed_numbers,
    same_length,
    single,
    switch,
    truths,
    whole_number,
)

_PER_DAY = {"secs": 86400, "mins": 1440, "hours": 24, "days": 1, "weeks": 1 / 7}
_TRUE, _FALSE = ("TRUE", "true", "T", "True"), ("FALSE", "false", "F", "False")
_DIGITS_IN_A_DOUBLE = 15


def _elementwise(ufunc: Callable[[Floats], Floats], x: pd.Series) -> pd.Series:
    return pd.Series(ufunc(numbers(x)))


def _log(x: pd.Series, base: pd.Series | None = None) -> pd.Series:
    if base is None:
        return pd.Series(np.log(numbers(x)))
    values, bases = map(numbers, same_length(x, base))
    exact = [np.log10(values), np.log2(values)]
    return pd.Series(np.select([bases == 10, bases == 2], exact, np.log(values) / np.log(bases)))


def _round(x: pd.Series, digits: Any = 0) -> pd.Series:
    """To the nearer of the two candidates as they are stored, so 0.15 gives 0.1."""
    values, places = numbers(x), whole_number(digits, "digits")
    if places == 0:
        return pd.Series(np.rint(values))
    size, scale = np.abs(values), 10.0**places
    steps = np.floor(size * scale)
    below, above = steps / scale, np.ceil(size * scale) / scale
    down, up = size - below, above - size
    rounded = np.where((down < up) | ((down == up) & (steps % 2 == 0)), below, above)
    has_no_such_digit = places + np.log10(size) > _DIGITS_IN_A_DOUBLE
    return pd.Series(np.where(has_no_such_digit, values, np.copysign(rounded, values)))


def _if_else(test: pd.Series, yes: pd.Series, no: pd.Series) -> pd.Series:
    if len(test) == 1 and max(len(yes), len(no)) > 1:
        raise ValueError("its test is a single value, so R would give a single value too")
    test, yes, no = same_length(test, yes, no)
    truth = truths(test)
    # As in R, only the values that are chosen decide the type.
    yes, no = of_one_kind([yes.where(truth == 1), no.where(truth == 0)])
    return yes.where(truth == 1, no)


def _extremes(pick: Any, *vectors: pd.Series, na_rm: Any = False) -> pd.Series:
    alike = of_one_kind([dates(x) if holds_dates(x) else x for x in same_length(*vectors)])
    if kind_of(alike[0]) not in (Kind.DATE, Kind.DURATION):
        alike = [pd.Series(numbers(each)) for each in alike]
    result = pd.Series(reduce(pick, [each.to_numpy() for each in alike]))
    if switch(na_rm, "na.rm"):
        return result
    return result.mask(np.any([each.isna() for each in alike], axis=0))


def _combine(*vectors: pd.Series) -> pd.Series:
    if not vectors:
        return logical([])
    return pd.concat(of_one_kind(vectors), ignore_index=True).rename(None)


def _as_numeric(context: Context, x: pd.Series) -> pd.Series:
    kind = kind_of(x)
    if kind is Kind.FACTOR:
        return _factor_codes(context, x)
    if kind is Kind.DATE:
        if (x.dropna() != x.dropna().dt.floor("D")).any():
            raise ValueError("R would count seconds here, and days for a date; subtract a date")
        return days_between(EPOCH, x)
    if kind is not Kind.TEXT:
        return pd.Series(numbers(x))
    values = parsed_numbers(x)
    if (unread := np.isnan(values) & x.notna().to_numpy()).any():
        context.note(
            f"{describe(x[unread])} is not a number, and became missing in "
            f"{counted(int(unread.sum()), 'row')}.",
            MissingDataWarning,
        )
    return pd.Series(values)


def _factor_codes(context: Context, x: pd.Series) -> pd.Series:
    levels = pd.Series(x.cat.categories)
    spelt, codes = parsed_numbers(levels), np.arange(1, len(levels) + 1)
    meanings = (f"{label(level)} is {code}" for code, level in enumerate(levels, 1))
    text = f"a factor gives the places of its levels, as in R: {first_few(meanings)}."
    if (~np.isnan(spelt) & (spelt != codes)).any():
        context.note(
            f"{text} For its labels, write as.numeric(as.character(<column>)).", FitWarning
        )
    else:
        context.note(text)
    return pd.Series(np.append(codes, np.nan)[x.cat.codes])


def _as_integer(context: Context, x: pd.Series) -> pd.Series:
    return pd.Series(np.trunc(_as_numeric(context, x).to_numpy()))


def _as_logical(x: pd.Series) -> pd.Series:
    if kind_of(x) not in LABELLED:
        return logical(truths(x) == 1, x.isna().to_numpy())
    text = labels(x)
    if (unread := text.notna() & ~text.isin(_TRUE + _FALSE)).any():
        raise ValueError(f"{describe(x[unread])} is not TRUE or FALSE; compare it with ==")
    return logical(text.isin(_TRUE), text.isna().to_numpy())


def _as_date(context: Context, x: pd.Series, format: Any = None) -> pd.Series:
    if format is None or kind_of(x) is Kind.DATE:
        found = dates(x)
        if kind_of(x) in LABELLED and not labels(x).dropna().str.match(r"\d{4}[-/]").all():
            context.differs_from_r("a date that does not start with its year is read")
        return pd.Series(found.dt.floor("D"))
    if kind_of(x) not in LABELLED:
        context.differs_from_r("a number is read as a date")
    found = pd.to_datetime(labels(x), format=single(format, "format"), errors="coerce")
    if (unread := found.isna() & x.notna()).any():
        raise ValueError(f"{describe(x[unread])} does not fit the format")
    return pd.Series(found.dt.floor("D"))


def _difftime(time1: pd.Series, time2: pd.Series, *, units: Any = None) -> pd.Series:
    if units is None or single(units, "units") not in _PER_DAY:
        raise ValueError(f"give units= as one of {', '.join(_PER_DAY)}, since R would pick its own")
    return days_between(*same_length(dates(time2), dates(time1))) * _PER_DAY[single(units, "units")]


def _paste(*vectors: pd.Series, sep: Any = " ") -> pd.Series:
    parts = [labels(each).fillna("NA") for each in same_length(*vectors)]
    return pd.Series(list(map(single(sep, "sep").join, zip(*parts, strict=True))), dtype=object)


def _on_text(method: Callable[[str], str], x: pd.Series) -> pd.Series:
    return labels(x).map(method, na_action="ignore").astype(object)


def _summary(statistic: Callable[[Floats], Any], x: pd.Series, *, na_rm: Any = False) -> pd.Series:
    if x.hasnans and not switch(na_rm, "na.rm"):
        raise ValueError("some values are missing, so R would give NA in every row; add na.rm=TRUE")
    if not len(x := x.dropna()):
        raise ValueError("there are no values")
    if kind_of(x) is Kind.DATE and statistic in (np.min, np.max, _mean, np.median):
        days = statistic(days_between(EPOCH, x).to_numpy())
        return pd.Series(EPOCH + pd.to_timedelta([days], unit="D"))
    return pd.Series(np.atleast_1d(statistic(numbers(x))))


def _pooled(statistic: Any, *vectors: pd.Series, na_rm: Any = False) -> pd.Series:
    return _summary(statistic, _combine(*vectors), na_rm=na_rm)


def _quantile(x: pd.Series, probs: pd.Series | None = None, na_rm: Any = False) -> pd.Series:
    shares = np.linspace(0, 1, 5) if probs is None else numbers(probs)
    return _summary(partial(quantiles, shares=shares), x, na_rm=na_rm)


def quantiles(values: Floats, shares: Floats) -> Floats:
    """R's default, rounded as R rounds it, since a quantile is often compared with the data."""
    if not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError("`probs` must be from 0 to 1")
    ordered, place = np.sort(values), 1 + (len(values) - 1) * shares
    low, high = (ordered[each(place).astype(np.intp) - 1] for each in (np.floor, np.ceil))
    part = place - np.floor(place)
    return np.where(low == high, low, (1 - part) * low + part * high)


def _variance(values: Floats) -> float:
    if len(values) < 2:
        raise ValueError("it needs at least two values")
    return float(np.var(values, ddof=1))


def _mean(values: Floats) -> float:
    return float(np.mean(values, dtype=np.longdouble))


def numpy_function(name: str) -> Callable[..., pd.Series]:
    """NumPy's functions that work row by row. They give NaN wherever an argument is missing."""
    function = getattr(np, name, None)
    if name == "where":
        return _if_else
    if not isinstance(function, np.ufunc) and name not in ("clip", "digitize", "isin", "round"):
        raise ValueError(
            f"np.{name}() does not work row by row; use R's own function, such as median(), or "
            "compute a column"
        )

    def plain(values: pd.Series) -> Any:
        array = labels(values).to_numpy() if kind_of(values) in LABELLED else numbers(values)
        return array[0] if len(array) == 1 else array

    def call(x: pd.Series, *others: pd.Series, **options: pd.Series) -> pd.Series:
        given = [np.atleast_1d(plain(x)), *map(plain, others)]
        named = {key: plain(value) for key, value in options.items()}
        if name == "round":
            given[1:], named = map(int, given[1:]), {key: int(n) for key, n in named.items()}
        elif name == "digitize":
            given[1:] = map(np.atleast_1d, given[1:])
        result = function(*given, **named)  # type: ignore[misc]
        by_row = [x] if name in ("digitize", "isin") else same_length(x, *others)
        missing = np.any([each.isna() for each in by_row], axis=0)
        if result.dtype == bool:
            return logical(result, missing)
        return pd.Series(result, dtype=np.float64).mask(missing)

    return call


_ELEMENTWISE = {
    **{name: getattr(np, name) for name in ["abs", "cos", "exp", "expm1", "floor", "log10"]},
    **{name: getattr(np, name) for name in ["log1p", "log2", "sign", "sin", "sqrt", "tanh"]},
    "ceiling": np.ceil,
    "trunc": np.trunc,
}

FUNCTIONS: dict[str, Callable[..., pd.Series]] = {
    **{name: partial(_elementwise, ufunc) for name, ufunc in _ELEMENTWISE.items()},
    "I": lambda x: x,
    "as.Date": _as_date,
    "as.character": lambda x: labels(x),
    "as.double": _as_numeric,
    "as.integer": _as_integer,
    "as.logical": _as_logical,
    "as.numeric": _as_numeric,
    "c": _combine,
    "difftime": _difftime,
    "duplicated": lambda x: logical(x.duplicated()),
    "ifelse": _if_else,
    "is.na": lambda x: logical(x.isna()),
    "log": _log,
    "offset": lambda object: pd.Series(numbers(object)),
    "paste": _paste,
    "paste0": lambda *vectors: _paste(*vectors, sep=""),
    "pmax": partial(_extremes, np.fmax),
    "pmin": partial(_extremes, np.fmin),
    "round": _round,
    "seq": sequence,
    "tolower": partial(_on_text, str.lower),
    "toupper": partial(_on_text, str.upper),
}

# These describe the fitted data, so a prediction recalls their values.
SUMMARIES: dict[str, Callable[..., pd.Series]] = {
    "IQR": partial(_summary, lambda values: np.ptp(quantiles(values, np.array([0.25, 0.75])))),
    "max": partial(_pooled, np.max),
    "mean": partial(_summary, _mean),
    "median": partial(_summary, np.median),
    "min": partial(_pooled, np.min),
    "quantile": _quantile,
    "range": partial(_pooled, lambda values: [values.min(), values.max()]),
    "sd": partial(_summary, lambda values: np.sqrt(_variance(values))),
    "sum": partial(_pooled, np.sum),
    "var": partial(_summary, _variance),
}
