"""The panels for tables in which some subjects have the gold standard."""

import re

from pymissurv.errors import DataError

from ..controls.base import Choice, Column, Control, Incomplete, Typed, one_number
from ..controls.outcome import OF_EVENTS, Outcome
from ..controls.subset import Subset
from ..controls.terms import Columns, Covariates, SampledBy, TrueVersions
from ..controls.times import Clock, Time
from ..data.guesses import Guesses
from . import shared
from .shared import Form, Method, Values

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


def _rounding() -> Control:
    options = {"Found at visits": "nearest", "Dated: count each at the next visit": "up"}
    return Choice("rounding", "Events", options)


def _subsample(guesses: Guesses) -> Form:
    roles, clock = _endpoints(guesses, None)
    methods = {
        "Efficient, if the times allow": "efficient",
        "Estimated likelihood": "estimated_likelihood",
        "Raking": "raking",
    }
    return Form(
        [*roles, shared.late_entry(clock).rare(), Subset(guesses), shared.weights(guesses)],
        [
            Columns("terms", "A curve for each", guesses, roles),
            shared.visits(),
            _rounding(),
            Choice("method", "Method", methods),
            SampledBy(guesses).rare(),
            shared.level(),
        ],
        clock,
    )


def _reviews(guesses: Guesses) -> Form:
    roles, clock = _endpoints(guesses, "None: it is right as recorded")
    terms = Covariates(guesses, roles)
    return Form(
        [
            *roles,
            shared.late_entry(clock).rare(),
            Subset(guesses),
            Column("probability", "Chance of review", guesses, absent="By stratum").rare(),
        ],
        [
            *(terms, TrueVersions(terms), SampledBy(guesses), shared.more_terms()),
            Columns("strata", "Strata", guesses, roles).rare(),
            Choice("method", "Method", {"Raking": "raking", "Plain weights": "ipw"}).rare(),
            shared.level(),
        ],
        clock,
    )


def _named_numbers(written: str, label: str) -> dict[str, float]:
    pairs = [re.fullmatch(r"\s*([a-z]+\d)\s*=(.+)", part) for part in written.split(",")]
    if len({pair[1] for pair in pairs if pair}) < len(pairs):
        raise DataError(f"{label}: write each once, as in tau0=0.8, omega1=0.02, omega2=20.")
    return {pair[1]: one_number(pair[2], label) for pair in pairs if pair}


def _pilot(guesses: Guesses) -> Form:
    roles, clock = _endpoints(guesses, "None")
    models = {
        "Never comes first": "ppv",
        "Never comes last": "npv",
        "Never comes first, with a constant PPV": "constant_ppv",
    }
    return Form(
        [*roles, Subset(guesses), shared.weights(guesses)],
        [
            Choice("model", "The true event", models),
            Columns("terms", "A curve for each", guesses, roles),
            shared.visits(),
            _rounding(),
            Typed("params", "Known parameters", "tau0=0.8, for no pilot", _named_numbers).rare(),
            Typed("rho", "Weights of the fit (rho)", "0.5, 0.5").rare(),
            shared.rare_number("n_boot", "Replicates of the pilot", "200"),
            shared.seed(),
            shared.level(),
        ],
        clock,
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


SUBSAMPLE = Method(
    "validation_survival",
    "Only some have the gold standard",
    "Everyone has an error-prone endpoint, and a subsample has the true one too. Leave the "
    "gold-standard columns empty for the others.",
    _subsample,
    _two_endpoints,
)
REVIEWS = Method(
    "validation_ph",
    "Records have errors, and we review some",
    "Hazard ratios, when everyone has error-prone dates, statuses or covariates, and a subsample "
    "has the true ones too. Or plan whom to review.",
    _reviews,
    _reviewed_regression,
)
PILOT = Method(
    "predictive_value_survival",
    "A small pilot has the gold standard",
    "One endpoint always comes first, and a small pilot has both, or the predictive values are "
    "known. A model of three parameters stands in for the missing data.",
    _pilot,
    _two_endpoints,
)
