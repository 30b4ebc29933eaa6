"""C: the probability of each subject's results, given the interval of the true event.

Arrays are intervals by subjects. The tests before the event use the specificity, and the rest use
the sensitivity. With independent errors C is a product over the tests; `factors` has the rest.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import xlogy

from pymissurv.arrays import Floats, Ints, equal_columns, sum_by
from pymissurv.columns.rows import rows_where
from pymissurv.errors import DataError
from pymissurv.models.adjusted_ph.accuracy.factors import BySubject, ByTest, Factor, LogFactor
from pymissurv.models.adjusted_ph.accuracy.parameters import AccuracyParameters
from pymissurv.studies.repeated.accuracy import Accuracy
from pymissurv.studies.repeated.tests import RepeatedTests

# A test's kind is its result, 0 or 1, plus _GOLD if it is never wrong.
_GOLD, _UNTESTED, _KINDS = 2, 4, 5


@dataclass(frozen=True)
class Likelihoods:
    """C over its largest value for each subject, since long histories underflow."""

    scaled: Floats
    log_scale: Floats
    scores: Floats  # of log C, in each of the `AccuracyParameters`
    parts: tuple[LogFactor, ...]

    def curvature(self, weights: Floats) -> Floats:
        """The second derivatives of C over C, summed with weights by interval and subject."""
        flat = self.scores.reshape(len(self.scores), -1)
        hessian: Floats = (flat * weights.ravel()) @ flat.T
        for part in self.parts:
            hessian[np.ix_(part.places, part.places)] += part.curvature(weights)
        return hessian


@dataclass(frozen=True)
class Histories:
    log_known: Floats
    factors: tuple[Factor, ...]
    baseline_npv: float

    @property
    def size(self) -> int:
        return int(self.log_known.shape[1])

    def subset(self, places: Ints) -> "Histories":
        factors = tuple(each.subset(places) for each in self.factors)
        # Unlike indexing, `take` keeps each interval's row together in memory.
        return replace(self, log_known=self.log_known.take(places, axis=1), factors=factors)

    def descriptions(self) -> list[Floats | Ints]:
        """Subjects who are equal in each of these have the same C."""
        values = (row for each in self.factors for row in each.descriptions())
        return [*np.maximum(self.log_known, -1e6), *values]

    def check_possible(self, ids: pd.Index, history: Ints | slice = slice(None)) -> None:
        if (impossible := np.asarray(np.isneginf(self.log_known).all(axis=0))[history]).any():
            raise DataError(
                f"The results of {rows_where(ids, impossible, 'subject')} are impossible at the "
                "stated accuracy, as when a test that is never wrongly positive is followed by one "
                "that is never wrongly negative, and they disagree. Lower the accuracy, correct "
                "these results, or leave out the tests after each subject's first positive."
            )

    def at(self, accuracies: Floats) -> Likelihoods:
        return self._evaluate(accuracies) if len(accuracies) else self._constant

    def with_prevalent(self, scaled: Floats) -> Floats:
        """v L + (1 - v) C_1 is L with this C, because the intervals' probabilities sum to 1."""
        if self.baseline_npv == 1:
            return scaled
        npv = self.baseline_npv
        return np.asarray(npv * scaled + (1 - npv) * scaled[..., :1, :])

    @cached_property
    def _constant(self) -> Likelihoods:
        return self._evaluate(np.empty(0))

    def _evaluate(self, accuracies: Floats) -> Likelihoods:
        parts = tuple(each.at(accuracies) for each in self.factors)
        logs, scores = self.log_known, np.zeros((len(accuracies), *self.log_known.shape))
        for part in parts:
            logs = logs + part.logs
            for place, values in zip(part.places, part.scores, strict=True):
                scores[place] += values
        log_scale = logs.max(axis=0)
        scaled = logs - log_scale
        return Likelihoods(np.exp(scaled, out=scaled), log_scale, scores, parts)


@dataclass(frozen=True)
class _Results:
    kind: NDArray[np.uint8]  # of each test
    kinds: NDArray[np.uint8]  # intervals by subjects: the last interval has no test
    has_repeats: bool  # whether `kinds` lacks some tests, since they share a visit

    @classmethod
    def of(
        cls, tests: RepeatedTests, chosen: Ints | slice, cell: Ints, shape: tuple[int, int]
    ) -> "_Results":
        kind = tests.positive[chosen].view(np.uint8) + _GOLD * tests.gold[chosen].view(np.uint8)
        kinds = np.full((shape[0] + 1, shape[1]), _UNTESTED, dtype=np.uint8)
        kinds.ravel()[cell] = kind
        return cls(kind, kinds, bool(np.count_nonzero(kinds != _UNTESTED) < len(kind)))


def distinct_histories(
    tests: RepeatedTests,
    chosen: Ints | slice,
    cells: Ints,
    shape: tuple[int, int],
    baseline_npv: float,
) -> tuple[Histories, Ints]:
    """`build_histories` with each history once, and each subject's place among them."""
    results = _Results.of(tests, chosen, cells[0], shape)
    if tests.sensitivity.is_shared and tests.specificity.is_shared and not results.has_repeats:
        # The results alone decide C, so it is built once for each sequence of them.
        examples, history = equal_columns(list(results.kinds[:-1]))
        distinct = replace(results, kinds=results.kinds.take(examples, axis=1))
        return _build(tests, chosen, cells, distinct, baseline_npv), history
    histories = _build(tests, chosen, cells, results, baseline_npv)
    examples, history = equal_columns(histories.descriptions())
    return histories.subset(examples), history


def build_histories(
    tests: RepeatedTests,
    chosen: Ints | slice,
    cells: Ints,
    shape: tuple[int, int],
    baseline_npv: float,
) -> Histories:
    """Build C for the `chosen` tests. `cells` are places in an array of intervals by subjects.

    They have a row for each value of the sensitivity: the last interval of onset for which a test
    has that value or a later one. It is negative if there is none.
    """
    return _build(tests, chosen, cells, _Results.of(tests, chosen, cells[0], shape), baseline_npv)


def _build(
    tests: RepeatedTests, chosen: Ints | slice, cells: Ints, results: _Results, baseline_npv: float
) -> Histories:
    kind, kinds, cell, size = results.kind, results.kinds, cells[0], results.kinds.shape[1]

    def by_cell(by_kind: Floats) -> Floats:
        """Total a value that has a row for each kind, and a column for each test or for all."""
        if by_kind.shape[1] > 1 or results.has_repeats:
            each = np.broadcast_to(by_kind, (len(by_kind), len(kind)))[kind, np.arange(len(kind))]
            return sum_by(cell, each, kinds.size).reshape(kinds.shape)
        totals = np.empty(kinds.shape)
        for row, values in zip(totals, kinds, strict=True):  # by rows, which stay in the cache
            by_kind.take(values, out=row, mode="clip")
        return totals

    def log_chances(accuracy: Accuracy, right_result: int) -> Floats:
        """An accuracy with a factor adds nothing here, and a gold test cannot err."""
        known = None if accuracy.since else accuracy.known_for(chosen)
        by_kind = np.zeros((_KINDS, 1 if known is None else known.shape[1]))
        by_kind[_GOLD + 1 - right_result] = -np.inf
        if known is not None:
            with np.errstate(divide="ignore"):
                by_kind[right_result], by_kind[1 - right_result] = np.log(known), np.log1p(-known)
            if tests.error_correlation != 0:  # the factor has all but what is impossible
                by_kind[np.isfinite(by_kind)] = 0
        return by_cell(by_kind)

    def since_onset(result: int) -> Ints:
        """The ordinary tests with that result, by the value of the sensitivity that they have."""
        reached = (sum_by(x[(kind == result) & (x >= 0)], None, kinds.size) for x in cells)
        counts = [_from_onset(each.reshape(kinds.shape)) for each in reached]
        return -np.diff(counts, axis=0, append=0).astype(np.intp)

    def factor(accuracy: Accuracy, right_result: int) -> Factor:
        places = AccuracyParameters.of(tests).places.get(accuracy.name, slice(0))
        known, covariates = None if accuracy.known is None else accuracy.known[0], None
        if not accuracy.is_shared:
            ordinary = kind < _GOLD
            visit, subject = np.divmod(cell[ordinary], size)

            def by_subject(by_test: Floats) -> Floats:
                values = np.ones((size, *by_test.shape[1:]))
                values[subject] = by_test[chosen][ordinary]
                return values

            if known is not None:
                known = by_subject(known)
            if (regression := accuracy.regression) is not None:
                if tests.varies_within_subjects(accuracy):
                    x, is_before = regression.matrix[chosen][ordinary], right_result == 0
                    is_right = kind[ordinary] == right_result
                    return ByTest(visit, subject, is_right, x, kinds.shape, places, is_before)
                covariates = by_subject(regression.matrix)
        counts = (by_cell(np.eye(_KINDS)[:, [each]]) for each in (right_result, 1 - right_result))
        right, wrong = (
            (_from_onset(each) if right_result else _before(each)).astype(np.intp)
            for each in counts
        )
        return BySubject(right, wrong, places, known, covariates, tests.error_correlation)

    log_known = _from_onset(log_chances(tests.sensitivity, 1))
    log_known += _before(log_chances(tests.specificity, 0))
    factors: list[Factor] = []
    if (since := tests.sensitivity.since) is not None:
        for value, right, wrong in zip(since.values, since_onset(1), since_onset(0), strict=True):
            if value == "estimate":
                place = slice(len(factors), len(factors) + 1)
                factors.append(BySubject(right, wrong, place, None, None, 0.0))
            else:
                log_known += xlogy(right, value) + xlogy(wrong, 1 - value)
    for accuracy, right_result in [(tests.sensitivity, 1), (tests.specificity, 0)][bool(since) :]:
        if accuracy.known is None or tests.error_correlation is None:
            factors.append(factor(accuracy, right_result))
        elif tests.error_correlation > 0:
            log_known += factor(accuracy, right_result).at(np.empty(0)).logs
    return Histories(log_known, tuple(factors), baseline_npv)


def _before(by_visit: Floats) -> Floats:
    """For each interval, the total over the visits before it. It overwrites `by_visit`."""
    total = np.zeros(by_visit.shape[1])
    for row in by_visit:  # several times quicker than cumsum down this axis
        row[:], total = total, total + row
    return by_visit


def _from_onset(by_visit: Floats) -> Floats:
    """For each interval, the total from its own visit on. It overwrites `by_visit`."""
    for later, row in pairwise(by_visit[::-1]):
        row += later
    return by_visit
