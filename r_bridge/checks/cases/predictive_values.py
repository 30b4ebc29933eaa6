"""At predictive values of 1, the method is R's survfit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.models.predictive_values import predictive_value_survival
from pymissurv.models.predictive_values.fit import PredictiveValueFit

from ..case import (
    VALIDATED,
    Case,
    Checks,
    against_survfit,
    counted_subjects,
    stratum_numbers,
    subjects_reading,
)

_PERFECT = {
    "ppv": {"omega1": 0, "omega2": 0, "tau0": 1},
    "constant_ppv": {"tau0": 1},
    "npv": {"psi1": 0, "psi2": 0, "gamma0": 1},
}


def checks(fit: PredictiveValueFit) -> Checks:
    naive, perfect, correction = fit.naive, _PERFECT[fit.model], fit._correction
    left = ["the correction at other predictive values, and their fit to a pilot."]
    if correction.resampling is not None:
        data = counted_subjects(naive)
        ours = predictive_value_survival(
            "Surv(time, status) ~ stratum",
            data,
            params=perfect,
            weights="weight",
            conf_level=fit.conf_level,
        )
        text = "Predictive values of 1, at which the method is survfit of the error-prone endpoint."
        first = float(ours.curve.time.min())
        case = against_survfit(text, ours.curve, data[data["time"] >= first], labels=naive.strata)
        cases = [replace(case, from_reading=f"rows[rows$time >= {first!r}, ]")]
        if not correction.parameters.known:
            text, pilot = "The pilot's gold endpoint, against survfit.", fit.complete_case
            case = against_survfit(text, pilot, counted_subjects(pilot), prefix="gold ")
            cases.append(replace(case, from_reading=f"subset({VALIDATED}, time >= {first!r})"))
        reading = subjects_reading(fit.n, naive.n_event.sum(), drops_weightless=True)
        return Checks(reading, cases, left)
    curve = predictive_value_survival(naive, params=perfect, visits=np.unique(fit.curve.time)).curve
    data = pd.concat(
        pd.DataFrame({"stratum": stratum_numbers(each), "time": each.time, "survival": values})
        for each, values in [(naive, naive.survival), (curve, np.nan)]
    )
    ours_survival = pd.Series(curve.survival, [f"time {time:.8g}" for time in curve.time])
    text = "Predictive values of 1, at which the method reads the given curve at the visits."
    case = Case(text, "stepfun", data.reset_index(drop=True), {"survival": ours_survival}, 1e-8)
    return Checks(None, [case], [*left, "the errors, since a curve has no subjects for survfit."])
