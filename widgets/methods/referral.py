"""The panel for patients who were referred."""

from ..controls.subset import Subset
from ..controls.terms import Covariates
from ..controls.times import Time
from ..data.guesses import Guesses
from . import shared
from .declared import Controls
from .shared import Form


def referrals(guesses: Guesses, control: Controls) -> Form:
    time, clock, status = shared.endpoint(guesses)
    entry = guesses.first_named(r"entry|start|referral", r"(entry|referral)\w*")
    roles = [
        *(Time("entry", "Time of referral", clock, entry), time, clock, status),
        Time(
            "horizon", "Time when recruitment closed", clock, guesses.first_named(r"u|horizon\w*")
        ),
    ]
    return Form(
        [*roles, Subset(guesses)],
        [
            Covariates(guesses, roles),
            control("dist", "Distribution", gengamma="Generalised gamma", lognormal="Log-normal"),
            control("method", full="Full likelihood"),
            shared.more_terms(),
            control("knots", "Bands of referral").rare(),
            control("conf_level"),
        ],
        clock,
    )
