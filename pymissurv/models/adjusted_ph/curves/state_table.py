"""The table of the states' chances, or of the mean times spent in them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.curves.averages import Averages
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.curves.reader import CurveDetails
from pymissurv.curves.smooth import AREA_NODES, AREA_WEIGHTS, in_parts
from pymissurv.curves.states.model import Sightings
from pymissurv.errors import DataError, Notes
from pymissurv.inference.bootstrap import Draws
from pymissurv.inference.intervals import probability_band
from pymissurv.models.adjusted_ph.curves.request import Request
from pymissurv.models.adjusted_ph.curves.states import STATES
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.repeated.tests import RepeatedTests

_COLUMNS = ("probability", "std_err", "lower", "upper")


def state_table(
    solution: Solution[Any],
    request: Request,
    times: Floats,
    draws: Draws | None,
    notes: Notes,
    *,
    areas: bool,
) -> pd.DataFrame:
    """With `areas`, each `probability` is integrated up to its time."""
    if not solution.model.has_death:
        curve = request.curve(solution, draws, notes)
        _check_start(reader_of(curve).details, times, is_stated=request.start is not None)
        return _from_curve(curve, times, areas)
    fitted, rows = request.averages(solution, draws, notes, of_states=True)
    details, labels, refits = rows.details, rows.labels, solution.refits if draws is None else None
    _check_start(details, times, is_stated=True)
    reader_of(solution.average).warn_if_beyond(times.max())
    solutions = refits.solutions if refits else ()
    others = [request.averages(each, None, Notes(), of_states=True)[0] for each in solutions]

    def read(stratum: int, some: Floats) -> Floats:
        found = _read(fitted, stratum, some, areas)
        if refits is not None:
            values, errors = np.stack([_read(x, stratum, some, areas)[:2] for x in others], axis=1)
            band = partial(probability_band, scale=fitted.averager.scale)
            found[2:] = refits.path.limits(values, errors, band)
        return found * (some - details.start if areas else 1)

    tables = []
    for stratum in range(fitted.averager.n_curves):
        table = {"time": np.repeat(times, len(STATES)), "state": np.tile(STATES, len(times))}
        found = in_parts(partial(read, stratum), times)
        table |= zip(_COLUMNS, (each.T.ravel() for each in found), strict=True)
        tables.append(pd.DataFrame(table | ({"strata": labels[stratum]} if labels else {})))
    return pd.concat(tables, ignore_index=True)


def sightings(tests: RepeatedTests) -> Sightings:
    """At entry, at any first positive, and at the end of follow-up."""
    follow_up, entry, onset = tests.follow_up, tests.entry_times, tests.first_positive_time
    exit = tests.visits[tests.last_visit] if follow_up is None else follow_up.exit
    died = np.zeros(len(entry), dtype=bool) if follow_up is None else follow_up.died
    is_ill = 1 * (onset < np.inf)
    times = np.column_stack([entry, np.minimum(onset, exit), exit]).ravel()
    states = np.column_stack([onset <= entry, is_ill, is_ill + 2 * died]).ravel()
    subject = np.arange(len(entry)).repeat(3)
    return Sightings(subject, times, states, tests.weights.values, tests.groups.codes, ~died)


def _from_curve(curve: SurvivalCurve, times: Floats, areas: bool) -> pd.DataFrame:
    free = curve.restricted_mean(times) if areas else curve.at(times)
    free = free.rename(columns=dict.fromkeys(("survival", "estimate"), "probability"))
    whole = free["time"] - reader_of(curve).details.start if areas else 1
    ill = free.assign(
        probability=whole - free["probability"],
        lower=np.maximum(whole - free["upper"], 0),
        upper=whole - free["lower"],
    )
    both = [table.assign(state=name) for table, name in zip((free, ill), STATES, strict=False)]
    return pd.concat(both).sort_index(kind="stable").reset_index(drop=True)


def _check_start(details: CurveDetails, times: Floats, *, is_stated: bool) -> None:
    if (details.smooth or is_stated) and times.min() < details.start:
        raise DataError(f"The states start at time {details.start:g}. Choose later times.")


def _read(averages: Averages, stratum: int, times: Floats, areas: bool) -> Floats:
    """The `_COLUMNS`, by states, by times; with `areas`, of the mean chances up to those times."""
    if not areas:
        return np.array(averages.band(stratum, times))
    start, means = averages.averager.grid[0], []
    for time in times:
        nodes = start + (time - start) * AREA_NODES
        weights = AREA_WEIGHTS @ averages.averager.interpolation(nodes)
        means.append(
            averages.with_limits(stratum, averages.survival(stratum, nodes) @ AREA_WEIGHTS, weights)
        )
    return np.stack(means, axis=-1)
