"""Recognise dates and durations, however they are stored. Day against month is never guessed."""

import re

import pandas as pd

from pymissurv.errors import DataError

_ISO = re.compile(r"\s*\d{4}([-/])\d{1,2}\1\d{1,2}([ T]\d.*)?\s*")
_YEAR_LAST = re.compile(r"\s*\d{1,2}([-/.])\d{1,2}\1(\d{2}|\d{4})( \d.*)?\s*")


def as_dates(column: pd.Series) -> pd.Series | None:
    """The column as datetimes on its own clock, or None if it does not hold dates."""
    if column.dtype.kind in "biufm":
        return None
    if column.dtype.kind != "M":
        column = column.astype(object)
        kind = pd.api.types.infer_dtype(column)
        first = next(iter(column.dropna()), None)
        if isinstance(first, str) and _YEAR_LAST.fullmatch(first):
            raise DataError(
                f"'{column.name}' holds dates such as {first!r}, in which the day or the month may "
                "come first. Write them as 2024-03-31, or convert them, as in "
                "pandas.to_datetime(column, format='%d/%m/%Y')."
            )
        if not kind.startswith("date") and not (isinstance(first, str) and _ISO.fullmatch(first)):
            return None
        if isinstance(first, str):
            column = column.map(lambda cell: cell.strip() if isinstance(cell, str) else cell)
    elif isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(object)
    try:
        dates = pd.to_datetime(column, format="ISO8601")
    except (ValueError, TypeError) as error:
        reason = str(error).partition(". You might")[0].partition(". Pass")[0]
        raise DataError(
            f"'{column.name}' holds dates, but not all can be read ({reason}). Write each as "
            "2024-03-31, in one time zone."
        ) from None
    return dates.dt.tz_localize(None)


def duration_days(column: pd.Series) -> pd.Series | None:
    """Durations as numbers of days, or None if the column does not hold durations."""
    if column.dtype.kind != "m" and (
        column.dtype != object or not pd.api.types.infer_dtype(column).startswith("timedelta")
    ):
        return None
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(object)
    return pd.to_timedelta(column) / pd.Timedelta(days=1)
