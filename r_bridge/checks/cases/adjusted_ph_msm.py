"""With hazards that are constant, or constant between visits, the model is msm's hidden one."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from pymissurv.arrays import Floats
from pymissurv.columns.weights import Weights
from pymissurv.errors import DataError, Notes
from pymissurv.models.adjusted_ph.continuous.choice import apparent_events, follow_up_of
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit, fit_study
from pymissurv.studies.groups import Groups
from pymissurv.studies.repeated.accuracy import Accuracy
from pymissurv.studies.repeated.options import BaselineChoice
from pymissurv.studies.repeated.tests import FollowUp, RepeatedTests

from ..case import Case
from ..reading import vector

_MOST_TESTS = 30_000
_FREE, _DEAD, _ALIVE = 1, 3, 99
_LOG_LIKELIHOOD = 5e-8  # its tolerance
_VAGUE = 3  # a standard error of log odds, or of their change in a standard deviation


def simplified_away(fit: AdjustedPHFit, tests: RepeatedTests) -> str:
    """What the fit has, and msm's special case has not."""
    unused = {
        "weights": (tests.weights.values != 1).any(),
        "strata": tests.groups.labels,
        "offsets": tests.offset is not None,
        "clusters": tests.clusters is not None,
        "error correlation": tests.error_correlation != 0,
        "model of accuracy": tests.sensitivity.regression or tests.specificity.regression,
        "change of sensitivity in `SinceOnset`": tests.sensitivity.since,
        "`baseline_npv`": fit._solution.model.baseline_npv < 1,
    }
    return " and ".join(name for name, is_there in unused.items() if is_there)


def msm_cases(fit: AdjustedPHFit, given: RepeatedTests) -> tuple[list[Case], list[str]]:
    """The cases, and what they leave out."""
    try:
        ours = converged(fit_study(fit.formula, _simple(fit, given), 1.0, fit.conf_level, Notes()))
    except DataError as error:
        return [], [f"the special case in msm. {error}"]
    tests = ours._solution.model.tests
    if tests.prevalence is None and tests.effects is None:
        return [_refitted(ours, tests)], []
    cases, left = [_evaluated(ours, tests)], []
    if tests.follow_up is None:
        return cases, ["the maximum and its errors, in msm, which is slow with a hazard a visit."]
    if tests.effects is not None:
        left.append("the columns for `time_varying`, since msm is given ours.")
        if any(each.is_spline for each in tests.effects.by_column.values()):
            return cases, [*left, "the maximum and its errors, with a spline in `time_varying`."]
    if tests.prevalence is not None and not has_clear_prevalence(ours):
        return cases, [*left, "the maximum and its errors, with `prevalent` at or near a bound."]
    return [*cases, _refitted(ours, tests)], left


def converged(fit: AdjustedPHFit) -> AdjustedPHFit:
    solution = fit._solution
    at_bound = fit.params.index[solution.model.likelihood.prevalence]
    if not fit.converged or fit.params.drop(at_bound if solution.has_no_prevalence else []).hasnans:
        raise DataError("In these data it has no finite estimate.")
    return fit


def has_clear_prevalence(fit: AdjustedPHFit) -> bool:
    """If not, the likelihood is too flat for two searches to end at the same place."""
    solution = fit._solution
    variances = np.diag(solution.best.inverse_information)[solution.model.likelihood.prevalence]
    return not solution.has_no_prevalence and bool((variances < _VAGUE**2).all())


def _simple(fit: AdjustedPHFit, given: RepeatedTests) -> RepeatedTests:
    follow_up, covariates, size = given.follow_up, given.covariates, len(given.ids)
    if follow_up is not None and follow_up.is_exact is not None and follow_up.is_exact.any():
        raise DataError("It has no exact times of onset.")
    if len(given.visit) > _MOST_TESTS:
        raise DataError("These data are too many for it: cross-check a fit to a sample.")
    if follow_up is None:  # far from the data, a visit's hazard would be rounded to 1
        covariates = covariates - covariates.mean(axis=-2, keepdims=True)
    else:
        # With a design of its own, death keeps all its terms, as it does in msm.
        death = follow_up.death and replace(
            follow_up.death, design=replace(follow_up.death.design), offset=None
        )
        follow_up = replace(follow_up, baseline=BaselineChoice("exponential"), death=death)
    return replace(
        given,
        sensitivity=_one_accuracy(given.sensitivity, fit),
        specificity=_one_accuracy(given.specificity, fit),
        groups=Groups.undivided(size),
        weights=Weights(np.ones(size)),
        covariates=covariates,
        offset=None,
        clusters=None,
        error_correlation=0.0,
        follow_up=follow_up,
    )


def _one_accuracy(accuracy: Accuracy, fit: AdjustedPHFit) -> Accuracy:
    """msm takes no outside counts, and cannot reach an accuracy of 1."""
    if accuracy.known is not None:
        return Accuracy.constant(accuracy.name, float(accuracy.known.mean()))
    if accuracy.since is not None:
        stated = [value for value in accuracy.since.values if value != "estimate"]
        mean = np.append(stated, fit.params[list(accuracy.names)]).mean()
        return Accuracy.constant(accuracy.name, min(float(mean), 0.999))
    if accuracy.regression is not None:
        typical = fit.params[list(accuracy.names)] @ np.append(1, accuracy.regression.centre)
        return Accuracy.constant(accuracy.name, min(float(expit(typical)), 0.999))
    if accuracy.study is not None or fit.params[accuracy.name] > 0.999:
        return Accuracy.constant(accuracy.name, min(float(fit.params[accuracy.name]), 0.999))
    return accuracy


def _evaluated(ours: AdjustedPHFit, tests: RepeatedTests) -> Case:
    likelihood, point = ours._solution.model.likelihood, ours.params.to_numpy()
    rates = point[likelihood.baselines.start :]
    if tests.follow_up is None:
        rates = -np.log1p(-np.minimum(rates, 1 - 1e-15))
    blocks = dict(
        zip(("onset", "death_before", "death_after"), likelihood.term_blocks, strict=False),
        prevalent=slice(0) if ours._solution.has_no_prevalence else likelihood.prevalence,
    )
    settings = {name: vector(point[block].tolist()) for name, block in blocks.items()}
    settings["log_rates"] = vector(np.log(np.maximum(rates, 1e-300)).tolist())
    settings["on_visits"] = str(tests.follow_up is None).upper()
    for each in (tests.sensitivity, tests.specificity):
        value = ours.params[each.name] if each.known is None else each.known.item()
        settings[each.name] = repr(float(value))
    hazards = "a hazard for each visit" if tests.follow_up is None else "constant hazards"
    text = f"The likelihood at our estimates, with {hazards} and one accuracy for all, against msm."
    values = {"log_likelihood": pd.Series([ours.log_likelihood], ["our estimates"])}
    case = Case(text, "msm_at", _rows(tests), values, _LOG_LIKELIHOOD, settings, "msm's own ")
    return replace(case, from_reading=None, needs="msm")


def _refitted(ours: AdjustedPHFit, tests: RepeatedTests) -> Case:
    terms, both = ours.hazard_ratios.index, (tests.sensitivity, tests.specificity)
    estimated = [each.name for each in both if each.known is None]
    values = {
        "log_likelihood": pd.Series([ours.log_likelihood], ["the maximum"]),
        "coefficient": ours.params[terms],
        "std_err": ours.std_errors[terms],
        "log_odds_ratio": ours.params.iloc[ours._solution.model.likelihood.prevalence].iloc[1:],
        "accuracy": ours.params[estimated],
    }
    # msm starts from crude rates, coefficients of 0, and accuracies near ours.
    exposure = (follow_up_of(tests).exit - tests.entry_times).sum()
    rates = [float((len(times) + 1) / exposure) for times, _ in apparent_events(tests)]
    settings = {"rates": vector(rates), "prevalence": str(tests.prevalence is not None).upper()}
    for each in both:
        start = min(ours.params[each.name], 0.98) if each.known is None else each.known.item()
        settings[each.name] = repr(float(start))
    settings["estimated"] = f"c({', '.join(str(x.known is None).upper() for x in both)})"
    text = "The correction itself, with constant hazards and one accuracy for all, against msm."
    values = {name: each for name, each in values.items() if len(each)}
    case = Case(text, "msm", _rows(tests), values, 2e-3, settings, "msm ", from_reading=None)
    tolerances = {"log_likelihood": _LOG_LIKELIHOOD, "std_err": 1e-2}
    return replace(case, needs="msm", tolerances=tolerances)


def _rows(tests: RepeatedTests) -> pd.DataFrame:
    """A row at entry, each test, each change of covariates and the exit."""
    follow_up, times = _on_a_clock(tests)
    everyone, entry = np.arange(len(tests.ids)), follow_up.changes[0]
    changes = np.maximum(follow_up.changes, entry)
    is_in_use = (changes < follow_up.exit) | (changes == entry)
    period, subject = np.nonzero(is_in_use[1:])
    last_test = np.zeros(len(tests.ids))
    np.maximum.at(last_test, tests.subject, times)
    leaving = np.flatnonzero(follow_up.died | (follow_up.exit > last_test))
    parts = [
        (subject, changes[period + 1, subject], _ALIVE, True),
        (tests.subject, times, _FREE + tests.positive, tests.gold),
        (leaving, follow_up.exit[leaving], np.where(follow_up.died[leaving], _DEAD, _ALIVE), True),
    ]
    # msm weighs the states at entry only if the first row is unsure, and skips a lone row.
    is_free = tests.prevalence is None
    parts.insert(0, (everyone, entry, _FREE if is_free else _ALIVE, is_free))
    names = ("id", "time", "state", "sure")
    table = pd.concat(pd.DataFrame(dict(zip(names, part, strict=True))) for part in parts)
    table = table.sort_values(["id", "time"], kind="stable").astype({"sure": int})
    is_idle = (table["state"] == _ALIVE) & (table["sure"] == 1)
    table = table[~(table.duplicated(["id", "time"], keep=False) & is_idle)]
    who = table["id"].to_numpy()
    in_force = ((changes[:, who] <= table["time"].to_numpy()) & is_in_use[:, who]).sum(axis=0) - 1
    for letter, own in [("x", tests.predictors), ("z", follow_up.death), ("p", tests.prevalence)]:
        if own is not None:
            values = (
                own.covariates[in_force, who] if own.covariates.ndim == 3 else own.covariates[who]
            )
            table = table.assign(**{f"{letter}{k}": x for k, x in enumerate(values.T, 1)})
    return table.reset_index(drop=True)


def _on_a_clock(tests: RepeatedTests) -> tuple[FollowUp, Floats]:
    """With the tests' times. On visits, the time is the number of the visit: 0 for the start."""
    if tests.follow_up is not None:
        return tests.follow_up, tests.visits[tests.visit]
    changes = np.maximum(np.arange(-1.0, len(tests.visits) - 1)[:, None], tests.first_visit() - 1)
    exit, died = tests.last_visit.astype(float), np.zeros(len(tests.ids), dtype=bool)
    follow_up = FollowUp(BaselineChoice("visits"), exit, died, None, changes, None)
    return follow_up, tests.visit.astype(np.float64)
