"""Standardised curves: everyone's own curve with one variable set to a level, and then the mean."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints, divide_or_zero, std_errors_of
from pymissurv.curves.averages import Averager, Averages, Rows, curve_of, with_counts
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails
from pymissurv.errors import AssumptionWarning, Notes, first_few
from pymissurv.formula.design import Design, NewRows, level_label
from pymissurv.formula.setting import Recoder
from pymissurv.inference.newton import square_root
from pymissurv.studies.groups import Groups

_CELLS_AT_ONCE = 1_000_000
# From new people, and the bootstrap's points if there are any.
Predict = Callable[[NewRows, Floats | None], SurvivalCurve]


@dataclass(frozen=True)
class Setting:
    """Some people's strata, with their covariates and an offset for each design."""

    subjects: Ints
    stratum: Ints
    covariates: list[Floats]
    offsets: list[Floats | None]

    @property
    def is_uniform(self) -> bool:
        given = [self.stratum, *self.covariates, *(x for x in self.offsets if x is not None)]
        return all((each == each[0]).all() for each in given)

    def batches(self, size: int) -> Iterator[tuple[int, "Setting"]]:
        """Each is within one stratum, whose number comes with it."""
        order = np.argsort(self.stratum, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1):
            for chosen in np.split(members, range(size, len(members), size)):
                covariates = [each[..., chosen, :] for each in self.covariates]
                offsets = [None if each is None else each[..., chosen] for each in self.offsets]
                some = Setting(self.subjects[chosen], self.stratum[chosen], covariates, offsets)
                yield int(some.stratum[0]), some


@dataclass(frozen=True, kw_only=True)
class Standardiser(Averager):
    """What `curves_by` needs of a regression."""

    designs: Sequence[Design]
    groups: Groups
    weights: Floats

    @abstractmethod
    def over(self, settings: Sequence[Setting]) -> Self:
        """With a curve for each setting of all the subjects."""

    @abstractmethod
    def sampling_covariance(self) -> Floats:
        """The part of all the curves' covariance that comes from the covariates alone."""

    @abstractmethod
    def observed(self, codes: Ints) -> SurvivalCurve:
        """A curve with the subjects' counts, and a stratum for each of their `codes`."""


@dataclass(frozen=True, kw_only=True)
class DirectStandardiser(Standardiser):
    """For a model in which each subject's curve has a closed form."""

    predict: Predict
    settings: Sequence[Setting] = ()

    @abstractmethod
    def survival(self, stratum: int, people: Setting, times: Floats, point: Floats) -> Floats:
        """Times by subjects."""

    @abstractmethod
    def covariance_of(self, gaps: Floats) -> Floats:
        """Of their weighted sum over the subjects."""

    def sampling_covariance(self) -> Floats:
        return self.covariance_of(self.gaps(np.arange(self.n_curves)))

    def weights_at(self, point: Floats) -> Floats:
        return self.weights

    def over(self, settings: Sequence[Setting]) -> Self:
        return replace(self, settings=settings, n_curves=len(settings))

    def values(self, numbers: Ints, times: Floats, point: Floats, *, rough: bool = False) -> Floats:
        weights, failed = self.weights_at(point), np.zeros((len(numbers), len(times)))
        for row, subjects, curves in self._each(numbers, times, point):
            failed[row] += ((1 - curves) * weights[subjects]).sum(axis=1)
        return np.asarray(np.clip(1 - failed / weights.sum(), 0, 1))

    def gaps(self, numbers: Ints) -> Floats:
        """A row a subject: their curves on the grid less the means, over the total weight."""
        curves = np.empty((len(self.weights), len(numbers), len(self.grid)))
        for row, subjects, each in self._each(numbers, self.grid, self.point):
            curves[subjects, row] = each.T
        gaps = (curves - curves[0]).reshape(len(curves), -1)  # so that equal curves give exactly 0
        return np.asarray((gaps - np.average(gaps, 0, self.weights)) / self.weights.sum())

    def _each(
        self, numbers: Ints, times: Floats, point: Floats
    ) -> Iterator[tuple[int, Ints, Floats]]:
        for row, number in enumerate(numbers):
            for stratum, some in self.settings[number].batches(_CELLS_AT_ONCE // len(times) + 1):
                yield row, some.subjects, self.survival(stratum, some, times, point)


_Standardiser = TypeVar("_Standardiser", bound=Standardiser)


class Standardised(NamedTuple, Generic[_Standardiser]):
    averager: _Standardiser
    rows: Rows
    strata: list[list[pd.Series]]  # for each level: the subjects' values of each stratifier


def standardised(
    averager: _Standardiser,
    average: SurvivalCurve,
    name: Any,
    levels: Any,
    columns: Mapping[str, pd.Series],
    notes: Notes,
) -> Standardised[_Standardiser]:
    """`average` is the fit's own curve, for its times."""
    recoder = Recoder.of(name, averager.designs, columns)
    values = recoder.levels(levels)
    settings = [_setting(averager, recoder, values.iloc[[k]]) for k in range(len(values))]
    averager = averager.over(settings)
    if recoder.own.dtype.kind in "fiu" and values.dtype.kind in "fiu":
        _note_beyond_data(recoder, values, notes)

    codes = pd.Index(values).get_indexer(pd.Index(recoder.own))
    is_grouped = np.array_equal(np.unique(codes), np.arange(len(values)))
    fitted = reader_of(average)
    end = min(fitted.time[fitted.ends[each.stratum] - 1].min() for each in settings)
    kept = ("start", "meaning", "late_entry", "whose_counts", "has_no_end", "between_visits")
    details = {key: getattr(fitted.details, key) for key in (*kept, "has_own_times", "smooth")}
    # With everyone's own times, most rows are censorings, at which the curves do not change.
    jumps = np.union1d(0, fitted.time[fitted.n_event > 0]) if details["has_own_times"] else None
    times = np.unique(fitted.time[fitted.time <= end])
    has_row = np.array([np.isin(times, fitted.time[each]) for each in fitted.slices()])
    rows = Rows(
        times,
        [level_label(recoder.name, x) for x in values],
        averager.observed(codes * is_grouped),
        np.arange(len(values)) * is_grouped,
        CurveDetails(shared_counts=not is_grouped, **details),
        np.array([has_row[np.unique(each.stratum)].any(axis=0) for each in settings]),
        jumps,
    )
    strata = [recoder.strata(averager.designs[0], values.iloc[[k]]) for k in range(len(values))]
    return Standardised(averager, rows, strata)


def standardised_curves(found: Standardised[Any], points: Floats | None) -> SurvivalCurve:
    """For a `DirectStandardiser`. `points` are the bootstrap's, if any."""
    averager, rows, settings = found.averager, found.rows, found.averager.settings
    if not all(each.is_uniform for each in settings):
        replicates = None if points is None else replicates_at(averager, points)
        return curve_of(Averages(averager, rows.counted.conf_level, replicates), rows)
    # Each curve is then one person's, whose errors the model has in closed form.
    offsets = [each.offsets[0][0] for each in settings if each.offsets[0] is not None]
    stratifiers = zip(*found.strata, strict=True)
    people = NewRows(
        covariates=np.array([each.covariates[0][0] for each in settings]),
        offset=np.array(offsets) if offsets else None,
        strata=[pd.concat([x[:1] for x in each], ignore_index=True) for each in stratifiers],
        labels=list(rows.labels),
    )
    return with_counts(averager.predict(people, points), rows)


def _setting(averager: Standardiser, recoder: Recoder, level: pd.Series) -> Setting:
    size = len(averager.weights)
    covariates, offsets = zip(
        *(recoder.covariates(x, level) for x in averager.designs), strict=True
    )
    stratum = averager.groups.places_of(recoder.strata(averager.designs[0], level), size)
    return Setting(np.arange(size), stratum, list(covariates), list(offsets))


def replicates_at(averager: Standardiser, points: Floats) -> Floats:
    """Only the replicates' points are kept, so the sampling of the covariates is added as a normal
    error. Its seed is fixed: the same bootstrap always gives the same limits.
    """
    curves = np.array(list(map(averager.on_grid, points)))
    covariance = averager.sampling_covariance()
    # By the correlations, so that a value with no error gets none from rounding.
    errors = std_errors_of(covariance)
    root = square_root(divide_or_zero(covariance, np.outer(errors, errors))).T * errors
    draws = np.random.default_rng(0).normal(size=(len(points), len(root))) @ root
    return np.asarray(curves + (draws - draws.mean(axis=0)).reshape(curves.shape))


def _note_beyond_data(recoder: Recoder, levels: pd.Series, notes: Notes) -> None:
    lowest, highest = recoder.own.min(), recoder.own.max()
    if (beyond := levels[(levels < lowest) | (levels > highest)]).size:
        notes.add(
            f"'{recoder.name}' runs from {lowest:.6g} to {highest:.6g} in the data, so the curve "
            f"at {first_few(beyond)} rests on the model alone.",
            AssumptionWarning,
        )
