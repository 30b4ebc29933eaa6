"""The Python, the R and the notebook that reproduce a result."""

import base64
import textwrap
from dataclasses import replace

from pymissurv import __version__

from ..data.sources import Dataset
from ..spelling import Variable
from .calls import Call
from .result import Result


def python_script(dataset: Dataset, *lines: str) -> str:
    return "\n".join(["import pymissurv as pm\n", dataset.code, *lines])


def r_script(*lines: str) -> str:
    needs = "# Needs `pymissurv install-r-package`, and the download data.rds."
    return "\n".join([needs, 'library(pymissurv)\n\ndata <- readRDS("data.rds")', *lines])


def python_code(result: Result) -> str:
    outputs = [*_outputs(result, "Python"), "methods = fit.methods()"]
    return python_script(result.fitted.dataset, _fits(result, "Python"), "print(fit)", *outputs)


def r_code(result: Result) -> str:
    outputs = [*_outputs(result, "R"), "methods <- methods_text(fit)"]
    return r_script(_fits(result, "R"), "print(fit)", *outputs)


def _fits(result: Result, language: str) -> str:
    write, into = (Call.r, "<-") if language == "R" else (Call.python, "=")
    lines = []
    if result.pinned is not None:
        lines = [write(result.pinned.call, "pinned")]
        if result.pinned.call.steps:  # each fit prepares the table in its own way
            lines = [f"loaded {into} data", *lines, f"data {into} loaded"]
    return "\n".join([*lines, write(result.call, "fit")])


def _outputs(result: Result, language: str) -> list[str]:
    look = result.main.look
    if result.pinned is not None:
        options = {**look.figure.options, "pinned": Variable("pinned")}
        look = replace(look, figure=replace(look.figure, options=options))
    what_if = [] if result.what_if is None else result.what_if.look.code(language, "what_if")
    return [*look.code(language), *what_if]


def notebook_bytes(cells: list[tuple[str, str]]) -> bytes:
    """Each cell is "markdown" or "code", and its text."""
    import nbformat

    makers = {"markdown": nbformat.v4.new_markdown_cell, "code": nbformat.v4.new_code_cell}
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    made = [makers[kind](source) for kind, source in cells]
    return str(
        nbformat.writes(nbformat.v4.new_notebook(cells=made, metadata={"kernelspec": kernel}))
    ).encode()


def notebook(result: Result, data: bytes | None) -> bytes:
    """`data` is an .rds file, for a table that the notebook could not load by itself."""
    dataset = result.fitted.dataset
    about, load = "", dataset.code
    if not dataset.stands_alone and data is not None:
        about = " It holds a copy of the columns that the fit used: share it as you would the data."
        lines = "\n".join(textwrap.wrap(base64.b64encode(data).decode(), 4000))
        load = f'import base64\nimport io\n\nstored = """\n{lines}\n"""\n'
        load += "data = pm.read_table(io.BytesIO(base64.b64decode(stored)))"
    elif not dataset.stands_alone:
        about = " The data could not be stored in it, so check that the second cell finds them."
    cells = ["import pymissurv as pm", load, f"{_fits(result, 'Python')}\nfit"]
    for line in _outputs(result, "Python"):
        name = line.partition(" = ")[0]
        cells.append(f"{line}\n{name}" if name.isidentifier() else f"{line};")
    heading = f"# Survival analysis\n\nWritten by pymissurv {__version__}.{about}"
    cells.append("print(fit.methods())")
    return notebook_bytes([("markdown", heading), *(("code", each) for each in cells)])
