"""With perfect tests the model is survreg's. The correction itself is left to msm."""

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.errors import DataError
from pymissurv.models.adjusted_ph import adjusted_ph
from pymissurv.models.adjusted_ph.continuous.choice import follow_up_of
from pymissurv.models.adjusted_ph.fit import AdjustedPHFit
from pymissurv.studies.repeated.tests import RepeatedTests

from ..case import Case, term_columns
from .adjusted_ph_msm import converged, msm_cases, simplified_away


def continuous_cases(fit: AdjustedPHFit, tests: RepeatedTests) -> tuple[list[Case], list[str]]:
    """The cases, and what they leave out."""
    left = ["the shape of the baselines, and the curve's limits."]
    if names := simplified_away(fit, tests):
        left.append(f"the {names}, which both special cases leave out.")
    cases, not_in_msm = msm_cases(fit, tests)
    options = {"`prevalent`": tests.prevalence, "`time_varying`": tests.effects}
    if not cases and (names := " and ".join(name for name, x in options.items() if x)):
        left.append(f"{names}, which only the special case in msm has.")
    try:
        cases.append(_against_survreg(tests))
    except DataError as error:
        not_in_msm.append(f"the special case in survreg. {error}")
    return cases, left + not_in_msm


def at_entry(tests: RepeatedTests) -> Floats:
    """The design's own columns, each whole again if its effect changes with time."""
    first = tests.covariates[0] if tests.covariates.ndim == 3 else tests.covariates
    if tests.effects is None:
        return first
    columns, effects = range(len(tests.design.column_names)), tests.effects.by_column
    starts = np.cumsum([0, *(len(tests.design.parts_of(column)) for column in columns)])[:-1]
    centres = [effects[column].centre if column in effects else 0 for column in columns]
    return np.asarray(np.add.reduceat(first, starts, axis=1) + centres)  # a basis sums to 1


def _against_survreg(given: RepeatedTests) -> Case:
    tests, entry = given.at_face_value(), given.entry_times
    time, is_exact = tests.visits[tests.visit] - entry[tests.subject], follow_up_of(given).is_exact
    left, right = np.full((2, len(entry)), np.nan)
    is_later_negative = ~tests.positive & (time > 0)
    np.fmax.at(left, tests.subject[is_later_negative], time[is_later_negative])
    right[tests.subject[tests.positive]] = time[tests.positive]
    left = left if is_exact is None else np.where(is_exact, right, left)
    terms = term_columns(at_entry(tests))
    data = pd.DataFrame({"left": left, "right": right} | terms)
    data = data[~tests.is_prevalent].dropna(subset=["left", "right"], how="all")
    formula = f"Surv(left, right, type='interval2') ~ {' + '.join(['1', *terms])}"
    ours = adjusted_ph(formula, data, sensitivity=1, specificity=1, baseline="weibull")
    assert isinstance(ours, AdjustedPHFit)
    converged(ours)
    values = {
        "coefficient": ours.params[list(terms)].set_axis(tests.design.column_names),
        "shape": ours.params[["onset_shape"]],
        "log_likelihood": pd.Series([ours.log_likelihood], ["the maximum"]),
    }
    text = "Perfect tests, a Weibull time from entry and no death, against survreg."
    text += " Those positive at entry are left out." * (tests.prevalence is not None)
    text += " No effect changes with time." * (tests.effects is not None)
    return Case(text, "intervals", data, values, 1e-6, prefix="survreg ", from_reading=None)
