"""The panel for patients who were referred."""

from ..controls.base import Incomplete
from ..controls.subset import Subset
from ..controls.terms import Covariates
from ..controls.times import Time
from ..data.guesses import Guesses
from ..spelling import as_argument
from . import shared
from .declared import Controls
from .shared import Form, Values

_ENDS = ("earliest", "latest")


def referrals(guesses: Guesses, control: Controls) -> Form:
    time, clock, status = shared.endpoint(guesses)
    entry = guesses.first_named(r"entry|start|referral", r"(entry|referral)\w*")
    roles = [
        *(Time("entry", "Time of referral", clock, entry), time, clock, status),
        Time(
            "horizon", "Time when recruitment closed", clock, guesses.first_named(r"u|horizon\w*")
        ),
    ]
    onset = [
        Time(end, f"{end.title()} onset", clock, None, "None: it is at time 0").rare()
        for end in _ENDS
    ]
    return Form(
        [*roles, *onset, Subset(guesses)],
        [
            Covariates(guesses, roles),
            control("dist", "Distribution", gengamma="Generalised gamma", lognormal="Log-normal"),
            control("method", full="Full likelihood"),
            shared.more_terms(),
            control("knots", "Bands of referral").rare(),
            control("conf_level"),
        ],
        clock,
        _formula,
    )


def _formula(values: Values) -> str:
    ends = [values.pop(end) for end in _ENDS]
    if any(ends) and not all(ends):
        raise Incomplete("Choose both `earliest` and `latest`, or neither.")
    values["onset"] = tuple(map(as_argument, ends)) if all(ends) else None
    return shared.survival_formula(values)
