"""With perfect tests at every visit, the model is R's glm. The rest is in continuous time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.arrays import sum_by
from pymissurv.errors import DataError, Notes
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit, fit_study
from pymissurv.results.view import FitView
from pymissurv.studies.repeated.tests import RepeatedTests

from ..case import BY_TERM, WITH_DESIGN, Case, Checks, Reading, count, term_columns
from .adjusted_ph_continuous import at_entry, continuous_cases

_MOST_GLM_CELLS = 50_000_000


def checks(fit: AdjustedPHFit) -> Checks:
    given, source = fit._solution.model.tests, FitView(fit).source
    has_row_a_test = source is not None and "time" in source.arguments
    counts = {
        "rows": count(len(given.subject) if has_row_a_test else fit.n, "used"),
        "subjects": count(fit.n, "used"),
        "events": count(given.positive.sum(), "positive tests"),
    }
    if (follow_up := given.follow_up) is None:
        counts["visit"] = pd.Series(given.visits).rename(lambda place: f"number {place + 1}")
        left = ["the correction for wrong results and missed visits, and the curve's limits."]
        reading = Reading(("read_tests", "on_visits"), counts, given.design)
        return Checks(reading, [_against_glm(fit, given.at_face_value())], left)
    counts["deaths"] = count(follow_up.died.sum(), "in all")
    counts["follow_up"] = count((follow_up.exit - given.entry_times).sum(), "in all")
    counts[BY_TERM] = pd.Series(at_entry(given.covariates).mean(axis=0), given.design.names)
    cases, left = continuous_cases(fit, given)
    if follow_up.death is not None and follow_up.death.design is not given.design:
        left.append("the design of `death_formula`, since R is given ours.")
    return Checks(Reading(("read_tests", "own_times"), counts, given.design), cases, left)


def _against_glm(fit: AdjustedPHFit, tests: RepeatedTests) -> Case:
    first_positive = tests.first_positive
    subject, visit = np.nonzero(tests.followed().T)
    event, interval = (
        visit == first_positive[subject],
        tests.groups.codes[subject] * len(tests.visits) + visit,
    )
    _, interval = np.unique(interval, return_inverse=True)
    if len(event) * (interval.max() + len(tests.design.names)) > _MOST_GLM_CELLS:
        raise DataError("These data are too many for R's glm. Cross-check a fit to a sample.")
    complete = replace(tests, subject=subject, visit=visit, positive=event, gold=event & False)
    ours = fit_study(fit.formula, complete, 1.0, fit.conf_level, Notes())
    share = sum_by(interval, event, 0) / sum_by(interval, None, 0)
    if not ours.converged or not ((share > 0) & (share < 1)).any():
        raise DataError(
            "At face value these data give no finite estimate, so there is nothing to compare. "
            "See `fit.naive_fit.diagnostics`."
        )
    covariates = (
        tests.covariates[visit, subject]
        if tests.covariates.ndim == 3
        else tests.covariates[subject]
    )
    columns = {"subject": subject, "interval": interval, "event": event.astype(int)}
    data = pd.DataFrame(
        columns | {"weight": tests.weights.values[subject]} | term_columns(covariates)
    )
    if tests.clusters is not None:
        data["cluster"] = tests.clusters[subject]
    offset = 0.0 if tests.offset is None else tests.offset
    data["offset"] = np.broadcast_to(offset, (len(tests.visits), len(tests.ids)))[visit, subject]
    terms = len(tests.design.names)
    values = {
        "coefficient": ours.params.iloc[:terms],
        "std_err": ours.std_errors.iloc[:terms],
        "hazard": ours.params.iloc[terms:][(share > 0) & (share < 1)],
    }
    if not tests.weights.sampling:
        values["log_likelihood"] = pd.Series([ours.log_likelihood], ["the maximum"])
    text = (
        "Perfect tests at every visit up to the first positive, where the model is a cloglog glm."
    )
    settings = {"robust": str(tests.needs_sandwich).upper()}
    return Case(text, "glm", data, values, 1e-6, settings, from_reading=WITH_DESIGN)
