"""The likelihood of the daily hazards, with the total number of episodes summed out.

    rows       p_k, the chance of episode k's results     n       the episodes detected
    detection  q, the chance that one is detected         total   the prior's mean mu and size r

The log-likelihood is sum_k log p_k - (r + n) log(r + mu q), with r = 0 if there is no prior. The
approximate p_k and q are Blake's p'_k (section 6.3.2 of the thesis) and 1 - p'_u (section 6.3.3).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.errors import DataError
from pymissurv.models.episodes import weights
from pymissurv.models.episodes.reduced import ReducedRows
from pymissurv.priors import NegativeBinomial
from pymissurv.studies.episodes import Episodes

_MANY_ROWS = 1000


@dataclass(frozen=True)
class Likelihood:
    """`rows @ P(D = d)` is p_k, up to a factor, and `detection @ P(D = d)` is q."""

    rows: Floats
    counts: Floats  # of the episodes that share each row
    detection: Floats
    log_factor: float  # turns the value with no prior into the conditional log-likelihood
    total: NegativeBinomial | None
    reduced: ReducedRows | None = None

    @classmethod
    def of(
        cls, episodes: Episodes, sensitivity: Floats, exact: bool, total: NegativeBinomial | None
    ) -> "Likelihood":
        survey = episodes.survey
        tests = weights.chances_to_detect(survey)
        if exact:
            rows, logs = weights.exact_episodes(episodes, sensitivity), np.zeros(len(episodes))
            detection = weights.exact_detection(survey, tests, sensitivity)
        else:
            rows, logs = weights.approximate_episodes(episodes, sensitivity)
            detection = weights.approximate_detection(survey, tests, sensitivity)
        largest = rows.max(axis=1)
        refuse_impossible(episodes, (largest <= 0) | np.isinf(logs))
        # Sorting also makes the answer for a seed independent of the order of the table's rows.
        distinct, which = np.unique(rows / largest[:, None], axis=0, return_inverse=True)
        log_factor = (logs + np.log(largest / survey.person_days)).sum()
        counts = sum_by(which.ravel(), None, len(distinct))
        return cls(distinct, counts, detection / survey.person_days, float(log_factor), total)

    def for_sampling(self, centre: Floats, examples: Iterable[Floats]) -> "Likelihood":
        """Quicker for logit hazards that are like the `examples`, which lie around the `centre`."""
        if len(self.rows) < _MANY_ROWS:
            return self
        masses = np.array([_masses(each)[1] for each in examples])
        return replace(
            self, reduced=ReducedRows.of(self.rows, self.counts, _masses(centre)[1], masses)
        )

    @cached_property
    def n(self) -> float:
        return float(self.counts.sum())

    def evaluate(self, logits: Floats) -> tuple[float, Floats]:
        """The log-likelihood, up to a constant, and its gradient in the logit hazards."""
        hazard, masses = _masses(logits)
        if self.reduced is None or (found := self.reduced.evaluate(masses)) is None:
            each = self.rows @ masses
            found = float(self.counts @ np.log(each)), (self.counts / each) @ self.rows
        (value, gradient), (shape, rate) = found, gamma_prior(self.total)
        power, detected = shape + self.n, float(self.detection @ masses)
        # With a very strong prior, log(rate + q) would lose q to rounding.
        value -= power * (np.log1p(detected / rate) if rate else np.log(detected))
        gradient -= self.detection / (rate + detected) * power
        return float(value), _in_logits(gradient, hazard, masses)

    def information(self, logits: Floats) -> Floats:
        """The outer product of the scores, which estimates the curvature and is never negative."""
        hazard, masses = _masses(logits)
        of_detection = self.detection / (self.detection @ masses)
        shape, _ = gamma_prior(self.total)
        scores = np.vstack([self.rows / (self.rows @ masses)[:, None] - of_detection, of_detection])
        scores = _in_logits(scores, hazard, masses)
        counts = np.append(self.counts, self.n * shape / (self.n + shape))
        return np.asarray((scores.T * counts) @ scores)

    def conditional(self, masses: Floats) -> float:
        """The log chance of the episodes' people, days and results, given their number."""
        value = self.counts @ np.log(self.rows @ masses) - self.n * np.log(self.detection @ masses)
        return float(value + self.log_factor)

    def draw_totals(self, masses: Floats, rng: np.random.Generator) -> Floats:
        """The number of episodes that start in the window, for each row of `masses`."""
        detected, (shape, rate) = masses @ self.detection, gamma_prior(self.total)
        expected = rng.gamma(shape + self.n, 1 / (rate + detected))
        return draw_started(expected, detected, int(self.n), rng)


def gamma_prior(total: NegativeBinomial | None) -> tuple[float, float]:
    """The shape and rate of the gamma prior on the expected total: r, and r / mu."""
    return (0, 0) if total is None else (total.size, total.size / total.mean)


def draw_started(
    expected: Floats, detected: Floats, n: int | Ints, rng: np.random.Generator
) -> Floats:
    """How many episodes start in the window, given how many are expected to, q and n."""
    missed = rng.poisson(np.minimum(expected * np.maximum(1 - detected, 0), 1e15))
    # In a short window q can pass 1, since many detected episodes started before it.
    return np.asarray(missed + rng.binomial(n, np.minimum(1 / detected, 1)), float)


def refuse_too_long(episodes: Episodes, days: int) -> None:
    if (too_long := episodes.span > days).any():
        raise DataError(
            f"Positive tests span more than `max_duration` ({days} days) for "
            f"{episodes.name(too_long)}. Raise it above {episodes.span.max()}, or lower "
            "`reinfection_gap` if these are separate infections."
        )


def refuse_impossible(episodes: Episodes, impossible: Bools) -> None:
    if impossible.any():
        raise DataError(
            f"At this sensitivity the results are impossible for {episodes.name(impossible)}: "
            "a negative between two positives needs a sensitivity below 1, and a positive one "
            "above 0. Change `sensitivity`, or lower `reinfection_gap` if these are separate "
            "infections."
        )


def _masses(logits: Floats) -> tuple[Floats, Floats]:
    hazard, masses = expit(logits), np.ones(len(logits) + 1)
    expit(-logits).cumprod(out=masses[1:])
    masses[:-1] *= hazard
    return hazard, masses


def _in_logits(gradient: Floats, hazard: Floats, masses: Floats) -> Floats:
    """The chain rule, from P(D = d) to the logit hazards, along the last axis."""
    terms = gradient * masses
    return np.asarray(terms[..., :-1] - hazard * terms[..., ::-1].cumsum(axis=-1)[..., :0:-1])
