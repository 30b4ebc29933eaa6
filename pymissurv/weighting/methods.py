"""A weighted fit in words, for the methods of a paper."""

from pymissurv.display.paper import CENSORING, Methods
from pymissurv.errors import listed
from pymissurv.studies.two_phase import TwoPhase

REFERENCE = (
    "Breslow NE, Lumley T, Ballantyne CM, Chambless LE, Kulich M. Improved Horvitz-Thompson "
    "estimation of model parameters from two-phase stratified samples. Statistics in Biosciences "
    "2009;1."
)


def sampling_methods(data: TwoPhase, method: str, model: str) -> Methods:
    """`model` is what was fitted to the validated."""
    everyone, validated = (each.sum() for each in data.sample.sizes(data.recorded.counts))
    if validated == everyone:
        analysis = [f"We fitted {model} to {everyone:,.0f} subjects."]
        return Methods(analysis, [CENSORING], "robust", [])
    checked = ["the outcome"] * data.has_gold_endpoint + list(data.corrected)
    chosen = "with known probabilities"
    if data.sample.probability is None:
        count = len(data.sample.strata)
        chosen = f"at random within {count} strata" if count > 1 else "at random"
    weights = "the inverse of their chance of selection"
    if method == "raking":
        weights += ", raked to totals of the error-prone records of everyone (Breslow et al., 2009)"
    analysis = [
        f"Of {everyone:,.0f} subjects, {validated:,.0f} had {listed(checked)} validated.",
        f"We fitted {model} to their validated data, weighted by {weights}.",
    ]
    assumptions = [f"the validated were chosen {chosen}", "their data are correct", CENSORING]
    errors = "from a sandwich variance for both phases of sampling"
    return Methods(analysis, assumptions, errors, [REFERENCE] * (method == "raking"))
