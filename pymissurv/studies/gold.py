"""Read the gold-standard endpoint and covariates, which only the validated subjects have."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.convert import as_times, check_one_unit
from pymissurv.columns.dates import duration_days
from pymissurv.columns.frames import find_column, from_r_if_needed
from pymissurv.columns.labels import label, sorted_levels
from pymissurv.columns.rows import rows_where
from pymissurv.columns.surv import Surv, origin_of
from pymissurv.errors import AssumptionWarning, DataError, FitWarning, Notes, first_few
from pymissurv.formula.evaluate import in_type_of
from pymissurv.formula.model import SurvCall
from pymissurv.formula.syntax import Node, column_node, parse
from pymissurv.formula.table import Table
from pymissurv.formula.values import LABELLED, Kind, kind_of, with_levels
from pymissurv.studies.advice import surv_nodes

_OTHER_UNIT = 3
_FEWEST_PAIRS = 10


def read_gold(gold: Any, table: Table, seen: Surv) -> Floats:
    """Any entry, then the time and the status. Both are NaN for a subject not validated."""
    gold = from_r_if_needed(gold)
    call, entry = _without_entry(_gold_call(gold, table))
    surv = call.evaluate(table)
    if surv.type != "right":
        raise DataError(f"`gold` is of type '{surv.type}'. This method needs Surv(time, status).")
    is_duration = origin_of(gold if isinstance(gold, Surv) else surv).from_durations
    units, values = (
        {"the endpoint": origin_of(seen).from_durations, "gold": is_duration},
        surv.values,
    )
    if entry is not None:
        column = table.values(entry)
        values = np.column_stack([as_times(column), values])
        if not isinstance(gold, Surv):
            units[entry.text] = duration_days(column) is not None
        if (values[:, 0] >= values[:, 1]).any():
            table.unlike_r.append("Surv() takes a gold time that is not after entry as missing")
    if not surv.isna().all():
        check_one_unit(units)
    no_time, no_status = np.isnan(surv.values).T
    for rows, problem in [
        (no_status & ~no_time, "time without its status"),
        (no_time & ~no_status, "status without its time"),
        (np.isnan(values[:, 0]) & ~no_time, "time without its entry"),
    ]:
        if rows.any():
            raise DataError(
                f"There is a gold {problem} in {rows_where(table.index, rows)}. Give both, or "
                "leave both missing for a subject who was not validated."
            )
    _note_other_unit(call.text, surv.time, seen.time, table.notes)
    return values


def _note_other_unit(name: str, gold: Floats, seen: Floats, notes: Notes) -> None:
    """Errors move some of the times, and a unit moves them all."""
    both = (gold > 0) & (seen > 0)
    if both.sum() < _FEWEST_PAIRS:
        return
    ratios = np.quantile(gold[both] / seen[both], [0.1, 0.5, 0.9])
    if ratios[0] >= _OTHER_UNIT or ratios[2] <= 1 / _OTHER_UNIT:
        notes.add(
            f"The times in {name} are typically {ratios[1]:.3g} times the error-prone ones. Check "
            "that both have the same unit and origin.",
            AssumptionWarning,
        )


def _without_entry(call: SurvCall) -> tuple[SurvCall, Node | None]:
    """A review may find that the event came before entry, which a Surv cannot hold."""
    entry, time, status = surv_nodes(call)
    if entry is None or status is None or call.type not in (None, "counting"):
        return call, None
    return SurvCall(call.text, {"time": time, "event": status}, None), entry


def _gold_call(gold: Any, table: Table) -> SurvCall:
    node = None
    if isinstance(gold, str):
        is_column = SurvCall.of(column_node(gold), table.frame) is not None
        node = column_node(gold) if is_column or "Surv" not in gold else parse(gold)
    elif isinstance(gold, Surv) and len(gold) == len(table.frame):
        parts = {f"(gold {name})": values for name, values in gold.to_frame().items()}
        table.columns |= {name: values.rename(name[1:-1]) for name, values in parts.items()}
        kind = "" if gold.type in ("right", "counting") else f", type='{gold.type}'"
        node = parse(f"Surv({', '.join(f'`{name}`' for name in parts)}{kind})")
    if node is None or (call := SurvCall.of(node, table.frame)) is None:
        raise DataError(
            "`gold` must name the gold-standard columns, as in 'Surv(gold_time, gold_status)', or "
            f"be a Surv with a row for each of the {len(table.frame):,} subjects."
        )
    table.arguments["gold"] = node
    return call


def read_gold_covariates(given: Any, table: Table, used: Collection[str]) -> dict[str, pd.Series]:
    """Whole columns of gold values, by the name in the formula of what each corrects."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise DataError(
            "`gold_covariates` must pair each error-prone column with its gold one, as in "
            "{'bmi': 'gold_bmi'}."
        )
    columns = {}
    for key, gold in given.items():
        table.column(key, "gold_covariates")
        column = find_column(table.frame, key)
        names = [name for name in used if find_column(table.frame, name) == column]
        if not names:
            raise DataError(
                f"`gold_covariates` has '{key}', which is not on the right of the formula. Write "
                "the formula with the error-prone columns, and give {'error-prone': 'gold'}. A "
                "gold time or status goes in `gold`."
            )
        node = table.expression(gold, "gold_covariates")
        for name in names:
            columns[name], number = table.whole(node), len(columns) + 1
            table.arguments |= {f"gold_{number}": node, f"gold_for_{number}": column_node(name)}
    return columns


def corrected(table: Table, name: str, gold: pd.Series) -> pd.Series:
    """The gold values where there are any, and otherwise the recorded ones."""
    recorded = table.column(name)
    if kind_of(recorded) in LABELLED:
        known = sorted_levels(recorded)
        if new := [each for each in sorted_levels(gold) if each not in known]:
            table.notes.add(
                f"'{gold.name}' has labels that '{name}' never has ({first_few(new)}). They count "
                "as new categories: if they are not, code the two columns alike.",
                FitWarning,
            )
        if kind_of(recorded) is Kind.FACTOR:
            levels = dict.fromkeys([*map(label, recorded.cat.categories), *new])
            recorded = with_levels(recorded, levels, bool(recorded.cat.ordered))
    try:
        gold = in_type_of(recorded, gold)
    except ValueError:
        raise DataError(
            f"'{name}' is {kind_of(recorded).value}, but its gold value '{gold.name}' is "
            f"{kind_of(gold).value}. Code the two columns alike."
        ) from None
    if kind_of(recorded) in (Kind.NUMBER, Kind.LOGICAL):
        dtype = "float64" if kind_of(recorded) is Kind.NUMBER else "boolean"
        recorded, gold = (
            each.astype(pd.api.types.pandas_dtype(dtype)) for each in (recorded, gold)
        )
    return gold.where(gold.notna(), recorded).rename(name)
