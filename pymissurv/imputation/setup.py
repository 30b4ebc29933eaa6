"""Choose each incomplete column's model, and what predicts it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.linalg import qr

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.labels import label
from pymissurv.errors import DataError
from pymissurv.formula.coding import Levels
from pymissurv.formula.syntax import names_in
from pymissurv.formula.values import LABELLED, Kind, kind_of, numbers
from pymissurv.imputation.covariate import Categorical, Covariate, Numeric
from pymissurv.imputation.sampler import Sampler, State
from pymissurv.imputation.study import Coder, Study

_FEW_VALUES, _MOST_LEVELS = 6, 40


def sampler_for(
    study: Study,
    columns: Mapping[str, pd.Series],
    sources: Mapping[str, Ints],
    filled: Mapping[str, Ints],
) -> tuple[Sampler, State]:
    """By subject, `sources` has the row of each column's value, or -1; and `filled` has the rows
    that the `study` was given for the incomplete columns.
    """
    coders = [Coder(each, columns, sources) for each in study.cells]
    complete = _predictors(study, coders, columns, filled)
    covariates, values = [], []
    for name, rows in filled.items():
        codes, distinct = _distinct(columns[name].iloc[rows])
        examples = rows[np.unique(codes, return_index=True)[1]]
        observed = np.where(sources[name] < 0, -1, codes)
        covariate: Covariate = Categorical(name, examples, observed)
        if not _is_categorical(name, distinct, study):
            covariate = Numeric.of(name, examples, observed, _as_numbers(distinct), complete)
        elif len(distinct) > _MOST_LEVELS:
            raise DataError(
                f"'{name}' has {len(distinct):,} levels, and at most {_MOST_LEVELS} can be "
                "imputed. Merge some or, if they are numbers, store them as numbers."
            )
        if covariate.missing.size:
            covariates.append(covariate)
            values.append(codes)
    sampler = Sampler(study, coders, covariates, complete)
    return sampler, sampler.start(values)


def _distinct(column: pd.Series) -> tuple[Ints, pd.Series]:
    is_text = kind_of(column) is Kind.TEXT
    codes, found = pd.factorize(column.map(label) if is_text else column, sort=True)
    return codes, pd.Series(found)


def _as_numbers(column: pd.Series) -> Floats:
    if kind_of(column) in (Kind.DATE, Kind.DURATION):
        return np.asarray((column - column.min()) / pd.Timedelta(days=1), np.float64)
    return numbers(column)


def _is_categorical(name: str, distinct: pd.Series, study: Study) -> bool:
    """Numbers are, if they are few, or if each is a level of a factor."""
    codings = (each for cells in study.cells for each in cells.design.codings.items())
    as_levels = (len(x.levels) for k, x in codings if isinstance(x, Levels) and name in names_in(k))
    return kind_of(distinct) in LABELLED or len(distinct) <= max(_FEW_VALUES, *as_levels, 0)


def _predictors(
    study: Study, coders: list[Coder], columns: Mapping[str, pd.Series], filled: Mapping[str, Ints]
) -> Floats:
    """At each subject's entry: the model's terms that are never missing, and the complete columns
    in its other terms, as height is in weight / height^2. They are made orthogonal.
    """
    size, parts = len(study.conditions), [study.conditions]
    for coder in coders:
        subjects, first = np.unique(coder.cells.subject, return_index=True)
        if len(subjects) < size:  # a design for readings that some subjects never had
            continue
        rows = {name: each for name, each in filled.items() if coder.uses(name)}
        is_free = coder.free_of(list(filled))
        parts.append(coder.coded(first, rows)[0][:, np.flatnonzero(is_free)])
        variables = coder.cells.design.terms.variables
        alone = {term[0] for term in coder.cells.design.terms.terms if len(term) == 1}
        for node in variables:
            if node in alone and filled.keys().isdisjoint(names_in(node)):
                continue
            for name in sorted((columns.keys() & names_in(node)) - filled.keys()):
                source = coder.constant.get(name, coder.cells.places[node][first])
                parts.append(_plain_codes(columns[name].iloc[source]))
    given = np.nan_to_num(np.hstack(parts))
    given = given[:, np.ptp(given, axis=0) > 0]
    if not given.size:
        return np.ones((size, 1))
    basis, triangle, _ = qr((given - given.mean(0)) / given.std(0), mode="economic", pivoting=True)
    is_kept = np.abs(np.diag(triangle)) > 1e-6 * np.sqrt(size)
    return np.column_stack([np.ones(size), basis[:, is_kept] * np.sqrt(size)])


def _plain_codes(column: pd.Series) -> Floats:
    if kind_of(column) not in LABELLED:
        return _as_numbers(column)[:, None]
    codes = pd.factorize(column)[0]
    return np.asarray(codes[:, None] == np.arange(min(codes.max(), _MOST_LEVELS)), np.float64)
