"""Read who was tested, when, and with what result, from any layout of the table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.convert import as_binary, as_times
from pymissurv.columns.dates import duration_days
from pymissurv.columns.rows import complete_rows, rows_where
from pymissurv.columns.surv import EXACT, INTERVAL, LEFT_CENSORED, RIGHT_CENSORED, Surv, origin_of
from pymissurv.errors import DataError, counted
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.syntax import Node
from pymissurv.formula.table import Table
from pymissurv.studies.advice import (
    arguments,
    as_argument,
    as_intervals,
    condition_for,
    is_code,
    surv_nodes,
    with_outcome,
)
from pymissurv.studies.outcome_checks import (
    FILL_TESTS,
    POSITIVE,
    check_free_of_exit,
    check_missing,
    complete_subjects,
)
from pymissurv.studies.subjects import Subjects


@dataclass(frozen=True)
class ResultRows:
    """The rows that have a subject and a time. `kept` are their places in the user's table."""

    kept: Ints | slice
    subjects: Subjects
    time: Floats
    result: Floats  # NaN where no test was done
    from_durations: bool
    implies_earlier_negatives: bool = False
    is_death: Bools | None = None
    # One element a subject.
    entry: Floats | None = None
    is_exact: Bools | None = None  # for intervals: whether the positive's time is that of onset


def rows_by_test(
    formula: Formula, table: Table, id: str, time: str, death: str | None
) -> ResultRows:
    outcome = formula.outcome
    assert isinstance(outcome, Node)
    ids, time_column = table.ids(id), table.argument(time, "time")
    times, values = as_times(time_column), table.values(outcome)
    is_death = None
    if death is not None:
        marks = table.argument(death, "death")
        condition = is_code(table.arguments["death"], "death")
        fix = f"Say which rows are deaths, with {arguments(death=condition)}."
        is_death = as_binary(marks, fix) == 1
        values = values.mask(is_death)
        if (undated := is_death & np.isnan(times)).any():
            raise DataError(
                f"The death in {rows_where(table.index, undated)} has no time. Give it one."
            )
    recoded = arguments(formula=with_outcome(formula, is_code(outcome, "a positive")))
    fix = f"Code a positive test as 1 and a negative one as 0, or else write {recoded}."
    fix += " For stages, write >= in place of ==."
    if death is None:
        fix += f" If a code means death, add {arguments(death=is_code(outcome, 'death'))}."
    results = as_binary(values, fix)
    missing = {str(ids.name): ids.isna().to_numpy(), str(time_column.name): np.isnan(times)}
    check_missing(missing, results, FILL_TESTS, table.notes, POSITIVE)
    complete = complete_rows(missing, table.index, table.notes)
    kept = slice(None) if complete.all() else np.flatnonzero(complete)  # a slice copies nothing
    untested = np.isnan(results[kept]) & (times[kept] > 0)
    if is_death is not None:
        untested &= ~(is_death := is_death[kept])
    if untested.any():
        table.notes.add(
            f"{counted(int(untested.sum()), 'row')} with a missing '{outcome.text}' counted as "
            f"no test ({rows_where(table.index[kept], untested)})."
        )
    subjects, from_durations = Subjects.of(ids.iloc[kept]), duration_days(time_column) is not None
    return ResultRows(kept, subjects, times[kept], results[kept], from_durations, is_death=is_death)


def rows_by_subject(
    formula: Formula, table: Table, id: str | None, time: str | None, weights: Any
) -> ResultRows:
    outcome = formula.outcome
    assert isinstance(outcome, SurvCall)
    if time is not None:
        raise DataError(f"`time` has no meaning beside {outcome.text}, which gives the times.")
    surv = outcome.evaluate(table)
    if surv.type == "left":
        intervals = with_outcome(formula, as_intervals(outcome, table, surv.event == 1, "left"))
        raise DataError(
            f"{outcome.text} is of type 'left'. Write it as intervals, with "
            f"{arguments(formula=intervals)}."
        )
    ids = table.index if id is None else pd.Index(table.ids(id))
    if id is not None and ids.has_duplicates:
        raise DataError(
            f"With {outcome.text} on the left each row is a subject, but '{id}' repeats in "
            f"{rows_where(table.index, ids.duplicated())}. {_for_repeats(formula, table, surv, id)}"
        )
    check_free_of_exit(
        formula, surv, formula.right.variables, table.notes, refuse=surv.type != "counting"
    )
    check_free_of_exit(formula, surv, formula.right.strata, table.notes, refuse=False)
    kept = np.flatnonzero(complete_subjects(formula, surv, table, {}, table.weights(weights)))
    if surv.type == "interval":
        return _ends_as_tests(surv, kept, ids[kept])
    return ResultRows(
        kept,
        Subjects(ids[kept], np.arange(len(kept))),
        surv.time[kept],
        surv.event[kept],
        origin_of(surv).from_durations,
        implies_earlier_negatives=True,
        entry=surv.entry[kept] if surv.type == "counting" else None,
    )


def _for_repeats(formula: Formula, table: Table, surv: Surv, id: str) -> str:
    assert isinstance(formula.outcome, SurvCall)
    if surv.type != "right":
        return (
            "At accuracies of 1, if the rows are separate stretches of follow-up, leave `id` out. "
            "Otherwise give each test a row, with its result on the left of the formula."
        )
    _, time, status = surv_nodes(formula.outcome)
    result = "<result>" if status is None else condition_for(status, table, surv.event == 1)
    by_test = arguments(formula=with_outcome(formula, result), id=id, time=as_argument(time))
    return f"If each row is a test, write {by_test}."


def _ends_as_tests(surv: Surv, kept: Ints, ids: pd.Index) -> ResultRows:
    """A negative test at the left end of each interval, and a positive one at the right."""
    first, second, code = surv.values[kept].T
    negative = np.flatnonzero((code == RIGHT_CENSORED) | ((code == INTERVAL) & (first > 0)))
    positive = np.flatnonzero(np.isin(code, (EXACT, LEFT_CENSORED, INTERVAL)))
    subject = np.append(negative, positive)
    time = np.append(first[negative], np.where(code == INTERVAL, second, first)[positive])
    result = np.repeat([0.0, 1.0], [len(negative), len(positive)])
    is_exact = (code == EXACT) | ((code == INTERVAL) & (first == second))
    result[: len(negative)][is_exact[negative]] = np.nan
    from_durations = origin_of(surv).from_durations
    return ResultRows(
        kept[subject], Subjects(ids, subject), time, result, from_durations, is_exact=is_exact
    )
