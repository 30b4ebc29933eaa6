"""Lay out a result once, then show it as text in a terminal or as HTML in a notebook."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

_MAX_ROWS = 60
_WIDTH = 100
# These HTML classes stop MathJax from reading a $ in the user's labels as mathematics.
NO_MATHJAX = "tex2jax_ignore mathjax_ignore"


def _formatter(name: object, column: pd.Series) -> Callable[[float], str]:
    """Line up a column's decimal points, unless its values differ too much in size."""
    values = column.to_numpy(np.float64, na_value=np.nan)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if name == "p_value":
        return lambda value: "<0.0001" if value < 1e-4 else f"{value:.4f}"
    if name == "time" or (sizes.size and sizes.max() < 1e9 and (sizes % 1 == 0).all()):
        return "{:.9g}".format
    if not sizes.size or sizes.max() >= 1e9:
        return "{:.4g}".format
    decimals = int(np.clip(3 - np.floor(np.log10(sizes.max() * 0.999)), 1, 4))
    return lambda value: (
        f"{value:.2g}" if 0 < abs(value) < 10**-decimals else f"{value:.{decimals}f}"
    )


def _table_options(table: pd.DataFrame) -> dict[str, Any]:
    labelled = not isinstance(table.index, pd.RangeIndex)
    numbers = table.select_dtypes("float")
    formatters = {name: _formatter(name, column) for name, column in numbers.items()}
    return {"formatters": formatters, "max_rows": _MAX_ROWS, "index": labelled}


def table_html(table: pd.DataFrame) -> str:
    return str(table.to_html(border=0, classes=NO_MATHJAX, **_table_options(table)))


@dataclass(frozen=True)
class Report:
    title: str
    facts: Sequence[str]
    tables: Sequence[tuple[str, pd.DataFrame]]
    notes: Sequence[str] = ()
    code: str = ""

    def text(self) -> str:
        blocks = ["\n".join([self.title, *self.facts])]
        for caption, table in self.tables:
            blocks.append(f"{caption}:\n{table.to_string(**_table_options(table))}")
        if self.notes:
            wrapped = (
                textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ")
                for note in self.notes
            )
            blocks.append("\n".join(["Notes:", *wrapped]))
        if self.code:
            blocks.append(f"R code:\n{self.code.rstrip()}")
        return "\n\n".join(blocks)

    def html(self) -> str:
        facts = "".join(f"<br>{escape(fact)}" for fact in self.facts)
        blocks = [f"<p><strong>{escape(self.title)}</strong>{facts}</p>"]
        for caption, table in self.tables:
            blocks.append(f"<p><em>{escape(caption)}</em></p>")
            blocks.append(table_html(table))
        if self.notes:
            blocks.append(f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in self.notes)}</ul>")
        if self.code:
            code = f"<pre>{escape(self.code)}</pre>"
            blocks.append(f"<details><summary>R code</summary>{code}</details>")
        return f'<div class="{NO_MATHJAX}">{"".join(blocks)}</div>'


class Reported(ABC):
    """A result that prints as its report, in a terminal or a notebook."""

    @abstractmethod
    def _report(self) -> Report: ...

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()
