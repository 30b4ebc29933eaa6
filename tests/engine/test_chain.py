"""The engine, on models that the package does not have, against dense matrices and differences."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import logsumexp

from pymissurv.compilation import ENGINE
from pymissurv.engine.chain import Chain
from pymissurv.engine.increments import Increment
from pymissurv.engine.moves import (
    Factor,
    Lanes,
    Move,
    Stage,
    Sum,
    decay,
    identity,
    incidence,
    mean_decay,
)
from pymissurv.models.adjusted_ph.likelihood.hazards import AtVisits

FREE, EARLY, LATE = range(3)
VISITS, SUBJECTS = 4, 7
RNG = np.random.default_rng(1)
X = RNG.normal(size=(VISITS, 2, SUBJECTS))
POSITIVE = RNG.random((VISITS, SUBJECTS)) < 0.4
WEIGHTS = RNG.uniform(0.5, 2, SUBJECTS)
# Two coefficients and a hazard a visit, for each of onset, progression and recovery. Then the
# chance of a positive in each state.
BLOCKS = [(slice(6 * k, 6 * k + 2), slice(6 * k + 2, 6 * k + 6)) for k in range(3)]
POINT = np.append(RNG.uniform(0.1, 0.6, 18), [0.1, 0.6, 0.9])


@pytest.fixture(autouse=True, params=["NumPy", "compiled"])
def _each_sweep(request, monkeypatch):
    monkeypatch.setattr(ENGINE, "pays", lambda *_: request.param == "compiled")


@dataclass(eq=False)
class Linear:
    """constant + multiple * point[column]"""

    constant: np.ndarray
    multiple: np.ndarray
    column: int
    point: np.ndarray

    def __post_init__(self):
        self.value = self.constant + self.multiple * self.point[self.column]
        self.columns = np.array([self.column])

    def fill_jacobian(self, out):
        out[0] = self.multiple

    def add_curvature(self, adjoints, hessian):
        pass


def stages_and_recovery(point):
    """One more state, two more blocks of parameters, and a reading at each test: all as data."""
    exposure, positive = AtVisits(np.ones((VISITS, 1))), POSITIVE.ravel()
    onset, progression, recovery = (
        Increment(np.exp(point[terms] @ X), X, exposure, point, (terms, baseline))
        for terms, baseline in BLOCKS
    )
    leaving = Sum([(progression, 1.0), (recovery, 1.0)])
    moves = [
        Move(FREE, EARLY, [Factor(incidence, onset)]),
        Move(FREE, FREE, [Factor(decay, onset)]),
        Move(EARLY, LATE, [Factor(identity, progression), Factor(mean_decay, leaving)]),
        Move(EARLY, FREE, [Factor(identity, recovery), Factor(mean_decay, leaving)]),
        Move(EARLY, EARLY, [Factor(decay, leaving)]),
    ]
    for state in range(3):
        reading = Linear(1.0 - positive, 2.0 * positive - 1, 18 + state, point)
        moves.append(Move(state, state, [Factor(identity, reading)]))
    start = np.tile([[0.9], [0.1], [0]], SUBJECTS)
    return Chain([Stage.even(moves, SUBJECTS, VISITS)], start), moves


def by_matrices(point, visits=VISITS, progresses_at=None):
    """The forward values: subjects by states."""
    found = []
    for i in range(SUBJECTS):
        state = np.array([0.9, 0.1, 0])
        for j in range(visits):
            u, v, w = (np.exp(point[a] @ X[j, :, i]) * point[b][j] for a, b in BLOCKS)
            share = quad(lambda t, total: np.exp(-total * t), 0, 1, (v + w,))[0]
            first = [[np.exp(-u), 1 - np.exp(-u), 0], [0, 1, 0], [0, 0, 1]]
            second = np.array([[1, 0, 0], [w * share, np.exp(-v - w), v * share], [0, 0, 1]])
            if j == progresses_at:
                second *= [[0, 0, 0], [0, 0, 1], [0, 0, 0]]
            state = state @ first @ second * np.where(POSITIVE[j, i], point[18:], 1 - point[18:])
        found.append(state)
    return np.array(found)


def differences(function, point, step=1e-6):
    changes = [function(point + x) - function(point - x) for x in step * np.eye(len(point))]
    return np.array(changes) / (2 * step)


def scores_at(point):
    return stages_and_recovery(point)[0].sums(np.ones(SUBJECTS), len(point)).scores


@pytest.mark.parametrize("hazards", [None, 0, 1e-3], ids=["ordinary", "at 0", "small"])
def test_a_model_with_one_more_state_has_the_right_derivatives(hazards):
    point = POINT.copy()
    if hazards is not None:
        point[[2, 9, 15 if hazards else 16]] = hazards
    chain, _ = stages_and_recovery(point)
    assert_allclose(chain.log_likelihoods, np.log(by_matrices(point).sum(axis=1)), rtol=1e-12)
    scores, sums = scores_at(point), chain.sums(WEIGHTS, len(point), hessian=True)
    assert_allclose(scores, differences(lambda x: np.log(by_matrices(x).sum(1)), point), atol=1e-7)
    assert_allclose(sums.scores, scores * WEIGHTS, atol=1e-13)
    hessian = sums.second_derivatives() - sums.scores @ scores.T
    assert_allclose(hessian, differences(lambda x: scores_at(x) @ WEIGHTS, point), 1e-6, 1e-6)


def test_forecasts_and_their_jacobians():
    stops = stages_and_recovery(POINT)[0].forecasts([0, 1, 4], len(POINT))
    for visits, (states, jacobian) in zip([0, 1, 4], stops, strict=True):
        assert_allclose(states.T, by_matrices(POINT, visits), atol=1e-14)
        expected = differences(lambda x, visits=visits: by_matrices(x, visits), POINT)
        assert_allclose(jacobian.transpose(1, 2, 0), expected, atol=1e-8)


def test_the_posterior_of_a_move_is_its_paths_share():
    chain, moves = stages_and_recovery(POINT)
    expected = [by_matrices(POINT, progresses_at=j).sum(axis=1) for j in range(VISITS)]
    found = chain.sums(np.ones(SUBJECTS)).posterior(moves[2])
    assert_allclose(found, np.ravel(expected / by_matrices(POINT).sum(axis=1)), atol=1e-14)


def test_long_and_uneven_histories_do_not_underflow():
    counts = np.array([3, 2000, 1, 700])
    rows = np.append(0, np.cumsum(counts))
    lanes, results = Lanes.of(rows), np.random.default_rng(2).random(rows[-1]) < 0.5

    def chain_at(point):
        positive, ones = results[lanes.rows], np.ones(rows[-1])
        hazard = Linear(0 * ones, ones, 0, point)
        moves = [Move(0, 1, [Factor(incidence, hazard)]), Move(0, 0, [Factor(decay, hazard)])]
        for state in (0, 1):
            reading = Linear(1.0 - positive, 2.0 * positive - 1, 1 + state, point)
            moves.append(Move(state, state, [Factor(identity, reading)]))
        return Chain([Stage(moves, lanes.first)], np.tile([[1.0], [0]], len(counts)))

    def by_logs(point):
        found = []
        for positive in np.split(results, rows[1:-1]):
            free, ill = np.log(np.where(positive, point[1:, None], 1 - point[1:, None]))
            readings = np.append(0, np.cumsum(free - ill)) + ill.sum()
            onset = -point[0] * np.arange(len(positive) + 1.0)
            onset[:-1] += np.log(-np.expm1(-point[0]))
            found.append(logsumexp(readings + onset))
        return np.array(found)[lanes.subjects]

    point = np.array([0.002, 0.45, 0.55])
    assert by_logs(point).min() < -1000
    assert_allclose(chain_at(point).log_likelihoods, by_logs(point), rtol=1e-12)
    sums = chain_at(point).sums(np.ones(4), 3, hessian=True)
    assert_allclose(sums.scores, differences(by_logs, point, 1e-7), 1e-5, 1e-4)
    expected = differences(lambda x: chain_at(x).sums(np.ones(4), 3).scores.sum(1), point, 1e-7)
    assert_allclose(sums.second_derivatives() - sums.scores @ sums.scores.T, expected, 1e-5)


@pytest.mark.parametrize("u", [0, 1e-9, 0.0099, 0.0101, 0.3, 50, 1e4])
def test_the_mean_decay_equals_quadrature(u):
    points = [min(30 / (u + 1), 0.5)]
    expected = [
        quad(lambda t, k: (-t) ** k * np.exp(-u * t), 0, 1, (k,), points=points)[0]
        for k in range(3)
    ]
    assert_allclose(np.ravel(list(mean_decay(np.array([u])))), expected, rtol=1e-9)
