"""C: the probability of each subject's results, given the interval of the true event.

Arrays are intervals by subjects. One form covers every case, because C is a product over the
tests taken: those before the event use the specificity, and the rest use the sensitivity.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints, sum_by, sum_from
from pymissurv.data.repeated_tests import RepeatedTests


@dataclass(frozen=True)
class Likelihoods:
    """C over its largest value for each subject, since long histories underflow."""

    scaled: Floats
    log_scale: Floats
    # Derivatives of C in the estimated accuracies, on the same scale.
    first: list[Floats]
    second: dict[tuple[int, int], Floats]


@dataclass(frozen=True)
class Histories:
    """`tallies` counts, for each estimated accuracy, the results that would be right and wrong."""

    log_known: Floats
    tallies: Floats  # accuracies by 2 by intervals by subjects
    baseline_npv: float

    def subset(self, subjects: Ints | Bools) -> "Histories":
        return Histories(
            self.log_known[:, subjects], self.tallies[..., subjects], self.baseline_npv
        )

    def impossible(self) -> Bools:
        return np.asarray(np.isneginf(self.log_known).all(axis=0))

    def at(self, accuracies: Floats) -> Likelihoods:
        return self._evaluate(accuracies) if len(accuracies) else self._constant

    @cached_property
    def _constant(self) -> Likelihoods:
        return self._evaluate(np.empty(0))

    def _evaluate(self, accuracies: Floats) -> Likelihoods:
        logs, scores, bends = self.log_known, [], []
        for value, (right, wrong) in zip(accuracies, self.tallies, strict=True):
            logs = logs + right * np.log(value) + wrong * np.log1p(-value)
            up, down = right / value, wrong / (1 - value)
            scores.append(up - down)
            bends.append(
                up * (right - 1) / value - 2 * up * down + down * (wrong - 1) / (1 - value)
            )
        log_scale = logs.max(axis=0)
        scaled = np.exp(logs - log_scale)
        second = {
            (a, b): self._with_prevalent(scaled * (bends[a] if a == b else scores[a] * scores[b]))
            for a, b in product(range(len(scores)), repeat=2)
        }
        first = [self._with_prevalent(scaled * score) for score in scores]
        return Likelihoods(self._with_prevalent(scaled), log_scale, first, second)

    def _with_prevalent(self, values: Floats) -> Floats:
        # v L + (1 - v) C_1 is L with this C, because the intervals' probabilities sum to 1.
        if self.baseline_npv == 1:
            return values
        return np.asarray(self.baseline_npv * values + (1 - self.baseline_npv) * values[0])


def build_histories(
    tests: RepeatedTests, chosen: Bools, cell: Ints, shape: tuple[int, int], baseline_npv: float
) -> Histories:
    """Build C for the `chosen` tests. `cell` places each in a visits-by-subjects array."""
    positive, ordinary = tests.positive[chosen], ~tests.gold[chosen]

    def by_cell(values: Floats | Bools) -> Floats:
        return sum_by(cell, values, shape[0] * shape[1]).reshape(shape)

    def log_chances(known: Floats | None, right: Bools) -> list[Floats]:
        with np.errstate(divide="ignore"):
            exact = np.where(right, 0, -np.inf)
            if known is None:
                return [by_cell(np.where(ordinary, 0, exact))]
            chances = (np.where(right, np.log(each), np.log1p(-each)) for each in known[: shape[0]])
            return [by_cell(np.where(ordinary, each, exact)) for each in chances]

    sensitivity = tests.sensitivity.for_tests(chosen).known
    specificity = tests.specificity.for_tests(chosen).known
    log_known = _before(log_chances(specificity, ~positive)[0])
    log_known += _from_onset(log_chances(sensitivity, positive))
    tallies = []
    if sensitivity is None or specificity is None:
        positives, negatives = by_cell(positive & ordinary), by_cell(~positive & ordinary)
        if sensitivity is None:
            tallies.append([_from_onset([positives]), _from_onset([negatives])])
        if specificity is None:
            tallies.append([_before(negatives), _before(positives)])
    stacked = np.array(tallies).reshape(len(tallies), 2, *log_known.shape)
    return Histories(log_known, stacked, baseline_npv)


def _before(by_visit: Floats) -> Floats:
    """For each interval, the total over the visits before it."""
    return np.vstack([np.zeros(by_visit.shape[1]), np.cumsum(by_visit, axis=0)])


def _from_onset(by_lag: list[Floats]) -> Floats:
    """For each interval, the total from its own visit on; the last lag serves all later ones."""
    *early, late = by_lag
    n_visits = len(late)
    total = np.zeros((n_visits + 1, late.shape[1]))
    for lag, by_visit in enumerate([*early, sum_from(late)]):
        total[: n_visits - lag] += by_visit[lag:]
    return total
