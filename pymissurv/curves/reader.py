"""Read a curve by stratum and time. This is all that plots, the bridge and the widgets need."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.curves.steps import line_widths, quantile_time, step_widths, steps_taken
from pymissurv.curves.uncertainty import JointErrors, RowSum
from pymissurv.errors import DataError, ExtrapolationWarning, first_few, warn
from pymissurv.inference.intervals import ConfType, critical_value, probability_band
from pymissurv.inference.profile.path import ProfilePath

COLUMNS = ("time", "n_risk", "n_event", "n_censor", "survival", "std_err", "lower", "upper")
NO_ONSET = (
    "1 - cumulative incidence"  # the meaning of a curve in which those who die first go on counting
)
AXIS_LABELS = ("Time", "Survival probability")
_BEFORE_FIRST_ROW = {"survival": 1.0, "std_err": 0.0, "lower": 1.0, "upper": 1.0}


@dataclass(frozen=True)
class ProfiledCurves:
    """The same curve by each refit along a path."""

    readers: tuple["CurveReader", ...]
    path: ProfilePath

    def limits(self, columns: Sequence[Mapping[str, Floats]]) -> tuple[Floats, Floats]:
        values, errors = (np.array([x[name] for x in columns]) for name in ("survival", "std_err"))
        return self.path.limits(values, errors, probability_band)


class Summary(NamedTuple):
    """Of one number that is read from a curve. `root` is the z of a test that it is 0."""

    estimate: float
    std_err: float
    lower: float
    upper: float
    root: float


@dataclass(frozen=True, eq=False)
class CurveDetails:
    """What an estimator knows beyond the table. For the package's own use."""

    n: Floats | None = None  # subjects, by stratum
    errors: JointErrors | None = None
    profiled: ProfiledCurves | None = None
    imputed: Callable[..., Summary] | None = None  # pools `summary` over the imputations' curves
    cumhaz: Floats | None = None
    std_chaz: Floats | None = None
    robust: bool = False
    late_entry: bool = False
    # By stratum: entry times, and the weight that enters at each.
    entries: tuple[tuple[Floats, Floats], ...] = ()
    limits: str = ""  # what to call them, if `conf_type` does not say
    meaning: str = ""  # what to call the values, if they are not plain survival
    smooth: bool = False
    has_own_times: bool = False  # a row for each subject's time, which are too many to print
    has_no_end: bool = False  # a formula that holds beyond the last row
    start: float = 0  # R's start.time: the curve is for those who reach it
    between_visits: bool = False  # an event lies somewhere in the gap before its row
    whose_counts: str = ""  # if the counts are not of all the subjects
    undefined_beyond: bool = False  # NaN after the last time, in place of the last value
    shared_counts: bool = False  # predictions: the counts are the fitted data's, not each stratum's
    r_source: object = None  # the survfit that it was made from


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveReader:
    """A `SurvivalCurve`'s columns. Strata are numbered from 0, and their rows stop at `ends`."""

    time: Floats
    n_risk: Floats
    n_event: Floats
    n_censor: Floats
    survival: Floats
    std_err: Floats
    lower: Floats
    upper: Floats
    strata: tuple[str, ...]
    conf_type: ConfType
    conf_level: float
    ends: Ints
    details: CurveDetails

    @property
    def numbers(self) -> range:
        return range(len(self.ends))

    @property
    def sizes(self) -> Ints:
        """The number of rows in each stratum."""
        return np.diff(self.ends, prepend=0)

    def interval_caption(self) -> str:
        if np.isnan(self.lower).all():
            return "no confidence limits"
        return f"{self.conf_level * 100:g}% {self.details.limits or self.conf_type} limits"

    def caption(self) -> str:
        start = f" from time {self.details.start:.6g}" if self.details.start else ""
        return f"{self.details.meaning or 'Survival'}{start}, with {self.interval_caption()}"

    def round_times(self) -> Floats:
        """About eight, for a table of a curve that has too many rows."""
        first_entry = min((times[0] for times, _ in self.details.entries), default=0)
        start, end = max(self.details.start, first_entry), self.time.max()
        step = float(f"{(end - start) / 8:.1g}") or 1.0
        times = np.arange(start // step + 1, end * (1 + 1e-9) // step + 1) * step
        return times if len(times) else np.array([end])

    def slices(self) -> Iterator[slice]:
        return map(self.rows, self.numbers)

    def row_strata(self) -> Any:
        return np.repeat(np.array(self.strata, dtype=object), self.sizes)

    def _is_undefined(self, rows: slice, times: Floats) -> Bools:
        ends_open = self.details.undefined_beyond and self.survival[rows][-1] > 0
        return np.asarray(ends_open & (times > self.time[rows][-1] * (1 + 1e-14)))

    def rows(self, number: int) -> slice:
        return slice(self.ends[number - 1] if number else 0, self.ends[number])

    def quantiles(self, number: int, probability: float) -> list[float]:
        rows, curves = self.rows(number), (self.survival, self.lower, self.upper)
        return [quantile_time(self.time[rows], curve[rows], probability) for curve in curves]

    def value(self, number: int, time: float) -> tuple[float, Any]:
        """The value, and what `variance` needs for it or for its difference from another."""
        rows, times = self.rows(number), np.array([time])
        taken = steps_taken(self.time[rows], times)
        row = rows.start + taken[taken > 0] - 1
        return float(self.stratum_at(number, times)["survival"][0]), RowSum(row, np.ones(len(row)))

    def length_to(self, horizon: float) -> float:
        if horizon < self.details.start:
            raise DataError(f"This curve starts at {self.details.start:g}. Choose a later time.")
        return horizon - self.details.start

    def area(self, number: int, horizon: float, interpolate: bool) -> tuple[float, Any]:
        """The restricted mean, and what `variance` needs for it."""
        rows = self.rows(number)
        time, length = self.time[rows] - self.details.start, self.length_to(horizon)
        widths = (line_widths if interpolate else step_widths)(time, length)
        area = length - float(widths @ (1 - self.survival[rows]))
        is_undefined = self._is_undefined(rows, np.array([horizon]))[0]
        return np.nan if is_undefined else area, RowSum(np.arange(rows.start, rows.stop), widths)

    def variance(self, total: Any, *, at_one_time: bool = False) -> float:
        if self.details.errors is not None:
            return self.details.errors.variance(total.rows, total.weights)
        if at_one_time and not self.details.shared_counts:
            # The arms of a typed-in curve are taken as independent.
            return float(np.sum((total.weights * self.std_err[total.rows]) ** 2))
        return np.nan

    def summary(
        self, read: Callable[["CurveReader"], tuple[float, Any]], *, at_one_time: bool = False
    ) -> Summary:
        """`read` gives a number and what `variance` needs for it, as `value` and `area` do."""

        def with_error(curve: CurveReader) -> tuple[float, float]:
            estimate, total = read(curve)
            variance = (
                np.nan if np.isnan(estimate) else curve.variance(total, at_one_time=at_one_time)
            )
            return estimate, float(np.sqrt(np.maximum(variance, 0)))

        if self.details.imputed is not None:
            return self.details.imputed(read(self)[0], read, at_one_time)
        estimate, error = with_error(self)
        if (profiled := self.details.profiled) is None:
            margin = critical_value(self.conf_level) * error
            # With no error at all, as before the first event, there is no test.
            root = estimate / error if error > 0 else np.nan
            return Summary(estimate, error, estimate - margin, estimate + margin, root)
        values, errors = np.transpose(list(map(with_error, profiled.readers)))
        found = [*profiled.path.limits(values, errors), profiled.path.root_at_zero(values, errors)]
        return Summary(estimate, error, *map(float, found))

    def stratum_at(self, number: int, times: Floats) -> dict[str, Floats]:
        rows = self.rows(number)
        taken = steps_taken(self.time[rows], times)
        values = {"time": times, "n_risk": self.at_risk(number, times)}
        for name, start in _BEFORE_FIRST_ROW.items():
            column = getattr(self, name)[rows]
            values[name] = np.append(np.nan if np.isnan(column).all() else start, column)[taken]
            values[name][self._is_undefined(rows, times)] = np.nan
        distinct, place = np.unique(times, return_inverse=True)
        for name in ("n_event", "n_censor"):
            column = getattr(self, name)[rows]
            totals = np.cumsum(np.append(0 * column[0], column))
            values[name] = np.diff(totals[steps_taken(self.time[rows], distinct)], prepend=0)[place]
        return values

    def at_risk(self, number: int, times: Floats) -> Floats:
        rows = self.rows(number)
        time, n_risk = self.time[rows], self.n_risk[rows]
        following = np.searchsorted(time, times * (1 - 1e-14))
        at_risk: Floats = np.append(n_risk, 0 * n_risk[-1])[following]
        if self.details.entries:
            # The next row also counts those who enter between now and then.
            entry_times, entering = self.details.entries[number]
            entered = np.append(0, np.cumsum(entering))
            then = np.searchsorted(entry_times, np.append(time, np.inf)[following])
            at_risk -= entered[then] - entered[np.searchsorted(entry_times, times * (1 - 1e-14))]
        return np.maximum(at_risk, 0)

    def warn_if_beyond(self, latest: float) -> None:
        if self.details.has_no_end:
            return
        last = self.ends - 1
        beyond = (self.time[last] * (1 + 1e-14) < latest) & (self.survival[last] > 0)
        if beyond.any():
            which = first_few(np.array(self.strata)[beyond]) if self.strata else "the curve"
            outcome = "the last value was carried forward"
            if self.details.undefined_beyond:
                outcome = "the result there is NaN"
            warn(
                f"Time {latest:g} is beyond the end of {which} "
                f"({first_few(self.time[last][beyond])}), so {outcome}. "
                "The data say nothing about later times.",
                ExtrapolationWarning,
                stacklevel=3,
            )


def joined_strata(parts: Sequence[dict[str, Floats]]) -> dict[str, Any]:
    """The columns of several strata, as `stratum_at` gives them, one stratum after another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
