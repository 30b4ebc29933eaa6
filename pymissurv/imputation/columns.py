"""Which covariates' columns lack values, for whom; and the table with those filled in."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Ints
from pymissurv.columns.frames import find_column
from pymissurv.errors import DataError
from pymissurv.formula.syntax import Node, as_code, column_node, is_call, names_in
from pymissurv.formula.table import Table
from pymissurv.studies.advice import arguments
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
    incomplete: list[str]  # those that some subject lacks in the rows that are kept
    varying: set[str]
    time: pd.Series | None  # of the subjects' rows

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
        times = None if clock is None else table.whole(clock).iloc[places]
        sources, incomplete, varying = {}, [], set()
        for name in dict.fromkeys(x for node in variables for x in names_in(node)):
            if name in passed_over or not table.has_column(name):
                continue
            column = table.column(name).iloc[places]
            source, varies = subjects.source_rows(column)
            if varies.any():
                varying.add(name)
                if column.hasnans and times is not None:
                    _refuse_gaps(column, times, subjects)
                continue
            sources[name] = np.where(source < 0, -1, places[source])
            if (source < 0).any():
                incomplete.append(name)
                if id is not None and len(table) < len(table.frame):
                    _from_other_rows(sources[name], table, name, subjects)
            if (sources[name] < 0).all():
                raise DataError(
                    f"'{name}' has no values, so there is nothing to impute it from. Check the "
                    "column, or leave it out of the formula."
                )
        return cls(table, subjects, places, sources, incomplete, varying, times)

    def changing(self, variables: Sequence[Node], subjects: Ints) -> dict[str, pd.DataFrame]:
        """Of those variables' other columns: each `value`, by `subject` among these and `time`."""
        names, found = {x for node in variables for x in names_in(node)}, {}
        if self.time is None:
            return {}
        number = pd.Index(subjects).get_indexer(pd.Index(self.subjects.of_row))
        for name in sorted(names & self.varying):
            given = {"subject": number, "time": self.time.array}
            rows = pd.DataFrame(given | {"value": self.table.column(name).array[self.places]})
            rows = rows[number >= 0].dropna().drop_duplicates(["subject", "time"])
            found[name] = rows.sort_values(["subject", "time"])
        return found

    def refuse_other_uses(self, uses: Mapping[str, Collection[Node]]) -> None:
        for role, nodes in uses.items():
            for name in sorted({x for node in nodes for x in names_in(node)} & {*self.incomplete}):
                if not (lacks := self.sources[name] < 0).any():
                    continue
                gaps = self.table.column(name).isna().to_numpy()[self.places]
                how = "out of the table"
                if (gaps == lacks[self.subjects.of_row]).all() and len(gaps) == len(
                    self.table.frame
                ):
                    how = f"out with {arguments(subset=f'!is.na({as_code(column_node(name))})')}"
                raise DataError(
                    f"'{name}' is missing for {self.subjects.name(lacks)}, and is in {role}, where "
                    f"it cannot be imputed. Take it out of there; or leave those subjects {how}; "
                    "or give your own imputations' fits to `pool`."
                )

    def completed(self, sources: Mapping[str, Ints], chosen: Bools) -> pd.DataFrame:
        """With those values in all the rows of the `chosen` subjects. Types are kept."""
        frame = self.table.frame.copy(deep=False)
        for name in self.incomplete:
            source = sources.get(name, self.sources[name])
            is_filled = (chosen & (source >= 0))[self.subjects.of_row]
            rows, found = np.arange(len(frame)), str(find_column(frame, name))
            rows[self.places[is_filled]] = source[self.subjects.of_row[is_filled]]
            frame[found] = frame[found].array.take(rows)
        return frame


def _from_other_rows(source: Ints, table: Table, name: str, subjects: Subjects) -> None:
    """A subject's one value may be in a row that `subset` leaves out, such as an undated one."""
    owner = subjects.ids.get_indexer(pd.Index(table.whole(table.arguments["id"])))
    rows = np.flatnonzero(owner >= 0)
    found, varies = Subjects(subjects.ids, owner[rows]).source_rows(table.column(name).iloc[rows])
    if not varies.any():
        source[(source < 0) & (found >= 0)] = rows[found[(source < 0) & (found >= 0)]]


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
