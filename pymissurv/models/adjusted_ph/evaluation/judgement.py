"""One score at one horizon: its measures, with their influences, beside the naive ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.errors import AssumptionWarning, ConvergenceWarning, DataError, Notes
from pymissurv.inference.intervals import critical_value, probability_band, rate_band
from pymissurv.models.adjusted_ph.evaluation import measures
from pymissurv.models.adjusted_ph.evaluation.influence import Influence, optimism
from pymissurv.models.adjusted_ph.evaluation.measures import Measure, Ranking
from pymissurv.models.adjusted_ph.evaluation.outcomes import Outcomes
from pymissurv.models.adjusted_ph.evaluation.refit import flexible_in
from pymissurv.models.adjusted_ph.solution import Solution

_RATES = np.linspace(0, 1, 201)
_FEW_CASES = 20
_MATERIAL_OPTIMISM = 0.02  # in the AUC


@dataclass(frozen=True)
class Judgement:
    name: str
    horizon: float
    ranking: Ranking
    is_risk: bool
    solution: Solution[Any]
    has_naive: bool

    def summary(self, notes: Notes) -> pd.DataFrame:
        cases, controls = self._outcomes.chances @ self._copies
        if min(cases, controls) < 0.01:
            absent = "cases" if cases < controls else "controls"
            raise DataError(
                f"By time {self.horizon:g} the fit finds no {absent}, so there is nothing to tell "
                "apart. Choose another `horizon`."
            )
        if min(cases, controls) < _FEW_CASES:
            notes.add(
                f"By time {self.horizon:g} there are about {cases:.0f} cases and {controls:.0f} "
                "controls, which is too few to trust the limits.",
                AssumptionWarning,
            )
        if not self._influence.solution.best.converged and (self._outcomes.chances % 1).any():
            notes.add(
                f"The model with {self.name} added has no finite estimate, so these results are "
                "doubtful. See the fit's `diagnostics`, and try fewer covariates.",
                ConvergenceWarning,
            )
        table = self._table(self.measures, self._measures(self.naive_masses))
        estimate, error = table["estimate"].to_numpy(), table["std_err"].to_numpy()
        table.iloc[-2, 2:4] = [x[-2] for x in rate_band(estimate, error, self._z)]
        table.iloc[-1, 2:4] = estimate[-1] + self._z * error[-1] * np.array([-1, 1])
        if table["upper"]["auc"] < 0.5:
            notes.add(
                f"The AUC of {self.name} is under 0.5. A higher score is taken to mean more risk: "
                "if it means less, reverse it.",
                AssumptionWarning,
            )
        return table

    def less_optimism(self, table: pd.DataFrame, jacobian: Floats, notes: Notes) -> pd.DataFrame:
        def values(ranking: Ranking, masses: Floats) -> Floats:
            both = (
                measures.auc(ranking, masses, self._copies),
                measures.brier(ranking.score, masses),
            )
            return np.array([each.value for each in both])

        gains = pd.Series(np.nan, ["auc", "brier"])
        if self.solution.best.converged:
            risks, of_fit = (self.ranking.score, jacobian), Influence(self.solution)
            gains[:] = optimism(values, risks, of_fit, self._outcomes, self._influence)
        notes.add(
            "The risks were fitted to these same subjects, so the estimate flatters them, and its "
            "limits take them as fixed. For new subjects, expect the column optimism_corrected.",
            None if gains["auc"] < _MATERIAL_OPTIMISM else AssumptionWarning,
        )
        return table.assign(optimism=gains, optimism_corrected=table["estimate"] - gains)

    def calibration(self, count: int) -> pd.DataFrame:
        """In groups of about equal weight. Ties stay together."""
        below = self.ranking.shares_below(self.solution.subject_weights)
        group = np.unique(np.floor((count * below).round(9)), return_inverse=True)[1]
        members = {k + 1: 1.0 * (group == k) for k in range(group.max() + 1)}
        table = self._table(
            *(
                {k: measures.observed(masses, x) for k, x in members.items()}
                for masses in (self.masses, self.naive_masses)
            )
        )
        table.insert(0, "subjects", [x @ self._copies for x in members.values()])
        expected = [measures.mean(self._risk, self.masses, x).value for x in members.values()]
        table.insert(1, "expected", expected)
        return table.reset_index(names="group")

    def roc(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            true, naive = (self.ranking.roc(x, _RATES) for x in (self.masses, self.naive_masses))
        return pd.DataFrame(
            {"false_positive_rate": _RATES, "true_positive_rate": true, "naive": naive}
        )

    def influence_on(self, measure: Measure) -> Floats:
        return self._influence.on(measure, self._outcomes)

    @cached_property
    def measures(self) -> dict[str, Measure]:
        return self._measures(self.masses)

    @cached_property
    def masses(self) -> Floats:
        return self._outcomes.chances * self.solution.subject_weights

    @cached_property
    def naive_masses(self) -> Floats:
        if not self.has_naive:
            return self.masses
        refit = flexible_in(self.ranking.score, self.solution, self.horizon, naive=True)
        return Outcomes.of(refit, self.horizon, jacobian=False).chances * refit.subject_weights

    @cached_property
    def _influence(self) -> Influence:
        return Influence(flexible_in(self.ranking.score, self.solution, self.horizon))

    @cached_property
    def _outcomes(self) -> Outcomes:
        return Outcomes.of(self._influence.solution, self.horizon)

    @property
    def _copies(self) -> Floats:
        weights = self.solution.model.tests.weights
        return np.ones(len(weights.values)) if weights.sampling else weights.values

    @property
    def _risk(self) -> Floats:
        return self.ranking.score * (1 if self.is_risk else np.nan)

    @property
    def _z(self) -> float:
        return critical_value(self.solution.normal_level)

    @np.errstate(all="ignore")
    def _measures(self, masses: Floats) -> dict[str, Measure]:
        observed, expected = measures.observed(masses), measures.mean(self._risk, masses)
        return {
            "auc": measures.auc(self.ranking, masses, self._copies),
            "brier": measures.brier(self._risk, masses),
            "observed": observed,
            "expected": expected,
            "observed/expected": measures.ratio(observed, expected),
            "calibration_slope": measures.slope(self._risk, masses),
        }

    def _table(self, found: dict[Any, Measure], naive: dict[Any, Measure]) -> pd.DataFrame:
        estimate = np.array([each.value for each in found.values()])
        error = np.array([np.linalg.norm(self.influence_on(each)) for each in found.values()])
        lower, upper = probability_band(estimate, error, self._z, "logit")
        columns = {"estimate": estimate, "std_err": error, "lower": lower, "upper": upper}
        return pd.DataFrame(columns | {"naive": [x.value for x in naive.values()]}, list(found))
