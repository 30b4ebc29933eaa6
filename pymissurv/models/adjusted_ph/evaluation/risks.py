"""The fit's own risks by a horizon, from what is known of each subject at entry."""

from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.errors import DataError, Notes
from pymissurv.formula.syntax import names_in
from pymissurv.models.adjusted_ph.curves.states import Members, Projection
from pymissurv.models.adjusted_ph.evaluation.scores import SubjectRows
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.results.averaging import Setting

_ROUGH_STEPS = 8  # for the Jacobian
DIGITS = 12  # so that rounding errors break no ties


def own_risks(solution: Solution[Any], rows: SubjectRows, horizon: float) -> tuple[Floats, Floats]:
    """As `predict` gives them; and their Jacobian, as subjects by parameters."""
    model, point, size = solution.model, solution.best.point, len(rows.ids)
    projection, times = Projection(model, model.start), np.array([horizon])
    risks, jacobian = np.empty(size), np.zeros((size, len(point)))
    starts = [0] if model.tests.follow_up is None else [0, *model.tests.cuts]
    rough = np.linspace(model.start, horizon, _ROUGH_STEPS + 1)[1:] if model.has_death else times
    for number, some in _setting(solution, rows).batches(size):
        ones = np.ones(len(some.subjects))
        people = model.people(model.likelihood.strata[number], some, np.outer(starts, ones))
        members = Members(number, people, ones, some.subjects)
        for part, free, _ in projection.blocks(members, times, point, rough=False):
            risks[part.curves] = 1 - free[0, 0]
        for part, _, of_free in projection.blocks(members, rough, point, rough=True, jacobian=True):
            jacobian[np.ix_(part.curves, model.likelihood.places[number])] = -of_free[:, 0, -1]
    return risks.clip(0, 1).round(DIGITS), jacobian


def _setting(solution: Solution[Any], rows: SubjectRows) -> Setting:
    tests, table, size = solution.model.tests, rows.table, len(rows.ids)
    designs = [each.design for each in tests.all_predictors]
    if solution.best.unidentified.any():
        raise DataError("This fit has no estimate of its risks: see `fit.diagnostics`.")
    for node in (x for each in designs for x in each.times):
        raise DataError(
            f"'{node.text}' depends on the time, so the fit has no risks from the values at entry. "
            "Use `time_varying` in its place, or give a `score`."
        )
    nodes = [x for each in designs for x in (*each.terms.variables, *each.terms.strata)]
    names = dict.fromkeys(x for node in nodes for x in names_in(node) if table.has_column(x))
    columns = {x: rows.at_entry(table.kept(table.column(x))) for x in names}
    frame = pd.DataFrame(columns or {"subject": pd.Series(range(size))}).set_axis(rows.ids)
    new = {id(design): design for design in designs}
    coded = {key: design.new_rows(frame, Notes()) for key, design in new.items()}
    each = [coded[id(design)] for design in designs]
    strata = tests.groups.places_of(each[0].strata, size)
    return Setting(np.arange(size), strata, [x.covariates for x in each], [x.offset for x in each])
