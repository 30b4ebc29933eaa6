"""A curve with the errors and limits of its bootstrap replicates."""

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve, changed, reader_of
from pymissurv.curves.uncertainty import Replicates
from pymissurv.inference.intervals import percentile_limits


def resampled_curve(curve: SurvivalCurve, replicates: Floats) -> SurvivalCurve:
    """Give `curve` the errors of its bootstrap `replicates`, one a row."""
    lower, upper = resampled_limits(
        curve.survival, replicates, curve.lower, curve.upper, curve.conf_level
    )
    details = dict.fromkeys(("profiled", "cumhaz", "std_chaz"))
    details |= {"errors": Replicates(replicates), "limits": "bootstrap percentile"}
    std_err = replicates.std(axis=0, ddof=1)
    return changed(reader_of(curve), details, std_err=std_err, lower=lower, upper=upper)


def resampled_limits(
    estimate: Floats, replicates: Floats, lower: Floats, upper: Floats, conf_level: float
) -> tuple[Floats, Floats]:
    """Percentile limits, except at an estimate of 0 or 1, where the bootstrap is not valid."""
    if estimate.size == 0:
        return lower, upper
    low, high = percentile_limits(estimate, replicates, conf_level)
    on_edge = (estimate == 0) | (estimate == 1)
    return np.where(on_edge, lower, low), np.where(on_edge, upper, high)
