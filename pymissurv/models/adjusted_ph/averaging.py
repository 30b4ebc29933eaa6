"""What `curves_by` needs that does not depend on the kind of baseline."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from pymissurv.arrays import Floats, Ints, std_errors_of
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.results.averaging import Averager, Setting

_Solution = TypeVar("_Solution", bound=Solution[Any])


@dataclass(frozen=True, kw_only=True)
class AdjustedAverager(Averager, ABC, Generic[_Solution]):
    solution: _Solution

    @classmethod
    def of(cls, solution: _Solution, grid: Floats) -> Self:
        tests = solution.model.tests
        death = None if tests.course is None else tests.course.death
        return cls(
            designs=[tests.design] + ([death.design] * 2 if death else []),
            groups=tests.groups,
            weights=solution.subject_weights,
            point=solution.best.point,
            average=solution.average,
            grid=grid,
            level=solution.normal_level,
            solution=solution,
        )

    def covariance(self, settings: Sequence[Setting], gaps: Floats) -> Floats:
        solution, of_point = self.solution, self.solution.curve_covariance
        slopes = self.slopes(settings, std_errors_of(of_point))
        covariance = slopes.T @ of_point @ slopes + self.sampling_covariance(gaps)
        if solution.sandwich is None:  # a score has mean 0 given the covariates
            return np.asarray(covariance)
        cross = slopes.T @ (solution.influence.T @ solution.sandwich.totals(gaps))
        return np.asarray(covariance + cross + cross.T)

    def sampling_covariance(self, gaps: Floats) -> Floats:
        if self.solution.sandwich is None:
            return np.asarray((gaps.T * self.weights) @ gaps)
        by_unit = self.solution.sandwich.totals(gaps)
        return by_unit.T @ by_unit

    def observed(self, codes: Ints) -> SurvivalCurve:
        return self.solution.observed(codes)
