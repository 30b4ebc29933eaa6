"""The censored outcome, laid out as R lays it out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, read_only
from pymissurv.columns.causes import (
    as_factor,
    cause_codes,
    censoring_doubt,
    holds_causes,
    unused_level_doubt,
)
from pymissurv.columns.convert import as_binary, as_numbers, as_series, as_times, check_one_unit
from pymissurv.columns.dates import duration_days
from pymissurv.columns.precision import ROUNDING
from pymissurv.columns.rows import is_reordered, refuse_where
from pymissurv.errors import DataError, FitWarning, Notes

COLUMN_NAMES = {
    "right": ("time", "status"),
    "left": ("time", "status"),
    "counting": ("start", "stop", "status"),
    "interval": ("time1", "time2", "status"),
    "mright": ("time", "status"),
    "mcounting": ("start", "stop", "status"),
}
OF_CAUSES = ("mstate", "mright", "mcounting")  # the first is either of the others
MAY_HAVE_CAUSES = (None, "right", "counting", *OF_CAUSES)
_ARGUMENT_NAMES = {
    "right": ("time", "event"),
    "left": ("time", "event"),
    "counting": ("entry", "time", "event"),
    "interval": ("time", "time2", "event"),
    "interval2": ("left", "right"),
    "mright": ("time", "cause"),
    "mcounting": ("entry", "time", "cause"),
}
RIGHT_CENSORED, EXACT, LEFT_CENSORED, INTERVAL = range(4)


def status_codings(status: pd.Series) -> str:
    return (
        "A status is coded 0/1, 1/2 or False/True. Otherwise say which code is the event: in "
        f"Surv(), write {status.name} == <code for the event>. For competing causes, in "
        f"kaplan_meier, write {as_factor(status)}."
    )


def surv_parts(name: str, kind: str) -> list[str]:
    """The columns in which a data frame holds the R Surv column `name`."""
    return [f"{name}.{part}" for part in COLUMN_NAMES[kind]]


@dataclass(frozen=True)
class Origin:
    """What the package's other layers need to know of a `Surv`, beyond its values."""

    is_complete: bool
    from_durations: bool = False
    r_attributes: Mapping[str, Any] = field(default_factory=dict)
    levels: tuple[str, ...] = ()  # with competing causes: censoring, and then each cause


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Surv:
    """Times to an event, some of them censored.

    The forms are R's: ``Surv(time, event)``, ``Surv(entry, time, event)`` for late entry, and
    ``Surv(left, right, type="interval2")``, where an open end is NaN. In place of the event there
    can be a factor of competing causes, whose first level is censoring.

    Parameters
    ----------
    time, time2, event : array-like
        An event is coded 0/1, 1/2, False/True or no/yes. Missing values are kept as NaN. Durations
        become days. A factor with any other coding holds causes.
    entry : array-like, optional
        The time of late entry, when the arguments are given by name.
    type : {"right", "left", "counting", "interval", "interval2", "mstate"}, optional
        By default "right" for two columns and "counting" for three. With "mstate" the status holds
        causes however it is coded, and its first level, or lowest value, is censoring.

    Attributes
    ----------
    type : str
        As in R, "interval2" is stored as "interval", and causes are "mright" or "mcounting".
    values : numpy.ndarray
        R's matrix: one row a subject, with the status last.

    Examples
    --------
    >>> import pymissurv as pm
    >>> pm.Surv([5, 8, 12], [1, 0, 1])
    Surv([5, 8+, 12])
    >>> pm.Surv([1, None, 4], [3, 2, None], type="interval2")
    Surv([[1, 3], 2-, 4+])
    >>> pm.Surv([5, 8, 12], [2, 0, 1], type="mstate")
    Surv([5:2, 8+, 12:1])
    """

    type: str
    values: Floats
    _origin: Origin

    def __init__(
        self,
        time: Any,
        time2: Any = None,
        event: Any = None,
        *,
        entry: Any = None,
        type: str | None = None,
    ) -> None:
        given = [column for column in (entry, time, time2, event) if column is not None]
        if entry is not None and (len(given) != 3 or type not in (None, "counting", *OF_CAUSES)):
            raise DataError("With `entry`, write Surv(entry=..., time=..., event=...).")
        if len(given) == 1:
            given.append(np.ones(len(as_series(time, "time"))))
        kind = type or ("counting" if len(given) == 3 else "right")
        if kind == "mstate":
            kind = "mcounting" if len(given) == 3 else "mright"
        columns = _named_columns(given, kind)
        clocks = columns if kind == "interval2" else columns[:-1]
        durations = {str(x.name): duration_days(x) is not None for x in clocks if _has_values(x)}
        check_one_unit(durations)
        levels: tuple[str, ...] = ()
        notes = Notes()
        if kind == "interval2":
            values = _from_two_ends(*columns)
        elif kind == "interval":
            values = _from_interval_codes(*columns)
        elif type in OF_CAUSES or (type in MAY_HAVE_CAUSES and holds_causes(columns[-1])):
            codes, levels = cause_codes(columns[-1])
            if type not in OF_CAUSES and (doubt := censoring_doubt(columns[-1], levels, type)):
                notes.add(doubt, FitWarning)
            values = np.array([*_follow_up(clocks), codes]).T
            kind = "mcounting" if len(given) == 3 else "mright"
        else:
            values = np.array([*_follow_up(clocks), _events(columns[-1])]).T
            if doubt := unused_level_doubt(columns[-1]):
                notes.add(doubt, FitWarning)
        kind = "interval" if kind == "interval2" else kind
        origin = Origin(not np.isnan(values).any(), any(durations.values()), levels=levels)
        self.__dict__.update(type=kind, values=read_only(values), _origin=origin)
        notes.warn()

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the competing causes, if there are any."""
        return self._origin.levels[1:]

    @property
    def time(self) -> Floats:
        """The time of the event or of censoring; for intervals, R's first column."""
        return self.values[:, 1 if self.type.endswith("counting") else 0]

    @property
    def event(self) -> Floats:
        """1 for an event and 0 for censoring; for intervals, R's codes 0 to 3.

        With competing causes, each event has its number among the `states`, from 1.
        """
        return self.values[:, -1]

    @property
    def entry(self) -> Floats:
        """The time of entry, which is 0 without late entry."""
        return self.values[:, 0] if self.type.endswith("counting") else np.zeros(len(self))

    def isna(self) -> Bools:
        """Mark the rows with a missing value."""
        if self._origin.is_complete:
            return np.zeros(len(self), dtype=bool)
        return np.asarray(np.isnan(self.values).any(axis=1))

    def to_frame(self) -> pd.DataFrame:
        """Return the columns, under R's names. Competing causes are a factor."""
        frame = pd.DataFrame(self.values, columns=list(COLUMN_NAMES[self.type]), copy=True)
        return (
            frame.assign(status=as_causes(self.event, self._origin.levels))
            if self.states
            else frame
        )

    def to_r(self) -> Any:
        """Return an R `Surv`. Needs R and rpy2."""
        from pymissurv.r_bridge import to_r

        return to_r(self)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Surv":
        return surv_of(np.atleast_2d(self.values[rows, :]).T, self.type, self._origin.levels)

    def __repr__(self) -> str:
        shown = [self._describe(row) for row in self.values[:10]]
        rest = f", ... {len(self):,} in all" if len(self) > len(shown) else ""
        return f"Surv([{', '.join(shown)}{rest}])"

    def _describe(self, row: Floats) -> str:
        if np.isnan(row).any():
            return "NA"
        status = int(row[-1])
        mark = "+" if not status else f":{self.states[status - 1]}" if self.states else ""
        if self.type.endswith("counting"):
            return f"({row[0]:g}, {row[1]:g}{mark}]"
        if self.states:
            return f"{row[0]:g}{mark}"
        if status == INTERVAL:
            return f"[{row[0]:g}, {row[1]:g}]"
        marks = ("-", "") if self.type == "left" else ("+", "", "-")
        return f"{row[0]:g}{marks[status]}"


def origin_of(surv: Surv) -> Origin:
    return surv._origin  # noqa: SLF001


def checked_surv(kind: str, values: Floats, origin: Origin) -> Surv:
    """Take over a matrix that R has checked."""
    surv = Surv.__new__(Surv)
    surv.__dict__.update(type=kind, values=read_only(values), _origin=origin)
    return surv


def surv_of(columns: Floats, kind: str, levels: tuple[str, ...]) -> Surv:
    """Check the columns of R's matrix."""
    given = [*columns[:-1], as_causes(columns[-1], levels) if levels else columns[-1]]
    return Surv(*given, type=kind)


def as_causes(codes: Floats, levels: tuple[str, ...]) -> Any:
    return pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(np.intp), pd.Index(levels))


def _named_columns(given: list[Any], kind: str) -> list[pd.Series]:
    if kind not in _ARGUMENT_NAMES:
        raise DataError(
            f"Unknown Surv type {kind!r}. Use one of: right, left, counting, interval, interval2, "
            "mstate."
        )
    names = _ARGUMENT_NAMES[kind]
    if len(given) != len(names):
        raise DataError(f"A Surv of type '{kind}' is written Surv({', '.join(names)}).")
    columns = [as_series(values, name) for values, name in zip(given, names, strict=True)]
    if len({len(column) for column in columns}) > 1:
        lengths = ", ".join(f"'{column.name}' has {len(column)}" for column in columns)
        raise DataError(f"The columns of a Surv must have the same length, but {lengths}.")
    labelled = [each.index for each in given if isinstance(each, pd.Series)]
    if any(is_reordered(each, labelled[0]) for each in labelled[1:]):
        raise DataError(
            "The columns of this Surv have the same row labels in different orders. Take them "
            "from one data frame."
        )
    return columns


def _has_values(column: pd.Series) -> bool:
    return bool(not pd.isna(column.array[:1]).all() or column.notna().any())


def _follow_up(clock: list[pd.Series]) -> list[Floats]:
    times = [as_times(column) for column in clock]
    if len(times) == 2:
        refuse_where(
            clock[0],
            times[0] >= times[1],
            f"is not before '{clock[1].name}'",
            "A subject must enter before leaving: correct or remove these rows.",
        )
    return times


def _events(status: pd.Series) -> Floats:
    try:
        return as_binary(status, "", one_two=True)
    except DataError as error:  # the advice costs a pass over the column, so it waits for a fault
        raise DataError(f"{error}{status_codings(status)}") from None


def _from_two_ends(left: pd.Series, right: pd.Series) -> Floats:
    lower = as_times(left.mask(left.isin([-np.inf])))
    upper = _later_end(lower, as_times(right.mask(right.isin([np.inf]))))
    refuse_where(left, lower > upper, f"is after '{right.name}'", "Give the earlier time first.")
    no_lower, no_upper = np.isnan(lower), np.isnan(upper)
    status = np.select(
        [no_lower & no_upper, no_lower, no_upper, lower == upper],
        [np.nan, LEFT_CENSORED, RIGHT_CENSORED, EXACT],
        INTERVAL,
    )
    first = np.where(no_lower, upper, lower)
    return np.array([first, np.where(status == INTERVAL, upper, 1.0), status]).T


def _later_end(lower: Floats, upper: Floats) -> Floats:
    """Ends that differ only by rounding, as 0.3 and 0.1 + 0.2 do, are one time."""
    return np.where(np.abs(upper - lower) <= ROUNDING * lower, lower, upper)


def _from_interval_codes(time: pd.Series, time2: pd.Series, event: pd.Series) -> Floats:
    status, first = as_numbers(event), as_times(time)
    refuse_where(
        event,
        ~np.isin(status, range(4)) & ~np.isnan(status),
        "is not 0, 1, 2 or 3",
        "These mean right-censored, exact, left-censored and interval-censored.",
    )
    second = as_times(time2.where(status == INTERVAL, 1.0))
    second = np.where(status == INTERVAL, _later_end(first, second), second)
    reversed_ends = (status == INTERVAL) & (first > second)
    refuse_where(time, reversed_ends, f"is after '{time2.name}'", "Give the earlier time first.")
    return np.array([first, second, status]).T
