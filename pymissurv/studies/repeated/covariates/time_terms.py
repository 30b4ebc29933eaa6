"""Terms that are worked out from the time column, such as I(arm * (time >= 5)).

Such a term changes between a subject's rows, so it is worked out afresh for each period.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats, Ints
from pymissurv.errors import DataError, Notes
from pymissurv.formula.context import Memory
from pymissurv.formula.syntax import Constant, Name, Node, as_code, column_node, names_in
from pymissurv.formula.table import Table
from pymissurv.studies.repeated.result_rows import ResultRows

_CELLS = 2_000_000  # at which a term is tried, in the search for its steps
_FEWEST_TRIES, _MOST_TRIES = 64, 1024
_MOST_STEPS = 100
_HALVINGS = 40
_JUST_AFTER = 1e-8  # of the latest time
_DIGITS = 10


@dataclass(frozen=True)
class TimeTerm:
    """The time column, `name`, is `origin + unit * time`."""

    node: Node
    name: str
    origin: float
    unit: float
    end: float  # of follow-up
    others: pd.DataFrame  # the term's other columns, by row
    pattern: pd.Series  # by row: a number for each combination of those, or NaN if one is missing
    memory: Memory
    steps: pd.DataFrame | None = None  # each pattern and time of a step; None if it has none such
    problem: str = ""  # why it has no value at some times

    def column_in(self, starts: Floats, *, on_visits: bool) -> list[Floats]:
        """The time column at the start of each period and, if the term lasts it out, at its end."""
        if on_visits or self.steps is None:
            return [self._column_at(starts)]
        following = np.pad(starts[1:], [(0, 1), (0, 0)])
        ends = np.where(following > starts, following, self.end) - 2 * _JUST_AFTER * self.end
        return [self._column_at(starts), self._column_at(np.maximum(starts, ends))]

    def _column_at(self, times: Floats) -> Floats:
        """A step is read just after it, so that > and >= mean the same."""
        values = times if self.steps is None else times + _JUST_AFTER * self.end
        if (self.origin, self.unit) == (0, 1):
            return values
        return _rounded(self.origin + self.unit * values, self.origin + self.unit * self.end)

    def values(self, rows: Ints, column: Floats) -> pd.Series:
        """With the other columns from `rows`, and the time column as given."""
        frame = self.others.take(rows).reset_index(drop=True).assign(**{self.name: column})
        values = Table(frame, Notes(), memory=self.memory).covariate(self.node)
        if values.hasnans:
            raise DataError(
                f"'{self.node.text}' is missing where {self.name} is "
                f"{column[values.isna().to_numpy()][0]:.6g}. Make it cover all the follow-up."
            )
        return values

    def with_steps(self, start: float) -> "TimeTerm":
        """Try it on a grid of times, and halve each gap in which it changes."""
        patterns, rows = np.unique(self.pattern.fillna(-1), return_index=True)
        patterns, rows = patterns[patterns >= 0], rows[patterns >= 0]
        size = int(np.clip(_CELLS // max(len(rows), 1), _FEWEST_TRIES, _MOST_TRIES))
        margin = _JUST_AFTER * self.end
        # The term's own numbers too, so that no short window is passed over.
        written = [x.value for x in self.node.walk() if isinstance(x, Constant)]
        own = (np.array([x for x in written if isinstance(x, float)]) - self.origin) / self.unit
        grid = np.linspace(start + margin, self.end - margin, size)
        grid = np.union1d(grid, np.clip([*own, *(own + margin)], grid[0], grid[-1]))

        def at(rows: Ints, times: Floats) -> Floats:
            return self.values(rows, self.origin + self.unit * times).to_numpy()

        try:
            tried = at(rows.repeat(len(grid)), np.tile(grid, len(rows))).reshape(-1, len(grid))
            which, gap = np.nonzero(tried[:, 1:] != tried[:, :-1])
            if np.bincount(which, minlength=1).max() > min(_MOST_STEPS, size // 2):
                return self
            low, high = grid[gap], grid[gap + 1]
            for _ in range(_HALVINGS if len(gap) else 0):
                middle = (low + high) / 2
                is_before = at(rows[which], middle) == tried[which, gap]
                low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
            if len(gap) and (at(rows[which], high) != tried[which, gap + 1]).any():
                return self
        except DataError as error:  # as for factor(time), which has values only at the visits
            return replace(self, problem=str(error))
        if ((np.diff(which) == 0) & (np.diff(high) < margin)).any():  # as for time == 5
            return self
        steps = pd.DataFrame({"pattern": patterns[which], "time": _rounded(high, self.end)})
        return replace(self, steps=steps)

    def changes(self, rows: ResultRows, usable: Bools, times: Floats) -> tuple[Ints, Floats]:
        """In continuous time, the subjects and times at which it changes. `times` are the rows'."""
        subjects = np.flatnonzero(usable)
        if self.steps is not None and self.steps["time"].nunique() > _MOST_STEPS:
            own = pd.DataFrame({"subject": rows.subjects.of_row, "pattern": self.pattern.array})
            pairs = own[usable[rows.subjects.of_row]].drop_duplicates().merge(self.steps)
            return pairs["subject"].to_numpy(), pairs["time"].to_numpy()
        if self.steps is not None:  # everyone's, since `curves_by` gives them each other's values
            times = np.append(times[0], self.steps["time"].unique())
        elif len(times) > 2 * rows.subjects.most_rows:
            width = f"{float(f'{self.unit * (self.end - times[0]) / 20:.1g}'):g}"
            name = as_code(column_node(self.name))
            raise DataError(
                self.problem
                or f"'{self.node.text}' changes with {name} all the time, and the tests are on no "
                "schedule. A term can change only in steps: in it, write "
                f"I((floor({name} / {width}) + 0.5) * {width}) in place of {name}. If you mean "
                "the value at entry, give that a column of its own."
            )
        return subjects.repeat(len(times) - 1), np.tile(times[1:], len(subjects))

    def describe(self, on_visits: bool) -> str:
        text = f"'{self.node.text}' depends on the time, and is worked out for everyone"
        if self.steps is None:
            return f"{text} at each visit. That value acts until the next visit."
        if on_visits:
            return f"{text} at each visit. A step between two visits acts from the later."
        return f"{text} at the times when it changes, whether or not they have a row then."


def find_time_terms(
    variables: Iterable[Node], table: Table, rows: ResultRows, start: float, end: float
) -> dict[Node, TimeTerm]:
    """Follow-up runs from `start` to `end`."""
    if (clock := table.arguments.get("time")) is None:
        return {}

    def columns(node: Node) -> dict[str, pd.Series]:
        names = (name for name in names_in(node) if table.has_column(name))
        return {name: table.kept(table.column(name)).iloc[rows.kept] for name in names}

    found = {}
    for node in variables:
        if not {*names_in(node)} & {*names_in(clock)}:
            continue
        table.covariate(node)  # from which it learns any levels, knots and summaries
        own = columns(node)
        moving = [
            x for x in columns(clock) if x in own and rows.subjects.source_rows(own[x])[1].any()
        ]
        if not moving and not isinstance(clock, Name):
            continue
        name = moving[0] if moving else names_in(clock)[0]
        line = (0.0, 1.0) if isinstance(clock, Name) else _line(own[name], rows.time)
        if line is None or len(moving) > 1 or own[name].dtype.kind not in "fiu":
            _check_rows_at_all_times(node, name, clock, rows)
            continue
        others = pd.DataFrame({x: own[x].array for x in own if x != name}, range(len(rows.time)))
        pattern = pd.Series(0.0, others.index)
        if len(others.columns):
            pattern = others.groupby(list(others), sort=False, observed=True).ngroup().astype(float)
        pattern = pattern.rename(node.text).set_axis(own[name].index)
        term = TimeTerm(node, name, *line, end, others, pattern, table.memory)
        found[node] = term.with_steps(start)
        table.unlike_r.append(f"{node.text!r} is worked out between the rows too")
    return found


def _line(column: pd.Series, time: Floats) -> tuple[float, float] | None:
    """The origin and the unit, if the column is a rising linear function of the time."""
    if column.dtype.kind not in "fiu" or not np.ptp(time):
        return None
    values, first, last = column.to_numpy(dtype=np.float64), time.argmin(), time.argmax()
    unit = (values[last] - values[first]) / (time[last] - time[first])
    origin = values[first] - unit * time[first]
    is_line = unit > 0 and np.allclose(origin + unit * time, values, 0, 1e-9 * np.ptp(values))
    return (float(origin), float(unit)) if is_line else None


def _check_rows_at_all_times(node: Node, name: str, clock: Node, rows: ResultRows) -> None:
    """The term can be read only in the rows, which will do if no one lacks any."""
    times, place = np.unique(rows.time, return_inverse=True)
    cells = np.unique(rows.subjects.of_row * len(times) + place)
    if len(cells) < len(rows.subjects) * len(times):
        raise DataError(
            f"'{node.text}' changes with the time, through '{name}', but cannot be worked out "
            f"between a subject's rows. Put {clock.text} in a column of numbers, and use that both "
            "as `time` and in the term. If the term is to keep its value from one row to the "
            "next, give it a column of its own."
        )


def _rounded(values: Floats, largest: float) -> Floats:
    return np.round(values, _DIGITS - int(np.log10(abs(largest) or 1)))
