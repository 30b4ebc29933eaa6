"""The closed forms against quadrature, and their derivatives against differences."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pymissurv as pm
from pymissurv.models.referral import bands
from pymissurv.models.referral.distributions import GeneralisedGamma, Normal
from tests.support import referrals
from tests.support.endpoints import QUIET
from tests.support.referrals import FORMULA
from tests.support.studies import jacobian


def logs(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


@settings(max_examples=150)
@given(
    dist=st.sampled_from(["weibull", "gamma", "gengamma", "lognormal"]),
    shape=logs(0.15, 30) | st.sampled_from([1, 0.5, 1 / 3, 1 + 1e-9, 1 - 1e-9, 1.0205]),
    index=logs(0.1, 100),
    log_scale=st.floats(-18, 18),
    where=logs(1e-25, 0.5) | logs(1e-12, 0.5).map(lambda tail: -tail),
    entry_share=logs(1e-6, 1),
    horizon_share=logs(0.2, 5),
    inner=st.lists(st.sampled_from([0.001, 0.1, 0.5, 0.75, 0.99]), unique=True, max_size=3),
)
@example("weibull", 4, 1, 0, 1e-25, 0.9, 1, [0.5])
@example("weibull", 0.2, 1, 0, 1e-9, 0.9, 1, [0.5])
def test_closed_forms(dist, shape, index, log_scale, where, entry_share, horizon_share, inner):
    if dist == "lognormal":
        shape = min(shape, 3)
        made, eta = Normal(shape), log_scale
    else:
        made = GeneralisedGamma(
            *{"weibull": (shape, 1), "gamma": (1, shape)}.get(dist, (shape, index))
        )
        eta = log_scale + np.log(made.index) / made.power
    times = referrals.distribution(dist, log_scale, shape, index)
    exit = max(times.ppf(where) if where > 0 else times.isf(-where), 1e-60)
    entry, horizon, knots = exit * entry_share, exit * horizon_share, np.r_[0, sorted(inner), 1]
    eta, each_band = np.array([eta]), np.eye(len(knots) - 1)

    ours = bands.censored_density(made, eta, knots, np.log([entry]), np.log([exit]))[0, :, 0]
    expected = [referrals.censored_density(times, knots, one, entry, exit) for one in each_band]
    assert_allclose(ours, expected, rtol=1e-7, atol=1e-11 * sum(expected))
    for time, log_time in [(0, -np.inf), (exit, np.log(exit))]:
        ours = bands.referred_and_free(made, eta, knots, np.log([horizon]), np.array([log_time]))
        expected = [
            referrals.referred_and_free(times, knots, one, horizon, time) for one in each_band
        ]
        assert_allclose(ours[0, :, 0], expected, rtol=1e-7, atol=1e-250)


DESIGNS = {
    "weibull": {"shape": 0.8, "coefficients": (3.5, -0.03, -0.4)},
    "gamma": {"shape": 5, "coefficients": (2, -0.03, -0.4)},
    "lognormal": {"shape": 0.6, "coefficients": (3.6, -0.03, -0.4)},
    "gengamma": {"shape": 2, "index": 2, "coefficients": (3.3, -0.03, -0.4)},
}


def cohort(dist, n=150):
    """With horizons that differ, follow-up past them, and dropout."""
    data = pm.simulate.referral_cohort(
        n, dist=dist, extra_follow_up=5, dropout_rate=0.03, seed=2, **DESIGNS[dist]
    )
    return data.assign(u=np.maximum(data["entry"], 15 - data.index % 3))


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("dist", DESIGNS)
def test_the_log_likelihood_and_the_weights_against_quadrature(dist):
    data = cohort(dist)
    fit = pm.referral_regression(FORMULA, data, horizon="u", dist=dist)
    terms, chances, _ = referrals.subject_terms(data, fit.params, dist)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(terms.sum(), abs=1e-7)
    assert fit.population_size == pytest.approx(np.sum(1 / chances))
    assert fit.population.loc["mean of age", "estimate"] == pytest.approx(
        np.average(data["age"], weights=1 / chances)
    )
    p = fit.params
    eta = (p["Intercept"] + data[["age", "alcohol"]] @ p[["age", "alcohol"]]).to_numpy()
    each = referrals.distribution(dist, eta[:, None], p["shape"], p.get("index")).sf([3.3, 41])
    assert_allclose(fit.curve.at([3.3, 41])["survival"], np.average(each, 0, 1 / chances))


@pytest.mark.filterwarnings(QUIET)
@pytest.mark.parametrize("dist", DESIGNS)
def test_score_and_hessian_against_finite_differences(dist):
    fit = pm.referral_regression(FORMULA, cohort(dist), horizon="u", dist=dist)
    likelihood = fit._model.likelihood
    point = fit._best.point + np.random.default_rng(0).uniform(0.02, 0.1, len(fit.params))
    for function in (likelihood, likelihood.ordinary):
        _, score, hessian = function(point)
        assert_allclose(
            score, jacobian(lambda x, f=function: f(x).value, point), rtol=1e-5, atol=1e-5
        )
        assert_allclose(
            hessian,
            jacobian(lambda x, f=function: f(x).gradient, point, 1e-4),
            rtol=1e-4,
            atol=2e-3,
        )


@pytest.mark.slow
@pytest.mark.filterwarnings(QUIET)
def test_the_hybrid_solves_its_equations_and_its_errors_are_their_sandwich():
    knots, data = np.array([0, 0.7, 1]), cohort("weibull", 50)
    fit = pm.referral_regression(FORMULA, data, horizon="u", knots=knots, method="hybrid")

    def terms(x):
        params = fit.params
        params[:] = [*x, 1 - x[-1]]
        return referrals.subject_terms(data, params, "weibull", knots)

    def equations(x):
        """Subjects by equations."""
        full, _, ordinary = np.transpose(jacobian(terms, x, 1e-5), (1, 0, 2))
        return np.column_stack([ordinary[:, :4] / terms(x)[1][:, None], full[:, 4]])

    best = fit.params.to_numpy()[:-1]
    parts = equations(best)
    assert_allclose(parts.sum(axis=0), 0, atol=1e-3)
    influence = np.linalg.solve(jacobian(lambda x: equations(x).sum(axis=0), best, 1e-4), parts.T)
    assert_allclose(fit.covariance.iloc[:-1, :-1], influence @ influence.T, rtol=2e-3)
