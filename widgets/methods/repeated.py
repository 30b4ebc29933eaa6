"""The panels for tables with a row for each test."""

import re
from typing import Any

from ..controls import accuracy
from ..controls.accuracy import Accuracy, PersistentErrors
from ..controls.base import Choice, Column, Typed, exactly
from ..controls.effects import Effects
from ..controls.outcome import OF_TESTS, OF_TESTS_AND_DEATHS, Outcome
from ..controls.prevalent import Prevalent
from ..controls.subset import Subset
from ..controls.terms import Columns, Covariates
from ..controls.times import Clock, Day, Deaths, Own, Time
from ..data.guesses import Guesses
from ..data.profile import MOST_CODES
from ..parts import numbers
from ..spelling import Option
from . import shared
from .declared import Controls
from .shared import Form, Values

_FORMS = (
    accuracy.ESTIMATED,
    accuracy.FROM_STUDY,
    accuracy.BY_GROUP,
    accuracy.ESTIMATED_BY_GROUP,
    accuracy.FROM_COLUMN,
)
_SINCE_ONSET = (accuracy.SINCE_ONSET, accuracy.TIME_SINCE_ONSET)
_CLUSTERS = r"\w*(clinic|site|cent(er|re)|hospital|household|family|cluster|practice|school)\w*"


def tests(guesses: Guesses, control: Controls) -> Form:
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
    upper = shared.upper_end(time, result).only_if(lambda: subject.column is None)
    roles = [subject, time, clock, result, deaths.died, deaths.end, entry, cluster, upper]
    terms = Covariates(guesses, roles)
    death_terms = {"The same covariates": None, "No covariates": "~ 1"}
    return Form(
        [
            *(subject, time, upper, clock, result, deaths, deaths.died, deaths.end),
            entry.rare(unless=has_entry),
            Prevalent(guesses, roles).rare(),
            Subset(guesses),
            control("gold"),
            control("weights"),
        ],
        [
            Accuracy("sensitivity", guesses, (0.9, 0.2, 0.01), [*_FORMS, *_SINCE_ONSET]),
            Accuracy("specificity", guesses, (0.98, 0.7, 0.001), _FORMS),
            terms,
            Effects("time_varying", terms).rare(),
            *control.imputation(),
            Choice("death_formula", "Death depends on", death_terms).only_if(
                lambda: deaths.are_modelled
            ),
            cluster.rare(unless=has_clusters),
            PersistentErrors(),
            shared.more_terms(),
            Columns("strata", "Strata", guesses, roles).rare(),
            control("baseline", "Baseline hazard", "As the times suggest").rare(),
            control("df", "Weights in the baseline", "by the number of events").rare(),
            control("start", "Curves start at time", "the earliest entry").rare(),
            control("visits").rare(),
            control("baseline_npv", "Share truly event-free at the start").rare(),
            control("weight_type"),
            control("conf_level"),
        ],
        clock,
        _tests_formula,
    )


def _tests_formula(values: Values) -> str:
    if values["id"] is None:
        values["status"] = values.pop("result")
        return shared.survival_formula(values)
    return f"{values.pop('result')} ~ {shared.right_side(values)}"


def _days(written: str, label: str) -> tuple[Any, ...]:
    is_dates = re.search(r"\d-\d", written)
    return tuple(written.replace(",", " ").split() if is_dates else numbers(written, label))


def survey(guesses: Guesses, control: Controls) -> Form:
    total = exactly(2, lambda *x: Option("priors.NegativeBinomial", x))
    priors = {name: Option(f"priors.{name}") for name in ("Smooth", "RandomWalk", "Independent")}
    roles = [
        Column("id", "Person", guesses, guesses.subject),
        Day("time", "Day or date", guesses, guesses.test_time),
        Outcome("result", "Result", guesses, guesses.result, OF_TESTS),
    ]
    return Form(
        [*roles, Subset(guesses)],
        [
            Accuracy(
                "sensitivity", guesses, (0.8, 0.2, 0.01), [accuracy.FALLING, accuracy.ESTIMATED]
            ),
            Typed("window", "First and last day of detection", "all days", _days),
            Typed("total_episodes", "Prior on the total: mean, size", "none", total),
            control("incidence", estimate="Estimated, over calendar time").rare(),
            Columns("formula", "Compare the groups of", guesses, roles).rare(),
            control("likelihood").rare(),
            Choice("prior", "Prior on the hazard", priors).rare(),
            control("max_duration", "Longest duration, in days").rare(),
            control("reinfection_gap", "Days that make a reinfection").rare(),
            control("chains").rare(),
            control("draws", "Draws in each").rare(),
            control("warmup", "Warm-up draws").rare(),
            control("target_accept", "Target acceptance").rare(),
            control("seed"),
            control("conf_level"),
        ],
        None,
        _survey_formula,
    )


def _survey_formula(values: Values) -> None:
    """It has no outcome, so it is a keyword argument."""
    values["formula"] = f"~ {' + '.join(values['formula'])}" if values["formula"] else None
