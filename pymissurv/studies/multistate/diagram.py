"""The states and the moves between them, read from arrows such as "1 -> 2"."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymissurv.arrays import Bools
from pymissurv.columns.labels import label
from pymissurv.errors import DataError, first_few

MOST_STATES = 12
Pair = tuple[int, int]


@dataclass(frozen=True)
class Diagram:
    """States are numbered by their place in `states`. A move is a source and a target."""

    states: tuple[str, ...]
    moves: tuple[Pair, ...]

    @classmethod
    def read(
        cls,
        transitions: Any,
        order: Sequence[str] = (),
        *,
        is_ordered: bool = False,
        argument: str = "transitions",
    ) -> "Diagram":
        """`order` has the data's values. States come in that order if it `is_ordered`, as a
        factor's is; or else sorted, if numbers; or as first named.
        """
        named = [
            pair for text in listed_texts(transitions, argument) for pair in _arrows(text, argument)
        ]
        if odd := [x for pair in named for x in pair if re.search("[,;]", x) and x not in order]:
            raise DataError(
                f"Cannot read the arrow at {odd[0]!r} in `{argument}`. Give each move apart, as in "
                "['1 -> 2', '2 -> 3']."
            )
        if repeated := [pair for k, pair in enumerate(named) if pair in named[:k]]:
            raise DataError(f"`{argument}` has '{' -> '.join(repeated[0])}' twice. Give it once.")
        states = list(dict.fromkeys(state for pair in named for state in pair))
        if len(states) > MOST_STATES:
            raise DataError(
                f"`{argument}` has {len(states)} states, and the limit is {MOST_STATES}. Merge "
                "those that are alike."
            )
        if is_ordered and set(states) <= set(order):
            states.sort(key=order.index)
        elif all(re.fullmatch(r"-?\d+(\.\d+)?", state) for state in states):
            states.sort(key=float)
        return cls(tuple(states), tuple((states.index(a), states.index(b)) for a, b in named))

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def names(self) -> list[str]:
        return [f"{self.states[source]}->{self.states[target]}" for source, target in self.moves]

    @cached_property
    def reaches(self) -> Bools:
        """From each state to each, by any number of moves or none."""
        steps = np.eye(self.size, dtype=bool)
        steps[tuple(np.transpose(self.moves))] = True
        return np.linalg.matrix_power(steps, self.size)

    @cached_property
    def shortest_ways(self) -> Bools:
        """Moves by states by states: whether the move is on a way between them with the fewest."""
        sources, targets = np.transpose(self.moves)
        apart = np.where(np.eye(self.size), 0, np.inf)
        apart[sources, targets] = 1
        for via in range(self.size):
            apart = np.minimum(apart, apart[:, [via]] + apart[via])
        by_move = apart.T[sources, :, None] + 1 + apart[targets, None]
        return np.asarray((by_move == apart) & self.reaches)

    @property
    def is_absorbing(self) -> Bools:
        return np.asarray(self.reaches.sum(axis=1) == 1)

    @property
    def first_named(self) -> int:
        return self.moves[0][0]

    def moves_from(self, state: int) -> tuple[int, ...]:
        return tuple(k for k, (source, _) in enumerate(self.moves) if source == state)

    def number(self, state: object, argument: str) -> int:
        if (name := label(state).strip()) not in self.states:
            raise DataError(
                f"`{argument}` names the state {name!r}, which is not in `transitions`. The "
                f"states are {self.listed(np.ones(self.size, dtype=bool))}."
            )
        return self.states.index(name)

    def listed(self, chosen: Bools) -> str:
        return first_few((repr(self.states[k]) for k in np.flatnonzero(chosen)), limit=MOST_STATES)

    def by_move(self, given: Mapping[str, Any], argument: str) -> dict[int, Any]:
        """From a mapping whose keys are arrows, to one whose keys are the moves' numbers."""
        found: dict[int, Any] = {}
        for text, value in given.items():
            for source, target in _arrows(text, argument):
                pair = self.number(source, argument), self.number(target, argument)
                if pair not in self.moves:
                    raise DataError(f"`{argument}` has {text!r}, which is not in `transitions`.")
                if found.setdefault(self.moves.index(pair), value) is not value:
                    raise DataError(f"`{argument}` has '{source} -> {target}' twice. Give it once.")
        return found

    def misreading(self, text: object) -> Pair:
        """The true state and the reading, from "1 as 2"."""
        parts = re.split(r"\s+as\s+", str(text).strip())
        if len(parts) != 2:
            raise DataError(
                f"Cannot read {text!r} in `misread`. Write the true state and then the reading, "
                f"as in '{self.states[0]} as {self.states[1]}'."
            )
        true, read = (self.number(each, "misread") for each in parts)
        if true == read:
            raise DataError(
                f"{text!r} is no misreading. List only the wrong readings in `misread`."
            )
        return true, read


def listed_texts(given: Any, argument: str) -> list[Any]:
    """One text, a list of them, or the keys of a mapping."""
    if isinstance(given, str):
        return [given]
    if (
        not isinstance(given, Iterable)
        or getattr(given, "ndim", 1) > 1
        or not (texts := list(given))
    ):
        shown = "a matrix" if getattr(given, "ndim", 1) > 1 else repr(given)
        example = "'2 as 1'" if argument == "misread" else "'1 -> 2', '2 <-> 3'"
        raise DataError(f"`{argument}` must be a list such as [{example}], not {shown}.")
    return texts


def _arrows(text: object, argument: str) -> list[tuple[str, str]]:
    """An arrow may go both ways, and arrows may be chained: "1 <-> 2 -> 3"."""
    parts = [each.strip() for each in re.split(r"(<->|->)", str(text))]
    states, arrows = parts[::2], parts[1::2]
    is_mistyped = any(
        not x or x[0] == ">" or x[-1] in "<=" or re.search("<-|=>", x) for x in states
    )
    if not isinstance(text, str) or not arrows or is_mistyped or "-->" in text:
        raise DataError(
            f"Cannot read the arrow {text!r} in `{argument}`. Write a move as '1 -> 2', and moves "
            "both ways as '1 <-> 2'."
        )
    pairs = []
    for source, arrow, target in zip(states, arrows, states[1:], strict=False):
        if source == target:
            raise DataError(f"{text!r} goes from a state to itself. Leave it out of `{argument}`.")
        pairs += [(source, target), (target, source)][: 1 + (arrow == "<->")]
    return pairs
