"""The words for a paper's methods, and for the head of a report."""

from pymissurv.display.paper import CENSORING, Methods
from pymissurv.errors import counted, listed
from pymissurv.models.multistate.model import Model

_JACKSON = (
    "Jackson, C. H., Sharples, L. D., Thompson, S. G., Duffy, S. W. and Couto, E. (2003). "
    "Multistate Markov models for disease progression with classification error. The Statistician "
    "52, 193-209."
)


def _grouped(pairs: list[tuple[str, str]]) -> list[str]:
    """From names and their descriptions to 'a and b: constant'."""
    kinds = dict.fromkeys(kind for _, kind in pairs)
    return [f"{listed([name for name, own in pairs if own == kind])}: {kind}" for kind in kinds]


def _shapes_of(model: Model) -> str:
    shapes = [(x.name, y.describe()) for x, y in zip(model.moves, model.baselines, strict=True)]
    return "; ".join(_grouped(shapes))


def _misreadings_of(model: Model) -> str:
    return "; ".join(
        _grouped([(each.name, each.description) for each in model.histories.misreadings])
    )


def _first_state_of(model: Model) -> str:
    histories, choice = model.histories, model.first
    if isinstance(histories.initial, int):
        return f"taken to be {histories.diagram.states[histories.initial]} for everyone"
    if not choice.odds:
        return "known, and conditioned on"
    terms = "" if histories.initial is None else f" by {histories.initial.design.terms.text}"
    against = (
        f", with odds against {histories.diagram.states[choice.reference]}"
        if choice.odds[0].scaling
        else ""
    )
    known = histories.n - len(choice.rows)
    return f"estimated{terms}{against}" + (
        f", but known for {counted(known, 'subject')}" * bool(known)
    )


def facts_of(model: Model, log_likelihood: float) -> list[str]:
    histories, rows = model.histories, model.histories.rows
    deaths = f", {counted(int(rows.is_death.sum()), 'death')}" if rows.is_death.any() else ""
    readings = counted(int(((rows.reading >= 0) & ~rows.is_death).sum()), "reading")
    gold = f"; {counted(int(rows.is_gold.sum()), 'gold reading')}" if rows.is_gold.any() else ""
    facts = [
        f"{counted(histories.n, 'subject')}, {readings}{deaths}; log-likelihood "
        f"{log_likelihood:.3f}",
        f"Moves {_shapes_of(model)}",
        f"Misreadings {_misreadings_of(model)}{gold}"
        if histories.misreadings
        else "No misreadings",
        f"The first state is {_first_state_of(model)}",
        *histories.weights.facts(),
    ]
    if histories.clusters is not None:
        facts.append(f"Robust errors for {histories.clusters.max() + 1:,} clusters")
    return facts


def methods_of(model: Model) -> Methods:
    histories, diagram = model.histories, model.histories.diagram
    kind = "hidden Markov" if histories.misreadings else "Markov"
    analysis = [
        f"We fitted a {kind} model in continuous time (Jackson et al., 2003) to "
        f"{counted(histories.n, 'subject')} by maximum likelihood, with the states "
        f"{listed(diagram.states)}.",
        f"The moves and their baseline intensities were {_shapes_of(model)}.",
    ]
    if terms := [
        (x, y.design.terms.text)
        for x, y in zip(diagram.names, histories.covariates, strict=True)
        if y.design.terms.variables
    ]:
        analysis.append(
            f"The intensities were proportional, with the terms {'; '.join(_grouped(terms))}."
        )
    if histories.is_fatal.any():
        analysis.append(f"Entry to {diagram.listed(histories.is_fatal)} was at a known time.")
    if histories.misreadings:
        analysis.append(f"The chances of misreading a state were {_misreadings_of(model)}.")
    analysis.append(f"The first state was {_first_state_of(model)}.")
    assumptions = [
        "the intensities do not depend on earlier states, or on the time spent in the present one",
        "the times of the readings are unrelated to the state, given the earlier readings",
        "errors are independent, given the true states"
        if histories.misreadings
        else "every reading is right",
        CENSORING,
    ]
    errors = "from the observed information"
    if histories.needs_sandwich:
        clusters = histories.clusters
        errors = "by the sandwich" + (
            ", for sampling weights"
            if clusters is None
            else f" over {clusters.max() + 1:,} clusters"
        )
    return Methods(analysis, assumptions, errors, [_JACKSON])
