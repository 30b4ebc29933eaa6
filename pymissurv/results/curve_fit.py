"""A fit whose parameters are its curve's values at the event times."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.inference.bootstrap import Pool, Refit, Replicate
from pymissurv.results.fit import Fit

# From the subjects' weights to the curve at its rows. It must pickle.
CurveRefit = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CurveFit(Fit, ABC):
    _curve: SurvivalCurve

    @abstractmethod
    def _covariance_blocks(self) -> list[Floats]:
        """For each stratum, the covariance between its event times."""

    @abstractmethod
    def _curve_resampling(self) -> tuple[CurveRefit, list[Pool]]: ...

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
            strata = reader_of(curve).row_strata()[self._is_event]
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

        return np.asarray(block_diag(*self._covariance_blocks()), dtype=np.float64)

    def _resampling(self) -> tuple[Refit, list[Pool]]:
        refit, pools = self._curve_resampling()
        return partial(_replicate, refit, self._is_event), pools


def _replicate(refit: CurveRefit, is_event: Bools, weights: Floats) -> Replicate:
    survival = refit(weights)
    return {"parameters": survival[is_event], "survival": survival}
