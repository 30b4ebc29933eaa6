"""Find the maximum, hazards at their bounds included, and say what the data leave open."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.inference.bootstrap import ReplicateFailed
from pymissurv.inference.newton import Bounds, Derivatives, Maximum, invert_information, maximise
from pymissurv.inference.profile.limits import likelihood_floor
from pymissurv.models.adjusted_ph.layout import CERTAIN, WEAK, Layout

# Starts for an estimated (sensitivity, specificity). A rare event with a sensitive test can give
# the same results as a common event with an insensitive one, so each can be a maximum.
_ACCURACY_STARTS = ((0.9, 0.9), (0.99, 0.99), (0.6, 0.97), (0.9, 0.7), (0.35, 0.95), (0.15, 0.995))
_GUIDING_STUDY = 30  # results: an outside study of this size already says where to start
# Nor are other starts needed if the first gives standard errors under this, and a test that is
# this much better than chance.
_PRECISE_ERROR, _CLEAR_MARGIN = 0.03, 0.3
_TAIL_STARTS = (0, 0.5, 1, 1.5, 2, 4)  # per standard deviation, in the estimate's direction
MARGIN = 1e-7  # by which another maximum must be higher
_SUSPECT_ERROR = 20  # of a log hazard ratio across a covariate's range
_FAR_LOG_RATIO = 8  # across a covariate's range
_LARGEST_COEFFICIENT = 8  # per standard deviation
_MOST_INFLATION = 1e7  # of a parameter's variance, by the others


@dataclass(frozen=True)
class Estimate:
    point: Floats
    log_likelihood: float
    converged: bool
    inverse_information: Floats  # zero for the parameters at a bound
    infinite: Bools
    unidentified: Bools
    rival: Floats | None = None  # the accuracies of another maximum that is nearly as high
    tail_rival: Floats | None = None  # the point of one that a covariate's long tail makes
    before_tails: Floats | None = None  # the highest point before the long tails were searched


@dataclass(frozen=True)
class Search(ABC):
    """Where to climb from, for one kind of baseline. `accuracies` guess at those estimated."""

    likelihood: Layout

    @abstractmethod
    def flat_start(self, accuracies: tuple[float, float]) -> Floats:
        """With coefficients of 0."""

    def default_start(self) -> Floats:
        return self.flat_start(_ACCURACY_STARTS[0])

    def first_start(self, accuracies: tuple[float, float]) -> Floats:
        return self.flat_start(accuracies)

    def usable_start(self, start: Floats) -> Floats:
        return start

    def with_certain_hazards(self, top: Maximum) -> Floats | None:
        """Send to infinity the hazards that are on their way there. None if there are none."""
        return None

    @property
    def onset_terms(self) -> Bools:
        """The coefficients to which errors in the tests can give several maxima."""
        return np.ones(len(self.likelihood.spread), dtype=bool)


def estimate(search: Search, start: Floats | None = None) -> Estimate:
    """Maximise from `start`, such as a neighbouring fit, or else from several default starts."""
    likelihood = search.likelihood
    top = None if start is None else _climb(search, search.usable_start(start))
    tops = []
    if top is None or not top.converged:
        tops = [_climb(search, search.first_start(_ACCURACY_STARTS[0]))]
        unguided = (
            likelihood.studies[likelihood.errors.leading].sum(axis=1) < _GUIDING_STUDY
        ).any()
        if unguided and not _has_precise_accuracy(search, tops[0]):
            tops += [_climb(search, search.first_start(each)) for each in _ACCURACY_STARTS[1:]]
        # A test that is worse than chance is believed only on strong evidence.
        floor = likelihood_floor(_highest(tops).value, 0.999)
        sound = [
            each for each in tops if likelihood.beats_chance(each.point) and each.value > floor
        ]
        tops = sound or tops
        top = _highest(tops)
    if _is_weak(search, top):  # few events can give a coefficient several maxima
        top = _highest([top, highest_from(search, far_starts(search, search.onset_terms))])
    by_tail = [top, *(_climb(search, each) for each in tail_starts(search, top.point))]
    top = _highest(by_tail)
    return replace(
        examine(search, top),
        rival=_rival(likelihood, top, tops),
        tail_rival=_tail_rival(likelihood, top, by_tail),
        before_tails=by_tail[0].point,
    )


def highest_from(search: Search, starts: list[Floats]) -> Maximum:
    return _highest([_climb(search, each) for each in starts])


def far_starts(search: Search, terms: Bools) -> list[Floats]:
    """With each of these coefficients in turn far from 0."""
    start = search.default_start()
    axes = np.eye(len(terms), search.likelihood.size)[terms]
    return [start, *(start + size * axis for axis in axes for size in (2, -2, 6, -6))]


def tail_starts(search: Search, top: Floats) -> list[Floats]:
    """A negative test of someone at very high risk can be put down to a false result, a small
    coefficient or a hazard of 0. So those in a covariate's long tail can make several maxima.
    """
    likelihood, starts = search.likelihood, []
    if not (terms := np.flatnonzero(likelihood.long_tailed & search.onset_terms)).size:
        return []
    fresh = np.where(likelihood.mask(likelihood.hazards), search.default_start(), top)
    for term, size in product(terms, _TAIL_STARTS):
        starts.append(fresh.copy())
        starts[-1][term] = np.copysign(size, top[term])
    return starts


def check_drawn(weights: Floats, strata: list[Ints]) -> None:
    if not all(weights[members].any() for members in strata):
        raise ReplicateFailed("none of a stratum's clusters was drawn")


def replicate_point(search: Search, start: Floats) -> Floats:
    """The estimate in a bootstrap sample."""
    best = estimate(search, start)
    if best.infinite.any():
        raise ReplicateFailed("a coefficient was infinite")
    if best.unidentified[: search.likelihood.hazards.start].any():
        raise ReplicateFailed("a coefficient or accuracy was not identified")
    if not best.converged:
        raise ReplicateFailed("the fit did not converge")
    return best.point


def best_holding(search: Search, start: Floats, held: Bools) -> Maximum:
    """Maximise over the rest, afresh as well: from `start`, a hazard may be stuck on a plateau."""
    likelihood = search.likelihood
    fresh = search.default_start()
    with_fresh_hazards = np.where(likelihood.mask(likelihood.hazards), fresh, start)
    return _highest([_climb(search, each, held) for each in (start, with_fresh_hazards)])


def refitted(search: Search, start: Floats, held: Bools) -> Maximum:
    """Maximise over the rest from a nearby maximum, or afresh if that is on a plateau."""
    terms = search.likelihood.coefficients
    if (np.abs(start[terms]) * search.likelihood.spread > _FAR_LOG_RATIO).any():
        fresh = np.where(held, start, search.default_start())
        return _highest([_climb(search, each, held) for each in (fresh, start)])
    top = _climb(search, search.usable_start(start), held)
    return top if top.converged else best_holding(search, start, held)


def _nearly_as_high(top: Maximum, others: list[Maximum]) -> list[Floats]:
    """The other maxima that a 95% likelihood interval would not exclude."""
    floor = likelihood_floor(top.value, 0.95)
    return [x.point for x in others if x is not top and x.converged and x.value > floor]


def _rival(likelihood: Layout, top: Maximum, others: list[Maximum]) -> Floats | None:
    """The accuracies of such a maximum, if they differ much."""
    own = likelihood.errors.typical(top.point[likelihood.accuracies])
    for point in _nearly_as_high(top, others):
        accuracies = likelihood.errors.typical(point[likelihood.accuracies])
        if np.abs(accuracies - own).max(initial=0) > 0.1:
            return accuracies
    return None


def _tail_rival(likelihood: Layout, top: Maximum, others: list[Maximum]) -> Floats | None:
    """Such a maximum, if a long-tailed term's coefficient is over a standard error away."""
    if not (points := _nearly_as_high(top, others)):
        return None
    terms, variances = np.flatnonzero(likelihood.long_tailed), _variances(likelihood, top)
    return next((x for x in points if ((x - top.point) ** 2 > variances)[terms].any()), None)


def _highest(candidates: list[Maximum]) -> Maximum:
    """The first candidate that is as high as any, to within the solver's tolerance."""
    with np.errstate(all="ignore"):
        values = np.array([x.value if x.derivatives.is_finite() else -np.inf for x in candidates])
    return candidates[int(np.argmax(values >= values.max() - MARGIN))]


def _variances(likelihood: Layout, top: Maximum) -> Floats:
    return np.diag(invert_information(top.derivatives.hessian, likelihood.free(top.point)))


def _has_precise_accuracy(search: Search, top: Maximum) -> bool:
    likelihood = search.likelihood
    margin = likelihood.errors.margin_over_chance(top.point[likelihood.accuracies])
    if not (top.converged and margin > _CLEAR_MARGIN):
        return False
    variances = _variances(likelihood, top)[likelihood.accuracies]
    return bool(((variances > 0) & (variances < _PRECISE_ERROR**2)).all())


def _is_weak(search: Search, top: Maximum) -> bool:
    """Whether a coefficient rests on so few events that there may be other maxima."""
    likelihood = search.likelihood
    variances = _variances(likelihood, top)[likelihood.coefficients]
    return bool((variances > WEAK**2 * likelihood.inflation)[search.onset_terms].any())


def _climb(search: Search, start: Floats, held: Bools | None = None) -> Maximum:
    likelihood = search.likelihood
    bounds = likelihood.bounds() if held is None else likelihood.bounds().holding(held, start)
    top = maximise(likelihood, start, bounds, max_iterations=50)
    for _ in range(3):
        point = search.with_certain_hazards(top)
        if top.converged and point is None:
            break
        if point is None:
            point = _climb_in_logs(likelihood, top.point, bounds)
        again = maximise(likelihood, point, bounds, max_iterations=30)
        if not again.iterations:  # so far out that the derivatives overflow
            break
        top = again
    return top


def _climb_in_logs(likelihood: Layout, start: Floats, bounds: Bounds) -> Floats:
    """The path to an infinite coefficient bends in h, and Newton crawls; not so in log h."""
    logged = likelihood.mask(likelihood.hazards) & bounds.interior(start)

    def natural(point: Floats) -> Floats:
        return np.where(logged, np.exp(np.where(logged, point, 0)), point)

    def objective(point: Floats) -> Derivatives:
        value, gradient, hessian = likelihood(natural(point))
        slope = np.where(logged, natural(point), 1)
        gradient = gradient * slope
        return Derivatives(
            value, gradient, hessian * np.outer(slope, slope) + np.diag(gradient * logged)
        )

    limits = replace(
        bounds, lower=np.where(logged, -200, bounds.lower), upper=np.where(logged, 60, bounds.upper)
    )
    first = np.where(logged, np.log(np.where(logged, start, 1)), start)
    return natural(maximise(objective, first, limits).point)


def examine(search: Search, top: Maximum) -> Estimate:
    likelihood = search.likelihood
    point, (_, gradient, hessian) = top.point.copy(), top.derivatives
    terms, free = likelihood.coefficients, likelihood.free(point)
    inverse = invert_information(hessian, free)
    infinite, unidentified = np.zeros((2, likelihood.size), dtype=bool)
    if not free[likelihood.hazards].any():
        point[terms], unidentified[terms] = 0, True  # they cannot change a hazard of 0 or 1
    else:
        suspect = np.sqrt(np.diag(inverse)[terms]) * likelihood.spread > _SUSPECT_ERROR
        for term in map(int, np.flatnonzero(suspect)):
            outward = np.copysign(2 / likelihood.spread[term], point[term])
            if _fits_as_well(search, top, term, point[term] + outward):
                unidentified[term] = _fits_as_well(search, top, term, -outward / 2)
                infinite[term] = not unidentified[term]
        # Such a coefficient stopped only because the hazards ran out of range.
        size = np.abs(point[terms]) * ~likelihood.outlying  # whose extreme values inflate the SD
        infinite[terms] |= (
            size > _LARGEST_COEFFICIENT * np.sqrt(likelihood.inflation)
        ) & ~unidentified[terms]

    if not infinite.any():
        # A ridge may end on a bound, so those that nothing holds there are examined too.
        curvature = np.abs(np.diag(hessian))
        loose = free | ((np.abs(gradient) <= 1e-7 * np.sqrt(curvature)) & (point < CERTAIN))
        if likelihood.held is not None:
            loose[likelihood.held[0]] = False
        variance = np.diag(inverse if (loose == free).all() else invert_information(hessian, loose))
        flat = loose & (
            (variance * curvature > _MOST_INFLATION) | (curvature * np.maximum(point**2, 1) < 1e-12)
        )
        # A logit on its way to infinity is flat too, but its accuracy is known well enough.
        flat[likelihood.accuracies] &= ~likelihood.errors.saturated(point[likelihood.accuracies])
        unidentified[terms.stop :] = flat[terms.stop :]
    converged = top.converged and not infinite.any()
    return Estimate(point, top.value, converged, inverse, infinite, unidentified)


def _fits_as_well(search: Search, top: Maximum, term: int, value: float) -> bool:
    held = np.arange(search.likelihood.size) == term
    return best_holding(search, np.where(held, value, top.point), held).value >= top.value - 1e-6
