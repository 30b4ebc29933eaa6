"""Which covariates' columns lack values, for whom; and the table with those filled in."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Ints
from pymissurv.columns.frames import find_column
from pymissurv.errors import DataError
from pymissurv.formula.syntax import Node, is_call, names_in
from pymissurv.formula.table import Table
from pymissurv.studies.subjects import Subjects


@dataclass(frozen=True)
class Columns:
    """The covariates' columns that never change, in the subjects whom `subset` keeps.

    A value is named by a row of the user's whole table that has it.
    """

    table: Table
    subjects: Subjects
    places: Ints  # of the subjects' rows in the whole table
    sources: Mapping[str, Ints]  # by column and subject: the row with the value, or -1

    @classmethod
    def read(
        cls, table: Table, variables: Sequence[Node], id: str | None, time: str | None
    ) -> "Columns":
        """With no `id`, each row is a subject."""
        ids = pd.Series(table.places) if id is None else table.ids(id)
        has_id = ids.notna().to_numpy()
        subjects, places = Subjects.of(ids[has_id]), table.places[has_id]
        clock = None if time is None else table.expression(time, "time")
        # Whoever writes is.na() has their own way with that column.
        own_way = (x for node in variables for x in node.walk() if is_call(x, "is.na"))
        passed_over = {name for x in (*own_way, *filter(None, [clock])) for name in names_in(x)}
        sources = {}
        for name in dict.fromkeys(x for node in variables for x in names_in(node)):
            if name in passed_over or not table.has_column(name):
                continue
            column = table.column(name).iloc[places]
            source, varies = subjects.source_rows(column)
            if (source < 0).all():
                raise DataError(
                    f"'{name}' has no values, so there is nothing to impute it from. Check the "
                    "column, or leave it out of the formula."
                )
            if not varies.any():
                sources[name] = np.where(source < 0, -1, places[source])
            elif column.hasnans and clock is not None:
                _refuse_gaps(column, table.whole(clock).iloc[places], subjects)
        return cls(table, subjects, places, sources)

    @property
    def incomplete(self) -> list[str]:
        return [name for name, rows in self.sources.items() if (rows < 0).any()]

    def refuse_other_uses(self, uses: Mapping[str, Collection[Node]]) -> None:
        for role, nodes in uses.items():
            for name in {x for node in nodes for x in names_in(node)} & {*self.incomplete}:
                raise DataError(
                    f"'{name}' is missing for {self.subjects.name(self.sources[name] < 0)}, and is "
                    f"in {role}, where it cannot be imputed. Take it out of there, or leave those "
                    f"subjects out with subset='!is.na({name})', or give your own imputations' "
                    "fits to `pool`."
                )

    def completed(self, sources: Mapping[str, Ints], chosen: Bools) -> pd.DataFrame:
        """With those values in all the rows of the `chosen` subjects. Types are kept."""
        frame, is_filled = self.table.frame.copy(deep=False), chosen[self.subjects.of_row]
        for name, source in sources.items():
            rows, found = np.arange(len(frame)), str(find_column(frame, name))
            rows[self.places[is_filled]] = source[self.subjects.of_row[is_filled]]
            frame[found] = frame[found].array.take(rows)
        return frame


def _refuse_gaps(column: pd.Series, time: pd.Series, subjects: Subjects) -> None:
    """A subject's last value acts on nothing, so it may be missing."""
    rows = pd.DataFrame({"id": subjects.of_row, "time": time.array, "has": column.notna().array})
    has = rows.groupby(["id", "time"], observed=True)["has"].any()
    owners = has.index.get_level_values("id").to_numpy()
    is_needed = (np.diff(owners, append=-1) == 0) | (np.diff(owners, prepend=-1) != 0)
    lacks = np.isin(np.arange(len(subjects)), owners[is_needed & ~has.to_numpy()])
    if lacks.any():
        raise DataError(
            f"'{column.name}' changes over time, and has missing values for "
            f"{subjects.name(lacks)}. Only a covariate with one value a subject is imputed. Use "
            "its value at entry; or fill its gaps first, as by carrying each value forward; or "
            "give your own imputations' fits to `pool`."
        )
