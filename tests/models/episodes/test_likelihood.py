"""p_k, q and the priors, against enumeration, SciPy's densities and finite differences."""

from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import pymissurv as pm
from pymissurv.errors import Notes
from pymissurv.formula.table import Table
from pymissurv.models.episodes import weights
from pymissurv.models.episodes.likelihood import Likelihood
from pymissurv.models.episodes.posterior import log_posterior
from pymissurv.studies.episodes import Episodes
from pymissurv.studies.survey import read_survey

WINDOW, DAYS = (1, 7), 9
SCHEDULES = [(-4, -1, 2, 3, 7, 11), (2, 4, 5, 9), (-9, 1, 6), (3,), (-3, 0, 8, 9), (0, 1, 2, 3, 4)]
MASSES = np.random.default_rng(1).dirichlet(np.ones(DAYS))
SENSITIVITIES = {
    "constant": np.full(DAYS, 0.7),
    "falling": 0.9 - 0.06 * np.arange(DAYS),
    "with 0 and 1": np.array([0, 0.5, 1, 0.9, 0.8, 0.3, 0, 0.2, 0.1]),
    "perfect": np.ones(DAYS),
}


def episodes_of(people, window=WINDOW, gap=90):
    rows = [(i, *test) for i, tests in enumerate(people) for test in zip(*tests, strict=True)]
    table = pd.DataFrame(rows, columns=["id", "day", "result"])
    survey = read_survey(Table(table, Notes()), "id", "day", "result", window)
    return Episodes.of(survey, gap).detected()


def enumerate_outcomes(days, sensitivity):
    """The chance of each detected pattern of results, summed over onsets and durations."""
    chances = defaultdict(float)
    for onset, duration in product(range(-25, 15), range(1, DAYS + 1)):
        rates = [sensitivity[day - onset] if 0 <= day - onset < duration else 0 for day in days]
        for results in product([0, 1], repeat=len(days)):
            chance = np.prod([r if y else 1 - r for r, y in zip(rates, results, strict=True)])
            first = results.index(1) if any(results) else 0
            if chance and first and WINDOW[0] <= days[first] <= WINDOW[1]:
                chances[days, results] += chance * MASSES[duration - 1]
    return chances


def all_outcomes(sensitivity):
    return {k: v for days in SCHEDULES for k, v in enumerate_outcomes(days, sensitivity).items()}


def negative_survey():
    return episodes_of([(days, [0] * len(days)) for days in SCHEDULES]).survey


@pytest.mark.parametrize("name", SENSITIVITIES)
def test_the_exact_chances_equal_an_enumeration_and_sum_to_n_t_q(name):
    sensitivity, survey = SENSITIVITIES[name], negative_survey()
    expected, tests = all_outcomes(sensitivity), weights.chances_to_detect(survey)
    each = weights.exact_episodes(episodes_of(expected), sensitivity) @ MASSES
    detected = weights.exact_detection(survey, tests, sensitivity) @ MASSES
    assert_allclose(each, list(expected.values()), rtol=1e-12)
    assert_allclose([detected, each.sum()], sum(expected.values()), rtol=1e-12)
    single = sum(chance for (_, results), chance in expected.items() if sum(results) == 1)
    assert weights.single_positives(survey, tests, sensitivity) @ MASSES == pytest.approx(single)


def at_least(days):
    """The thesis' S: P(D >= days)."""
    return MASSES[max(days, 1) - 1 :].sum()


def test_the_approximate_chances_equal_the_thesis_sums():
    rate, outcomes = 0.7, all_outcomes(SENSITIVITIES["constant"])
    expected = []
    for days, results in outcomes:
        first, last = np.flatnonzero(results)[[0, -1]]
        onsets = range(days[first - 1] + 1, days[first] + 1)
        closing = days[last + 1] if last + 1 < len(days) else 1000
        expected.append(
            sum(at_least(days[last] - b + 1) - rate * at_least(closing - b + 1) for b in onsets)
        )
    rows, _ = weights.approximate_episodes(episodes_of(outcomes), np.full(DAYS, rate))
    assert_allclose(rows @ MASSES, expected, rtol=1e-12)

    total = 0
    for days in SCHEDULES:
        start = max([day for day in days if day < WINDOW[0]], default=days[0])
        for b in range(start + 1, max([d for d in days if 1 <= d <= 7], default=start) + 1):
            first, second, *_ = [*(day for day in days if day >= b), 1000]
            total += rate * at_least(first - b + 1) + (1 - rate) * at_least(second - b + 1)
    survey = negative_survey()
    row = weights.approximate_detection(
        survey, weights.chances_to_detect(survey), np.full(DAYS, rate)
    )
    assert row @ MASSES == pytest.approx(total, rel=1e-12)


def test_the_likelihoods_agree_at_sensitivity_one_reinfections_included():
    reinfected = [((0, 1, 6, 8), (0, 1, 1, 0)), ((0, 1, 3, 7), (0, 1, 0, 1))]
    episodes = episodes_of([*all_outcomes(np.ones(DAYS)), *reinfected], gap=5)
    exact, approximate = (Likelihood.of(episodes, np.ones(DAYS), each, None) for each in (1, 0))
    for name in ("rows", "counts", "detection", "log_factor"):
        assert_allclose(getattr(exact, name), getattr(approximate, name), rtol=1e-12)


def test_episodes_of_one_person_cannot_overlap():
    episodes = episodes_of([((0, 1, 5), (0, 1, 1))], gap=4)
    first, second = weights.exact_episodes(episodes, np.full(DAYS, 0.5))
    # The first ends by day 4: it starts on day 1, or earlier and is missed on day 0.
    assert_allclose(first[:6], 0.5 * np.array([1, 1.5, 2, 2.5, 2, 2]))
    # The second starts on one of days 2 to 5.
    assert_allclose(second[:6], 0.5 * np.array([1, 2, 3, 4, 4, 4]))


def test_summing_out_the_total_equals_the_sum_itself():
    episodes = episodes_of(all_outcomes(SENSITIVITIES["constant"]), window=(-20, 20))
    likelihood = Likelihood.of(
        episodes, SENSITIVITIES["constant"], True, pm.priors.NegativeBinomial(300, 7)
    )
    n, totals = len(episodes), np.arange(len(episodes), 6000)

    def by_summing(logits):
        masses = -np.diff(np.r_[1, np.cumprod(1 - expit(logits)), 0])
        q = likelihood.detection @ masses
        terms = stats.nbinom.pmf(totals, 7, 7 / 307) * stats.binom.pmf(n, totals, q)
        value = likelihood.counts @ np.log(likelihood.rows @ masses / q) + np.log(terms.sum())
        return value, terms / terms.sum(), masses

    one, two = np.random.default_rng(2).normal(-1, 1, (2, DAYS - 1))
    change = likelihood.evaluate(one)[0] - likelihood.evaluate(two)[0]
    assert change == pytest.approx(by_summing(one)[0] - by_summing(two)[0], rel=1e-9)
    _, chances, masses = by_summing(one)
    drawn = likelihood.draw_totals(np.tile(masses, (100_000, 1)), np.random.default_rng(3))
    mean = chances @ totals
    assert_allclose(
        [drawn.mean(), drawn.std()], [mean, np.sqrt(chances @ (totals - mean) ** 2)], 0.01
    )


COVARIANCE = 0.2 * np.eye(4) + 0.1
PRIORS = [
    pm.priors.Smooth(),
    pm.priors.RandomWalk(0.3),
    pm.priors.Independent(),
    pm.priors.Combination([-2, -1, -1.5, 0], COVARIANCE, k=[30, 10, 5, 1]),
    pm.priors.Combination([-2, -1], np.ones((2, 2)), k=[30, 0]),
]


def densities(prior, total=None):
    episodes = episodes_of(all_outcomes(SENSITIVITIES["falling"]))
    likelihood = Likelihood.of(episodes, SENSITIVITIES["falling"], True, total)
    plain, logits = prior._density(DAYS - 1), np.linspace(-2, 0, DAYS - 1)
    return likelihood, [plain, plain.suited_to(logits, likelihood.information(logits))]


@pytest.mark.parametrize("total", [None, pm.priors.NegativeBinomial(80, 5)])
@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_every_gradient_matches_finite_differences(prior, total):
    likelihood, both = densities(prior, total)
    for density in both:
        point = density.start() + np.random.default_rng(4).normal(0, 0.5, len(density.start()))
        differences = [
            log_posterior(likelihood, density, point + step)[0]
            - log_posterior(likelihood, density, point - step)[0]
            for step in 1e-5 * np.eye(len(point))
        ]
        gradient = log_posterior(likelihood, density, point)[1]
        assert_allclose(gradient, np.array(differences) / 2e-5, rtol=1e-6, atol=1e-6)


def stated_density(prior, point, logits):
    """The documented prior, by SciPy, as a density of the logits and what else is unknown."""
    hazards = expit(logits)
    jacobian = np.log(hazards * (1 - hazards)).sum()
    if isinstance(prior, pm.priors.Independent):
        return stats.beta.logpdf(hazards, 0.1, 1.9).sum() + jacobian
    if isinstance(prior, pm.priors.RandomWalk):
        sd = 0.3 * np.log1p(np.exp(point[-1]))
        rise = np.polyfit(np.linspace(-0.5, 0.5, len(logits)), logits, 1)[0]
        line = stats.norm.logpdf(logits.mean(), -3, 1.5) + stats.norm.logpdf(rise, 0, 3)
        steps = stats.norm.logpdf(np.diff(logits, 2), 0, sd).sum()
        return line + steps + stats.expon.logpdf(sd, scale=0.3) + np.log(expit(point[-1]))
    earlier = prior.mean + prior._density(DAYS - 1).root[:4] @ point[-4:]
    k, h = np.pad(prior.k, (0, 4)), np.pad(expit(earlier), (0, 4))
    betas = stats.beta.logpdf(hazards, k * h + 0.1, k * (1 - h) + 1.9).sum()
    return betas + jacobian + stats.multivariate_normal.logpdf(earlier, prior.mean, COVARIANCE)


@pytest.mark.parametrize("prior", PRIORS[1:4], ids=repr)
def test_the_density_in_the_samplers_coordinates_is_the_stated_prior(prior):
    for density in densities(prior)[1]:
        gaps = []
        for seed in range(4):
            point = density.start() + np.random.default_rng(seed).normal(size=len(density.start()))
            logits, value, _ = density.evaluate(point)
            steps = 1e-6 * np.eye(len(point))[: DAYS - 1]
            slopes = [
                density.evaluate(point + s)[0] - density.evaluate(point - s)[0] for s in steps
            ]
            gaps.append(stated_density(prior, point, logits) + np.linalg.slogdet(slopes)[1] - value)
        assert np.ptp(gaps) < 1e-5


def test_prior_curves_have_the_stated_mean():
    curves = pm.priors.Independent().sample(20_000, max_duration=30, seed=1)
    assert_allclose(curves.mean(axis=0), [*0.95 ** np.arange(1, 30), 0], atol=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pm.priors.NegativeBinomial(100, 0), "`size` must be a number above 0"),
        (lambda: pm.priors.Smooth(splines=3), "at least 4"),
        (lambda: pm.priors.Combination([0], [[1]], k=[1, 1]), "no more days in `k`"),
        (lambda: pm.priors.Combination([0, 0], [[1, 2], [2, 1]], k=[1]), "negative eigenvalue"),
        (lambda: pm.priors.Combination([0, 0], [[1]], k=[1]), "2 by 2"),
    ],
)
def test_a_bad_prior_is_refused(make, message):
    with pytest.raises(pm.DataError, match=message):
        make()


def test_reduced_rows_hardly_move_a_large_likelihood_and_give_way_far_from_their_examples():
    rng = np.random.default_rng(1)
    exact = Likelihood(rng.random((5000, 120)) ** 8, np.ones(5000), rng.random(120), 0, None)
    shapes = np.cos(np.arange(6)[:, None] * np.linspace(0, np.pi, 119))
    examples, others = -3 + rng.normal(0, 0.05, (2, 300, 6)) @ shapes
    quick = exact.for_sampling(np.full(119, -3.0), examples)
    assert len(quick.reduced.basis) < 40
    errors = []
    for logits in others:
        (value, gradient), (rough, of_rough) = exact.evaluate(logits), quick.evaluate(logits)
        errors.append(abs(rough - value))
        assert_allclose(shapes @ of_rough, shapes @ gradient, atol=1e-2)
    assert 0 < np.median(errors) <= max(errors) < 1e-3
    for far in (others[0] + 5, others[0] + rng.normal(0, 0.05, 119)):
        assert quick.evaluate(far)[0] == exact.evaluate(far)[0]
