"""Disease at entry, steps and a rising sensitivity, against a sum over every time of onset."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymissurv as pm
from tests.support.screening import (
    DEATH,
    KNOWN,
    NO_DEATH,
    PREVALENT,
    STEPS,
    VISITS,
    Person,
    cohort,
)

pytestmark = pytest.mark.filterwarnings("ignore::pymissurv.FitWarning")
SCHEDULES = {
    "visits": (VISITS, {"baseline": "visits"}),
    "own times": (NO_DEATH, {"baseline": "piecewise", "knots": [3.5]}),
    "death": ({}, DEATH | {"baseline": "weibull"}),
}
# "rise" lists the values of a SinceOnset, and "strata" and "late" change the formula and the data.
RISE, ESTIMATED_RISE = {"rise": [0.6, 0.75, 0.9]}, {"rise": ["estimate", 0.8, "estimate"]}
ESTIMATED = {"sensitivity": "estimate", "specificity": "estimate"}
DESIGN = {"late": True, "strata": True, "weights": "w", "gold": "gold"}
CASES = {
    "prevalence": PREVALENT,
    "steps": STEPS,
    "rise": RISE,
    "all three": PREVALENT | STEPS | RISE,
    "late entry": PREVALENT | STEPS | RISE | {"late": True},
    "strata, weights and gold": PREVALENT | STEPS | RISE | DESIGN,
    "the same with no prevalence": {"time_varying": {"arm": [3]}} | RISE | DESIGN,
    "estimated rise": PREVALENT | ESTIMATED_RISE | {"specificity": "estimate"},
    "estimated rise, with the rest": PREVALENT | STEPS | ESTIMATED_RISE | DESIGN,
    "estimated accuracies": PREVALENT | STEPS | ESTIMATED | {"gold": "gold"},
    "dependent errors": PREVALENT | STEPS | DESIGN | {"error_correlation": 0.2},
}
QUICK = ("all three", "strata, weights and gold", "estimated rise", "dependent errors")


@cache
def case(schedule, name):
    """The fit, and the log-likelihood as a function of its parameters."""
    design, options = SCHEDULES[schedule]
    options = KNOWN | options | CASES[name]
    if "prevalent" not in options:
        design = design | {"prevalence": None}
    if values := options.pop("rise", None):
        times = None if schedule == "visits" else [0.7, 2.2]
        options["sensitivity"] = pm.SinceOnset(values, times=times)
        design = design | {"sensitivity": pm.SinceOnset(RISE["rise"], times=times or [1, 2])}
    tests = cohort(500, is_late=options.pop("late", False), **design).dropna(subset="result")
    formula = "result ~ arm + x" + " + strata(site)" * options.pop("strata", False)
    fit = pm.adjusted_ph(formula, tests, entry="entry", **options)
    subjects = [
        (rows.iloc[0].to_dict(), {k: rows[k].to_numpy() for k in ("time", "result", "gold")})
        for _, rows in tests.groupby("id")
    ]

    def log_likelihood(params):
        people, total = {}, 0
        for own, rows in subjects:
            if (kind := (own["arm"], own["x"], own["site"])) not in people:
                people[kind] = Person(params, own, options)
            weight = own["w"] if "weights" in options else 1
            total += weight * np.log(people[kind].likelihood(own | rows))
        return total

    return fit, log_likelihood


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in CASES]
)
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_the_likelihood_equals_brute_force(schedule, name):
    fit, log_likelihood = case(schedule, name)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(log_likelihood(fit.params), abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("schedule", "name"),
    [("visits", "all three"), ("own times", "estimated rise"), ("death", "prevalence")],
)
def test_the_fit_is_the_maximum_and_its_errors_are_the_curvature(schedule, name):
    fit, log_likelihood = case(schedule, name)
    assert (fit.std_errors > 0).all()  # so that nothing is at a bound
    size = 1e-3  # in standard errors
    steps, hessian = np.diag(size * fit.std_errors), np.zeros((len(fit.params),) * 2)
    here = log_likelihood(fit.params)
    for i, j in combinations_with_replacement(range(len(steps)), 2):
        up, down = (log_likelihood(fit.params + sign * (steps[i] + steps[j])) for sign in (1, -1))
        assert abs(up - down) / size < 0.01
        hessian[i, j] = hessian[j, i] = up + down - 2 * here
    diagonal = np.diag(hessian) / 4
    hessian = (hessian - diagonal - diagonal[:, None]) / 2
    errors = np.sqrt(np.diag(steps @ np.linalg.inv(-hessian) @ steps))
    assert_allclose(fit.std_errors, errors, rtol=1e-3)
