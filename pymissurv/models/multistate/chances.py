"""The chances of the readings and of the first states, and the likelihood of outside studies.

Odds o_j against a reference give it the chance 1 / (1 + sum of o), and outcome j the chance o_j
times that. This is a multinomial logit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import gammaln

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.engine.increments import Increment
from pymissurv.engine.moves import Factor, Move, Sum, reciprocal, shifted
from pymissurv.inference.newton import Derivatives
from pymissurv.models.multistate.model import Choice, Model


@dataclass(frozen=True)
class Share:
    """By cell, a state's factor: `constant` times the `picked` odds, or 1 if none is, over `base`
    plus the `counted` odds.
    """

    state: int
    constant: Floats | float
    picked: Sequence[Bools]
    counted: Sequence[Bools]
    base: Floats | float = 1.0

    def move(self, odds: Sequence[Increment]) -> Move:
        factors = []
        if above := [
            (x, y.astype(float)) for x, y in zip(odds, self.picked, strict=True) if y.any()
        ]:
            factors.append(Factor(partial(shifted, by=1.0 - sum(y for _, y in above)), Sum(above)))
        if odds:
            below = Sum([(x, y.astype(float)) for x, y in zip(odds, self.counted, strict=True)])
            factors.append(Factor(partial(reciprocal, plus=self.base), below))
        return Move(self.state, self.state, factors, self.constant)


def reading_share(model: Model, state: int, rows: Ints, is_read: Bools) -> Share:
    """For cells of these `rows`. The others have no reading, since they end before their row."""
    histories, choice = model.histories, model.readings[state]
    reading, is_test = histories.rows.reading[rows], histories.is_test[rows] & is_read
    picked = [is_test & (reading == each.outcome) for each in choice.odds]
    is_shared = np.any([is_test & (reading == state), *picked], axis=0)
    # A death's last move comes in a stage of its own, from any state that has a way out.
    is_death = histories.rows.is_death[rows]
    constant = (
        np.where(is_death, ~histories.diagram.is_absorbing[state], histories.shown[rows, state])
        | ~is_read
    )
    constant = np.where(is_shared, _in_rows(choice.left, rows), constant)
    for each, stated in model.stated(state):
        constant = np.where(is_test & (reading == each.read), _in_rows(stated, rows), constant)
    return Share(state, constant, picked, [is_shared] * len(picked))


def first_moves(model: Model, among: Bools, coded: Floats, point: Floats) -> list[Move]:
    """From 1 in each of a lane's possible states, to their chances. `among` is lanes by states."""
    choice, is_open = model.first, among.sum(axis=1) > 1
    if not is_open.any():
        return []
    odds = [each.odds(coded, point) for each in choice.odds]
    counted = [is_open & among[:, each.outcome] for each in choice.odds]
    base = np.where(is_open, among[:, choice.reference], 1.0)
    return [
        Share(
            state, 1.0, [is_open & (x.outcome == state) for x in choice.odds], counted, base
        ).move(odds)
        for state in (choice.reference, *(each.outcome for each in choice.odds))
    ]


def chances(
    model: Model, choice: Choice, rows: Ints, point: Floats
) -> tuple[Floats, list[Increment]]:
    """Outcomes by these `rows`, with the reference last; and the odds."""
    coded = model.coded[:, rows]
    odds = [each.odds(coded, point) for each in choice.odds]
    values = np.array([*(each.value for each in odds), np.ones(len(rows))])
    return values / values.sum(axis=0) * _in_rows(choice.left, rows), odds


def mean_chances(model: Model, choice: Choice, rows: Ints, point: Floats) -> tuple[Floats, Floats]:
    """Of each outcome over these `rows`, with the reference last; and their Jacobian."""
    weights = model.histories.weights.values[model.histories.rows.subjects.of_row[rows]]
    (values, odds), weights = chances(model, choice, rows, point), weights / weights.sum()
    jacobian, shares = np.zeros((len(values), len(point))), values / values.sum(axis=0)
    for number, each in enumerate(odds):
        of_odds = np.empty((each.columns.shape[1], len(rows)))
        each.fill_jacobian(of_odds)
        by_odds = (np.eye(len(values))[:, [number]] - shares) * values[-1]
        jacobian[:, each.columns[0]] += by_odds * weights @ of_odds.T
    return values @ weights, jacobian


def _in_rows(values: Floats | float, rows: Ints) -> Floats | float:
    return values[rows] if isinstance(values, np.ndarray) else values


@dataclass(frozen=True)
class Studies:
    """Outside counts of misreadings. Those of one state with one total are one study.

    Each count's chance is a ratio of two linear functions of the point, with a 1 put before it.
    """

    counts: Floats
    study: Ints
    above: Floats
    below: Floats

    @classmethod
    def of(cls, model: Model) -> "Studies":
        found: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for each, block in zip(model.estimated, model.misread, strict=True):
            if study := each.study:
                found.setdefault((each.true, study.total), []).append(
                    (study.total - study.correct, block.levels.start)
                )
        cells, axes = [], np.eye(model.size + 1)
        for number, ((state, total), wrong) in enumerate(found.items()):
            choice = model.readings[state]
            below = axes[0] + sum(axes[each.levels.start + 1] for each in choice.odds)
            own = [(count, choice.left * axes[place + 1]) for count, place in wrong]
            own.append((total - sum(x for x, _ in own), below - sum(x for _, x in own)))
            cells += [np.r_[count, number, above, below] for count, above in own]
        table = np.array(cells).reshape(-1, 2 * model.size + 4)
        return cls(table[:, 0], table[:, 1].astype(np.intp), *np.split(table[:, 2:], 2, axis=1))

    def __call__(self, point: Floats) -> Derivatives:
        is_counted = self.counts > 0
        forms = np.vstack([self.above[is_counted], self.below[is_counted]])
        counts = np.append(self.counts[is_counted], -self.counts[is_counted])
        values = forms @ np.append(1, point)
        ways = (
            gammaln(np.bincount(self.study, self.counts) + 1).sum() - gammaln(self.counts + 1).sum()
        )
        slopes = forms[:, 1:] / values[:, None]
        return Derivatives(
            float(ways + counts @ np.log(values)), counts @ slopes, -(slopes.T * counts) @ slopes
        )
