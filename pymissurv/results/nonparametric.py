"""A curve with no model, for events that are known only to lie in intervals, or only probably."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.weights import Weights
from pymissurv.curves.curve import reader_of
from pymissurv.display.report import Report
from pymissurv.errors import ConvergenceWarning, DataError, Notes, counted, first_few
from pymissurv.inference.bootstrap import Pool, ReplicateFailed
from pymissurv.inference.intervals import ConfType, normal_level
from pymissurv.inference.mixture import best_mixture
from pymissurv.results.curve_fit import CurveFit, CurveRefit
from pymissurv.results.masses import Spans, Stratum, curve_of_masses, sandwich_units
from pymissurv.studies.groups import Groups

_FEW_A_TIME = 10  # subjects for each distinct time, below which there is no schedule


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonparametricFit(CurveFit, ABC):
    """A curve with no model, for events whose times are not known exactly.

    The data say how much of the event's chance is in each of some `intervals`, and not where in
    them. The curve falls at each one's right end. Its parameters are its values there, and its
    numbers at risk and of events are expected ones.
    """

    _strata: Sequence[Stratum]
    _weights: Weights
    _clusters: Ints | None

    @property
    def intervals(self) -> pd.DataFrame:
        """Those with any `mass`: after `left`, and by `right`. Equal ends are one time."""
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


def _refitted(strata: Sequence[Stratum], weights: Floats) -> Floats:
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
    start: float = 0.0,
    log_scale: float = 0.0,
    **described: Any,
) -> _Fit:
    """`log_scale` was taken out of the log-likelihood by scaling the chances. The rest of the fit's
    fields are `described`.
    """
    strata, units = [], sandwich_units(weights, clusters)
    of_spans = Groups(groups.codes[spans.subject], groups.labels).members()
    for label, members, own in zip(groups.labels or [""], groups.members(), of_spans, strict=True):
        if not weights.values[members].any():
            raise DataError(f"Every weight in {label} is 0. Leave that group out with `subset`.")
        some = Spans(spans.subject[own], spans.left[own], spans.right[own], spans.chance[own])
        strata.append(Stratum(some, members, weights.values, units))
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
        _curve=curve_of_masses(
            strata, groups, weights, conf_type, conf_level, level, has_schedule, start
        ),
        _strata=strata,
        _weights=weights,
        _clusters=clusters,
        **described,
    )
