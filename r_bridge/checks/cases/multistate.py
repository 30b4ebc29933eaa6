"""With rates that are constant, or constant between knots, the model is msm's.

msm works out the likelihood at our estimates. It then refits the model, less what it cannot fit.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymissurv.columns.weights import Weights
from pymissurv.errors import Notes, listed
from pymissurv.formula.model import Formula
from pymissurv.models.multistate.fit import MultistateFit, fit_histories
from pymissurv.studies.multistate.covariates import Covariates
from pymissurv.studies.multistate.misreading import Misreading
from pymissurv.studies.repeated.options import BaselineChoice

from ..case import BY_TERM, Checks, Reading, count
from ..reading import texts
from .multistate_msm import evaluated, mean_errors, odds_columns, refitted, why_no_refit


def checks(fit: MultistateFit) -> Checks:
    histories, left = fit._solution.histories, ["the curve, the forecasts and all limits."]
    reading = _reading(fit, left)
    if (histories.shown[histories.rows.is_death].sum(axis=1) > 1).any():
        return Checks(reading, [], ["the model: msm has no death whose state is unknown.", *left])
    simple, lacking = _special_case(fit)
    is_smooth = fit._solution.model.is_smooth
    cases = [evaluated(simple, "the special case") if is_smooth else evaluated(fit, "this fit")]
    if is_smooth:
        left.append("this fit's own likelihood, since msm has no Weibull or spline baseline.")
    if reason := why_no_refit(simple):
        return Checks(reading, cases, [f"the maximum and its errors, since {reason}.", *left])
    if lacking:
        left.append("this fit's own estimates and errors, since msm refits a special case.")
    if odds_columns(simple._solution.histories):
        left.append("each estimate for a formula in `initial` or `misread`, though msm fits them.")
    what = f"A special case, without {listed(lacking)}," if lacking else "The fit itself,"
    return Checks(reading, [*cases, refitted(simple, what)], left)


def _reading(fit: MultistateFit, left: list[str]) -> Reading:
    histories = fit._solution.histories
    rows, main = histories.rows, Formula.parse(fit.formula).right
    is_read = (rows.reading >= 0) & ~rows.is_death
    kinds = pd.Series(rows.reading[is_read]).groupby(rows.subjects.of_row[is_read]).nunique()
    counts = {
        "rows": count(is_read.sum(), "readings"),
        "subjects": count(fit.n, "used"),
        "events": count((kinds > 1).sum(), "subjects whose readings differ"),
        "deaths": count(rows.is_death.sum(), "in all"),
        "time": count(rows.time[is_read].mean(), "mean of the readings"),
    }
    every = [x for x in (*histories.covariates, histories.initial) if isinstance(x, Covariates)]
    others = [node for x in every if x.design.terms != main for node in x.design.terms.variables]
    if others or any(each.covariates for each in histories.misreadings):
        left.append("the designs of the formulas other than the main one.")
    left.append("the rows that msm is given, beyond those counts, since they are our arrays.")
    shared = next((x for x in histories.covariates if x.design.terms == main), None)
    if shared is not None and not shared.changing:
        at_first = shared.matrix[rows.first[:-1]]
        counts[BY_TERM] = pd.Series(at_first.mean(axis=0), shared.design.names)
    design = None if shared is None else shared.design
    return Reading(("read_states",), counts, design, {"others": texts(others)})


def _special_case(fit: MultistateFit) -> tuple[MultistateFit, list[str]]:
    """The nearest fit that msm can repeat, and what it does without."""
    given, misreadings = fit._solution.histories, _plain_misreadings(fit)
    is_smooth = [getattr(each, "degree", 1) > 0 for each in fit._solution.model.baselines]
    unused = {
        "Weibull or spline baselines": any(is_smooth),
        "weights": (given.weights.values != 1).any(),
        "robust errors": given.needs_sandwich,
        "offsets": any(each.offset is not None for each in given.covariates),
    }
    for one, other in zip(given.misreadings, misreadings, strict=True):
        unused[f"'{one.name}' {one.description} (now {other.description})"] = one is not other
    if not (lacking := [name for name, is_there in unused.items() if is_there]):
        return fit, []
    baselines = zip(given.baselines, is_smooth, strict=True)
    simple = replace(
        given,
        misreadings=misreadings,
        covariates=tuple(
            x if x.offset is None else replace(x, offset=None) for x in given.covariates
        ),
        baselines=tuple(BaselineChoice("exponential") if y else x for x, y in baselines),
        weights=Weights(np.ones(given.n)),
        clusters=None,
    )
    return fit_histories(fit.formula, simple, fit._index, fit.conf_level, Notes()), lacking


def _plain_misreadings(fit: MultistateFit) -> tuple[Misreading, ...]:
    """msm has one formula for all, if there are several, and no outside counts. It cannot reach a
    chance of 0, or state one chance of a state while it estimates another.
    """
    given, plain = fit._solution.histories.misreadings, []
    if len(given) > 1 and all(x.covariates and x.covariates is given[0].covariates for x in given):
        return given
    stated = {x.true for x in given if x.stated is not None and np.any(x.stated)}
    stated |= {x.true for x in given if x.study}
    for each, mean in zip(given, mean_errors(fit), strict=True):
        if isinstance(each.stated, float):
            plain.append(each)
        elif each.true in stated or mean == 0:
            plain.append(Misreading.constant((each.true, each.read), each.name, float(mean)))
        elif each.covariates:
            plain.append(replace(each, description="estimated", covariates=None))
        else:
            plain.append(each)
    return tuple(plain)
