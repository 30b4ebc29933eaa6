"""The likelihood when the sensitivity or the incidence is unknown, or groups differ.

    s(a)    the sensitivity a days after onset       w(b)   the incidence, with mean 1 in the window
    S_g(a)  P(D > a) in group g                      n_g    its detected episodes, n in all

Onsets are a Poisson process at the rate lambda_g w(b) a person. Let t_0 be episode k's last
positive, and t_1, t_2, ... the tests after it. An episode that ends between t_j and t_j+1 was
missed j times after t_0, so with f = s at a positive and 1 - s at a negative,

    p_k = sum_b w(b) prod_{b <= t <= t_0} f(t - b)
          sum_j (S_g(t_j - b) - S_g(t_j+1 - b)) prod_{i = 1..j} f(t_i - b)

Another episode's positive has f = 0. With q_g from `detection.py`, and E_g the episodes expected in
the window, the likelihood is prod_k p_k prod_g E_g^n_g exp(-E_g q_g). The prior on each log E_g is
flat, times a gamma prior (shape r, mean mu) on their sum E. Put c_g for E_g q_g as a share of its
sum, and u = sum_g c_g / q_g. Integrating E out leaves

    sum_k log p_k - sum_g n_g log q_g                     the conditional likelihood
    + sum_g n_g log c_g                                   which `unknowns.py` takes as c's density
    + r log u - (r + n) log(1 + u r / mu)                 0 without a prior on the total

With one group this is the formula in `likelihood.py`. `shared` is s, and then log w back in time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.models.episodes import weights
from pymissurv.models.episodes.detection import Calendar, Detection
from pymissurv.models.episodes.kernels import episode_chances
from pymissurv.priors import NegativeBinomial
from pymissurv.studies.survey import Survey

_NEGATIVE, _POSITIVE, _OTHER_EPISODE = range(3)

# A value, and its gradients in each group's curve and in `shared`.
Evaluated = tuple[float, Floats, Floats]


class Patterns(NamedTuple):
    """The tests near each episode, in order of days from its first positive."""

    starts: Ints  # the first positive's place in the calendar
    bounds: Ints  # of each episode's tests in `offsets` and `results`
    lasts: Ints  # the last positive's place in them
    offsets: Ints
    results: Ints

    @classmethod
    def of(
        cls, survey: Survey, first: Ints, last: Ints, calendar: Calendar, days: int
    ) -> "Patterns":
        steps = [x[:2] for way in (-1, 1) for x in weights.within(survey, first, way, days)]
        episode, test = np.hstack([(np.arange(len(first)), first), *steps])
        order = np.lexsort((test, episode))
        episode, test = episode[order], test[order]
        is_own = (test >= first[episode]) & (test <= last[episode])
        positive = np.where(is_own, _POSITIVE, _OTHER_EPISODE)
        return cls(
            calendar.places(survey.day[first]),
            np.searchsorted(episode, np.arange(len(first) + 1)),
            np.flatnonzero(test == last[episode]),
            survey.day[test] - survey.day[first[episode]],
            np.where(survey.positive[test], positive, _NEGATIVE),
        )

    def as_single_positives(self) -> "Patterns":
        return self._replace(results=np.where(self.offsets == 0, _POSITIVE, _NEGATIVE))

    def evaluate(
        self, survival: Floats, sensitivity: Floats, incidence: Floats, rows: int = 0
    ) -> tuple[Floats, Floats, Floats]:
        """Each p_k, and the gradients of their logs' sum in `rows` rows and in `shared`."""
        factors = np.array([1 - sensitivity, sensitivity, 0 * sensitivity])
        chances, of_survival, of_logs, of_incidence = episode_chances(
            (*self,), factors, survival, incidence, rows
        )
        of_factors = of_logs / np.maximum(factors, 1e-300)
        of_sensitivity = of_factors[_POSITIVE] - of_factors[_NEGATIVE]
        return chances, of_survival, np.append(of_sensitivity, of_incidence)


def parts_of(shared: Floats, days: int) -> tuple[Floats, Floats]:
    """The sensitivity and the incidence."""
    return shared[:days], np.exp(shared[days:])


@dataclass(frozen=True)
class Conditional:
    """The likelihood given each group's number of detected episodes."""

    patterns: tuple[Patterns, ...]
    detections: tuple[Detection, ...]

    @property
    def counts(self) -> Floats:
        return np.array([len(each.starts) for each in self.patterns], dtype=np.float64)

    def evaluate(self, survival: Floats, shared: Floats) -> Evaluated:
        value, of_survival, of_shared = 0.0, np.empty_like(survival), np.zeros_like(shared)
        parts = parts_of(shared, survival.shape[1])
        for group, curve in enumerate(survival):
            each, own, common = self.patterns[group].evaluate(curve, *parts, rows=1)
            detected, own_of_q, common_of_q = self.detections[group].evaluate(curve, *parts)
            value += np.log(each / detected).sum()
            of_survival[group] = own[0] - len(each) / detected * own_of_q
            of_shared += common - len(each) / detected * common_of_q
        return value, of_survival, of_shared

    def detected(self, survival: Floats, shared: Floats) -> Floats:
        """Each q_g."""
        parts = parts_of(shared, survival.shape[1])
        pairs = zip(self.detections, survival, strict=True)
        return np.array([each.evaluate(curve, *parts)[0] for each, curve in pairs])

    def chances(self, survival: Floats, shared: Floats) -> list[Floats]:
        """Each group's p_k."""
        parts = parts_of(shared, survival.shape[1])
        pairs = zip(self.patterns, survival, strict=True)
        return [each.evaluate(curve, *parts)[0] for each, curve in pairs]

    def value(self, survival: Floats, shared: Floats) -> float:
        """Without the gradients, which take as long again."""
        logs = np.log(np.concatenate(self.chances(survival, shared)))
        return float(logs.sum() - self.counts @ np.log(self.detected(survival, shared)))

    def rows(self, survival: Floats, shared: Floats) -> list[tuple[Floats, Floats]]:
        """For each group, the `rows` and `detection` of a `Likelihood` that has `shared` fixed."""
        parts, found = parts_of(shared, survival.shape[1]), []
        for patterns, detection, curve in zip(
            self.patterns, self.detections, survival, strict=True
        ):
            rows = patterns.evaluate(curve, *parts, rows=len(patterns.starts))[1].cumsum(axis=1)
            found.append((np.maximum(rows, 0), detection.evaluate(curve, *parts)[1].cumsum()))
        return found


@dataclass(frozen=True)
class TotalTerm:
    """What the prior on the total adds."""

    prior: NegativeBinomial
    n: float
    detections: tuple[Detection, ...]

    def evaluate(
        self, survival: Floats, shared: Floats, log_shares: Floats
    ) -> tuple[float, Floats, Floats, Floats]:
        parts, size = parts_of(shared, survival.shape[1]), self.prior.size
        found = [x.evaluate(S, *parts) for x, S in zip(self.detections, survival, strict=True)]
        detected, of_survival, of_shared = map(np.array, zip(*found, strict=True))
        each = np.exp(log_shares) / detected
        odds = each.sum() * size / self.prior.mean
        value = -size * np.log1p(1 / odds) - self.n * np.log1p(odds)
        of_shares = (size - self.n * odds) / (1 + odds) * each / each.sum()
        of_q = -of_shares / detected
        return float(value), of_q[:, None] * of_survival, of_q @ of_shared, of_shares
