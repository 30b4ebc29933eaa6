"""A curve with no model, for events that are known only to lie in intervals, or only probably."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, divide_or_zero, sum_by, sum_from
from pymissurv.columns.ties import distinct_times
from pymissurv.columns.weights import Weights
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails, CurveReader, joined_strata
from pymissurv.curves.uncertainty import RowSum
from pymissurv.display.report import Report
from pymissurv.errors import ConvergenceWarning, DataError, Notes, counted, first_few
from pymissurv.inference.bootstrap import Pool, ReplicateFailed
from pymissurv.inference.intervals import ConfType, normal_level, probability_limits
from pymissurv.inference.mixture import Runs, best_mixture, solver_of, weighted_square
from pymissurv.results.curve_fit import CurveFit, CurveRefit
from pymissurv.studies.groups import Groups

_MOST_EXACT_ERRORS, _SOME_ERRORS = 1_000, 100  # steps of a curve
_FEW_A_TIME = 10  # subjects for each distinct time, below which there is no schedule


@dataclass(frozen=True)
class Spans:
    """A `subject`'s data have a `chance` if the event is after `left`, and at or before `right`.

    An end may be infinite. Equal ends are an exact time.
    """

    subject: Ints
    left: Floats
    right: Floats
    chance: Floats


class _Stratum:
    """Time is cut at every end of a span, and an exact time is a cell of its own."""

    def __init__(self, spans: Spans, members: Ints, weights: Floats, clusters: Any) -> None:
        self.members, self.weights, self.clusters = members, weights[members], clusters
        ends = np.append(spans.left, spans.right)
        self.times, found = distinct_times(ends[np.isfinite(ends)])
        places = np.where(ends < 0, -1, len(self.times))
        places[np.isfinite(ends)] = found
        left, right = np.split(places, 2)
        cuts, which = np.unique(
            np.append(2 * left + 2 - (left == right), 2 * right + 2), return_inverse=True
        )
        self.opens, self.closes = (cuts[:-1] - 1) // 2, (cuts[1:] - 1) // 2  # places in `times`
        subject = np.searchsorted(members, spans.subject)
        self.runs = Runs(subject, *np.split(which, 2), spans.chance, len(members), len(cuts) - 1)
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
        return 1.0 * (np.arange(len(self.cells) - 1)[:, None] == self._latest[rows])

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

    strata: Sequence[_Stratum]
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
        return horizon - float(widths @ (1 - self.survival[rows])), RowSum(
            np.arange(rows.start, rows.stop), widths
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonparametricFit(CurveFit, ABC):
    """A curve with no model, for events whose times are not known exactly.

    The data say how much of the event's chance is in each of some `intervals`, and not where in
    them. The curve falls at each one's right end. Its parameters are its values there, and its
    numbers at risk and of events are expected ones.
    """

    _strata: Sequence[_Stratum]
    _weights: Weights
    _clusters: Ints | None

    @property
    def intervals(self) -> pd.DataFrame:
        """Those with any `mass`: after `left`, and at or before `right`. Equal ends are one time."""
        tables = []
        for each, label in zip(self._strata, self._curve.strata or [None], strict=True):
            times, cells = np.r_[each.times, np.inf, 0], each.cells
            table = {
                "left": times[each.opens[cells]],
                "right": times[each.closes[cells]],
                "mass": each.mixture.masses[cells],
            }
            tables.append(pd.DataFrame(table | ({} if label is None else {"strata": label})))
        return pd.concat(tables, ignore_index=True)

    @property
    def largest_gradient(self) -> float:
        """The most that mass anywhere multiplies the subjects' likelihoods by, on average.

        It is 1 at the maximum. Its excess, times the subjects, bounds the log-likelihood's
        shortfall.
        """
        return max(each.mixture.largest_gradient for each in self._strata)

    @abstractmethod
    def _heading(self) -> tuple[str, list[str]]:
        """A report's title, and any facts of its own."""

    def _errors_in_words(self) -> str:
        is_robust = self._weights.sampling or self._clusters is not None
        source = "by the sandwich" if is_robust else "from the information"
        return f"{source}, with the intervals that have mass taken as known"

    def _covariance_blocks(self) -> list[Floats]:
        blocks = []
        for each, rows in zip(self._strata, reader_of(self._curve).slices(), strict=True):
            sides = each.sides(np.flatnonzero(self._is_event[rows]))
            blocks.append(each.covariance(sides) if self._clusters is None else each.by_unit(sides))
        return blocks if self._clusters is None else [np.hstack(blocks).T @ np.hstack(blocks)]

    def _curve_resampling(self) -> tuple[CurveRefit, list[Pool]]:
        weights = self._weights
        pools = [Pool(x.members, weights.values[x.members], weights.sampling) for x in self._strata]
        if self._clusters is not None:
            pools = [Pool(np.arange(self.n), weights.values, clusters=self._clusters)]
        return partial(_refitted, self._strata), pools

    def _report(self) -> Report:
        curve, (title, own) = self.curve, self._heading()
        medians = curve.quantile(0.5)[["estimate", "lower", "upper"]].rename(
            columns={"estimate": "median"}
        )
        medians.insert(0, "n", [len(each.members) for each in self._strata])
        medians.insert(
            1, "events", [curve.n_event[rows].sum().round(1) for rows in reader_of(curve).slices()]
        )
        caption = f"Median, with {reader_of(curve).interval_caption()} (NaN: not reached)"
        facts = [
            f"{counted(self.n, 'subject')}; mass on {counted(len(self.intervals), 'interval')}; "
            f"log-likelihood {self.log_likelihood:.3f}",
            *own,
            *self._weights.facts(),
        ]
        tables = [
            (caption, medians.set_axis(list(curve.strata)) if curve.strata else medians),
            self._curve_table(),
        ]
        return Report(f"{title}: {self.formula}", facts, tables, self.diagnostics)


def _refitted(strata: Sequence[_Stratum], weights: Floats) -> Floats:
    curves = []
    for each in strata:
        if not weights[each.members].any():
            raise ReplicateFailed("none of a stratum's clusters was drawn")
        if not (
            mixture := best_mixture(each.runs, weights[each.members], each.mixture.masses)
        ).converged:
            raise ReplicateFailed("the fit did not converge")
        curves.append(each.survival(mixture.masses))
    return np.concatenate(curves)


_Fit = TypeVar("_Fit", bound=NonparametricFit)


def fit_spans(
    kind: type[_Fit],
    spans: Spans,
    groups: Groups,
    weights: Weights,
    clusters: Ints | None,
    conf_type: ConfType,
    conf_level: float,
    notes: Notes,
    *,
    log_scale: float = 0.0,
    **described: Any,
) -> _Fit:
    """`log_scale` was taken out of the log-likelihood by scaling the chances. The rest of the fit's
    fields are `described`.
    """
    strata, units = [], _units(weights, clusters)
    of_spans = Groups(groups.codes[spans.subject], groups.labels).members()
    for label, members, own in zip(groups.labels or [""], groups.members(), of_spans, strict=True):
        if not weights.values[members].any():
            raise DataError(f"Every weight in {label} is 0. Leave that group out with `subset`.")
        some = Spans(spans.subject[own], spans.left[own], spans.right[own], spans.chance[own])
        strata.append(_Stratum(some, members, weights.values, units))
    if failed := [
        x or "the curve"
        for x, y in zip(groups.labels or [""], strata, strict=True)
        if not y.mixture.converged
    ]:
        notes.add(
            f"The maximum was not reached for {first_few(failed)}: see `largest_gradient`.",
            ConvergenceWarning,
        )
    has_schedule = all(_FEW_A_TIME * len(x.times) <= len(x.members) for x in strata)
    if not has_schedule and any((x.opens[x.cells] < x.closes[x.cells])[:-1].any() for x in strata):
        notes.add(
            "The times follow no schedule, so the curve is rough: without exact times, its error "
            "falls only as the cube root of the number of subjects. Its limits take the intervals "
            "with mass as known, and are a guide only, by the bootstrap too."
        )
    level = normal_level(conf_level, np.inf if clusters is None else int(clusters.max()))
    return kind(
        n=len(weights.values),
        log_likelihood=sum(each.mixture.log_likelihood for each in strata) + log_scale,
        converged=not failed,
        conf_level=conf_level,
        _notes=notes.texts(),
        _curve=_curve(strata, groups, weights, conf_type, conf_level, level, has_schedule),
        _strata=strata,
        _weights=weights,
        _clusters=clusters,
        **described,
    )


def _units(weights: Weights, clusters: Ints | None) -> Any:
    """For a sandwich: a sparse matrix that totals the subjects' weighted scores by unit."""
    from scipy.sparse import csc_array

    if clusters is None and not weights.sampling:
        return None
    everyone = np.arange(len(weights.values))
    factor = 1 if clusters is None else np.sqrt((clusters.max() + 1) / clusters.max())
    return csc_array(
        (weights.values * factor, (everyone if clusters is None else clusters, everyone))
    )


def _curve(
    strata: list[_Stratum],
    groups: Groups,
    weights: Weights,
    conf_type: ConfType,
    conf_level: float,
    level: float,
    has_schedule: bool,
) -> SurvivalCurve:
    parts, opens = [], []
    for each in strata:
        survival = each.survival(each.mixture.masses)
        errors = np.where(survival > 0, each.std_errors(), np.nan)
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
