"""A curve with the errors and limits of its bootstrap replicates."""

from dataclasses import replace

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.uncertainty import Replicates
from pymissurv.inference.intervals import percentile_limits


def resampled_curve(curve: SurvivalCurve, replicates: Floats) -> SurvivalCurve:
    """Give `curve` the errors of its bootstrap `replicates`, one a row."""
    lower, upper = resampled_limits(
        curve.survival, replicates, curve.lower, curve.upper, curve.conf_level
    )
    return SurvivalCurve(
        curve.time,
        curve.survival,
        std_err=replicates.std(axis=0, ddof=1),
        lower=lower,
        upper=upper,
        n_risk=curve.n_risk,
        n_event=curve.n_event,
        n_censor=curve.n_censor,
        strata=reader_of(curve).row_strata() if curve.strata else None,
        conf_type=curve.conf_type,
        conf_level=curve.conf_level,
        _details=replace(
            reader_of(curve).details,
            errors=Replicates(replicates),
            profiled=None,
            cumhaz=None,
            std_chaz=None,
            limits="bootstrap percentile",
        ),
    )


def resampled_limits(
    estimate: Floats, replicates: Floats, lower: Floats, upper: Floats, conf_level: float
) -> tuple[Floats, Floats]:
    """Percentile limits, except at an estimate of 0 or 1, where the bootstrap is not valid."""
    if estimate.size == 0:
        return lower, upper
    low, high = percentile_limits(estimate, replicates, conf_level)
    on_edge = (estimate == 0) | (estimate == 1)
    return np.where(on_edge, lower, low), np.where(on_edge, upper, high)
