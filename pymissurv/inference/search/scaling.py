"""The likelihoods see (x - centre) / scale, so that no result depends on a covariate's unit."""

from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Bools, Floats
from pymissurv.formula.design import Design

_SAMPLE = 500  # subjects, to tell how their covariates are spread
OUTLYING = 10  # a million normal values span 7 times their middle half
_LONG_TAIL = 6  # a kurtosis; that of normal values is 3
_MANY_SUBJECTS = 3000  # with more, a tail holds so many that no one of them makes a maximum


@dataclass(frozen=True)
class Scaling:
    centre: Floats
    scale: Floats
    offset_centre: float
    # As in `Layout`.
    inflation: Floats
    spread: Floats
    outlying: Bools
    long_tailed: Bools

    @classmethod
    def of(
        cls, design: Design, values: Floats, inflation: Floats, offset: Floats | None, n: int
    ) -> "Scaling":
        """From the `values` of `n` subjects' covariates, and each term's variance `inflation`."""
        offset_centre = 0.0 if offset is None else float(offset.mean())
        mean, scale, ranges = values.mean(axis=0), values.std(axis=0), np.ptp(values, axis=0)
        middle, width = middles(values)
        whole = _unsplit(values, design)  # since a part is near 0 most of the time
        its_ranges, its_width = (
            (ranges, width) if whole is values else (np.ptp(whole, axis=0), middles(whole)[1])
        )
        outlying = its_ranges > OUTLYING * its_width
        spread = np.minimum(ranges, OUTLYING * width) / scale / np.sqrt(inflation)
        # Extreme values can take the mean so far from everyone else that its hazard overflows.
        centre = np.where(outlying, middle, mean)
        long_tailed = np.zeros(len(scale), dtype=bool)
        if n <= _MANY_SUBJECTS:
            kurtosis = ((((whole - whole.mean(axis=0)) / whole.std(axis=0)) ** 2) ** 2).mean(axis=0)
            long_tailed = (kurtosis > _LONG_TAIL) & (its_ranges > its_width)
        return cls(centre, scale, offset_centre, inflation, spread, outlying, long_tailed)

    def without_terms(self) -> "Scaling":
        none, no_flags = np.empty(0), np.empty(0, dtype=bool)
        return Scaling(none, none, self.offset_centre, none, none, no_flags, no_flags)

    def apply(self, covariates: Floats) -> Floats:
        shifted = covariates - self.centre
        return np.divide(shifted, self.scale, out=shifted)

    @property
    def origin(self) -> Floats:
        """Where covariates of zero lie."""
        return -self.centre / self.scale

    def risk_at_origin(self, coefficients: Floats) -> Floats:
        """For one set of coefficients, or for a row of each."""
        return np.exp(np.clip(coefficients @ self.origin - self.offset_centre, -600, 600))


def _unsplit(values: Floats, design: Design) -> Floats:
    """Each part of a column that `time_varying` split gives way to the sum of the parts."""
    if not design.splits:
        return values
    sizes = [len(design.parts_of(column)) for column in range(len(design.column_names))]
    sizes += [1] * len(design.appended)
    source = np.repeat(np.arange(len(sizes)), sizes)
    sums = values @ (source[:, None] == source)
    # Rounded, so that sums which differ only in their last digits count as one value.
    return np.asarray(sums, np.float32).astype(np.float64)


def middles(values: Floats) -> Floats:
    """The centre and the range of the middle half of each column's distinct values, in a sample."""
    found = np.empty((2, values.shape[1]))
    for place, column in enumerate(values[:: max(len(values) // _SAMPLE, 1)].T):
        distinct = np.unique(column)
        low, high = distinct[len(distinct) // 4], distinct[-1 - len(distinct) // 4]
        found[:, place] = (low + high) / 2, high - low or np.inf
    return found
