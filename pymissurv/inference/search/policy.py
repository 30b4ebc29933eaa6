"""Find the highest maximum, hazards at their bounds included, and say what the data leave open.

Newton's method runs from one start, and from more wherever the likelihood may have several maxima:

when                                          the other starts
an accuracy is estimated, and not precisely   each of `_ACCURACY_STARTS`
a coefficient rests on few events             `far_starts`
a covariate has a long tail                   `tail_starts`
a few extreme values decide a coefficient     those of `highest_between`
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from itertools import product
from typing import ClassVar, Generic, TypeVar

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.newton import Bounds, Derivatives, Maximum, invert_information, maximise
from pymissurv.inference.profile.limits import likelihood_floor
from pymissurv.inference.search.layout import CERTAIN, Layout

# Starts for an estimated (sensitivity, specificity). A rare event with a sensitive test can give
# the same results as a common event with an insensitive one, so each can be a maximum.
_ACCURACY_STARTS = ((0.9, 0.9), (0.99, 0.99), (0.6, 0.97), (0.9, 0.7), (0.35, 0.95), (0.15, 0.995))
# No other starts are needed if the first gives standard errors under this, and a test that is
# this much better than chance.
_PRECISE_ERROR, _CLEAR_MARGIN = 0.03, 0.3
_TAIL_STARTS = (0, 0.5, 1, 1.5, 2, 4)  # per standard deviation, in the estimate's direction
_SHARES = 0.5 ** np.arange(7)  # of a coefficient that is fitted without its extreme values
# A standard error, per standard deviation of a covariate: that of about 16 certain events.
WEAK = 0.25
MARGIN = 1e-7  # by which another maximum must be higher
_OF_PROFILES = 1e-10  # the least gain that is worth a step, where only the value is wanted
_SUSPECT_ERROR = 20  # of a log hazard ratio across a covariate's range
_FAR_LOG_RATIO = 8  # across a covariate's range
_LARGEST_COEFFICIENT = 8  # per standard deviation
_MOST_INFLATION = 1e7  # of a parameter's variance, by the others
_Layout = TypeVar("_Layout", bound=Layout, covariant=True)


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
class Search(ABC, Generic[_Layout]):
    """Where to start, for one kind of baseline. `accuracies` guess at those estimated."""

    likelihood: _Layout
    needs_errors: bool = field(default=True, kw_only=True)  # a bootstrap replicate does not
    steps_before_logs: ClassVar[int] = 50

    @abstractmethod
    def flat_start(self, accuracies: tuple[float, float]) -> Floats:
        """With coefficients of 0."""

    def default_start(self) -> Floats:
        return self.flat_start(_ACCURACY_STARTS[0])

    def first_start(self, accuracies: tuple[float, float]) -> Floats:
        return self.flat_start(accuracies)

    def usable_start(self, start: Floats) -> Floats:
        return start

    def with_certain_hazards(self, best: Maximum) -> Floats | None:
        """Send to infinity the hazards that are on their way there. None if there are none."""
        return None

    def are_precise(self, point: Floats, variances: Floats) -> bool:
        """Whether the accuracies, with these variances, are so clear as to need no other starts."""
        return bool(((variances > 0) & (variances < _PRECISE_ERROR**2)).all())

    @property
    def onset_terms(self) -> Bools:
        """The coefficients to which errors in the tests can give several maxima."""
        return self.likelihood.mask(self.likelihood.term_blocks[0])[self.likelihood.coefficients]


def estimate(search: Search[Layout], start: Floats | None = None) -> Estimate:
    """Maximise from `start`, such as a neighbouring fit, or else from several default starts."""
    likelihood = search.likelihood
    best = None if start is None else _maximum(search, search.usable_start(start))
    maxima = []
    if best is None or not best.converged:
        maxima = [_maximum(search, search.first_start(_ACCURACY_STARTS[0]))]
        if not (likelihood.is_guided or _has_precise_accuracy(search, maxima[0])):
            maxima += [_maximum(search, search.first_start(each)) for each in _ACCURACY_STARTS[1:]]
        # A test that is worse than chance is believed only on strong evidence.
        floor = likelihood_floor(_highest(maxima).value, 0.999)
        sound = [
            each
            for each in maxima
            if likelihood.margin_over_chance(each.point) > 0 and each.value > floor
        ]
        maxima = sound or maxima
        best = _highest(maxima)
    if _is_weak(search, best):  # few events can give a coefficient several maxima
        best = _highest([best, highest_from(search, far_starts(search, search.onset_terms))])
    by_tail = [best, *(_maximum(search, each) for each in tail_starts(search, best.point))]
    best = _highest(by_tail)
    return replace(
        examine(search, best),
        rival=_rival(likelihood, best, maxima),
        tail_rival=_tail_rival(likelihood, best, by_tail),
        before_tails=by_tail[0].point,
    )


def highest_from(search: Search[Layout], starts: list[Floats]) -> Maximum:
    return _highest([_maximum(search, each) for each in starts])


def far_starts(search: Search[Layout], terms: Bools) -> list[Floats]:
    """With each of these coefficients in turn far from 0."""
    start = search.default_start()
    axes = np.eye(len(terms), search.likelihood.size)[terms]
    return [start, *(start + size * axis for axis in axes for size in (2, -2, 6, -6))]


def tail_starts(search: Search[Layout], best: Floats) -> list[Floats]:
    """A negative test of someone at very high risk can be put down to a false result, a small
    coefficient or a hazard of 0. So those in a covariate's long tail can make several maxima.
    """
    likelihood, starts = search.likelihood, []
    if not (terms := np.flatnonzero(likelihood.long_tailed & search.onset_terms)).size:
        return []
    fresh = np.where(likelihood.mask(likelihood.baselines), search.default_start(), best)
    for term, size in product(terms, _TAIL_STARTS):
        starts.append(fresh.copy())
        starts[-1][term] = np.copysign(size, best[term])
    return starts


def highest_between(
    search: Search[Layout], value: float, usual: Floats, is_apart: Bools, *, is_dominated: bool
) -> Maximum:
    """`value` is the highest so far. Without the extreme subjects the first coefficients are
    `usual`, and those marked `is_apart` differ much. If one subject dominates, far starts count.
    """
    starts = np.tile(search.default_start(), (len(_SHARES), 1))
    starts[:, : len(usual)] = usual * np.where(is_apart, _SHARES[:, None], 1)
    best = highest_from(search, [starts[0]])
    if abs(best.value - value) < 1e-6 and not is_dominated:
        return best
    far = far_starts(search, np.pad(is_apart, (0, len(search.onset_terms) - len(usual))))
    return highest_from(search, [*far, *starts])


def best_holding(search: Search[Layout], start: Floats, held: Bools) -> Maximum:
    """Maximise over the rest, afresh as well: from `start`, a hazard may be stuck on a plateau."""
    likelihood = search.likelihood
    fresh = search.default_start()
    with_fresh_hazards = np.where(likelihood.mask(likelihood.baselines), fresh, start)
    return _highest([_maximum(search, each, held) for each in (start, with_fresh_hazards)])


def refitted(search: Search[Layout], start: Floats, held: Bools) -> Maximum:
    """Maximise over the rest from a nearby maximum, or afresh if that is on a plateau."""
    terms = search.likelihood.coefficients
    if (np.abs(start[terms]) * search.likelihood.spread > _FAR_LOG_RATIO).any():
        fresh = np.where(held, start, search.default_start())
        return _highest([_maximum(search, each, held) for each in (fresh, start)])
    best = _maximum(search, search.usable_start(start), held)
    return best if best.converged else best_holding(search, start, held)


def _nearly_as_high(best: Maximum, others: list[Maximum]) -> list[Floats]:
    """The other maxima that a 95% likelihood interval would not exclude."""
    floor = likelihood_floor(best.value, 0.95)
    return [x.point for x in others if x is not best and x.converged and x.value > floor]


def _rival(likelihood: Layout, best: Maximum, others: list[Maximum]) -> Floats | None:
    """The accuracies of such a maximum, if they differ much."""
    typical = likelihood.typical_accuracies(best.point)
    for point in _nearly_as_high(best, others):
        accuracies = likelihood.typical_accuracies(point)
        if np.abs(accuracies - typical).max(initial=0) > 0.1:
            return accuracies
    return None


def _tail_rival(likelihood: Layout, best: Maximum, others: list[Maximum]) -> Floats | None:
    """Such a maximum, if a long-tailed term's coefficient is over a standard error away."""
    if not (points := _nearly_as_high(best, others)):
        return None
    terms, variances = np.flatnonzero(likelihood.long_tailed), _variances(likelihood, best)
    return next((x for x in points if ((x - best.point) ** 2 > variances)[terms].any()), None)


def _highest(candidates: list[Maximum]) -> Maximum:
    """The first candidate that is as high as any, to within the solver's tolerance."""
    with np.errstate(all="ignore"):
        values = np.array([x.value if x.derivatives.is_finite() else -np.inf for x in candidates])
    return candidates[int(np.argmax(values >= values.max() - MARGIN))]


def _variances(likelihood: Layout, best: Maximum) -> Floats:
    return np.diag(invert_information(best.derivatives.hessian, likelihood.free(best.point)))


def _has_precise_accuracy(search: Search[Layout], best: Maximum) -> bool:
    likelihood = search.likelihood
    margin = likelihood.margin_over_chance(best.point)
    if not (best.converged and margin > _CLEAR_MARGIN):
        return False
    return search.are_precise(best.point, _variances(likelihood, best)[likelihood.accuracies])


def _is_weak(search: Search[Layout], best: Maximum) -> bool:
    """Whether a coefficient rests on so few events that there may be other maxima."""
    likelihood = search.likelihood
    variances = _variances(likelihood, best)[likelihood.coefficients]
    return bool((variances > WEAK**2 * likelihood.inflation)[search.onset_terms].any())


def _maximum(search: Search[Layout], start: Floats, held: Bools | None = None) -> Maximum:
    likelihood = search.likelihood
    bounds = likelihood.bounds if held is None else likelihood.bounds.holding(held, start)
    steps, tolerance = search.steps_before_logs, 0 if held is None else _OF_PROFILES
    needs_errors = search.needs_errors and held is None
    best = maximise(likelihood, start, bounds, steps, tolerance, needs_errors=needs_errors)
    for _ in range(3):
        point = search.with_certain_hazards(best)
        if best.converged and point is None:
            break
        if point is None:
            point = _maximum_in_logs(likelihood, best.point, bounds)
        again = maximise(likelihood, point, bounds, max_iterations=30)
        if not again.iterations:  # so far out that the derivatives overflow
            break
        best = again
    return best


def _maximum_in_logs(likelihood: Layout, start: Floats, bounds: Bounds) -> Floats:
    """The path to an infinite coefficient bends in h, and Newton crawls; not so in log h."""
    logged = likelihood.mask(likelihood.baselines) & bounds.interior(start)

    def natural(point: Floats) -> Floats:
        return np.where(logged, np.exp(np.where(logged, point, 0)), point)

    def objective(point: Floats) -> Derivatives:
        value, gradient, hessian = likelihood(natural(point))
        jacobian = np.where(logged, natural(point), 1)
        gradient = gradient * jacobian
        return Derivatives(
            value, gradient, hessian * np.outer(jacobian, jacobian) + np.diag(gradient * logged)
        )

    limits = replace(
        bounds, lower=np.where(logged, -200, bounds.lower), upper=np.where(logged, 60, bounds.upper)
    )
    first = np.where(logged, np.log(np.where(logged, start, 1)), start)
    return natural(maximise(objective, first, limits).point)


def examine(search: Search[Layout], best: Maximum) -> Estimate:
    likelihood = search.likelihood
    point, (_, gradient, hessian) = best.point.copy(), best.derivatives
    terms, free = likelihood.coefficients, likelihood.free(point)
    inverse = invert_information(hessian, free)
    infinite, unidentified = np.zeros((2, likelihood.size), dtype=bool)
    if not free[likelihood.baselines].any():
        point[terms], unidentified[terms] = 0, True  # they cannot change a hazard of 0 or 1
    else:
        suspect = np.sqrt(np.diag(inverse)[terms]) * likelihood.spread > _SUSPECT_ERROR
        for term in map(int, np.flatnonzero(suspect)):
            outward = np.copysign(2 / likelihood.spread[term], point[term])
            if _fits_as_well(search, best, term, point[term] + outward):
                unidentified[term] = _fits_as_well(search, best, term, -outward / 2)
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
        # A logit on its way to infinity is flat too, but its chance is known well enough.
        flat &= ~likelihood.saturated(point)
        unidentified[terms.stop :] = flat[terms.stop :]
    converged = best.converged and not infinite.any()
    return Estimate(point, best.value, converged, inverse, infinite, unidentified)


def _fits_as_well(search: Search[Layout], best: Maximum, term: int, value: float) -> bool:
    held = np.arange(search.likelihood.size) == term
    return best_holding(search, np.where(held, value, best.point), held).value >= best.value - 1e-6
