"""The checked study: what was read of each subject and when, and which states that allows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymissurv.arrays import Bools, Ints
from pymissurv.columns.weights import Weights
from pymissurv.studies.multistate.covariates import Covariates
from pymissurv.studies.multistate.diagram import Diagram
from pymissurv.studies.multistate.misreading import Misreading
from pymissurv.studies.multistate.rows import BLANK, Rows
from pymissurv.studies.repeated.options import BaselineChoice


@dataclass(frozen=True, kw_only=True)
class Histories:
    """Arrays of states are rows by states."""

    diagram: Diagram
    rows: Rows
    codes: tuple[str, ...]  # what each of the readings is called
    shown: Bools  # the states that each row stands for, at face value
    is_test: Bools  # the rows that can be misread
    is_fatal: Bools  # by state: whether deaths in it are dated
    misreadings: tuple[Misreading, ...]
    covariates: tuple[Covariates, ...]  # by move
    baselines: tuple[BaselineChoice, ...]  # by move
    initial: int | Covariates | None  # everyone's first state; or its model's terms, if any
    weights: Weights
    clusters: Ints | None

    @property
    def n(self) -> int:
        return len(self.rows.subjects)

    @property
    def needs_sandwich(self) -> bool:
        return self.weights.sampling or self.clusters is not None

    @cached_property
    def is_always_dated(self) -> Bools:
        """By state: whether it is seen only as a death at a known time."""
        return np.asarray(self.is_fatal & ~self.shown[~self.rows.is_death].any(axis=0))

    @cached_property
    def allowed(self) -> Bools:
        """The true states in which each row could have been read so."""
        allowed = self.shown.copy()
        for each in self.misreadings:
            is_possible = True if each.stated is None else each.stated > 0
            allowed[:, each.true] |= self.is_test & (self.rows.reading == each.read) & is_possible
        return allowed

    @cached_property
    def first_states(self) -> Bools:
        """Subjects by the states that the model of the first state chooses among.

        If no first row can be misread or is blank, the likelihood is conditional on them. Otherwise
        everyone's counts, since who had a gold test may depend on their other readings.
        """
        first = self.rows.first[:-1]
        if isinstance(self.initial, int):
            return np.tile(np.arange(self.diagram.size) == self.initial, (self.n, 1))
        can_err = any(x.stated is None or np.any(x.stated) for x in self.misreadings)
        if (self.is_test[first] & can_err).any() or (self.rows.reading[first] == BLANK).any():
            return np.tile(self.allowed[first].any(axis=0), (self.n, 1))
        return self.shown[first]

    def paths(self, allowed: Bools) -> tuple[Bools, Bools]:
        """The states that are possible at each row, given the rows so far; and the rows that cannot
        follow. Such a row is passed over, as if the subject had stayed.
        """
        rows, diagram = self.rows, self.diagram
        # A set of states is a number, with a bit for each. Tables give the set that can follow it.
        bits = 1 << np.arange(diagram.size)
        members = np.arange(2 * bits[-1])[:, None] & bits > 0
        last_moves = np.zeros_like(diagram.reaches)
        last_moves[tuple(np.transpose(diagram.moves))] = True
        ways = [
            np.eye(diagram.size, dtype=bool),
            diagram.reaches,
            last_moves,
            diagram.reaches @ last_moves,
        ]
        following, kind = members @ np.array(ways) @ bits, (rows.gap > 0) + 2 * rows.is_death
        possible, is_forbidden = allowed @ bits, np.zeros(len(allowed), dtype=bool)
        step, before, goes_on = rows.first[:-1], self.first_states @ bits, ~rows.is_last
        while len(step):
            now = following[kind[step], before] & possible[step]
            is_forbidden[step], possible[step] = now == 0, np.where(now, now, before)
            step = step[goes_on[step]] + 1
            before = possible[step - 1]
        return members[possible], is_forbidden

    @cached_property
    def at_face_value(self) -> "Histories":
        """With no misreading. A reading that cannot follow those before it gives way to them."""
        initial = self.initial if isinstance(self.initial, int) else None
        plain = replace(self, misreadings=(), initial=initial)
        possible, is_forbidden = plain.paths(self.shown)
        rows = replace(self.rows, is_death=self.rows.is_death & ~is_forbidden)
        return replace(
            plain, rows=rows, shown=np.where(is_forbidden[:, None], possible, self.shown)
        )

    @cached_property
    def apparent_moves(self) -> tuple[Bools, Ints]:
        """For a first guess, at face value. Moves by rows: whether each was made in the gap
        before that row, by the shortest way. By row: the state in which that gap began.
        """
        plain, diagram = self.at_face_value if self.misreadings else self, self.diagram
        known = np.flatnonzero(plain.shown.sum(axis=1) == 1)
        state = np.full(len(self.is_test), -1)
        state[known] = plain.shown[known].argmax(axis=1)
        state[self.rows.first[:-1]] = (
            plain.first_states & plain.shown[self.rows.first[:-1]]
        ).argmax(axis=1)
        latest = np.maximum.accumulate(np.where(state >= 0, np.arange(len(state)), 0))
        before, after = np.roll(state[latest], 1), state[latest]
        before[self.rows.is_first] = after[self.rows.is_first]
        return diagram.shortest_ways[:, before, after], before
