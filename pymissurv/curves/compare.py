"""Differences and ratios between the strata of a curve."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import check_choice
from pymissurv.curves.reader import CurveReader
from pymissurv.errors import DataError, first_few
from pymissurv.inference.intervals import wald_p_values


def compare_strata(
    curve: CurveReader, times: Floats, reference: str | None, interpolate: bool, scale: str
) -> pd.DataFrame:
    check_choice(scale, "scale", ("difference", "ratio"))
    if len(curve.strata) < 2:
        raise DataError(
            "There is only one curve, so nothing to compare. Fit with a variable on the right of "
            "the formula or, for a regression, compare the curves of `predict`."
        )
    if reference is not None and reference not in curve.strata:
        known = first_few(map(repr, curve.strata), limit=20)
        raise DataError(f"There is no stratum {reference!r}. Choose from: {known}.")
    base = 0 if reference is None else curve.strata.index(reference)
    others, table = sorted(set(curve.numbers) - {base}), []
    first = "risk" if scale == "ratio" else "survival"
    for measure, time, number in product((first, "restricted_mean"), times, others):
        is_value = measure == first
        contrast = _log_ratio if scale == "ratio" else _difference
        read = partial(contrast, number, base, time, None if is_value else interpolate)
        found, largest = curve.summary(read, at_one_time=is_value), 1 if is_value else time
        estimate, error, limits = *found[:2], np.clip([found.lower, found.upper], -largest, largest)
        if scale == "ratio":
            with np.errstate(over="ignore"):
                estimate, limits = np.exp(found.estimate), np.exp([found.lower, found.upper])
            error *= estimate
        row = [measure, time, curve.strata[number], curve.strata[base], estimate, error, *limits]
        table.append([*row, float(wald_p_values(found.root))])
    names = ["measure", "time", "strata", "reference", "estimate", "std_err", "lower", "upper"]
    return pd.DataFrame(table, columns=[*names, "p_value"])


def _difference(
    number: int, base: int, time: float, interpolate: bool | None, curve: CurveReader
) -> tuple[float, Any]:
    """In the area up to `time` or, if `interpolate` is None, in the value then."""
    (value, total), (other, other_total) = (
        curve.value(each, time) if interpolate is None else curve.area(each, time, interpolate)
        for each in (number, base)
    )
    return value - other, total - other_total


def _log_ratio(
    number: int, base: int, time: float, interpolate: bool | None, curve: CurveReader
) -> tuple[float, Any]:
    """Of the areas or, if `interpolate` is None, of the risks. It is NaN if either is 0."""
    parts = []
    for each in (number, base):
        value, total = (
            curve.value(each, time) if interpolate is None else curve.area(each, time, interpolate)
        )
        value, sign = (1 - value, -1) if interpolate is None else (value, 1)
        parts.append((np.log(value), total * (sign / value)) if value > 0 else (np.nan, total))
    return parts[0][0] - parts[1][0], parts[0][1] - parts[1][1]
