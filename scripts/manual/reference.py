"""MkDocs hook: the API reference shows the package as it is installed."""

import re
import shutil
from pathlib import Path

from mkdocs.plugins import event_priority, get_plugin_logger
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
COPY = ROOT / "build" / "manual" / "pymissurv"  # `paths` in mkdocs.yml names its parent
_LOG = get_plugin_logger("reference")
_ROW = re.compile(r"^\| `([\w.]+)` \|", re.MULTILINE)


@event_priority(50)  # before mkdocstrings looks for the copy
def on_config(_: object) -> None:
    """Griffe reads folders, and does not know that setuptools maps two into the package."""
    shutil.rmtree(COPY, ignore_errors=True)
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "pymissurv", COPY, ignore=skipped)
    for folder in ("r_bridge", "widgets"):
        shutil.copytree(ROOT / folder, COPY / folder, ignore=skipped)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Link each name in a table to its entry, and head the entry with that name."""
    if page.file.src_uri != "api.md":
        return markdown
    paths = re.findall(r"^::: (\S+)$", markdown, re.MULTILINE)
    for name, path in zip(_ROW.findall(markdown), paths, strict=True):
        options = f"    options: {{heading: {name}, toc_label: {name}}}\n"
        markdown = markdown.replace(f"| `{name}` |", f"| [`{name}`](#{path}) |")
        markdown = markdown.replace(f"::: {path}\n", f"::: {path}\n{options}\n")
    return markdown


def on_page_content(content: str, page: Page, **_: object) -> str:
    if page.file.src_uri != "api.md":
        return content
    if private := re.findall(r">(_[A-Za-z]\w*)<", content):
        _LOG.warning(f"api.md shows underscore names: {', '.join(sorted(set(private)))}")
    # An argument with no description would end in a dash.
    return re.sub(r'\N{EN DASH}\s*<div class="doc-md-description">\s*</div>', "", content)
