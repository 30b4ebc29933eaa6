"""The score and information for a change in the shape of a hazard, with no further fit.

A basis with weights of 0 is added to one baseline hazard. Each subject's score in those weights
follows from derivatives that the likelihood already has, and the scores' cross-products estimate
the information (Berndt, Hall, Hall and Hausman, 1974).
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from pymissurv.arrays import Floats, Ints, divide_or_zero
from pymissurv.engine.chain import Sums
from pymissurv.engine.increments import Increment
from pymissurv.models.adjusted_ph.continuous.stratum import TimedStratum
from pymissurv.models.adjusted_ph.likelihood.batch import Batch
from pymissurv.models.adjusted_ph.likelihood.timeline import Rates, Timeline
from pymissurv.models.adjusted_ph.likelihood.total import Likelihood, are_large
from pymissurv.threads import map_in_threads

_RIDGE = 1e-8  # as a share of a weight's information, since some changes of shape have none


class Basis(Protocol):
    """Functions of time that could be added to a hazard, such as a `Spline`'s."""

    def summed_basis(
        self, times: Floats, factors: Floats, rows: Ints, n_rows: int, *, cumulative: bool
    ) -> Floats: ...


class ShapeScore(NamedTuple):
    """In one stratum, with the model's other parameters profiled out."""

    score: Floats
    information: Floats
    parameters: Floats  # of the hazard as fitted


def shape_scores(
    likelihood: Likelihood[TimedStratum],
    point: Floats,
    added: Mapping[int, Callable[[Floats], Basis]],
    *,
    profile_own: bool,
) -> dict[int, list[ShapeScore]]:
    """By hazard, then stratum. `added` gives each basis from the hazard's fitted parameters, which
    with `profile_own` adjust too.
    """
    blocks, free = likelihood.strata[0].hazards.baseline_blocks, likelihood.free(point)
    of_studies = -likelihood.of_studies(point).hessian
    found: dict[int, list[ShapeScore]] = {hazard: [] for hazard in added}
    for stratum, places in zip(likelihood.strata, likelihood.places, strict=True):
        fitted = {hazard: point[stratum.baseline][blocks[hazard]] for hazard in added}
        bases = {hazard: basis_of(fitted[hazard]) for hazard, basis_of in added.items()}
        of_batch, batches = partial(_products, point[places], bases), stratum.batches
        products = map_in_threads(of_batch, batches, worthwhile=are_large(batches))
        for hazard in added:
            total = np.sum([each[hazard] for each in products], axis=0)
            total[: len(places), : len(places)] += of_studies[np.ix_(places, places)]
            is_profiled = free[places]
            is_profiled[likelihood.baselines.start :][blocks[hazard]] &= profile_own
            score, information = _profiled(total, len(places), np.flatnonzero(is_profiled))
            found[hazard].append(ShapeScore(score, information, fitted[hazard]))
    return found


def _products(
    point: Floats, bases: Mapping[int, Basis], batch: Batch[Timeline]
) -> dict[int, Floats]:
    """By hazard, as `_profiled` takes them."""
    paths, ones, products = batch.paths(point), np.ones(len(batch.weights)), {}
    sums = paths.chain.sums(ones, len(point))
    scores = batch.by_pattern(sums.scores).T
    for hazard, basis in bases.items():
        extra = _scores(batch.timeline, paths.rates, sums, basis, hazard)
        columns = np.column_stack([scores, extra, ones])
        products[hazard] = (columns.T * batch.weights) @ columns
    return products


def _scores(timeline: Timeline, rates: Rates, sums: Sums, added: Basis, hazard: int) -> Floats:
    """Each subject's score in the weights of a basis that is `added` to a hazard."""

    def adjoints(increment: Increment, order: Ints) -> Floats:
        """Of its baseline, by subject and step."""
        found = np.empty(len(order))
        found[order] = sums.adjoints[increment] * increment.risk[0]
        return found

    steps, lanes, subjects = timeline.steps, timeline.lanes, np.arange(timeline.people.size)
    of_steps = adjoints(rates.increments[hazard], lanes.rows)
    earlier = np.roll(of_steps, 1)
    earlier[steps.first[:-1]] = 0
    summed = partial(added.summed_basis, n_rows=len(subjects))
    total = summed(steps.start, earlier - of_steps, steps.subject, cumulative=True)
    total += summed(steps.exit, of_steps[steps.first[1:] - 1], subjects, cumulative=True)
    if hazard:
        at_exit = adjoints(rates.at_exit[hazard - 1], lanes.subjects)
        return total + summed(steps.exit, at_exit, subjects, cumulative=False)
    if rates.at_start is None:
        return total
    of_rates = adjoints(rates.at_start, lanes.rows)
    if (is_exact := ~np.isnan(timeline.panels.exact)[steps.subject]).any():
        total += summed(steps.start, of_rates * is_exact, steps.subject, cumulative=False)
    if timeline.rule is not None:
        # The nodes are too few for a narrow spline, so each takes the mean over its own cell.
        widths = steps.weight * ~is_exact
        reached, means = np.cumsum(widths), divide_or_zero(of_rates, widths)
        ends = reached + (steps.start - reached)[steps.first[:-1]][steps.subject]
        # A subject's first step has no width, so nothing passes from one subject to the next.
        total += summed(ends, means - np.roll(means, -1), steps.subject, cumulative=True)
    return total


def _profiled(products: Floats, first: int, profiled: Ints) -> tuple[Floats, Floats]:
    """`products` are of the model's scores, then from `first` the basis', and lastly of ones."""
    added = slice(first, -1)
    scale = np.sqrt(np.diag(products)[profiled])[:, None] + 1e-150
    others = products[np.ix_(profiled, profiled)] / scale / scale.T
    cross, whole = products[profiled, added] / scale, products[added, added]
    explained = cross.T @ np.linalg.lstsq(others, cross, rcond=1e-10)[0]
    ridge = _RIDGE * (np.diag(whole) + 1e-6 * whole.max()) + 1e-200
    return products[added, -1], whole - explained + np.diag(ridge)
