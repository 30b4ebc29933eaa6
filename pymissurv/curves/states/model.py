"""A model's states at the times of its curve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, sum_by
from pymissurv.curves.reader import CurveReader
from pymissurv.curves.states.columns import ESTIMATES, StateDetails
from pymissurv.curves.states.curves import StateCurves
from pymissurv.errors import quietly


class Sightings(NamedTuple):
    """Each subject's states at face value, in order of subject and then of time."""

    subject: Ints
    time: Floats
    state: Ints
    # By subject.
    weights: Floats
    stratum: Ints
    is_censored: Bools

    def counts(self, chosen: Bools, times: Floats, size: int) -> Floats:
        """Of the `chosen` subjects, times by states: those in each just before the time; and since
        the time before, those who entered it, and those censored in it.
        """
        weights = (self.weights * chosen)[self.subject]
        follows = np.diff(self.subject, prepend=-1) == 0
        before, began = np.roll(self.state, 1), np.roll(self.time, 1)
        row = np.searchsorted(times, self.time).clip(max=len(times) - 1)

        def total(row: Ints, state: Ints, is_counted: Bools) -> Floats:
            cells = sum_by(row * size + state, weights * is_counted, (len(times) + 1) * size)
            return cells.reshape(-1, size)[:-1]

        joined, left = (
            total(np.searchsorted(times, x, "right"), before, follows) for x in (began, self.time)
        )
        entered = total(row, self.state, follows & (self.state != before))
        censored = total(row, self.state, ~np.roll(follows, -1) & self.is_censored[self.subject])
        return np.array([np.cumsum(joined - left, axis=0).round(9) + 0.0, entered, censored])


def curves_of_model(
    states: Callable[[Floats], pd.DataFrame], curve: CurveReader, seen: Sightings
) -> StateCurves:
    """The true states are not observed, so the counts are at face value, as the curve's own are."""
    start = curve.details.start
    times = np.unique(np.append(start, curve.time))
    with quietly():  # a stratum is read only up to its own end
        table = states(times)
    names, parts, first, counts = tuple(map(str, table["state"].unique())), [], [], []
    for number, rows in enumerate(curve.slices()):
        own = table[table["strata"] == curve.strata[number]] if curve.strata else table
        values = own[list(ESTIMATES)].to_numpy().T.reshape(len(ESTIMATES), len(times), len(names))
        parts.append(values[:, np.searchsorted(times, curve.time[rows])])
        first.append(values[:2, 0])
        chosen = (seen.stratum == number) | curve.details.shared_counts
        counts.append(seen.counts(chosen, curve.time[rows], len(names)))
    n_risk, n_event, n_censor = np.concatenate(counts, axis=1)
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
        n_risk=n_risk,
        n_event=n_event,
        n_censor=n_censor.sum(axis=1),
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
