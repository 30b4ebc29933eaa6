"""A model's states at the times of its curve."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.curves.reader import CurveReader
from pymissurv.curves.states.columns import ESTIMATES, StateDetails
from pymissurv.curves.states.curves import StateCurves
from pymissurv.errors import quietly


def curves_of_model(states: Callable[[Floats], pd.DataFrame], curve: CurveReader) -> StateCurves:
    """A model's true states are not observed, so nothing is counted in them."""
    start = curve.details.start
    times = np.unique(np.append(start, curve.time))
    with quietly():  # a stratum is read only up to its own end
        table = states(times)
    names, parts, first = tuple(map(str, table["state"].unique())), [], []
    for number, rows in enumerate(curve.slices()):
        own = table[table["strata"] == curve.strata[number]] if curve.strata else table
        values = own[list(ESTIMATES)].to_numpy().T.reshape(len(ESTIMATES), len(times), len(names))
        parts.append(values[:, np.searchsorted(times, curve.time[rows])])
        first.append(values[:2, 0])
    probability, std_err, lower, upper = np.concatenate(parts, axis=1)
    initial, initial_errors = np.stack(first, axis=1)
    subjects = curve.details.n
    if subjects is None:
        subjects = np.array([np.nan_to_num(curve.n_risk[rows]).max() for rows in curve.slices()])
    return StateCurves(
        time=curve.time,
        state_names=names,
        strata=curve.strata,
        probability=probability,
        std_err=std_err,
        lower=lower,
        upper=upper,
        n_risk=np.full(probability.shape, np.nan),
        n_event=np.full(probability.shape, np.nan),
        n_censor=np.full(len(probability), np.nan),
        conf_type=curve.conf_type,
        conf_level=curve.conf_level,
        _details=StateDetails(
            curve.sizes,
            subjects,
            initial,
            initial_errors,
            start=start,
            late_entry=curve.details.late_entry,
            smooth=curve.details.smooth,
        ),
    )
