"""Refit the model under other assumptions, for a sensitivity analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, Ints
from pymissurv.columns.arguments import as_proportion
from pymissurv.curves.curve import reader_of
from pymissurv.display.ratios import ratio_table
from pymissurv.errors import DataError, Notes
from pymissurv.models.adjusted_ph.accuracy.parameters import CORRELATION, AccuracyParameters
from pymissurv.models.adjusted_ph.curves.request import Request
from pymissurv.models.adjusted_ph.limits import coefficient_tests, prevalence_tests
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.models.adjusted_ph.solve import solve
from pymissurv.results.varying import HAZARD_RATIO, LOG_ODDS_RATIO, Refitted, with_conclusions
from pymissurv.studies.repeated.accuracy import Accuracy


def common_end(solution: Solution[Any]) -> float:
    """The last time that every stratum's curve reaches."""
    curve = reader_of(solution.average)
    return float(curve.time[curve.ends - 1].min())


@dataclass(frozen=True)
class Assumptions:
    solution: Solution[Any]
    at: Floats  # times at which the curve is followed
    warm_starts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.at.size and self.at.max() > (end := common_end(self.solution)):
            raise DataError(
                f"`at` is beyond the last visit or follow-up ({end:g}). Choose an earlier time."
            )

    def stated(self) -> dict[str, float | str]:
        model = self.solution.model
        stated: dict[str, float | str] = {}
        for each in (model.tests.sensitivity, model.tests.specificity):
            values = np.empty(0) if each.known is None else each.known.ravel()
            stated[each.name] = float(values[0]) if len(values) == 1 else each.description
        correlation = model.tests.error_correlation
        stated["baseline_npv"] = model.baseline_npv
        return stated | {CORRELATION: "estimated" if correlation is None else correlation}

    def check(self, name: str, value: Any) -> float:
        return as_proportion(value, name, zero=name == CORRELATION, one=name != CORRELATION)

    def refit(self, settings: Mapping[str, float], start: Floats | None) -> Refitted:
        solution, notes = self.solution, Notes()
        if settings:
            accuracies: dict[str, Any] = {
                name: settings[name]
                if name == CORRELATION
                else Accuracy.constant(name, settings[name])
                for name in settings.keys() - {"baseline_npv"}
            }
            tests = replace(solution.model.tests, **accuracies)
            npv = settings.get("baseline_npv", solution.model.baseline_npv)
            # An estimated accuracy needs the several starts of a fresh fit.
            start = None if AccuracyParameters.of(tests).size else start
            solution = solve(tests, npv, solution.conf_level, notes, start)
        start = np.delete(solution.best.point, solution.model.likelihood.accuracies)
        usable = solution.best.converged and not solution.best.unidentified.any()
        return Refitted.of(
            self._findings(solution),
            Request().curve(solution, None, notes) if self.at.size else None,
            self.at,
            solution.log_likelihood,
            notes,
            start if usable else None,
        )

    def _findings(self, solution: Solution[Any]) -> list[pd.DataFrame]:
        likelihood, parts = solution.model.likelihood, []
        if len(terms := np.r_[likelihood.coefficients]):
            limits, p_values = coefficient_tests(solution)
            table = _with_conclusions(solution, terms, limits).assign(measure=HAZARD_RATIO)
            table = table.join(ratio_table(table["estimate"], limits, p_values))
            parts.append(table[[*table.columns.drop("conclusion"), "conclusion"]])
        if len(terms := np.r_[likelihood.prevalence][1:]):
            table = _with_conclusions(solution, terms, prevalence_tests(solution)[0][:, 1:])
            parts.append(table.assign(measure=LOG_ODDS_RATIO))
        return parts


def _with_conclusions(solution: Solution[Any], terms: Ints, limits: Floats) -> pd.DataFrame:
    """For the logarithms of ratios."""
    lost = (solution.best.infinite | solution.best.unidentified)[terms]
    columns = {
        "estimate": solution.parameters[terms],
        "std_err": solution.std_errors[terms],
        "lower": limits[0],
        "upper": limits[1],
    }
    return with_conclusions(pd.DataFrame(columns, solution.model.parameter_names[terms]), lost)
