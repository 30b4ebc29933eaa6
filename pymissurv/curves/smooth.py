"""A curve with a formula. Its rows are a grid, but it is read exactly at any time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails, CurveReader, joined_strata


class Smooth(Protocol):
    def survival(self, stratum: int, times: Floats) -> Floats: ...

    def band(self, stratum: int, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Deviations, whose squares sum to the variance down each column; and the two limits.

        A row of deviations means the same in every stratum and at every time.
        """


def smooth_curve(
    smooth: Smooth,
    times: Floats,
    labels: Sequence[str],
    counted: SurvivalCurve,
    counted_strata: Sequence[int],
    **details: Any,
) -> SurvivalCurve:
    """Each stratum has the numbers at risk of one of `counted`. `details` are `CurveDetails`."""
    cohort = reader_of(counted)
    parts = [_read(smooth, k, cohort, own, times) for k, own in enumerate(counted_strata)]
    assert cohort.details.n is not None
    n = cohort.details.n[list(counted_strata)]
    return SurvivalCurve(
        **joined_strata(parts),
        strata=np.repeat(labels, len(times)) if labels else None,
        conf_level=cohort.conf_level,
        _details=CurveDetails(n=n, smooth=True, **details),
        _reader_type=partial(
            SmoothReader, smooth=smooth, cohort=cohort, cohort_strata=counted_strata
        ),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothReader(CurveReader):
    smooth: Smooth
    cohort: CurveReader  # the source of the counts
    cohort_strata: Sequence[int]

    def stratum_at(self, number: int, times: Floats) -> dict[str, Floats]:
        return _read(self.smooth, number, self.cohort, self.cohort_strata[number], times)

    def at_risk(self, number: int, times: Floats) -> Floats:
        return self.cohort.at_risk(self.cohort_strata[number], times)

    def quantiles(self, number: int, probability: float) -> list[float]:
        curves: list[Callable[[Floats], Floats]] = [
            partial(self.smooth.survival, number),
            lambda times: self.smooth.band(number, times)[1],
            lambda times: self.smooth.band(number, times)[2],
        ]
        return [time_of(curve, 1 - probability, float(self.time[-1])) for curve in curves]

    def value(self, number: int, time: float) -> tuple[float, Floats]:
        times = np.array([time])
        deviations = self.smooth.band(number, times)[0]
        return float(self.smooth.survival(number, times)[0]), deviations[:, 0]

    def area(self, number: int, horizon: float, interpolate: bool) -> tuple[float, Floats]:
        # Panels that halve towards the start, where the curve can be steep; then even ones.
        shares = np.unique(np.r_[0, 0.5 ** np.arange(24), np.linspace(0, 1, 9)])
        ends = self.details.start + self.length_to(horizon) * shares
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(ends)[:, None] / 2
        times, widths = (ends[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
        deviations = self.smooth.band(number, times)[0]
        return float(self.smooth.survival(number, times) @ widths), deviations @ widths

    def variance(self, deviations: Floats, *, at_one_time: bool = False) -> float:
        return float(deviations @ deviations)


def _read(
    smooth: Smooth, number: int, cohort: CurveReader, counted: int, times: Floats
) -> dict[str, Floats]:
    deviations, lower, upper = smooth.band(number, times)
    return cohort.stratum_at(counted, times) | {
        "survival": smooth.survival(number, times),
        "std_err": np.linalg.norm(deviations, axis=0),
        "lower": lower,
        "upper": upper,
    }


def time_of(curve: Callable[[Floats], Floats], height: float, typical: float) -> float:
    """When a curve first falls to `height`. NaN if not within 1e8 times the `typical` time."""
    from scipy.optimize import brentq

    if height == 1:
        return 0.0
    logs = np.log(typical) + np.linspace(-18.5, 18.5, 25)
    reached = np.flatnonzero(curve(np.exp(logs)) <= height)
    if reached.size == 0 or height == 0:
        return np.nan
    if reached[0] == 0:
        return 0.0
    low, high = logs[reached[0] - 1], logs[reached[0]]
    return float(
        np.exp(brentq(lambda log: curve(np.exp([log]))[0] - height, low, high, xtol=1e-10))
    )
