"""What `curves_by` needs of the referral model. Its weights depend on the parameters too."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymissurv.arrays import Floats, Ints, std_errors_of
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.kaplan_meier import counted_curve
from pymissurv.models.referral.estimate import Estimate
from pymissurv.models.referral.model import ReferralModel
from pymissurv.results.averaging import Averager, Setting
from pymissurv.studies.referrals import Cohort


@dataclass(frozen=True, kw_only=True)
class PopulationAverager(Averager):
    cohort: Cohort
    model: ReferralModel
    best: Estimate

    def survival(
        self, stratum: int, people: Setting, times: Floats, point: Floats, *, rough: bool
    ) -> Floats:
        model, likelihood, (offset,) = self.model, self.model.likelihood, people.offsets
        covariates = model.standardised(people.covariates[0])
        eta = point[0] + covariates @ point[1 : likelihood.shapes.start]
        logs = model.log_times(times)[:, None] - eta - (0 if offset is None else offset)
        return np.exp(likelihood.family.build(point[likelihood.shapes]).log_survival(logs))

    def weights_at(self, point: Floats) -> Floats:
        return self.model.likelihood.population_weights(point)

    def covariance(self, settings: Sequence[Setting], gaps: Floats) -> Floats:
        gradients = self.slopes(settings, std_errors_of(self.best.covariance))
        cross = gradients.T @ (self.best.influence(self.model.likelihood) * self.weights) @ gaps
        of_point = gradients.T @ self.best.covariance @ gradients
        return np.asarray(of_point + self.sampling_covariance(gaps) + cross + cross.T)

    def sampling_covariance(self, gaps: Floats) -> Floats:
        return np.asarray((gaps.T * self.weights**2) @ gaps)

    def observed(self, codes: Ints) -> SurvivalCurve:
        cohort = self.cohort
        return counted_curve(cohort.entry, cohort.exit, cohort.event, codes, None, self.level)
