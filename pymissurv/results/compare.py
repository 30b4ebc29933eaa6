"""Differences between the strata of a curve."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pymissurv.arrays import Floats
from pymissurv.errors import DataError, first_few
from pymissurv.inference.intervals import critical_value
from pymissurv.results.steps import steps_taken

if TYPE_CHECKING:
    from pymissurv.results.curve import SurvivalCurve


def compare_strata(curve: "SurvivalCurve", times: Floats, reference: str | None) -> pd.DataFrame:
    if len(curve.strata) < 2:
        raise DataError(
            "There is only one curve, so nothing to compare. Fit with a variable on the right of "
            "the formula or, for a regression, compare the curves of `predict`."
        )
    if reference is not None and reference not in curve.strata:
        known = first_few(map(repr, curve.strata), limit=20)
        raise DataError(f"There is no stratum {reference!r}. Choose from: {known}.")
    base = 0 if reference is None else curve.strata.index(reference)
    slices, table = list(curve._slices()), []
    for measure, read in [("survival", _value), ("restricted_mean", _area)]:
        for time in times:
            base_value, base_weights = read(curve, slices[base], time)
            for number in np.delete(np.arange(len(slices)), base):
                value, weights = read(curve, slices[number], time)
                difference = value - base_value
                variance = _variance(curve, weights - base_weights, measure)
                error = np.nan if np.isnan(difference) else np.sqrt(np.maximum(variance, 0))
                names = [curve.strata[number], curve.strata[base]]
                table.append([measure, time, *names, difference, error])
    frame = pd.DataFrame(
        table, columns=["measure", "time", "strata", "reference", "estimate", "std_err"]
    )
    margin = critical_value(curve.conf_level) * frame["std_err"]
    largest = frame["time"].where(frame["measure"] == "restricted_mean", 1)
    return frame.assign(
        lower=np.maximum(frame["estimate"] - margin, -largest),
        upper=np.minimum(frame["estimate"] + margin, largest),
        # With no error at all, as before the first event, there is no test.
        p_value=2 * ndtr(-frame["estimate"].abs() / frame["std_err"].where(frame["std_err"] > 0)),
    )


def _value(curve: "SurvivalCurve", rows: slice, time: float) -> tuple[float, Floats]:
    weights = np.zeros(len(curve.time))
    taken = int(steps_taken(curve.time[rows], np.array([time]))[0])
    if taken == 0:
        return 1.0, weights
    weights[rows.start + taken - 1] = 1
    undefined = curve._is_undefined(rows, np.array([time]))[0]
    return np.nan if undefined else float(curve.survival[rows][taken - 1]), weights


def _area(curve: "SurvivalCurve", rows: slice, time: float) -> tuple[float, Floats]:
    return curve._area(rows, time)


def _variance(curve: "SurvivalCurve", weights: Floats, measure: str) -> float:
    details = curve._details
    if details.errors is not None:
        return details.errors.variance(weights)
    if measure == "survival" and not details.shared_counts:
        # The arms of a typed-in curve are taken as independent.
        return float(np.sum(curve.std_err[weights != 0] ** 2))
    return np.nan
