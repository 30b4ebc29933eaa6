"""A fit in words, for the methods of a paper."""

from typing import Any

from pymissurv.display.paper import Methods
from pymissurv.errors import counted, first_few
from pymissurv.formula.readable import covariates_in_words
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.studies.repeated.accuracy import Accuracy

REFERENCE = (
    "Meier AS, Richardson BA, Hughes JP. Discrete proportional hazards models for mismeasured "
    "outcomes. Biometrics 2003;59:947-954."
)


def methods_of(solution: Solution[Any], accuracies: dict[str, str]) -> Methods:
    """`accuracies` has the text of those estimates that are one number."""
    tests, npv = solution.model.tests, solution.model.baseline_npv
    death = None if tests.follow_up is None else tests.follow_up.death
    kind, extended = ("discrete", "") if tests.follow_up is None else ("continuous", ", extended")
    analysis = [
        f"We analysed {counted(len(tests.visit), 'test')} of {counted(len(tests.ids), 'subject')} "
        f"by a {kind}-time proportional hazards model that allows for false results (Meier et al., "
        f"2003{extended}), fitted by maximum likelihood, with {covariates_in_words(tests.design)}.",
        f"The baseline was as follows: {solution.describe().partition(': ')[2]}.",
        " ".join(_accuracy(x, accuracies) for x in (tests.sensitivity, tests.specificity)),
    ]
    if death is not None:
        analysis.append(
            f"Death ({tests.follow_up.died.sum():,} in all) was a competing risk in an "
            "illness-death model, with one hazard before onset and one after it, and "
            f"{covariates_in_words(death.design)}."
        )
    if tests.prevalence is not None:
        analysis.append(
            "Tests at entry counted, and disease at entry had a logistic model, fitted jointly, "
            f"with {covariates_in_words(tests.prevalence.design)}."
        )
    for column, effect in (tests.effects.by_column if tests.effects else {}).items():
        shape = "was a natural cubic spline with knots" if effect.is_spline else "had steps"
        analysis.append(
            f"The log hazard ratio of {tests.design.column_names[column]} {shape} at "
            f"{first_few(effect.knots, limit=20)}."
        )
    options = {
        "Subjects were at risk from their own times of entry.": tests.entry is not None,
        "Covariates that changed took their latest value.": (
            tests.covariates.ndim == 3 and any(x.ndim == 2 for x in tests.design.places.values())
        ),
        f"{counted(int(tests.gold.sum()), 'gold-standard test')} counted as never wrong.": (
            tests.gold.any()
        ),
        f"Of those negative at the start, {npv:.1%} were taken as free of the event.": npv < 1,
        "Subjects had sampling weights.": tests.weights.sampling,
        "Each record counted as many subjects as its weight.": (
            not tests.weights.sampling and (tests.weights.values != 1).any()
        ),
    }
    analysis += [sentence for sentence, applies in options.items() if applies]

    errors = "a subject's test errors are independent, given the true state"
    if tests.error_correlation != 0:
        value = accuracies.get("error_correlation") or f"{tests.error_correlation:g} (assumed)"
        errors = f"a subject's test errors are beta-binomial, with a correlation of {value}"
    assumptions = ["the event is permanent", errors]
    assumptions += [f"{'other ' * bool(tests.effects)}hazards are proportional"] * bool(
        tests.design.names
    )
    ends = "loss to follow-up" if death else "loss to follow-up or death"
    assumptions.append(f"neither the times of tests nor {ends} depends on the unseen event")

    source = "the observed information"
    if tests.needs_sandwich:
        source = "a sandwich variance"
    if tests.clusters is not None:
        source += f" over {tests.clusters.max() + 1:,} clusters, with Student's t"
    return Methods(analysis, assumptions, f"from {source}", [REFERENCE])


def _accuracy(accuracy: Accuracy, estimates: dict[str, str]) -> str:
    name = accuracy.name.capitalize()
    if accuracy.known is not None:
        if accuracy.known.min() < accuracy.known.max() and len(accuracy.known) == 1:
            span = f"from {accuracy.known.min():g} to {accuracy.known.max():g}"
            return f"{name} was taken as known for each test, and ran {span}."
        return f"{name} was taken as known, at {accuracy.description}."
    if accuracy.since is not None:
        found = ", and ".join(estimates[each] for each in accuracy.names)
        return f"{name} was {accuracy.description}. From these data that gave {found}."
    if accuracy.regression is not None:
        return f"{name} was {accuracy.description}, in a logistic model."
    outside = "" if accuracy.study is None else f" and {accuracy.description}"
    return f"{name} was estimated from these data{outside}, at {estimates[accuracy.name]}."
