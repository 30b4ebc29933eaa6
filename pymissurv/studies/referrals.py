"""Read a cohort that was recruited by referral."""

import numbers
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.convert import as_numbers, as_series, as_times, check_one_unit
from pymissurv.columns.dates import as_dates, duration_days
from pymissurv.columns.rows import refuse_where, rows_where
from pymissurv.columns.surv import origin_of
from pymissurv.errors import AssumptionWarning, DataError, counted
from pymissurv.formula.design import Design
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.table import Table, missing_in
from pymissurv.studies.outcome_checks import check_free_of_exit, complete_subjects

_MOST_BANDS = 30
_FEWEST_CUT = 10  # subjects, for one gap to look like a rule
_NUMBER = re.compile(r"-?\d+\.?\d*(e[+-]?\d+)?")


@dataclass(frozen=True)
class Cohort:
    """Events first, then by time, so that nothing depends on the order of the rows.

    Times count from onset or, if that is uncertain, from the midpoint of the possible onsets: those
    of the stated interval that are before referral.
    """

    entry: Floats
    exit: Floats
    event: Bools
    horizon: Floats
    before: Floats  # from the earliest onset to that midpoint
    width: Floats  # from the earliest onset to the latest
    covariates: Floats
    offset: Floats  # added to log time
    design: Design
    rows: pd.Index
    places: Ints  # among the rows that `subset` kept

    @property
    def n_uncertain(self) -> int:
        return int(np.count_nonzero(self.width))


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


def read_cohort(formula: Formula, table: Table, horizon: Any, onset: Any = None) -> Cohort:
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
    in_days = {outcome.text: origin_of(surv).from_durations}
    closes = as_times(limits := _column_or_number(table, horizon, "horizon", in_days))
    ends = [] if onset is None else _onset_ends(table, onset, in_days)
    values = {each: table.covariate(each) for each in formula.right.variables}
    check_free_of_exit(formula, surv, values, table.notes, refuse=True)
    missing = {str(limits.name): np.isnan(closes)} | missing_in([*ends, *values.values()])
    keep = complete_subjects(formula, surv, table, missing)

    entry = pd.Series(surv.entry, index=table.index, name="entry")
    if ends:
        earliest, latest = _checked_onsets(ends, entry, keep)
        is_open = keep & (earliest < latest) & (latest < closes - 1e-12 * np.abs(closes))
        _note_cut(ends[1].name, latest, surv.entry, "referral", is_open, table)
        _note_cut(ends[1].name, latest, surv.time, "the event", is_open & (surv.event == 1), table)
    else:
        earliest = latest = np.zeros(len(table))
        refuse_where(
            entry,
            keep & (surv.entry == 0),
            "is at onset",
            "The model has referral strictly after onset. If these subjects were followed from "
            "onset, they were not referred: remove them, and analyse them with kaplan_meier. If 0 "
            "is a rounded short delay, replace it by that delay, such as half a day.",
        )
    meaning = (
        "With `onset`, `horizon` is the close of recruitment on the scale of the Surv"
        if ends
        else "`horizon` is the time from a subject's onset to the close of recruitment"
    )
    refuse_where(
        entry,
        keep & (surv.entry > closes * (1 + 1e-12)),
        "is after the horizon",
        f"{meaning}, so no one can enter later. Check it and its unit.",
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
    before, width = (np.minimum(latest, surv.entry) - earliest) / 2, latest - earliest
    start, end, closes = (each - earliest - before for each in (surv.entry, surv.time, closes))
    keys = [each[keep] for each in (closes, start, end, ~event)]
    order = np.lexsort([before[keep], width[keep], offset, *covariates.T, *keys])
    rows = np.flatnonzero(keep)[order]
    return Cohort(
        start[rows],
        end[rows],
        event[rows],
        closes[rows],
        before[rows],
        width[rows],
        covariates[order],
        offset[order],
        replace(design, places=dict.fromkeys(values, table.places[rows])),
        table.index[rows],
        rows,
    )


def _column_or_number(table: Table, given: Any, role: str, in_days: dict[str, bool]) -> pd.Series:
    if isinstance(given, numbers.Real):
        return pd.Series(float(given), index=table.index, name=role)
    column = table.argument(given, role)
    if as_dates(column) is None:  # dates get their own advice
        check_one_unit(in_days | {given: duration_days(column) is not None})
    return column


def _onset_ends(table: Table, onset: Any, in_days: dict[str, bool]) -> list[pd.Series]:
    """As numbers, which may be negative."""
    given = list(onset) if isinstance(onset, tuple | list | np.ndarray) else []
    if len(given) != 2 or not all(isinstance(each, str | numbers.Real) for each in given):
        raise DataError(
            '`onset` must be a pair, as in onset=("earliest", "latest"): two columns, expressions '
            "or numbers, on the scale of the Surv. For a known onset, give its column twice."
        )
    ends = []
    for each, side in zip(given, ("earliest", "latest"), strict=True):
        # R's c(0, "latest") turns the number into text.
        is_number = isinstance(each, str) and _NUMBER.fullmatch(each) and not table.has_column(each)
        column = _column_or_number(table, float(each) if is_number else each, "onset", in_days)
        if "onset" in table.arguments:
            table.arguments[f"onset_{side}"] = table.arguments.pop("onset")
        else:
            column = column.rename(f"{side} onset")
        if as_dates(column) is not None:
            raise DataError(
                f"'{column.name}' holds dates. Count `onset`, `horizon` and the Surv from one "
                f"origin, such as birth: in its place, write {column.name} - <date of birth>."
            )
        days = duration_days(column)
        ends.append(pd.Series(as_numbers(column if days is None else days), table.index))
        ends[-1].name = column.name
    return ends


def _checked_onsets(ends: list[pd.Series], entry: pd.Series, keep: Bools) -> tuple[Floats, Floats]:
    earliest, latest, referral = (each.to_numpy() for each in (*ends, entry))
    rounding = 1e-12 * np.maximum(np.abs(earliest), referral)
    refuse_where(
        ends[0],
        keep & (earliest > latest + rounding),
        f"is after '{ends[1].name}'",
        "`onset` is the earliest onset and then the latest. Swap them, or correct these rows.",
    )
    refuse_where(
        ends[0],
        keep & (earliest >= referral - rounding),
        "is at or after referral",
        "Onset must be before referral. Check that `onset` is on the scale of the Surv, and "
        "correct or remove these rows.",
    )
    return earliest, np.maximum(latest, earliest)


def _note_cut(
    name: object, latest: Floats, times: Floats, what: str, is_open: Bools, table: Table
) -> None:
    """Warn if the latest onset is at those `times`, or for many is a fixed while before them."""
    gaps = np.round((times - latest) / (np.abs(times[is_open]).max(initial=0) or 1), 9)
    values, counts = np.unique(gaps[is_open & (gaps > 0)], return_counts=True)
    is_cut, where = is_open & (gaps == 0), "equals"
    if not is_cut.any() and counts.max(initial=0) >= max(_FEWEST_CUT, is_open.sum() / 3):
        is_cut, where = is_open & (gaps == values[counts.argmax()]), "is a fixed while before"
    if is_cut.any():
        table.notes.add(
            f"'{name}' {where} the time of {what} for {counted(is_cut.sum(), 'subject')} "
            f"({rows_where(table.index, is_cut)}). If it was cut there, the estimates are biased. "
            "Give the latest onset as it would be known without referral or the event. If there "
            "is none, give the horizon. The fit itself allows for onset being before referral.",
            AssumptionWarning,
        )
