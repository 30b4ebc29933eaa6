"""A curve whose limits come from refits along a `ProfilePath`."""

from collections.abc import Sequence

import numpy as np

from pymissurv.curves.curve import SurvivalCurve, changed, reader_of
from pymissurv.curves.reader import ProfiledCurves
from pymissurv.curves.smooth import falling_limits
from pymissurv.inference.profile.path import ProfilePath


def with_profile_limits(
    curve: SurvivalCurve, refits: Sequence[SurvivalCurve], path: ProfilePath
) -> SurvivalCurve:
    """`refits` have the same rows. The estimates and their standard errors stay."""
    reader, profiled = reader_of(curve), ProfiledCurves(tuple(map(reader_of, refits)), path)
    lower, upper = profiled.limits([vars(each) for each in profiled.readers])
    # At 1 or 0 there is no standard error, and the curve has a profile limit of its own.
    lower = np.where(curve.survival == 1, np.fmin(lower, curve.lower), lower)
    upper = np.where(curve.survival == 0, np.fmax(upper, curve.upper), upper)
    for rows in reader.slices():
        lower[rows], upper[rows] = falling_limits(lower[rows], upper[rows])
    return changed(reader, {"profiled": profiled, "limits": "profile"}, lower=lower, upper=upper)
