"""The distribution of the gold endpoint over its cells, by either method, with its covariance.

A cell is a visit and a status: c for the gold endpoint, and u for the error-prone one.

    both       N[c,u], the validated        masses   p_c, the estimate
    a_c, b_u   its row and column sums      given    R = N / b, or Q = N / a
    others     m_u, those not validated     share    w_u = (b_u + m_u) / n

The full likelihood (Zee and Xie's equation 1) has its maximum at p = sum_u w_u R_u. Their estimated
likelihood (equation 3) is sum_c a_c log p_c + sum_u m_u log (p'Q)_u, with the covariance of
equation 6.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from pymissurv.arrays import Floats, Ints, sum_by
from pymissurv.inference.intervals import critical_value
from pymissurv.inference.newton import Bounds, Derivatives, maximise
from pymissurv.studies.paired_endpoints import Table


@dataclass(frozen=True)
class Masses:
    values: Floats
    covariance: Floats
    log_likelihood: float
    converged: bool = True


def pooling(table: Table, visits: Floats) -> Ints:
    """For each error-prone cell, the cell whose validated subjects stand for it.

    That is itself if it has any; otherwise the nearest in time with the same status, and the
    earlier on a tie; failing that, the nearest with the other status.
    """
    cells = np.arange(len(table.only))
    donors = np.flatnonzero(table.both.any(axis=0))
    time = visits[cells // 2] / (visits[-1] or 1)
    distance = np.abs(time[:, None] - time[donors]) + 2 * (cells[:, None] % 2 != donors % 2)
    nearest = distance <= distance.min(axis=1, keepdims=True) + 1e-12
    return np.asarray(donors[nearest.argmax(axis=1)])


def _after_pooling(table: Table, visits: Floats) -> tuple[Floats, Floats]:
    """The error-prone cells with someone validated: their columns, and all whom they stand for."""
    validated = table.both.sum(axis=0)
    everyone = validated + sum_by(pooling(table, visits), table.only, len(validated))
    return table.both[:, validated > 0], everyone[validated > 0]


def post_stratified(table: Table, visits: Floats) -> Masses:
    """The maximum of the full likelihood: p = sum_u w_u R_u."""
    both, everyone = _after_pooling(table, visits)
    validated = both.sum(axis=0)
    share, given = everyone / everyone.sum(), both / validated
    masses = given @ share

    def scatter(multiples: Floats) -> Floats:
        """The sum over cells of multiples of diag(R_u) - R_u R_u'."""
        return np.asarray(np.diag(given @ multiples) - (given * multiples) @ given.T)

    # The covariance if all had been validated, plus that of sampling within each cell.
    sampling_factor = share**2 * (1 / validated - 1 / everyone)
    unbiased = validated / np.maximum(validated - 1, 1)
    covariance = (np.diag(masses) - np.outer(masses, masses)) / everyone.sum()
    covariance += scatter(sampling_factor * unbiased)
    single = validated == 1
    if single.all():
        # No cell shows its own spread, so the spread over all cells stands in for it.
        pooled = np.diag(masses) - np.outer(masses, masses)
    else:
        pooled = scatter(validated) / (validated - 1).sum()
    covariance += sampling_factor[single].sum() * pooled
    return Masses(masses, covariance, float(xlogy(both, given).sum() + everyone @ np.log(share)))


def unseen_share(table: Table, visits: Floats, conf_level: float) -> float:
    """The likelihood-ratio limit on the share with an outcome that no validated subject has.

    It is largest in the error-prone cells that are common but were seldom validated.
    """
    from scipy.optimize import brentq

    both, everyone = _after_pooling(table, visits)
    validated = both.sum(axis=0)
    logs, drop = np.log(everyone / validated), critical_value(conf_level) ** 2 / 2
    level = brentq(
        lambda level: validated @ np.maximum(logs - level, 0) - drop,
        logs.max() - drop - 1,
        logs.max(),
    )
    return float(-np.expm1(-np.maximum(logs - level, 0)) @ everyone / everyone.sum())


def estimated_likelihood(table: Table, visits: Floats) -> Masses:
    """The maximum of sum_c a_c log p_c + sum_u m_u log (p'Q)_u, with the paper's equation 6."""
    rows, columns = table.gold > 0, table.both.sum(axis=0) > 0
    both, others = table.both[np.ix_(rows, columns)], table.only[columns]
    validated = both.sum(axis=1)
    given, total = both / validated[:, None], validated.sum() + others.sum()

    # Subtracting n sum(p) frees p from the simplex: the maximum lands on it anyway.
    def objective(masses: Floats) -> Derivatives:
        seen = masses @ given
        return Derivatives(
            float(validated @ np.log(masses) + others @ np.log(seen) - total * masses.sum()),
            validated / masses + given @ (others / seen) - total,
            -np.diag(validated / masses**2) - (given * others / seen**2) @ given.T,
        )

    start = validated / validated.sum()
    for _ in range(3):  # EM steps, which cost less than Newton's and cannot overshoot
        start = (validated + start * (given @ (others / (start @ given)))) / total
    best = maximise(objective, start, Bounds(np.zeros(len(start)), np.full(len(start), np.inf)))
    masses = best.point / best.point.sum()

    covariance_given_q = _on_simplex(np.linalg.inv(-best.derivatives.hessian).astype(np.float64))
    influence = _score_changes(both, others, masses) @ covariance_given_q
    from_q = (influence.T * both[both > 0]) @ influence

    values, covariance = np.zeros(len(rows)), np.zeros((len(rows), len(rows)))
    values[rows] = masses
    covariance[np.ix_(rows, rows)] = covariance_given_q + from_q
    return Masses(values, covariance, best.value + total, best.converged)


def _on_simplex(covariance: Floats) -> Floats:
    """The covariance, given that the masses sum to 1."""
    with_total = covariance.sum(axis=0)
    return np.asarray(covariance - np.outer(with_total, with_total) / with_total.sum())


def _score_changes(both: Floats, others: Floats, masses: Floats) -> Floats:
    """How one more validated subject changes the score, through Q: a row for each occupied (c, u).

    The others add sum_u Q[k,u] m_u / (p'Q)_u to the score of p_k. One more subject in (c, u) moves
    row c of Q towards cell u, by 1 / a_c. That changes the numerator for k = c, and every
    denominator.
    """
    validated = both.sum(axis=1)
    given = both / validated[:, None]
    seen = masses @ given
    ratio = others / seen
    by_denominator = (given * ratio / seen).T
    c, u = np.nonzero(both)
    changes = -masses[c, None] * (by_denominator[u] - (given @ by_denominator)[c])
    changes[np.arange(len(c)), c] += ratio[u] - (given @ ratio)[c]
    return np.asarray(changes / validated[c, None])


METHODS = {"efficient": post_stratified, "estimated_likelihood": estimated_likelihood}
