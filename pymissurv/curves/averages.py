"""The route from a regression to a curve and its limits.

Each curve is the mean of some people's own: one new person's, a stratum's, or everyone's with a
variable set to a level. Its error has two parts, that of the parameters and that of the sample
whose covariates are averaged. Errors are worked out on a grid, and are linear between its times. So
memory does not grow with the times asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints, equal_columns
from pymissurv.curves.curve import SurvivalCurve, changed, reader_of
from pymissurv.curves.reader import CurveDetails, joined_strata
from pymissurv.curves.resampled import resampled_curve
from pymissurv.curves.smooth import SmoothReader, Term, in_parts, smooth_curve
from pymissurv.curves.steps import steps_taken
from pymissurv.inference.intervals import critical_value, percentile_limits, probability_band

_COUNTS = ("n_risk", "n_event", "n_censor")


@dataclass(frozen=True, kw_only=True)
class Averager(ABC):
    """What a regression supplies. Its curves are numbered from 0, and asked for in rising order."""

    n_curves: int = 0
    point: Floats
    grid: Floats
    level: float  # to ask of normal limits
    scale: str = "log-log"
    _covariances: dict[tuple[int, ...], Floats] = field(default_factory=dict, init=False)

    @abstractmethod
    def values(self, numbers: Ints, times: Floats, point: Floats, *, rough: bool = False) -> Floats:
        """Curves by times. `rough` allows a coarser integration, which will do for errors."""

    @abstractmethod
    def joint_covariance(self, numbers: Ints) -> Floats:
        """Of these curves on the grid, one after another."""

    def covariance(self, *numbers: int) -> Floats:
        if numbers not in self._covariances:
            self._covariances[numbers] = self.joint_covariance(np.array(numbers))
        return self._covariances[numbers]

    def on_grid(self, point: Floats) -> Floats:
        return self.values(np.arange(self.n_curves), self.grid, point, rough=True)

    def interpolation(self, times: Floats) -> Floats:
        """Times by the grid."""
        place = np.interp(times, self.grid, np.arange(len(self.grid)))
        return (1 - np.abs(place[:, None] - np.arange(len(self.grid)))).clip(0)

    def std_errors(self, number: int, weights: Floats) -> Floats:
        """Of weighted sums over the grid, which is the last axis."""
        variances: Floats = (weights @ self.covariance(number) * weights).sum(axis=-1)
        return np.sqrt(np.maximum(variances, 0))

    def step_errors(self, times: Floats) -> Floats:
        """Curves by times."""

        def errors(some: Floats) -> list[Floats]:
            weights = self.interpolation(some)
            return [self.std_errors(number, weights) for number in range(self.n_curves)]

        return in_parts(errors, times)

    def step_limits(self, values: Floats, errors: Floats) -> tuple[Floats, str]:
        """The two limits, and what to call them if they are not log-log."""
        return np.array(probability_band(values, errors, critical_value(self.level))), ""


@dataclass(frozen=True, kw_only=True)
class GivenStart(Averager):
    """The curves of `whole` over their first values: for those who had no event by then."""

    whole: Averager

    @classmethod
    def of(cls, whole: Averager) -> "GivenStart":
        return cls(
            n_curves=whole.n_curves,
            point=whole.point,
            grid=whole.grid,
            level=whole.level,
            whole=whole,
        )

    def values(self, numbers: Ints, times: Floats, point: Floats, *, rough: bool = False) -> Floats:
        values = self.whole.values(numbers, np.append(self.grid[0], times), point, rough=rough)
        return np.minimum(values[:, 1:] / values[:, :1], 1)

    def joint_covariance(self, numbers: Ints) -> Floats:
        from scipy.linalg import block_diag

        size, curves = len(self.grid), self.whole.values(numbers, self.grid, self.point, rough=True)
        jacobian = block_diag(
            *((np.eye(size) - np.outer(x / x[0], np.eye(1, size))) / x[0] for x in curves)
        )
        return np.asarray(jacobian @ self.whole.joint_covariance(numbers) @ jacobian.T)


@dataclass(frozen=True)
class Averages:
    """A `Smooth`, with errors by the delta method or else from a bootstrap."""

    averager: Averager
    conf_level: float
    replicates: Floats | None = None  # by curves, by the grid

    def survival(self, stratum: int, times: Floats) -> Floats:
        return np.asarray(self.averager.values(np.array([stratum]), times, self.averager.point)[0])

    def band(self, stratum: int, times: Floats) -> Sequence[Floats]:
        values = self.survival(stratum, times)
        return self.with_limits(stratum, values, self.averager.interpolation(times))

    def with_limits(self, number: int, values: Floats, weights: Floats) -> Sequence[Floats]:
        """Chances that vary as these weighted sums over the grid do, their errors and limits."""
        if self.replicates is None:
            errors = self.averager.std_errors(number, weights)
            z = critical_value(self.averager.level)
            return values, errors, *probability_band(values, errors, z, self.averager.scale)
        changes = np.inner(self.changes[:, number], weights)
        limits = percentile_limits(values, values + changes, self.conf_level)
        return values, changes.std(axis=0, ddof=1), *np.clip(limits, 0, 1)

    def variance(self, terms: Sequence[Term]) -> float:
        numbers = sorted({each.stratum for each in terms})
        weights = np.zeros((len(numbers), len(self.averager.grid)))
        for number, times, multiples in terms:
            weights[numbers.index(number)] += multiples @ self.averager.interpolation(times)
        if self.replicates is not None:
            return float(np.tensordot(self.changes[:, numbers], weights).var(ddof=1))
        return float(weights.ravel() @ self.averager.covariance(*numbers) @ weights.ravel())

    @cached_property
    def changes(self) -> Floats:
        """How far each replicate lies from the estimate."""
        assert self.replicates is not None
        estimate = self.averager.on_grid(self.averager.point)
        return (self.replicates - estimate).reshape(*self.replicates.shape[:2], -1)


@dataclass(frozen=True)
class Rows:
    """A curve's table but for its values. Each stratum shows the counts of one of `counted`."""

    times: Floats
    labels: Sequence[str]
    counted: SurvivalCurve
    counted_strata: Ints
    details: CurveDetails
    kept: Bools | None = None  # curves by times, if some have fewer rows
    jumps: Floats | None = None  # the times at which steps change, if not at every row


def curve_of(averages: Averages, rows: Rows) -> SurvivalCurve:
    counts, details = reader_of(rows.counted), rows.details
    if details.smooth:
        name = "" if averages.replicates is None else "bootstrap percentile"
        strata, details = rows.counted_strata, replace(details, limits=name)
        return smooth_curve(averages, rows.times, rows.labels, rows.counted, strata, details)
    averager, jumps = averages.averager, rows.times if rows.jumps is None else rows.jumps
    values = averager.values(np.arange(averager.n_curves), jumps, averager.point)
    errors = averager.step_errors(jumps)
    (lower, upper), name = averager.step_limits(values, errors)
    errors *= (values > 0) & (values < 1)

    kept = np.ones((len(values), len(rows.times)), bool) if rows.kept is None else rows.kept
    examples, kind = equal_columns([rows.counted_strata, *kept.T[~kept.all(axis=0)]])
    tallies = np.zeros((len(_COUNTS), len(examples), len(rows.times)))
    for number, example in enumerate(examples):
        found = counts.stratum_at(rows.counted_strata[example], rows.times[kept[example]])
        tallies[:, number, kept[example]] = [found[each] for each in _COUNTS]
    stratum, row = np.nonzero(kept)
    jump = np.maximum(steps_taken(jumps, rows.times) - 1, 0)[row]
    n_risk, n_event, n_censor = tallies[:, kind[stratum], row]
    n, entries = counts.details.n if details.n is None else details.n, counts.details.entries
    assert n is not None
    curve = SurvivalCurve(
        rows.times[row],
        values[stratum, jump],
        std_err=errors[stratum, jump],
        lower=lower[stratum, jump],
        upper=upper[stratum, jump],
        n_risk=n_risk,
        n_event=n_event,
        n_censor=n_censor,
        strata=np.array(rows.labels, dtype=object)[stratum] if rows.labels else None,
        conf_level=averages.conf_level,
        _details=replace(
            details,
            n=n[rows.counted_strata],
            errors=_StepErrors(replace(averages, replicates=None), stratum, jumps[jump]),
            entries=tuple(entries[k] for k in rows.counted_strata if entries),
            limits=name,
        ),
    )
    if averages.replicates is None:
        return curve
    changes = in_parts(lambda some: averages.changes @ averager.interpolation(some).T, jumps)
    return resampled_curve(curve, np.clip(curve.survival + changes[:, stratum, jump], 0, 1))


def with_counts(curve: SurvivalCurve, rows: Rows) -> SurvivalCurve:
    """The same values, with the counts of `rows`."""
    reader, counts, strata = reader_of(curve), reader_of(rows.counted), rows.counted_strata
    times = [curve.time[each] for each in reader.slices()]
    found = joined_strata(list(map(counts.stratum_at, strata, times)))
    if isinstance(reader, SmoothReader):
        reader = replace(reader, cohort=counts, cohort_strata=strata)
    assert counts.details.n is not None
    entries = tuple(counts.details.entries[k] for k in strata if counts.details.entries)
    details = {
        "n": counts.details.n[strata],
        "entries": entries,
        "shared_counts": rows.details.shared_counts,
    }
    return changed(reader, details, **{name: found[name] for name in _COUNTS})


@dataclass(frozen=True)
class _StepErrors:
    """`JointErrors`, from each row's curve and time."""

    averages: Averages
    stratum: Ints
    time: Floats

    def variance(self, rows: Ints, weights: Floats) -> float:
        terms = []
        for number in np.unique(self.stratum[rows]).tolist():
            chosen = self.stratum[rows] == number
            terms.append(Term(number, self.time[rows[chosen]], weights[chosen]))
        return self.averages.variance(terms) if terms else 0.0
