"""Refit with other chances of misreading, for a sensitivity analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats, std_errors_of
from pymissurv.columns.arguments import as_proportion
from pymissurv.errors import DataError, Notes
from pymissurv.models.multistate.diagnostics import check_solution
from pymissurv.models.multistate.forecasts.request import Request
from pymissurv.models.multistate.solution import Solution
from pymissurv.models.multistate.tables import COLUMNS, rate_table
from pymissurv.results.regression import wald_ratios
from pymissurv.results.varying import HAZARD_RATIO, Refitted, with_conclusions
from pymissurv.studies.multistate.misreading import Misreading, check_misreadings


@dataclass(frozen=True)
class Assumptions:
    solution: Solution
    at: Floats  # times at which the curve is followed
    warm_starts: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not self.solution.histories.misreadings:
            raise DataError("This fit has no misreadings to vary. Refit with `misread`.")
        if self.at.size and self.at.max() > (end := self.solution.model.end):
            raise DataError(f"`at` is beyond the follow-up ({end:g}). Choose an earlier time.")

    def stated(self) -> dict[str, float | str]:
        misreadings = self.solution.histories.misreadings
        return {
            x.name: x.stated if isinstance(x.stated, float) else x.description for x in misreadings
        }

    def check(self, name: str, value: Any) -> float:
        return as_proportion(value, name, zero=True)

    def refit(self, settings: Mapping[str, float], start: Any) -> Refitted:
        solution, histories, notes = self.solution, self.solution.histories, Notes()
        if settings:
            misreadings = tuple(
                Misreading.constant((x.true, x.read), x.name, settings[x.name])
                if x.name in settings
                else x
                for x in histories.misreadings
            )
            check_misreadings(misreadings, histories.diagram, notes)
            histories = replace(histories, misreadings=misreadings)
            if histories.paths(histories.allowed)[1].any():
                raise DataError("With these chances the data have a move that the model forbids.")
            solution = Solution.of(histories, solution.conf_level, notes)
            check_solution(solution, notes)
        rates = rate_table(solution, None, None, None, notes)
        rates = rates.set_index("rate " + rates["move"])[COLUMNS].assign(
            measure="Rate", conclusion=""
        )
        curve = Request(solution).curve(notes) if self.at.size else None
        parts = [each for each in (_ratios(solution), rates) if len(each)]
        return Refitted.of(parts, curve, self.at, solution.log_likelihood, notes, None)


def _ratios(solution: Solution) -> pd.DataFrame:
    terms, (values, jacobian) = slice(solution.model.moves[-1].terms.stop), solution.reported
    logs = pd.Series(values[terms], solution.names[terms])
    errors = std_errors_of(solution.covariance_of(jacobian[terms]))
    ratios = wald_ratios(logs, errors, solution.conf_level, solution.degrees_of_freedom)
    with np.errstate(divide="ignore"):
        table = pd.DataFrame(
            {
                "estimate": logs,
                "std_err": errors,
                "lower": np.log(ratios["hr_lower"]),
                "upper": np.log(ratios["hr_upper"]),
            }
        )
    is_lost = (solution.best.infinite | solution.best.unidentified)[terms]
    return with_conclusions(table.assign(measure=HAZARD_RATIO).join(ratios), is_lost)
