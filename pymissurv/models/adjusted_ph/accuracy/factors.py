"""The factors of C that depend on estimated parameters, with the derivatives of their logarithms.

One factor is for the tests before onset, and one for the rest. Where errors persist, each subject
has an accuracy of their own, from a beta distribution with mean p and correlation r. With q = 1 - p
and (x)_m the product of x (1 - r) + j r over j < m, R right and W wrong results have the chance

    (p)_R (q)_W / (1)_(R + W).

That is the beta-binomial in rising factorials, which is exact at r = 0 and at p = 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pymissurv.arrays import Bools, Floats, Ints, divide_or_zero, sum_by, sum_from

_LARGEST_LOGIT = 100


class LogFactor(NamedTuple):
    """With its derivatives. Its last two axes are intervals by subjects."""

    logs: Floats
    places: Ints  # of the parameters on which it depends
    scores: Floats
    curvature: Callable[[Floats], Floats]  # the Hessian's total, for weights shaped like `logs`


class _Counted(NamedTuple):
    """A logarithm, and its derivatives in the accuracy p and the correlation r."""

    logs: Floats
    p: Floats
    pp: Floats
    r: Floats | None = None
    pr: Floats | None = None
    rr: Floats | None = None


@dataclass(frozen=True)
class BySubject:
    """For an accuracy that is constant within a subject, the counts of results say all."""

    right: Ints
    wrong: Ints
    places: slice  # of the accuracy's parameters
    known: Floats | None  # the accuracy, for each subject or for all
    covariates: Floats | None  # subjects by terms, if its logit is linear
    correlation: float | None  # None if it is estimated, as the last parameter

    def subset(self, subjects: Ints) -> "BySubject":
        is_shared = self.known is None or len(self.known) == 1
        return replace(
            self,
            right=self.right.take(subjects, axis=1),
            wrong=self.wrong.take(subjects, axis=1),
            known=self.known if self.known is None or is_shared else self.known[subjects],
            covariates=None if self.covariates is None else self.covariates[subjects],
        )

    def descriptions(self) -> list[Floats | Ints]:
        """Subjects who are equal in each of these have the same factor."""
        rows = [] if self.covariates is None else list(self.covariates.T)
        if self.known is not None and len(self.known) > 1:
            rows.append(self.known)
        return [*self.right, *self.wrong, *rows]

    def at(self, values: Floats) -> LogFactor:
        parameters, size = values[self.places], self.right.shape[1]
        if self.covariates is None:
            p = parameters if self.known is None else self.known
            x, q, first, second = np.ones((size, len(parameters))), 1 - p, np.ones(1), np.zeros(1)
        else:
            x, (p, q) = self.covariates, _chances(self.covariates @ parameters)
            first, second = p * q, p * q * (q - p)
        r = values[-1] if self.correlation is None else self.correlation
        if self.correlation == 0:
            counted = _binomial(self.right, self.wrong, p, q)
        else:
            counted = _beta_binomial(self.right, self.wrong, p, q, r)
        places, scores = np.arange(len(values))[self.places], counted.p * (x.T * first)[:, None]
        if self.correlation is None:
            assert counted.r is not None
            places, scores = np.append(places, len(values) - 1), np.vstack([scores, [counted.r]])

        def curvature(weights: Floats) -> Floats:
            def total(derivative: Floats | None) -> Floats:
                assert derivative is not None
                return np.asarray(np.einsum("kn,kn->n", weights, derivative))

            matrix = (x.T * (total(counted.pp) * first**2 + total(counted.p) * second)) @ x
            if self.correlation is not None:
                return matrix
            mixed = (total(counted.pr) * first) @ x
            return np.block([[matrix, mixed[:, None]], [mixed, total(counted.rr).sum()]])

        return LogFactor(counted.logs, places, scores, curvature)


@dataclass(frozen=True)
class ByTest:
    """A logistic accuracy whose covariates differ between a subject's tests."""

    visit: Ints
    subject: Ints
    is_right: Bools
    covariates: Floats
    shape: tuple[int, ...]  # intervals by subjects
    places: slice
    is_before_onset: bool

    def subset(self, subjects: Ints) -> "ByTest":
        number = np.full(self.shape[1], -1)
        number[subjects] = np.arange(len(subjects))
        kept = number[self.subject] >= 0
        return replace(
            self,
            visit=self.visit[kept],
            subject=number[self.subject[kept]],
            is_right=self.is_right[kept],
            covariates=self.covariates[kept],
            shape=(self.shape[0], len(subjects)),
        )

    def descriptions(self) -> list[Floats | Ints]:
        return [np.arange(self.shape[1])]  # no two count as equal

    def at(self, values: Floats) -> LogFactor:
        p, q = _chances(self.covariates @ values[self.places])
        residuals = np.where(self.is_right, q, -p)
        scores = np.array([self._total(residuals * column) for column in self.covariates.T])
        logs = self._total(np.log(np.where(self.is_right, p, q)))
        return LogFactor(logs, np.r_[self.places], scores, partial(self._curvature, p * q))

    def _total(self, by_test: Floats) -> Floats:
        """For each interval of onset, the sum over the tests on this side of it."""
        cell = (self.visit + self.is_before_onset) * self.shape[1] + self.subject
        by_cell = sum_by(cell, by_test, self.shape[0] * self.shape[1]).reshape(self.shape)
        return by_cell.cumsum(axis=0) if self.is_before_onset else sum_from(by_cell)

    def _curvature(self, variances: Floats, weights: Floats) -> Floats:
        on_this_side = sum_from(weights)[1:] if self.is_before_onset else weights.cumsum(axis=0)
        by_test = on_this_side[self.visit, self.subject] * variances
        return -(self.covariates.T * by_test) @ self.covariates


Factor = BySubject | ByTest


def _chances(logits: Floats) -> tuple[Floats, Floats]:
    logits = np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT)
    return expit(logits), expit(-logits)


def _binomial(right: Ints, wrong: Ints, p: Floats, q: Floats) -> _Counted:
    up, down = right / p, wrong / q
    return _Counted(
        np.asarray(right * np.log(p) + wrong * np.log(q), np.float64), up - down, -up / p - down / q
    )


def _beta_binomial(right: Ints, wrong: Ints, p: Floats, q: Floats, r: float) -> _Counted:
    total = _rising(p, 1, r, right)
    total += _rising(q, -1, r, wrong)
    total -= _rising(np.ones(1), 0, r, right + wrong)
    return _Counted(*total)


def _rising(x: Floats, sign: int, r: float, counts: Ints) -> Floats:
    """`_Counted` for (x)_counts, where x has the derivative `sign` in p. A factor of 0 is skipped,
    since the known part of C has ruled those results out.
    """
    j = np.arange(counts.max(initial=0))[:, None]
    factors = x * (1 - r) + j * r
    inverse = divide_or_zero(np.ones(1), factors)
    by_p, by_r = sign * (1 - r) * inverse, (j - x) * inverse
    logs = np.log(np.where(factors > 0, factors, 1))
    terms = [logs, by_p, -(by_p**2), by_r, -sign * inverse - by_p * by_r, -(by_r**2)]
    tables = np.pad(np.cumsum(terms, axis=1), [(0, 0), (1, 0), (0, 0)])
    cell = counts if len(x) == 1 else counts * len(x) + np.arange(len(x))
    return np.asarray(tables.reshape(len(terms), -1).take(cell, axis=1))
