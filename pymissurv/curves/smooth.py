"""A curve with a formula. Its rows are a grid, but it is read exactly at any time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails, CurveReader, joined_strata

_TIMES_AT_ONCE = 1_000


def _rule_for_areas() -> tuple[Floats, Floats]:
    """From 0 to 1: panels that halve towards the start, where a curve can be steep; then even."""
    ends = np.unique(np.r_[0, 0.5 ** np.arange(24), np.linspace(0, 1, 9)])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


AREA_NODES, AREA_WEIGHTS = _rule_for_areas()


class Term(NamedTuple):
    """A weighted sum of one stratum's values."""

    stratum: int
    times: Floats
    weights: Floats


class Smooth(Protocol):
    def survival(self, stratum: int, times: Floats) -> Floats: ...

    def band(self, stratum: int, times: Floats) -> Sequence[Floats]:
        """The values, their standard errors and the two limits."""

    def variance(self, terms: Sequence[Term]) -> float:
        """Of their sum."""


def smooth_curve(
    smooth: Smooth,
    times: Floats,
    labels: Sequence[str],
    counted: SurvivalCurve,
    counted_strata: Ints,
    details: CurveDetails,
) -> SurvivalCurve:
    """Each stratum has the numbers at risk of one of `counted`."""
    cohort = reader_of(counted)
    parts = [_read(smooth, k, cohort, each, times) for k, each in enumerate(counted_strata)]
    if not details.has_no_end:
        for part in parts:
            part["lower"], part["upper"] = falling_limits(part["lower"], part["upper"])
    assert cohort.details.n is not None
    return SurvivalCurve(
        **joined_strata(parts),
        strata=np.repeat(labels, len(times)) if labels else None,
        conf_level=cohort.conf_level,
        _details=replace(details, n=cohort.details.n[counted_strata], smooth=True),
        _reader_type=partial(
            SmoothReader, smooth=smooth, cohort=cohort, cohort_strata=counted_strata
        ),
    )


def falling_limits(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A curve only falls, so a later lower limit holds now too, as does an earlier upper limit."""
    return np.maximum.accumulate(lower[::-1])[::-1], np.minimum.accumulate(upper)


def in_parts(read: Callable[[Floats], Sequence[Floats] | Floats], times: Floats) -> Floats:
    """A few times at once, so that the working arrays do not grow. Times are the last axis."""
    parts = np.array_split(times, len(times) // _TIMES_AT_ONCE + 1)
    return np.concatenate([read(part) for part in parts], axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothReader(CurveReader):
    smooth: Smooth
    cohort: CurveReader  # the source of the counts
    cohort_strata: Ints

    def stratum_at(self, number: int, times: Floats) -> dict[str, Floats]:
        values = _read(self.smooth, number, self.cohort, self.cohort_strata[number], times)
        if (profiled := self.details.profiled) is not None:

            def limits(some: Floats) -> tuple[Floats, Floats]:
                return profiled.limits([x.stratum_at(number, some) for x in profiled.readers])

            values["lower"], values["upper"] = in_parts(limits, times)
        if not self.details.has_no_end:  # the limits lie between those of the rows on each side
            rows = self.rows(number)
            before, after = (np.searchsorted(self.time[rows], times, x) for x in ("right", "left"))
            for name in ("lower", "upper"):
                limit = getattr(self, name)[rows]
                highest, lowest = np.append(1, limit)[before], np.append(limit, limit[-1])[after]
                values[name] = np.clip(values[name], lowest, highest)
        return values

    def at_risk(self, number: int, times: Floats) -> Floats:
        return self.cohort.at_risk(self.cohort_strata[number], times)

    def quantiles(self, number: int, probability: float) -> list[float]:
        curves: list[Callable[[Floats], Floats]] = [
            partial(self.smooth.survival, number),
            lambda times: self.stratum_at(number, times)["lower"],
            lambda times: self.stratum_at(number, times)["upper"],
        ]
        return [time_of(curve, 1 - probability, float(self.time[-1])) for curve in curves]

    def value(self, number: int, time: float) -> tuple[float, "_Sum"]:
        return self._sum(Term(number, np.array([time]), np.ones(1)))

    def area(self, number: int, horizon: float, interpolate: bool) -> tuple[float, "_Sum"]:
        length = self.length_to(horizon)
        times = self.details.start + length * AREA_NODES
        return self._sum(Term(number, times, length * AREA_WEIGHTS))

    def variance(self, total: "_Sum", *, at_one_time: bool = False) -> float:
        return self.smooth.variance(total.terms)

    def _sum(self, term: Term) -> tuple[float, "_Sum"]:
        return float(self.smooth.survival(term.stratum, term.times) @ term.weights), _Sum([term])


@dataclass(frozen=True)
class _Sum:
    terms: list[Term]

    def __mul__(self, factor: float) -> "_Sum":
        return _Sum([each._replace(weights=factor * each.weights) for each in self.terms])

    def __sub__(self, other: "_Sum") -> "_Sum":
        return _Sum(self.terms + (other * -1).terms)


def _read(
    smooth: Smooth, number: int, cohort: CurveReader, counted: int, times: Floats
) -> dict[str, Floats]:
    columns = in_parts(partial(smooth.band, number), times)
    found = zip(("survival", "std_err", "lower", "upper"), columns, strict=True)
    return cohort.stratum_at(counted, times) | dict(found)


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
