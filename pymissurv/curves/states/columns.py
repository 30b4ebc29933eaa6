"""The arrays behind `StateCurves`, as its tables, plots and the bridge read them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, read_only
from pymissurv.columns.convert import as_time_list
from pymissurv.errors import DataError, ExtrapolationWarning, first_few, warn
from pymissurv.inference.intervals import ConfType, probability_limits

FIRST_STATE = "(s0)"  # R's name for the state of those who have had no event
ESTIMATES = ("probability", "std_err", "lower", "upper")


@dataclass(frozen=True, eq=False)
class StateDetails:
    """What is known beyond the table. For the package's own use."""

    sizes: Ints  # rows, by stratum
    n: Floats  # by stratum
    initial: Floats  # the chances at `start`: strata by states
    initial_errors: Floats
    start: float = 0
    limits: str = ""  # what to call them, if `conf_type` does not say
    late_entry: bool = False
    smooth: bool = False
    # Each move's cumulative hazard, by the places of the states that it is from and to.
    cumhaz: Mapping[tuple[int, int], Floats] = field(default_factory=dict)
    r_source: object = None  # the survfitms that it was made from

    def slices(self) -> Iterator[slice]:
        ends = np.cumsum(self.sizes)
        return map(slice, ends - self.sizes, ends)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateColumns:
    time: Floats
    state_names: tuple[str, ...]
    strata: tuple[str, ...]
    probability: Floats
    std_err: Floats
    lower: Floats
    upper: Floats
    n_risk: Floats
    n_event: Floats
    n_censor: Floats
    conf_type: ConfType
    conf_level: float
    _details: StateDetails

    def __post_init__(self) -> None:
        for name in ("time", *ESTIMATES, "n_risk", "n_event", "n_censor"):
            read_only(getattr(self, name))


def details_of(curves: StateColumns) -> StateDetails:
    return curves._details  # noqa: SLF001


def limits_caption(curves: StateColumns) -> str:
    if np.isnan(curves.lower).all():
        return "no confidence limits"
    return f"{curves.conf_level * 100:g}% {details_of(curves).limits or curves.conf_type} limits"


def at_start(curves: StateColumns, number: int) -> Floats:
    """A stratum's `ESTIMATES` by states, before its first row."""
    values = details_of(curves).initial[number], details_of(curves).initial_errors[number]
    limits = np.array(probability_limits(*values, curves.conf_type, curves.conf_level))
    return np.vstack([*values, np.nan * limits if np.isnan(curves.lower).all() else limits])


def checked_times(curves: StateColumns, times: Any, name: str) -> Floats:
    """Refuse times before the start, and warn of those beyond the end."""
    wanted, details = as_time_list(times, name), details_of(curves)
    if wanted.min() < details.start:
        raise DataError(f"The states start at time {details.start:g}. Choose later times.")
    last = np.cumsum(details.sizes) - 1
    beyond = curves.time[last] * (1 + 1e-14) < wanted.max()
    if details.cumhaz:  # nothing more can happen once everyone is in a state with no way out
        beyond &= curves.probability[last][:, [k for k, _ in details.cumhaz]].any(axis=1)
    if beyond.any():
        which = first_few(np.array(curves.strata)[beyond]) if curves.strata else "the curves"
        warn(
            f"Time {wanted.max():g} is beyond the end of {which} "
            f"({first_few(curves.time[last][beyond])}), so the last values were carried forward. "
            "The data say nothing about later times.",
            ExtrapolationWarning,
            stacklevel=3,
        )
    return wanted


def long_table(
    curves: StateColumns, time: Floats, sizes: Ints | int, columns: Mapping[str, Floats]
) -> pd.DataFrame:
    """From `columns` that are times by states, with `sizes` of the times in each stratum."""
    count = len(curves.state_names)
    names = np.tile(np.array(curves.state_names, dtype=object), len(time))
    table = {"time": np.repeat(time, count), "state": names}
    table |= {name: values.ravel() for name, values in columns.items()}
    if curves.strata:
        table["strata"] = np.repeat(np.array(curves.strata, dtype=object), sizes * count)
    return pd.DataFrame(table, copy=True)
