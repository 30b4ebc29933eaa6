"""A quick stand-in for the joint likelihood, from which a large survey is sampled.

Once the sensitivity and the incidence are fixed, p_k is linear in the curve, and a gradient is two
matrix products. The stand-in merges episodes that are much alike, and is of second order in the
steps away from that point. Draws from it are weighted by the likelihood itself, so its errors cost
precision and bring no bias.
"""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats, sum_by
from pymissurv.models.episodes.joint import Conditional, Evaluated, parts_of

_DIFFERENCE = 1e-6
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class Timing:
    """The likelihood of the days of first positives, in the log incidence alone.

    Where episodes are few it is far from quadratic, so it is kept out of the expansion.
    """

    delays: Floats  # times the incidence, the rate of first positives on each day that has tests
    counts: Floats

    @classmethod
    def of(cls, exact: Conditional, survival: Floats, shared: Floats) -> "Timing":
        days = survival.shape[1]
        flat, size = np.ones(len(shared) - days), len(shared) - 2 * days + 1
        weights, delays = (
            exact.counts / exact.detected(survival, shared),
            np.zeros((size, len(flat))),
        )
        place = np.arange(size)[:, None]
        for detection, curve, weight in zip(exact.detections, survival, weights, strict=True):
            by_age = detection.by_day_and_age(curve, parts_of(shared, days)[0], flat)
            delays[place, place + np.arange(days)] += weight * np.maximum(by_age, 0)
        counts = sum_by(np.concatenate([each.starts for each in exact.patterns]), None, size)
        tested = delays.any(axis=1)
        return cls(delays[tested], counts[tested])

    def evaluate(self, shared: Floats) -> tuple[float, Floats]:
        gradient, own = np.zeros(len(shared)), slice(-self.delays.shape[1], None)
        incidence = np.exp(shared[own])
        rates = self.delays @ incidence
        gradient[own] = (self.counts / rates - self.counts.sum() / rates.sum()) @ self.delays
        gradient[own] *= incidence
        return float(self.counts @ np.log(rates / rates.sum())), gradient

    def information(self, log_incidence: Floats) -> Floats:
        """The outer product of the scores."""
        rates = self.delays * np.exp(log_incidence)
        scores = rates / rates.sum(axis=1, keepdims=True) - rates.sum(axis=0) / rates.sum()
        return np.asarray((scores.T * self.counts) @ scores)


@dataclass(frozen=True)
class Expansion:
    """A step in `shared` is taken along the posterior's ridge, with the masses P(D = d) following.

    What is then left of the masses hardly depends on the step, so the cross terms are small.
    """

    rows: tuple[tuple[Floats, Floats], ...]  # by group, from `_merged`
    detection: Floats  # by group, times which the masses give q_g
    timing: Timing
    centre: Floats
    directions: Floats  # orthonormal rows, in which `shared` can move
    ridge: Floats  # by direction, how all the log masses move with it
    slope: Floats
    cross: Floats
    curvature: Floats

    @classmethod
    def of(
        cls, exact: Conditional, survival: Floats, shared: Floats, directions: Floats, ridge: Floats
    ) -> "Expansion":
        rows, detection = zip(*exact.rows(survival, shared), strict=True)
        masses, timing = _masses(survival), Timing.of(exact, survival, shared)
        masses /= (detection * masses).sum(axis=1, keepdims=True)

        def gradient(step: Floats) -> Floats:
            ratio, at = np.exp(step @ ridge).reshape(masses.shape), shared + step @ directions
            curves = (masses * ratio)[:, ::-1].cumsum(axis=1)[:, ::-1].copy()
            _, of_curves, of_shared = exact.evaluate(curves, at)
            of_masses = of_curves.cumsum(axis=1) * ratio
            of_step = directions @ (of_shared - timing.evaluate(at)[1])
            return np.append(of_step + ridge @ (of_masses * masses).ravel(), of_masses)

        size = len(directions)
        middle = gradient(np.zeros(size))
        changes = [gradient(step) - middle for step in _DIFFERENCE * np.eye(size)]
        second = np.reshape(changes, (size, len(middle))) / _DIFFERENCE
        curvature, cross = (second[:, :size] + second[:, :size].T) / 2, second[:, size:].copy()
        terms = middle[:size] - cross @ masses.ravel(), cross, curvature
        merged = tuple(map(_merged, rows, masses))
        return cls(merged, np.array(detection), timing, shared, directions, ridge, *terms)

    def evaluate(self, survival: Floats, shared: Floats) -> Evaluated:
        step, masses = self.directions @ (shared - self.centre), _masses(survival)
        factor = np.exp(-step @ self.ridge).reshape(masses.shape)
        factor /= (self.detection * masses * factor).sum(axis=1, keepdims=True)
        masses *= factor
        slope, bend = self.slope + self.cross @ masses.ravel(), self.curvature @ step
        value, of_shared = self.timing.evaluate(shared)
        value += float(step @ (slope + bend / 2))
        of_masses = (step @ self.cross).reshape(masses.shape)
        for (rows, counts), own, gradient in zip(self.rows, masses, of_masses, strict=True):
            each = rows @ own
            value += float(counts @ np.log(each))
            gradient += (counts / each) @ rows
        of_masses -= (of_masses * masses).sum(axis=1, keepdims=True) * self.detection
        of_shared += (slope + bend - self.ridge @ (of_masses * masses).ravel()) @ self.directions
        of_masses *= factor
        of_masses[:, 1:] -= of_masses[:, :-1].copy()
        return value, of_masses, of_shared


def _masses(survival: Floats) -> Floats:
    masses = survival.copy()
    masses[:, :-1] -= survival[:, 1:]
    return masses


def _merged(rows: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Pool the episodes whose durations have the same quantiles: their mean rows, and counts."""
    so_far = (rows * masses).cumsum(axis=1)
    quantiles = np.column_stack([(so_far < x * so_far[:, -1:]).sum(axis=1) for x in _QUANTILES])
    _, which, counts = np.unique(quantiles, axis=0, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), len(masses)))
    np.add.at(sums, which.ravel(), rows / so_far[:, -1:])
    return sums / counts[:, None], counts.astype(np.float64)
