"""Read one row a subject, with a right-censored time and perhaps late entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.data.columns import complete_rows, rows_where
from pymissurv.data.expressions import Expression, tokenise
from pymissurv.data.formula import Formula, SurvCall
from pymissurv.data.groups import Groups
from pymissurv.data.surv import Surv
from pymissurv.data.ties import distinct_times
from pymissurv.data.weights import Weights, classify_weights, weight_column
from pymissurv.errors import DataError, Notes


@dataclass(frozen=True)
class EventTimes:
    """Complete rows. `entry` and `exit` are places in `times`, the sorted distinct times."""

    times: Floats
    entry: Ints | None
    exit: Ints
    event: Bools
    groups: Groups
    weights: Weights


def read_event_times(
    formula: Formula, frame: pd.DataFrame, weights: Any, weight_type: str | None, notes: Notes
) -> EventTimes:
    if not isinstance(formula.outcome, SurvCall):
        raise DataError(
            f"The left side of {formula.text!r} must be Surv(time, status) or "
            "Surv(entry, time, status)."
        )
    surv = formula.outcome.evaluate(frame)
    if surv.type not in ("right", "counting"):
        raise DataError(
            f"These times are {surv.type}-censored, and this method needs right-censored times. "
            "For events found at visits, use adjusted_ph with one row a test."
        )
    strata, weight, keep = strata_and_weights(formula, frame, surv, weights, notes)
    size = int(keep.sum())

    if surv.type == "right":
        entry = None
        times, exit = distinct_times(surv.time[keep])
    else:
        times, places = distinct_times(np.concatenate([surv.entry[keep], surv.time[keep]]))
        entry, exit = np.split(places, 2)
        if (entry == exit).any():
            raise DataError(
                f"Entry and exit differ only by rounding error in "
                f"{rows_where(frame.index[keep], entry == exit)}. Correct or remove these rows."
            )
    kept_weights = None if weight is None else weight.to_numpy()[keep]
    return EventTimes(
        times,
        entry,
        exit,
        surv.event[keep] == 1,
        Groups.crossing([column[keep] for column in strata], size),
        classify_weights(kept_weights, size, weight_type, notes),
    )


def strata_and_weights(
    formula: Formula, frame: pd.DataFrame, surv: Surv, weights: Any, notes: Notes
) -> tuple[list[pd.Series], pd.Series | None, Bools]:
    """For a formula whose every term, in strata() or not, divides the subjects.

    Returns those columns, the weights, and which rows have all of them and a `surv`.
    """
    variables = [*map(_grouping_variable, formula.terms), *formula.strata]
    strata = [variable.evaluate(frame) for variable in dict.fromkeys(variables)]
    weight = weight_column(weights, frame)
    others = strata if weight is None else [*strata, weight]
    missing = {formula.outcome.text: surv.isna()}
    missing |= {str(column.name): column.isna().to_numpy() for column in others}
    return strata, weight, complete_rows(missing, frame.index, notes)


def _grouping_variable(term: str) -> Expression:
    outer = [token for token in tokenise(term) if token.depth == 0]
    if outer[0].kind not in ("name", "quoted") or any(token.text in "*:/-^" for token in outer):
        raise DataError(
            f"Cannot group by {term!r}. Join variables with +, which gives a curve for each "
            "combination, and wrap arithmetic in I()."
        )
    return Expression.parse(term)
