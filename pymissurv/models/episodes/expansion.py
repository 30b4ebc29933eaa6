"""A quick stand-in for the joint likelihood, from which a large survey is sampled.

Once the sensitivity and the incidence are fixed, p_k is linear in the curve, and a gradient is two
matrix products. The stand-in is exact there, and of second order in the steps away. Draws from it
are weighted by the likelihood itself, so its errors cost precision and bring no bias.
"""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats, sum_by
from pymissurv.models.episodes.joint import Conditional, Evaluated, parts_of
from pymissurv.models.episodes.kernels import linear_chances

_DIFFERENCE = 1e-6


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
    """The cross terms are linear in S_g / q_g, which the data fix even if they leave S_g open."""

    rows: tuple[Floats, ...]
    detection: Floats  # by group, times which the curve gives q_g
    timing: Timing
    centre: Floats
    directions: Floats  # orthonormal rows, in which `shared` can move
    slope: Floats
    cross: Floats
    curvature: Floats

    @classmethod
    def of(
        cls, exact: Conditional, survival: Floats, shared: Floats, directions: Floats
    ) -> "Expansion":
        rows, detection = zip(*exact.rows(survival, shared), strict=True)
        by_age, timing = np.diff(detection, prepend=0), Timing.of(exact, survival, shared)
        scaled = survival / (by_age * survival).sum(axis=1, keepdims=True)

        def gradient(at: Floats) -> Floats:
            _, of_survival, of_shared = exact.evaluate(scaled, at)
            return np.append(directions @ (of_shared - timing.evaluate(at)[1]), of_survival)

        middle, size = gradient(shared), len(directions)
        changes = [gradient(shared + _DIFFERENCE * each) - middle for each in directions]
        second = np.reshape(changes, (size, len(middle))) / _DIFFERENCE
        curvature, cross = (second[:, :size] + second[:, :size].T) / 2, second[:, size:].copy()
        slope = middle[:size] - cross @ scaled.ravel()
        # Single precision halves the time, and the weights correct for it with all else.
        narrow = tuple(np.where(each > 1e-20, each, 0).astype(np.float32) for each in rows)
        return cls(narrow, by_age, timing, shared, directions, slope, cross, curvature)

    def evaluate(self, survival: Floats, shared: Floats) -> Evaluated:
        detected = (self.detection * survival).sum(axis=1, keepdims=True)
        scaled, step = survival / detected, self.directions @ (shared - self.centre)
        slope, bend = self.slope + self.cross @ scaled.ravel(), self.curvature @ step
        value, of_shared = self.timing.evaluate(shared)
        value += step @ (slope + bend / 2)
        of_scaled = (step @ self.cross).reshape(scaled.shape)
        for rows, curve, gradient in zip(self.rows, scaled, of_scaled, strict=True):
            value += np.log(linear_chances(rows, curve, gradient)).sum(dtype=np.float64)
        of_scaled -= (of_scaled * scaled).sum(axis=1, keepdims=True) * self.detection
        return float(value), of_scaled / detected, of_shared + (slope + bend) @ self.directions
