"""An onset that is known only to an interval."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import pymissurv as pm
from benchmarks.papers import uncertain_onset as simulation
from pymissurv.models.referral.estimate import METHODS
from tests.models.referral.test_likelihood import DESIGNS
from tests.support import referrals
from tests.support.endpoints import QUIET
from tests.support.referrals import FORMULA
from tests.support.studies import jacobian

pytestmark = pytest.mark.filterwarnings(QUIET)

TIMES = ["entry", "time", "u", "earliest", "latest"]
KNOTS = np.array([0, 0.7, 1])
DATA = pm.simulate.referral_cohort(300, horizon=30, onset_width=12, seed=3)


def fit(data=DATA, formula=FORMULA, **options):
    usual = {"horizon": "u", "onset": ("earliest", "latest"), "knots": KNOTS}
    return pm.referral_regression(formula, data, **usual | options)


FIT = fit()


def awkward(dist, size):
    """With dropout, follow-up past the horizon, and intervals from narrow to past the horizon."""
    design = {"extra_follow_up": 5, "dropout_rate": 0.05, "horizon": 10, "onset_width": 12}
    data = pm.simulate.referral_cohort(300, dist=dist, seed=2, **design, **DESIGNS[dist])[:size]
    width = np.resize([0.01, 3, 12, 25], size)
    earliest = data["onset"] - width * np.random.default_rng(1).uniform(size=size)
    data = data.assign(earliest=earliest, latest=earliest + width)
    return data.assign(**data[TIMES].add(1950 + data.index, axis=0))


def reference(data, params, dist, knots):
    rows = [referrals.uncertain_terms(row, params, dist, knots) for row in data.itertuples()]
    return np.transpose(rows)


@pytest.mark.parametrize("dist", DESIGNS)
def test_the_likelihood_and_weights_against_the_other_order_of_integration(dist):
    data = awkward(dist, 40)
    result = fit(data, dist=dist, knots=referrals.KNOTS)
    terms, chances, _ = reference(data, result.params, dist, referrals.KNOTS)
    assert result.converged
    assert result.log_likelihood == pytest.approx(terms.sum(), abs=1e-5)
    assert result.population_size == pytest.approx(np.sum(1 / chances), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dist", ["weibull", "lognormal"])
def test_the_likelihood_against_adaptive_quadrature_over_onset(dist):
    data, total = awkward(dist, 12), 0
    result = fit(data, "Surv(entry, time, status) ~ 1", dist=dist)
    times = referrals.distribution(dist, *result.params.iloc[:2])
    chances = result.params.to_numpy()[2:]

    def term(onset, row):
        entry, exit = row.entry - onset, row.time - onset
        if not row.status:
            return referrals.censored_density(times, KNOTS, chances, entry, exit)
        return times.pdf(exit) / exit * (chances / np.diff(KNOTS))[int(entry / exit > KNOTS[1])]

    def included(onset, row):
        return referrals.referred_and_free(times, KNOTS, chances, row.u - onset, 0)

    for row in data.itertuples():
        kink = (row.entry - KNOTS[1] * row.time) / (1 - KNOTS[1])
        for sign, function, end in [(1, term, row.entry), (-1, included, row.u)]:
            ends = row.earliest, min(row.latest, end)
            total += sign * np.log(quad(function, *ends, (row,), epsabs=0, points=[kink])[0])
    assert result.log_likelihood == pytest.approx(total, abs=1e-6)


def test_score_and_hessian_against_finite_differences():
    result = fit(awkward("weibull", 40))
    likelihood = result._model.likelihood
    point = result._best.point + np.random.default_rng(0).uniform(0.02, 0.1, len(result.params))
    for function in (likelihood, likelihood.ordinary):
        _, score, hessian = function(point)
        assert_allclose(score, jacobian(lambda x, f=function: f(x).value, point), 1e-5, 1e-5)
        slopes = jacobian(lambda x, f=function: f(x).gradient, point, 1e-4)
        assert_allclose(hessian, slopes, 1e-4, 2e-3)


@pytest.mark.slow
def test_the_hybrid_solves_its_equations():
    data = awkward("gamma", 40)
    result = fit(data, dist="gamma", method="hybrid")

    def terms(x):
        params = pd.Series([*x, 1 - x[-1]], result.params.index)
        return reference(data, params, "gamma", KNOTS)

    best = result.params.to_numpy()[:-1]
    full, _, ordinary = np.transpose(jacobian(terms, best, 1e-5), (1, 0, 2))
    parts = np.column_stack([ordinary[:, :4] / terms(best)[1][:, None], full[:, 4]])
    assert_allclose(parts.sum(axis=0) / np.linalg.norm(parts, axis=0), 0, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_known_onset_is_the_special_case(method):
    since = DATA.assign(**DATA[TIMES].sub(DATA["onset"], axis=0))
    known = fit(since, onset=None, method=method)
    # In the last, only some onsets are uncertain.
    for latest in ("onset", "onset + 1e-7", "onset + 1e-7 * alcohol"):
        result = fit(onset=("onset", latest), method=method)
        assert result.log_likelihood == pytest.approx(known.log_likelihood, abs=1e-5)
        assert_allclose(result.params, known.params, rtol=1e-5)
        assert_allclose(result.std_errors, known.std_errors, rtol=1e-4)
    assert_allclose(result.curve.at([10, 30]), known.curve.at([10, 30]), rtol=1e-4)


def test_the_origin_and_the_unit_do_not_matter():
    from_referral = DATA.assign(**DATA[TIMES].sub(DATA["entry"], axis=0))
    as_durations = DATA.assign(**{x: pd.to_timedelta(DATA[x], unit="D") for x in TIMES})
    for data in (from_referral, as_durations, DATA.sample(frac=1, random_state=1)):
        assert_allclose(fit(data).params, FIT.params, rtol=1e-6)
    for onset in ((0, 12), ["0", "latest"], ("latest - 12", 12.0)):
        assert_allclose(fit(onset=onset).params, FIT.params, rtol=1e-9)
    shift = np.r_[np.log(365), np.zeros(5)]
    assert_allclose(fit(DATA.assign(**DATA[TIMES] * 365)).params, FIT.params + shift, rtol=1e-6)


def test_a_profile_limit_held_as_an_offset_loses_1_92():
    limit = FIT.profile_intervals("alcohol").iloc[0]["lower"]
    held = fit(formula=f"Surv(entry, time, status) ~ age + offset({limit:.12f} * alcohol)")
    assert FIT.log_likelihood - held.log_likelihood == pytest.approx(1.920729, abs=1e-4)


def test_a_resample_is_fitted_as_its_rows_would_be():
    counts = np.random.default_rng(1).poisson(size=FIT.n)
    drawn = fit(DATA.loc[FIT._cohort.rows.repeat(counts)].reset_index())
    refit = pickle.loads(pickle.dumps(FIT))._resampling()[0]
    assert_allclose(refit(1.0 * counts)["parameters"], drawn.params, rtol=1e-5)


def test_the_naive_results_count_from_the_midpoint_and_say_so():
    middle = np.minimum(DATA["latest"], DATA["entry"]) / 2
    known = fit(DATA.assign(**DATA[TIMES].sub(middle, axis=0)), onset=None)
    assert_allclose(FIT.naive_params, known.naive_params)
    pd.testing.assert_frame_equal(FIT.naive.to_frame(), known.naive.to_frame())
    assert "count from the midpoint" in repr(FIT)
    assert "onset is uniform within its interval" in str(FIT.methods())
    with pytest.raises(pm.DataError, match="different times, events, horizons or onsets"):
        FIT.likelihood_ratio_test(fit(formula="Surv(entry, time, status) ~ age", onset=(0, 13)))


@pytest.mark.parametrize(
    ("latest", "words"),
    [
        (np.minimum(DATA["latest"], DATA["entry"]), "equals the time of referral"),
        (np.minimum(DATA["u"], DATA["time"]), "equals the time of the event"),
        (DATA["entry"] - 1 / 365, "is a fixed while before the time of referral"),
    ],
)
def test_an_interval_that_was_cut_by_the_follow_up_warns(latest, words):
    with pytest.warns(pm.FitWarning) as caught:
        fit(DATA.assign(latest=latest))
    assert any(words in str(each.message) for each in caught)


def test_a_missing_onset_is_dropped_aloud():
    with pytest.warns(pm.FitWarning, match="latest"):
        assert fit(DATA.assign(latest=DATA["latest"].mask(DATA.index == 3))).n == FIT.n - 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onset": ("latest", "earliest")}, "'latest' is after 'earliest'.*Swap them"),
        ({"onset": ("entry + 1", "entry + 2")}, "is at or after referral"),
        ({"onset": ("entry", "entry")}, "is at or after referral"),
        ({"onset": (-np.inf, 12)}, "infinite"),
        ({"onset": (0, np.inf)}, "infinite"),
        ({"onset": ("first", "latest")}, "no column 'first'"),
        *(({"onset": x}, "must be a pair") for x in ("onset", 3, (0, 1, 2), (None, "latest"))),
        ({"horizon": 20}, "after the horizon.*on the scale of the Surv"),
        ({"data": DATA.assign(latest=pd.Timestamp("2001"))}, "'latest' holds dates"),
        ({"data": DATA.assign(latest=pd.Timedelta(days=12))}, "durations"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pm.DataError, match=message):
        fit(**options)


@pytest.mark.simulation
def test_the_fit_is_unbiased_where_the_midpoint_is_not():
    data = pm.simulate.referral_cohort(60_000, onset_width=12, seed=1)
    data["middle"] = np.minimum(data["latest"], data["entry"]) / 2
    truth = pd.Series(simulation.PARAMETERS)
    ours, midpoint = (
        ((each.params - truth) / each.std_errors).abs().dropna()
        for each in (fit(data, knots=referrals.KNOTS, onset=x) for x in [(0, 12), ["middle"] * 2])
    )
    assert ours.max() < 2.5
    assert midpoint["shape"] > 5
