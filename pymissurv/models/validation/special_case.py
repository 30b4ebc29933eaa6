"""With everyone validated, the method is R's survfit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.models.two_phase.special_case import endpoint_columns
from pymissurv.models.validation import validation_survival
from pymissurv.models.validation.fit import ValidationFit
from pymissurv.models.validation.weighted import Weighted
from pymissurv.results.special_case import (
    VALIDATED,
    Checks,
    against_survfit,
    counted_subjects,
    subjects_reading,
)
from pymissurv.weighting.checks import gold_of


def validation_checks(fit: ValidationFit) -> Checks:
    if isinstance(analysis := fit._analysis, Weighted):
        return _weighted_checks(fit, analysis)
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
    case = against_survfit(text, ours.curve, data, labels=fit.curve.strata)
    case = replace(case, from_reading=VALIDATED)
    text = "The naive curve, against survfit."
    naive = against_survfit(text, fit.naive, counted_subjects(fit.naive), prefix="naive ")
    return Checks(
        subjects_reading(fit.n, fit.naive.n_event.sum(), drops_weightless=True),
        [case, naive],
        ["what the subjects who were not validated add to the curve and its errors."],
    )


def _weighted_checks(fit: ValidationFit, analysis: Weighted) -> Checks:
    recorded, gold = analysis.data.recorded, gold_of(analysis.data)
    text = "The naive curve, against survfit."
    naive = against_survfit(text, fit.naive, endpoint_columns(recorded), prefix="naive ")
    text = "The curve, against survfit with our weights."
    rows = endpoint_columns(gold).assign(weight=analysis.calibration.totals)
    own = against_survfit(
        text, analysis.curve, rows.iloc[np.concatenate(gold.members)], errors=False
    )
    ours = {name: own.ours[name] for name in ("time", "survival")}
    own = replace(
        own, ours=ours, settings=own.settings | {"conf.type": '"none"'}, from_reading=None
    )
    return Checks(
        subjects_reading(fit.n, fit.naive.n_event.sum(), drops_weightless=True),
        [naive, own],
        ["the weights, and the curve's errors."],
    )
