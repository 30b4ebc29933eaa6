"""Recognise dates and durations, however they are stored. Day against month is never guessed."""

import re

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.tidy import without_missing_levels
from pymissurv.errors import DataError

EPOCH = pd.Timestamp("1970-01-01")
PLAUSIBLE_YEARS = (1880, 2100)

_SAMPLE = 200
_CLOCK = r"(?:[ T]+\d{1,2}:\d.*)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d{{1,2}}\1\d{{1,2}}{_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})([-/.])(\d{{1,2}})\2(\d{{4}}|\d{{2}})({_CLOCK})")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NAMED = re.compile(rf"(?i)(?:\d{{1,2}}[- ]?{_MONTH}[- ]?|{_MONTH} \d{{1,2}},? )\d{{4}}{_CLOCK}")


def _form(column: pd.Series) -> re.Pattern[str] | None:
    first = next(iter(column.dropna()), None)
    forms = (_YEAR_FIRST, _YEAR_LAST, _NAMED) if isinstance(first, str) else ()
    return next((form for form in forms if form.fullmatch(str(first))), None)


def as_dates(column: pd.Series) -> pd.Series | None:
    """The column as datetimes on its own clock, or None if it does not hold dates."""
    if column.dtype.kind in "biufm":
        return None
    if column.dtype.kind == "M":
        return pd.Series(column.dt.tz_localize(None))
    column = without_missing_levels(column).astype(object)
    form = _form(column)
    if form is None and not pd.api.types.infer_dtype(column).startswith("date"):
        return None
    try:
        if form is not None:
            unlike = [cell for cell in column.dropna().unique() if not form.fullmatch(str(cell))]
            if unlike:
                raise ValueError(f"{unlike[0]!r} is unlike the first")
        dates = (
            _in_the_only_order(column)
            if form is _YEAR_LAST
            else pd.to_datetime(column, format="mixed")
        )
        return dates.dt.tz_localize(None)
    except DataError:
        raise
    except (ValueError, TypeError, AttributeError) as error:
        reason = re.split(r"\. (?:You might|Pass)", str(error))[0]
        raise DataError(
            f"'{column.name}' holds dates, but not all can be read ({reason}). Write each as "
            "2024-03-31, in one time zone."
        ) from None


def _in_the_only_order(column: pd.Series) -> pd.Series:
    parts = column.str.extract(_YEAR_LAST)
    first, second = parts[0].astype(float), parts[2].astype(float)
    day_first, month_first = (first > 12).any(), (second > 12).any()
    if day_first == month_first or (parts[3].str.len() == 2).any():
        raise DataError(
            f"'{column.name}' holds dates such as {column.dropna().iloc[0]!r}, in which the day or "
            "the month may come first. Say which, with date_format='%d/%m/%Y' in `read_table` or "
            "format= in pandas.to_datetime."
        )
    month, day = (parts[2], parts[0]) if day_first else (parts[0], parts[2])
    written = parts[3] + "-" + month + "-" + day + parts[4]
    return pd.Series(pd.to_datetime(written, format="mixed"), name=column.name)


def duration_days(column: pd.Series) -> pd.Series | None:
    """Durations as numbers of days, or None if the column does not hold durations."""
    if column.dtype.kind in "biufM":
        return None
    if column.dtype.kind != "m":
        column = without_missing_levels(column).astype(object)
        # pandas writes a duration to a text file as '3 days 00:00:00'.
        first = str(next(iter(column.dropna()), ""))
        is_text = re.fullmatch(r"-?\d+ days?(,? \+?\d+:\d\d:[\d.]+)?", first)
        if not is_text and not pd.api.types.infer_dtype(column).startswith("timedelta"):
            return None
        if pd.to_timedelta(column, errors="coerce").isna().sum() > column.isna().sum():
            return None
    return pd.to_timedelta(column) / pd.Timedelta(days=1)


def days_between(start: pd.Series | pd.Timestamp, end: pd.Series) -> pd.Series:
    # In microseconds, since nanoseconds reach only 292 years.
    first = start.dt.as_unit("us") if isinstance(start, pd.Series) else start.as_unit("us")
    return pd.Series((end.dt.as_unit("us") - first) / np.timedelta64(1, "D"))


def looks_like_digit_dates(values: Floats) -> bool:
    """Whether numbers could all be dates such as 20191215, 15122019, 12152019 or 201912."""
    sample = values[~np.isnan(values)][:_SAMPLE]
    if not sample.size or sample.min() < 190001 or sample.max() > 31122100 or (sample % 1).any():
        return False
    readings = [  # year, month, day
        (sample // 10_000, sample // 100 % 100, sample % 100),
        (sample % 10_000, sample // 10_000 % 100, sample // 1_000_000),
        (sample % 10_000, sample // 1_000_000, sample // 10_000 % 100),
        (sample // 100, sample % 100, np.ones(1)),
    ]
    ranges = [PLAUSIBLE_YEARS, (1, 12), (1, 31)]
    return any(
        all(low <= x.min() and x.max() <= high for x, (low, high) in zip(each, ranges, strict=True))
        for each in readings
    )
