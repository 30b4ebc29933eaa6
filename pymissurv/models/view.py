"""What the cross-checks read of each method's fit, beyond its public API and `FitView`."""

from dataclasses import replace

from pymissurv.curves.curve import SurvivalCurve
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit
from pymissurv.models.episodes.fit import EpisodeFit
from pymissurv.models.episodes.posterior import DurationModel as EpisodeModel
from pymissurv.models.kaplan_meier.fit import KaplanMeierFit
from pymissurv.models.predictive_values.correction import Correction
from pymissurv.models.predictive_values.fit import PredictiveValueFit
from pymissurv.models.referral.distributions import FAMILIES
from pymissurv.models.referral.fit import ReferralFit
from pymissurv.models.referral.model import ReferralModel
from pymissurv.models.two_phase.estimate import WeightedCox
from pymissurv.models.two_phase.fit import ValidationPHFit
from pymissurv.models.validation.fit import ValidationFit
from pymissurv.models.validation.on_visits import OnVisits
from pymissurv.models.validation.weighted import Weighted
from pymissurv.studies.event_times import EventTimes
from pymissurv.studies.referrals import Cohort
from pymissurv.studies.repeated.tests import RepeatedTests
from pymissurv.studies.survey import Survey
from pymissurv.studies.two_phase import TwoPhase


def tests_of(fit: AdjustedPHFit) -> RepeatedTests:
    return fit._solution.model.tests


def times_and_curve_of(fit: KaplanMeierFit) -> tuple[EventTimes, SurvivalCurve]:
    """The curve has the analytic errors, even after a bootstrap."""
    return fit._data, fit._curve


def analysis_of(fit: ValidationFit) -> OnVisits | Weighted:
    return fit._analysis


def data_and_solution_of(fit: ValidationPHFit) -> tuple[TwoPhase, WeightedCox]:
    return fit._data, fit._solution


def correction_of(fit: PredictiveValueFit) -> Correction:
    return fit._correction


def survey_and_model_of(fit: EpisodeFit) -> tuple[Survey, EpisodeModel]:
    return fit._all_episodes.survey, fit._model


def cohort_of(fit: ReferralFit) -> Cohort:
    return fit._cohort


def as_weibull(fit: ReferralFit) -> ReferralFit:
    """Only its `naive_params` are fitted anew."""
    model = ReferralModel.build(fit._cohort, FAMILIES["weibull"], fit._model.likelihood.knots)
    return replace(fit, dist="weibull", _model=model)
