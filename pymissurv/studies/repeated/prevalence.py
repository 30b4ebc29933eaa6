"""Disease at entry: which of the tests at entry count."""

import numbers
from typing import Any

import numpy as np

from pymissurv.arrays import Bools
from pymissurv.errors import DataError
from pymissurv.formula.table import Table
from pymissurv.studies.repeated.accuracy import StudyCounts
from pymissurv.studies.repeated.result_rows import ResultRows

_TYPICAL_SPECIFICITY = 0.97  # for one that is not a single number
_SURELY_SOME = 5  # expected false positives


def entry_tests(rows: ResultRows, at_start: Bools, specificity: Any, table: Table) -> Bools:
    """The rows whose results count. None do if those who were positive were evidently left out."""
    if rows.implies_earlier_negatives or rows.is_exact is not None:
        raise DataError(
            "`prevalent` as a formula needs the tests at entry, so it does not go with Surv(). "
            "Give a row for each test, with its result on the left of the formula."
        )
    tested = at_start & ~np.isnan(rows.result)
    if not tested.any():
        raise DataError(
            "`prevalent` as a formula needs tests at entry, and no one has a result at time 0, or "
            "at `entry`. If the first test was at entry, say so with `entry`. If you know the "
            "share who were free of the event then, give it as `baseline_npv` instead."
        )
    if isinstance(specificity, StudyCounts):
        specificity = specificity.correct / specificity.total
    rate = 1 - (
        float(specificity) if isinstance(specificity, numbers.Real) else _TYPICAL_SPECIFICITY
    )
    if (rows.result[tested] == 1).any() or rate * tested.sum() < _SURELY_SOME:
        return tested
    table.notes.add(
        f"All {tested.sum():,} tests at entry are negative, though some would be falsely positive. "
        "So those who were positive are taken as never recorded, and these tests do not count. "
        "The prevalence is then the share who were ill among those who screened negative."
    )
    return np.zeros_like(tested)
