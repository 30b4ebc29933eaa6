"""Standardised curves: everyone's own curve with one variable set to a level, and then the mean.

Their errors have two parts: that of the parameters, and that of the sample whose covariates are
averaged. Both are shared between the levels, so a difference is more precise than either curve.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, divide_or_zero, std_errors_of
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails, joined_strata
from pymissurv.curves.smooth import smooth_curve
from pymissurv.curves.steps import steps_taken
from pymissurv.errors import AssumptionWarning, Notes, first_few
from pymissurv.formula.design import Design, level_label
from pymissurv.formula.setting import Recoder
from pymissurv.inference.intervals import critical_value, probability_band
from pymissurv.inference.newton import square_root
from pymissurv.studies.groups import Groups

_CELLS_AT_ONCE, _LONGEST_WORKING_GRID = 1_000_000, 400
_NUDGE = 1e-5  # of a standard error


@dataclass(frozen=True)
class Setting:
    """Some subjects at one level. There are covariates and an offset for each design."""

    subjects: Ints
    stratum: Ints
    covariates: list[Floats]
    offsets: list[Floats | None]

    def some(self, chosen: Ints) -> "Setting":
        return Setting(
            self.subjects[chosen],
            self.stratum[chosen],
            [each[..., chosen, :] for each in self.covariates],
            [None if each is None else each[..., chosen] for each in self.offsets],
        )

    def batches(self, size: int) -> Iterator[tuple[int, "Setting"]]:
        """Each is within one stratum, whose number comes with it."""
        for stratum in np.unique(self.stratum).tolist():
            members = np.flatnonzero(self.stratum == stratum)
            for first in range(0, len(members), size):
                yield stratum, self.some(members[first : first + size])


@dataclass(frozen=True, kw_only=True)
class Averager(ABC):
    """What a regression supplies."""

    designs: Sequence[Design]
    groups: Groups
    weights: Floats
    point: Floats
    average: SurvivalCurve  # the fit's own, for its times and details
    grid: Floats  # the errors are worked out at these times, and are linear between them
    level: float  # to ask of normal limits

    @abstractmethod
    def survival(
        self, stratum: int, people: Setting, times: Floats, point: Floats, *, rough: bool
    ) -> Floats:
        """Times by subjects. `rough` allows a coarser integration, which will do for errors."""

    @abstractmethod
    def covariance(self, settings: Sequence[Setting], gaps: Floats) -> Floats:
        """Of the means on the grid, one setting after another.

        `gaps` has a row a subject: their curves less those means, over the total weight.
        """

    @abstractmethod
    def sampling_covariance(self, gaps: Floats) -> Floats:
        """The part of that which comes from the covariates alone."""

    @abstractmethod
    def observed(self, codes: Ints) -> SurvivalCurve:
        """A curve with the subjects' counts, and a stratum for each of their `codes`."""

    def weights_at(self, point: Floats) -> Floats:
        return self.weights

    def each(
        self, setting: Setting, times: Floats, point: Floats, *, rough: bool
    ) -> Iterator[tuple[Ints, Floats]]:
        size = _CELLS_AT_ONCE // max(len(times), _LONGEST_WORKING_GRID) + 1
        for stratum, some in setting.batches(size):
            yield some.subjects, self.survival(stratum, some, times, point, rough=rough)

    def mean(self, setting: Setting, times: Floats, point: Floats, *, rough: bool) -> Floats:
        weights, failed = self.weights_at(point), np.zeros(len(times))
        for subjects, curves in self.each(setting, times, point, rough=rough):
            failed += ((1 - curves) * weights[subjects]).sum(axis=1)
        return np.asarray(np.clip(1 - failed / weights.sum(), 0, 1))

    def on_grid(self, settings: Sequence[Setting], point: Floats) -> Floats:
        return np.concatenate([self.mean(x, self.grid, point, rough=True) for x in settings])

    def slopes(self, settings: Sequence[Setting], errors: Floats) -> Floats:
        """Of `on_grid`, with a row for each parameter. Those with no error are left at 0."""
        middle = self.on_grid(settings, self.point)
        slopes = np.zeros((len(self.point), len(middle)))
        for place in np.flatnonzero(errors > 0):
            nudge = _NUDGE * min(errors[place], 1)
            nudged = self.point + nudge * (np.arange(len(self.point)) == place)
            slopes[place] = (self.on_grid(settings, nudged) - middle) / nudge
        return slopes


@dataclass(frozen=True)
class Standardised:
    """A `Smooth`, with a stratum for each setting."""

    averager: Averager
    settings: Sequence[Setting]
    table: Floats  # deviations: sources by settings by the grid

    def survival(self, stratum: int, times: Floats) -> Floats:
        return self.averager.mean(self.settings[stratum], times, self.averager.point, rough=False)

    def deviations(self, stratum: int, times: Floats) -> Floats:
        grid = self.averager.grid
        return np.array([np.interp(times, grid, source) for source in self.table[:, stratum]])

    def band(self, stratum: int, times: Floats) -> tuple[Floats, Floats, Floats]:
        survival, deviations = self.survival(stratum, times), self.deviations(stratum, times)
        errors, z = np.linalg.norm(deviations, axis=0), critical_value(self.averager.level)
        return deviations, *probability_band(survival, errors, z)


@dataclass(frozen=True)
class _StepErrors:
    """`JointErrors`, where every stratum has a row at each of `times`."""

    curves: Standardised
    times: Floats

    def variance(self, rows: Ints, weights: Floats) -> float:
        stratum, row = np.divmod(rows, len(self.times))
        total = np.zeros(len(self.curves.table))
        for number in np.unique(stratum).tolist():
            own = stratum == number
            total += self.curves.deviations(number, self.times[row[own]]) @ weights[own]
        return float(total @ total)


def standardised_curves(
    averager: Averager,
    name: Any,
    levels: Any,
    columns: Mapping[str, pd.Series],
    points: Floats | None,
    notes: Notes,
) -> SurvivalCurve:
    """`points` are the bootstrap's, if there are any."""
    recoder = Recoder.of(name, averager.designs, columns)
    values = recoder.levels(levels)
    settings = [_setting(averager, recoder, values.iloc[[k]]) for k in range(len(values))]
    curves = Standardised(averager, settings, _deviations(averager, settings, points))
    labels = [level_label(recoder.name, x) for x in values]
    if recoder.own.dtype.kind in "fiu" and values.dtype.kind in "fiu":
        _note_beyond_data(recoder, values, notes)

    codes = pd.Index(values).get_indexer(pd.Index(recoder.own))
    is_grouped = np.array_equal(np.unique(codes), np.arange(len(values)))
    counted = averager.observed(codes * is_grouped)
    counted_strata = [k * is_grouped for k in range(len(values))]
    own = reader_of(averager.average)
    end = min(own.time[own.ends[k] - 1] for each in settings for k in np.unique(each.stratum))
    times = np.unique(own.time[own.time <= end])
    kept = ("start", "meaning", "late_entry", "whose_counts", "has_no_end", "between_visits")
    details = {key: getattr(own.details, key) for key in (*kept, "has_own_times")}
    details |= {"shared_counts": not is_grouped, "limits": "" if points is None else "bootstrap"}
    if own.details.smooth:
        return smooth_curve(curves, times, labels, counted, counted_strata, **details)
    return _step_curves(curves, times, labels, counted, counted_strata, CurveDetails(**details))


def _setting(averager: Averager, recoder: Recoder, level: pd.Series) -> Setting:
    size = len(averager.weights)
    covariates, offsets = zip(
        *(recoder.covariates(x, level) for x in averager.designs), strict=True
    )
    stratum = averager.groups.places_of(recoder.strata(averager.designs[0], level), size)
    return Setting(np.arange(size), stratum, list(covariates), list(offsets))


def _deviations(averager: Averager, settings: Sequence[Setting], points: Floats | None) -> Floats:
    weights = averager.weights
    curves = np.empty((len(weights), len(settings), len(averager.grid)))
    for number, setting in enumerate(settings):
        for subjects, own in averager.each(setting, averager.grid, averager.point, rough=True):
            curves[subjects, number] = own.T
    gaps = curves.reshape(len(weights), -1)
    gaps -= 1 - weights @ (1 - gaps) / weights.sum()
    gaps /= weights.sum()
    if points is None:
        covariance = averager.covariance(settings, gaps)
    else:
        replicates = [averager.on_grid(settings, point) for point in points]
        covariance = np.cov(replicates, rowvar=False) + averager.sampling_covariance(gaps)
    # By the correlations, so that a value with no error gets none from rounding.
    errors = std_errors_of(covariance)
    root = square_root(divide_or_zero(covariance, np.outer(errors, errors))).T * errors
    return np.asarray(root.reshape(len(root), len(settings), -1))


def _step_curves(
    curves: Standardised,
    times: Floats,
    labels: Sequence[str],
    counted: SurvivalCurve,
    counted_strata: Sequence[int],
    details: CurveDetails,
) -> SurvivalCurve:
    own, counts, parts = reader_of(curves.averager.average), reader_of(counted), []
    # With everyone's own times, most rows are censorings, at which the curves do not change.
    jumps = np.unique(np.append(own.time[own.n_event > 0], 0)) if details.has_own_times else times
    latest = np.maximum(steps_taken(jumps, times) - 1, 0)
    for number, stratum in enumerate(counted_strata):
        deviations, lower, upper = curves.band(number, jumps)
        survival, errors = curves.survival(number, jumps), np.linalg.norm(deviations, axis=0)
        # A curve with no error has not left 1 or has reached 0, and the data set it no limit here.
        lower, upper = np.where(errors > 0, [lower, upper], [[np.nan], [np.nan]])
        values = {"survival": survival, "std_err": errors, "lower": lower, "upper": upper}
        parts.append(counts.stratum_at(stratum, times) | {k: x[latest] for k, x in values.items()})
    assert counts.details.n is not None
    return SurvivalCurve(
        **joined_strata(parts),
        strata=np.repeat(labels, len(times)),
        conf_level=own.conf_level,
        _details=replace(
            details,
            n=counts.details.n[list(counted_strata)],
            errors=_StepErrors(curves, jumps[latest]),
            entries=tuple(
                counts.details.entries[k] for k in counted_strata if counts.details.entries
            ),
        ),
    )


def _note_beyond_data(recoder: Recoder, levels: pd.Series, notes: Notes) -> None:
    lowest, highest = recoder.own.min(), recoder.own.max()
    if (beyond := levels[(levels < lowest) | (levels > highest)]).size:
        notes.add(
            f"'{recoder.name}' runs from {lowest:.6g} to {highest:.6g} in the data, so the curve "
            f"at {first_few(beyond)} rests on the model alone.",
            AssumptionWarning,
        )
