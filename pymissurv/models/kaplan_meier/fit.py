"""The Kaplan-Meier fit."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.inference.bootstrap import Pool, Refit
from pymissurv.models.kaplan_meier.product_limit import ProductLimit, RiskSets
from pymissurv.results.curve import SurvivalCurve
from pymissurv.results.fit import Fit
from pymissurv.results.report import Report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KaplanMeierFit(Fit):
    """The result of `kaplan_meier`. Its parameters are the curve's values at the event times."""

    _curve: SurvivalCurve
    _parts: tuple[ProductLimit, ...]
    _members: tuple[Ints, ...]

    @property
    def naive(self) -> SurvivalCurve:
        """The same as `curve`: Kaplan-Meier is the standard analysis."""
        return self.curve

    def summary(self) -> pd.DataFrame:
        """Return the curve at each event time, with the numbers at risk and of events."""
        table = super().summary()
        for name in ("time", "n_risk", "n_event"):
            table[name] = getattr(self._curve, name)[self._is_event]
        return table

    @property
    def _is_event(self) -> Bools:
        return self._curve.n_event > 0

    @cached_property
    def _names(self) -> pd.Index:
        curve = self._curve
        names = [f"S({time:.12g})" for time in curve.time[self._is_event]]
        if curve.strata:
            strata = curve._row_strata()[self._is_event]
            names = [f"{stratum}: {name}" for stratum, name in zip(strata, names, strict=True)]
        return pd.Index(names)

    def _estimates(self) -> pd.Series:
        return pd.Series(self._curve.survival[self._is_event], index=self._names)

    def _analytic_curve(self) -> SurvivalCurve:
        return self._curve

    def _analytic_std_errors(self) -> Floats:
        return self._curve.std_err[self._is_event]

    def _analytic_limits(self) -> tuple[Floats, Floats]:
        return self._curve.lower[self._is_event], self._curve.upper[self._is_event]

    def _analytic_covariance(self) -> Floats:
        from scipy.linalg import block_diag

        robust = self._curve._details.robust
        blocks = (
            part.jackknife_covariance() if robust else part.greenwood_covariance()
            for part in self._parts
        )
        return np.asarray(block_diag(*blocks), dtype=np.float64)

    def _resampling(self) -> tuple[Refit, list[Pool]]:
        pools = [
            Pool(members, part.weights, self._curve._details.robust)
            for part, members in zip(self._parts, self._members, strict=True)
        ]
        sets = tuple(part.sets for part in self._parts)
        return partial(_refit, sets, self._members, self._is_event), pools

    def _report(self) -> Report:
        curve = self.curve
        medians = curve.quantile(0.5)
        table = pd.DataFrame(
            {
                "n": [len(members) for members in self._members],
                "events": [part.n_event.sum() for part in self._parts],
                "median": medians["estimate"].to_numpy(),
                "lower": medians["lower"].to_numpy(),
                "upper": medians["upper"].to_numpy(),
            },
            index=list(curve.strata) or None,
        )
        caption = f"Median, with {curve._interval_caption()} (NaN: not reached)"
        return Report(f"Kaplan-Meier: {self.formula}", [], [(caption, table)], self.diagnostics)


def _refit(
    sets: tuple[RiskSets, ...], members: tuple[Ints, ...], is_event: Bools, weights: Floats
) -> Floats:
    curves = [
        ProductLimit(each, weights[rows]).survival for each, rows in zip(sets, members, strict=True)
    ]
    survival = np.concatenate(curves)
    return np.concatenate([survival[is_event], survival])
