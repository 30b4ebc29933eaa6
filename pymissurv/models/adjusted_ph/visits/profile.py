"""Profile-likelihood limits for a chance, where a hazard is at or near a bound."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.engine.chain import Chain
from pymissurv.engine.moves import Factor, Move, Stage, decay, incidence
from pymissurv.inference.newton import Derivatives, invert_information
from pymissurv.inference.profile.limits import largest_probability, likelihood_floor
from pymissurv.inference.search.layout import CERTAIN
from pymissurv.inference.search.policy import Estimate
from pymissurv.models.adjusted_ph.curves.states import Members
from pymissurv.models.adjusted_ph.likelihood.batch import FREE, ILL, all_in
from pymissurv.models.adjusted_ph.likelihood.hazards import AtVisits
from pymissurv.models.adjusted_ph.likelihood.total import Likelihood
from pymissurv.models.adjusted_ph.visits.stratum import VisitStratum

# Some people, and which of their stratum's visits count. With no start, disease at entry does too.
Span = tuple[Members, slice]


@dataclass(frozen=True)
class Neighbourhood:
    """The likelihood near its maximum, in the parameters of some `strata`.

    The other strata enter as a quadratic in the parameters that all share, with their own hazards
    profiled out. So a limit's cost does not grow with their number.
    """

    likelihood: Likelihood[VisitStratum]
    best: Estimate  # in the same terms
    strata: tuple[int, ...]
    places: Ints  # in the whole point
    rest: Derivatives | None = None

    def within(self, strata: tuple[int, ...]) -> "Neighbourhood":
        """From the one of all the strata."""
        kept, first = [], self.likelihood.baselines.start
        for stratum in (self.likelihood.strata[k] for k in strata):
            kept.append(replace(stratum, baseline=slice(first, first + len(stratum.visits))))
            first += len(stratum.visits)
        places = np.unique(np.concatenate([self.likelihood.places[k] for k in strata]))
        best = self.best
        best = replace(
            best, **{x: getattr(best, x)[places] for x in ("point", "infinite", "unidentified")}
        )
        part = Neighbourhood(replace(self.likelihood, strata=tuple(kept)), best, strata, places)
        differences: Any = map(operator.sub, self._shared, part._shared)
        return replace(part, rest=Derivatives(*differences))

    def __call__(self, point: Floats) -> Derivatives:
        value, gradient, hessian = self.likelihood(point)
        if self.rest is not None:
            shared = slice(len(self.rest.gradient))
            gradient[shared] += (
                self.rest.gradient + self.rest.hessian @ (point - self.best.point)[shared]
            )
            hessian[shared, shared] += self.rest.hessian
        return Derivatives(value + self._of_rest(point), gradient, hessian)

    def value(self, point: Floats) -> float:
        return self.likelihood.value(point) + self._of_rest(point)

    def fixed(self, point: Floats) -> Bools:
        """The prevalence's parameters, if some are in effect infinite."""
        return self.likelihood.mask(self.likelihood.prevalence) & self.likelihood.saturated(point)

    def largest_chance(self, spans: Sequence[Span], level: float, *, of_event: bool) -> float:
        """The upper limit for the mean chance of an event within the `spans`, or of none."""
        best, floor = self.best, likelihood_floor(self.best.log_likelihood, level)
        start, strata = best.point.copy(), [self._stratum(members) for members, _ in spans]

        def log_chance(point: Floats) -> Derivatives:
            return self._log_chance(spans, of_event, point)

        with np.errstate(all="ignore"):
            # Step off the bound, by little enough to stay within the interval.
            for power in range(60):
                for stratum, (_, visits) in zip(strata, spans, strict=True):
                    hazards, fitted = start[stratum.baseline], best.point[stratum.baseline]
                    if of_event:
                        hazards[visits] = fitted[visits] + 0.5**power / stratum.weights.sum()
                    else:
                        hazards[fitted >= CERTAIN] = 0.5 * 1.5**power
                if self.value(start) >= floor:
                    break
            if not log_chance(start).is_finite():
                return 0.0
        held = best.infinite | best.unidentified | self.fixed(best.point)
        held[self.likelihood.prevalence][:1] = False  # its intercept can come back
        bounds = self.likelihood.bounds.holding(held, start)
        return largest_probability(self, log_chance, start, bounds, floor)

    def _log_chance(self, spans: Sequence[Span], of_event: bool, point: Floats) -> Derivatives:
        total, gradient, hessian = 0.0, np.zeros(len(point)), np.zeros((len(point), len(point)))
        for members, visits in spans:
            places = self.likelihood.places[self.strata.index(members.stratum)]
            people = members.people.some(slice(None), slice(max(visits.stop, 1)))
            counts = AtVisits(
                (np.arange(visits.stop)[:, None] >= (visits.start or 0)).astype(float)
            )
            hazards, at_entry = self._stratum(members).hazards, []
            if hazards.n_prevalence and visits.start is None:
                ill, free = hazards.at_entry(people, point[places])
                at_entry = [Move(FREE, ILL, [ill]), Move(FREE, FREE, [free])]
            hazard = hazards.increment(0, people, counts, point[places])
            moves = [Move(FREE, ILL, [Factor(incidence, hazard)])] * of_event
            moves.append(Move(FREE, FREE, [Factor(decay, hazard)]))
            ends = (all_in(state, people.size) for state in (FREE, ILL if of_event else FREE))
            chain = Chain(
                [
                    Stage.even(at_entry, people.size),
                    Stage.even(moves * bool(visits.stop), people.size, visits.stop),
                ],
                *ends,
            )
            chances = members.weights * np.exp(chain.log_likelihoods)
            sums = chain.sums(
                chances, len(places), hessian=True
            )  # so, of L and not of its logarithm
            total += chances.sum()
            gradient[places] += sums.scores.sum(axis=1)
            hessian[places[:, None], places] += sums.second_derivatives()
        weight, gradient = sum(members.weights.sum() for members, _ in spans), gradient / total
        return Derivatives(
            np.log(total / weight), gradient, hessian / total - np.outer(gradient, gradient)
        )

    def _stratum(self, members: Members) -> VisitStratum:
        return self.likelihood.strata[self.strata.index(members.stratum)]

    def _of_rest(self, point: Floats) -> float:
        if self.rest is None:
            return 0.0
        step = (point - self.best.point)[: len(self.rest.gradient)]
        return float(self.rest.value + step @ (self.rest.gradient + self.rest.hessian @ step / 2))

    @cached_property
    def _shared(self) -> Derivatives:
        """The profile likelihood of the parameters that the strata share."""
        likelihood, shared = self.likelihood, slice(self.likelihood.baselines.start)
        value, gradient, hessian = likelihood(self.best.point)
        free = likelihood.free(self.best.point)
        curvature = hessian[shared, shared].copy()
        for block in (each.baseline for each in likelihood.strata):
            covariance = invert_information(hessian[block, block], free[block])
            curvature += hessian[shared, block] @ covariance @ hessian[block, shared]
        return Derivatives(value, gradient[shared], curvature)
