"""Live msm: on its own data, and on random structures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymissurv as pm
from tests.support.multistate import fit_msm, msm_data

GRADES = [(1, 2), (2, 3), (1, 4), (2, 4), (3, 4)]
MISGRADED = [(1, 2), (2, 1), (2, 3), (3, 2)]


def real_data(r, name):
    """With the columns id, time and state, and each first row marked as gold."""
    names = {"PTNUM": "id", "ptnum": "id", "years": "time", "months": "time", "days": "time"}
    frame = msm_data(r, name).rename(columns=names)
    return frame.assign(gold=1 * ~frame["id"].duplicated())


def both(r, frame, moves, *, terms=None, misread=(), deaths=(), censor=None, start=None):
    """Our fit and msm's, which starts at these rates, or else at our estimates."""
    terms = terms or {}
    fit = pm.multistate(
        "state ~ 1",
        frame,
        transitions={f"{a} -> {b}": terms.get((a, b)) for a, b in moves},
        misread=[f"{a} as {b}" for a, b in misread],
        gold="gold" if misread else None,
        death=" | ".join(f"state == {each}" for each in deaths) or None,
        unknown=censor,
    )
    size = max(map(max, moves))
    theirs = fit_msm(
        r,
        frame.assign(exact=1 * ((frame["gold"] == 1) | frame["state"].isin(censor or ()))),
        {(a, b): start or fit.params[f"{a}->{b}_rate"] for a, b in moves},
        misread={(a, b): 0.1 if start else fit.params[f"{a} as {b}"] for a, b in misread},
        covariates=terms,
        deathexact=deaths,
        obstrue="exact" if misread else None,
        censor=censor,
        initprobs=np.eye(size)[0] if misread else None,
    )
    return fit, theirs


def check_same(fit, theirs):
    expected = pd.concat(
        [theirs.log_hazard_ratios, theirs.misread, theirs.rates.add_suffix("_rate", axis=0)]
    )
    assert fit.converged
    assert theirs.converged
    assert sorted(expected.index) == sorted(fit.params.index)
    expected = expected.loc[fit.params.index]
    assert fit.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-4)
    assert_allclose((fit.params - expected["estimate"]) / fit.std_errors, 0, atol=0.01)
    assert_allclose(fit.std_errors, expected["se"], rtol=0.01)


def test_psor_with_covariates(r):
    moves = [(1, 2), (2, 3), (3, 4)]
    terms = dict.fromkeys(moves, "~ ollwsdrt + hieffusn")
    check_same(*both(r, real_data(r, "psor").dropna(), moves, terms=terms))


def test_bos(r):
    moves = [(1, 2), (2, 3), (3, 4), (1, 5), (2, 5), (3, 5), (4, 5)]
    frame = real_data(r, "bos").assign(time=lambda d: d["time"] / 12)
    check_same(*both(r, frame, moves, deaths=[5], start=0.2))


@pytest.mark.slow
def test_cav_with_recovery_and_covariates(r):
    terms = {(1, 2): "~ sex + dage", (1, 4): "~ dage", (2, 1): "~ cumrej"}
    moves = [*GRADES, (2, 1), (3, 2)]
    frame = real_data(r, "cav").assign(dage=lambda d: (d["dage"] - 30) / 10)
    check_same(*both(r, frame, moves, terms=terms, deaths=[4], start=0.1))


@pytest.mark.slow
def test_fev_in_grades(r):
    frame = real_data(r, "fev").assign(time=lambda d: d["time"] / 365.25)
    frame["state"] = np.where(frame["fev"] == 999, 4, 3 - np.digitize(frame["fev"], [50, 80]))
    moves = [(1, 2), (2, 1), (2, 3), (3, 2), (2, 4), (3, 4)]
    check_same(*both(r, frame, moves, terms={(1, 2): "~ acute"}, deaths=[4]))


@pytest.fixture(scope="module")
def cav(r):
    return real_data(r, "cav")


@pytest.fixture(scope="module")
def fits(r, cav):
    """msm's stays in R as `cav_`."""
    found = both(r, cav, GRADES, misread=MISGRADED, deaths=[4])
    r("cav_ <- m_; NULL")
    return found


def test_misread_cav(fits):
    check_same(*fits)


def test_observed_moves(r, fits):
    expected = r.numbers("t(msm::statetable.msm(state, PTNUM, msm::cav))").reshape(3, 4)
    assert_array_equal(fits[0].observed_moves, expected)


@pytest.mark.parametrize("state", [1, 2, 3])
def test_states_and_time_in_them(r, fits, state):
    chances = r.numbers(f"msm::pmatrix.msm(cav_, 7)[{state}, ]")
    years = r.numbers(f"msm::totlos.msm(cav_, start = {state}, tot = 7)")
    fit = fits[0]
    assert_allclose(fit.states(7, from_state=state)["probability"], chances, atol=1e-5)
    assert_allclose(fit.time_in_states(7, from_state=state)["estimate"], years, atol=1e-4)


def test_mean_stay(r, fits):
    expected, found = r.frame("msm::sojourn.msm(cav_)"), fits[0].mean_stay()
    assert_allclose(found["estimate"], expected["estimates"], rtol=1e-4)
    assert_allclose(found[["std_err", "lower", "upper"]], expected[["SE", "L", "U"]], rtol=0.01)


def test_state_probabilities(r, fits, cav):
    expected = r.numbers("t(msm::viterbi.msm(cav_)$pstate)").reshape(-1, 4)
    found = fits[0].state_probabilities()
    assert_array_equal(found[["id", "time"]], cav[["id", "time"]])
    # Here msm takes no account of a death's exact time, so only the survivors are comparable.
    lived = cav.groupby("id")["state"].transform("max") < 4
    assert_allclose(found.loc[lived, ["1", "2", "3", "4"]], expected[lived], atol=1e-4)


def random_study(seed):
    """Two to four living states in a line, with some ways back, and up to two deaths."""
    rng = np.random.default_rng(seed)
    living, n_deaths = 2 + seed % 3, seed // 2 % 3
    moves = [(k, k + 1) for k in range(1, living)]
    moves += [(b, a) for a, b in moves if rng.random() < 0.5]
    deaths = list(range(living + 1, living + 1 + n_deaths))
    fatal = [(k, x) for x in deaths for k in range(1, living + 1) if k == living or k == x - living]
    rates = {f"{a} -> {b}": rng.uniform(0.15, 0.4) for a, b in moves}
    rates |= {f"{a} -> {b}": rng.uniform(0.05, 0.12) for a, b in fatal}
    moves += fatal
    misread = [(1, 2), (2, 1)] if seed % 2 else []
    terms = {moves[k]: "~ x + z" for k in rng.permutation(len(moves))[:2]}
    frame = pm.simulate.stages(
        250,
        rates=rates,
        misread={f"{a} as {b}": rng.uniform(0.08, 0.15) for a, b in misread},
        hazard_ratios={f"{a} -> {b}": rng.uniform(0.6, 1.6) for a, b in terms},
        deaths=deaths,
        gap=0.7,
        follow_up=6,
        seed=rng,
    )
    # msm is far quicker where gaps and covariates repeat.
    frame["z"] = rng.choice([-0.5, 1], size=len(frame))
    frame["time"] = np.ceil(frame["time"].diff().clip(0).fillna(0) * 4) / 4
    frame["time"] = frame.groupby("id")["time"].cumsum()
    censor = {99: [living - 1, living]} if seed % 4 > 1 else None
    if censor:
        is_vague = frame["true_state"].isin(censor[99]) & (rng.random(len(frame)) < 0.15)
        frame.loc[is_vague & (frame["gold"] == 0), "state"] = 99
    return frame, moves, {"terms": terms, "misread": misread, "deaths": deaths, "censor": censor}


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=() if k == 3 else pytest.mark.slow) for k in range(12)]
)
def test_random_structures(r, seed):
    frame, moves, options = random_study(seed)
    check_same(*both(r, frame, moves, **options))


def test_piecewise_rates(r):
    rates = {"1 -> 2": 0.3, "2 -> 1": 0.2, "2 -> 3": 0.25}
    frame = pm.simulate.stages(150, rates=rates, shapes={"2 -> 3": 1.5}, follow_up=6, seed=1)
    fit = pm.multistate(
        "state ~ x",
        frame,
        transitions=list(rates),
        death="state == 3",
        baseline="piecewise",
        knots=[2.5],
    )
    r.require("msm")
    r(
        """m_ <- msm::msm(state ~ time, id, d_, rbind(c(0, .3, 0), c(.2, 0, .3), 0),
            deathexact = 3, covariates = ~ x, pci = 2.5, center = FALSE,
            control = list(fnscale = 30, reltol = 1e-14))
        NULL""",
        d_=frame,
    )
    assert fit.log_likelihood == pytest.approx(r.numbers("-m_$minus2loglik / 2").item(), abs=1e-4)
    found = fit.rates([1, 4], newdata=pd.DataFrame({"x": [1]}))
    for period, time in enumerate([1, 4]):
        r(f"q_ <- msm::qmatrix.msm(m_, list(x = 1, `timeperiod[2.5,Inf)` = {period})); NULL")
        for ours, theirs, tolerance in (("estimate", "estimates", 1e-4), ("std_err", "SE", 0.01)):
            expected = r.numbers(f"q_${theirs}[cbind(c(1, 2, 2), c(2, 1, 3))]")
            assert_allclose(found.loc[found["time"] == time, ours], expected, rtol=tolerance)
    expected = r.numbers("msm::pmatrix.msm(m_, 4, t1 = 1, covariates = list(x = 1))[2, ]")
    states = fit.states(5, newdata=pd.DataFrame({"x": [1]}), start=1, from_state=2)
    assert_allclose(states["probability"], expected, atol=1e-5)
