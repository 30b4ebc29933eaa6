"""Choose each incomplete column's model, and what predicts it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.linalg import qr

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.convert import as_numbers
from pymissurv.columns.labels import label
from pymissurv.errors import AssumptionWarning, DataError, Notes, first_few
from pymissurv.formula.coding import Levels
from pymissurv.formula.syntax import names_in
from pymissurv.formula.values import LABELLED, Kind, kind_of
from pymissurv.imputation.covariate import Categorical, Covariate, Numeric, indicator_codes
from pymissurv.imputation.paths import Path
from pymissurv.imputation.sampler import Sampler, State
from pymissurv.imputation.study import Coder, Study

_FEW_VALUES, _MOST_LEVELS = 6, 40
_FEWEST_SEEN = 10


def sampler_for(
    study: Study,
    columns: Mapping[str, pd.Series],
    sources: Mapping[str, Ints],
    filled: Mapping[str, Ints],
    changing: Mapping[str, pd.DataFrame],
    notes: Notes,
) -> tuple[Sampler, State]:
    """By subject, `sources` has the row of each column's value, or -1; and `filled` has the rows
    that the `study` was given for the incomplete columns. `changing` has the `subject`, `time` and
    `value` of each column that changes, in order.
    """
    coders = [Coder(each, columns, {**sources, **filled}) for each in study.cells]
    filled = {name: rows for name, rows in filled.items() if (sources[name] < 0).any()}
    read = {name: _read(name, columns[name].iloc[rows], study) for name, rows in filled.items()}
    complete, covariates = _predictors(study, coders, columns, filled), list[Covariate]()
    for name, (values, distinct, _) in read.items():
        examples = filled[name][np.unique(values, return_index=True)[1]]
        observed = np.where(sources[name] < 0, -1, values)
        others = np.hstack([complete, *(x[2] for k, x in read.items() if k != name)])
        _check_seen(name, observed >= 0, others, coders, notes)
        _check_outcomes(name, observed >= 0, study.has_event, notes)
        if distinct is None:
            covariates.append(Categorical.of(name, examples, observed, others))
        else:
            covariates.append(Numeric.of(name, examples, observed, distinct, others))
    start = [each[0] for each in read.values()]
    people = np.hstack([complete, *(x.codes[y] for x, y in zip(covariates, start, strict=True))])
    paths = [_path(name, rows, people, study) for name, rows in changing.items()]
    sampler = Sampler(study, coders, covariates, complete, list(filter(None, paths)))
    return sampler, sampler.start(start)


def _read(name: str, column: pd.Series, study: Study) -> tuple[Ints, Floats | None, Floats]:
    """Each value's number; the distinct values, unless they are categories; and standard codes."""
    is_text = kind_of(column) is Kind.TEXT
    values, found = pd.factorize(column.map(label) if is_text else column, sort=True)
    if not _is_categorical(name, pd.Series(found), study):
        distinct = _as_numbers(pd.Series(found))
        return values, distinct, _standardised(distinct[values, None])
    if len(found) > _MOST_LEVELS:
        raise DataError(
            f"'{name}' has {len(found):,} levels, and missing='impute' takes at most "
            f"{_MOST_LEVELS}. Merge some or, if they are numbers, store them as numbers."
        )
    return values, None, indicator_codes(values)[values] if len(found) > 1 else np.empty((0, 0))


def _path(name: str, rows: pd.DataFrame, people: Floats, study: Study) -> Path | None:
    values, distinct, codes = _read(name, rows["value"], study)
    subject, time = rows["subject"].to_numpy(), _as_numbers(rows["time"])
    later = np.flatnonzero(np.diff(subject) == 0) + 1
    if (values[later] == values[later - 1]).all():
        return None
    clock = _standardised(np.column_stack([time[later], time[later] - time[later - 1]]))
    levels = values[later] if distinct is None else None
    before = np.hstack([clock, codes[later - 1]])
    return Path.of(subject[later], before, levels, codes[later], people)


def _check_seen(
    name: str, is_seen: Bools, others: Floats, coders: Sequence[Coder], notes: Notes
) -> None:
    """Those who have the column must stand for the rest."""
    for coder in coders:
        cells, design = np.flatnonzero(is_seen[coder.cells.subject]), coder.cells.design
        terms = coder.coded(cells, {})[0][:, : len(design.column_names)]
        if not len(cells) or (is_free := coder.free_of([name])).all():
            continue
        if _rank(terms) - _rank(terms[:, is_free]) < (~is_free).sum():
            own = (x for x, free in zip(design.column_names, is_free, strict=True) if not free)
            raise DataError(
                f"The subjects who have '{name}' cannot tell {first_few(map(repr, own))} from each "
                "other and from the other terms, so imputed values would decide them. Check that "
                "it was measured in every group, or leave out its interaction."
            )
    if _rank(others[is_seen]) < _rank(others):
        notes.add(
            f"'{name}' has no values at all in some group of the other covariates, so it is taken "
            "to be there as it is elsewhere. If it is not, that group's hazard ratio is biased.",
            AssumptionWarning,
        )


def _check_outcomes(name: str, is_seen: Bools, has_event: Bools, notes: Notes) -> None:
    """The spread of a few imputations can hide that they rest on almost nothing."""
    for whom, chosen in {"with": has_event, "without": ~has_event}.items():
        seen, size = is_seen[chosen].sum(), chosen.sum()
        if seen < min(_FEWEST_SEEN, size / 4):
            notes.add(
                f"Of the {size:,} subjects {whom} an event, {seen} have a value of '{name}'. So "
                "its hazard ratio rests on the imputations, and its limits may be far too narrow. "
                "Leave it out of the model, or find more of its values.",
                AssumptionWarning,
            )


def _rank(columns: Floats) -> int:
    return len(_independent(columns).T)


def _independent(columns: Floats) -> Floats:
    """Standardised, and without any that the others determine."""
    if not (columns := _standardised(columns)).size:
        return columns
    triangle, order = qr(columns, mode="r", pivoting=True)
    count = (np.abs(np.diag(triangle)) > 1e-6 * np.sqrt(len(columns))).sum()
    return np.asfortranarray(columns[:, np.sort(order[:count])])


def _standardised(columns: Floats) -> Floats:
    """Without any that is constant."""
    columns = columns[:, np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(axis=0)]
    return np.asarray((columns - columns.mean(axis=0)) / columns.std(axis=0))


def _as_numbers(column: pd.Series) -> Floats:
    if kind_of(column) in (Kind.DATE, Kind.DURATION):
        return np.asarray((column - column.min()) / pd.Timedelta(days=1), np.float64)
    return as_numbers(column)


def _is_categorical(name: str, distinct: pd.Series, study: Study) -> bool:
    """Numbers are, if they are few, or if each is a level of a factor."""
    codings = (each for cells in study.cells for each in cells.design.codings.items())
    as_levels = (len(x.levels) for k, x in codings if isinstance(x, Levels) and name in names_in(k))
    return kind_of(distinct) in LABELLED or len(distinct) <= max(_FEW_VALUES, *as_levels, 0)


def _predictors(
    study: Study, coders: list[Coder], columns: Mapping[str, pd.Series], filled: Mapping[str, Ints]
) -> Floats:
    """At each subject's entry: the model's terms that are never missing, and the complete columns
    in its other terms, as height is in weight / height^2.
    """
    size, parts = len(study.conditions), [study.conditions]
    for coder in coders:
        subjects, first = np.unique(coder.cells.subject, return_index=True)
        if len(subjects) < size:  # a design for readings that some subjects never had
            continue
        parts.append(coder.coded(first, {})[0][:, np.flatnonzero(coder.free_of(list(filled)))])
        terms = coder.cells.design.terms
        alone = {term[0] for term in terms.terms if len(term) == 1}
        for node in terms.variables:
            if node in alone and filled.keys().isdisjoint(names_in(node)):
                continue
            for name in sorted((columns.keys() & names_in(node)) - filled.keys()):
                source = coder.constant.get(name, coder.cells.places[node][first])
                parts.append(_plain_codes(columns[name].iloc[source]))
    return _independent(np.nan_to_num(np.hstack(parts)))


def _plain_codes(column: pd.Series) -> Floats:
    if kind_of(column) not in LABELLED:
        return _as_numbers(column)[:, None]
    codes = pd.factorize(column)[0]
    return np.asarray(codes[:, None] == np.arange(min(codes.max(), _MOST_LEVELS)), np.float64)
