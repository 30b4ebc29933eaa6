"""What `curves_by` needs of the weighted Cox model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pymissurv.arrays import Floats, Ints
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.kaplan_meier import counted_curve
from pymissurv.curves.steps import steps_taken
from pymissurv.formula.design import NewRows
from pymissurv.models.two_phase.estimate import WeightedCox
from pymissurv.results.averaging import DirectStandardiser, Predict, Setting
from pymissurv.weighting.curve import weighted_limits

_LONGEST_GRID = 200  # event times


@dataclass(frozen=True, kw_only=True)
class CoxAverager(DirectStandardiser):
    solution: WeightedCox

    @classmethod
    def of(cls, solution: WeightedCox, average: SurvivalCurve, predict: Predict) -> Self:
        events = np.unique(average.time[average.n_event > 0])
        chosen = np.linspace(0, len(events) - 1, _LONGEST_GRID).round().astype(np.intp)
        return cls(
            designs=[solution.records.design],
            groups=solution.records.times.groups,
            weights=solution.calibration.totals,
            point=solution.estimate.point,
            predict=predict,
            grid=np.union1d(0, events[chosen]),
            level=average.conf_level,
            solution=solution,
        )

    def survival(self, stratum: int, people: Setting, times: Floats, point: Floats) -> Floats:
        coefficients, *hazards = self.solution.parts_of(point)
        cumulative = np.append(0, hazards[stratum])[self._taken(stratum, times)]
        return np.asarray(np.exp(-np.outer(cumulative, self._risks(people, coefficients))))

    def joint_covariance(self, numbers: Ints) -> Floats:
        """A subject moves a mean by their own curve, and through the hazards and coefficients."""
        estimate, shares = self.solution.estimate, self.weights / self.weights.sum()
        influence, settings = self.gaps(numbers), [self.settings[k] for k in numbers]
        for setting, part in zip(settings, np.split(influence, len(settings), axis=1), strict=True):
            for stratum, people in setting.batches(len(shares)):
                hazard, taken = estimate.hazards[stratum], self._taken(stratum, self.grid)
                risks = self._risks(people, estimate.coefficients)
                x = people.covariates[0] - self.solution.model.centre
                for column in np.flatnonzero(taken):
                    row, cumulative = taken[column] - 1, hazard.cumulative[taken[column] - 1]
                    by_hazard = -shares[people.subjects] * risks * np.exp(-cumulative * risks)
                    gradient = by_hazard.sum() * hazard.jacobian[row] + cumulative * by_hazard @ x
                    part[:, column] += estimate.influence @ gradient
                    part[hazard.stratum.members, column] += by_hazard.sum() * hazard.influence.at(
                        row
                    )
        return self.solution.calibration.covariance(influence)

    def covariance_of(self, gaps: Floats) -> Floats:
        return self.solution.calibration.covariance(gaps)

    def step_limits(self, values: Floats, errors: Floats) -> tuple[Floats, str]:
        curve = np.arange(len(values)).repeat(values.shape[1])
        return weighted_limits(values.ravel(), errors.ravel(), curve, self.level).reshape(
            2, *values.shape
        ), ""

    def observed(self, codes: Ints) -> SurvivalCurve:
        times = self.solution.records.times
        exit = times.times[times.exit]
        # One whose gold time is not after entry is never at risk.
        entry = None if times.entry is None else np.minimum(times.times[times.entry], exit)
        counts = times.weights.values * (1 if entry is None else entry < exit)
        return counted_curve(entry, exit, times.event, codes, counts, self.level)

    def _taken(self, stratum: int, times: Floats) -> Ints:
        return steps_taken(self.solution.model.strata[stratum].sets.time, times)

    def _risks(self, people: Setting, coefficients: Floats) -> Floats:
        rows = NewRows(people.covariates[0], people.offsets[0], [], [])
        return self.solution.risks(rows, coefficients)
