"""How well a score tells cases from controls, when each subject is partly both.

symbol    meaning
a, b      a subject's chances of being a case and a control, times their weight
s, r      the score; and the same, if it is a risk

    AUC   = sum of a_i b_j [s_i > s_j], with ties as a half, over the sum of a_i b_j, for i != j
    Brier = sum of a (1 - r)^2 + b r^2, over the sum of a + b

`masses` are a and b, by subjects. Each measure comes with its gradient in them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from pymissurv.arrays import Floats, Ints

_MOST_STEPS = 40


class Measure(NamedTuple):
    value: float
    gradient: Floats

    @classmethod
    def undefined(cls, masses: Floats) -> Self:
        return cls(np.nan, np.full(masses.shape, np.nan))


@dataclass(frozen=True)
class Ranking:
    score: Floats
    place: Ints  # of each subject, among the distinct scores

    @classmethod
    def of(cls, score: Floats) -> Self:
        return cls(score, np.unique(score, return_inverse=True)[1])

    def shares_below(self, mass: Floats) -> Floats:
        """For each subject, with ties as a half."""
        totals = np.bincount(self.place, mass)
        return np.asarray((np.cumsum(totals) - totals / 2) / totals.sum()).take(self.place)

    def roc(self, masses: Floats, false_positive_rates: Floats) -> Floats:
        true, false = (np.append(0, np.bincount(self.place, x)[::-1].cumsum()) for x in masses)
        return np.asarray(np.interp(false_positive_rates, false / false[-1], true / true[-1]))


def auc(ranking: Ranking, masses: Floats, copies: Floats) -> Measure:
    """A row stands for that many `copies`, none of which is paired with itself."""
    (cases, controls), totals = masses, masses.sum(axis=1)
    below, above = ranking.shares_below(controls), 1 - ranking.shares_below(cases)
    pairs = totals.prod() - (own := cases @ (controls / copies))
    value = (cases @ below * totals[1] - own / 2) / pairs
    gradient = totals[::-1, None] * (np.array([below, above]) - value)
    return Measure(value, (gradient - masses[::-1] / copies * (0.5 - value)) / pairs)


def mean(values: Floats, masses: Floats, among: Floats | float = 1.0) -> Measure:
    """`values` are what a case and a control each count."""
    total = (masses * among).sum()
    value = (values * masses * among).sum() / total
    return Measure(value, np.broadcast_to((values - value) * among / total, masses.shape))


def brier(risk: Floats, masses: Floats) -> Measure:
    return mean(np.array([1 - risk, risk]) ** 2, masses)


def observed(masses: Floats, among: Floats | float = 1.0) -> Measure:
    return mean(np.array([[1.0], [0.0]]), masses, among)


def ratio(above: Measure, below: Measure) -> Measure:
    value = above.value / below.value
    return Measure(value, (above.gradient - value * below.gradient) / below.value)


def slope(risk: Floats, masses: Floats) -> Measure:
    """Of the logistic regression of being a case on the risk's log odds (Cox 1958)."""
    if not ((risk > 0) & (risk < 1)).all():
        return Measure.undefined(masses)
    total, odds = masses.sum(axis=0), logit(risk)
    x = np.array([np.ones(len(risk)), odds - odds.mean()])
    point = np.array([logit(masses[0].sum() / total.sum()), 0])
    for _ in range(_MOST_STEPS):
        fitted = expit(point @ x)
        inverse = np.linalg.pinv(x * (total * fitted * (1 - fitted)) @ x.T)
        step = inverse @ (x @ (masses[0] - total * fitted))
        point += step / max(1, np.abs(step @ x).mean())
        if np.abs(step).max() < 1e-8:
            return Measure(point[1], inverse[1] @ x * np.array([1 - fitted, -fitted]))
    return Measure.undefined(masses)
