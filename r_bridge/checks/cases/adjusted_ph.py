"""With perfect tests at every visit, the model is R's glm. The other cases are beside this."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, sum_by
from pymissurv.errors import DataError, Notes
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit, fit_study
from pymissurv.models.adjusted_ph.nonparametric import AdjustedCurveFit
from pymissurv.results.view import FitView
from pymissurv.studies.repeated.tests import RepeatedTests

from ..case import BY_TERM, WITH_DESIGN, Case, Checks, Reading, count, term_columns
from ..reading import vector
from .adjusted_ph_continuous import at_entry, continuous_cases
from .adjusted_ph_msm import has_clear_prevalence, msm_cases, simplified_away

_MOST_GLM_CELLS = 50_000_000


def checks(fit: AdjustedPHFit | AdjustedCurveFit) -> Checks:
    if isinstance(fit, AdjustedCurveFit):
        raise DataError(
            "R has nothing like baseline='nonparametric' to compare with. Its `largest_gradient` "
            "shows that it is the maximum. Cross-check the fit with `baseline` left out."
        )
    given, source = fit._solution.model.tests, FitView(fit).source
    has_row_a_test = source is not None and "time" in source.arguments
    counts = {
        "rows": count(len(given.subject) if has_row_a_test else fit.n, "used"),
        "subjects": count(fit.n, "used"),
        "events": count(given.positive.sum(), "positive tests"),
    }
    design = replace(given.design, splits={})
    has_entry_tests = (given.visits[given.visit] <= given.entry_times[given.subject]).any()
    settings = {"entry_tests_count": str(has_entry_tests).upper()}
    if (follow_up := given.follow_up) is None:
        counts["visit"] = pd.Series(given.visits).rename(lambda place: f"number {place + 1}")
        script, (cases, left) = "on_visits", _visit_cases(fit, given)
    else:
        counts["deaths"] = count(follow_up.died.sum(), "in all")
        counts["follow_up"] = count((follow_up.exit - given.entry_times).sum(), "in all")
        counts[BY_TERM] = pd.Series(at_entry(given).mean(axis=0), design.names)
        script, (cases, left) = "own_times", continuous_cases(fit, given)
        if follow_up.death is not None and follow_up.death.design.terms is not design.terms:
            left.append("the design of `death_formula`, since R is given ours.")
    if given.prevalence is not None and given.prevalence.design.names:
        left.append("the design of `prevalent`, since R is given ours.")
    return Checks(Reading(("read_tests", script), counts, design, settings), cases, left)


def _visit_cases(fit: AdjustedPHFit, given: RepeatedTests) -> tuple[list[Case], list[str]]:
    """The cases, and what they leave out."""
    cases, left = _against_glm(fit, given.at_face_value()), list[str]()
    if given.prevalence is None:
        left.append("the correction for wrong results and missed visits, and the curve's limits.")
        return cases, left + ["`SinceOnset`, which R lacks."] * bool(given.sensitivity.since)
    if len(cases) == 1:
        left.append("the estimates for `prevalent`, which at face value are at or near a bound.")
    in_msm, not_in_msm = msm_cases(fit, given)
    if in_msm and (names := simplified_away(fit, given)):
        left.append(f"the {names}, in the correction: the special case in msm leaves them out.")
    return cases + in_msm, ["the curve's limits.", *left, *not_in_msm]


def _against_glm(fit: AdjustedPHFit, tests: RepeatedTests) -> list[Case]:
    """With a perfect test of everyone at entry, the prevalence is a logistic model apart."""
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
    if tests.prevalence is not None:
        complete = _with_entry_tests(complete, tests)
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
    terms, likelihood = len(tests.design.names), ours._solution.model.likelihood
    values = {
        "coefficient": ours.params.iloc[:terms],
        "std_err": ours.std_errors.iloc[:terms],
        "hazard": ours.params.iloc[likelihood.baselines.start :][(share > 0) & (share < 1)],
    }
    if not tests.weights.sampling and tests.prevalence is None:
        values["log_likelihood"] = pd.Series([ours.log_likelihood], ["the maximum"])
    text = (
        "Perfect tests at every visit up to the first positive, where the model is a cloglog glm."
    )
    settings = {"robust": str(tests.needs_sandwich).upper()}
    unseen = 0 if tests.clusters is None else len(np.setdiff1d(tests.clusters, data["cluster"]))
    settings["clusters_never_at_risk"] = str(unseen)
    cases = [Case(text, "glm", data, values, 1e-6, settings, from_reading=_split_in_r(tests))]
    if tests.prevalence is not None and has_clear_prevalence(ours):
        cases.append(_against_logistic(ours, complete, tests.prevalence.covariates))
    return cases


def _with_entry_tests(later: RepeatedTests, given: RepeatedTests) -> RepeatedTests:
    subject = np.append(np.arange(len(given.ids)), later.subject)
    order = np.argsort(subject, kind="stable")
    return replace(
        later,
        subject=subject[order],
        visit=np.append(given.first_visit() - 1, later.visit)[order],
        positive=np.append(given.is_prevalent, later.positive)[order],
        gold=np.zeros(len(order), dtype=bool),
    )


def _split_in_r(tests: RepeatedTests) -> str:
    """R source for glm's frame, with a set of columns for each effect that changes with time."""
    if tests.effects is None:
        return WITH_DESIGN
    columns = [f"x[, {number + 1}]" for number in range(len(tests.design.column_names))]
    for number, effect in tests.effects.by_column.items():
        basis = "spline" if effect.is_spline else "steps"
        columns[number] += f" * {basis}({vector(effect.knots.tolist())})"
    return f"data.frame(rows, x = unname(cbind({', '.join(columns)})))"


def _against_logistic(ours: AdjustedPHFit, tests: RepeatedTests, covariates: Floats) -> Case:
    columns = {
        "event": tests.is_prevalent.astype(int),
        "weight": tests.weights.values,
        "cluster": np.arange(len(tests.ids)) if tests.clusters is None else tests.clusters,
    }
    block = ours._solution.model.likelihood.prevalence
    values = {"coefficient": ours.params.iloc[block], "std_err": ours.std_errors.iloc[block]}
    switches = {"robust": tests.needs_sandwich, "clustered": tests.clusters is not None}
    settings = {name: str(is_on).upper() for name, is_on in switches.items()}
    text = "A perfect test of everyone at entry, where disease then is a logistic glm."
    data = pd.DataFrame(columns | term_columns(covariates))
    return Case(text, "logistic", data, values, 1e-6, settings, "entry ", from_reading=None)
