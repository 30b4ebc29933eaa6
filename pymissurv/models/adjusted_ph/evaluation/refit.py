"""The same model, with further terms that are flexible in a score.

Onset, death and disease at entry each gain a natural spline in the score's normal scores. That of
onset changes at the horizon, and its slope at several other times, since a score's effect often
fades. A weak normal penalty keeps the new coefficients finite where there are no events.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.errors import Notes
from pymissurv.inference.newton import Derivatives
from pymissurv.models.adjusted_ph.evaluation.measures import Ranking
from pymissurv.models.adjusted_ph.likelihood.total import Likelihood
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.estimable import centre_within
from pymissurv.studies.repeated.covariates.time_effects import TimeEffect
from pymissurv.studies.repeated.tests import Predictors, RepeatedTests

_KNOTS, _OUTER_KNOT = 5, 1.8  # evenly spaced in the normal scores
_CUTS = (0.25, 0.5, 0.7, 0.85, 1.25)  # as multiples of the horizon, near which they matter most
_LINEAR, _CURVED, _STEP = "(score)", "(curve in score)", "(step in score)"
_PRIOR_SD = {_LINEAR: 2.5, _CURVED: 0.5, _STEP: 0.5}  # of a log ratio, per standard deviation
_LEAST_NEW = 1e-3  # the share of a column's variance that the others must leave unexplained


@dataclass(frozen=True, kw_only=True)
class _Penalised(Likelihood[Any]):
    precision: Floats

    def of_studies(self, point: Floats) -> Derivatives:
        (value, gradient, hessian), pull = super().of_studies(point), self.precision * point
        return Derivatives(
            value - float(pull @ point) / 2, gradient - pull, hessian - np.diag(self.precision)
        )


def flexible_in(
    score: Floats, solution: Solution[Any], horizon: float, *, naive: bool = False
) -> Solution[Any]:
    """If `naive`, the tests are taken at face value."""
    model = solution.model
    if naive:
        model = replace(model, tests=model.tests.at_face_value(), baseline_npv=1.0)
    model = model.rebuilt(_with_score(model.tests, score, horizon))
    likelihood, before = model.likelihood, solution.model.likelihood
    blocks, precision = [*likelihood.term_blocks, likelihood.prevalence], np.zeros(likelihood.size)
    for block, terms, scaling in zip(
        blocks, model.tests.all_predictors, model.scalings, strict=False
    ):
        if block.stop > block.start and (count := len(terms.design.appended)):
            spread = scaling.scale[-count:] * [_PRIOR_SD[x] for x in terms.design.appended]
            precision[block.stop - count : block.stop] = spread**-2
    start, kept = model.search.default_start(), np.flatnonzero(precision == 0)
    shared = len(kept) if len(kept) == before.size else before.baselines.start
    shared = 0 if naive else shared  # from the corrected estimate it may reach a lower maximum
    start[precision > 0], start[kept[:shared]] = 0, solution.best.point[:shared]
    # The fit has looked for other maxima already, so no term is to count as long-tailed or weak.
    parts = {each.name: getattr(likelihood, each.name) for each in fields(likelihood) if each.init}
    parts["long_tailed"], parts["inflation"] = likelihood.spread < 0, likelihood.inflation + np.inf
    model = replace(model, likelihood=_Penalised(**parts, precision=precision))
    return replace(solution, model=model).solved_from(start, Notes())


def _basis(score: Floats, weights: Floats) -> Floats:
    """Orthonormal, with the linear term first. It is a factor if the score has few values."""
    normal = ndtri(Ranking.of(score).shares_below(weights))
    if len(knots := np.unique(normal)) > _KNOTS:
        knots = np.linspace(max(knots[0], -_OUTER_KNOT), min(knots[-1], _OUTER_KNOT), _KNOTS)
    curves = TimeEffect(knots, is_spline=True).basis(normal)[:, 1:-1]
    columns = np.column_stack([np.ones(len(score)), normal, curves])
    root = np.sqrt(weights / weights.sum())[:, None]
    axes, triangle = np.linalg.qr(columns * root)
    return np.asarray(axes / root)[:, np.abs(np.diag(triangle)) > 1e-8][:, 1:]


def _with_score(tests: RepeatedTests, score: Floats, horizon: float) -> RepeatedTests:
    basis, follow_up, size = _basis(score, tests.weights.values), tests.follow_up, len(score)
    names, start = [_LINEAR, *[_CURVED] * (basis.shape[1] - 1)], tests.entry_times[0]
    cuts = start + (horizon - start) * np.array(_CUTS)
    cuts, subjects = np.append(horizon, cuts[cuts < tests.visits[-1]]), np.arange(size)
    if follow_up is None:
        period = np.arange(len(tests.visits))[:, None].repeat(size, axis=1)
        is_past = tests.visits[period, None] > cuts * (1 + 1e-9)
        cell = tests.groups.codes * len(period) + period
    else:
        changes = np.vstack([follow_up.changes, cuts[:, None].repeat(size, axis=1)])
        changes = np.sort(changes.clip(changes[0]), axis=0)
        period = (follow_up.changes <= changes[:, None]).sum(axis=1) - 1
        is_past, cell = changes[..., None] >= cuts, tests.groups.codes + 0 * period
        follow_up = replace(follow_up, changes=changes)
    followed = replace(tests, follow_up=follow_up).followed()
    throughout = np.broadcast_to(basis, (len(period), *basis.shape))

    def in_periods(given: Predictors) -> Predictors:
        index = (period, subjects) if given.covariates.ndim == 3 else subjects + 0 * period
        offset = None if given.offset is None else given.offset[index]
        return Predictors(given.design, given.covariates[index], offset)

    if follow_up is not None and follow_up.death is not None:
        death = _extended(in_periods(follow_up.death), throughout, names, followed, cell)
        follow_up = replace(follow_up, death=death)
    if (prevalence := tests.prevalence) is not None:
        prevalence = _extended(prevalence, basis, names, subjects >= 0, 0 * subjects)
    columns = np.dstack([throughout, basis[:, :1] * is_past, basis[:, 1:] * is_past[..., :1]])
    names = [*names, *[_STEP] * len(cuts), *names[1:]]
    onset = _extended(in_periods(tests.predictors), columns, names, followed, cell)
    return replace(tests, **vars(onset), follow_up=follow_up, prevalence=prevalence)


def _extended(
    given: Predictors, new: Floats, names: list[str], seen: Bools, cell: Ints
) -> Predictors:
    """With those of the `new` columns that add to the others, within the baselines' cells."""
    columns, old = np.concatenate([given.covariates, new], axis=-1), given.covariates.shape[-1]
    values = columns[seen]
    centred = centre_within(values, cell[seen])
    left, totals, kept = centred.T @ centred, np.einsum("ij,ij->j", values, values), []
    for k in range(len(left)):
        if k < old or left[k, k] > _LEAST_NEW * totals[k]:
            left = left - np.outer(left[k], left[k]) / left[k, k]
            kept.append(k)
    design = replace(given.design, appended=tuple(names[k - old] for k in kept[old:]))
    return Predictors(design, columns[..., kept], given.offset)
