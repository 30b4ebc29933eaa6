"""R's survey fits the same estimator. coxph checks the two fits of which it is made."""

import numpy as np
import pandas as pd

from pymissurv.errors import DataError
from pymissurv.models.two_phase.fit import ValidationPHFit
from pymissurv.studies.two_phase import Records

from ..case import WITH_DESIGN, Case, Checks, Reading, count, event_rows, subjects_reading

_TOLERANCE = 1e-6


def checks(fit: ValidationPHFit) -> Checks:
    if not (fit.converged and fit.naive_fit.converged):
        raise DataError("This fit has no finite estimate to check. See `fit.diagnostics`.")
    data, own = fit._data, fit._solution
    sample, names = data.sample, own.records.design.names
    plain = subjects_reading(fit.n, data.recorded.times.event.sum(), design=data.recorded.design)
    counts = plain.counts | {"validated": count(len(sample.validated), "in all")}
    reading = Reading((*plain.scripts, "read_validated"), counts, plain.design, plain.settings)
    # R's gold design is matched to ours by the recorded one's names.
    is_read = names == data.recorded.design.names
    gold = _columns(own.records).set_axis(sample.validated)
    whole = _columns(data.recorded).join(gold.add_prefix("gold."))
    chance = np.nan if sample.probability is None else sample.probability
    whole = whole.assign(sampled=sample.strata.codes, probability=chance)
    cases = [
        _unweighted("The naive fit", fit.naive_fit, "naive ", WITH_DESIGN),
        _unweighted(
            "The complete cases",
            fit.complete_case_fit,
            "complete-case ",
            "gold_rows()" if is_read else None,
        ),
    ]
    if len(sample.validated) < fit.n:
        cases.append(
            Case(
                "The coefficients themselves, against survey's twophase and calibrate.",
                "survey",
                whole,
                {"coefficient": fit.params},
                _TOLERANCE,
                {"rakes": str(fit.method == "raking").upper()},
                from_reading="both_phases()" if is_read else None,
                needs="survey",
            )
        )
    return Checks(
        reading, cases, ["the curve; and the weighted fit's errors, which survey makes smaller."]
    )


def _unweighted(title: str, fit: ValidationPHFit, prefix: str, from_reading: str | None) -> Case:
    solution = fit._solution
    names = solution.records.design.names
    ours = {
        "coefficient": pd.Series(solution.estimate.coefficients, names),
        "std_err": pd.Series(solution.std_errors, names),
    }
    text, data = f"{title}, against coxph with robust errors.", _columns(solution.records)
    return Case(text, "coxph", data, ours, _TOLERANCE, prefix=prefix, from_reading=from_reading)


def _columns(records: Records) -> pd.DataFrame:
    terms = {f"x.{number}": x for number, x in enumerate(records.covariates.T, 1)}
    offset = 0.0 if records.offset is None else records.offset
    return event_rows(records.times, records.counts).assign(offset=offset, **terms)
