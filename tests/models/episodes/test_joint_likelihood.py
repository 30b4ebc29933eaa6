"""The joint likelihood, against enumeration, quadrature, the plain likelihood and differences."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit, logit

import pymissurv as pm
from pymissurv.inference.nuts import Sampling
from pymissurv.models.episodes.joint import TotalTerm
from pymissurv.models.episodes.likelihood import Likelihood
from pymissurv.models.episodes.posterior import DurationModel
from pymissurv.models.episodes.target import Target, conditional_of, unknowns_of
from pymissurv.models.episodes.unknowns import Falling
from pymissurv.studies.groups import Groups
from tests.models.episodes.test_likelihood import (
    DAYS,
    SCHEDULES,
    SENSITIVITIES,
    WINDOW,
    episodes_of,
)

RNG = np.random.default_rng(5)
MASSES = RNG.dirichlet(np.ones(DAYS), 2)
CURVES = MASSES[:, ::-1].cumsum(axis=1)[:, ::-1].copy()
ONSETS = np.arange(WINDOW[1], WINDOW[0] - DAYS, -1)
LOG_INCIDENCE = RNG.normal(0, 0.5, len(ONSETS))
KNOTS = (0, 3, 6)
TOTAL = pm.priors.NegativeBinomial(80, 5)


def outcomes(days, masses, sensitivity):
    """The chance of each detected pattern of results, summed over onsets and durations."""
    chances = defaultdict(float)
    for (onset, log), duration in product(zip(ONSETS, LOG_INCIDENCE, strict=True), range(DAYS)):
        rates = [sensitivity[day - onset] if 0 <= day - onset <= duration else 0 for day in days]
        for results in product(*([0, 1] if rate else [0] for rate in rates)):
            chance = np.prod([r if y else 1 - r for r, y in zip(rates, results, strict=True)])
            first = results.index(1) if any(results) else 0
            if chance and first and WINDOW[0] <= days[first] <= WINDOW[1]:
                chances[days, results] += chance * masses[duration] * np.exp(log)
    return chances


def model_of(people, sensitivity, gap=90, **options):
    sampling = Sampling(1, 10, 50, 0.9, seed=1)
    episodes = episodes_of(people, gap=gap)
    return DurationModel(
        episodes, sensitivity, True, pm.priors.Smooth(5), None, sampling, **options
    )


def two_groups(sensitivity, **options):
    """A person for each possible outcome, in groups with their own curves and schedules."""
    found = [
        {k: v for days in schedules for k, v in outcomes(days, masses, sensitivity).items()}
        for schedules, masses in zip([SCHEDULES, SCHEDULES[:3]], MASSES, strict=True)
    ]
    groups = Groups(np.repeat([0, 1], list(map(len, found))), ("a", "b"))
    people = [*found[0], *found[1]]
    return model_of(people, sensitivity, has_trend=True, groups=groups, **options), found


def enumerated(found, sensitivity):
    """Each group's p_k and q."""
    for people, masses in zip(found, MASSES, strict=True):
        own = {days: outcomes(days, masses, sensitivity) for days in {x for x, _ in people}}
        detected = np.mean([sum(own[days].values()) for days, _ in people]) / 7
        yield [own[days][days, results] for days, results in people], detected


@pytest.mark.parametrize("name", SENSITIVITIES)
def test_the_chances_equal_an_enumeration_in_an_uneven_epidemic(name):
    sensitivity = SENSITIVITIES[name]
    model, found = two_groups(sensitivity)
    exact, shared = conditional_of(model, 3), np.append(sensitivity, LOG_INCIDENCE)
    chances, detected = zip(*enumerated(found, sensitivity), strict=True)
    assert_allclose(np.hstack(exact.chances(CURVES, shared)), np.hstack(chances), rtol=1e-12)
    assert_allclose(exact.detected(CURVES, shared), detected, rtol=1e-12)


@pytest.mark.parametrize(("degree", "tolerance"), [(3, 1e-3), (5, 1e-9)])
def test_the_likelihood_equals_an_enumeration_away_from_the_first_guess(degree, tolerance):
    guess, moved = (np.interp(range(DAYS), KNOTS, x) for x in ([0.8, 0.7, 0.6], [0.9, 0.6, 0.45]))
    model, found = two_groups(guess, knots=KNOTS)
    expected = sum(np.log(np.divide(*pair)).sum() for pair in enumerated(found, moved))
    exact, shared = conditional_of(model, degree), np.append(moved, LOG_INCIDENCE)
    assert_allclose(
        [exact.value(CURVES, shared), exact.evaluate(CURVES, shared)[0]], expected, 0, tolerance
    )


@pytest.mark.parametrize("total", [None, TOTAL])
def test_with_nothing_estimated_it_is_the_plain_likelihood_reinfections_included(total):
    sensitivity = SENSITIVITIES["falling"]
    people = [*outcomes(SCHEDULES[1], MASSES[0], sensitivity), ((0, 1, 3, 7), (0, 1, 0, 1))]
    model = replace(model_of(people, sensitivity, gap=6), total=total)
    target = Target.plain(model, conditional_of(model, 3), unknowns_of(model))
    plain, gaps = Likelihood.of(model.episodes, sensitivity, True, total), []
    for point in RNG.normal(size=(3, len(target.origin))):
        values, prior, _ = target.unknowns.evaluate(target.centre + point)
        gaps.append(target(point)[0] - prior - plain.evaluate(values.logits[0])[0])
    assert np.ptp(gaps) < 1e-10


def test_integrating_out_the_total_equals_quadrature():
    model, _ = two_groups(SENSITIVITIES["constant"])
    exact, gaps = conditional_of(model, 3), []
    shared, counts = np.append(model.sensitivity, LOG_INCIDENCE), exact.counts
    for curves, share in [(CURVES, 0.6), (CURVES[::-1].copy(), 0.5), (CURVES**2, 0.7)]:
        detected, shares = exact.detected(curves, shared), np.array([share, 1 - share])

        def density(seen, shares=shares, detected=detected):
            """Of the log of the number expected to be seen, and so over `seen`."""
            started = (seen * shares / detected).sum()
            prior = stats.gamma.pdf(started, 5, scale=80 / 5) * started
            return prior * stats.poisson.pmf(counts, seen * shares).prod() / seen

        expected = integrate.quad(density, 1, 400, epsabs=0, points=[counts.sum()])[0]
        term = TotalTerm(TOTAL, counts.sum(), exact.detections)
        value = term.evaluate(curves, shared, np.log(shares))[0] + counts @ np.log(shares)
        gaps.append(value - np.log(expected))
    assert np.ptp(gaps) < 1e-7


@pytest.fixture(scope="module")
def targets():
    guess = np.interp(range(DAYS), KNOTS, [0.8, 0.7, 0.6])
    model = replace(two_groups(guess, knots=KNOTS)[0], total=TOTAL)
    target = Target.of(model, 3)
    return target, target.expanded(model)


def test_every_gradient_matches_finite_differences(targets):
    for target in targets:
        point = np.random.default_rng(6).normal(0, 0.5, len(target.origin))
        steps = 1e-5 * np.eye(len(point))
        differences = [(target(point + x)[0] - target(point - x)[0]) / 2e-5 for x in steps]
        assert_allclose(target(point)[1], differences, rtol=1e-5, atol=1e-6)


def test_the_stand_in_touches_the_likelihood_at_the_mode(targets):
    exact, quick = targets
    assert_allclose(quick(quick.origin)[1], exact(exact.origin)[1], atol=1e-6)


def test_the_sensitivity_never_rises_and_has_the_stated_prior():
    prior, gaps = Falling.of(np.array(KNOTS), DAYS, np.array([3])), []
    for point in RNG.normal(0, 1.5, (5, 4)):
        curve, density, _ = prior.evaluate(point)
        assert (np.diff(curve) <= 0).all()
        root = np.sqrt(logit(curve[0]) - logit(curve[-1]))
        stated = (
            stats.norm.logpdf(logit(curve[3]), 1, 1.5) + stats.norm.logpdf(point[2:], 0, 0.7).sum()
        )
        stated += stats.halfnorm.logpdf(root, scale=1.5**0.5) + np.log(expit(point[1]))
        gaps.append(density - stated)
    assert np.ptp(gaps) < 1e-8
