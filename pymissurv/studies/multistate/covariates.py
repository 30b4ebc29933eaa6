"""A formula's covariates in each row. A value holds until the subject's next row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, equal_columns
from pymissurv.errors import DataError, MissingDataWarning, counted
from pymissurv.formula.design import Design
from pymissurv.formula.syntax import Node
from pymissurv.formula.table import Table
from pymissurv.formula.terms import Terms
from pymissurv.studies.estimable import check_estimable
from pymissurv.studies.groups import Groups
from pymissurv.studies.multistate.rows import Rows

_MOST_GROUPS = 30


@dataclass(frozen=True)
class Covariates:
    """Rows that are not `used` hold zeros.

    If the formula only divides the rows into groups, each is one row of `patterns`.
    """

    design: Design
    used: Bools
    matrix: Floats
    offset: Floats | None
    inflation: Floats
    changing: tuple[str, ...]  # the variables that differ between a subject's rows
    places: Mapping[Node, Ints]  # for each variable: the user's rows behind those that are used
    labels: tuple[str, ...] = ()
    patterns: Floats | None = None

    @classmethod
    def read(
        cls, terms: Terms, table: Table, rows: Rows, used: Bools, *, holds: bool, within: str = ""
    ) -> "Covariates":
        """Unless a value `holds` until the next row, it belongs to its own reading."""
        values, places, of_used, changing = {}, {}, {}, []
        for node in terms.variables:
            column, source = source_rows(node, table, rows, holds=holds)
            if (absent := used & (source < 0)).any():
                raise DataError(
                    f"'{node.text}' is missing in {rows.named(table, absent)}. Fill it in."
                )
            if (filled := used & column.isna().to_numpy() & ~rows.is_added).any():
                table.notes.add(
                    f"'{node.text}' is missing in {counted(int(filled.sum()), 'row')}. The "
                    "subject's one value, or else the latest earlier one, was used.",
                    MissingDataWarning,
                )
            values[node] = column.iloc[source[used]]
            places[node] = table.places[rows.places[source[rows.first[:-1]]]]
            of_used[node] = table.places[rows.places[source[used]]]
            codes, is_same = pd.factorize(values[node])[0], np.diff(rows.subjects.of_row[used]) == 0
            if ((np.diff(codes) != 0) & is_same).any():
                changing.append(node.text)
        design = replace(Design.learn(terms, values, table.memory), places=places)
        matrix, offset = np.zeros((len(used), len(design.names))), None
        if not values:
            return cls(design, used, matrix, None, np.empty(0), (), {})
        index = table.index[rows.places[used]]
        matrix[used] = own = design.matrix(values, index)
        if terms.offsets:
            offset = np.zeros(len(used))
            offset[used] = design.offset(values, index)
        inflation = check_estimable(design.names, own, np.zeros(len(own), dtype=np.intp), within)
        found = cls(design, used, matrix, offset, inflation, tuple(changing), of_used)
        return (
            found if terms.offsets or not design.names else _grouped(found, list(values.values()))
        )

    def groups_of(self, matrix: Floats) -> Floats:
        """Groups by the rows of such a `matrix`: 1 for the row's own group, and otherwise 0."""
        assert self.patterns is not None
        return np.array([np.isclose(matrix, each).all(axis=1) for each in self.patterns], float)


def source_rows(node: Node, table: Table, rows: Rows, *, holds: bool) -> tuple[pd.Series, Ints]:
    """A variable by row; and for each row, the one that gives its value, or -1."""
    column = table.covariate(node).iloc[rows.places].rename(node.text)
    of_row, numbers = rows.subjects.of_row, np.arange(len(column))
    source, varies = rows.subjects.source_rows(column)
    if not varies.any():
        return column, source[of_row]
    own = np.where(column.notna(), numbers, -1)
    if holds:
        moment = np.cumsum(rows.is_first | (rows.gap > 0)) - 1
        last_of_moment = np.flatnonzero(np.diff(moment, append=-1))
        own[rows.is_death] = -1
        latest = np.maximum.accumulate(own)[last_of_moment[moment]]
        codes = pd.factorize(column)[0]
        if (clash := (own >= 0) & (codes != codes[latest]) & ~rows.is_added[latest]).any():
            raise DataError(
                f"'{node.text}' has two different values at the same time: "
                f"{rows.named(table, clash)}. Keep one."
            )
        own = np.where(latest >= rows.first[of_row], latest, -1)
    return column, np.where(varies[of_row], own, source[of_row])


def _grouped(found: Covariates, variables: list[pd.Series]) -> Covariates:
    own = found.matrix[found.used]
    examples = equal_columns(list(own.T))[0]
    if len(examples) != own.shape[1] + 1 or len(examples) > _MOST_GROUPS:
        return found
    groups = Groups.crossing([each.iloc[examples] for each in variables], len(examples))
    return replace(found, labels=groups.labels, patterns=own[examples[np.argsort(groups.codes)]])
