"""The user's table, as an estimator reads it: by expressions, in the rows that `subset` keeps."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.columns.convert import as_numbers, as_series
from pymissurv.columns.file_rows import row_names
from pymissurv.columns.frames import as_frame, find_column, get_column
from pymissurv.columns.labels import note_alike_labels
from pymissurv.columns.precision import has_lost_digits
from pymissurv.columns.rows import is_reordered, refuse_where, rows_where
from pymissurv.columns.tidy import levels_like_missing, without_missing_levels
from pymissurv.columns.visits import read_schedule
from pymissurv.errors import DataError, FitWarning, MissingDataWarning, Notes, counted, warn
from pymissurv.formula.context import Memory
from pymissurv.formula.evaluate import Evaluation
from pymissurv.formula.syntax import Name, Node, column_node, names_in, parse
from pymissurv.formula.values import LABELLED, Kind, as_vector, kind_of, logical, truths

_RESERVED = {"Inf": np.inf, "NaN": np.nan}
_CONSTANTS = {"T": True, "F": False, "pi": np.pi, **_RESERVED}
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_Values = TypeVar("_Values", pd.Series, pd.DataFrame)


@dataclass(frozen=True)
class Source:
    """What a fit was given, so that R can read it afresh."""

    columns: Mapping[str, pd.Series]  # whole, and under the names that expressions use
    size: int
    arguments: Mapping[str, Node]  # such as `id`, `weights` and `subset`
    unlike_r: tuple[str, ...]  # why R would not read these expressions as we do
    visits: Floats | None  # the planned times, to which others were moved by `rounding`
    rounding: str


@dataclass(frozen=True)
class Completed:
    """An imputed table, whose expressions keep the knots, cuts and means that are in `memory`."""

    frame: pd.DataFrame
    memory: Memory


class Table:
    """Expressions are worked out over all rows, as in R, and then cut down to the subset.

    With the `memory` of a fit, the table holds new rows, which are treated as the fitted ones were.
    """

    def __init__(
        self, data: Any, notes: Notes, argument: str = "data", memory: Memory | None = None
    ) -> None:
        self._is_new_data = memory is not None
        if isinstance(data, Completed):
            data, memory = data.frame, Memory(*map(dict, vars(data.memory).values()))
        self.frame, self.notes, self.memory = as_frame(data, argument), notes, memory or Memory()
        self.index = row_names(self.frame)  # of the rows that are kept, for messages
        self.columns: dict[str, pd.Series] = {}  # those that were read
        self.arguments: dict[str, Node] = {}
        self.unlike_r: list[str] = []
        self._kept: Ints | None = None

    def __len__(self) -> int:
        return len(self.index)

    @property
    def places(self) -> Ints:
        """Where the kept rows are in the whole table."""
        return np.arange(len(self.frame)) if self._kept is None else self._kept

    def keep(self, subset: Any) -> None:
        """Apply an estimator's `subset`."""
        if subset is None:
            return
        chosen = self.argument(subset, "subset", vector=True)
        if kind_of(chosen) is not Kind.LOGICAL:
            raise DataError(
                '`subset` must be true or false in each row, as in subset="age > 50 & site != '
                f"'B'\", but '{chosen.name}' is {kind_of(chosen).value}. Compare it with ==."
            )
        truth, shown = truths(chosen), repr(subset) if isinstance(subset, str) else "it"
        if not (truth == 1).any():
            raise DataError(f"`subset` leaves no rows: {shown} is never true. Check it.")
        kept, rows = (truth == 1).sum(), counted(len(truth), "row")
        which = f"that did not meet {subset}" if isinstance(subset, str) else "outside the subset"
        self.notes.left_out(
            f"{len(truth) - kept:,} of {rows} {which}", f"`subset` kept {kept:,} of {rows}."
        )
        if (unknown := np.isnan(truth)).any():
            self.notes.add(
                f"`subset` is missing in {counted(int(unknown.sum()), 'row')}, which it left out, "
                f"as R does ({rows_where(self.index, unknown)}).",
                MissingDataWarning,
            )
        self.narrow(truth == 1)

    def narrow(self, chosen: Bools) -> None:
        """Keep only these of the rows that are still kept."""
        self._kept = np.flatnonzero(chosen) if self._kept is None else self._kept[chosen]
        self.index = self.index[chosen]

    def with_columns(self, columns: Mapping[str, pd.Series]) -> "Table":
        """The same rows, with these whole columns in place of those of their names."""
        other = copy(self)
        other.columns, other.memory = self.columns | dict(columns), Memory()
        return other

    def kept(self, whole: pd.Series) -> pd.Series:
        """The kept rows of a whole column, labelled as the user knows them."""
        rows = whole if self._kept is None else whole.iloc[self._kept]
        is_labelled = isinstance(self.index, pd.RangeIndex) and rows.index.identical(self.index)
        return rows if is_labelled else rows.set_axis(self.index)

    def whole(self, node: Node) -> pd.Series:
        """An expression in every row, kept or not."""
        if isinstance(node, Name) and node.name not in _CONSTANTS and not self._is_new_data:
            column = self.column(node.name)
            self.memory.types[node] = column.dtype
            return column
        return self._evaluation().of_rows(node)

    def values(self, node: Node) -> pd.Series:
        return self.kept(self.whole(node))

    def labels(self, node: Node) -> pd.Series:
        """Values that divide the rows into groups."""
        # Long ids that were once stored as floats may have merged, and that cannot be undone.
        name = find_column(self.frame, node.name) if isinstance(node, Name) else None
        values = self.values(node)
        if name is not None and has_lost_digits(self.frame[name]):
            text = (
                f"'{name}' holds floats that are too long to keep their last digits, so ids that "
                "differed may now count as one. Read the column from its source as text or as "
                "integers."
            )
            if text not in self.notes.texts():
                self.notes.add(text)
                warn(text, FitWarning, stacklevel=2)  # at once, since merged ids cause other errors
        return self._checked_labels(values)

    def covariate(self, node: Node) -> pd.Series:
        """A value that has no meaning, such as log(-1), is infinite here, and so is not dropped."""
        if isinstance(node, Name):
            return self._checked_labels(self.values(node))
        evaluation = self._evaluation()
        values = evaluation.of_rows(node, is_covariate=True)
        if values.dtype.kind == "f":
            values = values.mask(values.isna() & evaluation.undefined, np.inf)
        return self._checked_labels(self.kept(values))

    def argument(self, given: Any, role: str, *, vector: bool = False) -> pd.Series:
        """What the argument `role` names: a column, an expression or, if allowed, a vector."""
        if vector and not isinstance(given, str):
            self.columns[f"({role})"] = self._vector(given, role)
            self.arguments[role] = column_node(f"({role})")
        else:
            self.arguments[role] = self.expression(given, role)
        return self.values(self.arguments[role])

    def ids(self, given: Any, role: str = "id") -> pd.Series:
        self.arguments[role] = self.expression(given, role)
        return without_missing_levels(self.labels(self.arguments[role]))

    def weights(self, given: Any) -> pd.Series | None:
        """One weight a row. Missing weights stay NaN."""
        if given is None:
            return None
        column = self.argument(given, "weights", vector=True)
        values = as_numbers(column)
        refuse_where(column, values < 0, "is negative", "Weights must be 0 or more.")
        return pd.Series(values, index=self.index, name=column.name)

    def expression(self, given: Any, role: str) -> Node:
        """The column of that name if there is one; otherwise something like 'days / 365.25'."""
        if isinstance(given, str) and find_column(self.frame, given) is None:
            looks_like_name = not any(mark in given for mark in "<>=`\"'&|")
            try:
                node = parse(given)
            except DataError:
                if not looks_like_name:
                    raise
            else:
                if not looks_like_name or any(map(self.has_column, names_in(node))):
                    return node
        self.column(given, role)
        return column_node(given)

    def has_column(self, name: str) -> bool:
        return name in self.columns or find_column(self.frame, name) is not None

    def column(self, name: Any, role: str = "") -> pd.Series:
        """A whole column, numbered from 0."""
        if not isinstance(name, str) or name not in self.columns:
            fitted = self.memory.types.get(column_node(str(name)))
            column = as_vector(
                get_column(self.frame, name, role, self.notes, levels_like_missing(fitted))
            )
            self.columns[name] = column if column.name == name else column.rename(name)
        return self.columns[name]

    def source(self, visits: Any = None, rounding: str = "nearest") -> Source:
        columns = {name: own_copy(column) for name, column in self.columns.items()}
        reasons = tuple(dict.fromkeys(self.unlike_r))
        planned = None if visits is None else read_schedule(visits)
        return Source(columns, len(self.frame), dict(self.arguments), reasons, planned, rounding)

    def _evaluation(self) -> Evaluation:
        return Evaluation(
            self._look_up,
            len(self.frame),
            self.memory,
            self.notes,
            self._is_new_data,
            self.unlike_r,
        )

    def _look_up(self, name: str) -> pd.Series:
        if name not in _CONSTANTS or name in self.frame.columns:
            return self.column(name)
        if name not in _RESERVED and (column := find_column(self.frame, name)) is not None:
            raise DataError(
                f"'{name}' could be R's constant, or the column '{column}'. Write the column's "
                "name as it is spelt, and TRUE and FALSE in full."
            )
        value = _CONSTANTS[name]
        return logical([value]) if isinstance(value, bool) else pd.Series([value])

    def _vector(self, given: Any, role: str) -> pd.Series:
        column = as_series(given, role)
        if len(column) != len(self.frame):
            raise DataError(
                f"`{role}` has {len(column)} values, but the data have {len(self.frame)} rows. "
                "Give one value a row, or the name of a column."
            )
        if isinstance(given, pd.Series) and is_reordered(given.index, self.frame.index):
            raise DataError(
                f"`{role}` has the data's row labels in another order. Add it to the data as a "
                "column, and give that column's name."
            )
        return as_vector(column).copy()

    def _checked_labels(self, values: pd.Series) -> pd.Series:
        if kind_of(values) in LABELLED and not self._is_new_data:
            note_alike_labels(found := values.dropna().unique(), values.name, self.notes)
            for level in levels_like_missing(values.dtype):
                if level in found:
                    self.notes.add(
                        f"The factor '{values.name}' has the level {level!r}, which counts as a "
                        "level, as in R. If it means missing, set it to NaN."
                    )
        return values


def own_copy(values: _Values) -> _Values:
    """One that the user's later edits cannot reach."""
    return values.copy(deep=not _COPIES_ON_WRITE)


def missing_in(columns: list[pd.Series]) -> dict[str, Bools]:
    """Each column's missing rows, by its name, as `complete_rows` takes them."""
    return {str(column.name): column.isna().to_numpy() for column in columns}
