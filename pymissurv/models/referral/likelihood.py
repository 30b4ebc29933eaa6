"""The full likelihood, the ordinary one, and the chances of referral, on arrays and weights.

    entry, exit, horizon   r, x and u      f      the density of T, the time to the event
    knots, chances         v_j and pi_j    G(x)   the chance of referral by u, with no event by x

In the model of Tom, Farewell and Bird (2014), referral comes at V T, where V lies evenly in band j,
(v_j, v_j+1], with chance pi_j. Only those with r before u are seen, so their full likelihood is

    with the event:   f(x) sum_j pi_j 1(r / x in band j) / (x (v_j+1 - v_j))   /   G(0)
    censored:         sum_j pi_j [integral of f(t) / t over t > x with r / t in band j]
                          / (v_j+1 - v_j)                                      /   G(0)

`bands` has these closed forms, `terms` carries their derivatives to the parameters, and
`Evaluation.full_terms` lists the four logarithms: of f(x), the two mixtures above, and 1 / G(0).

A point is the coefficients, the shapes, and the bands' probabilities. The likelihood is the same
for any multiple of the last, so a penalty holds their sum at 1 and each needs only to be >= 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.newton import Bounds, Derivatives
from pymissurv.models.referral import bands
from pymissurv.models.referral.distributions import Family
from pymissurv.models.referral.terms import Local, Terms

_LARGEST_LOG_WEIGHT = 200


@dataclass(frozen=True)
class Likelihood:
    """Subjects with an event come first."""

    family: Family
    knots: Floats
    covariates: Floats  # the first column is the intercept's
    log_entry: Floats
    log_exit: Floats
    log_horizon: Floats
    n_events: int
    weights: Floats
    offset: Floats  # already taken from the times; the population's curve puts it back

    @property
    def events(self) -> slice:
        return slice(0, self.n_events)

    @property
    def censored(self) -> slice:
        return slice(self.n_events, None)

    @property
    def shapes(self) -> slice:
        first = self.covariates.shape[1]
        return slice(first, first + len(self.family.start))

    @property
    def chances(self) -> slice:
        return slice(self.shapes.stop, self.shapes.stop + len(self.knots) - 1)

    def bounds(self) -> Bounds:
        lower, upper = np.full(self.chances.stop, -np.inf), np.full(self.chances.stop, np.inf)
        lower[self.shapes], upper[self.shapes] = self.family.lowest, self.family.highest
        lower[self.chances] = 0
        holds_event = np.append(np.zeros(self.chances.start, bool), self.event_bands.any(axis=1))
        return Bounds(lower, upper, stride=0.5, positive=holds_event)

    def reweighted(self, weights: Floats) -> "Likelihood":
        drawn: Bools = weights > 0
        return replace(
            self,
            covariates=self.covariates[drawn],
            log_entry=self.log_entry[drawn],
            log_exit=self.log_exit[drawn],
            log_horizon=self.log_horizon[drawn],
            n_events=int(drawn[self.events].sum()),
            weights=weights[drawn],
            offset=self.offset[drawn],
        )

    @cached_property
    def event_bands(self) -> Floats:
        """The density of entry given the event's time: bands by events, 0 outside its band."""
        # The margin keeps a ratio that is exactly on a knot in the same band in any unit.
        share = np.exp(self.log_entry - self.log_exit)[self.events] * (1 - 1e-12)
        inside = (self.knots[:-1, None] < share) & (share <= self.knots[1:, None])
        return np.asarray(
            inside / np.diff(self.knots)[:, None] * np.exp(-self.log_exit[self.events])
        )

    @cached_property
    def event_chances(self) -> Floats:
        """The chance of referral by the horizon given the event's time: bands by events."""
        share = np.exp(self.log_horizon - self.log_exit)[self.events]
        return np.clip((share - self.knots[:-1, None]) / np.diff(self.knots)[:, None], 0, 1)

    def __call__(self, point: Floats) -> Derivatives:
        chances = point[self.chances]
        terms = Evaluation(self, point).full_terms(chances)
        return self.held_at_one(add(terms, self.weights), chances)

    def held_at_one(self, total: Derivatives, chances: Floats) -> Derivatives:
        """Subtract n (sum of the chances - 1)^2 / 2."""
        excess, n, last = chances.sum() - 1, self.weights.sum(), -len(chances)
        total.gradient[last:] -= n * excess
        total.hessian[last:, last:] -= n
        return total._replace(value=total.value - n * excess**2 / 2)

    def ordinary(self, point: Floats) -> Derivatives:
        """The usual likelihood, which ignores how subjects came to be in the cohort."""
        return add(Evaluation(self, point).ordinary(), self.weights)

    def population_weights(self, point: Floats) -> Floats:
        """1/p for each subject, without derivatives."""
        distribution = self.family.build(point[self.shapes])
        rows, chances = self.censored, point[self.chances]
        eta, time = self.covariates[rows] @ point[: self.shapes.start], self.log_exit[rows]
        with np.errstate(all="ignore"):
            both = bands.referred_and_free(
                distribution, eta, self.knots, self.log_horizon[rows], time
            )[0]
            censored = np.log(chances @ both) - distribution.log_survival(time - eta)
            logs: Floats = np.append(np.log(chances @ self.event_chances), censored)
        # NaN is 0 / 0: a subject so far into the tail that the event, and referral, were imminent.
        return np.exp(np.clip(-np.nan_to_num(logs), 0, _LARGEST_LOG_WEIGHT))


class Part(NamedTuple):
    """A logarithm that is added (`sign` 1) or subtracted (-1) for the subjects in `rows`."""

    sign: int
    rows: slice
    terms: Terms


def add(parts: list[Part], weights: Floats) -> Derivatives:
    totals = [terms.total(sign * weights[rows]) for sign, rows, terms in parts]
    value, gradient, hessian = (reduce(np.add, each) for each in zip(*totals, strict=True))
    return Derivatives(float(value), gradient, hessian)


def by_subject(parts: list[Part], size: int) -> tuple[Floats, Floats]:
    """Each subject's value, and scores: parameters by subjects."""
    scores = [terms.scores() for _, _, terms in parts]
    values, total = np.zeros(size), np.zeros((len(scores[0]), size))
    for (sign, rows, terms), score in zip(parts, scores, strict=True):
        values[rows] += sign * terms.local.value
        total[:, rows] += sign * score
    return values, total


class Evaluation:
    """The closed forms at given coefficients and shapes, for any probabilities of the bands."""

    def __init__(self, model: Likelihood, point: Floats) -> None:
        self.model, self.shapes = model, point[model.shapes]
        self.eta = model.covariates @ point[: model.shapes.start]

    def full_terms(self, chances: Floats) -> list[Part]:
        model = self.model
        return [
            Part(1, model.events, self._density),
            self._mixture(1, model.events, self._constant(model.event_bands), chances),
            self._mixture(1, model.censored, self._entry_if_censored, chances),
            self._mixture(-1, slice(None), self._chance_referred, chances),
        ]

    def of_chances(self, chances: Floats) -> Derivatives:
        """The full likelihood as a function of the bands alone, up to a constant."""
        model = self.model
        forms = np.hstack(
            [model.event_bands, self._entry_if_censored.value, self._chance_referred.value]
        )
        weights, total = np.append(model.weights, -model.weights), chances @ forms
        shares = forms / total
        plain = Derivatives(
            float(weights @ np.log(total)), shares @ weights, -(shares * weights) @ shares.T
        )
        return model.held_at_one(plain, chances)

    def ordinary(self) -> list[Part]:
        return [
            Part(1, self.model.events, self._density),
            Part(1, self.model.censored, self._survival),
        ]

    def log_weights(self, chances: Floats) -> list[Part]:
        """-log p, where p is the chance of referral given what was seen of the event."""
        model, rows = self.model, self.model.censored
        return [
            self._mixture(-1, model.events, self._constant(model.event_chances), chances),
            self._mixture(-1, rows, self._referred_and_free, chances),
            Part(1, rows, self._survival),
        ]

    @cached_property
    def _density(self) -> Terms:
        return self._log_term(bands.log_density, self.model.events)

    @cached_property
    def _survival(self) -> Terms:
        return self._log_term(bands.log_survival, self.model.censored)

    @cached_property
    def _entry_if_censored(self) -> Local:
        model = self.model
        return self._bands(bands.censored_density, model.censored, model.log_entry, model.log_exit)

    @cached_property
    def _chance_referred(self) -> Local:
        model, onset = self.model, np.full(len(self.eta), -np.inf)
        return self._bands(bands.referred_and_free, slice(None), model.log_horizon, onset)

    @cached_property
    def _referred_and_free(self) -> Local:
        model = self.model
        return self._bands(
            bands.referred_and_free, model.censored, model.log_horizon, model.log_exit
        )

    def _log_term(self, form: Callable[..., Floats], rows: slice) -> Terms:
        model, eta = self.model, self.eta[rows]
        local = Local.of(
            lambda distribution: form(distribution, eta, model.log_exit[rows]),
            model.family,
            self.shapes,
        )
        return Terms.plain(local, model.covariates[rows], len(model.knots) - 1)

    def _bands(
        self, form: Callable[..., Floats], rows: slice, first: Floats, second: Floats
    ) -> Local:
        arguments = (self.eta[rows], self.model.knots, first[rows], second[rows])
        return Local.of(
            lambda distribution: form(distribution, *arguments), self.model.family, self.shapes
        )

    def _constant(self, value: Floats) -> Local:
        return Local.constant(value, 1 + len(self.shapes))

    def _mixture(self, sign: int, rows: slice, forms: Local, chances: Floats) -> Part:
        return Part(sign, rows, Terms.log_mixture(forms, self.model.covariates[rows], chances))
