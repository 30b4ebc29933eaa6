"""The fitted subjects' covariates again, with one column set to the same value for everyone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.convert import as_series
from pymissurv.columns.labels import label, simplified
from pymissurv.columns.tidy import levels_like_missing
from pymissurv.errors import DataError, Notes, first_few
from pymissurv.formula.design import Design
from pymissurv.formula.syntax import Node, names_in
from pymissurv.formula.table import Table

_MOST_LEVELS = 20


@dataclass(frozen=True)
class Recoder:
    """Sets the column `name`. The `columns` are those of the user's whole table."""

    columns: Mapping[str, pd.Series]
    name: str
    own: pd.Series  # each subject's first value

    @classmethod
    def of(
        cls, given: Any, designs: Sequence[Design], columns: Mapping[str, pd.Series]
    ) -> "Recoder":
        places = {
            name: rows
            for design in designs
            for node, rows in design.places.items()
            for name in names_in(node)
            if name in columns
        }
        alike = [x for x in places if isinstance(given, str) and simplified(x) == simplified(given)]
        if not alike:
            raise DataError(
                f"{given!r} is not a column of this fit's formula. Choose from: "
                f"{first_few(places, limit=20) or 'it has none'}."
            )
        name = given if given in alike else alike[0]
        return cls(columns, name, columns[name].iloc[np.atleast_2d(places[name])[0]])

    def levels(self, given: Any) -> pd.Series:
        """Those that were asked for, or else those that the subjects have, in order."""
        if given is not None:
            levels = as_series(given, "levels", levels_like_missing(self.own.dtype))
            if levels.empty or levels.hasnans or levels.duplicated().any():
                raise DataError("`levels` must list distinct values, none of them missing.")
            return levels.reset_index(drop=True)
        levels = self.own.dropna().drop_duplicates()
        if len(levels) > _MOST_LEVELS:
            middle = ""
            if levels.dtype.kind in "fiu":
                middle = ", such as its quartiles, levels=[{:.4g}, {:.4g}]".format(
                    *self.own.quantile([0.25, 0.75])
                )
            raise DataError(f"'{self.name}' has {len(levels):,} values. Choose a few{middle}.")
        is_text = pd.api.types.is_object_dtype(levels)
        return levels.sort_values(
            key=(lambda x: x.map(label)) if is_text else None, ignore_index=True
        )

    def covariates(self, design: Design, level: pd.Series) -> tuple[Floats, Floats | None]:
        """The matrix and any offset; by period too, if a covariate changes. `level` has one row."""
        nodes = design.terms.variables
        if not nodes:
            return np.empty((len(self.own), 0)), None
        shape = np.broadcast_shapes(*(design.places[node].shape for node in nodes))
        values = {node: self._values(design, node, shape, level) for node in nodes}
        index = pd.RangeIndex(int(np.prod(shape)))
        matrix, offset = design.matrix(values, index), design.offset(values, index)
        return matrix.reshape(*shape, -1), None if offset is None else offset.reshape(shape)

    def strata(self, design: Design, level: pd.Series) -> list[pd.Series]:
        return [self._values(design, x, (len(self.own),), level) for x in design.terms.strata]

    def _values(
        self, design: Design, node: Node, shape: tuple[int, ...], level: pd.Series
    ) -> pd.Series:
        rows: Ints = np.broadcast_to(design.places[node], shape).ravel()
        columns = {x: self.columns[x].array[rows] for x in names_in(node) if x in self.columns}
        if self.name in columns:
            columns[self.name] = level.repeat(len(rows)).array
        frames = [pd.DataFrame(columns)]
        if node in design.times:
            clock, times = design.times[node]
            frames = [frames[0].assign(**{clock: each.ravel()}) for each in times]
        values, *later = (
            Table(x, Notes(), "levels", design.memory).covariate(node) for x in frames
        )
        if not all(map(values.equals, later)):
            raise DataError(
                f"With {self.name} at {label(level.iloc[0])}, '{node.text}' changes at other times "
                "than it does in the data, so there is no such curve. Choose another column."
            )
        if values.hasnans:
            raise DataError(
                f"'{node.text}' is missing for some subjects when {self.name} is "
                f"{label(level.iloc[0])}. Choose other `levels`, or fill in its other columns."
            )
        return values
