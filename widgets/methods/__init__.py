"""Each estimator's controls, and how they make a formula."""

from pymissurv.estimators import Estimator

from ..data.guesses import Guesses
from . import gold, referral, repeated
from .declared import Controls, default_form
from .shared import Form

_BY_HAND = {
    "adjusted_ph": repeated.tests,
    "episode_duration": repeated.survey,
    "predictive_value_survival": gold.pilot,
    "referral_regression": referral.referrals,
    "validation_ph": gold.reviews,
    "validation_survival": gold.subsample,
}


def form_of(estimator: Estimator, guesses: Guesses) -> Form:
    return _BY_HAND.get(estimator.name, default_form)(guesses, Controls(estimator, guesses))
