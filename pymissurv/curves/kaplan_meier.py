"""Join the strata's product-limit estimates into one curve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints, read_only, sum_by
from pymissurv.columns.weights import Weights
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.reader import CurveDetails
from pymissurv.curves.uncertainty import Greenwood, IndependentStrata
from pymissurv.inference.intervals import ConfType
from pymissurv.inference.product_limit import ProductLimit, Strata
from pymissurv.studies.event_times import EventTimes
from pymissurv.studies.groups import Groups


def kaplan_meier_curve(
    times: EventTimes, members: Sequence[Ints], conf_type: ConfType, conf_level: float
) -> SurvivalCurve:
    parts = Strata.of(times, members).estimates(times.weights.values)
    return joined_curve(times, parts, members, conf_type, conf_level)


def joined_curve(
    times: EventTimes,
    parts: tuple[ProductLimit, ...],
    members: Sequence[Ints],
    conf_type: ConfType,
    conf_level: float,
    meaning: str = "",
) -> SurvivalCurve:
    robust = times.weights.sampling
    errors = [part.jackknife_errors() if robust else part.greenwood_errors() for part in parts]
    sizes = [len(part.survival) for part in parts]
    joint = (
        part if robust else Greenwood(part.survival, part.n_risk, part.n_event) for part in parts
    )
    labels = pd.Index(times.groups.labels) if times.groups.labels else None
    strata = None if labels is None else pd.Categorical(labels, labels).repeat(sizes)
    return SurvivalCurve(
        _joined([part.sets.time for part in parts]),
        _joined([part.survival for part in parts]),
        std_err=_joined([std_err for std_err, _ in errors]),
        n_risk=_joined([part.n_risk for part in parts]),
        n_event=_joined([part.n_event for part in parts]),
        n_censor=_joined([part.n_censor for part in parts]),
        strata=strata,
        conf_type=conf_type,
        conf_level=conf_level,
        _details=CurveDetails(
            n=np.array([len(rows) for rows in members], dtype=np.float64),
            errors=IndependentStrata(tuple(joint), np.cumsum(sizes)),
            cumhaz=_joined([np.cumsum(part.hazard) for part in parts]),
            std_chaz=_joined([std_chaz for _, std_chaz in errors]),
            robust=robust,
            meaning=meaning,
            late_entry=times.entry is not None,
            entries=entries_of(times, members),
        ),
    )


def _joined(parts: list[Floats]) -> Floats:
    return read_only(parts[0] if len(parts) == 1 else np.concatenate(parts))


def entries_of(times: EventTimes, members: Sequence[Ints]) -> tuple[tuple[Floats, Floats], ...]:
    """For each stratum: the times of entry, and the weight that enters at each."""
    if times.entry is None:
        return ()
    entries = []
    for rows in members:
        places, which = np.unique(times.entry[rows], return_inverse=True)
        entries.append((times.times[places], sum_by(which, times.weights.values[rows], 0)))
    return tuple(entries)


def counted_curve(
    entry: Floats | None,
    exit: Floats,
    event: Bools,
    codes: Ints,
    weights: Floats | None,
    conf_level: float,
) -> SurvivalCurve:
    """Kaplan-Meier for each of the `codes`, of which a model's curve borrows the counts."""
    values = np.column_stack([exit, event] if entry is None else [entry, exit, event])
    groups = Groups(codes, tuple(map(str, range(codes.max() + 1))) if codes.any() else ())
    times = EventTimes.of(
        values, groups, Weights(np.ones(len(exit)) if weights is None else weights)
    )
    return kaplan_meier_curve(times, groups.members(), "log-log", conf_level)
