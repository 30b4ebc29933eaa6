"""The score and information for a change in the shape of a hazard, with no further fit.

A basis with weights of 0 is added to one baseline hazard. Each subject's score in those weights
follows from derivatives that the likelihood already has, and the scores' cross-products estimate
the information (Berndt, Hall, Hall and Hausman, 1974).
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pymissurv.arrays import Floats, Ints, divide_or_zero
from pymissurv.models.adjusted_ph.continuous.likelihood import Likelihood
from pymissurv.models.adjusted_ph.continuous.timeline import Basis

_RIDGE = 1e-8  # as a share of a weight's information, since some changes of shape have none


class ShapeScore(NamedTuple):
    """In one stratum, with the model's other parameters profiled out."""

    score: Floats
    information: Floats
    parameters: Floats  # of the hazard as fitted


def shape_scores(
    likelihood: Likelihood,
    point: Floats,
    added: Mapping[int, Callable[[Floats], Basis]],
    *,
    profile_own: bool,
) -> dict[int, list[ShapeScore]]:
    """By hazard, then stratum. `added` gives each basis from the hazard's fitted parameters, which
    with `profile_own` adjust too.
    """
    blocks, free = likelihood.hazards_of_each.baseline_blocks, likelihood.free(point)
    of_studies = -likelihood.of_studies(point).hessian
    found: dict[int, list[ShapeScore]] = {hazard: [] for hazard in added}
    for stratum in likelihood.strata:
        fitted = {hazard: point[stratum.baseline][blocks[hazard]] for hazard in added}
        products = dict.fromkeys(added, np.zeros(1))
        for batch in (x for x in likelihood.batches if x.baseline == stratum.baseline):
            sums, weights = likelihood.sums(batch, point), batch.people.weights
            for hazard, basis_of in added.items():
                own = batch.timeline.scores(basis_of(fitted[hazard]), hazard, sums)
                own = divide_or_zero(own, weights[:, None])
                columns = np.column_stack([sums.scores, own, np.ones(len(own))])
                products[hazard] = products[hazard] + (columns.T * weights) @ columns
        places = likelihood.places(stratum)
        for hazard, total in products.items():
            total[: len(places), : len(places)] += of_studies[np.ix_(places, places)]
            is_profiled = free[places]
            is_profiled[likelihood.hazards.start :][blocks[hazard]] &= profile_own
            score, information = _profiled(total, len(places), np.flatnonzero(is_profiled))
            found[hazard].append(ShapeScore(score, information, fitted[hazard]))
    return found


def _profiled(products: Floats, first: int, profiled: Ints) -> tuple[Floats, Floats]:
    """`products` are of the model's scores, then from `first` the basis', and lastly of ones."""
    added = slice(first, -1)
    scale = np.sqrt(np.diag(products)[profiled])[:, None] + 1e-150
    others = products[np.ix_(profiled, profiled)] / scale / scale.T
    cross, whole = products[profiled, added] / scale, products[added, added]
    explained = cross.T @ np.linalg.lstsq(others, cross, rcond=1e-10)[0]
    ridge = _RIDGE * (np.diag(whole) + 1e-6 * whole.max()) + 1e-200
    return products[added, -1], whole - explained + np.diag(ridge)
