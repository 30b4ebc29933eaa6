"""Read who was tested, when, and with what result, from either layout of the table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.data.columns import as_binary, as_times, complete_rows, rows_where
from pymissurv.data.expressions import Expression, column_or_expression
from pymissurv.data.formula import SurvCall
from pymissurv.data.frames import get_column
from pymissurv.data.subjects import Subjects
from pymissurv.errors import DataError, Notes, counted


@dataclass(frozen=True)
class ResultRows:
    """The rows that have a subject and a time. `kept` are their places in the user's table."""

    kept: Ints | slice
    subjects: Subjects
    time: Floats
    result: Floats  # NaN where no test was done
    implies_earlier_negatives: bool


def rows_by_test(
    outcome: Expression, frame: pd.DataFrame, id: str | None, time: str | None, notes: Notes
) -> ResultRows:
    ids = get_column(frame, "id" if id is None else id, "id")
    time_column = column_or_expression(frame, "time" if time is None else time, "time")
    times = as_times(time_column)
    results = as_binary(
        outcome.evaluate(frame),
        "Code a positive test as 1 and a negative one as 0, or say in the formula which code is "
        "positive, as in 'result == 2 ~ arm'. First remove any rows that are not tests, such as "
        "deaths coded as a state.",
    )
    missing = {str(ids.name): ids.isna().to_numpy(), str(time_column.name): np.isnan(times)}
    complete = complete_rows(missing, frame.index, notes)
    kept = slice(None) if complete.all() else np.flatnonzero(complete)  # a slice copies nothing
    untested = np.isnan(results[kept]) & (times[kept] > 0)
    if untested.any():
        notes.add(
            f"{counted(int(untested.sum()), 'row')} with a missing '{outcome.text}' counted as "
            f"no test ({rows_where(frame.index[kept], untested)})."
        )
    return ResultRows(kept, Subjects.of(ids.iloc[kept]), times[kept], results[kept], False)


def rows_by_subject(
    outcome: SurvCall, frame: pd.DataFrame, id: str | None, time: str | None, notes: Notes
) -> ResultRows:
    if time is not None:
        raise DataError(f"`time` has no meaning beside {outcome.text}, which gives the times.")
    surv = outcome.evaluate(frame)
    if surv.type != "right":
        raise DataError(
            f"{outcome.text} is of type '{surv.type}', but only Surv(time, status) says which "
            "tests were done. For late entry or missed visits, give one row a test."
        )
    ids = frame.index if id is None else pd.Index(get_column(frame, id, "id"))
    if id is not None and ids.has_duplicates:
        raise DataError(
            f"With {outcome.text} on the left each row is a subject, but '{id}' repeats in "
            f"{rows_where(frame.index, ids.duplicated())}. For one row a test, write "
            "'result ~ ...' and give `id` and `time`."
        )
    kept = np.flatnonzero(complete_rows({outcome.text: surv.isna()}, frame.index, notes))
    subjects = Subjects(ids[kept], np.arange(len(kept)))
    return ResultRows(kept, subjects, surv.time[kept], surv.event[kept], True)
