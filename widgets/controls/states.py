"""A column of states, and the grids of the moves between them and of their misreadings."""

from collections.abc import Mapping
from functools import cache
from itertools import pairwise, permutations
from typing import Any

import ipywidgets as ui
import numpy as np
import pandas as pd

from pymissurv.columns.labels import label
from pymissurv.errors import DataError
from pymissurv.studies.multistate.diagram import MOST_STATES

from ..data.guesses import Guesses
from ..parts import plain, show, styled, text
from .base import Column, Control, Incomplete, Parse, Typed, one_number, text_box
from .lists import Rows
from .outcome import is_among

Pair = tuple[str, str]


class States(Column):
    """`unknown` is the control for codes that are not states."""

    def __init__(self, guesses: Guesses, subject: Column, time: Column) -> None:
        super().__init__("result", "Result", guesses, guesses.result)
        self._order, self._counted = (subject, time), cache(self._count_moves)
        self.unknown: Control | None = None

    @property
    def states(self) -> list[str]:
        codes = (self.column and self.guesses.codes(self.column)) or {}
        try:
            others = (self.unknown and self.unknown.read()) or {}
        except DataError:  # its own control reports that
            others = {}
        states = [code for code in codes if code not in others]
        return states if len(states) <= MOST_STATES else []

    @property
    def moves(self) -> dict[Pair, int]:
        """How often each state is the next after another."""
        subject, time = (each.column for each in self._order)
        if not (subject and time and self.states):
            return {}
        return self._counted(subject, time, self.column, tuple(self.states))

    @property
    def final(self) -> list[str]:
        """The states that no one leaves."""
        return [x for x in self.states if self.moves and all(x != a for a, _ in self.moves)]

    def likely_moves(self) -> set[Pair]:
        """Those that are seen; but among grades, a jump is taken as several steps."""
        live, found = [x for x in self.states if x not in self.final], set[Pair]()
        assert self.column is not None
        dtype = self.guesses.column(self.column).dtype
        are_grades = getattr(dtype, "ordered", False) or self.guesses.kind(self.column) == "number"
        for source, target in self.moves:
            way = [source, target]
            if are_grades and target in live:
                first, last = live.index(source), live.index(target)
                way = live[first : last + 1] or live[last : first + 1][::-1]
            found |= {*pairwise(way)}
        return found

    def _count_moves(
        self, subject: str, time: str, column: str, states: tuple[str, ...]
    ) -> dict[Pair, int]:
        guesses = self.guesses
        places, values = pd.factorize(guesses.column(column))
        number = np.append(pd.Index(states).get_indexer(pd.Index([*map(label, values)])), -1)[
            places
        ]
        who, when = pd.factorize(guesses.column(subject))[0], guesses.as_numbers(time)
        rows = np.lexsort((when, who))
        rows = rows[(number[rows] >= 0) & (who[rows] >= 0) & ~np.isnan(when[rows])]
        steps = np.column_stack([number[rows[:-1]], number[rows[1:]]])[np.diff(who[rows]) == 0]
        pairs, counts = np.unique(steps[steps[:, 0] != steps[:, 1]], axis=0, return_counts=True)
        return {(states[a], states[b]): int(n) for (a, b), n in zip(pairs, counts, strict=True)}


class Grid(Rows):
    """A button for each ordered pair of states. An item is the two, with `link` between."""

    def __init__(self, link: str, corner: str) -> None:
        super().__init__(self._button)
        self._link, self._corner, self._states = link, corner, list[str]()
        self._ticked: set[str] = set()

    @property
    def chosen(self) -> list[str]:
        return [item for item, is_ticked in self.current.items() if is_ticked]

    def fill(self, states: list[str], counts: Mapping[Pair, int], ticked: set[Pair]) -> None:
        self._states, self._ticked = states, {self._link.join(each) for each in ticked}
        pairs = permutations(states, 2)
        captions = {self._link.join(x): f"{counts[x]:,}" if x in counts else "" for x in pairs}
        self.list(captions, afresh=True)

    def _button(self, item: str) -> Any:
        made = ui.ToggleButton(item in self._ticked, description=self._captions[item], tooltip=item)
        return styled(made, "cell")

    def _laid_out(self, kept: Mapping[str, Any]) -> list[Any]:
        def heading(words: str) -> Any:
            return text(plain(words), "state")

        cells = [heading(self._corner), *map(heading, self._states)]
        for source in self._states:
            items = (self._link.join((source, target)) for target in self._states)
            cells += [heading(source), *(self.inputs.get(x) or heading("") for x in items)]
        columns = f"minmax(0, auto) repeat({len(self._states)}, minmax(0, 1fr))"
        layout = ui.Layout(grid_template_columns=columns)
        return [styled(ui.GridBox(cells, layout=layout), "grid")] if self._states else []


class _OrTyped(Typed):
    """It is read from its `parts`, unless something that they cannot say is typed."""

    def __init__(self, name: str, label: str, states: States, hint: str, parse: Parse) -> None:
        super().__init__(name, label, f"or type it: {hint}", parse)
        self._states, self._parts = states, list[Rows]()

    def _made_of(self, hint: str, *parts: Rows) -> None:
        self._parts += parts
        self.inputs += parts
        self.view.children = [self.view.children[0], *parts, self.box]
        self.hinted(hint)

    def arrange(self, *, in_full: bool) -> None:
        is_typed = bool(self.box.value.strip())
        show(self.box, in_full or is_typed or not self._states.states)
        for each in (self.hint, *self._parts):
            show(each, not is_typed)

    def state_for(self, value: Any) -> Any:
        return None


class Moves(_OrTyped):
    def __init__(self, name: str, states: States, parse: Parse) -> None:
        super().__init__(name, "Moves", states, "1 -> 2, 2 <-> 3", parse)
        self.grid = Grid(" -> ", "from / to")
        self.terms = Rows(lambda _: text_box("all covariates; or 1, for none"))
        hint = "Tick those that can happen directly. Numbers count those seen."
        self._made_of(hint, self.grid, self.terms)

    def arrange(self, *, in_full: bool) -> None:
        super().arrange(in_full=in_full)
        states = self._states
        self.grid.fill(
            states.states, states.moves, states.likely_moves() if states.moves else set()
        )
        self.terms.list({move: f"Terms of {move}" for move in self.grid.chosen})
        has_terms = in_full or any(self.terms.current.values())
        show(self.terms, has_terms and not self.box.value.strip())

    def read(self) -> Any:
        own = {move: x.strip("~ ") for move, x in self.terms.current.items()}
        ticked = (
            {k: f"~ {x}" if x else None for k, x in own.items()} if any(own.values()) else [*own]
        )
        if (moves := super().read() or ticked) or self._states.column is None:
            return moves
        if not self._states.states:
            raise Incomplete(
                f"'{self._states.column}' must have 2 to {MOST_STATES} values, to be states. "
                f"Choose another column for {self._states.key}."
            )
        raise Incomplete(f"Under {self.key}, tick the moves that can happen.")


class Misreadings(_OrTyped):
    def __init__(self, name: str, states: States, parse: Parse) -> None:
        super().__init__(name, "Misreadings", states, "1 as 2 = ~ test", parse)
        self.grid, self.chances = Grid(" as ", "true / read"), Rows(lambda _: text_box("estimate"))
        self._made_of("Tick the errors that a reading can make.", self.grid, self.chances)

    def arrange(self, *, in_full: bool) -> None:
        super().arrange(in_full=in_full)
        self.grid.fill(self._states.states, {}, set())
        self.chances.list({item: item for item in self.grid.chosen})

    def read(self) -> Any:
        typed = {item: x.strip() for item, x in self.chances.current.items()}
        if (given := super().read()) or not any(typed.values()):
            return given or list(typed) or None
        return {
            item: "estimate" if x in ("", "estimate") else one_number(x, self.key)
            for item, x in typed.items()
        }


class DatedStates(_OrTyped):
    def __init__(self, name: str, states: States, parse: Parse) -> None:
        super().__init__(name, "Deaths", states, "state == 4", parse)
        options = [("since the last row", False), ("at that very time", True)]
        self.rows = Rows(lambda _: ui.Dropdown(options=options))
        self._made_of("When was a final state entered?", self.rows)

    def arrange(self, *, in_full: bool) -> None:
        super().arrange(in_full=in_full)
        self.rows.list({state: f"State {state}" for state in self._states.final})
        self.is_rare = not self.rows.inputs

    def read(self) -> Any:
        return super().read() or self._condition([k for k, x in self.rows.current.items() if x])

    def state_for(self, value: Any) -> Any:
        named = [state for state in self.rows.inputs if self._condition([state]) == value]
        return ("", self.rows.value | dict.fromkeys(named, True)) if named else None

    def option_for(self, value: Any) -> str | None:
        return "at that very time" if self.state_for(value) else None

    def _condition(self, states: list[str]) -> str | None:
        column = self._states.column
        return is_among(self._states.guesses, column, states) if column and states else None
