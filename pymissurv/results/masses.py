"""From spans of time to the masses that fit them best, and to their curve with its errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pymissurv.arrays import Floats, Ints, divide_or_zero, sum_by, sum_from
from pymissurv.columns.ties import distinct_times
from pymissurv.columns.weights import Weights
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.reader import CurveDetails, CurveReader, joined_strata
from pymissurv.curves.uncertainty import RowSum
from pymissurv.inference.intervals import ConfType, probability_limits
from pymissurv.inference.mixture import Runs, best_mixture, solver_of, weighted_square
from pymissurv.studies.groups import Groups

_MOST_EXACT_ERRORS, _SOME_ERRORS = 1_000, 100  # steps of a curve


@dataclass(frozen=True)
class Spans:
    """A `subject`'s data have a `chance` if the event is after `left`, and at or before `right`.

    An end may be infinite. Equal ends are an exact time.
    """

    subject: Ints
    left: Floats
    right: Floats
    chance: Floats


class Stratum:
    """Time is cut at every end of a span, and an exact time is a cell of its own."""

    def __init__(self, spans: Spans, members: Ints, weights: Floats, clusters: Any) -> None:
        self.members, self.weights, self.clusters = members, weights[members], clusters
        ends = np.append(spans.left, spans.right)
        if (spans.right > 0).all() and ((ends > 0) & (ends < np.inf)).any():
            ends[ends == 0] = -np.inf  # nothing happens at time 0, so it needs no row
        self.times, found = distinct_times(ends[np.isfinite(ends)])
        places = np.where(ends < 0, -1, len(self.times))
        places[np.isfinite(ends)] = found
        left, right = np.split(places, 2)
        cuts, which = np.unique(
            np.append(2 * left + 2 - (left == right), 2 * right + 2), return_inverse=True
        )
        self.opens, self.closes = (cuts[:-1] - 1) // 2, (cuts[1:] - 1) // 2  # places in `times`
        subject = np.searchsorted(members, spans.subject)
        start, stop = np.split(which, 2)
        self.runs = Runs(subject, start, stop, spans.chance, len(members), len(cuts) - 1)
        self.mixture = best_mixture(self.runs, self.weights)
        self.cells = np.flatnonzero(self.mixture.masses)
        # For each time, the last of those cells that has closed. The last cell's F is always 1.
        self._latest = (
            np.searchsorted(self.closes[self.cells], np.arange(len(self.times)), "right") - 1
        )

    def survival(self, masses: Floats) -> Floats:
        by_row = sum_by(self.closes, masses, len(self.times) + 1)
        remaining = sum_from(by_row)
        return np.asarray(remaining[1:] / remaining[0])

    def counts(self) -> dict[str, Floats]:
        """Expected ones, from which Kaplan-Meier's formula gives the curve again."""
        runs, masses, size = self.runs, self.mixture.masses, len(self.times)
        inverse = divide_or_zero(self.weights, runs.likelihoods(masses))
        is_open = self.closes[runs.stop - 1] == size
        beyond = sum_from(np.append(masses, 0))[runs.start] * runs.chance * inverse[runs.subject]
        n_censor = sum_by(self.opens[runs.start[is_open]].clip(0), beyond[is_open], size)
        by_cell = replace(runs, chance=runs.chance * ~is_open).by_cell(inverse).clip(0)
        n_event = sum_by(self.closes, masses * by_cell, size + 1)[:size]
        return {"n_risk": sum_from(n_event + n_censor), "n_event": n_event, "n_censor": n_censor}

    def std_errors(self) -> Floats:
        """With very many steps, those of an even sample are joined by straight lines."""
        count = len(self.cells) - 1
        steps, totals = np.arange(count), np.cumsum(self.mixture.masses[self.cells])[:-1]
        if count > _MOST_EXACT_ERRORS:
            steps = np.unique(
                np.round((count - 1) * (1 - np.cos(np.linspace(0, np.pi, _SOME_ERRORS))) / 2)
            ).astype(np.intp)
        variances = np.zeros(count + 2)
        if count:
            sides = np.zeros((count, len(steps)))
            sides[steps, np.arange(len(steps))] = 1
            ratios = np.diag(self.covariance(sides)) / (totals * (1 - totals))[steps]
            variances[1:-1] = np.interp(np.arange(count), steps, ratios) * totals * (1 - totals)
        return np.sqrt(np.maximum(variances, 0))[self._latest + 1]

    def sides(self, rows: Ints) -> Floats:
        """The free F's by these rows: 1 where the row's value is 1 less that F."""
        return np.asarray(np.arange(len(self.cells) - 1)[:, None] == self._latest[rows], float)

    def summed_sides(self, rows: Ints, weights: Floats) -> Floats:
        """`sides @ weights`, as one column."""
        return sum_by(self._latest[rows] + 1, weights, len(self.cells) + 1)[1:-1, None]

    def covariance(self, sides: Floats) -> Floats:
        """Between the sums in the columns of `sides`. The cells with no mass are taken as known."""
        solved = self._equations[0](sides) if len(sides) else sides
        if self.clusters is None:
            return np.asarray(sides.T @ solved)
        return np.asarray(solved.T @ (self._equations[1] @ solved))

    def by_unit(self, sides: Floats) -> Floats:
        """How far each of the sandwich's units moves one such sum."""
        return np.asarray(self._equations[2] @ (self._equations[0](sides) if len(sides) else sides))

    @cached_property
    def _equations(self) -> tuple[Callable[[Floats], Floats], Any, Any]:
        """The information's solver; and for a sandwich, its middle and the units' scores."""
        inverse = divide_or_zero(np.ones(1), self.runs.likelihoods(self.mixture.masses))
        scores = self.runs.in_cumulative(self.cells)[:, :-1].multiply(inverse[:, None]).tocsr()
        solve = solver_of(weighted_square(scores, self.weights)) if scores.shape[1] else np.asarray
        if self.clusters is None:
            return solve, None, None
        totals = self.clusters[:, self.members] @ scores
        return solve, totals.T @ totals, totals

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_equations"}


@dataclass(frozen=True)
class _Errors:
    """`JointErrors`. Strata are independent, unless they share clusters."""

    strata: Sequence[Stratum]
    ends: Ints

    def variance(self, rows: Ints, weights: Floats) -> float:
        number, variance, by_unit = np.searchsorted(self.ends, rows, side="right"), 0.0, np.zeros(1)
        for k in np.unique(number).tolist():
            stratum = self.strata[k]
            sides = stratum.summed_sides(
                rows[number == k] - self.ends[k] + len(stratum.times), weights[number == k]
            )
            if stratum.clusters is None:
                variance += stratum.covariance(sides).item()
            else:
                by_unit = by_unit + stratum.by_unit(sides)[:, 0]
        return variance + float(by_unit @ by_unit)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Reader(CurveReader):
    opens: Floats  # by row: where the interval of its step began, which for an exact time is then

    def area(self, number: int, horizon: float, interpolate: bool) -> tuple[float, Any]:
        """To `interpolate` is to spread each step evenly over its own interval."""
        rows = self.rows(number)
        time, opens = self.time[rows], self.opens[rows] if interpolate else self.time[rows]
        inside = np.clip(horizon, opens, time) - opens
        lost = np.maximum(horizon - time, 0) + divide_or_zero(inside**2 / 2, time - opens)
        widths = -np.diff(lost, append=0)
        return self.length_to(horizon) - float(widths @ (1 - self.survival[rows])), RowSum(
            np.arange(rows.start, rows.stop), widths
        )


def sandwich_units(weights: Weights, clusters: Ints | None) -> Any:
    """For a sandwich: a sparse matrix that totals the subjects' weighted scores by unit."""
    from scipy.sparse import csc_array

    if clusters is None and not weights.sampling:
        return None
    everyone = np.arange(len(weights.values))
    factor = 1 if clusters is None else np.sqrt((clusters.max() + 1) / clusters.max())
    return csc_array(
        (weights.values * factor, (everyone if clusters is None else clusters, everyone))
    )


def curve_of_masses(
    strata: list[Stratum],
    groups: Groups,
    weights: Weights,
    conf_type: ConfType,
    conf_level: float,
    level: float,
    has_schedule: bool,
    start: float,
) -> SurvivalCurve:
    parts, opens = [], []
    for each in strata:
        survival = each.survival(each.mixture.masses)
        errors = np.where((survival > 0) | weights.sampling, each.std_errors(), np.nan)  # as in R
        parts.append({"time": each.times, "survival": survival, "std_err": errors, **each.counts()})
        began = np.append(each.times, np.inf)
        began[each.closes[each.cells]] = np.append(each.times, 0)[each.opens[each.cells]]
        opens.append(began[:-1])
    columns, sizes = joined_strata(parts), [len(each.times) for each in strata]
    lower, upper = probability_limits(columns["survival"], columns["std_err"], conf_type, level)
    details = CurveDetails(
        n=np.array([len(each.members) for each in strata], dtype=np.float64),
        errors=_Errors(strata, np.cumsum(sizes)),
        robust=weights.sampling,
        between_visits=True,
        start=start,
        has_own_times=not has_schedule,
    )
    return SurvivalCurve(
        **columns,
        lower=lower,
        upper=upper,
        strata=np.repeat(groups.labels, sizes) if groups.labels else None,
        conf_type=conf_type,
        conf_level=conf_level,
        _details=details,
        _reader_type=partial(_Reader, opens=np.concatenate(opens)),
    )
