"""Decide what one row a subject means: a result at the last of some visits, or an exact time."""

from dataclasses import replace

from pymissurv.arrays import Floats
from pymissurv.columns.visits import check_supported, has_no_schedule
from pymissurv.formula.model import Formula, SurvCall
from pymissurv.formula.syntax import as_code
from pymissurv.formula.table import Table
from pymissurv.studies.advice import arguments, condition_for, surv_code, surv_nodes, with_outcome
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
    changes: dict[str, object] = {} if is_scattered else _as_intervals(formula, table, rows)
    changes |= {} if options.is_perfect else {"sensitivity": 1, "specificity": 1}
    changes |= {} if is_continuous else {"baseline": "spline"}
    if_exact = f"If the times are exact, fit them with {arguments(**changes)}."
    check_supported(len(grid), n_rows, None, options.is_perfect, notes, if_exact)
    if is_continuous and options.is_perfect:
        notes.add(f"Each event is taken to have come since the visit before. {if_exact}")
    return rows


def _as_intervals(formula: Formula, table: Table, rows: ResultRows) -> dict[str, object]:
    """The arguments that state that times are exact, however they are spaced."""
    assert isinstance(formula.outcome, SurvCall)
    entry, time, status = surv_nodes(formula.outcome)
    end = as_code(time)
    if status is not None:
        is_event = condition_for(status, table.values(status).iloc[rows.kept], rows.result == 1)
        end = f"ifelse({is_event}, {end}, NA)"
    outcome = surv_code(time, end, "type='interval2'")
    return {"formula": with_outcome(formula, outcome), "entry": entry and as_code(entry)}
