"""Check the rows of subjects whose follow-up is split into several spells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Ints
from pymissurv.columns.labels import label
from pymissurv.columns.rows import refuse_where, rows_where
from pymissurv.columns.weights import Weights
from pymissurv.errors import DataError, Notes, counted, first_few
from pymissurv.formula.table import Table
from pymissurv.studies.groups import Groups


@dataclass(frozen=True)
class Subjects:
    """By row."""

    codes: Ints
    goes_on: Bools  # the subject's next row starts where this ends, in the same group


def read_ids(table: Table, id: Any) -> pd.Series:
    ids = table.ids(id)
    fix = "Give every row its subject, or leave these out with `subset`."
    refuse_where(ids, ids.isna().to_numpy(), "is missing", fix)
    return ids


def check_one_row_each(table: Table, id: Any) -> None:
    ids = read_ids(table, id)
    fix = (
        "Turnbull's estimate takes one interval a subject. For a row a visit, use adjusted_ph with "
        "baseline='nonparametric'."
    )
    refuse_where(ids, ids.duplicated(keep=False).to_numpy(), "is repeated", fix)


def subjects_of(
    ids: pd.Series,
    entry: Ints | None,
    exit: Ints,
    event: Bools,
    groups: Groups,
    weights: Weights,
    notes: Notes,
) -> Subjects | None:
    """None if each has one row."""
    codes, distinct = pd.factorize(ids)
    if len(distinct) == len(codes):
        return None
    order = np.lexsort((exit, codes))
    is_same = codes[order[1:]] == codes[order[:-1]]
    earlier, later = order[:-1][is_same], order[1:][is_same]

    def named(pairs: Bools) -> str:
        rows = np.zeros(len(codes), dtype=bool)
        rows[earlier[pairs]] = rows[later[pairs]] = True
        who = ids[rows].unique()
        whose = first_few(map(label, who), len(who))
        return f"'{ids.name}' {whose} ({rows_where(ids.index, rows)})"

    if entry is None:
        raise DataError(
            f"Rows overlap for {named(is_same[is_same])}, since they all start at 0. Give each "
            "row its start, as in Surv(entry, time, status), or keep one row a subject."
        )
    if (pairs := entry[later] < exit[earlier]).any():
        raise DataError(
            f"Rows overlap for {named(pairs)}. A subject's row must start at or after the end of "
            "the one before: correct these, or check `id`."
        )
    if (pairs := event[earlier]).any():
        raise DataError(
            f"A row follows an event for {named(pairs)}. This estimate is of the first event: "
            "leave out the later rows with `subset`. For moves between states, use multistate."
        )
    if not weights.sampling and (pairs := weights.values[earlier] != weights.values[later]).any():
        raise DataError(
            f"The weights count subjects, but they change between rows for {named(pairs)}. Correct "
            "them, or pass weight_type='sampling'."
        )
    if (gaps := entry[later] > exit[earlier]).any():
        notes.add(
            f"Follow-up has {counted(int(gaps.sum()), 'gap')}, for {named(gaps)}. A subject is not "
            "at risk in a gap."
        )
    goes_on = np.zeros(len(codes), dtype=bool)
    goes_on[earlier] = ~gaps & (groups.codes[earlier] == groups.codes[later])
    return Subjects(codes, goes_on)
