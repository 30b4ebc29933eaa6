"""Judge risk scores against the true event, which the tests show only imperfectly."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, divide_or_zero
from pymissurv.columns.arguments import as_count
from pymissurv.columns.convert import as_time_list
from pymissurv.errors import DataError, Notes, counted
from pymissurv.inference.intervals import critical_value, wald_p_values
from pymissurv.inference.parallel import one_blas_thread
from pymissurv.models.adjusted_ph.evaluation.cohort import Cohort, checked_horizon, refitted
from pymissurv.models.adjusted_ph.evaluation.judgement import Judgement
from pymissurv.models.adjusted_ph.evaluation.measures import Ranking
from pymissurv.models.adjusted_ph.evaluation.result import KEYS, Evaluation
from pymissurv.models.adjusted_ph.evaluation.risks import own_risks
from pymissurv.models.adjusted_ph.evaluation.scores import (
    SubjectRows,
    by_horizon,
    for_horizon,
    named_scores,
)
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.results.call import Call

__all__ = ["Cohort", "Evaluation", "evaluate"]

_DIFFERENCES = ["score", "against", "horizon", "estimate", "std_err", "lower", "upper", "p_value"]


def evaluate(
    fit: Any,
    cohort_of: Callable[[Any], Cohort],
    horizon: Any,
    score: Any,
    newdata: Any,
    groups: int,
    notes: Notes,
) -> Evaluation:
    own = cohort_of(fit)
    if own.call is None:
        raise DataError("A naive fit cannot be evaluated. Use the fit itself: it gives both.")
    times, groups = (
        np.unique(as_time_list(horizon, "horizon")),
        as_count(groups, "groups", minimum=1),
    )
    cohort = own if newdata is None else cohort_of(refitted(own.call, newdata, notes))
    assert cohort.call is not None
    solution, parts, differences = cohort.solution, [], []
    rows = SubjectRows.of(cohort.call, solution.model.tests, notes)
    is_dated = not (rows.is_by_test or cohort.has_naive) and own.call.options["visits"] is None
    horizons = [checked_horizon(each, solution, is_dated, notes) for each in times.tolist()]
    scores = named_scores(score, rows.table, notes)
    with one_blas_thread():
        for time in horizons:
            influences = {}
            for name, given in scores.items():
                if given is None:
                    fitted = checked_horizon(time, own.solution, is_dated, notes)
                    values, jacobian = own_risks(own.solution, rows, fitted)
                else:
                    values = rows.score(for_horizon(given, time, name), name)
                is_shared = given is not None and len(times) > 1 and by_horizon(given) is None
                is_risk = _is_risk(name, values, is_shared, notes)
                judged = Judgement(
                    name, time, Ranking.of(values), is_risk, solution, cohort.has_naive
                )
                table = judged.summary(notes)
                if given is None and newdata is None:
                    table = judged.less_optimism(table, jacobian, notes)
                tables = (table, judged.calibration(groups), judged.roc())
                parts.append([_labelled(each, name, time) for each in tables])
                found = {x: judged.measures[x] for x in ("auc", "brier")}
                influences[name] = {k: (x.value, judged.influence_on(x)) for k, x in found.items()}
            differences += _differences(influences, time, solution)
    if len(scores) > 1 and newdata is None and any(x is None for x in scores.values()):
        notes.add("The differences use the apparent values, which favour the fit's own risks.")
    summary, calibration, roc = (
        pd.concat(each, ignore_index=bool(k)) for k, each in enumerate(zip(*parts, strict=True))
    )
    contrasts = pd.DataFrame(differences, columns=["measure", *_DIFFERENCES]).dropna()
    contrasts = contrasts.set_index("measure").rename_axis(None)
    facts = _facts(cohort.call, solution, is_new=newdata is not None)
    return Evaluation(
        summary, calibration, contrasts, roc, solution.conf_level, facts, notes.texts()
    )


def _is_risk(name: str, values: Floats, is_shared: bool, notes: Notes) -> bool:
    if not np.ptp(values):
        raise DataError(
            f"The score ({name}) is constant, so it cannot rank the subjects. Give a `score` that "
            "differs between them, or fit with covariates."
        )
    if values.min() < 0 or values.max() > 1:
        notes.add(
            f"'{name}' runs from {values.min():.3g} to {values.max():.3g}, so it is no risk, and "
            "has no Brier score or calibration. For those, give its predicted risks by the horizon."
        )
        return False
    if is_shared:
        notes.add(
            f"'{name}' cannot be the risk by every horizon, so it has no Brier score or "
            "calibration. For those, give a risk for each, as in score={2: 'risk2', 5: 'risk5'}."
        )
    elif values.min() == 0 or values.max() == 1:
        notes.add(f"Some values of {name} are 0 or 1, so there is no calibration slope.")
    return not is_shared


def _labelled(table: pd.DataFrame, name: str, horizon: float) -> pd.DataFrame:
    return table.assign(score=name, horizon=horizon)[[*KEYS, *table.columns]]


def _differences(
    found: dict[str, dict[str, tuple[float, Floats]]], horizon: float, solution: Solution[Any]
) -> list[list[Any]]:
    """The scores are paired through each unit's influence on both."""
    rows, z = [], critical_value(solution.normal_level)
    for first, second in combinations(found, 2):
        for measure, (value, influence) in found[second].items():
            gap = value - found[first][measure][0]
            error = np.linalg.norm(influence - found[first][measure][1])
            statistic = divide_or_zero(np.array([gap]), np.array([error]))
            limits = [gap - z * error, gap + z * error]
            p_value = wald_p_values(statistic, solution.degrees_of_freedom)[0]
            rows.append([measure, second, first, horizon, gap, error, *limits, p_value])
    return rows


def _facts(call: Call, solution: Solution[Any], *, is_new: bool) -> tuple[str, ...]:
    model, tests, subset = solution.model, solution.model.tests, call.options["subset"]
    facts = [
        f"{counted(len(tests.ids), 'subject')} of {'`newdata`' if is_new else 'the fit'}"
        + (f", in the rows that meet {subset}" if isinstance(subset, str) else "")
        + f"; sensitivity {tests.sensitivity.description}"
        + f"; specificity {tests.specificity.description}",
        "A case has true onset by the horizon"
        + ", or had it at entry" * (tests.prevalence is not None)
        + "; one who dies first is a control" * model.has_death
        + "; those ill at entry are left out" * (model.baseline_npv < 1),
        *tests.weights.facts(),
    ]
    if tests.clusters is not None:
        facts.append(f"Robust errors for {tests.clusters.max() + 1:,} clusters")
    return tuple(facts)
