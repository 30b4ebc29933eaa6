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

If onset o is known only to be uniform on (a, b) in the population, then r, x and u all count from
o, and a subject is seen with the chance mean_o G(0). So the likelihood is

    mean_o [the numerator above, which is 0 for o after referral]   /   mean_o G(0)

Both means are over all of (a, b): to end it at referral would let the outcome choose the prior.
The ordinary likelihood is mean_o f(x) or mean_o (1 - F(x)), among onsets before the horizon. The
chance of referral given the exit, p, is mean_o [f(x) P(V < u / x)] or mean_o G(x), over that. So
the sum of 1 / p is unbiased for the number of people whose onset is before their horizon.

A point is the coefficients, the shapes, and the bands' probabilities. The likelihood is the same
for any multiple of the last, so a penalty holds their sum at 1 and each needs only to be >= 0.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.inference.newton import Bounds, Derivatives
from pymissurv.models.referral import bands
from pymissurv.models.referral.distributions import Distribution, Family
from pymissurv.models.referral.onsets import Nodes, Rule
from pymissurv.models.referral.terms import Local, Terms

_LARGEST_LOG_WEIGHT = 200


class Mean(Enum):
    """The means over onset: the two numerators, their denominator, and the two for 1 / p."""

    EVENT = auto()
    CENSORED = auto()
    REFERRED = auto()
    EVENT_WEIGHT = auto()
    CENSORED_WEIGHT = auto()


LIKELIHOOD_MEANS = (Mean.EVENT, Mean.CENSORED, Mean.REFERRED)
_OF_EVENTS = (Mean.EVENT, Mean.EVENT_WEIGHT)


@dataclass(frozen=True)
class Likelihood:
    """Subjects with an event come first. Without `rules`, times count from a known onset."""

    family: Family
    knots: Floats
    covariates: Floats  # the first column is the intercept's
    log_entry: Floats
    log_exit: Floats
    log_horizon: Floats
    n_events: int
    weights: Floats
    offset: Floats  # already taken from the times; the population's curve puts it back
    rules: Mapping[Mean, Rule] = field(default_factory=dict)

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
        is_certain = self.possible_bands & (self.possible_bands.sum(axis=0) == 1)
        holds_event = np.append(np.zeros(self.chances.start, bool), is_certain.any(axis=1))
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
            rules={mean: rule.among(drawn) for mean, rule in self.rules.items()},
        )

    def at_midpoints(self) -> "Likelihood":
        """As if each onset were known to be in the middle of those that are possible."""
        return replace(self, rules={}) if self.rules else self

    def coarse(self) -> "Likelihood":
        return replace(self, rules={mean: rule.coarse() for mean, rule in self.rules.items()})

    def layout(self, mean: Mean) -> tuple[slice, Floats, Floats]:
        """The subjects of a mean, and the logs of the two times that it takes."""
        return {
            Mean.EVENT: (self.events, self.log_entry, self.log_exit),
            Mean.CENSORED: (self.censored, self.log_entry, self.log_exit),
            Mean.REFERRED: (slice(None), self.log_horizon, self.log_horizon),
            Mean.EVENT_WEIGHT: (self.events, self.log_horizon, self.log_exit),
            Mean.CENSORED_WEIGHT: (self.censored, self.log_horizon, self.log_exit),
        }[mean]

    def nodes(self, mean: Mean) -> Nodes:
        return self.rules[mean].nodes if self.rules else self._known_onsets[mean]

    @cached_property
    def _known_onsets(self) -> dict[Mean, Nodes]:
        everyone, layouts = np.arange(len(self.weights)), {x: self.layout(x) for x in Mean}
        return {x: Nodes(everyone[rows], a[rows], b[rows]) for x, (rows, a, b) in layouts.items()}

    @cached_property
    def possible_bands(self) -> Bools:
        """Bands by events."""
        nodes = self.nodes(Mean.EVENT)
        return nodes.total(self.event_bands(nodes)) > 0

    def event_bands(self, nodes: Nodes) -> Floats:
        """The density of entry given the event's time: bands by nodes, 0 outside its band."""
        # The margin keeps a ratio that is exactly on a knot in the same band in any unit.
        share = np.exp(nodes.log_referral - nodes.log_exit) * (1 - 1e-12)
        inside = (self.knots[:-1, None] < share) & (share <= self.knots[1:, None])
        return np.asarray(inside / np.diff(self.knots)[:, None] * np.exp(-nodes.log_exit))

    def event_chances(self, nodes: Nodes) -> Floats:
        """The chance of referral by the horizon given the event's time: bands by nodes."""
        share = np.exp(nodes.log_referral - nodes.log_exit)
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
        here, chances = Evaluation(self, point), point[self.chances]
        distribution, logs = self.family.build(here.shapes), []
        with np.errstate(all="ignore"):
            for mean in (Mean.EVENT_WEIGHT, Mean.CENSORED_WEIGHT):
                logs.append(np.log(chances @ here.by_band(mean, self.nodes(mean), distribution)[0]))
            logs[1] -= here.log_exit(mean, self.nodes(mean), distribution)[0]
        # NaN is 0 / 0: a subject so far into the tail that the event, and referral, were imminent.
        log_weights: Floats = -np.nan_to_num(np.hstack(logs))
        return np.exp(np.clip(log_weights, 0, _LARGEST_LOG_WEIGHT))

    def refined(self, point: Floats) -> tuple["Likelihood", dict[Mean, float]]:
        """With rules that are accurate at `point`; and the worst relative error left in each."""
        here, rules, errors = Evaluation(self, point), {}, {}
        with np.errstate(all="ignore"):
            for mean, rule in self.rules.items():
                integrands = partial(here.log_integrands, mean, point[self.chances])
                rules[mean], errors[mean] = rule.refined(integrands)
        return replace(self, rules=rules), errors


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
        self._found_forms: dict[Mean, Local] = {}
        self._found_logs: dict[Mean, Part] = {}

    def full_terms(self, chances: Floats) -> list[Part]:
        return [
            self._log_term(Mean.EVENT),
            self._mixture(1, Mean.EVENT, chances),
            self._mixture(1, Mean.CENSORED, chances),
            self._mixture(-1, Mean.REFERRED, chances),
        ]

    def of_chances(self, chances: Floats) -> Derivatives:
        """The full likelihood as a function of the bands alone, up to a constant."""
        model = self.model
        forms = np.hstack([self._forms(mean).value for mean in LIKELIHOOD_MEANS])
        weights, total = np.append(model.weights, -model.weights), chances @ forms
        shares = forms / total
        plain = Derivatives(
            float(weights @ np.log(total)), shares @ weights, -(shares * weights) @ shares.T
        )
        return model.held_at_one(plain, chances)

    def ordinary(self) -> list[Part]:
        # With known onsets the first is a term of the full likelihood too.
        events = Mean.EVENT_WEIGHT if self.model.rules else Mean.EVENT
        return [self._log_term(events), self._log_term(Mean.CENSORED_WEIGHT)]

    def log_weights(self, chances: Floats) -> list[Part]:
        """-log p, where p is the chance of referral given what was seen of the event."""
        return [
            self._mixture(-1, Mean.EVENT_WEIGHT, chances),
            self._mixture(-1, Mean.CENSORED_WEIGHT, chances),
            self._log_term(Mean.CENSORED_WEIGHT),
        ]

    def log_exit(self, mean: Mean, nodes: Nodes, distribution: Distribution) -> Floats:
        """The log of the mean of f(x), or for the censored of 1 - F(x)."""
        form = bands.log_density if mean in _OF_EVENTS else bands.log_survival
        return nodes.log_mean(form(distribution, self.eta[nodes.subject], nodes.log_exit))

    def by_band(self, mean: Mean, nodes: Nodes, distribution: Distribution) -> Floats:
        """The mean of each band's closed form. That of an event is given its time."""
        model = self.model
        if mean in _OF_EVENTS:
            values = model.event_bands(nodes) if mean is Mean.EVENT else model.event_chances(nodes)
            if nodes.weight is None:
                return np.array([values, 0 * values, 0 * values])
            logs = bands.log_density(distribution, self.eta[nodes.subject], nodes.log_exit)
            return nodes.mean_given(logs, values)

        def form(eta: Floats, log_referral: Floats, log_exit: Floats) -> Floats:
            if mean is Mean.CENSORED:
                return bands.censored_density(
                    distribution, eta, model.knots, log_referral, log_exit
                )
            log_free = np.full(len(eta), -np.inf) if mean is Mean.REFERRED else log_exit
            return bands.referred_and_free(distribution, eta, model.knots, log_referral, log_free)

        return nodes.mean(form, self.eta)

    def log_integrands(self, mean: Mean, chances: Floats, nodes: Nodes) -> Floats:
        """A row for each function of onset whose mean is needed, and a column for each node."""
        distribution = self.model.family.build(self.shapes)
        mixture = np.log(np.maximum(chances @ self.by_band(mean, nodes, distribution)[0], 0))
        if mean in (Mean.CENSORED, Mean.REFERRED):
            return np.array([mixture])
        exits = self.log_exit(mean, nodes, distribution)[0]
        return np.array([exits, mixture + exits if mean in _OF_EVENTS else mixture])

    def _local(self, form: Callable[[Mean, Nodes, Distribution], Floats], mean: Mean) -> Local:
        return Local.of(partial(form, mean, self.model.nodes(mean)), self.model.family, self.shapes)

    def _forms(self, mean: Mean) -> Local:
        if mean not in self._found_forms:
            self._found_forms[mean] = self._local(self.by_band, mean)
        return self._found_forms[mean]

    def _log_term(self, mean: Mean) -> Part:
        if mean not in self._found_logs:
            model, rows = self.model, self.model.layout(mean)[0]
            local = self._local(self.log_exit, mean)
            terms = Terms.plain(local, model.covariates[rows], len(model.knots) - 1)
            self._found_logs[mean] = Part(1, rows, terms)
        return self._found_logs[mean]

    def _mixture(self, sign: int, mean: Mean, chances: Floats) -> Part:
        rows = self.model.layout(mean)[0]
        terms = Terms.log_mixture(self._forms(mean), self.model.covariates[rows], chances)
        return Part(sign, rows, terms)
