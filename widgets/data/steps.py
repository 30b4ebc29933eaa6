"""Changes to a table before the fit, each of which can be made, or written as Python or as R."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import pandas as pd

from pymissurv.studies.wide import wide_to_long

from ..spelling import python_call, quoted, r_call


class Step(Protocol):
    def columns(self) -> list[str]:
        """The names that it reads."""

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame: ...

    def python(self) -> str: ...

    def r(self) -> str: ...


def prepared(frame: pd.DataFrame, steps: Iterable[Step]) -> pd.DataFrame:
    for step in steps:
        frame = step.apply(frame)
    return frame


@dataclass(frozen=True)
class Rename:
    old: str
    new: str

    def columns(self) -> list[str]:
        return [self.old]

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.rename(columns={self.old: self.new})

    def python(self) -> str:
        return f"data = data.rename(columns={{{quoted(self.old)}: {quoted(self.new)}}})"

    def r(self) -> str:
        return f"names(data)[names(data) == {quoted(self.old)}] <- {quoted(self.new)}"


@dataclass(frozen=True)
class WideToLong:
    times: Mapping[str, float | str]
    id: str | None

    def columns(self) -> list[str]:
        return [x for x in (*self.times, *self.times.values(), self.id) if isinstance(x, str)]

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        return wide_to_long(frame, self.times, id=self.id)

    def python(self) -> str:
        return python_call("data = pm.wide_to_long", ["data"], self._options())

    def r(self) -> str:
        return r_call("data <- wide_to_long", ["data"], self._options())

    def _options(self) -> dict[str, object]:
        return {"results": dict(self.times)} | ({} if self.id is None else {"id": self.id})


@dataclass(frozen=True)
class OwnExtreme:
    """Add a column with each subject's first time, or last. `name` is ours, and so is plain."""

    name: str
    time: str
    id: str
    is_last: bool

    def columns(self) -> list[str]:
        return [self.time, self.id]

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        times = frame.groupby(self.id, observed=True)[self.time]
        return frame.assign(**{self.name: times.transform(self._function)})

    def python(self) -> str:
        times = f"data.groupby({quoted(self.id)}, observed=True)[{quoted(self.time)}]"
        return f'data = data.assign({self.name}={times}.transform("{self._function}"))'

    def r(self) -> str:
        name, time, id = (f"data[[{quoted(x)}]]" for x in (self.name, self.time, self.id))
        order = ", decreasing = TRUE" if self.is_last else ""
        return f"{name} <- ave({time}, {id}, FUN = function(x) sort(x{order})[1])"

    @property
    def _function(self) -> Literal["min", "max"]:
        return "max" if self.is_last else "min"
