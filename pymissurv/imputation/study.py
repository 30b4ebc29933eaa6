"""What a model supplies to have its covariates imputed, and how their values become its terms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Protocol

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.weights import Weights
from pymissurv.errors import DataError, Notes
from pymissurv.formula.coding import Levels
from pymissurv.formula.design import Design
from pymissurv.formula.syntax import Name, Node, names_in
from pymissurv.formula.table import Table
from pymissurv.inference.bootstrap import Pool
from pymissurv.inference.newton import Bounds, Derivatives


class Likelihood(Protocol):
    @property
    def bounds(self) -> Bounds: ...

    def __call__(self, point: Floats) -> Derivatives: ...

    def subject_values(self, point: Floats) -> Floats: ...


@dataclass(frozen=True)
class Cells:
    """The rows of one design's matrix: one for each subject, or for each of their periods."""

    design: Design
    subject: Ints
    places: Mapping[Node, Ints]  # for each variable: the rows of the user's table behind them


@dataclass(frozen=True)
class Study:
    """A fit to a roughly completed table."""

    cells: Sequence[Cells]
    # From each design's cells by terms, with any offset last; and the weights of a draw, if any.
    likelihood: Callable[[Sequence[Floats], Floats | None], Likelihood]
    point: Floats
    scores: Floats  # subjects by coefficients
    pools: Sequence[Pool]
    # Subjects by what the likelihood is conditional on, such as the stratum and the time of entry.
    conditions: Floats
    has_event: Bools  # by subject, at face value


def conditions_of(groups: Ints, entry: Floats) -> Floats:
    indicators = groups[:, None] == np.arange(1, groups.max() + 1)
    return np.column_stack([indicators, entry, (entry - entry.mean()) ** 2])


def refuse_frequencies(weights: Weights) -> None:
    if not weights.sampling and (weights.values != 1).any():
        raise DataError(
            "missing='impute' does not go with frequency weights, since each person needs their "
            "own imputed value. Repeat each subject's rows, with new ids; or, if these are "
            "sampling weights, add weight_type='sampling'."
        )


@dataclass(frozen=True)
class Coder:
    """Codes some cells again, with other values of the incomplete columns."""

    cells: Cells
    columns: Mapping[str, pd.Series]  # whole
    constant: Mapping[str, Ints]  # by subject: the row of each column that never changes

    def uses(self, name: str) -> bool:
        return any(name in names_in(node) for node in self.cells.places)

    def coded(self, chosen: Ints, rows: Mapping[str, Ints]) -> tuple[Floats, Bools]:
        """For the `chosen` cells, with the columns in `rows` taken from there: the matrix, and
        whether each is defined. log(a - b) may not be.
        """
        design, is_defined = self.cells.design, np.ones(len(chosen), dtype=bool)
        values = {node: self._values(node, chosen, rows) for node in self.cells.places}
        for node, column in values.items():
            if isinstance(node, Name) or rows.keys().isdisjoint(names_in(node)):
                continue
            coding = design.codings.get(node)
            is_defined &= np.asarray(
                column.isin(coding.levels)
                if isinstance(coding, Levels)
                else np.isfinite(column.to_numpy(np.float64, na_value=np.nan))
            )
        width = len(design.column_names)
        matrix = np.zeros((len(chosen), width + bool(design.terms.offsets)))
        if (kept := np.flatnonzero(is_defined)).size:
            if len(kept) < len(chosen):
                values = {node: column.iloc[kept] for node, column in values.items()}
            matrix[kept, :width] = design.matrix(values, index := pd.RangeIndex(len(kept)))
            if design.terms.offsets:
                matrix[kept, width] = design.offset(values, index)
        return matrix, is_defined

    def free_of(self, names: Sequence[str]) -> Bools:
        """By column of the design: whether it is made from none of these."""
        design = self.cells.design
        blocks = design.blocks
        widths = [prod(len(design.codings[x].suffixes(y)) for x, y in each) for each in blocks]
        is_free = [all({*names}.isdisjoint(names_in(x)) for x, _ in each) for each in blocks]
        return np.repeat(np.array(is_free, dtype=bool), widths)

    @cached_property
    def _fitted(self) -> dict[Node, pd.Series]:
        return {}

    def _values(self, node: Node, chosen: Ints, rows: Mapping[str, Ints]) -> pd.Series:
        if rows.keys().isdisjoint(names_in(node)):
            if node not in self._fitted:
                self._fitted[node] = self._evaluated(node, np.arange(len(self.cells.subject)), {})
            return pd.Series(self._fitted[node].array.take(chosen), name=node.text, copy=False)
        return self._evaluated(node, chosen, rows)

    def _evaluated(self, node: Node, chosen: Ints, rows: Mapping[str, Ints]) -> pd.Series:
        design, given = self.cells.design, {}
        for name in self.columns.keys() & names_in(node):
            if (source := rows.get(name)) is None and name in self.constant:
                source = self.constant[name][self.cells.subject[chosen]]
            source = self.cells.places[node][chosen] if source is None else source
            given[name] = self.columns[name].array.take(source)
        if isinstance(node, Name):
            return pd.Series(given[node.name], name=node.text, copy=False)
        frame = pd.DataFrame(given, copy=False)
        if node in design.times:
            clock, (times, *_) = design.times[node]
            frame[clock] = times.ravel()[chosen]
        return Table(frame, Notes(), memory=design.memory).covariate(node)
