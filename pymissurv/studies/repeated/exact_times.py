"""Decide what one row a subject means: a result at the last of some visits, or an exact time."""

from dataclasses import replace

from pymissurv.arrays import Floats
from pymissurv.columns.visits import check_supported, has_no_schedule
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.table import Table
from pymissurv.studies.advice import arguments, as_argument, as_intervals, surv_nodes, with_outcome
from pymissurv.studies.repeated.options import Options
from pymissurv.studies.repeated.result_rows import ResultRows


def exact_or_on_visits(
    formula: Formula, table: Table, rows: ResultRows, options: Options, grid: Floats, n_rows: int
) -> ResultRows:
    """For a call with no `visits`, whose baseline is settled. `grid` has the distinct times."""
    is_continuous, notes = options.baseline.kind != "visits", table.notes
    is_scattered = has_no_schedule(grid, n_rows)
    if is_scattered and is_continuous and options.is_perfect:
        notes.add(
            "The times follow no schedule, so each event is taken to have come exactly at its "
            "time. If events were found at visits, give the planned times as `visits`."
        )
        return replace(rows, implies_earlier_negatives=False, is_exact=rows.result == 1)
    changes: dict[str, object] = {} if is_scattered else _stated_exact(formula, table)
    changes |= {} if options.is_perfect else {"sensitivity": 1, "specificity": 1}
    changes |= {} if is_continuous else {"baseline": "spline"}
    if_exact = f"If the times are exact, fit them with {arguments(**changes)}."
    check_supported(len(grid), n_rows, None, options.is_perfect, notes, if_exact)
    if is_continuous and options.is_perfect:
        notes.add(f"Each event is taken to have come since the visit before. {if_exact}")
    return rows


def _stated_exact(formula: Formula, table: Table) -> dict[str, object]:
    """The arguments that state that times are exact, however they are spaced."""
    call = formula.outcome
    assert isinstance(call, SurvCall)
    outcome, entry = as_intervals(call, table, call.evaluate(table).event == 1), surv_nodes(call)[0]
    return {"formula": with_outcome(formula, outcome), "entry": entry and as_argument(entry)}
