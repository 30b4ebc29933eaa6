"""When each subject entered and left, and whether by death."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats
from pymissurv.columns.convert import as_times, check_one_unit
from pymissurv.columns.dates import duration_days
from pymissurv.columns.precision import ROUNDING
from pymissurv.columns.surv import origin_of
from pymissurv.errors import AssumptionWarning, DataError, Notes, counted
from pymissurv.formula.model import SurvCall
from pymissurv.formula.table import Table
from pymissurv.studies.advice import arguments, as_argument, death_by_subject, surv_code, surv_nodes
from pymissurv.studies.outcome_checks import check_blank_status, check_missing, not_blank
from pymissurv.studies.repeated.result_rows import ResultRows

_OTHER_UNIT = 3  # less than the weeks in a month
_FIRST_DEATHS = 10
_LONG_WAIT = 1.5  # for the first death, over the time that the first few take


@dataclass(frozen=True)
class Exits:
    """One element a subject. Both are NaN where `death` does not say."""

    time: Floats
    died: Floats


def time_margin(rows: ResultRows) -> float:
    """Times that differ by less are the same."""
    return float(ROUNDING * rows.time.max())


def read_entry(given: Any, table: Table, rows: ResultRows) -> Floats | None:
    if given is not None and rows.entry is not None:
        raise DataError("The formula's Surv() has the entry times already. Leave out `entry`.")
    if given is None:
        entry = rows.entry
    elif isinstance(given, numbers.Real):
        column = table.argument(np.full(len(table.frame), given), "entry", vector=True)
        entry = as_times(column)[: len(rows.subjects)]
    else:
        column = table.argument(given, "entry")
        check_one_unit({"time": rows.from_durations, given: duration_days(column) is not None})
        entry = _by_subject(as_times(column), str(column.name), rows, "entry time")
    if entry is None:
        return None
    is_early = rows.time < entry[rows.subjects.of_row] - time_margin(rows)
    if (early := rows.subjects.having(is_early & ~np.isnan(rows.result))).any():
        raise DataError(
            f"There is a test before entry for {rows.subjects.name(early)}. `entry` is when the "
            "subject was last known to be free of the event, on the same scale as the tests' "
            "times. Correct it, or leave the earlier tests out with `subset`."
        )
    return entry


def read_exits(death: SurvCall | None, table: Table, rows: ResultRows) -> Exits:
    """From a Surv by subject, or else from the rows that are deaths."""
    subjects = rows.subjects
    exits = _from_rows(rows, table) if death is None else _from_surv(death, table, rows)
    is_later = rows.time > exits.time[subjects.of_row] + time_margin(rows)
    late = subjects.having(is_later & ~np.isnan(rows.result))
    if (after_death := late & (exits.died == 1)).any():
        raise DataError(
            f"There is a test after death for {subjects.name(after_death)}. Correct the times, and "
            "check that the tests and `death` are in the same unit."
        )
    if late.any():
        raise DataError(
            f"Follow-up ends before the last test for {subjects.name(late)}. In `death`, give the "
            "time at which each survivor was last known to be alive, in the unit of the tests."
        )
    if death is not None:
        _note_other_scale(death, exits, rows, table.notes)
    return exits


def _note_other_scale(death: SurvCall, exits: Exits, rows: ResultRows, notes: Notes) -> None:
    """On one scale, however long deaths are followed, some come soon after a test."""
    last_test = latest(rows, ~np.isnan(rows.result))
    is_known = (last_test > 0) & ~np.isnan(exits.time)
    if not is_known.any():
        return
    ratio, end = (exits.time[is_known] / last_test[is_known]).min(), last_test.max()
    first = np.sort(exits.time[exits.died == 1])[:_FIRST_DEATHS]
    if ratio >= _OTHER_UNIT:
        sign = f"Everyone's follow-up is at least {ratio:.3g} times the time of their last test"
    elif len(first) == _FIRST_DEATHS and first[0] - end > _LONG_WAIT * (np.ptp(first) or np.inf):
        sign = f"The tests end at time {end:.4g}, but no one dies until {first[0]:.4g}"
    else:
        return
    notes.add(
        f"{sign}. Check that {death.text} has the same unit and origin as the tests' times. If it "
        "does not, every result is wrong.",
        AssumptionWarning,
    )


def _from_surv(death: SurvCall, table: Table, rows: ResultRows) -> Exits:
    surv = death.evaluate(table)
    if surv.type != "right":
        fix = "Give the time at which follow-up ended, and whether by death."
        if surv.type == "counting":
            entry, *rest = surv_nodes(death)
            apart = arguments(death=surv_code(*rest), entry=entry and as_argument(entry))
            fix = f"Write {apart}."
        raise DataError(f"`death` takes a time and a status, and not {death.text}. {fix}")
    check_one_unit({"time": rows.from_durations, death.text: origin_of(surv).from_durations})
    time = _by_subject(surv.time, death.text, rows, "end of follow-up")
    died = _by_subject(surv.event, death.text, rows, "end of follow-up")
    _, end, status = surv_nodes(death)
    if status is not None:
        recoded = arguments(death=surv_code(end, not_blank(status)))
        fix = "If a blank means alive, fill in when each was last known to be alive."
        if not np.isnan(time[np.isnan(died)]).all():
            fix = f"If a blank means alive, write {recoded}."
        check_blank_status(status.text, died, fix, table.notes)
    fix = "Fill in when each one died, or was last known to be alive."
    check_missing({end.text: np.isnan(time)}, died, fix, table.notes, "who died")
    return Exits(np.where(np.isnan(died), np.nan, time), died)


def _from_rows(rows: ResultRows, table: Table) -> Exits:
    subjects, notes = rows.subjects, table.notes
    assert rows.is_death is not None
    deaths = np.bincount(subjects.of_row[rows.is_death], minlength=len(subjects))
    if (deaths > 1).any():
        raise DataError(
            f"There are two deaths or more for {subjects.name(deaths > 1)}. `death` marks the one "
            "row that is the death. If your columns say for each subject when follow-up ended "
            f"and how, write {death_by_subject(table.arguments['death'])}."
        )
    time = latest(rows, np.ones(len(rows.time), dtype=bool))
    time[subjects.of_row[rows.is_death]] = rows.time[rows.is_death]
    notes.add(
        f"`death` marks {counted(int(deaths.sum()), 'row')} as deaths and not tests. Survivors are "
        "censored at their last row. If deaths were recorded for longer than that, mortality is "
        "overstated: give everyone's follow-up, as death='Surv(<end of follow-up>, <died>)'."
    )
    return Exits(time, deaths.astype(np.float64))


def latest(rows: ResultRows, chosen: Bools) -> Floats:
    """The time of each subject's last chosen row, or 0."""
    last = np.zeros(len(rows.subjects))
    np.maximum.at(last, rows.subjects.of_row[chosen], rows.time[chosen])
    return last


def _by_subject(values: Floats, name: str, rows: ResultRows, role: str) -> Floats:
    own = values[rows.kept]
    source = rows.subjects.constant_rows(pd.Series(own, name=name), role)
    return np.append(own, np.nan)[source]
