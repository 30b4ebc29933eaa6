"""Pool the user's own fits, having checked that they are of one model."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.errors import (
    AssumptionWarning,
    ConvergenceWarning,
    DataError,
    MissingDataWarning,
    Notes,
    first_few,
)
from pymissurv.formula.syntax import Node, names_in
from pymissurv.formula.table import Table
from pymissurv.results.pooling.fit import combined, shared_parameters, simplest
from pymissurv.results.regression import RegressionFit

_Fit = TypeVar("_Fit", bound=RegressionFit)
_SAMPLE = 200  # subjects, on whom to compare how two fits code a term


def pool(fits: Iterable[_Fit]) -> _Fit:
    """Combine one regression's fits to several imputed tables, by Rubin's rules.

    The result has the members of the fits, pooled; and `fits` and `completed`. Its `summary()` adds
    the degrees of freedom, `df`, and the fraction of missing information, `fmi`, as R's
    `mice::pool` gives them. Its `likelihood_ratio_test` is the pooled Wald test D1 if the smaller
    model only lacks coefficients, and otherwise the pooled likelihood ratio D2.

    Parameters
    ----------
    fits : list
        Two or more, by the same call of `adjusted_ph`, `multistate`, `validation_ph` or
        `referral_regression`.

    References
    ----------
    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika 86, 948-955.

    Examples
    --------
    >>> import pymissurv as pm
    >>> tests = pm.datasets.load("pbc_ascites")
    >>> tables = [tests.assign(albumin=tests["albumin"].round(digits)) for digits in (0, 1, 2)]
    >>> fits = [pm.adjusted_ph("result ~ albumin", each, sensitivity=0.7, specificity=0.97)
    ...         for each in tables]
    >>> list(pm.pool(fits).summary().columns[-2:])
    ['df', 'fmi']
    """
    given, notes = _as_fits(fits), Notes()
    for number, other in enumerate(given[1:], 2):
        if difference := _difference(given[0], other):
            raise DataError(
                f"Fits 1 and {number} are of different models: they differ in {difference}. Make "
                "each by the same call, with only the data changed."
            )
    if len(sizes := sorted({each.n for each in given})) > 1:
        notes.add(
            f"The fits have from {sizes[0]:,} to {sizes[-1]:,} subjects. Rubin's rules need the "
            "same subjects in each, unless `subset` depends on an imputed value.",
            MissingDataWarning,
        )
    if all(each.params.equals(given[0].params) for each in given):
        notes.add(
            "All the fits have the same estimates, so the errors do not allow for imputation. "
            "Check that each was given its own completed table.",
            AssumptionWarning,
        )
    if terms := _coded_differently(given):
        notes.add(
            f"The knots, cuts or scale of {first_few(map(repr, terms))} differ between the tables, "
            "so the fits' coefficients for it do not mean the same. Curves and predictions are "
            "right. To pool those coefficients, write the knots, cuts or scale as numbers.",
            AssumptionWarning,
        )
    note_fits(given, notes)
    notes.warn()
    pooled: _Fit = combined(given, notes)
    return pooled


def note_fits(fits: Sequence[RegressionFit], notes: Notes) -> None:
    if failed := [number for number, each in enumerate(fits) if not each.converged]:
        notes.add(
            f"{len(failed)} of the {len(fits)} fits have no finite estimate, so the pooled results "
            f"cannot be relied on. See `fit.fits[{failed[0]}].diagnostics`.",
            ConvergenceWarning,
        )
    shared, terms = (
        shared_parameters(fits),
        (x for fit in fits for x in fit.params.index[fit._terms]),
    )
    if lost := [each for each in dict.fromkeys(terms) if each not in shared]:
        notes.add(
            f"The data are too few for {first_few(map(repr, lost))} in some imputations, so the "
            "pooled tables leave that out. The curves are pooled."
        )
    if len(shared) < len(simplest(fits).params):
        notes.add(
            "The baseline is not the same in every imputation, so `params` leaves it out. The "
            "curves are pooled."
        )


def _as_fits(given: Any) -> list[Any]:
    if not isinstance(given, Iterable) or isinstance(given, str | pd.DataFrame):
        raise DataError("`fits` must be a list, with the fit to each imputed table.")
    fits = list(given.values() if isinstance(given, dict) else given)
    if len(fits) < 2:
        raise DataError(f"`pool` needs the fits to two or more imputations, not {len(fits)}.")
    for each in fits:
        if not isinstance(each, RegressionFit):
            raise DataError(
                "`pool` takes the fits of adjusted_ph, multistate, validation_ph or "
                f"referral_regression, not a {type(each).__name__}."
            )
        if len(each._imputations) > 1:
            raise DataError("One of `fits` is pooled already. Give its own `fits` in its place.")
    return fits


def _difference(first: RegressionFit, other: RegressionFit) -> str:
    """In words, or empty if there is none."""
    if type(first) is not type(other):
        return f"their estimator ({type(first).__name__} and {type(other).__name__})"
    if first.formula.replace(" ", "") != other.formula.replace(" ", ""):
        return f"their formula ({first.formula!r} and {other.formula!r})"
    if (first._call is None) != (other._call is None):
        return "that one is a naive fit"
    if first._call and other._call and (options := first._call.differences(other._call)):
        return first_few(f"`{name}`" for name in options)
    own, others = ({x: design.names for _, x, design in y._sections()} for y in (first, other))
    for section in own.keys() & others.keys():
        if own[section] != others[section]:
            odd = sorted({*own[section]} ^ {*others[section]}) or ["their order"]
            return f"their coefficients ({first_few(odd)}), as when a table lacks a factor's level"
    return "" if first.curve.strata == other.curve.strata else "their strata"


def _coded_differently(fits: Sequence[RegressionFit]) -> list[str]:
    """The variables, such as ns(age, 3), that two fits would code differently for one person."""
    design, columns, found = fits[0]._design, fits[0]._columns, []

    def coded(fit: RegressionFit, node: Node, rows: pd.DataFrame) -> Floats:
        values = Table(rows, Notes(), memory=fit._design.memory).covariate(node)
        return fit._design.codings[node].columns(values, True)

    for node in design.codings.keys() - design.times.keys():
        places = design.places[node].ravel()[:_SAMPLE]
        rows = pd.DataFrame({x: columns[x].array[places] for x in names_in(node) if x in columns})
        try:
            first, *others = (coded(each, node, rows.dropna()) for each in fits)
            is_same = all(np.allclose(first, each) for each in others)
        except DataError:  # a value that only one fit's cuts or knots can take
            is_same = False
        found += [node.text] * (not is_same)
    return sorted(found)
