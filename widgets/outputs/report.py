"""One HTML page with all that a result says. It needs no other file, and runs no script."""

import base64
from collections.abc import Mapping, Sequence
from html import escape

from pymissurv import __version__

from .result import Result, notes_html

_STYLE = """
body { max-width: 56em; margin: 2em auto; padding: 0 1em; font: 15px/1.5 system-ui, sans-serif; }
h2 { margin-top: 1.6em; font-size: 1.15em; }
img { width: 100%; max-width: 40em; }
table { border-collapse: collapse; font-size: 0.9em; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 9px; text-align: right; }
th:first-child, td:first-child { text-align: left; }
thead { border-block: 1px solid; }
tbody { border-bottom: 1px solid; }
pre { padding: 0.8em; background: #8881; font-size: 0.85em; white-space: pre-wrap; }
.pm-warning { font-weight: 600; }
"""
_ONLY_OWN_CONTENT = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_html(
    result: Result, pictures: Sequence[bytes], code: Mapping[str, str], *, with_ids: bool
) -> str:
    """`pictures` are of the figure, and of any What if?. `code` is by language."""
    fitted, what_if = result.fitted, ""
    title, reading = escape(fitted.dataset.title), escape(result.reading())
    of_file = "".join(f"<li>{escape(note)}</li>" for note in fitted.dataset.notes)
    if result.what_if is not None:
        notes = notes_html(result.what_if_notes, with_ids=with_ids)
        table = result.what_if.table_html(str if with_ids else fitted.anonymous)
        what_if = _image(pictures[1], "The estimates under other assumptions") + notes + table
    sections = {
        "Figure": f"{_image(pictures[0], reading)}<p>{reading}</p>",
        "Table": result.table_html(),
        "Notes": notes_html(result.notes, with_ids=with_ids) + (of_file and f"<ul>{of_file}</ul>"),
        "What if?": what_if,
        "Methods": fitted.methods_html(),
        "The fit in full": fitted.details_html,
        "The pinned fit": result.pinned and result.pinned.details_html,
        **{language: f"<pre>{escape(text)}</pre>" for language, text in code.items()},
    }
    body = "\n".join(f"<h2>{heading}</h2>\n{part}" for heading, part in sections.items() if part)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_ONLY_OWN_CONTENT}">\n'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>Survival analysis</h1><p>{title}. Written by pymissurv {__version__}.</p>\n"
        f"{body}\n</body></html>\n"
    )


def _image(png: bytes, about: str) -> str:
    return f'<img alt="{about}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
