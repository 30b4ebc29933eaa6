"""The table of a weighted curve, with its limits and the counts of the validated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.kaplan_meier import entries_of
from pymissurv.curves.reader import CurveDetails
from pymissurv.inference.intervals import probability_limits
from pymissurv.inference.risk_sets import RiskSets
from pymissurv.studies.two_phase import Records
from pymissurv.weighting.influence import CurveErrors


def weighted_curve(
    records: Records,
    strata: Sequence[int],
    labels: Sequence[str],
    errors: CurveErrors,
    conf_level: float,
    details: CurveDetails,
) -> SurvivalCurve:
    """Each of `errors.parts` is in one of the `strata` of the records, whose counts it shows."""
    parts, std_err = errors.parts, errors.std_err()
    counts = {
        k: _counts(x.hazard.sets, records.counts[x.members])
        for k, x in zip(strata, parts, strict=True)
    }
    time, n_risk, n_event, n_censor = np.hstack([counts[number] for number in strata])
    survival = np.concatenate([part.survival for part in parts])
    curve = np.repeat(np.arange(len(parts)), [len(part.survival) for part in parts])
    lower, upper = weighted_limits(survival, std_err, curve, conf_level)
    entries = entries_of(records.times, records.members)
    return SurvivalCurve(
        time,
        survival,
        std_err=std_err,
        lower=lower,
        upper=upper,
        n_risk=n_risk,
        n_event=n_event,
        n_censor=n_censor,
        strata=pd.Categorical.from_codes(curve, pd.Index(labels)) if labels else None,
        conf_level=conf_level,
        _details=replace(
            details,
            errors=errors,
            n=np.array([records.counts[part.members].sum() for part in parts]),
            has_own_times=True,
            late_entry=bool(entries),
            entries=tuple(entries[number] for number in strata) if entries else (),
        ),
    )


def weighted_limits(survival: Floats, std_err: Floats, curve: Ints, conf_level: float) -> Floats:
    """Log-log, which has none at 1 or 0. A `curve` only falls, so its nearest limit holds."""
    lower, upper = probability_limits(survival, std_err, "log-log", conf_level)
    is_one, is_zero = survival == 1, survival == 0
    lower, upper = (np.where(is_one | is_zero, np.nan, each) for each in (lower, upper))
    if is_one.any():
        lower = np.where(is_one, pd.Series(lower).groupby(curve).bfill().fillna(0), lower)
    if is_zero.any():
        upper = np.where(is_zero, pd.Series(upper).groupby(curve).ffill().fillna(1), upper)
    return np.array([np.where(is_zero, 0, lower), np.where(is_one, 1, upper)])


def _counts(sets: RiskSets, counts: Floats) -> Floats:
    events, censored = sets.total(counts * sets.event), sets.total(counts * ~sets.event)
    return np.array([sets.time, sets.at_risk(counts), events, censored])
