"""Means over an onset that is uniform between two times, by Gauss-Legendre rules.

Each mean is of a function of s, the time from onset to referral or to the horizon, and is 0 where s
would be negative. The function jumps or bends where s, as a share of the time to exit, crosses a
knot, so the range of s is cut into pieces there. It also acts as a power of s near 0, so the rule
on each piece is in the fourth root of s. Each piece has its own number of nodes.

A form is an array whose first axis holds a value and its two derivatives in eta, as in `bands`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import roots_legendre

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.threads import map_in_threads

_ORDERS = np.array([1, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192])
_TOLERANCE = 2e-8  # of a piece, as a share of its subject's mean
_NODES_AT_ONCE = 8192


@dataclass(frozen=True)
class Nodes:
    """Possible onsets, in the order of their subjects. A known onset has one, and no `weight`."""

    subject: Ints
    log_referral: Floats  # the time to referral, or to the horizon
    log_exit: Floats
    weight: Floats | None = None

    def mean(self, form: Callable[[Floats, Floats, Floats], Floats], eta: Floats) -> Floats:
        """Of a form, given as a function of eta and the two times."""
        columns = eta[self.subject], self.log_referral, self.log_exit
        starts = range(0, max(len(self.subject), 1), _NODES_AT_ONCE)
        parts = map_in_threads(
            lambda at: form(*(each[at : at + _NODES_AT_ONCE] for each in columns)),
            starts,
            worthwhile=len(starts) > 3,
        )
        values = np.concatenate(parts, axis=-1)
        return values if self.weight is None else self.total(values * self.weight)

    def log_mean(self, logs: Floats) -> Floats:
        """The log of the mean, from the form of a logarithm."""
        return logs if self.weight is None else self._posterior(logs)[0]

    def mean_given(self, logs: Floats, values: Floats) -> Floats:
        """The form of the mean of constant `values`, with onsets weighted by exp(`logs`)."""
        return self.total(self._posterior(logs)[1][:, None] * values)

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=-1)

    def _posterior(self, logs: Floats) -> tuple[Floats, Floats]:
        """The forms of each subject's log mean, and of each node's share of that mean."""
        assert self.weight is not None
        value, first, second = logs
        own = self.subject - self.subject[0]
        largest = np.maximum.reduceat(value, self._starts)
        share = np.exp(value - largest[own]) * self.weight
        share /= (total := self.total(share))[own]
        # Where the value has underflowed, its derivatives are undefined.
        first, second = np.where(share > 0, [first, second], 0)
        mean_first = self.total(share * first)
        first = first - mean_first[own]
        second = second + first**2
        mean_second = self.total(share * second)
        return (
            np.array([largest + np.log(total), mean_first, mean_second]),
            np.array([share, share * first, share * (second - mean_second[own])]),
        )

    @cached_property
    def _starts(self) -> Ints:
        return _starts(self.subject)


@dataclass(frozen=True)
class Rule:
    """A row for each piece, over which s runs from `low` for a `length`."""

    subject: Ints
    low: Floats
    length: Floats
    chance: Floats  # that onset is in the piece
    shift: Floats  # the root is that of s + shift
    to_referral: Floats  # less s, as is the next
    to_exit: Floats
    level: Ints  # its place in _ORDERS

    @classmethod
    def of(
        cls, subject: Ints, referral: Floats, exit: Floats, width: Floats, knots: Floats
    ) -> "Rule":
        """Times count from the earliest onset. Only onsets before both are kept."""
        end = np.minimum(referral, exit)
        gap, known = exit - end, width == 0
        crossings = gap[:, None] * (knots[:-1] / (1 - knots[:-1]))
        onsets = np.clip(end[:, None] - crossings, 0, width[:, None])
        lengths = -np.diff(onsets, append=0)
        is_piece = lengths > 0
        is_piece[known, 0] = True
        row, band = np.nonzero(is_piece)
        length = lengths[is_piece]
        return cls(
            subject[row],
            end[row] - onsets[is_piece],
            length,
            np.divide(length, width[row], out=np.ones(len(row)), where=~known[row]),
            gap[row] * (band == 0),  # in the first band, only the time to exit is a power
            (referral - end)[row],
            gap[row],
            np.where(known[row], 0, 1),
        )

    def among(self, drawn: Bools) -> "Rule":
        """For these of all the subjects, numbered afresh."""
        some = self._pieces(drawn[self.subject])
        return replace(some, subject=(np.cumsum(drawn) - 1)[some.subject])

    def coarse(self) -> "Rule":
        return replace(self, level=np.minimum(self.level, 1))

    @cached_property
    def nodes(self) -> Nodes:
        orders = _ORDERS[self.level]
        piece = np.repeat(np.arange(len(orders)), orders)
        to_table = (np.cumsum(_ORDERS)[self.level] - np.cumsum(orders))[piece]
        place, weight = _table()[:, np.arange(len(piece)) + to_table]
        low, high = (((self.low + self.shift + x) ** 0.25)[piece] for x in (0, self.length))
        root = low + (high - low) * place
        # root^4 - low^4 as a share of high^4 - low^4, in factors that do not cancel.
        share = place * (root + low) * (root**2 + low**2) / ((high + low) * (high**2 + low**2))
        time, weight = self.low[piece] + self.length[piece] * share, weight * root**3
        weight *= (self.chance / np.bincount(piece, weight))[piece]
        logs = (np.log(time + each[piece]) for each in (self.to_referral, self.to_exit))
        return Nodes(self.subject[piece], next(logs), next(logs), weight if len(piece) else None)

    def refined(self, log_integrands: Callable[[Nodes], Floats]) -> tuple["Rule", float]:
        """Add nodes to each piece until more change nothing. Also returns the worst error left."""
        level, errors = self.level.copy(), np.zeros(len(self.level))
        if not (is_open := level > 0).any():
            return self, 0.0
        logs, starts = self._log_integrals(log_integrands), _starts(self.subject)
        own = self.subject - self.subject[0]
        while is_open.any():
            finer = replace(self, level=level + 1)._pieces(is_open)  # noqa: SLF001
            before = logs[:, is_open]
            logs[:, is_open] = after = finer._log_integrals(log_integrands)  # noqa: SLF001
            total = np.logaddexp.reduceat(logs, starts, axis=1)[:, own[is_open]]
            change = np.abs(np.exp(after - total) - np.exp(before - total))
            errors[is_open] = np.nan_to_num(change).max(axis=0)
            is_open &= (errors > _TOLERANCE) & (level < len(_ORDERS) - 2)
            level += is_open
        return replace(self, level=level), float(errors.max())

    def _log_integrals(self, log_integrands: Callable[[Nodes], Floats]) -> Floats:
        nodes, orders = self.nodes, _ORDERS[self.level]
        assert nodes.weight is not None
        # With no weights, `mean` leaves a value for each node.
        logs = log_integrands(replace(nodes, weight=None)) + np.log(nodes.weight)
        return np.logaddexp.reduceat(logs, np.cumsum(orders) - orders, axis=1)

    def _pieces(self, chosen: Bools) -> "Rule":
        return Rule(*(getattr(self, name)[chosen] for name in self.__dataclass_fields__))


def _starts(subject: Ints) -> Ints:
    return np.flatnonzero(np.diff(subject, prepend=-1))


@cache
def _table() -> Floats:
    """The nodes on (0, 1) and their weights, for each order in turn."""
    places, weights = np.hstack([roots_legendre(order) for order in _ORDERS])
    return np.array([(places + 1) / 2, weights])
