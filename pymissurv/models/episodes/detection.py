"""The chance of detection, q, as a function of the curve, the sensitivity and the incidence.

    N T q = sum_t sum_a w(t - a) S(a) s(a) M(t, a)

M(t, a) sums, over the tests on day t, the chance that all earlier ones missed an episode that is
then a days old. It is the one sum over everyone. Since s is linear in its values at the knots, M is
a polynomial in them, whose terms of degree j need j earlier tests within an episode. So it is
interpolated around a first guess, and the sampler checks that against the sum itself.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pymissurv.arrays import Floats, Ints
from pymissurv.models.episodes.kernels import detection_terms, missed_so_far
from pymissurv.models.episodes.sensitivity import lines_between
from pymissurv.studies.survey import Survey

_STEP = 0.04  # of the sensitivity, between the points of interpolation
_AT_ONCE = 7  # sensitivities, so that their products stay in the fastest cache


@dataclass(frozen=True)
class Calendar:
    """Places of days, back from the window's last. With a constant incidence, all have place 0."""

    last: int
    size: int

    def places(self, days: Ints) -> Ints:
        return np.minimum(self.last - days, self.size - 1)


@dataclass(frozen=True)
class Detection:
    """`terms` has a row of M / (N T), by place and age, for each monomial in `powers`."""

    terms: Floats
    powers: Ints
    knots: Ints
    centre: Floats

    @classmethod
    def of(
        cls,
        survey: Survey,
        tests: Ints,
        calendar: Calendar,
        person_days: float,
        guess: Floats,
        knots: Ints,
        degree: int,
    ) -> "Detection":
        """With no `knots` it is exact, for the sensitivity `guess` alone."""
        every = product(range(degree + 1), repeat=len(knots))
        powers = np.array([each for each in every if sum(each) <= degree], dtype=np.intp)
        steps = powers - degree / (len(knots) + 1)
        miss = 1 - guess[:, None] - _STEP * lines_between(knots, len(guess)) @ steps.T
        places = calendar.places(survey.day[tests])
        parts = [
            missed_so_far(survey.person, survey.day, tests, places, calendar.size, some.copy())
            for some in np.array_split(miss, -(-len(powers) // _AT_ONCE), axis=1)
        ]
        values = np.concatenate(parts, axis=2).reshape(-1, len(powers)).T / person_days
        terms = np.linalg.solve((steps[:, None] ** powers).prod(axis=2), values)
        return cls(np.ascontiguousarray(terms), powers, knots, guess[knots])

    def up_to(self, degree: int) -> "Detection":
        kept = self.powers.sum(axis=1) <= degree
        return replace(self, terms=self.terms[kept], powers=self.powers[kept])

    def _monomials(self, sensitivity: Floats) -> tuple[Floats, Floats]:
        """And their derivatives in the sensitivity at each knot."""
        steps = (sensitivity[self.knots] - self.centre) / _STEP
        steps[steps == 0] = 1e-30
        values = (steps**self.powers).prod(axis=1)
        return values, self.powers.T * values / (_STEP * steps[:, None])

    def by_day_and_age(self, survival: Floats, sensitivity: Floats, incidence: Floats) -> Floats:
        """The terms of q."""
        onsets = sliding_window_view(incidence, len(survival))
        missed = (self._monomials(sensitivity)[0] @ self.terms).reshape(onsets.shape)
        return np.asarray(missed * onsets * (survival * sensitivity))

    def evaluate(
        self, survival: Floats, sensitivity: Floats, incidence: Floats
    ) -> tuple[float, Floats, Floats]:
        """q, and its gradients in the curve, and in the sensitivity and then the log incidence."""
        found, (values, derivatives) = survival * sensitivity, self._monomials(sensitivity)
        missed = (values @ self.terms).reshape(-1, len(found))
        of_missed, of_found, of_incidence = detection_terms(missed, found, incidence)
        of_shared = np.concatenate([of_found * survival, of_incidence])
        of_shared[self.knots] += derivatives @ (self.terms @ of_missed.ravel())
        return float(of_found @ found), of_found * sensitivity, of_shared
