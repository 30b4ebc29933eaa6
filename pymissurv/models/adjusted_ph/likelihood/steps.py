"""Divide each subject's follow-up into steps, at whose starts the event can begin.

A panel is a stretch with no test, knot or change of covariates inside it. Without death a panel is
one step, since its integral has a closed form. With death, the steps start at Gauss-Legendre nodes.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from pymissurv.arrays import Bools, Floats, Ints

_gauss_legendre = cache(np.polynomial.legendre.leggauss)


class Steps(NamedTuple):
    """Sorted by subject and time. Each ends where the subject's next one starts."""

    first: Ints  # each subject's first step, and lastly the number of steps
    exit: Floats  # where each subject's last step ends
    subject: Ints
    start: Floats
    weight: Floats  # of the node at its start; or 1, if the step `is_whole`
    is_whole: Bools  # whether the event may begin anywhere in it
    interval: Ints  # how many of the subject's test times have passed
    span: Ints  # the row of its covariates


@dataclass(frozen=True)
class Rule:
    """Each panel of a subject is cut into 2^level pieces, with `nodes` in each.

    The pieces are even in t^(1 / `power`), which removes a Weibull hazard's singularity at 0.
    """

    levels: Ints
    nodes: int
    power: float = 1
    stops_at_tests: bool = False  # whether every panel starts a step


@dataclass(frozen=True)
class Panels:
    subject: Ints
    start: Floats
    end: Floats
    interval: Ints
    span: Ints
    exact: Floats  # by subject: the time of onset if that is known, and otherwise NaN

    @classmethod
    def of(
        cls,
        changes: Floats,
        exit: Floats,
        tested: tuple[Ints, Floats],
        knots: Floats,
        exact: Floats,
    ) -> "Panels":
        """`changes` starts with the entry times. `tested` has subjects and intervals' ends."""
        size, changes = len(exit), np.maximum(changes, changes[0])  # earlier ones serve the curves
        changed = np.nonzero((changes < exit) | (np.arange(len(changes)) == 0)[:, None])
        tested = tested[0], np.maximum(tested[1], changes[0, tested[0]])
        crossed = np.nonzero((changes[0] < knots[:, None]) & (knots[:, None] < exit))
        kinds = [
            tested,
            (changed[1], changes[changed]),
            (crossed[1], knots[crossed[0]]),
            (np.arange(size), exit),
        ]
        subject, time = (np.concatenate(parts) for parts in zip(*kinds, strict=True))
        kind = np.repeat(np.arange(len(kinds)), [len(each[0]) for each in kinds])
        order = np.lexsort((time, subject))
        subject, time, kind = subject[order], time[order], kind[order]

        def so_far(number: int) -> Ints:
            counts = np.bincount(kinds[number][0], minlength=size)
            return np.asarray(np.cumsum(kind == number) - (np.cumsum(counts) - counts)[subject])

        # One who leaves at entry has a panel of no width.
        is_apart = (time[1:] > time[:-1]) | ((kind == 3) & (exit <= changes[0])[subject])[1:]
        opens = np.flatnonzero((subject[1:] == subject[:-1]) & is_apart)
        span = (so_far(1) - 1) * size + subject
        return cls(
            subject[opens], time[opens], time[opens + 1], so_far(0)[opens], span[opens], exact
        )

    def some(self, chosen: Ints) -> "Panels":
        """Of these subjects, numbered afresh. One may be chosen several times."""
        first = np.searchsorted(self.subject, np.arange(len(self.exact) + 1))
        counts = np.diff(first)[chosen]
        subject = np.repeat(np.arange(len(chosen)), counts)
        rows = np.arange(len(subject)) + (first[chosen] - counts.cumsum() + counts)[subject]
        span = self.span[rows] // len(self.exact) * len(chosen) + subject
        start, end, interval = self.start[rows], self.end[rows], self.interval[rows]
        return Panels(subject, start, end, interval, span, self.exact[chosen])

    def steps(self, rule: Rule | None) -> Steps:
        """With no `rule`, each panel is one whole step."""
        if rule is None:
            panel, start, weight = np.arange(len(self.start)), self.start, np.ones(len(self.start))
        else:
            panel, start, weight = self._nodes(rule)
        is_whole = np.full(len(panel), rule is None)
        if len(known := np.flatnonzero(self.end == self.exact[self.subject])):
            # The one way to such a subject's data is an event at the end of that panel.
            weight = weight * np.isnan(self.exact)[self.subject[panel]]
            after = np.searchsorted(panel, known, side="right")
            panel, start = np.insert(panel, after, known), np.insert(start, after, self.end[known])
            weight, is_whole = np.insert(weight, after, 1), np.insert(is_whole, after, False)
        subject, interval, span = self.subject[panel], self.interval[panel], self.span[panel]
        first = np.searchsorted(subject, np.arange(len(self.exact) + 1))
        exit = self.end[panel[first[1:] - 1]]
        return Steps(first, exit, subject, start, weight, is_whole, interval, span)

    def _nodes(self, rule: Rule) -> tuple[Ints, Floats, Floats]:
        """Where covariates begin or change there is a step too, of weight 0."""
        nodes, weights = _gauss_legendre(rule.nodes)
        pieces = 2 ** rule.levels[self.subject]
        if rule.power > 1:
            pieces <<= 2 * (self.start < self.end / 4)
        opens_span = np.diff(self.span, prepend=-1) != 0
        opens_span |= rule.stops_at_tests
        counts = pieces * rule.nodes + opens_span
        panel = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(panel)) - (np.cumsum(counts) - counts + opens_span)[panel]
        piece, node = np.divmod(place, rule.nodes)
        low, high = self.start ** (1 / rule.power), self.end ** (1 / rule.power)
        width = ((high - low) / pieces)[panel]
        time = low[panel] + width * (piece + (nodes[node] + 1) / 2)
        weight = width * weights[node] / 2
        time[place < 0], weight[place < 0] = low[opens_span], 0
        if rule.power > 1:
            weight *= rule.power * time ** (rule.power - 1)
            time **= rule.power
        return panel, time, weight
