"""The fit is R's survfit; or for intervals, at least as likely as that."""

import numpy as np
import pandas as pd

from pymissurv.curves.curve import reader_of
from pymissurv.curves.states.columns import ESTIMATES
from pymissurv.models.kaplan_meier.aalen_johansen import AalenJohansenFit
from pymissurv.models.kaplan_meier.fit import KaplanMeierFit
from pymissurv.models.kaplan_meier.turnbull import TurnbullFit

from ..case import (
    Case,
    Checks,
    Reading,
    against_survfit,
    count,
    event_rows,
    stratum_numbers,
    subjects_reading,
)
from ..reading import vector

# Beyond these, survfit takes minutes.
_MOST_INFLUENCES = 5e8  # rows by times
_MOST_INTERVAL_TIMES = 2_000


def checks(fit: KaplanMeierFit | AalenJohansenFit | TurnbullFit) -> Checks:
    if isinstance(fit, TurnbullFit):
        return _of_intervals(fit)
    if isinstance(fit, AalenJohansenFit) or fit._data.subjects is not None:
        return _at_events(fit)
    data, curve = fit._data, fit._curve
    rows = event_rows(data, data.weights.values)
    case = against_survfit("The fit itself, against survfit.", curve, rows)
    return Checks(subjects_reading(fit.n, data.weights.values[data.event].sum()), [case], [])


def _reading(rows: int, events: float) -> Reading:
    return Reading(("read_surv",), {"rows": count(rows, "used"), "events": count(events, "in all")})


def _at_events(fit: KaplanMeierFit | AalenJohansenFit) -> Checks:
    data, curve, weights = fit._data, fit._curve, fit._data.weights
    rows = event_rows(data, weights.values)
    rows["id"] = rows.index if data.subjects is None else data.subjects.codes
    table, causes, unchecked = curve.to_frame().rename(columns={"survival": "probability"}), 0, ""
    if isinstance(fit, AalenJohansenFit):
        rows["status"], causes = data.cause, len(fit._causes)
        table, unchecked = fit._analytic_states.to_frame(), _why_no_errors(fit, rows)
    places = [table[x] for x in ("strata", "state") if x in table]
    places.append(table["time"].map("time {:.8g}".format))
    table = table.set_axis([", ".join(each) for each in zip(*places, strict=True)])
    table = table.loc[np.repeat(curve.n_event > 0, causes + 1), ["time", *ESTIMATES]]
    ours = {"time": table["time"].iloc[:: causes + 1], "probability": table["probability"]}
    if not unchecked:
        inside = table[table["probability"].between(1e-9, 1 - 1e-9, inclusive="neither")]
        ours |= {"std_err": inside["std_err"]}
        ours |= {f"{side}_limit": inside[side] for side in ("lower", "upper")}
    settings = {
        "causes": str(causes),
        "errors": str(not unchecked).upper(),
        "robust": str(weights.sampling).upper(),
        "conf.type": f'"{curve.conf_type}"',
        "conf.int": repr(curve.conf_level),
    }
    case = Case("The fit itself, against survfit.", "survfit_events", rows, ours, 1e-8, settings)
    not_checked = [f"the errors and limits, since {unchecked}."] * bool(unchecked)
    return Checks(_reading(fit.n, weights.values[data.event].sum()), [case], not_checked)


def _why_no_errors(fit: AalenJohansenFit, rows: pd.DataFrame) -> str:
    size = fit.n if fit._data.weights.sampling else rows["weight"].sum()
    if size * len(fit._curve.time) > _MOST_INFLUENCES or size > 1e6:
        return "survfit would take minutes to find them"
    if fit._data.subjects is None:
        return ""
    rows = rows.sort_values("time")
    before = rows.groupby("id")[["time", "weight"]].shift().dropna()
    if (before["time"] != rows["entry"][before.index]).any():
        return "survfit refuses gaps in a subject's follow-up"
    if (before["weight"] != rows["weight"][before.index]).any():
        return "some versions of survfit give a subject one weight throughout"
    return ""


def _of_intervals(fit: TurnbullFit) -> Checks:
    curve, parts = fit._curve, []
    for number, each in enumerate(fit._strata, 1):
        times, runs = np.r_[each.times, np.inf, -np.inf], each.runs
        ends = {"left": times[each.opens[runs.start]], "right": times[each.closes[runs.stop - 1]]}
        parts.append(pd.DataFrame(ends).assign(stratum=number, weight=each.weights[runs.subject]))
    rows = pd.concat(parts, ignore_index=True)
    with_survfit = reader_of(curve).sizes.max() <= _MOST_INTERVAL_TIMES
    steps = np.diff(curve.survival, prepend=1) != 0
    steps[reader_of(curve).ends - reader_of(curve).sizes] = True
    settings = {
        "curve_stratum": vector((stratum_numbers(curve)[steps] + 1).tolist()),
        "curve_time": vector(curve.time[steps].tolist()),
        "curve_survival": vector(curve.survival[steps].tolist()),
        "with_survfit": str(with_survfit).upper(),
    }
    text = "R worked out the log-likelihood of our curve."
    ours = {"log_likelihood": count(fit.log_likelihood, "of our curve")}
    not_checked = [
        "the curve's values and errors. survfit can stop short of the maximum, and puts each "
        "step in the middle of its interval."
    ]
    if with_survfit:
        text += " It must not be below that of survfit's curve: the shortfall must be 0."
        ours["shortfall_from_survfit"] = count(0, "in log-likelihood")
    else:
        not_checked.append("survfit's log-likelihood, which would take minutes on so many times.")
    case = Case(
        text, "turnbull", rows, ours, 1e-8, settings, tolerances={"shortfall_from_survfit": 1e-6}
    )
    events = rows["weight"][rows["right"] < np.inf].sum()
    return Checks(_reading(fit.n, events), [case], not_checked)
