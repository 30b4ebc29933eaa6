"""Tests between pooled fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.errors import DataError, Notes, first_few
from pymissurv.results.pooling.notes import merged_notes
from pymissurv.results.pooling.rubin import chi_squared_test, wald_test
from pymissurv.results.regression import RegressionFit

_OF_TERMS = {"death_formula", "prevalent", "initial", "transitions"}


def pooled_tests(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables with a chi-squared `statistic` in each row. Their other numbers are positive."""
    first, values = tables[0], np.array(tables, dtype=np.float64)
    with np.errstate(all="ignore"):
        means = np.where((values == values[0]).all(0), values[0], np.exp(np.log(values).mean(0)))
    table, names = pd.DataFrame(means, first.index, first.columns), ["statistic", "p_value"]
    for row, size in first["df"].items():
        statistics = np.array([each.loc[row, "statistic"] for each in tables])  # type: ignore[index]
        table.loc[row, names] = chi_squared_test(statistics, size)[names]  # type: ignore[index]
    return table


def pooled_test(fit: RegressionFit, other: Any, notes: Notes) -> pd.Series:
    """Wald's test, if the smaller model only lacks coefficients. That needs no fit of the smaller
    to the larger's tables, as the likelihood ratio does.
    """
    if other is not None:
        if not isinstance(other, RegressionFit) or not _is_alike(fit, other):
            raise DataError(
                f"Cannot test against a {type(other).__name__}. Give a fit by the same estimator."
            )
        small, large = sorted([fit, other], key=lambda each: len(_coefficients(each)))
        if extra := _added_coefficients(small, large):
            _check_same_subjects(small, large)
            if not large.converged:
                raise DataError("The test needs fits that converged. See `fit.diagnostics`.")
            fits = large._imputations
            if len(fits) > 1:
                estimates = np.array([each.params[extra] for each in fits])
                covariances = np.array([each.covariance.loc[extra, extra] for each in fits])
                return wald_test(estimates, covariances, fits[0]._degrees_of_freedom())
        if not _has_same_tables(small, large):
            raise DataError(
                "These models differ by more than some coefficients, so they must be fitted to the "
                "same completed tables. Fit the smaller to each of the larger's `completed`, and "
                "give those fits to `pool`."
            )
    fits = fit._imputations
    others = [None] * len(fits) if other is None else other._imputations
    said = [Notes() for _ in fits]
    pairs = zip(fits, list(others) * (len(fits) // len(others)), said, strict=True)
    tests = pd.DataFrame([x._tested_against(y, its) for x, y, its in pairs])
    notes.entries += merged_notes([each.entries for each in said]).entries
    if tests["df"].nunique() > 1:
        raise DataError("The models' sizes differ between the imputations. Give `knots` to both.")
    return chi_squared_test(tests["statistic"].to_numpy(), tests["df"].iloc[0])


def _is_alike(first: RegressionFit, second: RegressionFit) -> bool:
    return type(first._imputations[0]) is type(second._imputations[0])


def _coefficients(fit: RegressionFit) -> list[str]:
    """With the logistic terms and estimated accuracies, which an option may add."""
    return list(fit._estimates().index[fit._profiled])


def _other_parameters(fit: RegressionFit) -> list[str]:
    first = fit._imputations[0]
    return [x for x in first._meanings() if isinstance(x, str) and x not in _coefficients(first)]


def _added_coefficients(small: RegressionFit, large: RegressionFit) -> list[str]:
    """None, unless that is all that differs."""
    if small._call is None or large._call is None:
        return []
    own, more = _coefficients(small), _coefficients(large)
    terms = [each._design.terms for each in (small, large)]
    is_nested = (
        {*own} <= {*more}
        and {*small._call.differences(large._call)} <= _OF_TERMS
        and _other_parameters(small) == _other_parameters(large)
        and all({*getattr(terms[0], x)} == {*getattr(terms[1], x)} for x in ("strata", "offsets"))
        and terms[0].cluster == terms[1].cluster
    )
    return [name for name in more if name not in own] if is_nested else []


def _check_same_subjects(small: RegressionFit, large: RegressionFit) -> None:
    outcomes = [each.formula.partition("~")[0].replace(" ", "") for each in (small, large)]
    observed = [_not_imputed(each) for each in (small, large)]
    differing = [x for x, y in observed[0].items() if not y.equals(observed[1].get(x, y))]
    if small.n != large.n or outcomes[0] != outcomes[1] or differing:
        cause = f"the column {first_few(differing)}" if differing else "their outcomes"
        cause = f"their subjects ({small.n:,} and {large.n:,})" if small.n != large.n else cause
        raise DataError(
            f"The two fits differ in {cause}. Fit both to the same data, with missing='impute'."
        )


def _not_imputed(fit: RegressionFit) -> dict[str, pd.Series]:
    first, *others = (each._columns for each in fit._imputations)
    same = {name: x for name, x in first.items() if all(x.equals(each[name]) for each in others)}
    return {name: column for name, column in same.items() if not column.hasnans}


def _has_same_tables(first: RegressionFit, second: RegressionFit) -> bool:
    """A fit that is not pooled is set against each of the other's."""
    own, others = first._imputations, second._imputations
    count = max(len(own), len(others))
    return {len(own), len(others)} <= {1, count} and all(
        column.equals(others[k % len(others)]._columns.get(name, column))
        for k in range(count)
        for name, column in own[k % len(own)]._columns.items()
    )
