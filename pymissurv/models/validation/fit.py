"""The result of `validation_survival`."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.display.paper import CENSORING, Methods
from pymissurv.display.report import Report
from pymissurv.inference.bootstrap import Pool
from pymissurv.models.validation.on_visits import OnVisits
from pymissurv.models.validation.weighted import Weighted
from pymissurv.results.curve_fit import CurveFit, CurveRefit
from pymissurv.weighting.methods import sampling_methods

_REFERENCE = (
    "Zee J, Xie SX. Nonparametric discrete survival function estimation with uncertain endpoints "
    "using an internal validation subsample. Biometrics 2015;71."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ValidationFit(CurveFit):
    """The result of `validation_survival`. Its parameters are the curve at the gold event times."""

    method: str
    _analysis: OnVisits | Weighted

    @cached_property
    def naive(self) -> SurvivalCurve:
        """Kaplan-Meier of everyone's error-prone endpoint."""
        return self._analysis.naive()

    @cached_property
    def complete_case(self) -> SurvivalCurve:
        """Kaplan-Meier of the gold endpoint, in the validated alone."""
        return self._analysis.complete_case()

    @property
    def selection(self) -> pd.DataFrame:
        """By stratum: who was validated, and tests of whether they resemble the others.

        For "raking" and "ipw" it is by sampling stratum, with the weights in place of the tests.
        """
        return self._analysis.selection.copy()

    def _contrasts(self) -> dict[str, SurvivalCurve]:
        return {"Naive": self.naive, "Complete case": self.complete_case}

    def _covariance_blocks(self) -> list[Floats]:
        return self._analysis.covariance_blocks

    def _curve_resampling(self) -> tuple[CurveRefit, list[Pool]]:
        return self._analysis.resampling()

    def _methods(self) -> Methods:
        if isinstance(self._analysis, Weighted):
            return sampling_methods(self._analysis.data, self.method, "the Kaplan-Meier estimator")
        validated, others = self.selection[["validated", "others"]].sum()
        how, chosen = "the estimated likelihood of Zee and Xie (2015)", "at random"
        if self.method == "efficient":
            how = "maximising the full likelihood of the model of Zee and Xie (2015)"
            chosen = "at random, or by their error-prone outcome alone"
        analysis = [
            f"All {validated + others:,.0f} subjects had an error-prone endpoint, and "
            f"{validated:,.0f} also had the gold standard.",
            f"We estimated the survival curve of the gold endpoint at each visit by {how}, which "
            "needs no model of the errors.",
        ]
        assumptions = [f"the validated were chosen {chosen}", "their data are correct", CENSORING]
        return Methods(analysis, assumptions, "by the delta method", [_REFERENCE])

    def _report(self) -> Report:
        counts = self.selection[["validated", "others", "gold_events"]]
        validated, others, events = counts.sum()
        facts = [
            f"{validated + others:,.0f} subjects, of whom {validated:,.0f} were validated and "
            f"{events:,.0f} had a gold event; method '{self.method}'",
            *self._analysis.facts(),
        ]
        title = f"Survival with a validation subsample: {self.formula}"
        tables = [*self._analysis.tables(), self._curve_table()]
        return Report(title, facts, tables, self.diagnostics)
