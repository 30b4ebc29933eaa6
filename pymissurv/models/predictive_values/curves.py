"""Correct a curve that comes without its subjects."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from pymissurv.arrays import Bools, Floats, divide_or_zero, std_errors_of
from pymissurv.columns.visits import observed_schedule, read_schedule
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails, joined_strata
from pymissurv.curves.steps import steps_taken
from pymissurv.curves.uncertainty import Covariance
from pymissurv.errors import AssumptionWarning, DataError, Notes, first_few, in_strata
from pymissurv.inference.cells import greenwood_steps, product_covariance
from pymissurv.inference.intervals import probability_limits
from pymissurv.models.predictive_values.correction import Correction, Parameters
from pymissurv.models.predictive_values.pilot import Criterion
from pymissurv.studies.paired_endpoints import check_discrete


@dataclass(frozen=True)
class Sampled:
    """A curve read at the visits. Arrays are strata by visits."""

    curve: SurvivalCurve
    visits: Floats
    row: Any  # the curve's row in force, or -1 before its first
    survival: Floats
    defined: Bools

    @classmethod
    def of(cls, curve: SurvivalCurve, visits: Floats) -> "Sampled":
        slices = list(reader_of(curve).slices())
        taken = np.array([steps_taken(curve.time[rows], visits * (1 + 1e-9)) for rows in slices])
        row = np.where(taken > 0, taken - 1 + np.array([[rows.start] for rows in slices]), -1)
        survival = np.append(curve.survival, 1)[row]
        followed = visits <= curve.time[reader_of(curve).ends - 1, None] * (1 + 1e-9)
        return cls(curve, visits, row, survival, followed | (survival == 0))


def schedule_of(curves: list[SurvivalCurve], visits: Any) -> Floats:
    if visits is not None:
        return read_schedule(visits)
    # A row that only says that the curve starts at 1 is not a visit.
    times = np.concatenate([each.time[(each.time > 0) | (each.survival < 1)] for each in curves])
    if times.size == 0:
        raise DataError("The curve has no time after 0. Give its values at the visits.")
    grid, _ = observed_schedule(times)
    subjects = sum(float(np.sum(curve.n_event + curve.n_censor)) for curve in curves)
    check_discrete(len(grid), subjects)
    return grid


def with_known_point(
    seen: Sampled,
    criterion: Criterion,
    point: Floats,
    given: Floats,
    conf_level: float,
    notes: Notes,
) -> Correction:
    points = np.tile(point, (len(seen.survival), 1))
    of_stratum = criterion.link.jacobian(criterion.elapsed, points[:1])[0]
    jacobian = np.kron(np.eye(len(points)), of_stratum)
    covariance = jacobian @ _covariance(seen, notes) @ jacobian.T
    parameters = Parameters((), given[None, :], known=True)
    return _correction(seen, criterion, points, covariance, parameters, {}, conf_level)


def with_gold_curve(
    seen: Sampled, gold: Sampled, criterion: Criterion, conf_level: float, notes: Notes
) -> Correction:
    labels, link = seen.curve.strata, criterion.link
    if set(gold.curve.strata) != set(labels):
        raise DataError(
            f"The two curves must have the same strata, but one has {first_few(labels) or 'none'} "
            f"and the gold one {first_few(gold.curve.strata) or 'none'}."
        )
    order = [gold.curve.strata.index(label) for label in labels] or [0]
    true, defined = gold.survival[order], seen.defined & gold.defined[order]
    excess = (seen.survival - true) * (1 if link.is_ppv else -1) * defined
    if (wrong_side := (excess > 1e-9).any(axis=0)).any():
        side, other = ("below", "npv") if link.is_ppv else ("above", "ppv")
        notes.add(
            f"The model '{link.name}' assumes that the gold curve is never {side} the error-prone "
            f"one, but it is at time {first_few(seen.visits[wrong_side])}. "
            f"Consider model='{other}'.",
            AssumptionWarning,
        )
    pilots = criterion.pilots(seen.survival, true, defined)
    places = in_strata(labels)
    fits = [
        criterion.fit_one(pilots.take(slice(k, k + 1)), at, notes) for k, at in enumerate(places)
    ]
    points = np.array([point for point, _ in fits])
    notes.add(
        "Two curves do not say how their subjects pair up, so the fitted parameters and the "
        "corrected curve have no errors. For those, give the subjects."
    )
    parameters = Parameters(labels, link.parameters(points), False, sum(loss for _, loss in fits))
    unknown = np.full((seen.survival.size,) * 2, np.nan)
    return _correction(
        seen, criterion, points, unknown, parameters, {"Gold": gold.curve}, conf_level
    )


def _covariance(seen: Sampled, notes: Notes) -> Floats:
    """Of the values at the visits, flattened over strata."""
    curve, rows = seen.curve, seen.row.ravel()
    whole = np.zeros((len(rows), len(rows)))
    if (errors := reader_of(curve).details.errors) is not None:

        def variance(*places: int) -> float:
            chosen = rows[list(places)]
            chosen = chosen[chosen >= 0]  # before its first row the curve is 1, with no error
            return errors.variance(chosen, np.ones(len(chosen)))

        diagonal = [variance(place) for place in range(len(rows))]
        for a, b in combinations_with_replacement(range(len(rows)), 2):
            whole[a, b] = whole[b, a] = (variance(a, b) - diagonal[a] - diagonal[b]) / 2
        return whole
    if not np.isnan(curve.std_err[curve.survival > 0]).any():
        log_variance = divide_or_zero(np.nan_to_num(curve.std_err), curve.survival) ** 2
    elif not np.isnan(curve.n_risk + curve.n_event).any():
        steps = greenwood_steps(curve.n_risk, curve.n_event)
        log_variance = np.concatenate(
            [np.cumsum(steps[rows]) for rows in reader_of(curve).slices()]
        )
    else:
        notes.add("The curve lacks standard errors and counts, so the corrected one has no errors.")
        return whole * np.nan
    notes.add("The curve's errors at different times were taken to covary as a Kaplan-Meier's do.")
    size = len(seen.visits)
    for number, (survival, row) in enumerate(zip(seen.survival, seen.row, strict=True)):
        block = slice(number * size, (number + 1) * size)
        whole[block, block] = product_covariance(survival, np.append(log_variance, 0)[row])
    return whole


def _correction(
    seen: Sampled,
    criterion: Criterion,
    points: Floats,
    covariance: Floats,
    parameters: Parameters,
    contrasts: dict[str, SurvivalCurve],
    conf_level: float,
) -> Correction:
    source, kept = reader_of(seen.curve), seen.defined.ravel()
    if not seen.defined[:, 0].all():
        raise DataError("The curve ends before the first of `visits`. Check their units.")
    survival = criterion.link.apply(seen.survival, criterion.elapsed, points).ravel()[kept]
    covariance = covariance[np.ix_(kept, kept)]
    std_err = std_errors_of(covariance)
    lower, upper = probability_limits(survival, std_err, "log-log", conf_level)
    # No error at all means that the curve has yet to move, not that it is known exactly.
    lower[std_err == 0] = upper[std_err == 0] = np.nan
    counts = [source.stratum_at(number, seen.visits) for number in range(len(points))]
    if parameters.known:
        edges = [
            criterion.edge_limits(values, each["n_risk"], each["n_event"], point, conf_level)
            for values, each, point in zip(seen.survival, counts, points, strict=True)
        ]
        low, high = np.hstack(edges)[:, kept]
        lower, upper = np.fmin(lower, low), np.fmax(upper, high)
    columns = {name: values[kept] for name, values in joined_strata(counts).items()}
    columns.update(survival=survival, std_err=std_err, lower=lower, upper=upper)
    errors = None if np.isnan(covariance).any() else Covariance(covariance)
    curve = SurvivalCurve(
        **columns,
        strata=np.repeat(source.strata, len(seen.visits))[kept] if source.strata else None,
        conf_level=conf_level,
        _details=CurveDetails(
            n=source.details.n, errors=errors, shared_counts=source.details.shared_counts
        ),
    )
    n = 0 if source.details.n is None else int(source.details.n.sum())
    error_prone, contrasts = seen.survival.ravel()[kept], {"Naive": seen.curve, **contrasts}
    return Correction("a curve", n, parameters, curve, error_prone, contrasts)
