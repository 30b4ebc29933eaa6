"""States against a million simulated lives, and ratios of risk against the delta method."""

from functools import cache, partial

import numpy as np
import pandas as pd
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
LIVES, TIMES = 1_000_000, np.array([3.0, 5.0])
FITS = {
    "visits": (VISITS, {}),
    "own times": (NO_DEATH, {"baseline": "weibull"}),
    "death": ({}, DEATH | {"baseline": "piecewise", "knots": [3.5]}),
}
NEW = pd.DataFrame({"arm": [1, 0], "x": [1.5, -0.5], "site": "a"})
REQUESTS = {
    "everyone": {},
    "by arm": {"by": "arm"},
    "levels, later": {"by": "x", "levels": [0.5], "start": 1},
    "new people": {"newdata": NEW},
    "later": {"start": 2},
    "free at entry": {"from_state": "alive and free"},
}
ILL = {"newdata": NEW, "start": 2, "from_state": "alive after onset"}


@cache
def fitted(name):
    """The fit, its options, and the total weight of each kind of subject."""
    design, options = FITS[name]
    tests, options = cohort(900, **design), KNOWN | PREVALENT | STEPS | options
    fit = pm.adjusted_ph("result ~ arm + x", tests, weights="w", **options)
    assert fit.converged
    kinds = tests.drop_duplicates("id").groupby(["arm", "x"], as_index=False)["w"].sum()
    return fit, options, kinds.assign(site="a")


def groups(kinds, request):
    if "newdata" in request:
        return [NEW.iloc[[k]].assign(w=1) for k in range(len(NEW))]
    if "by" in request:
        return [kinds.assign(**{request["by"]: x}) for x in request.get("levels", (0, 1))]
    return [kinds]


def simulated(name, group, request, rng):
    """For the chances and then the times spent: means and their errors, by times and states."""
    (fit, options, _), start, lives = fitted(name), request.get("start", 0), []
    counts = rng.multinomial(LIVES, group["w"] / group["w"].sum())
    for own, count in zip(group.to_dict("records"), counts, strict=True):
        person = Person(fit.params, own, options)
        is_stated = "start" in request or "from_state" in request
        ill = request.get("from_state") == "alive after onset" if is_stated else person.prevalence
        lives.append(person.lives(count, rng, start, ill))
    onset, death = np.hstack(lives)
    never, is_ill = np.full(LIVES, np.inf), onset < np.inf
    spells = [(np.full(LIVES, start), np.minimum(onset, death)), (onset, death)]
    if "death" in options:
        spells += [
            (np.where(is_ill, np.inf, death), never),
            (np.where(is_ill, death, np.inf), never),
        ]
    chances = [(a <= t) & (t < b) for t in TIMES for a, b in spells]
    spent = [(np.minimum(b, t) - a).clip(0) for t in TIMES for a, b in spells]
    return [[(x.mean(), x.std() / np.sqrt(LIVES)) for x in each] for each in (chances, spent)]


@pytest.mark.parametrize(
    ("name", "asked"),
    [
        *(
            pytest.param(name, asked, id=f"{name}-{text}", marks=[pytest.mark.slow] * (k % 2))
            for name in FITS
            for k, (text, asked) in enumerate(REQUESTS.items())
        ),
        pytest.param("death", ILL, id="death-already ill"),
    ],
)
def test_states_and_times_in_them_equal_a_simulation(name, asked):
    (fit, _, kinds), rng = fitted(name), np.random.default_rng(1)
    expected = np.hstack([simulated(name, each, asked, rng) for each in groups(kinds, asked)])
    found = (
        fit.states(TIMES, **asked)["probability"],
        fit.time_in_states(TIMES, **asked)["estimate"],
    )
    assert (np.abs(found - expected[..., 0]) <= 4 * expected[..., 1] + 1e-9).all()


def risks(params, options, group, *, is_incident=False):
    """The mean chances of onset by `TIMES`, and their variance over samples of subjects."""
    grid, own_risks, shares = np.linspace(0, TIMES[-1], 501), [], []
    for own in group.to_dict("records"):
        person = Person(params, own, options)
        onset, death = (np.diff(person.exposure(k, 0, grid)) for k in (0, 1))
        incidence = np.cumsum(-np.diff(person.free(0, grid)) * onset / (onset + death))
        ill = 0 if is_incident else person.prevalence
        own_risks.append(ill + (1 - ill) * np.interp(TIMES, grid[1:], incidence))
        shares.append(1 - person.prevalence if is_incident else 1)
    weights = group["w"].to_numpy() * shares
    mean = np.average(own_risks, axis=0, weights=weights)
    return mean, weights * shares @ (own_risks - mean) ** 2 / weights.sum() ** 2


def delta_method(fit, function):
    """The value and its standard error."""
    steps = np.diag(1e-3 * fit.std_errors)
    changes = [function(fit.params + step) - function(fit.params - step) for step in steps]
    jacobian = np.transpose(changes) / (2 * np.diag(steps))
    return function(fit.params), np.sqrt(np.diag(jacobian @ fit.covariance.to_numpy() @ jacobian.T))


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("is_incident", [False, True])
def test_the_curves_equal_the_delta_method(name, is_incident):
    fit, options, kinds = fitted(name)
    read = partial(risks, options=options, group=kinds, is_incident=is_incident)
    risk, error = delta_method(fit, lambda params: read(params)[0])
    error = np.sqrt(error**2 + read(fit.params)[1])
    found = (fit.incident_curve if is_incident else fit.curve).at(TIMES)
    assert_allclose(found["survival"], 1 - risk, atol=1e-5)
    assert_allclose(found["std_err"], error, rtol=2e-3)


@pytest.mark.parametrize("name", FITS)
def test_the_ratio_of_risks_equals_the_delta_method(name):
    fit, options, kinds = fitted(name)

    def log_ratio(params):
        first, second = (risks(params, options, kinds.assign(arm=arm))[0] for arm in (0, 1))
        return np.log(second / first)

    log, error = delta_method(fit, log_ratio)
    found = fit.curves_by("arm").compare(TIMES, scale="ratio").query("measure == 'risk'")
    assert_allclose(found["estimate"], np.exp(log), rtol=1e-4)
    assert_allclose(found["std_err"], np.exp(log) * error, rtol=2e-3)
    limits = np.exp(log + np.outer([-1.959964, 1.959964], error))
    assert_allclose(found[["lower", "upper"]].T, limits, rtol=1e-3)
