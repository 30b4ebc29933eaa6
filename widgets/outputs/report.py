"""One HTML page with all that a result says. It needs no other file, and runs no script."""

import base64
from collections.abc import Mapping
from html import escape

from pymissurv import __version__

from .result import Result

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


def report_html(result: Result, png: bytes, code: Mapping[str, str]) -> str:
    """`code` is by language."""
    title, reading = escape(result.dataset.title), escape(result.reading())
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.dataset.notes)
    image = f'<img alt="{reading}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    sections = {
        "Figure": f"{image}<p>{reading}</p>",
        "Table": result.table_html(),
        "Notes": result.notes_html() + (f"<ul>{notes}</ul>" if notes else ""),
        "Methods": result.methods_html(),
        "The fit in full": result.details_html(),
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
