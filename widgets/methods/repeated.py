"""The panels for tables with a row for each test."""

import re
from typing import Any, get_args

from pymissurv.studies.repeated.options import BaselineKind

from ..controls import accuracy
from ..controls.accuracy import Accuracy, PersistentErrors
from ..controls.base import Choice, Column, Tick, Typed, exactly
from ..controls.outcome import OF_TESTS, OF_TESTS_AND_DEATHS, Outcome
from ..controls.subset import Subset
from ..controls.terms import Columns, Covariates
from ..controls.times import Clock, Day, Deaths, Own, Time
from ..data.guesses import Guesses
from ..data.profile import MOST_CODES
from ..parts import numbers
from ..spelling import Option
from . import shared
from .shared import Form, Method, Values, rare_number

_FORMS = (
    accuracy.ESTIMATED,
    accuracy.FROM_STUDY,
    accuracy.BY_GROUP,
    accuracy.ESTIMATED_BY_GROUP,
    accuracy.FROM_COLUMN,
)
_CLUSTERS = r"\w*(clinic|site|cent(er|re)|hospital|household|family|cluster|practice|school)\w*"


def _tests(guesses: Guesses) -> Form:
    subject = Column("id", "Subject", guesses, guesses.subject, "None: one row a subject")
    clock = Clock(guesses, subject)
    time = Time("time", "Time", clock, guesses.test_time)
    result = Outcome("result", "Result", guesses, guesses.result, OF_TESTS_AND_DEATHS)
    deaths = Deaths(result, clock)
    entry = Time("entry", "Late entry", clock, None, "No: all start at time 0", Own.FIRST)
    entry.hinted("When was each last known to be free?")
    has_entry = any(guesses.kind(x) == "number" for x in guesses.named([r"\w*entry\w*"]))
    cluster = Column("cluster", "Clusters", guesses, absent="No")
    cluster.hinted("Are people alike within clinics or families?")
    has_clusters = any(guesses.column(x).nunique() > MOST_CODES for x in guesses.named([_CLUSTERS]))
    roles = [subject, time, clock, result, deaths.died, deaths.end, entry, cluster]
    baselines = {"As the times suggest": None, **{x.title(): x for x in get_args(BaselineKind)}}
    death_terms = {"The same covariates": None, "No covariates": "~ 1"}
    return Form(
        [
            *(subject, time, clock, result, deaths, deaths.died, deaths.end),
            entry.rare(unless=has_entry),
            Tick("prevalent", "Prevalent cases", "Drop those who start positive", "drop").rare(),
            Subset(guesses),
            Column("gold", "Tests that are never wrong", guesses, absent="None").rare(),
            shared.weights(guesses),
        ],
        [
            Accuracy("sensitivity", guesses, (0.9, 0.2, 0.01), [*_FORMS, accuracy.SINCE_ONSET]),
            Accuracy("specificity", guesses, (0.98, 0.7, 0.001), _FORMS),
            Covariates(guesses, roles),
            Choice("death_formula", "Death depends on", death_terms).only_if(
                lambda: deaths.are_modelled
            ),
            cluster.rare(unless=has_clusters),
            PersistentErrors(),
            shared.more_terms(),
            Columns("strata", "Strata", guesses, roles).rare(),
            Choice("baseline", "Baseline hazard", baselines).rare(),
            rare_number("df", "Weights in the baseline", "by the number of events"),
            rare_number("start", "Curves start at time", "the earliest entry"),
            shared.visits().rare(),
            rare_number("baseline_npv", "Share truly event-free at the start", "1"),
            shared.weight_type(),
            shared.level(),
        ],
        clock,
    )


def _tests_formula(values: Values) -> str:
    if values["id"] is None:
        values["status"] = values.pop("result")
        return shared.survival_formula(values)
    return f"{values.pop('result')} ~ {shared.right_side(values)}"


def _days(written: str, label: str) -> tuple[Any, ...]:
    is_dates = re.search(r"\d-\d", written)
    return tuple(written.replace(",", " ").split() if is_dates else numbers(written, label))


def _survey(guesses: Guesses) -> Form:
    total = exactly(2, lambda *x: Option("priors.NegativeBinomial", x))
    priors = {name: Option(f"priors.{name}") for name in ("Smooth", "RandomWalk", "Independent")}
    return Form(
        [
            Column("id", "Person", guesses, guesses.subject),
            Day("time", "Day or date", guesses, guesses.test_time),
            Outcome("result", "Result", guesses, guesses.result, OF_TESTS),
            Subset(guesses),
        ],
        [
            Accuracy("sensitivity", guesses, (0.8, 0.2, 0.01), [accuracy.FALLING]),
            Typed("window", "First and last day of detection", "all days", _days),
            Typed("total_episodes", "Prior on the total: mean, size", "none", total),
            Choice(
                "likelihood", "Likelihood", {"Exact": "exact", "Approximate": "approximate"}
            ).rare(),
            Choice("prior", "Prior on the hazard", priors).rare(),
            rare_number("max_duration", "Longest duration, in days", "120"),
            rare_number("reinfection_gap", "Days that make a reinfection", "90"),
            rare_number("chains", "Chains", "4"),
            rare_number("draws", "Draws in each", "1000"),
            rare_number("warmup", "Warm-up draws", "500"),
            rare_number("target_accept", "Target acceptance", "0.95"),
            shared.seed(),
            shared.level(),
        ],
        None,
    )


TESTS = Method(
    "adjusted_ph",
    "The test can be wrong",
    "People are tested again and again, and a result can be falsely positive or negative. Set the "
    "sliders to what is known of your test: the data alone seldom say.",
    _tests,
    _tests_formula,
    has_a_row_a_test=True,
)
SURVEY = Method(
    "episode_duration",
    "A survey tests people now and then",
    "How long do infections last, when short ones are missed and tests can be falsely negative? "
    "Give every test of everyone, including those never positive.",
    _survey,
    lambda _: None,
    has_a_row_a_test=True,
)
