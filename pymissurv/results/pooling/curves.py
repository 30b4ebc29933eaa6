"""Pool survival curves, time by time, on the log-log scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails, CurveReader, Summary, joined_strata
from pymissurv.curves.smooth import SmoothReader, Term, smooth_curve
from pymissurv.errors import DataError, first_few
from pymissurv.results.pooling.rubin import Variance, pooled_limits

_COUNTS = ("n_risk", "n_event", "n_censor")
_ESTIMATES = ("survival", "std_err", "lower", "upper")
# Beyond this spread on the log-log scale, the plain scale takes over by degrees: a risk near 0 in
# one imputation would drag the mean of the logarithms down without limit.
_WIDE_SPREAD = 0.25


def pooled_curve(curves: Sequence[SurvivalCurve], complete_df: float) -> SurvivalCurve:
    readers = tuple(map(reader_of, curves))
    first, pooler = readers[0], _Pooler(readers, complete_df)
    for each in readers:
        if each.strata != first.strata:
            raise DataError(
                f"The curves differ between the imputations: {first_few(first.strata)} in one, and "
                f"{first_few(each.strata)} in another. Give the `levels` that you want."
            )
    details = replace(_of_counts(readers), imputed=pooler.summary, limits="pooled")
    if not isinstance(first, SmoothReader):
        return _steps(pooler, details)
    cohorts = [each.cohort for each in readers if isinstance(each, SmoothReader)]
    counted = _steps(_Pooler(cohorts, complete_df), _of_counts(cohorts))
    times = first.time[first.rows(0)]
    return smooth_curve(pooler, times, first.strata, counted, first.cohort_strata, details)


@dataclass(frozen=True)
class _Pooler:
    """A `Smooth`, which can read steps too."""

    readers: Sequence[CurveReader]
    complete_df: float

    def survival(self, stratum: int, times: Floats) -> Floats:
        smooth = (x.smooth for x in self.readers if isinstance(x, SmoothReader))
        values = np.array([each.survival(stratum, times) for each in smooth])
        return np.asarray(self._with_limits(values, values, values)[0])

    def band(self, stratum: int, times: Floats) -> Sequence[Floats]:
        columns = self.columns(stratum, times)
        return [columns[name] for name in _ESTIMATES]

    def variance(self, terms: Sequence[Term]) -> float:
        raise AssertionError("A pooled curve's sums are read by `summary`.")

    def columns(self, stratum: int, times: Floats) -> dict[str, Floats]:
        parts = [each.stratum_at(stratum, times) for each in self.readers]
        values, errors, lower, upper = (np.array([x[name] for x in parts]) for name in _ESTIMATES)
        survival, lower, upper = self._with_limits(values, lower, upper)
        std_err = Variance.of(values, errors, self.complete_df).std_error
        found = {name: np.mean([x[name] for x in parts], axis=0) for name in _COUNTS}
        found |= zip(_ESTIMATES, (survival, std_err, lower, upper), strict=True)
        return {"time": times, **found}

    def summary(
        self, estimate: float, read: Callable[[CurveReader], tuple[float, Any]], at_one_time: bool
    ) -> Summary:
        """Around the pooled curve's own `estimate`, so that the two agree."""
        found = np.array([each.summary(read, at_one_time=at_one_time) for each in self.readers]).T
        error = float(Variance.of(found[0], found[1], self.complete_df).std_error)
        values, lower, upper = found[[0, 2, 3]] + (estimate - found[0].mean())
        pooled = pooled_limits(values, lower, upper, self.readers[0].conf_level, self.complete_df)
        root = -np.sign(estimate) * ndtri(pooled.p_value / 2)
        return Summary(estimate, error, float(pooled.lower), float(pooled.upper), float(root))

    def _with_limits(self, values: Floats, lower: Floats, upper: Floats) -> Floats:
        options = self.readers[0].conf_level, self.complete_df
        plain = np.clip(pooled_limits(values, lower, upper, *options)[:3], 0, 1)
        with np.errstate(all="ignore"):
            logs = -np.log(-np.log([values, lower, upper]))
            pooled = np.array(pooled_limits(logs[0], logs[1], logs[2], *options)[:3])
            share = np.nan_to_num(logs[0].std(axis=0) / _WIDE_SPREAD - 1, nan=1).clip(0, 1)
            # So too for a limit that is 0 or 1, and for a curve that is.
            share = np.where(np.isfinite(pooled), share, 1)
            mixed = np.where(share < 1, (1 - share) * np.exp(-np.exp(-pooled)), 0) + share * plain
        return np.array([mixed[0], np.minimum(*mixed[:2]), np.maximum(*mixed[::2])])


def _of_counts(readers: Sequence[CurveReader]) -> CurveDetails:
    """The first's details, with the mean counts and nothing of its own errors."""
    details = [each.details for each in readers]
    entries = []
    for stratum in zip(*(each.entries for each in details), strict=True):
        times, weights = np.hstack(stratum)
        order = np.argsort(times, kind="stable")
        entries.append((times[order], weights[order] / len(readers)))
    n = None if details[0].n is None else np.mean([np.asarray(x.n) for x in details], axis=0)
    own: dict[str, Any] = dict.fromkeys(("errors", "profiled", "cumhaz", "std_chaz"))
    return replace(details[0], n=n, entries=tuple(entries), **own)


def _steps(pooler: _Pooler, details: CurveDetails) -> SurvivalCurve:
    first, parts = pooler.readers[0], []
    for number in first.numbers:
        times = [each.time[each.rows(number)] for each in pooler.readers]
        part = pooler.columns(number, np.unique(np.concatenate(times)))
        part["survival"] = np.fmin.accumulate(part["survival"])
        part["lower"] = np.minimum(part["lower"], part["survival"])
        parts.append(part)
    return SurvivalCurve(
        **joined_strata(parts),
        strata=np.repeat(first.strata, [len(x["time"]) for x in parts]) if first.strata else None,
        conf_level=first.conf_level,
        _details=details,
    )
