"""With constant hazards the model is msm's hidden Markov model; with perfect tests, survreg's."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from pymissurv.arrays import Floats
from pymissurv.columns.weights import Weights
from pymissurv.errors import DataError, Notes
from pymissurv.models.adjusted_ph import adjusted_ph
from pymissurv.models.adjusted_ph.continuous.choice import apparent_events, follow_up_of
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit, fit_study
from pymissurv.studies.groups import Groups
from pymissurv.studies.repeated.accuracy import Accuracy
from pymissurv.studies.repeated.options import BaselineChoice
from pymissurv.studies.repeated.tests import RepeatedTests

from ..case import Case, term_columns

_MOST_MSM_TESTS = 30_000
_FREE, _DEAD, _ALIVE = 1, 3, 99


def continuous_cases(fit: AdjustedPHFit, tests: RepeatedTests) -> tuple[list[Case], list[str]]:
    """The cases, and what they leave out."""
    cases, left = [], ["the shape of the baselines, and the curve's limits."]
    unused = {
        "weights": (tests.weights.values != 1).any(),
        "strata": tests.groups.labels,
        "offsets": tests.offset is not None,
        "clusters": tests.clusters is not None,
        "error correlation": tests.error_correlation != 0,
        "model of accuracy": tests.sensitivity.regression or tests.specificity.regression,
    }
    if names := [name for name, is_there in unused.items() if is_there]:
        left.append(f"the {' and '.join(names)}, which both special cases leave out.")
    for make in (_against_msm, _against_survreg):
        try:
            cases.append(make(fit, tests))
        except DataError as error:
            left.append(f"the special case in {make.__name__.rpartition('_')[2]}. {error}")
    return cases, left


def at_entry(covariates: Floats) -> Floats:
    return covariates[0] if covariates.ndim == 3 else covariates


def _against_msm(fit: AdjustedPHFit, given: RepeatedTests) -> Case:
    follow_up, size = follow_up_of(given), len(given.ids)
    if follow_up.is_exact is not None and follow_up.is_exact.any():
        raise DataError("It has no exact times of onset.")
    if len(given.visit) > _MOST_MSM_TESTS:
        raise DataError("These data are too many for it: cross-check a fit to a sample.")
    # With a design of its own, death keeps all its terms, as it does in msm.
    death = follow_up.death and replace(
        follow_up.death, design=replace(follow_up.death.design), offset=None
    )
    tests = replace(
        given,
        sensitivity=_one_accuracy(given.sensitivity, fit),
        specificity=_one_accuracy(given.specificity, fit),
        groups=Groups.undivided(size),
        weights=Weights(np.ones(size)),
        offset=None,
        clusters=None,
        error_correlation=0.0,
        follow_up=replace(follow_up, baseline=BaselineChoice("exponential"), death=death),
    )
    ours = _converged(fit_study(fit.formula, tests, 1.0, fit.conf_level, Notes()))
    terms, both = ours.hazard_ratios.index, (tests.sensitivity, tests.specificity)
    estimated = [each.name for each in both if each.known is None]
    values = {
        "log_likelihood": pd.Series([ours.log_likelihood], ["the maximum"]),
        "coefficient": ours.params[terms],
        "std_err": ours.std_errors[terms],
        "accuracy": ours.params[estimated],
    }
    # msm starts from crude rates, coefficients of 0, and accuracies near ours.
    exposure = (follow_up.exit - tests.entry_times).sum()
    rates = [float((len(times) + 1) / exposure) for times, _ in apparent_events(tests)]
    settings = {"rates": f"c({', '.join(map(repr, rates))})"}
    for each in both:
        start = min(ours.params[each.name], 0.98) if each.known is None else each.known.item()
        settings[each.name] = repr(float(start))
    settings["estimated"] = f"c({', '.join(str(x.known is None).upper() for x in both)})"
    text = "The correction itself, with constant hazards and one accuracy for all, against msm."
    values = {name: each for name, each in values.items() if len(each)}
    case = Case(text, "msm", _msm_rows(tests), values, 2e-3, settings, "msm ", from_reading=None)
    return replace(case, needs="msm", tolerances={"log_likelihood": 5e-8, "std_err": 1e-2})


def _one_accuracy(accuracy: Accuracy, fit: AdjustedPHFit) -> Accuracy:
    """msm takes no outside counts, and cannot reach an accuracy of 1."""
    if accuracy.known is not None:
        return Accuracy.constant(accuracy.name, float(accuracy.known.mean()))
    if accuracy.regression is not None:
        typical = fit.params[list(accuracy.names)] @ np.append(1, accuracy.regression.centre)
        return Accuracy.constant(accuracy.name, min(float(expit(typical)), 0.999))
    if accuracy.study is not None or fit.params[accuracy.name] > 0.999:
        return Accuracy.constant(accuracy.name, min(float(fit.params[accuracy.name]), 0.999))
    return accuracy


def _msm_rows(tests: RepeatedTests) -> pd.DataFrame:
    """A row at entry, each test, each change of covariates and the exit."""
    follow_up = follow_up_of(tests)
    period, subject = np.nonzero(tests.followed())
    changes = np.maximum(follow_up.changes, follow_up.changes[0])
    last_test = np.zeros(len(tests.ids))
    np.maximum.at(last_test, tests.subject, tests.visits[tests.visit])
    leaving = np.flatnonzero(follow_up.died | (follow_up.exit > last_test))
    parts = [
        (subject, changes[period, subject], np.where(period, _ALIVE, _FREE), True),
        (tests.subject, tests.visits[tests.visit], _FREE + tests.positive, tests.gold),
        (leaving, follow_up.exit[leaving], np.where(follow_up.died[leaving], _DEAD, _ALIVE), True),
    ]
    names = ("id", "time", "state", "sure")
    table = pd.concat(pd.DataFrame(dict(zip(names, part, strict=True))) for part in parts)
    table = table.sort_values(["id", "time"], kind="stable").astype({"sure": int})
    table = table[~(table.duplicated(["id", "time"], keep=False) & (table["state"] == _ALIVE))]
    who = table["id"].to_numpy()
    has_begun = follow_up.changes[:, who] <= table["time"].to_numpy()
    in_force = (has_begun & tests.followed()[:, who]).sum(axis=0) - 1
    for letter, own in [("x", tests.predictors), ("z", follow_up.death)]:
        if own is not None:
            values = (
                own.covariates[in_force, who] if own.covariates.ndim == 3 else own.covariates[who]
            )
            table = table.assign(**{f"{letter}{k}": x for k, x in enumerate(values.T, 1)})
    return table.reset_index(drop=True)


def _against_survreg(fit: AdjustedPHFit, given: RepeatedTests) -> Case:
    tests, entry = given.at_face_value(), given.entry_times
    time, is_exact = tests.visits[tests.visit] - entry[tests.subject], follow_up_of(given).is_exact
    left, right = np.full((2, len(entry)), np.nan)
    np.fmax.at(left, tests.subject[~tests.positive], time[~tests.positive])
    right[tests.subject[tests.positive]] = time[tests.positive]
    left = left if is_exact is None else np.where(is_exact, right, left)
    terms = term_columns(at_entry(tests.covariates))
    data = pd.DataFrame({"left": left, "right": right} | terms)
    data = data.dropna(subset=["left", "right"], how="all")
    formula = f"Surv(left, right, type='interval2') ~ {' + '.join(['1', *terms])}"
    ours = _converged(adjusted_ph(formula, data, sensitivity=1, specificity=1, baseline="weibull"))
    values = {
        "coefficient": ours.params[list(terms)].set_axis(tests.design.names),
        "shape": ours.params[["onset_shape"]],
        "log_likelihood": pd.Series([ours.log_likelihood], ["the maximum"]),
    }
    text = "Perfect tests, a Weibull time from entry and no death, against survreg."
    return Case(text, "intervals", data, values, 1e-6, prefix="survreg ", from_reading=None)


def _converged(fit: AdjustedPHFit) -> AdjustedPHFit:
    if not fit.converged or fit.params.hasnans:
        raise DataError("In these data it has no finite estimate.")
    return fit
