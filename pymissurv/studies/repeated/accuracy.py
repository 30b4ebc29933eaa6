"""The ways to state a test's sensitivity or specificity, resolved to one value a test."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.arguments import as_count, as_proportion
from pymissurv.columns.convert import as_binary, as_numbers, as_time_list
from pymissurv.columns.rows import refuse_where
from pymissurv.errors import AccuracyWarning, DataError, Notes, counted, first_few
from pymissurv.formula.table import Table
from pymissurv.studies.repeated.accuracy_terms import Regression


@dataclass(frozen=True, init=False, repr=False)
class SinceOnset:
    """A sensitivity that changes with the time since the true event.

    Parameters
    ----------
    values : sequence of float or "estimate"
        In order. Without `times` they count visits: the first applies at the first visit on or
        after the event, and the last from its visit onwards. Missed visits count.
    times : sequence of float, optional
        The times since the event at which each value gives way to the next, so one fewer than the
        values. Time is then continuous.

    Examples
    --------
    >>> import pymissurv as pm
    >>> pm.SinceOnset([0.5, 0.8, 0.95])
    SinceOnset(values=(0.5, 0.8, 0.95))
    >>> pm.SinceOnset(["estimate", 0.95], times=[2])
    SinceOnset(values=('estimate', 0.95), times=(2.0,))
    """

    values: tuple[float | Literal["estimate"], ...]
    times: tuple[float, ...] | None

    def __init__(
        self, values: Iterable[float | Literal["estimate"]], *, times: Iterable[float] | None = None
    ) -> None:
        listed = list(values) if isinstance(values, Iterable) else []
        if not listed or isinstance(values, Mapping | str):
            raise DataError("SinceOnset needs a list of sensitivities, such as [0.5, 0.8, 0.95].")
        checked = tuple(
            "estimate"
            if str(x) == "estimate"
            else as_proportion(x, "SinceOnset", zero=True, one=True)
            for x in listed
        )
        changes = None if times is None else tuple(as_time_list(times, "times").tolist())
        if changes is not None and (
            len(changes) != len(listed) - 1 or min(np.diff([0, *changes])) <= 0
        ):
            raise DataError(
                f"With {len(listed)} values, SinceOnset needs {len(listed) - 1} rising `times` "
                "above 0: those at which each value gives way to the next."
            )
        vars(self).update(values=checked, times=changes)

    def __repr__(self) -> str:
        return f"SinceOnset(values={self.values}{f', times={self.times}' if self.times else ''})"


@dataclass(frozen=True)
class StudyCounts:
    """An accuracy measured in an outside study, whose sampling error should be carried along.

    Parameters
    ----------
    correct, total : int
        For sensitivity, the positive results among true cases; for specificity, the negative
        results among true non-cases.

    Examples
    --------
    >>> import pymissurv as pm
    >>> pm.StudyCounts(182, 228)
    StudyCounts(correct=182, total=228)
    """

    correct: int
    total: int

    def __post_init__(self) -> None:
        if as_count(self.correct, "correct") > as_count(self.total, "total", minimum=1):
            raise DataError(
                f"{self.correct} correct results out of {self.total} is impossible. "
                "Write StudyCounts(correct, total)."
            )


@dataclass(frozen=True)
class Accuracy:
    """Sensitivity or specificity, as the likelihood needs it.

    `known` has a row for each value `since` onset, and a column for each test or one for all.
    It is None if any is to be estimated: as a number, with the help of any `study`, or else by a
    `regression`.
    """

    name: str
    description: str
    known: Floats | None
    study: StudyCounts | None = None
    regression: Regression | None = None
    since: SinceOnset | None = None

    @classmethod
    def constant(cls, name: str, value: object) -> "Accuracy":
        number = as_proportion(value, name, one=True)
        return cls(name, f"{number:g}", np.array([[number]]))

    @property
    def is_perfect(self) -> bool:
        return self.known is not None and bool((self.known == 1).all())

    @property
    def names(self) -> tuple[str, ...]:
        """Of its parameters, if it is estimated."""
        if self.since is not None:
            pairs = zip(_periods_of(self.since), self.since.values, strict=True)
            return tuple(f"{self.name}[{period}]" for period, x in pairs if x == "estimate")
        if self.regression is None:
            return (self.name,)
        return tuple(f"{self.name}[{term}]" for term in ("Intercept", *self.regression.terms))

    @property
    def is_shared(self) -> bool:
        """Whether all the tests have the same accuracy."""
        is_single = self.known is None or self.known.size == 1
        return self.regression is None and self.since is None and is_single

    def known_for(self, tests: Ints | slice) -> Floats | None:
        return self.known if self.known is None or self.is_shared else self.known[:, tests]


def read_accuracy(
    name: str, given: Any, table: Table, row: Ints | slice, visit: Ints, visits: Floats
) -> Accuracy:
    """Resolve what the user gave, for the tests that come from `row` and fall on `visit`."""
    if isinstance(given, numbers.Real):
        return Accuracy.constant(name, given)
    if isinstance(given, StudyCounts):
        return Accuracy(name, f"{given.correct} of {given.total} in an outside study", None, given)
    if isinstance(given, SinceOnset):
        if name != "sensitivity":
            raise DataError(
                "SinceOnset has no meaning for specificity, which applies before onset. "
                "For a specificity that changes by visit, give a {time: value} map."
            )
        return _since_onset(given)
    if isinstance(given, Mapping):
        return Accuracy(name, "by visit", _by_visit(name, given, visits)[None, visit])
    if isinstance(given, str) and given.lower() in ("estimate", "estimated"):
        if given in table.frame.columns:
            raise DataError(f"{name}='{given}' could also mean your column '{given}'. Rename it.")
        return Accuracy(name, "estimated", None)
    if isinstance(given, str):
        column = table.argument(given, name).iloc[row]
        values = as_numbers(column)
        refuse_where(column, np.isnan(values), "is missing", f"Every test needs its {name}.")
        refuse_where(column, (values < 0) | (values > 1), "is not in [0, 1]", "Write 95% as 0.95.")
        source = "column " * table.has_column(given)
        return Accuracy(name, f"from {source}'{given}'", values[None, :].copy())
    raise DataError(
        f"`{name}` cannot be a {type(given).__name__}. Give a number, a column's name, a "
        "{time: value} map, SinceOnset([...]), StudyCounts(correct, total), 'estimate' or '~ x'."
    )


def _periods_of(since: SinceOnset) -> list[str]:
    if since.times is None:
        return [
            f"visit {k}{' on' * (k == len(since.values))}" for k in range(1, len(since.values) + 1)
        ]
    return [
        *(f"{a:g} to {b:g}" for a, b in pairwise([0, *since.times])),
        f"from {since.times[-1]:g}",
    ]


def _since_onset(given: SinceOnset) -> Accuracy:
    known = None if "estimate" in given.values else np.array(given.values)[:, None]
    values = ["estimated" if x == "estimate" else x for x in given.values]
    description = f"{first_few(values)} by visits since onset"
    if given.times is not None:
        early = [f"{x} up to {time:g}" for x, time in zip(values, given.times, strict=False)]
        description = f"{', '.join(early)} after onset, then {values[-1]}"
    return Accuracy(
        "sensitivity", description, known, since=given if len(given.values) > 1 else None
    )


def _by_visit(name: str, given: Mapping[Any, Any], visits: Floats) -> Floats:
    times = as_numbers(pd.Series(list(given), name=f"time in `{name}`", dtype=object))
    values = np.array([as_proportion(each, name, zero=True, one=True) for each in given.values()])
    matches = np.isclose(visits[:, None], times, rtol=1e-7, atol=0)
    if not matches.any(axis=1).all():
        raise DataError(
            f"`{name}` has no value for the visit at {first_few(visits[~matches.any(axis=1)])}. "
            "Give one for every visit."
        )
    return np.asarray(values[matches.argmax(axis=1)], dtype=np.float64)


def check_informative(sensitivity: Accuracy, specificity: Accuracy, notes: Notes) -> None:
    """A test says something only if a case is likelier to be positive than a non-case is."""
    if sensitivity.known is None or specificity.known is None:
        return
    best = sensitivity.known.max(axis=0)
    lowest_sum = best.max() + specificity.known.min()
    if lowest_sum <= 1 + 1e-12:
        raise DataError(
            f"Sensitivity ({best.max():g}) + specificity ({specificity.known.min():g}) must be "
            "above 1: otherwise the test is no better than chance. Check that specificity is not "
            "the false-positive rate, and that a positive result is coded 1."
        )
    perverse = best + specificity.known[0] < 1 - 1e-12
    if perverse.any():
        notes.add(
            f"For {counted(int(perverse.sum()), 'test')}, sensitivity + specificity is below 1, so "
            "a positive result counts as evidence against the event. Check these accuracies.",
            AccuracyWarning,
        )


def gold_flags(gold: str, table: Table, row: Ints | slice) -> Bools:
    column = table.argument(gold, "gold").iloc[row]
    fix = "Mark a gold-standard test with 1 or True, and any other with 0 or False."
    flags = as_binary(column, fix)
    refuse_where(column, np.isnan(flags), "is missing", fix)
    return np.asarray(flags == 1)
