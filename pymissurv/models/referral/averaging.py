"""What `curves_by` needs of the referral model. Its weights depend on the parameters too."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pymissurv.arrays import Floats, Ints, std_errors_of
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.kaplan_meier import counted_curve
from pymissurv.models.referral.estimate import Estimate
from pymissurv.models.referral.model import ReferralModel
from pymissurv.results.averaging import DirectStandardiser, Setting
from pymissurv.studies.referrals import Cohort

_NUDGE = 1e-5  # of a standard error


@dataclass(frozen=True, kw_only=True)
class PopulationAverager(DirectStandardiser):
    cohort: Cohort
    model: ReferralModel
    best: Estimate

    def survival(self, stratum: int, people: Setting, times: Floats, point: Floats) -> Floats:
        model, likelihood, (offset,) = self.model, self.model.likelihood, people.offsets
        covariates = model.standardised(people.covariates[0])
        eta = point[0] + covariates @ point[1 : likelihood.shapes.start]
        logs = model.log_times(times)[:, None] - eta - (0 if offset is None else offset)
        return np.exp(likelihood.family.build(point[likelihood.shapes]).log_survival(logs))

    def weights_at(self, point: Floats) -> Floats:
        return self.model.likelihood.population_weights(point)

    def joint_covariance(self, numbers: Ints) -> Floats:
        gradients, gaps = self._jacobian(numbers), self.gaps(numbers)
        cross = gradients.T @ (self.best.influence(self.model.likelihood) * self.weights) @ gaps
        of_point = gradients.T @ self.best.covariance @ gradients
        return np.asarray(of_point + self.covariance_of(gaps) + cross + cross.T)

    def covariance_of(self, gaps: Floats) -> Floats:
        return np.asarray((gaps.T * self.weights**2) @ gaps)

    def _jacobian(self, numbers: Ints) -> Floats:
        """By differences, with a row for each parameter. Those with no error are left at 0."""
        means = partial(self.values, numbers, self.grid, rough=True)
        middle, errors = means(self.point).ravel(), std_errors_of(self.best.covariance)
        jacobian = np.zeros((len(self.point), len(middle)))
        for place in np.flatnonzero(errors > 0):
            nudge = _NUDGE * min(errors[place], 1)
            nudged = self.point + nudge * (np.arange(len(self.point)) == place)
            jacobian[place] = (means(nudged).ravel() - middle) / nudge
        return jacobian

    def observed(self, codes: Ints) -> SurvivalCurve:
        cohort = self.cohort
        return counted_curve(cohort.entry, cohort.exit, cohort.event, codes, None, self.level)
