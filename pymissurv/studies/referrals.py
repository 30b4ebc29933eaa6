"""Read a cohort that was recruited by referral."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.convert import as_numbers, as_series, as_times, check_one_unit
from pymissurv.columns.dates import duration_days
from pymissurv.columns.rows import refuse_where
from pymissurv.columns.surv import origin_of
from pymissurv.errors import DataError
from pymissurv.formula.design import Design
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.table import Table, missing_in
from pymissurv.studies.outcome_checks import check_free_of_exit, complete_subjects

_MOST_BANDS = 30


@dataclass(frozen=True)
class Cohort:
    """Events first, then by time, so that nothing depends on the order of the rows."""

    entry: Floats
    exit: Floats
    event: Bools
    horizon: Floats
    covariates: Floats
    offset: Floats  # added to log time
    design: Design
    rows: pd.Index
    places: Ints  # among the rows that `subset` kept


def read_knots(knots: Any) -> Floats:
    values = as_numbers(as_series(knots, "knots"))
    if len(values) < 2 or values[0] != 0 or values[-1] != 1 or not (np.diff(values) > 1e-6).all():
        raise DataError(
            f"`knots` must rise from 0 to 1, as in [0, 0.5, 0.75, 1], but are {values.tolist()}. "
            "They divide the share of the time to the event that has passed at referral."
        )
    if len(values) > _MOST_BANDS + 1:
        raise DataError(f"`knots` make {len(values) - 1} bands. Use at most {_MOST_BANDS}.")
    return values


def read_cohort(formula: Formula, table: Table, horizon: Any) -> Cohort:
    outcome = formula.outcome
    if not isinstance(outcome, SurvCall) or (surv := outcome.evaluate(table)).type != "counting":
        raise DataError(
            f"The left side of {formula.text!r} must be Surv(entry, time, status), with the times "
            "from onset to referral and to the end of follow-up."
        )
    if formula.right.strata or formula.right.removes_intercept:
        raise DataError(
            "This model needs its intercept, and has no strata(). Use factor() instead."
        )
    if isinstance(horizon, numbers.Real):
        limits = pd.Series(float(horizon), index=table.index, name="horizon")
    else:
        limits = table.argument(horizon, "horizon")
        is_duration = duration_days(limits) is not None
        check_one_unit({outcome.text: origin_of(surv).from_durations, horizon: is_duration})
    closes = as_times(limits)
    values = {each: table.covariate(each) for each in formula.right.variables}
    check_free_of_exit(formula, surv, values, table.notes, refuse=True)
    missing = {str(limits.name): np.isnan(closes)} | missing_in(list(values.values()))
    keep = complete_subjects(formula, surv, table, missing)

    entry = pd.Series(surv.entry, index=table.index, name="entry")
    refuse_where(
        entry,
        keep & (surv.entry == 0),
        "is at onset",
        "The model has referral strictly after onset. If these subjects were followed from onset, "
        "they were not referred: remove them, and analyse them with kaplan_meier. If 0 is a "
        "rounded short delay, replace it by that delay, such as half a day.",
    )
    refuse_where(
        entry,
        keep & (surv.entry > closes * (1 + 1e-12)),
        "is after the horizon",
        "`horizon` is the time from a subject's onset to the close of recruitment, so no one can "
        "enter later. Check it and its unit.",
    )
    event = surv.event == 1
    if not event[keep].any():
        raise DataError(
            "There are no events, so the times to them cannot be modelled. Check the status."
        )
    values, index = {each: column[keep] for each, column in values.items()}, table.index[keep]
    design = Design.learn(formula.right, values, table.memory)
    covariates, offset = design.matrix(values, index), design.offset(values, index)
    offset = np.zeros(len(index)) if offset is None else offset
    keys = [offset, *covariates.T, closes[keep], surv.entry[keep], surv.time[keep], ~event[keep]]
    order = np.lexsort(keys)
    rows = np.flatnonzero(keep)[order]
    return Cohort(
        surv.entry[rows],
        surv.time[rows],
        event[rows],
        closes[rows],
        covariates[order],
        offset[order],
        replace(design, places=dict.fromkeys(values, table.places[rows])),
        table.index[rows],
        rows,
    )
