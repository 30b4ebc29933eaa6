"""The panels for tables in which some subjects have the gold standard."""

from ..controls.base import Choice, Column, Incomplete, Typed, one_number, pairs
from ..controls.outcome import OF_EVENTS, Outcome
from ..controls.subset import Subset
from ..controls.terms import Columns, Covariates, SampledBy, TrueVersions
from ..controls.times import Clock, Time
from ..data.guesses import Guesses
from . import shared
from .declared import Controls
from .shared import Form, Values

_GOLD = r"(gold|ref\w*|confirmed)_?"


def _endpoints(guesses: Guesses, absent: str | None) -> tuple[list[Column], Clock]:
    time, clock, status = shared.endpoint(guesses)
    gold_time = guesses.first_named(_GOLD + r"\w*(time|day|date|visit)\w*")
    gold_status = guesses.first_named(_GOLD + r"(status|event)")
    if status.column and gold_time and not gold_status:
        gold_status = guesses.gold_version(status.column)
    gold = [
        Time("gold_time", "Gold-standard time", clock, gold_time, absent),
        Outcome("gold_status", "Gold-standard event", guesses, gold_status, OF_EVENTS, absent),
    ]
    return [time, clock, status, *gold], clock


def subsample(guesses: Guesses, control: Controls) -> Form:
    roles, clock = _endpoints(guesses, None)
    methods = {
        "Efficient, if the times allow": "efficient",
        "Estimated likelihood": "estimated_likelihood",
        "Raking": "raking",
    }
    return Form(
        [*roles, shared.late_entry(clock).rare(), Subset(guesses), control("weights")],
        [
            Columns("terms", "A curve for each", guesses, roles),
            control("visits"),
            control("rounding"),
            Choice("method", "Method", methods),
            SampledBy(guesses).rare(),
            control("conf_level"),
        ],
        clock,
        _two_endpoints,
    )


def reviews(guesses: Guesses, control: Controls) -> Form:
    roles, clock = _endpoints(guesses, "None: it is right as recorded")
    terms = Covariates(guesses, roles)
    versions = TrueVersions(terms)

    def formula(values: Values) -> str:
        has_gold = values["gold_covariates"] or values["gold_time"]
        if not has_gold and (advice := versions.advice()):
            raise Incomplete(advice)
        return _reviewed_regression(values)

    return Form(
        [
            *roles,
            shared.late_entry(clock).rare(),
            Subset(guesses),
            control("probability", "Chance of review", "By stratum").rare(),
        ],
        [
            *(terms, versions, SampledBy(guesses), shared.more_terms()),
            Columns("strata", "Strata", guesses, roles).rare(),
            control("method", ipw="Plain weights").rare(),
            control("conf_level"),
        ],
        clock,
        formula,
    )


def pilot(guesses: Guesses, control: Controls) -> Form:
    roles, clock = _endpoints(guesses, "None")
    known = pairs(one_number, "tau0=0.8, omega1=0.02, omega2=20")
    models = {
        "Never comes first": "ppv",
        "Never comes last": "npv",
        "Never comes first, with a constant PPV": "constant_ppv",
    }
    return Form(
        [*roles, Subset(guesses), control("weights")],
        [
            Choice("model", "The true event", models),
            Columns("terms", "A curve for each", guesses, roles),
            control("visits"),
            control("rounding"),
            Typed("params", "Known parameters", "tau0=0.8, for no pilot", known).rare(),
            control("rho", "Weights of the fit (rho)").rare(),
            control("n_boot", "Replicates of the pilot").rare(),
            control("seed"),
            control("conf_level"),
        ],
        clock,
        _two_endpoints,
    )


def _two_endpoints(values: Values) -> str:
    if values.get("params") is not None:
        del values["gold_time"], values["gold_status"], values["seed"]
    elif None in (values["gold_time"], values["gold_status"]):
        raise Incomplete("Choose `gold_time` and `gold_status`, or type `params`.")
    else:
        values["gold"] = shared.surv(values, "gold_")
    return shared.survival_formula(values)


def _reviewed_regression(values: Values) -> str:
    if (values["gold_time"] is None) != (values["gold_status"] is None):
        raise Incomplete("Choose both `gold_time` and `gold_status`, or neither.")
    if not (values["terms"] or values["more"]):
        raise Incomplete("Tick the `terms`.")
    if values["gold_time"] is not None:
        values["gold"] = shared.surv(values, "gold_")
    return shared.survival_formula(values)
