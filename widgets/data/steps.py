"""Changes to a table before the fit, each of which can be made, or written as Python or as R."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from pymissurv.studies.wide import wide_to_long

from ..spelling import python_call, quoted, r_call


@dataclass(frozen=True)
class Step:
    """Two are equal if their code is."""

    columns: list[str]  # the names that it reads
    apply: Callable[[pd.DataFrame], pd.DataFrame] = field(compare=False)
    python: str
    r: str


def prepared(frame: pd.DataFrame, steps: Iterable[Step]) -> pd.DataFrame:
    for step in steps:
        frame = step.apply(frame)
    return frame


def rename(old: str, new: str) -> Step:
    return Step(
        [old],
        lambda frame: frame.rename(columns={old: new}),
        f"data = data.rename(columns={{{quoted(old)}: {quoted(new)}}})",
        f"names(data)[names(data) == {quoted(old)}] <- {quoted(new)}",
    )


def lengthen(times: dict[str, float | str], id: str | None) -> Step:
    options = {"results": times} | ({} if id is None else {"id": id})
    return Step(
        [x for x in (*times, *times.values(), id) if isinstance(x, str)],
        lambda frame: wide_to_long(frame, times, id=id),
        python_call("data = pm.wide_to_long", ["data"], options),
        r_call("data <- wide_to_long", ["data"], options),
    )


def own_extreme(name: str, time: str, id: str, end: Literal["min", "max"]) -> Step:
    """Add a column with each subject's first time, or last. `name` is ours, and so is plain."""
    times = f"data.groupby({quoted(id)}, observed=True)[{quoted(time)}]"
    r_name, r_time, r_id = (f"data[[{quoted(x)}]]" for x in (name, time, id))
    order = ", decreasing = TRUE" if end == "max" else ""
    return Step(
        [time, id],
        lambda x: x.assign(**{name: x.groupby(id, observed=True)[time].transform(end)}),
        f'data = data.assign({name}={times}.transform("{end}"))',
        f"{r_name} <- ave({r_time}, {r_id}, FUN = function(x) sort(x{order})[1])",
    )
