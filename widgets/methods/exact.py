"""The panels for tables whose times are right."""

from ..controls.base import Choice, Typed
from ..controls.subset import Subset
from ..controls.terms import Columns, Covariates
from ..controls.times import Time
from ..data.guesses import Guesses
from . import shared
from .shared import Form, Method


def _referrals(guesses: Guesses) -> Form:
    time, clock, status = shared.endpoint(guesses)
    entry = guesses.first_named(r"entry|start|referral", r"(entry|referral)\w*")
    roles = [
        *(Time("entry", "Time of referral", clock, entry), time, clock, status),
        Time(
            "horizon", "Time when recruitment closed", clock, guesses.first_named(r"u|horizon\w*")
        ),
    ]
    distributions = {
        "Weibull": "weibull",
        "Generalised gamma": "gengamma",
        "Gamma": "gamma",
        "Log-normal": "lognormal",
    }
    return Form(
        [*roles, Subset(guesses)],
        [
            Covariates(guesses, roles),
            Choice("dist", "Distribution", distributions),
            Choice("method", "Method", {"Full likelihood": "full", "Hybrid": "hybrid"}),
            shared.more_terms(),
            Typed("knots", "Bands of referral", "0, 0.5, 0.625, 0.75, 0.875, 1").rare(),
            shared.level(),
        ],
        clock,
    )


def _plain(guesses: Guesses) -> Form:
    time, clock, status = roles = shared.endpoint(guesses)
    scales = {x: x for x in ("log", "log-log", "plain", "logit", "arcsin")}
    return Form(
        [time, clock, status, shared.late_entry(clock), Subset(guesses), shared.weights(guesses)],
        [
            Columns("terms", "A curve for each", guesses, roles),
            shared.weight_type(),
            Choice("conf_type", "Scale of the limits", scales).rare(),
            shared.level(),
        ],
        clock,
    )


REFERRALS = Method(
    "referral_regression",
    "Patients were referred to a clinic",
    "People reach the clinic when their event draws near, so they do worse than the population. "
    "All times count from the onset of disease.",
    _referrals,
    shared.survival_formula,
)
PLAIN = Method(
    "kaplan_meier",
    "Nothing: the times can be trusted",
    "The ordinary Kaplan-Meier curve, as R's survfit gives it.",
    _plain,
    shared.survival_formula,
)
