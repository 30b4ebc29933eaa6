"""Read a table in the roles that are chosen so far, and say in a sentence what it holds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.convert import as_binary, as_numbers
from pymissurv.columns.dates import as_dates, days_between, duration_days
from pymissurv.errors import DataError, Notes, counted
from pymissurv.formula.model import SurvCall
from pymissurv.formula.table import Table

ROLES = ["id", "time", "result", "status", "entry", "death", "subset"]
ROLES += ["gold_time", "gold_status", "gold_covariates"]


class Overview:
    """`subject`, `time`, `result` and `has_result` are by row, and the other arrays by subject."""

    def __init__(self, frame: pd.DataFrame, values: Mapping[str, Any], unit: str | None) -> None:
        """A role that is not chosen yet, or cannot be read, is NaN. The fit will say why."""
        table = Table(frame, Notes())
        table.keep(values.get("subset"))
        ids = table.ids(values["id"]) if values.get("id") else pd.Series(table.index)
        table.narrow(ids.notna().to_numpy())
        subject, found = pd.factorize(ids.dropna())

        def read(role: str, convert: Callable[[pd.Series], Floats]) -> Floats:
            try:
                return convert(table.argument(values.get(role), role))
            except DataError:
                return np.full(len(subject), np.nan)

        def largest(of_rows: Floats) -> Floats:
            return np.asarray(pd.Series(of_rows).groupby(subject).max(), np.float64)

        self.ids, self.subject, self.unit = pd.Index(found), subject, unit
        self.are_tests = bool(values.get("id"))
        self.time = time = read("time", _times)
        result = read("result" if "result" in values else "status", _flags)
        end, died = time, read("death", _flags)
        self.result = np.where(died == 1, np.nan, result)
        self.has_result = (read("result", lambda x: np.where(x.isna(), 0.0, 1)) == 1) & (died != 1)
        if values.get("death") and (
            call := SurvCall.of(table.expression(values["death"], ""), frame)
        ):
            surv = call.evaluate(table)
            end, died = np.fmax(surv.time, time), surv.event
        gold_time, gold = read("gold_time", _times), values.get("gold_covariates") or {}
        is_reviewed = [
            ~np.isnan(gold_time),
            *(table.argument(x, "").notna().to_numpy() for x in gold.values()),
        ]
        self.start = np.nan_to_num(largest(read("entry", _times)))
        self.end, self.died = largest(end), largest(died) == 1
        self.gold_time, self.gold_status = largest(gold_time), largest(read("gold_status", _flags))
        self.reviewed = int(np.any(is_reviewed, axis=0).sum())

    def sentence(self, *, start_is_a_test: bool) -> str:
        parts = [counted(len(self.ids), "person").replace("persons", "people")]
        has_time = ~np.isnan(self.time)
        if self.has_result.any() or not np.isnan(self.result).all():
            if not self.are_tests:
                parts.append(counted(int((self.result == 1).sum()), "event"))
            elif has_time.any():
                is_later = has_time if start_is_a_test else self.time > self.start[self.subject]
                parts.append(counted(int((is_later & self.has_result).sum()), "test"))
        if self.died.any():
            parts.append(counted(int(self.died.sum()), "death"))
        if self.reviewed:
            parts.append(f"{self.reviewed:,} with the gold standard")
        if has_time.any():
            span = np.nanmax(self.end) - min(self.start.min(), np.nanmin(self.time))
            length = f"{span:,.0f}" if span >= 10 else f"{span:.2g}"
            parts.append(f"over {length} {self.unit or 'units of time'}")
        return ", ".join(parts)


def _times(column: pd.Series) -> Floats:
    dates = as_dates(column)  # a survey keeps its dates
    days = duration_days(column) if dates is None else days_between(dates.min(), dates)
    return as_numbers(column if days is None else days)


def _flags(column: pd.Series) -> Floats:
    return as_binary(column, "")
