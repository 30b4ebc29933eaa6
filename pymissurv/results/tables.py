"""The tables of a fit: its curve for a report, and its curve or ratios formatted for a paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.convert import as_time_list
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.view import CurveKind, View
from pymissurv.display.paper import is_estimable, p_value, ratio_with_limits, with_limits
from pymissurv.display.ratios import RatioRow
from pymissurv.errors import DataError, quietly
from pymissurv.formula.design import Design
from pymissurv.formula.readable import Wording

_MOST_TIMES_SHOWN = 12
_ESTIMATES = ["survival", "lower", "upper"]
# A heading, the pattern of its coefficients' names in `params`, and their design.
Section = tuple[str, str, Design]


@dataclass(frozen=True)
class TableChoices:
    """The arguments of `Fit.table`. `level` names its limits."""

    times: Any
    labels: Any
    level: str
    digits: int
    kind: CurveKind | None
    by: str | None


def ratio_rows(sections: Sequence[Section], ratios: pd.DataFrame, labels: Any) -> list[RatioRow]:
    """`ratios` has the columns of `hazard_ratios`, in their order."""
    if not isinstance(labels, Mapping | None):
        raise DataError("`labels` must map names to words, as in {'trt': 'Treatment'}.")
    wording, rows = Wording(labels or {}), []
    for heading, pattern, design in sections:
        for name, words in wording.rows(design):
            if name is None:
                rows.append(RatioRow(heading, words))
            else:
                values = ratios.loc[[pattern.format(name)]].to_numpy()[0].tolist()
                rows.append(RatioRow(heading, words, values[:3], values[3], values[4:7] or None))
    wording.check_all_used()
    return rows


def table_of_ratios(rows: Sequence[RatioRow], ratio: str, level: str, digits: int) -> pd.DataFrame:
    cells = [
        ["1 (reference)", "", "1 (reference)"]
        if row.corrected is None
        else [
            ratio_with_limits(row.corrected, digits),
            p_value(row.p_value) if is_estimable(row.corrected) else "",
            "" if row.naive is None else ratio_with_limits(row.naive, digits),
        ]
        for row in rows
    ]
    index = pd.Index([row.words for row in rows], name="Term")
    if any(row.heading for row in rows):
        index = pd.MultiIndex.from_arrays(
            [[x.heading for x in rows], index], names=["Event", "Term"]
        )
    headings = [f"{ratio} ({level})", "P", f"Naive {ratio.lower()} ({level})"]
    table = pd.DataFrame(cells, index, headings)
    return table if any(row.naive for row in rows) else table.iloc[:, :-1]


def default_times(curve: SurvivalCurve) -> Floats:
    times = np.unique(curve.time)
    return times if len(times) <= _MOST_TIMES_SHOWN else reader_of(curve).round_times()


def table_of_curves(
    curve: SurvivalCurve, contrasts: Mapping[str, SurvivalCurve], choices: TableChoices
) -> pd.DataFrame:
    times, view = choices.times, View(kind=choices.kind or "survival", labels=choices.labels)
    read = _read_to_each_end if times is None else SurvivalCurve.at
    times = default_times(curve) if times is None else as_time_list(times, "times")
    own, names = read(curve, times), view.names_of(curve.strata)
    index = pd.Index([f"{time:.6g}" for time in own["time"]], name="Time")
    if names:
        groups = np.repeat(names, len(times))
        index = pd.MultiIndex.from_arrays([groups, index], names=["Group", "Time"])
    columns = {"At risk": [f"{x:,.0f}" for x in own["n_risk"]]} if own["n_risk"].count() else {}
    meaning = view.meaning(reader_of(curve).details.meaning, "Survival")
    usual = f"{curve.conf_level * 100:g}% CI"
    values = {f"{meaning} ({choices.level})": own[_ESTIMATES].to_numpy()}
    values |= {f"{name} ({usual})": _beside(curve, x, times) for name, x in contrasts.items()}
    for heading, rows in values.items():
        scaled = view.scaled(rows if view.kind == "survival" else rows[:, [0, 2, 1]]) + 0.0
        columns[heading] = [with_limits(each, choices.digits) for each in scaled.tolist()]
    return pd.DataFrame(columns, index)


def curve_report(
    curve: SurvivalCurve, contrasts: Mapping[str, SurvivalCurve], times: Floats | None
) -> pd.DataFrame:
    """The curve beside its contrasts: its own rows, or those at `times`."""
    if reader_of(curve).details.smooth or reader_of(curve).details.has_own_times:
        times = reader_of(curve).round_times()
    columns = ["strata", "time", "n_risk", "survival", "std_err", "lower", "upper"]
    table = curve.to_frame() if times is None else _read_to_each_end(curve, times)
    own = {name: table[name].to_numpy() for name in columns if name in table}
    shown = {name: values for name, values in own.items() if not pd.isna(values).all()}
    for name, other in contrasts.items():
        shown[name.lower().replace(" ", "_").replace("-", "_")] = _beside(curve, other, times)[:, 0]
    return pd.DataFrame(shown)


def _read_to_each_end(curve: SurvivalCurve, times: Floats) -> pd.DataFrame:
    """`curve.at`, for times that the user did not choose: a stratum that has ended is blank."""
    with quietly():
        table = curve.at(times)
    if not (reader := reader_of(curve)).details.has_no_end:
        last = np.repeat(reader.ends - 1, len(times))
        has_ended = (table["time"] > curve.time[last] * (1 + 1e-14)) & (curve.survival[last] > 0)
        table.loc[has_ended, [*_ESTIMATES, "std_err"]] = np.nan
    return table


def _beside(curve: SurvivalCurve, other: SurvivalCurve, times: Floats | None) -> Floats:
    """The `other` curve and its limits, at the rows of `curve` or at `times` in each stratum."""
    parts, places = [], {name: place for place, name in enumerate(other.strata)}
    for number, rows in enumerate(reader_of(curve).slices()):
        match = places[curve.strata[number]] if curve.strata else 0
        values = reader_of(other).stratum_at(match, curve.time[rows] if times is None else times)
        has_ended = (values["n_risk"] == 0) & (values["survival"] > 0)
        parts.append(np.where(has_ended, np.nan, [values[name] for name in _ESTIMATES]))
    return np.hstack(parts).T
