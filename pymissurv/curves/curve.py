"""The survival curve that every estimator returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from operator import methodcaller
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, read_only
from pymissurv.columns.arguments import as_proportion
from pymissurv.columns.convert import as_time_list
from pymissurv.curves.checks import checked_columns, computed_columns, stratum_ends
from pymissurv.curves.compare import compare_strata
from pymissurv.curves.reader import COLUMNS, NO_ONSET, CurveDetails, CurveReader, joined_strata
from pymissurv.curves.view import GroupNames, Kind, Range, View
from pymissurv.display.report import Report, Reported
from pymissurv.errors import DataError
from pymissurv.inference.intervals import (
    ConfType,
    check_interval,
    probability_limits,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INTERPOLATED = "area interpolated"
COUNTS_THE_DEAD = "counts dead; see time_in_states"  # any longer, and pandas would hide columns


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SurvivalCurve(Reported):
    """P(T > t), as a right-continuous step function, for one stratum or several.

    Estimators return these. A published curve can also be typed in; whatever is not given stays
    NaN, except that limits are worked out from `std_err`.

    Parameters
    ----------
    time, survival : array-like
        The curve's value from each time until the next. It is 1 before the first.
    std_err : array-like, optional
        The standard error of `survival` itself, and not of its logarithm.
    lower, upper, n_risk, n_event, n_censor : array-like, optional
    strata : array-like, optional
        A label for each row. The attribute `strata` lists each label once.
    conf_type : {"log-log", "log", "plain", "logit", "arcsin"}
    conf_level : float

    Examples
    --------
    >>> import pymissurv as pm
    >>> curve = pm.SurvivalCurve(time=[1, 2, 4], survival=[0.9, 0.6, 0.3])
    >>> curve.at([0.5, 2, 3])["survival"].tolist()
    [1.0, 0.6, 0.6]
    >>> curve.quantile(0.5)["estimate"].item()
    4.0
    """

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
    _reader: CurveReader

    def __init__(
        self,
        time: Any,
        survival: Any,
        *,
        std_err: Any = None,
        lower: Any = None,
        upper: Any = None,
        n_risk: Any = None,
        n_event: Any = None,
        n_censor: Any = None,
        strata: Any = None,
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        _details: CurveDetails | None = None,
        _reader_type: Callable[..., CurveReader] = CurveReader,
    ) -> None:
        check_interval(conf_type, conf_level)
        given = (time, n_risk, n_event, n_censor, survival, std_err, lower, upper)
        read = checked_columns if _details is None else computed_columns
        columns, row_strata = read(dict(zip(COLUMNS, given, strict=True)), strata)
        if lower is None:
            columns["lower"], columns["upper"] = probability_limits(
                columns["survival"], columns["std_err"], conf_type, conf_level
            )
        labels, ends = stratum_ends(row_strata, columns["time"], columns["survival"])
        shown: dict[str, Any] = {name: read_only(values) for name, values in columns.items()}
        shown |= {"strata": labels, "conf_type": conf_type, "conf_level": float(conf_level)}
        reader = _reader_type(**shown, ends=ends, details=_details or CurveDetails())
        self.__dict__.update(shown, _reader=reader)

    def to_frame(self) -> pd.DataFrame:
        """Return the curve's rows: those of R's `survfit`, censoring times included."""
        frame = pd.DataFrame({name: getattr(self, name) for name in COLUMNS}, copy=True)
        if self.strata:
            frame["strata"] = self._reader.row_strata()
        return frame

    def at(self, times: Any) -> pd.DataFrame:
        """Return the curve at `times`, in the order given, for each stratum.

        As in R's `summary(fit, times)`, `n_event` and `n_censor` count from the next earlier of
        `times`. Beyond a curve's last time its last value is repeated, with a warning.
        """
        wanted = as_time_list(times, "times")
        self._reader.warn_if_beyond(wanted.max())
        parts = [self._reader.stratum_at(number, wanted) for number in self._reader.numbers]
        return self._with_strata(pd.DataFrame(joined_strata(parts), columns=COLUMNS))

    def quantile(self, p: Any = 0.5) -> pd.DataFrame:
        """Return the times by which proportions `p` have had the event, with limits.

        The limits are the times at which the curve's own limits first reach 1 - `p`. A value is
        NaN where the curve, or its limit, never falls that far.
        """
        wanted = [as_proportion(each, "p", zero=True, one=True) for each in np.ravel(p).tolist()]
        numbers = self._reader.numbers
        rows = [
            [each, *self._reader.quantiles(number, each)] for number in numbers for each in wanted
        ]
        return self._with_strata(pd.DataFrame(rows, columns=["p", "estimate", "lower", "upper"]))

    def restricted_mean(self, t: Any, *, interpolate: bool | None = None) -> pd.DataFrame:
        """Return the area under the curve from 0 to `t`: the mean event-free time up to `t`.

        With `interpolate`, straight lines join the rows, and the table's corner says so. That is
        the default where events fall between visits: for `adjusted_ph`, and with rounding="up".
        Otherwise it is the area under the steps, as in R. The errors are NaN for a typed-in
        curve, which does not say how its rows covary. For R's survfit with a `start.time`, the
        area starts there.

        With `death` it is the mean time with no onset, in which those who die first go on
        counting. The mean time alive and free of the event is in `fit.time_in_states(t)`.
        """
        interpolate = self._interpolates(interpolate)
        horizons = as_time_list(t, "t")
        self._reader.warn_if_beyond(horizons.max())
        table = []
        for number, horizon in product(self._reader.numbers, horizons):
            area = self._reader.summary(methodcaller("area", number, horizon, interpolate))
            limits = np.clip([area.lower, area.upper], 0, horizon)
            table.append([horizon, area.estimate, area.std_err, *limits])
        columns = ["time", "estimate", "std_err", "lower", "upper"]
        frame = self._with_strata(pd.DataFrame(table, columns=columns))
        return self._with_corner(frame, interpolate)

    def compare(
        self,
        at: Any,
        *,
        reference: str | None = None,
        interpolate: bool | None = None,
        scale: Literal["difference", "ratio"] = "difference",
    ) -> pd.DataFrame:
        """Test each stratum against the first, or against `reference`, at the times `at`.

        There are rows for two measures, "survival" at each time and the "restricted_mean" up to
        it. Each has the difference as `estimate`, with normal limits and a two-sided `p_value`.
        Strata that share parameters, as predictions do, are not taken as independent.
        `interpolate` is as for `restricted_mean`. With ``scale="ratio"`` each is a ratio, with
        limits on the log scale, and the first measure is the "risk", 1 less the survival.

        Examples
        --------
        >>> import pymissurv as pm
        >>> arms = pm.SurvivalCurve([1, 1], [0.8, 0.7], std_err=[0.03, 0.04], strata=["a", "b"])
        >>> arms.compare(at=1).loc[0, ["estimate", "std_err", "p_value"]].astype(float).round(3)
        estimate   -0.100
        std_err     0.050
        p_value     0.046
        Name: 0, dtype: float64
        """
        times, interpolate = as_time_list(at, "at"), self._interpolates(interpolate)
        table = compare_strata(self._reader, times, reference, interpolate, scale)
        self._reader.warn_if_beyond(times.max())
        return self._with_corner(table, interpolate)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        band: bool = True,
        at_risk: bool = True,
        kind: Kind = "survival",
        xlabel: str | None = None,
        ylabel: str | None = None,
        xlim: Range = None,
        ylim: Range = None,
        labels: GroupNames = None,
    ) -> "Axes":
        """Draw the curve, its confidence band and the numbers at risk. Returns the Axes.

        Parameters
        ----------
        kind : {"survival", "incidence", "cumhaz"}
            The curve S, the cumulative incidence 1 - S, or the cumulative hazard -log S.
        xlabel, ylabel : str, optional
        xlim, ylim : pair of float, optional
        labels : mapping, optional
            Names for the strata, as in ``{"trt=0": "Placebo"}``.
        """
        from pymissurv.curves.plot import plot_curves

        view = View(band, at_risk, kind, xlabel, ylabel, xlim, ylim, labels)
        return plot_curves(self._reader, {}, ax, view)

    def to_r(self) -> Any:
        """Return an R `survfit`. Needs R and rpy2."""
        from pymissurv.r_bridge import to_r

        return to_r(self)

    def _report(self) -> Report:
        return Report("Survival curve", [], [(self._reader.caption(), self.to_frame())])

    def _with_strata(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Label a table that has equally many rows for each stratum."""
        if self.strata:
            frame["strata"] = np.repeat(self.strata, len(frame) // len(self.strata))
        return frame

    def _with_corner(self, frame: pd.DataFrame, interpolate: bool) -> pd.DataFrame:
        """Say what an area is, if it is not the usual one."""
        if self._reader.details.meaning == NO_ONSET:
            return frame.rename_axis(columns=COUNTS_THE_DEAD)
        return frame.rename_axis(columns=INTERPOLATED) if interpolate else frame

    def _interpolates(self, choice: bool | None) -> bool:
        if choice not in (None, True, False):
            raise DataError(f"`interpolate` must be True or False, not {choice!r}.")
        if choice is not None and self._reader.details.smooth:
            raise DataError("This curve is smooth, and its area exact. Leave out `interpolate`.")
        return self._reader.details.between_visits if choice is None else bool(choice)


def changed(reader: CurveReader, details: Mapping[str, Any], **columns: Floats) -> SurvivalCurve:
    """The curve of `reader`, but for some of its `details` and `columns`."""
    values: dict[str, Any] = {name: getattr(reader, name) for name in COLUMNS} | columns
    return SurvivalCurve(
        **values,
        strata=reader.row_strata() if reader.strata else None,
        conf_type=reader.conf_type,
        conf_level=reader.conf_level,
        _details=replace(reader.details, **details),
        _reader_type=partial(replace, reader),
    )


def reader_of(curve: SurvivalCurve) -> CurveReader:
    """How the package's other layers read a curve."""
    return curve._reader  # noqa: SLF001
