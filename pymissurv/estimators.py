"""The one list of estimators, from which the bridge, the workbench and the reference work."""

from collections.abc import Callable
from dataclasses import dataclass

from pymissurv.errors import DataError
from pymissurv.models.adjusted_ph import adjusted_ph
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit
from pymissurv.models.episodes import episode_duration
from pymissurv.models.episodes.fit import EpisodeFit
from pymissurv.models.kaplan_meier import kaplan_meier
from pymissurv.models.kaplan_meier.fit import KaplanMeierFit
from pymissurv.models.predictive_values import predictive_value_survival
from pymissurv.models.predictive_values.fit import PredictiveValueFit
from pymissurv.models.referral import referral_regression
from pymissurv.models.referral.fit import ReferralFit
from pymissurv.models.two_phase import validation_ph
from pymissurv.models.two_phase.fit import ValidationPHFit
from pymissurv.models.validation import validation_survival
from pymissurv.models.validation.fit import ValidationFit
from pymissurv.results.fit import Fit


@dataclass(frozen=True)
class Estimator:
    function: Callable[..., Fit]
    result: type[Fit]
    checks: str | None = None  # the module in r_bridge/checks/cases, for `cross_check`
    is_slow: bool = False  # too slow to refit as a slider moves
    samples: bool = False  # by MCMC, so it reports progress and has no bootstrap
    accuracies: tuple[str, ...] = ()  # those that `sensitivity_analysis` can vary


ESTIMATORS = {
    each.function.__name__: each
    for each in [
        Estimator(
            adjusted_ph,
            AdjustedPHFit,
            "adjusted_ph",
            accuracies=("sensitivity", "specificity", "error_correlation"),
        ),
        Estimator(validation_survival, ValidationFit, "validation"),
        Estimator(validation_ph, ValidationPHFit, "two_phase"),
        Estimator(predictive_value_survival, PredictiveValueFit, "predictive_values"),
        Estimator(referral_regression, ReferralFit, "referral", is_slow=True),
        Estimator(
            episode_duration,
            EpisodeFit,
            "episodes",
            is_slow=True,
            samples=True,
            accuracies=("sensitivity",),
        ),
        Estimator(kaplan_meier, KaplanMeierFit, "kaplan_meier"),
    ]
}


def estimator_of(fit: object) -> Estimator:
    for each in ESTIMATORS.values():
        if isinstance(fit, each.result):
            return each
    raise DataError(
        f"This needs a fit by one of {', '.join(ESTIMATORS)}, not a {type(fit).__name__}."
    )
