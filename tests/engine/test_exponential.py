"""The matrix exponential and its derivatives, against scipy and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import poisson

from pymissurv.engine.chain import Chain
from pymissurv.engine.exponential import Flow, Transitions
from pymissurv.engine.moves import LinearPredictor, Stage

CHAIN = Flow(4, ((0, 1), (1, 2), (2, 3)))
FLOWS = {
    "chain": CHAIN,
    "to and fro": Flow(4, ((0, 1), (1, 0), (1, 2), (2, 1), (0, 3), (2, 3))),
    "cycle": Flow(3, ((0, 1), (1, 2), (2, 0))),
    "unseen deaths": Flow(4, ((0, 1), (1, 0), (0, 2), (1, 2), (1, 3)), unseen=(2, 3)),
}


def transitions(flow, integrals):
    """`integrals` is moves by spans. Each move has one parameter, which is added to them."""
    ones = np.ones((1, integrals.shape[1]))
    arguments = [LinearPredictor(ones, np.array([k]), x) for k, x in enumerate(integrals)]
    return Transitions(flow, arguments, np.arange(integrals.shape[1]))


def unit(flow, move):
    source, target = flow.moves[move]
    matrix = np.zeros((flow.size, flow.size))
    matrix[source, [source, target]] = -1, 1
    return matrix


def exponent(flow, integrals):
    return sum(x * unit(flow, k) for k, x in enumerate(integrals))


@pytest.mark.parametrize("name", FLOWS)
def test_values(name):
    flow, rng = FLOWS[name], np.random.default_rng(1)
    integrals = 10 ** rng.uniform(-5, 2, (len(flow.moves), 150))
    integrals[rng.random(integrals.shape) < 0.1] = 0
    expected = np.array([expm(exponent(flow, each)) for each in integrals.T])
    expected[..., list(flow.unseen)] = 0
    assert_allclose(transitions(flow, integrals).matrices(), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("integral", [0, 1e-30, 1e-8, 0.3, 5, 600])
def test_equal_rates_give_poisson_chances_to_full_precision(integral):
    found = transitions(CHAIN, np.full((3, 1), float(integral))).matrices()[0, 0]
    expected = [*poisson.pmf([0, 1, 2], integral), poisson.sf(2, integral)]
    assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize(("out", "back"), [(1e-2, 1e2), (1e4, 1), (1e9, 3e9), (1e-6, 1e12)])
def test_two_states_at_extreme_rates(out, back):
    found = transitions(Flow(2, ((0, 1), (1, 0))), np.array([[out], [back]], float)).matrices()[0]
    moved = -np.expm1(-out - back) * np.array([out, back]) / (out + back)
    assert_allclose([found[0, 1], found[1, 0]], moved, rtol=1e-12)
    assert_allclose(found.sum(axis=1), 1, rtol=1e-15)


def test_a_slow_move_keeps_its_precision_beside_a_fast_span():
    slow, fast = 1e-3, 1e7
    integrals = np.array([[slow, fast], [fast, fast], [0, 0]])
    found = transitions(CHAIN, integrals).matrices()[0, 0]
    assert_allclose(found[:2], np.exp(-slow) * np.array([1, slow / (fast - slow)]), rtol=1e-8)


def test_tallies_add_up_time():
    rate, length = np.array([1e-6, 0.5, 40]), np.array([2.0, 3, 5])
    flow = Flow(4, ((0, 1), (0, 2), (1, 3)), tallies=2)
    found = transitions(flow, np.array([rate * length, length, length])).matrices()[:, 0]
    stayed = -np.expm1(-rate * length) / rate
    assert_allclose(found[:, 2:], np.transpose([stayed, length - stayed]), rtol=1e-9)


@pytest.mark.parametrize("name", FLOWS)
@pytest.mark.parametrize("size", [0, 0.01, 1, 10])
def test_derivatives(name, size):
    """They are the corner blocks of larger exponentials (Van Loan, 1978)."""
    flow, rng, n = FLOWS[name], np.random.default_rng(2), 3
    count, zero = len(flow.moves), np.zeros((flow.size, flow.size))
    integrals = size * rng.random((count, n))
    start, end = np.zeros((2, 2 * flow.size, n))
    start[: flow.size], end[: flow.size] = rng.random((2, flow.size, n))
    end[list(flow.unseen)] = 0
    chain = Chain([Stage.even(transitions(flow, integrals).moves()[0], n)], start, end)
    sums = chain.sums(np.ones(n), count, hessian=True)

    first, second = np.zeros((count, n)), np.zeros((count, count))
    for lane in range(n):
        a = exponent(flow, integrals[:, lane])
        left, right = start[: flow.size, lane], end[: flow.size, lane]
        right = right / (left @ expm(a) @ right)
        for k, j in np.ndindex(count, count):
            blocks = [[a, unit(flow, k), zero], [zero, a, unit(flow, j)], [zero, zero, a]]
            _, once, twice = np.split(left @ expm(np.block(blocks))[: flow.size], 3)
            first[k, lane] = once @ right
            second[k, j] += twice @ right
    assert_allclose(sums.scores, first, rtol=1e-9, atol=1e-11)
    assert_allclose(sums.second_derivatives(), second + second.T, rtol=1e-6, atol=1e-7)
