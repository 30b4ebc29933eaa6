"""With perfect daily tests, the likelihood peaks at R's survfit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.models.episodes.fit import EpisodeFit
from pymissurv.models.episodes.likelihood import Likelihood
from pymissurv.studies.episodes import Episodes
from pymissurv.studies.survey import Survey

from ..case import Checks, Reading, against_survfit, count


def checks(fit: EpisodeFit) -> Checks:
    read, model = fit._all_episodes.survey, fit._model
    lengths, is_open = model.episodes.midpoint_durations()
    days = np.clip(np.ceil(lengths), 1, len(model.sensitivity)).astype(np.intp)
    # A negative on day 0, then a test each day: up to a negative, or one more positive if censored.
    person, day = np.nonzero(np.arange(days.max() + 2) <= days[:, None] + 1)
    positive = (day > 0) & (day <= (days + is_open)[person])
    survey = Survey(pd.RangeIndex(len(days)), person, day, positive, (1, 1), dated=False)
    perfect = np.ones(days.max() + 1)
    likelihood = Likelihood.of(Episodes.of(survey, 2).detected(), perfect, model.exact, None)
    times = np.unique(days)
    survival = 1 - np.cumsum(_self_consistent(likelihood))[times - 1]
    data = pd.DataFrame({"time": days, "status": ~is_open})
    text = "Perfect daily tests of the naive durations, where the likelihood's peak is survfit."
    case = against_survfit(text, SurvivalCurve(times, np.clip(survival, 0, 1)), data, errors=False)
    case = replace(
        case, ours={"survival": case.ours["survival"]}, tolerance=1e-6, from_reading=None
    )
    counts = {
        "rows": count(len(read.day), "tests, one a person a day"),
        "subjects": count(len(read.ids), "tested"),
        "events": count(read.positive.sum(), "positive tests"),
    }
    left = [
        "how the tests were joined into episodes, since R is given our durations.",
        "the correction for false negatives and missed episodes, the priors and the sampler.",
    ]
    return Checks(Reading(("read_survey",), counts), [case], left)


def _self_consistent(likelihood: Likelihood) -> Floats:
    """The masses at the likelihood's peak, by EM, which allows for the chance of detection."""
    masses = np.full(len(likelihood.detection), 1 / len(likelihood.detection))
    for _ in range(200_000):
        seen = masses * ((likelihood.counts / (likelihood.rows @ masses)) @ likelihood.rows)
        before, masses = masses, seen / likelihood.detection
        masses /= masses.sum()
        if np.abs(masses - before).max() < 1e-13:
            break
    return masses
