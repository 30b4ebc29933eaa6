"""Build the covariate matrix from the right side of a formula."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.labels import label
from pymissurv.columns.rows import rows_where
from pymissurv.errors import AssumptionWarning, DataError, Notes, first_few, quoted_names
from pymissurv.formula.coding import Block, Coding, Levels, Numbers, blocks_of
from pymissurv.formula.context import Memory
from pymissurv.formula.syntax import Name, Node, is_call, without_brackets
from pymissurv.formula.table import Table
from pymissurv.formula.terms import MOST_COEFFICIENTS, Terms
from pymissurv.formula.values import Kind, kind_of, numbers, parsed_numbers

Values = Mapping[Node, pd.Series]


@dataclass(frozen=True)
class Design:
    """The recipe for the covariate matrix, learnt from data. It codes new rows alike.

    There is no intercept column: each model has its own, so `- 1` changes nothing, as in coxph.
    """

    terms: Terms
    codings: Mapping[Node, Coding]
    blocks: tuple[Block, ...]
    memory: Memory
    appended: tuple[str, ...] = ()  # the names of columns that a model adds after these
    # Columns that a model splits in several, by the words for each part. `matrix` has them whole.
    splits: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    # For each variable and stratum: the rows of the user's table that gave the fitted values, by
    # subject, or by period and subject.
    places: Mapping[Node, Ints] = field(default_factory=dict, compare=False)
    # For a variable that depends on the time: that column's name, and its values by period and
    # subject, which stand in for those at `places`. Any further ones must give the same result.
    times: Mapping[Node, tuple[str, list[Floats]]] = field(default_factory=dict, compare=False)

    @classmethod
    def learn(cls, terms: Terms, values: Values, memory: Memory) -> "Design":
        """Fix the levels from `values`, which are each variable's in the rows that are fitted."""
        used = dict.fromkeys(variable for term in terms.terms for variable in term)
        codings = {variable: _coding(variable, values[variable], memory) for variable in used}
        # First from the contrasts alone, since the blocks of a long interaction are many.
        least = [tuple((variable, False) for variable in term) for term in terms.terms]
        _check_count(least, codings, terms.text)
        blocks = blocks_of(terms.terms, codings)
        _check_count(blocks, codings, terms.text)
        return cls(terms, codings, tuple(blocks), memory)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the coefficients."""
        parts = (self.parts_of(column) for column in range(len(self.column_names)))
        return (*(name for each in parts for name, _ in each), *self.appended)

    def parts_of(self, column: int) -> list[tuple[str, str]]:
        """Its coefficients' names, each with the words for its part, if it is split."""
        name = self.column_names[column]
        return [(f"{name}[{x}]", x) for x in self.splits.get(column, ())] or [(name, "")]

    def columns_of(self, name: Any, argument: str) -> list[int]:
        """Of a term, or of one coefficient."""
        by_name: dict[str, list[int]] = {}
        terms = (
            ":".join(variable.text for variable, _ in block)
            for block in self.blocks
            for _ in range(prod(len(self.codings[x].suffixes(whole)) for x, whole in block))
        )
        for column, pair in enumerate(zip(terms, self.column_names, strict=True)):
            for each in dict.fromkeys(pair):
                by_name.setdefault(each, []).append(column)
        for each, columns in by_name.items():
            if re.sub("[ `]", "", each) == re.sub("[ `]", "", str(name)):
                return columns
        raise DataError(
            f"`{argument}` has {name!r}, which is not a term of the formula. Choose from: "
            f"{first_few(by_name, limit=20) or 'it has none'}."
        )

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        names = []
        for block in self.blocks:
            parts = [
                [variable.text + suffix for suffix in self.codings[variable].suffixes(whole)]
                for variable, whole in block
            ]
            # As in R, the first variable varies fastest.
            names += [":".join(each[::-1]) for each in product(*parts[::-1])]
        return tuple(names)

    def matrix(self, values: Values, index: pd.Index) -> Floats:
        """One row for each of `index`. No value may be missing."""
        matrix, filled = np.empty((len(index), len(self.column_names)), order="F"), 0
        for block in self.blocks:
            columns, *others = (self._columns(each, values[each], whole) for each, whole in block)
            for other in others:
                with np.errstate(all="ignore"):
                    columns = (other[:, :, None] * columns[:, None, :]).reshape(len(index), -1)
            matrix[:, filled : (filled := filled + columns.shape[1])] = columns
        return _finite(matrix, self.column_names, index)

    def offset(self, values: Values, index: pd.Index) -> Floats | None:
        if not self.terms.offsets:
            return None
        parts = np.column_stack([numbers(values[each]) for each in self.terms.offsets])
        return np.asarray(_finite(parts, [x.text for x in self.terms.offsets], index).sum(axis=1))

    def new_rows(self, newdata: Any, notes: Notes) -> "NewRows":
        table = Table(newdata, notes, "newdata", self.memory)
        values = {each: table.covariate(each) for each in self.terms.variables}
        strata = [table.values(each) for each in self.terms.strata]
        for column in [*values.values(), *strata]:
            if column.hasnans:
                where = rows_where(table.index, column.isna().to_numpy())
                raise DataError(f"'{column.name}' is missing in {where}. Give a value.")
        for node, (name, _) in self.times.items():
            notes.add(
                f"The prediction holds '{node.text}' for all time at its value for the {name} in "
                "`newdata`. For curves in which it changes, use `curves_by`.",
                AssumptionWarning,
            )
        return NewRows(
            self.matrix(values, table.index),
            self.offset(values, table.index),
            strata,
            _row_labels(table.columns, len(table)),
        )

    def _columns(self, variable: Node, values: pd.Series, whole: bool) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return self.codings[variable].columns(values, whole)
        except DataError:
            raise
        except ValueError as error:
            raise DataError(f"Cannot work out {variable.text!r}: {error}") from error


@dataclass(frozen=True)
class NewRows:
    """The rows for which a prediction is wanted."""

    covariates: Floats
    offset: Floats | None
    strata: list[pd.Series]
    labels: list[str]


def _coding(variable: Node, values: pd.Series, memory: Memory) -> Coding:
    kind, special = kind_of(values), memory.codings.get(without_brackets(variable, "I"))
    if is_call(variable, "|"):
        raise DataError(
            f"Cannot use {variable.text!r} as a term: there are no random effects. If it means "
            "'or', wrap it in I()."
        )
    if kind in (Kind.DATE, Kind.DURATION):
        raise DataError(
            f"The covariate '{variable.text}' holds dates or durations. Convert it to numbers: "
            "as.numeric() gives days."
        )
    if kind is Kind.NUMBER:
        return Numbers(special)
    if kind is Kind.TEXT and isinstance(variable, Name):
        _refuse_numbers_as_text(variable, values)
    found = values.dropna().unique()
    levels = found.sort_values() if isinstance(found, pd.Categorical) else sorted(found, key=label)
    if len(levels) < 2:
        # With one level, treatment coding gives no column, and the term would vanish unremarked.
        raise DataError(
            f"The covariate '{variable.text}' is constant, so it has no effect to estimate. "
            "Remove it from the formula."
        )
    is_ordered = kind is Kind.FACTOR and bool(values.cat.ordered)
    coding = Levels(tuple(levels), kind is Kind.LOGICAL, is_ordered, special)
    if special is not None and len(levels) <= MOST_COEFFICIENTS:
        try:
            coding.suffixes(whole=False)
        except ValueError as error:
            raise DataError(f"Cannot work out {variable.text!r}: {error}") from error
    return coding


def _refuse_numbers_as_text(variable: Name, values: pd.Series) -> None:
    levels = pd.Series(values.unique())
    is_number = ~np.isnan(parsed_numbers(levels))
    if is_number.sum() > 2 and is_number.mean() > 0.5:
        strays = f" (not numbers: {first_few(levels[~is_number])})" if not is_number.all() else ""
        raise DataError(
            f"The covariate '{variable.text}' holds numbers stored as text{strays}. Write "
            "as.numeric() around it, or factor() if each value is a category."
        )


def _check_count(blocks: Iterable[Block], codings: Mapping[Node, Coding], text: str) -> None:
    """Count the coefficients before their matrix takes any memory."""

    def width(coding: Coding, whole: bool) -> int:
        if isinstance(coding, Levels):
            return len(coding.levels) - (not whole)
        return len(coding.suffixes(whole))

    count = sum(prod(width(codings[x], whole) for x, whole in block) for block in blocks)
    if count > MOST_COEFFICIENTS:
        raise DataError(
            f"{text[:200]!r} has {count:,} coefficients, and the limit is {MOST_COEFFICIENTS}. "
            "Check for an id or a measurement that is taken as a factor."
        )


def _finite(values: Floats, names: Sequence[str], index: pd.Index) -> Floats:
    bad = ~np.isfinite(values)
    if bad.any():
        which = quoted_names(names, np.asarray(bad.any(axis=0)))
        raise DataError(
            f"{which} is infinite or undefined in {rows_where(index, bad.sum(axis=1) > 0)}. "
            "Correct the values, or change the transformation."
        )
    return values


def level_label(name: str, value: object) -> str:
    """'age=50', for a curve that is predicted at that value."""
    return f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={label(value)}"


def _row_labels(columns: Mapping[str, pd.Series], size: int) -> list[str]:
    """'age=50, arm=b'; numbered from 1 if that does not tell the rows apart."""
    cells = [[level_label(name, x) for x in values] for name, values in columns.items()]
    labels = [", ".join(parts) for parts in zip(*cells, strict=True)]
    if len(set(labels)) == size:
        return labels
    suffixes = [f": {each}" for each in labels] or [""] * size
    return [f"{number}{suffix}" for number, suffix in enumerate(suffixes, 1)]


def parameter_index(*names: str) -> pd.Index:
    """A term may be named like one of a model's own parameters."""
    index = pd.Index(names)
    if len(set(names)) < len(names):
        raise DataError(f"Two parameters are named '{index[index.duplicated()][0]}'. Rename it.")
    return index
