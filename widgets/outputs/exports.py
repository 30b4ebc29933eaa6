"""The files that a result can be taken away in."""

import base64
from collections.abc import Iterable
from html import escape

import pandas as pd

from pymissurv.display.plotted import plotted_numbers
from pymissurv.display.report import NO_MATHJAX
from pymissurv.display.table_files import table_bytes
from pymissurv.errors import DataError
from pymissurv.r_bridge.rds import rds_bytes

from ..data.sources import Dataset
from .calls import columns_in
from .code import notebook, python_code, r_code
from .drawing import drawn, saved
from .report import report_html
from .result import Result
from .shown import Shown

Files = dict[str, tuple[str, bytes]]  # by name: a label, and the content

_MOST_EMBEDDED_CELLS = 2_000_000
_TABLE_FORMATS = {".csv": "CSV", ".xlsx": "Excel", ".html": "HTML for Word", ".tex": "LaTeX"}


def data_rds(dataset: Dataset, expressions: Iterable[object]) -> bytes | None:
    """The columns that the `expressions` read, as they were loaded."""
    used = dataset.frame[columns_in(dataset.frame, expressions)].reset_index(drop=True)
    # Ids too long for R's numbers go as text.
    long = [name for name, x in used.select_dtypes("integer").items() if (x.abs() >= 2**53).any()]
    used = used.astype(dict.fromkeys(long, "string"))
    try:
        return rds_bytes(used) if used.size <= _MOST_EMBEDDED_CELLS else None
    except DataError:
        return None


def files(result: Result, *, with_ids: bool = False) -> Files:
    fit, look = result.fit, result.main.look
    expressions = [x for y in (result.fitted, result.pinned) if y for x in y.call.expressions]
    expressions += look.source.options.values() if look.source else ()
    data, by = data_rds(result.fitted.dataset, expressions), look.figure.options.get("by")
    figures = _of_figure(result.main, "figure", "Figure")
    if result.what_if is not None:
        figures |= _of_figure(result.what_if, "what-if", "What if?")
        refits = table_bytes(result.what_if.table, ".csv")
        figures["what-if-table.csv"] = "What if?, in full (CSV)", refits
    pictures = [content for name, (_, content) in figures.items() if name.endswith(".png")]
    report = report_html(result, pictures, _code(result), with_ids=with_ids)
    curve = fit if by is None else fit.curves_by(by)  # type: ignore[attr-defined]
    return {
        "report.html": ("Report (HTML)", report.encode()),
        **figures,
        **{
            f"table{ending}": (f"Table ({name})", table_bytes(result.main.table, ending))
            for ending, name in _TABLE_FORMATS.items()
        },
        **_detailed_tables(result),
        "survfit.rds": ("survfit (.rds)", rds_bytes(curve)),
        **({} if data is None else {"data.rds": ("Data (.rds)", data)}),
        "analysis.ipynb": ("Notebook", notebook(result, data)),
    }


def _of_figure(shown: Shown, name: str, label: str) -> Files:
    ax = drawn(shown)
    return {
        f"{name}.png": (f"{label} (PNG)", saved(ax, "png", 300)),
        f"{name}.svg": (f"{label} (SVG)", saved(ax, "svg")),
        f"{name}.csv": (f"{label}, as numbers (CSV)", table_bytes(plotted_numbers(ax), ".csv")),
    }


def _detailed_tables(result: Result) -> Files:
    made = {}
    for number, (caption, table) in enumerate(result.fitted.report.tables, 1):
        if not isinstance(table.index, pd.RangeIndex):
            table = table.reset_index(names=table.index.name or "term")
        label = f"{caption.partition(',')[0]}, in full (CSV)"
        name = "estimates.csv" if number == 1 else f"table-{number}.csv"
        made[name] = label, table_bytes(table, ".csv")
    return made


def page(result: Result, *, with_ids: bool) -> str:
    links = "".join(link(name, *file) for name, file in files(result, with_ids=with_ids).items())
    return f"<div>{links}</div>{code_html(_code(result))}"


def link(name: str, label: str, content: bytes) -> str:
    address = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
    return f'<a class="pm-download" download="{name}" href="{address}">{escape(label)}</a>'


def code_html(by_language: dict[str, str]) -> str:
    blocks = "".join(f"<div><b>{k}</b><pre>{escape(x)}</pre></div>" for k, x in by_language.items())
    return f'<div class="pm-code {NO_MATHJAX}">{blocks}</div>'


def _code(result: Result) -> dict[str, str]:
    return {"Python": python_code(result), "R": r_code(result)}
