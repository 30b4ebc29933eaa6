"""The hazard of onset among those who are alive and free, over each step of the curves' grid."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from pymissurv.arrays import Floats
from pymissurv.curves.averages import Averages, Rows
from pymissurv.errors import Notes
from pymissurv.inference.bootstrap import Draws
from pymissurv.inference.intervals import critical_value, percentile_limits, rate_band
from pymissurv.models.adjusted_ph.curves.averaging import OnsetAverager
from pymissurv.models.adjusted_ph.curves.request import Request
from pymissurv.models.adjusted_ph.solution import Solution

_NUDGE = 1e-7


def hazard_tables(
    solution: Solution[Any], request: Request, draws: Draws | None, notes: Notes
) -> dict[str, pd.DataFrame]:
    """For each curve, by its label: `start`, `stop`, `estimate`, `lower` and `upper`."""
    refits = solution.refits if draws is None else None

    def averages_of(
        each: Solution[Any], draws: Draws | None, notes: Notes
    ) -> tuple[Averages, Rows]:
        averages, rows = request.averages(each, draws, notes, of_states=each.model.has_death)
        assert isinstance(averages.averager, OnsetAverager)
        averager = replace(averages.averager, of_point=each.covariance_for_bands)
        return replace(averages, averager=averager), rows

    fitted, rows = averages_of(solution, draws, notes)
    others = [averages_of(each, None, Notes())[0] for each in (refits.solutions if refits else ())]
    tables = {}
    for number, label in enumerate(rows.labels or [""]):
        is_whole = rows.details.smooth or rows.kept is None
        ends = fitted.averager.grid if is_whole else rows.times[np.asarray(rows.kept)[number]]
        ends = np.union1d(rows.details.start, ends)
        rates, errors, lower, upper = _read(fitted, number, ends)
        if refits is not None:
            values, errors = np.stack([_read(x, number, ends)[:2] for x in others], axis=1)
            lower, upper = refits.path.limits(values, errors, rate_band)
        columns = {
            "start": ends[:-1],
            "stop": ends[1:],
            "estimate": rates,
            "lower": lower,
            "upper": upper,
        }
        tables[label] = pd.DataFrame(columns)
    return tables


def _read(averages: Averages, number: int, ends: Floats) -> Floats:
    """The rates, their errors and their limits."""
    averager = averages.averager
    chances = averager.values(np.array([number]), ends, averager.point, rough=True)[0]
    weights = averager.interpolation(ends) * (ends >= averager.grid[0])[:, None]
    weights, rates_of = weights.reshape(chances.size, -1), partial(_rates, np.diff(ends))
    rates = rates_of(chances.ravel())
    if averages.replicates is not None:
        drawn = rates_of((chances.ravel() + averages.changes[:, number] @ weights.T).clip(0, 1))
        return np.array(
            [rates, drawn.std(axis=0), *percentile_limits(rates, drawn, averages.conf_level)]
        )
    jacobian = (rates_of(chances.ravel() + _NUDGE * np.eye(chances.size)) - rates).T / _NUDGE
    errors = averager.std_errors(number, jacobian @ weights)
    return np.array(
        [rates, errors, *rate_band(rates.clip(0), errors, critical_value(averager.level))]
    )


def _rates(widths: Floats, chances: Floats) -> Floats:
    """The last axis has the chance of being free at each time, then those of any other states."""
    states = chances.reshape(*chances.shape[:-1], -1, len(widths) + 1)
    free = states[..., 0, :]
    ever_ill = states[..., 1::2, :].sum(axis=-2) if states.shape[-2] > 1 else -free
    with np.errstate(all="ignore"):
        mean_free = free[..., :-1] * exprel(np.diff(np.log(free)))
        rates = np.diff(ever_ill) / mean_free / widths
    return np.where(np.isfinite(rates), rates, np.nan)
