"""With everyone validated, the method is R's survfit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.models.validation import validation_survival
from pymissurv.models.validation.fit import ValidationFit
from pymissurv.models.validation.weighted import Weighted
from pymissurv.weighting.checks import gold_of

from ..case import (
    VALIDATED,
    Case,
    Checks,
    against_survfit,
    counted_subjects,
    event_rows,
    naive_case,
    subjects_reading,
)


def checks(fit: ValidationFit) -> Checks:
    reading = subjects_reading(fit.n, fit.naive.n_event.sum(), drops_weightless=True)
    if isinstance(analysis := fit._analysis, Weighted):
        recorded = analysis.data.recorded
        cases = [naive_case(fit, event_rows(recorded.times, recorded.counts)), _weighted(analysis)]
        return Checks(reading, cases, ["the weights, and the curve's errors."])
    parts, visits = [], analysis.data.visits
    for stratum, table in enumerate(analysis.data.tables):
        gold, seen = np.nonzero(table.both)
        true = {"time": visits[gold // 2], "status": 1 - gold % 2, "weight": table.both[gold, seen]}
        other = {"seen": visits[seen // 2], "seen_status": 1 - seen % 2, "stratum": stratum}
        parts.append(pd.DataFrame(true | other))
    data = pd.concat(parts, ignore_index=True)
    method: Any = fit.method
    ours = validation_survival(
        "Surv(seen, seen_status) ~ stratum",
        data,
        gold="Surv(time, status)",
        method=method,
        weights="weight",
        conf_level=fit.conf_level,
    )
    text = "The validated alone, with whom the method is survfit of the gold endpoint."
    case = against_survfit(text, ours.curve, data, labels=fit.curve.strata, from_reading=VALIDATED)
    left = ["what the subjects who were not validated add to the curve and its errors."]
    return Checks(reading, [case, naive_case(fit, counted_subjects(fit.naive))], left)


def _weighted(analysis: Weighted) -> Case:
    text, gold = "The curve, against survfit with our weights.", gold_of(analysis.data)
    rows = event_rows(gold.times, analysis.calibration.totals).iloc[np.concatenate(gold.members)]
    case = against_survfit(text, analysis.curve, rows, errors=False, from_reading=None)
    ours = {name: case.ours[name] for name in ("time", "survival")}
    return replace(case, ours=ours, settings=case.settings | {"conf.type": '"none"'})
