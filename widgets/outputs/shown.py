"""A look, together with what it is a look at."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from pymissurv.display.report import table_html
from pymissurv.results.fit import Fit

from ..parts import plain
from .look import Look

_SPARE = ["std_err", "log_likelihood"]
_LOGS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Shown:
    """`subject` is the fit, or what the look's `source` made from it."""

    look: Look
    subject: Any
    pinned: Fit | None = None

    def draw(self, ax: Axes) -> None:
        pinned = {} if self.pinned is None else {"pinned": self.pinned}
        self.look.figure(self.subject, ax=ax, **pinned)

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.look.table(self.subject)  # type: ignore[no-any-return]

    def table_html(self, reword: Callable[[str], str] = str) -> str:
        """A group or an event heads its rows, which takes less width than a column would."""
        table = self.table
        if self.look.table.name != "table":
            table = table.loc[:, (table.notna() & (table != "")).any()]
            if "changed" in table:  # of What if?, whose download has every column
                has_ratios = "hazard_ratio" in table and table["hazard_ratio"].notna().all()
                table = table.drop(columns=_SPARE + _LOGS * int(has_ratios), errors="ignore")
            if "note" in table:
                table = table.assign(note=table["note"].map(reword))
            with pd.option_context("display.max_colwidth", None):
                return table_html(table).replace("<td>NaN</td>", "<td></td>")
        names = (plain(str(x)).replace(" (", "<br>(") for x in (table.index.names[-1], *table))
        rows, last = [], None
        for key, cells in zip(table.index, table.to_numpy(), strict=True):
            group, name = key if isinstance(key, tuple) else (None, key)
            if group != last:
                rows.append(f'<th colspan="{len(cells) + 1}">{plain(str(group))}</th>')
            rows.append("".join(f"<td>{plain(each)}</td>" for each in (name, *cells)))
            last = group
        head, body = "</th><th>".join(names), "".join(f"<tr>{each}</tr>" for each in rows)
        return f"<table><thead><tr><th>{head}</th></tr></thead><tbody>{body}</tbody></table>"
