"""The distribution of an event's time with no model: the maximum over masses on cells of time.

symbol    meaning
p_k       the chance that the event is in cell k
C_ik      the chance of subject i's data if it is: 0 or 1 for an interval, as in Turnbull's estimate
L_i       the sum over k of C_ik p_k
d_k       the weighted mean over the subjects of C_ik / L_i

The log-likelihood is concave in p, so p is the maximum exactly when no d_k exceeds 1. Each round
adds the cells where d peaks, and takes Newton's step on the cells in use, dropping those whose mass
would be negative. This is the constrained Newton method of Wang (2007).

A row of C is constant on a few runs of cells, so sums over it take linear time. In terms of the
cumulative masses F, the information is sparse.

References
----------
Wang, Y. (2007). On fast computation of the non-parametric maximum likelihood estimate of a mixing
distribution. Journal of the Royal Statistical Society, Series B 69, 185-198.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymissurv.arrays import Floats, Ints, divide_or_zero, sum_by, sum_from

TOLERANCE = 1e-9  # of the largest d_k, above 1
_MOST_ROUNDS = 500
_MOST_DENSE = 1_000  # cells in use: with more, equations are solved by conjugate gradients
_TRACE = 1e-6  # the subjects that a cell is expected to hold
_RIDGE = 1e-11  # since the masses need not be unique


@dataclass(frozen=True)
class Runs:
    """C is `chance` for its `subject` from cell `start` up to, but not in, cell `stop`."""

    subject: Ints
    start: Ints
    stop: Ints
    chance: Floats
    n_subjects: int
    n_cells: int

    def likelihoods(self, masses: Floats) -> Floats:
        totals = np.append(0, np.cumsum(masses))
        return sum_by(
            self.subject, self.chance * (totals[self.stop] - totals[self.start]), self.n_subjects
        )

    def by_cell(self, by_subject: Floats) -> Floats:
        """`by_subject @ C`."""
        values, size = self.chance * by_subject[self.subject], self.n_cells + 1
        return np.cumsum(sum_by(self.start, values, size) - sum_by(self.stop, values, size))[:-1]

    def in_cumulative(self, cells: Ints) -> Any:
        """A sparse matrix of subjects by these `cells`: times their F, it gives L."""
        from scipy.sparse import csr_array

        places = np.searchsorted(cells, np.arange(self.n_cells + 1)) - 1
        columns = places[np.append(self.stop, self.start)]
        values, rows = np.append(self.chance, -self.chance), np.tile(self.subject, 2)
        kept = columns >= 0
        return csr_array((values[kept], (rows[kept], columns[kept])), (self.n_subjects, len(cells)))


@dataclass(frozen=True)
class Mixture:
    masses: Floats
    log_likelihood: float
    largest_gradient: float  # of the d_k

    @property
    def converged(self) -> bool:
        return self.largest_gradient < 1 + 100 * TOLERANCE


def best_mixture(runs: Runs, weights: Floats, start: Floats | None = None) -> Mixture:
    """A `start` must give every subject with a weight a likelihood above 0."""
    masses = _first_masses(runs) if start is None else start
    total, is_counted = weights.sum(), weights > 0

    def gradient_at(masses: Floats) -> tuple[Floats, Floats]:
        likelihoods = runs.likelihoods(masses)
        return likelihoods, runs.by_cell(divide_or_zero(weights / total, likelihoods))

    for _ in range(_MOST_ROUNDS):
        masses = masses * gradient_at(masses)[1].clip(
            0
        )  # a step of EM, which costs next to nothing
        likelihoods, gradient = gradient_at(masses := masses / masses.sum())
        if max(gradient.max() - 1, 1 - gradient[masses > 0].min()) < TOLERANCE:
            break
        cells = _candidates(masses, gradient)
        matrix = runs.in_cumulative(cells)
        information = weighted_square(matrix, divide_or_zero(weights / total, likelihoods**2))
        step = _newton_step(information, gradient[cells] - 1, masses[cells])
        changes = divide_or_zero(matrix @ np.cumsum(step), likelihoods)[is_counted]
        for length in 0.5 ** np.arange(40):
            # No likelihood may nearly vanish, since it would take many rounds to recover.
            if length * changes.min() > -0.9:
                gain = (
                    weights[is_counted] @ np.log1p(length * changes) / total - length * step.sum()
                )
                if gain >= -1e-15:
                    masses[cells] += length * step
                    break
    # Where d is 1 at a mass of 0, rounding may leave a trace, which would change the errors.
    counts = np.maximum(weights, is_counted)
    masses[masses * runs.by_cell(divide_or_zero(counts, likelihoods)) < _TRACE] = 0
    masses /= masses.sum()
    return Mixture(
        masses, float(weights[is_counted] @ np.log(likelihoods[is_counted])), float(gradient.max())
    )


def weighted_square(matrix: Any, weights: Floats) -> Any:
    """M' diag(weights) M, for a sparse M."""
    return (matrix.T @ matrix.multiply(weights[:, None])).tocsr()


def solver_of(information: Any) -> Callable[[Floats], Floats]:
    """For equations in a sparse information of cumulative masses: one, or a column for each."""
    from scipy.linalg import cho_factor, cho_solve, cho_solve_banded, cholesky_banded
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, cg

    diagonal = information.diagonal()
    ridge = _RIDGE * diagonal + 1e-100
    if len(diagonal) <= _MOST_DENSE:
        factor = cho_factor(information.toarray() + np.diag(ridge), check_finite=False)
        return lambda sides: np.asarray(cho_solve(factor, sides, check_finite=False))
    # Exact times tie each F to its neighbours, so the three middle diagonals are most of it.
    beside = np.minimum(information.diagonal(1), 0)
    main = np.maximum(diagonal, -np.append(beside, 0) - np.append(0, beside)) + ridge
    banded = cholesky_banded(np.array([np.append(0, beside), main])), False
    rough = LinearOperator(
        information.shape, lambda x: cho_solve_banded(banded, x, check_finite=False), dtype=float
    )
    ridged = information + diags_array(ridge)
    return lambda sides: np.apply_along_axis(
        lambda x: cg(ridged, x, rtol=1e-9, M=rough)[0], 0, sides
    )


def _first_masses(runs: Runs) -> Floats:
    """Equal, on the fewest cells that meet each subject's likeliest run."""
    best = np.zeros(runs.n_subjects)
    np.maximum.at(best, runs.subject, runs.chance)
    chosen = runs.chance == best[runs.subject]
    first_stop = np.full(runs.n_cells + 1, runs.n_cells + 1)
    np.minimum.at(first_stop, runs.start[chosen], runs.stop[chosen])
    following = np.minimum.accumulate(first_stop[::-1])[::-1].tolist()
    masses, stop = np.zeros(runs.n_cells), following[0]
    while stop <= runs.n_cells:
        masses[stop - 1], stop = 1, following[stop]
    return np.asarray(masses / masses.sum())


def _candidates(masses: Floats, gradient: Floats) -> Ints:
    """The cells in use, and between each two the one where d is highest, if that is above 1."""
    is_used = masses > 0
    rising = np.flatnonzero(~is_used & (gradient > 1 + TOLERANCE / 2))
    gap = np.cumsum(is_used)[rising]
    order = np.lexsort((gradient[rising], gap))
    is_used[rising[order[np.diff(gap[order], append=-1) != 0]]] = True
    return np.flatnonzero(is_used)


def _newton_step(information: Any, slopes: Floats, masses: Floats) -> Floats:
    """For the log-likelihood less the sum of the masses, whose maximum has that sum at 1.

    All the masses that would be negative are dropped at once. If that loses, they are dropped in
    the order in which they reach 0, which must gain.
    """
    from scipy.sparse import csr_array

    def curved(step: Floats) -> Floats:
        return sum_from(information @ np.cumsum(step))

    for at_once in (True, False):
        step, is_kept = np.zeros(len(masses)), np.ones(len(masses), dtype=bool)
        while True:
            step[~is_kept] = -masses[~is_kept]
            rows = np.flatnonzero(np.cumsum(is_kept))
            merged = csr_array(
                (np.ones(len(rows)), (rows, np.cumsum(is_kept)[rows] - 1)),
                (len(masses), is_kept.sum()),
            )
            sides = -np.diff((slopes - curved(step))[is_kept], append=0)
            move = np.zeros(len(masses))
            move[is_kept] = np.diff(solver_of(merged.T @ information @ merged)(sides), prepend=0)
            if not (is_negative := is_kept & (masses + step + move < 0)).any():
                break
            if not at_once:
                room = np.where(is_negative, divide_or_zero(masses + step, -move), np.inf)
                step, is_negative = step + room.min() * move, room <= room.min()
            is_kept &= ~is_negative
        step += move
        if step @ (slopes - curved(step) / 2) > 0:
            break
    return np.maximum(step, -masses)
