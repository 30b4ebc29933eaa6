"""The ways out: code that reproduces a result, and files."""

import base64
import textwrap
from html import escape

import pandas as pd

from pymissurv import __version__
from pymissurv.display.report import NO_MATHJAX
from pymissurv.display.table_files import table_bytes
from pymissurv.errors import DataError
from pymissurv.r_bridge.rds import rds_bytes

from ..data.sources import Dataset
from .calls import Call
from .drawing import figure_of
from .report import report_html
from .result import Result

_MOST_EMBEDDED_CELLS = 2_000_000
_TABLE_FORMATS = {".csv": "CSV", ".xlsx": "Excel", ".html": "HTML for Word", ".tex": "LaTeX"}


def python_script(dataset: Dataset, *lines: str) -> str:
    return "\n".join(["import pymissurv as pm\n", dataset.code, *lines])


def r_script(*lines: str) -> str:
    needs = "# Needs `pymissurv install-r-package`, and the download data.rds."
    return "\n".join([needs, 'library(pymissurv)\n\ndata <- readRDS("data.rds")', *lines])


def python_code(result: Result) -> str:
    figure, table = result.look.python()
    outputs = ["print(fit)", figure, f"table = {table}", "methods = fit.methods()"]
    return python_script(result.dataset, result.call.python(), *outputs)


def r_code(result: Result) -> str:
    figure, table = result.look.r()
    outputs = ["print(fit)", figure, f"table <- {table}", "methods <- methods_text(fit)"]
    return r_script(result.call.r(), *outputs)


def notebook_bytes(cells: list[tuple[str, str]]) -> bytes:
    """Each cell is "markdown" or "code", and its text."""
    import nbformat

    makers = {"markdown": nbformat.v4.new_markdown_cell, "code": nbformat.v4.new_code_cell}
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    made = [makers[kind](source) for kind, source in cells]
    return str(
        nbformat.writes(nbformat.v4.new_notebook(cells=made, metadata={"kernelspec": kernel}))
    ).encode()


def _notebook(result: Result, data: bytes | None) -> bytes:
    about, load, (figure, table) = "", result.dataset.code, result.look.python()
    if not result.dataset.stands_alone and data is not None:
        about = " It holds a copy of the columns that the fit used: share it as you would the data."
        lines = "\n".join(textwrap.wrap(base64.b64encode(data).decode(), 4000))
        load = f'import base64\nimport io\n\nstored = """\n{lines}\n"""\n'
        load += "data = pm.read_table(io.BytesIO(base64.b64decode(stored)))"
    elif not result.dataset.stands_alone:
        about = " The data could not be stored in it, so check that the second cell finds them."
    return notebook_bytes(
        [
            ("markdown", f"# Survival analysis\n\nWritten by pymissurv {__version__}.{about}"),
            ("code", "import pymissurv as pm"),
            ("code", load),
            ("code", f"{result.call.python()}\nfit"),
            ("code", f"{figure};"),
            ("code", table),
            ("code", "print(fit.methods())"),
        ]
    )


def data_rds(dataset: Dataset, call: Call) -> bytes | None:
    """The columns that the call reads, before it prepares them."""
    used = dataset.frame[call.columns(dataset.frame)].reset_index(drop=True)
    # Ids too long for R's numbers go as text.
    long = [name for name, x in used.select_dtypes("integer").items() if (x.abs() >= 2**53).any()]
    used = used.astype(dict.fromkeys(long, "string"))
    try:
        return rds_bytes(used) if used.size <= _MOST_EMBEDDED_CELLS else None
    except DataError:
        return None


def _detailed_tables(result: Result) -> dict[str, tuple[str, bytes]]:
    made = {}
    for number, (caption, table) in enumerate(result.report.tables, 1):
        if not isinstance(table.index, pd.RangeIndex):
            table = table.reset_index(names=table.index.name or "term")
        label = f"{caption.partition(',')[0]}, in full (CSV)"
        name = "estimates.csv" if number == 1 else f"table-{number}.csv"
        made[name] = label, table_bytes(table, ".csv")
    return made


def files(result: Result) -> dict[str, tuple[str, bytes]]:
    """By file name: a label, and the content."""
    fit, table, data = result.fit, result.table(), data_rds(result.dataset, result.call)
    png, by = figure_of(result, "png", 300), result.look.plot_options.get("by")
    curve = fit.curve if by is None else fit.curves_by(by)  # type: ignore[attr-defined]
    return {
        "report.html": ("Report (HTML)", report_html(result, png, _code(result)).encode()),
        "figure.png": ("Figure (PNG)", png),
        "figure.svg": ("Figure (SVG)", figure_of(result, "svg")),
        **{
            f"table{ending}": (f"Table ({name})", table_bytes(table, ending))
            for ending, name in _TABLE_FORMATS.items()
        },
        "curve.csv": ("Curve (CSV)", table_bytes(curve.to_frame(), ".csv")),
        **_detailed_tables(result),
        "survfit.rds": ("survfit (.rds)", rds_bytes(fit if by is None else curve)),
        **({} if data is None else {"data.rds": ("Data (.rds)", data)}),
        "analysis.ipynb": ("Notebook", _notebook(result, data)),
    }


def page(result: Result) -> str:
    links = "".join(link(name, *file) for name, file in files(result).items())
    return f"<div>{links}</div>{code_html(_code(result))}"


def link(name: str, label: str, content: bytes) -> str:
    address = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
    return f'<a class="pm-download" download="{name}" href="{address}">{escape(label)}</a>'


def code_html(by_language: dict[str, str]) -> str:
    blocks = "".join(f"<div><b>{k}</b><pre>{escape(x)}</pre></div>" for k, x in by_language.items())
    return f'<div class="pm-code {NO_MATHJAX}">{blocks}</div>'


def _code(result: Result) -> dict[str, str]:
    return {"Python": python_code(result), "R": r_code(result)}
