"""Read the scores to be judged, with one value for each subject of a study."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.convert import as_numbers, as_times
from pymissurv.columns.rows import rows_where
from pymissurv.errors import DataError, Notes, first_few
from pymissurv.formula.model import SurvCall, formula_and_table
from pymissurv.formula.table import Table
from pymissurv.results.call import Call
from pymissurv.studies.repeated.tests import RepeatedTests

OWN = "the fit's risks"


@dataclass(frozen=True)
class SubjectRows:
    """The user's table. `subject` and `time` are by kept row, with -1 for a dropped subject."""

    table: Table
    ids: pd.Index
    all_ids: pd.Series  # by row, kept or not
    subject: Ints
    time: Floats  # since entry
    is_by_test: bool
    notes: Notes

    @classmethod
    def of(cls, call: Call, tests: RepeatedTests, notes: Notes) -> "SubjectRows":
        formula, table = formula_and_table(call.formula, call.data, Notes(), takes_cluster=True)
        is_by_test = not isinstance(formula.outcome, SurvCall)
        name = call.options["id"] or ("id" if is_by_test else None)
        all_ids = table.index.to_series() if name is None else table.ids(name)
        if name is None and all_ids.duplicated().any():
            raise DataError("The table's row labels repeat. Give `id`, or use reset_index().")
        table.keep(call.options["subset"])
        subject, time = tests.ids.get_indexer(pd.Index(table.kept(all_ids))), np.zeros(len(table))
        if is_by_test:
            time = as_times(table.argument(call.options["time"] or "time", "time"))
            time = time - tests.entry_times[0] * (1 + 1e-7)
        return cls(table, tests.ids, all_ids, subject, time, is_by_test, notes)

    def at_entry(self, column: pd.Series) -> pd.Series:
        """From a value by kept row, or NaN where a subject has none."""
        rows = np.flatnonzero((self.subject >= 0) & column.notna().to_numpy())
        codes, source = pd.factorize(column)[0], np.full(len(self.ids), -1)
        source[self.subject[rows]] = rows
        varying = self.subject[rows[codes[rows] != codes[source[self.subject[rows]]]]]
        if varying.size:
            early = rows[self.time[rows] <= 0]
            early, source[varying] = early[np.argsort(self.time[early], kind="stable")], -1
            source[self.subject[early]] = early
            if (is_late := np.isin(np.arange(len(source)), varying) & (source < 0)).any():
                raise DataError(
                    f"'{column.name}' changes over time, and has no value at entry for "
                    f"{rows_where(self.ids, is_late, 'subject')}. A later value may know the "
                    "outcome. Add rows at entry, or give the first value a column of its own."
                )
            self.notes.add(f"'{column.name}' changes over time. Its value at entry was used.")
        return column.iloc[source].reset_index(drop=True).where(source >= 0)

    def score(self, given: Any, name: str) -> Floats:
        if self._is_by_subject(given):
            values = as_numbers(given.rename(name).reindex(self.ids))
        else:
            try:
                column = self.table.argument(given, "score", vector=True)
            except DataError as error:
                if not isinstance(given, str):
                    raise
                hint = "For a column that was added after the fit, give its values."
                raise DataError(f"{error} {hint}") from error
            values = self.at_entry(pd.Series(as_numbers(column), name=name)).to_numpy()
        if (missing := np.isnan(values)).any():
            raise DataError(
                f"The score '{name}' is missing for {rows_where(self.ids, missing, 'subject')}. "
                "Fill it in, or give the other subjects' rows as `newdata`."
            )
        return values

    def _is_by_subject(self, given: Any) -> bool:
        if not isinstance(given, pd.Series) or not given.index.is_unique:
            return False
        if given.index.name is not None and given.index.name == self.all_ids.name:
            return True
        is_by_row = given.index.equals(self.table.frame.index) or (
            len(given) == len(self.all_ids) > self.all_ids.nunique()
        )
        return not is_by_row and bool(given.index.isin(self.all_ids).all())


def named_scores(given: Any, table: Table, notes: Notes) -> dict[str, Any]:
    """By name. None stands for the fit's own risks."""

    def resolved(each: Any) -> Any:
        if isinstance(each, str) and each == "risk" and not table.has_column(each):
            notes.add("The table had no column 'risk', so that means the fit's own risks.")
            return None
        return each

    def name_of(each: Any, default: str) -> str:
        if each is None or isinstance(each, str):
            return OWN if each is None else each
        return str(getattr(each, "name", None) or default)

    if isinstance(given, Mapping | pd.DataFrame) and by_horizon(given) is None:
        found = {str(name): resolved(each) for name, each in given.items()}
    else:
        is_list = isinstance(given, list | tuple) and all(
            each is None or hasattr(each, "__len__") for each in given
        )
        scores = list(map(resolved, given if is_list else [given]))
        found = {
            name_of(x, f"score {k}" if is_list else "score"): x for k, x in enumerate(scores, 1)
        }
        if len(found) < len(scores):
            raise DataError("Two scores have one name. Give `score` a mapping from names to them.")
    if not found:
        raise DataError("`score` is empty. Name a column, or leave it out for the fit's own risks.")
    return found


def by_horizon(given: Any) -> dict[float, Any] | None:
    """A score that has a risk for each horizon, as in {2: "risk2", 5: "risk5"}."""
    with suppress(TypeError, ValueError):
        if isinstance(given, Mapping) and given:
            return {float(time): each for time, each in given.items()}
    return None


def for_horizon(given: Any, horizon: float, name: str) -> Any:
    if (risks := by_horizon(given)) is None:
        return given
    for time, each in risks.items():
        if np.isclose(time, horizon, rtol=1e-7, atol=0):
            return each
    raise DataError(
        f"The score '{name}' has risks for the horizons {first_few(risks)}, but not for "
        f"{horizon:g}. Add it. If those are the names of scores, use words."
    )
