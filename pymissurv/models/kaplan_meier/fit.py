"""The Kaplan-Meier fit."""

from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve, reader_of
from pymissurv.display.paper import CENSORING, Methods
from pymissurv.display.report import Report
from pymissurv.errors import DataError
from pymissurv.inference.bootstrap import Pool
from pymissurv.inference.product_limit import ProductLimit, Strata
from pymissurv.models.kaplan_meier.log_rank import log_rank_test
from pymissurv.models.kaplan_meier.subjects import resampling
from pymissurv.results.curve_fit import CurveFit, CurveRefit
from pymissurv.studies.event_times import EventTimes

_REFERENCE = (
    "Kaplan EL, Meier P. Nonparametric estimation from incomplete observations. Journal of the "
    "American Statistical Association 1958;53:457-481."
)
_MOST_GROUPS_TESTED = 20  # in a report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KaplanMeierFit(CurveFit):
    """The result of `kaplan_meier`. Its parameters are the curve's values at the event times."""

    _data: EventTimes
    _parts: tuple[ProductLimit, ...]
    _strata: Strata

    @property
    def naive(self) -> SurvivalCurve:
        """The same as `curve`: Kaplan-Meier is the standard analysis."""
        return self.curve

    def log_rank_test(self, *, rho: float = 0) -> pd.Series:
        """Test whether the groups' curves are equal: `statistic`, `df` and `p_value`.

        As in R's `survdiff`, terms in `strata()` stratify the test and the others are compared.
        Each time is weighted by the pooled curve to the power `rho`: 1 gives Peto and Peto's test.

        Examples
        --------
        >>> import pymissurv as pm
        >>> fit = pm.kaplan_meier("Surv(edrel, rel) ~ study", pm.datasets.load("nwtco"))
        >>> fit.log_rank_test().round(2).to_dict()
        {'statistic': 0.67, 'df': 1.0, 'p_value': 0.41}
        """
        return log_rank_test(self._data, rho)

    def _methods(self) -> Methods:
        data = self._data
        analysis = [
            f"We estimated survival from {data.size_in_words()} by the method of Kaplan and Meier "
            "(1958)"
            + f", in {len(data.groups)} groups" * (len(data.groups) > 1)
            + ", allowing for late entry" * (data.entry is not None)
            + ".",
            *(f"{each}." for each in data.weights.facts()),
        ]
        assumptions = ["the times of events are correct", CENSORING]
        assumptions += ["entry is unrelated to it too"] * (data.entry is not None)
        errors = "by the infinitesimal jackknife" if data.weights.sampling else "Greenwood's"
        errors += ", by subject" * (data.weights.sampling and data.subjects is not None)
        return Methods(analysis, assumptions, errors, [_REFERENCE])

    def _covariance_blocks(self) -> list[Floats]:
        robust = self._data.weights.sampling
        return [
            part.jackknife_covariance() if robust else part.greenwood_covariance()
            for part in self._parts
        ]

    def _has_naive(self) -> bool:
        return False

    def _curve_resampling(self) -> tuple[CurveRefit, list[Pool]]:
        return resampling(self._data, self._strata, self._strata.survival)

    def _report(self) -> Report:
        curve = self.curve
        medians = curve.quantile(0.5)
        table = pd.DataFrame(
            {
                "n": [len(members) for members in self._strata.members],
                "events": [part.n_event.sum() for part in self._parts],
                "median": medians["estimate"].to_numpy(),
                "lower": medians["lower"].to_numpy(),
                "upper": medians["upper"].to_numpy(),
            },
            index=list(curve.strata) or None,
        )
        caption = f"Median, with {reader_of(curve).interval_caption()} (NaN: not reached)"
        facts = self._data.weights.facts()
        if 1 < len(curve.strata) <= _MOST_GROUPS_TESTED:
            with suppress(DataError):  # where there is no test
                statistic, df, p = self.log_rank_test()
                name = "Stratified log-rank" if self._data.compared else "Log-rank"
                facts.append(f"{name} test: chi-squared {statistic:.3g} on {df:g} df, p = {p:.2g}")
        return Report(f"Kaplan-Meier: {self.formula}", facts, [(caption, table)], self.diagnostics)
