"""Build the covariate matrix from the right side of a formula, with R's treatment coding."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.data.columns import refuse_where, rows_where
from pymissurv.data.expressions import Expression, alias, aliased_columns, plain_column, tokenise
from pymissurv.data.frames import as_frame, select_columns
from pymissurv.data.r_functions import NAMESPACE, label
from pymissurv.errors import DataError, first_few

_MOST_COEFFICIENTS = 500


@dataclass(frozen=True)
class Design:
    """The recipe for the covariate matrix. Once learnt from data, it codes new rows alike."""

    text: str
    translated: str
    variables: tuple[Expression, ...]
    is_plain_sum: bool
    names: tuple[str, ...] = ()
    numeric: frozenset[str] = frozenset()
    spec: Any = None

    @classmethod
    def parse(cls, terms: tuple[str, ...]) -> "Design":
        text = " + ".join(terms)
        outer = tokenise(text)
        pieces: list[str] = []
        variables: dict[str, Expression] = {}
        position = 0
        while position < len(outer):
            token, last = outer[position], position
            if token.kind in ("name", "quoted"):
                if [after.text for after in outer[position + 1 : position + 2]] == ["("]:
                    later = range(position + 2, len(outer))
                    last = next(index for index in later if outer[index].depth == token.depth)
                variable = Expression.parse(text[token.start : outer[last].end])
                pieces.append(variables.setdefault(variable.python, variable).python)
            elif token.kind == "number" or token.text in ("+", "-", "*", ":", "/", "^", "(", ")"):
                pieces.append(token.text)
            else:
                raise DataError(
                    f"Cannot use '{token.text}' between covariates in {text!r}. Wrap arithmetic "
                    "and comparisons in I(), as in I(age > 60)."
                )
            position = last + 1
        plain = all(variable.is_column for variable in variables.values())
        plain = plain and pieces == " + ".join(variables).split()
        return cls(text, " ".join(pieces), tuple(variables.values()), plain)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.variables for name in each.columns))

    @property
    def removes_intercept(self) -> bool:
        return bool(re.search(r"(^|\+ )0( |$)|- 1( |$)", self.translated))

    def learn(self, table: Mapping[str, pd.Series], index: pd.Index) -> tuple["Design", Floats]:
        """Fix the levels and transforms on complete rows, and code those rows."""
        columns = {alias(name): plain_column(table[name]) for name in self.columns}
        for name in self.columns:
            _check_usable(name, columns[alias(name)], Expression.of_column(name) in self.variables)
        numeric = frozenset(n for n in self.columns if columns[alias(n)].dtype.kind in "bif")
        learnt = replace(self, names=self.columns, numeric=numeric)
        if self.is_plain_sum and len(numeric) == len(columns):
            _check_count(len(columns), self.text)
            return learnt, learnt._code(columns, index)
        self._check_size(pd.DataFrame(table), numeric)
        # The baseline hazard plays the intercept, so `- 1` changes nothing, as in R's coxph.
        matrix = self._materialise(f"{self.translated} + 1", columns)
        written = {variable.python: variable.text for variable in self.variables}
        pattern = "|".join(map(re.escape, sorted(written, key=len, reverse=True))) or "^$"
        names = tuple(
            re.sub(pattern, lambda match: written[match[0]], name) for name in matrix.columns[1:]
        )
        for variable in self.variables:
            _check_several_levels(variable, matrix.model_spec)
        learnt = replace(learnt, names=names, spec=matrix.model_spec)
        return learnt, learnt._finite(matrix.to_numpy(dtype=np.float64)[:, 1:], index)

    def code(self, frame: pd.DataFrame) -> Floats:
        """Code complete rows: one row of the matrix each."""
        return self._code(aliased_columns(frame, self.columns), frame.index)

    def _code(self, columns: dict[str, pd.Series], index: pd.Index) -> Floats:
        for name in self.numeric:
            if columns[alias(name)].dtype.kind not in "bif":
                raise DataError(f"'{name}' was a number in the fitted data. Give numbers here too.")
        if self.spec is not None:
            values = self._materialise(self.spec, columns).to_numpy(dtype=np.float64)[:, 1:]
        else:
            values = np.empty((len(index), len(columns)), order="F")
            for position, column in enumerate(columns.values()):
                values[:, position] = column
        return self._finite(values, index)

    def _check_size(self, frame: pd.DataFrame, numeric: frozenset[str]) -> None:
        """Count the coefficients from the factors' levels, before their matrix takes any memory."""
        from formulaic import Formula

        sizes = {}
        for variable in self.variables:
            makes_factor = variable.python.startswith(("factor(", "as_factor(", "relevel("))
            if makes_factor or (variable.is_column and variable.text not in numeric):
                with contextlib.suppress(DataError):  # reported when the matrix is built
                    sizes[variable.python] = variable.evaluate(frame).nunique() - 1
        try:
            terms = list(Formula(self.translated))
        except Exception:
            return
        counts = (prod(sizes.get(each.expr, 1) for each in term.factors) for term in terms)
        _check_count(sum(counts) - 1, self.text)

    def _materialise(self, spec: Any, columns: dict[str, pd.Series]) -> Any:
        # formulaic is slow to import, and a sum of numeric columns does not need it.
        from formulaic import model_matrix
        from formulaic.errors import DataMismatchWarning

        table = pd.DataFrame({name: _with_used_levels(values) for name, values in columns.items()})
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return model_matrix(spec, table, context=NAMESPACE, na_action="ignore")
        except DataMismatchWarning as mismatch:
            levels = "".join(re.findall(r"\{.*\}", str(mismatch)))
            raise DataError(
                f"The data hold a level {levels} that the model for {self.text!r} does not know. "
                "Use only the levels that were fitted."
            ) from None
        except Exception as error:
            reason = str(error).splitlines()[0]
            for name in self.columns:
                reason = reason.replace(alias(name), name)
            raise DataError(
                f"Cannot build the covariates {self.text!r}: {reason} Check the formula and the "
                "types of its columns."
            ) from error

    def _finite(self, values: Floats, index: pd.Index) -> Floats:
        bad = ~np.isfinite(values)
        if bad.any():
            names = first_few(f"'{self.names[k]}'" for k in np.flatnonzero(bad.any(axis=0)))
            raise DataError(
                f"{names} is infinite or undefined in {rows_where(index, bad.sum(axis=1) > 0)}. "
                "Correct the values, or change the transformation."
            )
        return values


def _check_count(count: int, text: str) -> None:
    if count > _MOST_COEFFICIENTS:
        raise DataError(
            f"{text[:200]!r} has {count:,} coefficients, and the limit is {_MOST_COEFFICIENTS}. "
            "Check for an id or a measurement that is taken as a factor."
        )


def parameter_index(*names: str) -> pd.Index:
    """A term may be named like one of a model's own parameters."""
    index = pd.Index(names)
    if index.has_duplicates:
        raise DataError(f"Two parameters are named '{index[index.duplicated()][0]}'. Rename it.")
    return index


def new_rows(newdata: Any, names: Iterable[str]) -> pd.DataFrame:
    """The columns that a prediction needs, with no value missing."""
    rows = select_columns(as_frame(newdata, "newdata"), names)
    for name in rows.columns:
        refuse_where(rows[name], rows[name].isna().to_numpy(), "is missing", "Give a value.")
    return rows


def row_labels(used: pd.DataFrame) -> list[str]:
    """'age=50, arm=b'; numbered from 1 if that does not tell the rows apart."""
    columns = [
        [
            f"{name}={f'{value:.6g}' if isinstance(value, float) else label(value)}"
            for value in values
        ]
        for name, values in used.items()
    ]
    labels = [", ".join(parts) for parts in zip(*columns, strict=True)]
    if len(set(labels)) == len(used):
        return labels
    suffixes = [f": {each}" for each in labels] or [""] * len(used)
    return [f"{number}{suffix}" for number, suffix in enumerate(suffixes, 1)]


def _with_used_levels(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "bif":
        return column
    return column.astype("category").cat.remove_unused_categories()


def _check_usable(name: str, column: pd.Series, is_bare: bool) -> None:
    if column.dtype.kind in "mM":
        raise DataError(f"The covariate '{name}' holds dates or durations. Convert it to numbers.")
    if column.dtype.kind in "bif" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    levels = pd.Series(column.unique())
    is_number = pd.to_numeric(levels, errors="coerce").notna()
    if is_bare and is_number.sum() > 2 and is_number.mean() > 0.5:
        strays = f" (not numbers: {first_few(levels[~is_number])})" if not is_number.all() else ""
        raise DataError(
            f"The covariate '{name}' holds numbers stored as text{strays}. Convert it with "
            "pandas.to_numeric, or write factor() around it if each value is a category."
        )


def _check_several_levels(variable: Expression, spec: Any) -> None:
    # With one level, treatment coding gives no column, and the term would vanish unremarked.
    _, state = spec.encoder_state.get(variable.python, (None, {}))
    if len(state.get("categories", "..")) < 2:
        raise DataError(
            f"The covariate '{variable.text}' is constant, so it has no effect to estimate. "
            "Remove it from the formula."
        )
