"""Curves from a weighted Cox model, and the table of any weighted curve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebpts2, chebvander

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.reader import CurveDetails
from pymissurv.inference.intervals import probability_limits
from pymissurv.inference.risk_sets import RiskSets
from pymissurv.models.kaplan_meier.curve import entries_of
from pymissurv.models.two_phase.cox import Hazard
from pymissurv.models.two_phase.influence import CurveErrors, Part
from pymissurv.studies.two_phase import Records

_MOST_NODES = 200


class Average:
    """The weighted mean of a stratum's curves exp(-H r).

    Each is a smooth function of H, so it is worked out at a few values of H, and interpolated by
    Chebyshev's polynomials to about 1e-9. The cost is then not subjects times rows.
    """

    def __init__(self, hazard: Hazard) -> None:
        self.hazard, weights = hazard, hazard.events.weights
        self.shares = weights / weights.sum()
        highest = hazard.risk[weights > 0].max()
        position = np.log1p(hazard.cumulative * highest)
        reach = max(position[-1], 1e-3)
        nodes = chebpts2(min(int(10 + 6 * reach), _MOST_NODES))
        at_nodes = np.linalg.inv(chebvander(nodes, len(nodes) - 1))
        self.interpolation = chebvander(2 * position / reach - 1, len(nodes) - 1) @ at_nodes
        self.curves = np.outer(hazard.risk, -np.expm1((nodes + 1) * reach / 2) / highest)
        np.exp(self.curves, out=self.curves)

    def survival(self) -> Floats:
        values = np.clip(self.interpolation @ (self.shares @ self.curves), 0, 1)
        return np.minimum.accumulate(np.where(self.hazard.cumulative > 0, values, 1))

    def part(self) -> Part:
        hazard, risks = self.hazard, self.shares * self.hazard.risk
        by_hazard = -self.interpolation @ (risks @ self.curves)
        by_risk = -self.interpolation @ ((hazard.stratum.x * risks) @ self.curves).T
        gradient = by_hazard[:, None] * hazard.slopes + hazard.cumulative[:, None] * by_risk
        own = self.curves - self.shares @ self.curves
        own /= hazard.events.weights.sum()
        members, influence = hazard.stratum.members, hazard.influence
        return Part(
            members, self.survival(), influence, by_hazard, gradient, own, self.interpolation
        )


def predicted_part(hazard: Hazard, x: Floats, risk: float) -> Part:
    """For one subject, whose covariates `x` are centred as the model's are."""
    survival = np.exp(-hazard.cumulative * risk)
    gradient = -(survival * risk)[:, None] * (hazard.slopes + np.outer(hazard.cumulative, x))
    return Part.plain(
        hazard.stratum.members, survival, hazard.influence, -survival * risk, gradient
    )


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
    lower, upper = probability_limits(survival, std_err, "log-log", conf_level)
    # At 1 or 0 the scale has no limits. The curve only falls, so the nearest row's limit holds.
    is_one, is_zero = survival == 1, survival == 0
    lower, upper = (np.where(is_one | is_zero, np.nan, each) for each in (lower, upper))
    if is_one.any():
        lower = np.where(is_one, pd.Series(lower).groupby(curve).bfill().fillna(0), lower)
    if is_zero.any():
        upper = np.where(is_zero, pd.Series(upper).groupby(curve).ffill().fillna(1), upper)
    entries = entries_of(records.times, records.members)
    return SurvivalCurve(
        time,
        survival,
        std_err=std_err,
        lower=np.where(is_zero, 0, lower),
        upper=np.where(is_one, 1, upper),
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


def _counts(sets: RiskSets, counts: Floats) -> Floats:
    events, censored = sets.total(counts * sets.event), sets.total(counts * ~sets.event)
    return np.array([sets.time, sets.at_risk(counts), events, censored])
