"""Read rows with a right-censored time, and perhaps late entry and competing causes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.rows import rows_where
from pymissurv.columns.surv import Surv
from pymissurv.columns.ties import distinct_times
from pymissurv.columns.weights import Weights, classify_weights
from pymissurv.errors import DataError, counted
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.syntax import Node
from pymissurv.formula.table import Table, missing_in
from pymissurv.formula.terms import Terms
from pymissurv.studies.event_times.spells import Subjects, read_ids, subjects_of
from pymissurv.studies.groups import Groups
from pymissurv.studies.outcome_checks import check_free_of_exit, complete_subjects


@dataclass(frozen=True)
class EventTimes:
    """Complete rows. `entry` and `exit` are places in `times`, the sorted distinct times."""

    times: Floats
    entry: Ints | None
    exit: Ints
    event: Bools
    groups: Groups
    weights: Weights
    # If the formula has both kinds of term: the groups by the plain ones, and by those in strata().
    compared: tuple[Groups, Groups] | None = None
    cause: Ints | None = None  # if causes compete: from 1, or 0 for none
    subjects: Subjects | None = None  # if some have several rows

    @classmethod
    def of(cls, values: Floats, groups: Groups, weights: Weights) -> "EventTimes":
        """From the rows of a Surv's matrix: the entry if there is one, the time and the status."""
        times, places = distinct_times(values[:, :-1].ravel(order="F"))
        *entry, exit = places.reshape(-1, len(values))
        return cls(times, entry[0] if entry else None, exit, values[:, -1] >= 1, groups, weights)

    def size_in_words(self) -> str:
        if self.subjects is not None:
            subjects = counted(int(self.subjects.codes.max()) + 1, "subject")
            return f"{counted(len(self.exit), 'record')} of {subjects}"
        is_plain = not self.weights.facts() and self.entry is None
        return counted(len(self.exit), "subject" if is_plain else "record")


def read_event_times(
    formula: Formula, table: Table, weights: Any, weight_type: str | None, surv: Surv, id: Any
) -> EventTimes:
    strata, weight, keep = strata_and_weights(formula, table, surv, weights)
    size = int(keep.sum())
    kept_weights = None if weight is None else weight.to_numpy()[keep]
    if surv.states and weight_type is None and kept_weights is not None:
        weight_type = "sampling"
        table.notes.add(
            "With competing causes, as in R, the weights are taken as sampling weights. If each "
            "counts that many subjects, pass weight_type='frequency'."
        )
    times = EventTimes.of(
        surv.values if size == len(keep) else surv.values[keep],
        Groups.crossing([column[keep] for column in strata], size),
        classify_weights(kept_weights, size, weight_type, table.notes),
    )
    check_follow_up(times, table.index if size == len(keep) else table.index[keep])
    if surv.states:
        times = replace(times, cause=surv.event[keep].astype(np.intp))
    if id is not None:
        spells = (times.entry, times.exit, times.event)
        ids = read_ids(table, id)[keep]
        subjects = subjects_of(ids, *spells, times.groups, times.weights, table.notes)
        times = replace(times, subjects=subjects)
    elif surv.type == "mcounting":
        table.notes.add("Each row is taken as another subject. If some have several, give `id`.")
    columns = dict(zip(grouping(formula.right), strata, strict=True))
    if formula.right.variables and formula.right.strata:
        plain, within = (
            Groups.crossing([columns[each][keep] for each in nodes], size)
            for nodes in (formula.right.variables, formula.right.strata)
        )
        return replace(times, compared=(plain, within))
    return times


def outcome_of(formula: Formula, table: Table, *, takes_causes: bool = False) -> Surv:
    if not isinstance(formula.outcome, SurvCall):
        raise DataError(
            f"The left side of {formula.text!r} must be Surv(time, status) or "
            "Surv(entry, time, status)."
        )
    return formula.outcome.evaluate(table, takes_causes=takes_causes)


def right_censored(formula: Formula, table: Table) -> Surv:
    if (surv := outcome_of(formula, table)).type not in ("right", "counting"):
        raise DataError(
            f"These times are {surv.type}-censored, and this method needs right-censored times. "
            "For events found at visits, use adjusted_ph with a row for each test that was done, "
            "at a sensitivity and specificity of 1."
        )
    return surv


def check_follow_up(times: EventTimes, index: pd.Index) -> None:
    if times.entry is not None and (is_empty := times.entry == times.exit).any():
        raise DataError(
            f"Entry and exit differ only by rounding error in {rows_where(index, is_empty)}. "
            "Correct or remove these rows."
        )


def strata_and_weights(
    formula: Formula, table: Table, surv: Surv, weights: Any
) -> tuple[list[pd.Series], pd.Series | None, Bools]:
    """For a formula whose every term, in strata() or not, divides the subjects.

    Returns those columns, the weights, and which rows have all of them and a `surv`.
    """
    strata = [table.labels(each) for each in grouping(formula.right)]
    weight = table.weights(weights)
    check_free_of_exit(formula, surv, grouping(formula.right), table.notes, refuse=False)
    return strata, weight, complete_subjects(formula, surv, table, missing_in(strata), weight)


def grouping(right: Terms) -> tuple[Node, ...]:
    """The variables of terms that only divide the subjects into groups."""
    if right.offsets or right.terms != tuple((each,) for each in right.variables):
        raise DataError(
            f"Cannot group by {right.text!r}. Join variables with +, which gives a group for each "
            "combination, and wrap arithmetic in I()."
        )
    return tuple(dict.fromkeys([*right.variables, *right.strata]))


def subject_counts(weight: pd.Series | None, keep: Bools) -> Floats:
    """How many subjects each row stands for. Only the rows in `keep` are checked."""
    counts = np.ones(len(keep)) if weight is None else weight.to_numpy()
    if (counts[keep] % 1).any() or not counts[keep].any():
        raise DataError("Here `weights` count subjects: give whole numbers, not all of them 0.")
    return counts
