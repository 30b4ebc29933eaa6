"""The limits of curves and hazards on visits: log-log, but by profile likelihood near a bound.

Each stratum's average curve is profiled, and every other curve takes its limits from those. The
coverage of these rules is in docs/validation.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from pymissurv.arrays import Bools, Floats, divide_or_zero, std_errors_of, sum_from
from pymissurv.curves.curve import reader_of
from pymissurv.curves.reader import COLUMNS
from pymissurv.errors import BoundaryWarning, warn
from pymissurv.inference.intervals import NEAR_BOUND, critical_value, near_one, probability_limits
from pymissurv.inference.profile.bounded import BoundedProfile
from pymissurv.inference.search.layout import CERTAIN
from pymissurv.models.adjusted_ph.curves.averaging import OnsetAverager
from pymissurv.models.adjusted_ph.curves.states import Members
from pymissurv.models.adjusted_ph.model import standardised
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.visits.model import VisitModel
from pymissurv.models.adjusted_ph.visits.profile import Neighbourhood, Span

_PROFILED = "log-log and profile"
_MOST_PROFILED = 1000
# A limit uses the exact likelihood of all the strata if it has this few parameters, or if those
# that the strata share have larger standard errors than these, since it is then far from quadratic.
_FEW_PARAMETERS, _PRECISE_COEFFICIENT, _PRECISE_ACCURACY = 120, 0.1, 0.02


@dataclass(frozen=True)
class VisitLimits:
    solution: Solution[VisitModel]
    _neighbourhoods: dict[tuple[int, ...], Neighbourhood] = field(default_factory=dict)
    _chances: dict[object, float] = field(default_factory=dict)

    def of_curves(
        self, averager: OnsetAverager, values: Floats, errors: Floats
    ) -> tuple[Floats, str]:
        """`values` and `errors` are curves by visits."""
        shares = np.zeros((len(values), len(self.solution.model.likelihood.strata)))
        for each in averager.members:
            shares[each.curves, each.stratum] = each.totals(np.ones(each.people.size))
        shares /= shares.sum(axis=1, keepdims=True)
        limits = np.array(probability_limits(values, errors, "log-log", averager.level))
        if averager is self.solution.averager:
            strata, found = np.array([values, errors]), self._near_bounds
        else:
            curve, times = reader_of(self.solution.average), averager.grid[: values.shape[1]]
            rows = [curve.stratum_at(number, times) for number in curve.numbers]
            strata = np.array([[each[name] for each in rows] for name in COLUMNS[-4:]])
            found = _carried_over(values, errors, shares, strata, averager.level)
            found = found if curve.details.limits else np.nan * found
        limits = np.where(np.isnan(found), limits, found)
        # Covariates far outside the data can round a value to 0 or 1.
        limits[:, (values == 0) | (values == 1)] = [[0], [1]]
        # Every row up to the last that is near 1, so that the band has no notch.
        is_near = sum_from(near_one(*strata[:2]).T.astype(np.float64)).T > 0
        is_near_one, is_zero = (shares @ ~each == 0 for each in (is_near, strata[0] == 0))
        chances = self._largest_chances(averager, is_near_one, is_zero)
        limits[0, is_near_one] = np.minimum(1 - chances, values)[is_near_one]
        limits[1, is_zero] = chances[is_zero]
        is_profiled = is_near_one.any() or is_zero.any() or not np.isnan(found).all()
        return limits, _PROFILED * bool(is_profiled)

    @cached_property
    def of_hazards(self) -> Floats:
        """On the complementary log-log scale; by profile likelihood at or near a bound."""
        solution, model, point = self.solution, self.solution.model, self.solution.best.point
        survival, level = np.clip(1 - solution.parameters, 0, 1), solution.normal_level
        limits = np.array(probability_limits(survival, solution.std_errors, "log-log", level))
        # A chance that rounds to 0 or 1 only because x = 0 is far from the data is left open.
        limits = np.where(np.isnan(limits[::-1]), [[0], [1]], 1 - limits[::-1])
        near_zero = np.sqrt(np.abs(np.diag(solution.covariance))) >= NEAR_BOUND * point
        zeros = [np.zeros((1, len(each.scale))) for each in model.scalings]
        offsets = [np.zeros(1), None][: len(zeros)]
        origin = standardised(model.tests, model.scalings, zeros, offsets, np.zeros((1, 1)))
        for number, stratum in enumerate(model.likelihood.strata):
            members = Members(number, origin, np.ones(1), np.zeros(1, np.intp))
            for visit, place in enumerate(np.r_[stratum.baseline]):
                spans = [(members, slice(visit, visit + 1))]
                if point[place] >= CERTAIN:
                    limits[0, place] = 1 - self._largest_chance(spans, of_event=False)
                    if stratum.entry is None:
                        break
                elif near_zero[place]:
                    limits[1, place] = self._largest_chance(spans, of_event=True)
        return limits[:, model.likelihood.baselines]

    def _largest_chances(self, averager: OnsetAverager, of_event: Bools, of_none: Bools) -> Floats:
        """Where those say, by curve and visit."""
        strata, cases = self.solution.model.likelihood.strata, {}
        for number, visit in np.argwhere(of_event | of_none).tolist():
            members = averager.members_of(np.array([number]))
            spans = [(x, slice(np.sum(strata[x.stratum].visits <= visit))) for x in members]
            cases[number, visit] = spans, bool(of_event[number, visit])
        keys = {place: _key(*case) for place, case in cases.items()}
        chances, count = np.full(of_event.shape, np.nan), len(set(keys.values()))
        if count > _MOST_PROFILED and averager is not self.solution.averager:
            warn(
                f"{count:,} limits where the curve is at or near 1 or 0 each need a profile "
                "likelihood, and are NaN. Predict for fewer rows at once (up to "
                f"{_MOST_PROFILED:,} such limits).",
                BoundaryWarning,
                stacklevel=2,
            )
            return chances
        for place, (spans, is_event) in cases.items():
            if keys[place] not in self._chances:
                self._chances[keys[place]] = self._largest_chance(spans, of_event=is_event)
            chances[place] = self._chances[keys[place]]
        return chances

    def _largest_chance(self, spans: Sequence[Span], *, of_event: bool) -> float:
        near = self._near(tuple(members.stratum for members, _ in spans))
        return near.largest_chance(spans, self.solution.normal_level, of_event=of_event)

    def _near(self, strata: tuple[int, ...]) -> Neighbourhood:
        if len(self._whole.strata) <= len(strata) or not self._is_large_and_precise:
            return self._whole
        if strata not in self._neighbourhoods:
            self._neighbourhoods[strata] = self._whole.within(strata)
        return self._neighbourhoods[strata]

    @cached_property
    def _is_large_and_precise(self) -> bool:
        likelihood, best = self.solution.model.likelihood, self.solution.best
        errors = std_errors_of(best.inverse_information)
        of_terms = errors[likelihood.coefficients] / np.sqrt(likelihood.inflation)
        of_accuracies = errors[likelihood.accuracies]  # which are 0 at a bound
        return bool(
            likelihood.size > _FEW_PARAMETERS
            and best.converged
            and (of_terms < _PRECISE_COEFFICIENT).all()
            and ((of_accuracies > 0) & (of_accuracies < _PRECISE_ACCURACY)).all()
        )

    @cached_property
    def _whole(self) -> Neighbourhood:
        likelihood = self.solution.model.likelihood
        strata = tuple(range(len(likelihood.strata)))
        return Neighbourhood(likelihood, self.solution.best, strata, np.arange(likelihood.size))

    @cached_property
    def _near_bounds(self) -> Floats:
        """Both limits of the strata's curves, or NaN where the delta method's will do.

        A hazard near 0 can move further up than down, and its neighbours with it, since false
        results blur the visit of an event. With perfect tests they do not, and the limits stay
        Kaplan-Meier's.
        """
        solution, best, tests = self.solution, self.solution.best, self.solution.model.tests
        limits = np.full((2, *solution.model.is_on_grid.shape), np.nan)
        is_perfect = tests.sensitivity.is_perfect and tests.specificity.is_perfect
        is_sound = best.converged and not best.unidentified.any()
        if is_perfect or not is_sound or solution.refits is not None:  # refits give their own
            return limits
        reach = critical_value(solution.normal_level) * std_errors_of(best.inverse_information)
        is_near = (best.point < reach) | (best.point == 0)
        for number, stratum in enumerate(solution.model.likelihood.strata):
            if is_near[stratum.baseline].any():
                limits[:, number, solution.model.is_on_grid[number]] = self._profiled(number)
        return limits

    def _profiled(self, number: int) -> Floats:
        solution, averager, near = self.solution, self.solution.averager, self._near((number,))
        stratum, numbers = near.likelihood.strata[near.strata.index(number)], np.array([number])
        columns, jacobian, of_covariates, _ = averager.linearised(numbers)
        rows = solution.model.is_on_grid[number]
        jacobian, outside = jacobian[rows], np.diag(of_covariates)[rows]
        falls = np.full(len(outside), critical_value(solution.normal_level) ** 2 / 2)
        if solution.sandwich is not None:
            # The likelihood is taken to be too sure by the factor by which its variance is short.
            inverse = solution.best.inverse_information[np.ix_(columns, columns)]
            by_model = (jacobian @ inverse * jacobian).sum(axis=1)
            variance = np.diag(averager.covariance(number))
            falls *= np.where(by_model > 0, divide_or_zero(variance[rows], by_model), 1)
            outside = 0 * outside
        fitted, times = near.best.point, averager.grid[rows]
        rates = near.likelihood.mask(stratum.baseline) & (fitted < CERTAIN)
        moving = (near.likelihood.free(fitted) | rates) & ~near.fixed(fitted)
        profile = BoundedProfile(
            near.value, fitted, near(fitted), near.likelihood.bounds, moving, rates
        )
        survival = averager.values(numbers, times, solution.best.point, rough=True)[0]
        limits = np.full((2, len(times)), np.nan)
        visits = np.flatnonzero((survival > 0) & (survival < 1))
        gradient, point = np.zeros(len(fitted)), solution.best.point.copy()
        for visit in visits:
            gradient[np.searchsorted(near.places, columns)] = jacobian[visit]
            for side, sign in enumerate((-1, 1)):
                point[near.places], rest = profile.farthest(
                    sign * gradient, outside[visit], falls[visit]
                )
                with np.errstate(all="ignore"):
                    value = averager.values(numbers, times[[visit]], point, rough=True)[0, 0]
                limits[side, visit] = np.clip(value + sign * rest, 0, 1)
        # Each path is nearly the best, and the curve only falls, so a neighbour's may be better.
        lower = np.minimum(limits[0], survival)[visits]
        upper = np.maximum(limits[1], survival)[visits]
        limits[:, visits] = np.minimum.accumulate(lower), np.maximum.accumulate(upper[::-1])[::-1]
        return limits


def _carried_over(
    values: Floats, errors: Floats, shares: Floats, strata: Floats, level: float
) -> Floats:
    """Log-log limits, with the part of the error that the strata's averages share from theirs.

    `strata` has those averages' values, errors and limits. Where a curve has `shares` in several,
    their distances to the limits add in squares (Zou and Donner, 2008).
    """
    mean, z = shares @ strata[0], critical_value(level)
    error, below, above = np.sqrt(shares**2 @ np.array([strata[1], *(strata[2:] - strata[0])]) ** 2)
    with np.errstate(all="ignore"):
        whole, shared = z * errors / xlogy(values, values), z * error / xlogy(mean, mean)
        known = np.log(np.log(np.clip([mean - below, mean + above], 0, 1)) / np.log(mean))
        squares = (known * np.minimum(whole / shared, 1)) ** 2 + np.maximum(whole**2 - shared**2, 0)
        return np.asarray(values ** np.exp(np.sqrt(squares) * [[[1]], [[-1]]]))


def _key(spans: Sequence[Span], of_event: bool) -> object:
    """Equal for equal people."""
    arrays = (
        x for each, _ in spans for x in (each.people.covariates, each.people.offsets, each.weights)
    )
    return (
        of_event,
        *((x.stratum, visits.stop) for x, visits in spans),
        *(x.tobytes() for x in arrays),
    )
