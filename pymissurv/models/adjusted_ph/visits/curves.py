"""The fitted curve, averaged over the subjects of each stratum."""

from typing import Any

import numpy as np

from pymissurv.arrays import Bools, Floats, renumbered, std_errors_of, sum_by, sum_from
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.reader import CurveDetails
from pymissurv.curves.uncertainty import Covariance
from pymissurv.inference.intervals import NEAR_BOUND, near_one, probability_limits
from pymissurv.models.adjusted_ph.layout import CERTAIN
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.visits.likelihood import Likelihood
from pymissurv.models.adjusted_ph.visits.limits import Span, largest_chance, limits_near_bounds
from pymissurv.models.adjusted_ph.visits.model import Model

PROFILED = "log-log and profile"


def mean_survival(likelihood: Likelihood, point: Floats) -> Floats:
    parts = [stratum.onset(point).mean_survival(stratum.weights) for stratum in likelihood.strata]
    return np.concatenate(parts)


def rows_near_one(likelihood: Likelihood, survival: Floats, std_err: Floats) -> Bools:
    """In each stratum, every row up to the last that is near 1, so that the band has no notch."""
    ends = np.cumsum([len(stratum.visits) for stratum in likelihood.strata])
    parts = np.split(near_one(survival, std_err), ends[:-1])
    return np.concatenate([np.logical_or.accumulate(part[::-1])[::-1] for part in parts])


def covariance_for_curves(solution: Solution[Model]) -> Floats:
    """A refit gives only errors, so those and not its limits must allow for hazards of 0."""
    return solution.curve_covariance if solution.is_held else solution.covariance


def average_curve(solution: Solution[Model]) -> SurvivalCurve:
    model = solution.model
    strata, labels = model.likelihood.strata, model.tests.groups.labels
    survival, jacobian, of_covariates = _averaged(solution)
    covariance = jacobian @ covariance_for_curves(solution) @ jacobian.T + of_covariates
    std_err = std_errors_of(covariance) * ((survival > 0) & (survival < 1))
    lower, upper = probability_limits(survival, std_err, "log-log", solution.normal_level)
    lower[survival == 0], upper[survival == 1] = 0, 1
    near_bound = limits_near_bounds(solution, jacobian, np.diag(of_covariates), std_err**2)
    lower, upper = np.where(np.isnan(near_bound), [lower, upper], near_bound)
    rows = [(stratum, visit) for stratum in strata for visit in range(len(stratum.visits))]
    profiled = rows_near_one(model.likelihood, survival, std_err) | (survival == 0)
    profiled &= not solution.is_held
    for row in np.flatnonzero(profiled):
        stratum, visit = rows[row]
        span = Span(stratum, 0, visit, stratum.covariates, stratum.offset, stratum.weights)
        if survival[row] == 0:
            upper[row] = largest_chance(solution, span, of_event=False)
        else:
            lower[row] = min(1 - largest_chance(solution, span, of_event=True), survival[row])
    n_risk, n_event, n_censor = observed_counts(model)
    weights = model.tests.weights
    counted = np.ones_like(weights.values) if weights.sampling else weights.values
    return SurvivalCurve(
        np.concatenate([stratum.visits for stratum in strata]),
        survival,
        std_err=std_err,
        lower=lower,
        upper=upper,
        n_risk=n_risk,
        n_event=n_event,
        n_censor=n_censor,
        strata=np.repeat(labels, [len(each.visits) for each in strata]) if labels else None,
        conf_level=solution.conf_level,
        _details=CurveDetails(
            n=np.array([counted[stratum.members].sum() for stratum in strata]),
            errors=Covariance(covariance),
            between_visits=True,
            **_entry_details(model),
            limits=PROFILED if profiled.any() or not np.isnan(near_bound).all() else "",
        ),
    )


def _entry_details(model: Model) -> dict[str, Any]:
    entry, weights = model.tests.entry, model.tests.weights.values
    if entry is None:
        return {}
    in_order = [each.members[np.argsort(entry[each.members])] for each in model.likelihood.strata]
    entries = tuple((entry[members], weights[members]) for members in in_order)
    return {"start": float(entry.min()), "late_entry": True, "entries": entries}


def observed_counts(model: Model) -> tuple[Floats, Floats, Floats]:
    """At each visit: those followed with no earlier positive, first positives, and last tests."""
    tests = model.tests
    leaves = np.minimum(tests.first_positive, tests.last_visit)
    event = tests.first_positive <= tests.last_visit
    counts = []
    for stratum in model.likelihood.strata:
        members, size = stratum.members, len(stratum.visits)
        row = renumbered(leaves[members], np.searchsorted(stratum.visits, tests.visits))
        weights = tests.weights.values[members]
        censored, events = sum_by(row + size * event[members], weights, 2 * size).reshape(2, size)
        at_risk = sum_from(events + censored)
        if stratum.entry is not None:
            at_risk -= sum_from(sum_by(stratum.entry[stratum.pattern], weights, size + 1))[1:]
        counts.append([np.maximum(at_risk, 0), events, censored])
    n_risk, n_event, n_censor = np.hstack(counts)
    return n_risk, n_event, n_censor


def _averaged(solution: Solution[Model]) -> tuple[Floats, Floats, Floats]:
    """The curve, its derivatives, and its covariance from the covariates that are averaged over."""
    likelihood, point = solution.model.likelihood, solution.best.point
    survival = np.empty(likelihood.size - likelihood.hazards.start)
    jacobian = np.zeros((len(survival), likelihood.size))
    of_covariates = np.zeros((len(survival), len(survival)))
    offset, sandwich = likelihood.hazards.start, solution.sandwich
    by_unit = np.zeros((0 if sandwich is None else sandwich.n_units, len(survival)))
    for stratum in likelihood.strata:
        rows = slice(stratum.hazards.start - offset, stratum.hazards.stop - offset)
        onset = stratum.onset(point)
        survival[rows] = onset.mean_survival(stratum.weights)
        jacobian[rows, likelihood.places(stratum)] = onset.mean_survival_jacobian(stratum.weights)
        deviations, size = onset.survival, stratum.weights.sum()
        deviations -= survival[rows, None]
        if sandwich is None:
            deviations *= np.sqrt(stratum.weights) / size
            of_covariates[rows, rows] = deviations @ deviations.T
        else:
            by_subject = deviations.T[stratum.pattern] / size
            by_unit[:, rows] = sandwich.totals(by_subject, stratum.members)
    if sandwich is not None:
        # Otherwise a score has mean 0 given the covariates, and the cross term vanishes.
        cross = jacobian @ (solution.influence.T @ by_unit)
        of_covariates = by_unit.T @ by_unit + cross + cross.T
    return survival, jacobian, of_covariates


def hazard_limits(solution: Solution[Model]) -> Floats:
    """On the complementary log-log scale; by profile likelihood at or near a bound."""
    likelihood, point = solution.model.likelihood, solution.best.point
    limits = np.zeros((2, likelihood.size))
    limits[::-1] = probability_limits(
        np.clip(1 - solution.parameters, 0, 1),
        solution.std_errors,
        "log-log",
        solution.normal_level,
    )
    # A chance that rounds to 0 or 1 only because x = 0 is far from the data is left open.
    limits = np.where(np.isnan(limits), [[0], [1]], 1 - limits)
    near_zero = np.sqrt(np.abs(np.diag(solution.covariance))) >= NEAR_BOUND * point
    scaling = solution.model.scaling
    origin, offset = scaling.origin[None, :], np.array([-scaling.offset_centre])
    for stratum in likelihood.strata:
        for visit, place in enumerate(np.r_[stratum.hazards]):
            span = Span(stratum, visit, visit, origin, offset, np.ones(1))
            if point[place] >= CERTAIN:
                limits[0, place] = 1 - largest_chance(solution, span, of_event=False)
                if stratum.entry is None:
                    break
            elif near_zero[place]:
                limits[1, place] = largest_chance(solution, span, of_event=True)
    return limits[:, likelihood.hazards]
