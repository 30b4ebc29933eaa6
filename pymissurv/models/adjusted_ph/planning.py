"""Power and sample size for a two-arm study with an imperfect test."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from scipy.special import ndtr

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.arguments import as_count, as_proportion
from pymissurv.errors import DataError
from pymissurv.inference.intervals import critical_value
from pymissurv.studies.repeated.accuracy import SinceOnset
from pymissurv.studies.repeated.trial import Trial

_MOST_HISTORIES = 30_000
_MOST_VISITS = 60  # beyond this, the sampled histories are too few for so many hazards


@dataclass(frozen=True)
class Power:
    """The result of `power`.

    Attributes
    ----------
    power : float
    n : int
        Subjects in both arms together.
    std_err : float
        The expected standard error of the log hazard ratio.
    exact : bool
        Whether every possible history of results was enumerated, and none sampled.
    """

    power: float
    n: int
    std_err: float
    exact: bool

    def __repr__(self) -> str:
        return (
            f"Power {'' if self.exact else 'about '}{self.power:.{4 if self.exact else 3}f} with "
            f"{self.n:,} subjects in all (error of the log hazard ratio {self.std_err:.3g})"
        )


def power(
    *,
    hazard_ratio: float,
    survival: Any,
    sensitivity: float | SinceOnset,
    specificity: float,
    n: int | None = None,
    power: float | None = None,
    missed: Any = 0.0,
    dropout: Any = 0.0,
    allocation: float = 0.5,
    stop_at_positive: bool = False,
    baseline_npv: float = 1.0,
    alpha: float = 0.05,
) -> Power:
    """Find the power of `adjusted_ph`'s two-sided Wald test, or the sample size that gives it.

    Parameters
    ----------
    hazard_ratio : float
        The other arm against the reference arm.
    survival : array-like
        The reference arm's true survival at each visit.
    sensitivity : float or SinceOnset
    specificity : float
    n, power : int, float
        Give one: the subjects in both arms together, or the power wanted. For a power, each
        arm is rounded up to whole subjects.
    missed : float or array-like
        The chance of missing a visit, for all visits or for each.
    dropout : float or array-like
        The chance of leaving for good just before a visit, for all visits or for each.
    allocation : float
        The share of subjects who are not in the reference arm.
    stop_at_positive : bool
        Whether testing ends at a subject's first positive.
    baseline_npv : float
        The share who are truly free of the event at time 0.
    alpha : float
        The two-sided significance level.

    Returns
    -------
    Power

    References
    ----------
    Meier, A. S., Richardson, B. A. and Hughes, J. P. (2003). Discrete proportional hazards models
    for mismeasured outcomes. Biometrics 59, 947-954.

    Examples
    --------
    >>> import numpy as np, pymissurv as pm
    >>> pm.power(hazard_ratio=2, survival=np.exp(-0.03 * np.arange(1, 7)), sensitivity=0.75,
    ...          specificity=0.98, missed=0.1, power=0.9).n
    510
    """
    trial = Trial.read(
        hazard_ratio,
        survival,
        sensitivity,
        specificity,
        missed,
        dropout,
        allocation,
        stop_at_positive,
        baseline_npv,
    )
    z = critical_value(1 - as_proportion(alpha, "alpha"))
    if (n is None) == (power is None):
        raise DataError("Give either `n`, to find the power, or `power`, to find the sample size.")
    if len(trial.survival) > _MOST_VISITS or (np.diff(trial.survival, prepend=1) == 0).any():
        raise DataError(
            f"`survival` must start below 1 and fall at each of at most {_MOST_VISITS} visits. "
            "Leave out time 0."
        )
    (reference, exact_0), (other, exact_1) = (_information(trial, arm) for arm in (0, 1))
    effect = abs(np.log(trial.hazard_ratio))

    def std_err(in_reference: float, in_other: float) -> float:
        total = in_reference * reference + in_other * other
        explained = total[0, 1:] @ np.linalg.lstsq(total[1:, 1:], total[0, 1:], rcond=None)[0]
        if not total[0, 0] - explained > 1e-12 * total[0, 0]:
            raise DataError(
                "This design cannot show any event. Add visits, or raise `sensitivity`."
            )
        return float((total[0, 0] - explained) ** -0.5)

    shares = (1 - trial.allocation, trial.allocation)
    if power is None:
        size = as_count(n, "n", minimum=2)
        arms = [size * share for share in shares]
    else:
        needed = (_shift_for(as_proportion(power, "power"), z, effect) * std_err(*shares)) ** 2
        arms = [ceil(needed * share) for share in shares]
    error = std_err(*arms)
    return Power(_rejects(effect / error, z), round(sum(arms)), error, exact_0 and exact_1)


def _rejects(shift: float, z: float) -> float:
    return float(ndtr(shift - z) + ndtr(-shift - z))


def _shift_for(wanted: float, z: float, effect: float) -> float:
    """One over the standard error that gives the power."""
    from scipy.optimize import brentq

    if effect == 0 or wanted <= _rejects(0, z):
        raise DataError("A sample size needs a `hazard_ratio` other than 1, and `power` > `alpha`.")
    return brentq(lambda shift: _rejects(shift, z) - wanted, 0, z + 10) / effect


def _information(trial: Trial, arm: int) -> tuple[Floats, bool]:
    """One subject's expected information about the log hazard ratio and the hazards.

    A history's score is G c, where G is the gradient of the onset probabilities P and c is the
    history's likelihood by onset, scaled so that P'c = 1. So the information is G E[c c'] G'.
    """
    n_visits, risk = len(trial.survival), trial.hazard_ratio**arm
    survival = trial.survival**risk
    jacobian = np.vstack([arm * np.log(survival), -risk * np.tri(n_visits).T]) * survival
    gradient = -trial.baseline_npv * np.diff(jacobian, prepend=0, append=0)
    prior = -trial.baseline_npv * np.diff(survival, prepend=1, append=0)
    prior[0] += 1 - trial.baseline_npv

    histories, chance = np.ones((1, n_visits + 1)), np.ones(1)
    moment, exact = np.zeros((n_visits + 1, n_visits + 1)), True
    for visit, (missed, dropout) in enumerate(zip(trial.missed, trial.dropout, strict=True)):
        if dropout:
            moment += dropout * (histories.T * chance) @ histories
        lag = visit - np.arange(n_visits + 1)
        sensitivity = trial.sensitivity[np.clip(lag, 0, len(trial.sensitivity) - 1)]
        positive = np.where(lag >= 0, sensitivity, 1 - trial.specificity)
        factors = np.array([positive, 1 - positive, np.ones_like(positive)])
        given = (factors * prior) @ histories.T
        branches = given * chance * (1 - dropout) * np.array([[1 - missed], [1 - missed], [missed]])
        if trial.stop_at_positive:
            ends = branches[0] > 0
            ended = histories[ends] * positive / given[0, ends, None]
            moment += (ended.T * branches[0, ends]) @ ended
            branches[0] = 0
        exact &= bool(np.count_nonzero(branches) <= _MOST_HISTORIES)
        # With a history's branches side by side, thinning keeps one of them, so no line dies out.
        kept, chance = _thin(branches.T.ravel(), visit)
        parent, result = np.divmod(kept, len(factors))
        histories = histories[parent] * factors[result] / given[result, parent, None]
    moment += (histories.T * chance) @ histories
    return gradient @ moment @ gradient.T, exact


def _thin(chance: Floats, seed: int) -> tuple[Ints, Floats]:
    """Keep the likely histories, and a stratified sample of the others that stands for them all."""
    if np.count_nonzero(chance) <= _MOST_HISTORIES:
        return np.flatnonzero(chance), chance[chance > 0]
    threshold = chance.sum() / _MOST_HISTORIES
    for _ in range(10):
        likely = chance >= threshold
        threshold = chance[~likely].sum() / (_MOST_HISTORIES - likely.sum())
    likely = chance >= threshold
    passed = np.cumsum(np.where(likely, 0, chance))
    size = _MOST_HISTORIES - likely.sum()
    marks = (np.arange(size) + np.random.default_rng(seed).random(size)) * passed[-1] / size
    hits = np.bincount(np.searchsorted(passed, marks), minlength=len(chance))
    kept = np.flatnonzero(likely | (hits > 0))
    return kept, np.where(likely, chance, hits * passed[-1] / size)[kept]
