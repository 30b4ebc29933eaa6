"""MkDocs hook: pages from files outside docs/, and links that work on the site as in the clone."""

import base64
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
# From each file's place in the clone to its page.
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CITATION.cff": "citation.md",
    "LICENSE": "licence.md",
    "pymissurv/datasets/CREDITS.md": "credits.md",
    "r_bridge/R/pymissurv/vignettes/pymissurv.Rmd": "vignette.md",
    "notebooks/README.md": "tutorials/index.md",
    **{f"notebooks/{x.name}": f"tutorials/{x.stem}.md" for x in ROOT.glob("notebooks/*.ipynb")},
}
_SOURCES = {page: source for source, page in OUTSIDE.items()}
_NOT_SEARCHED = "---\nsearch: {exclude: true}\n---\n"
_LINK = re.compile(r"(?<=\]\()[^()#:\s]+(?=[)#])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, page in OUTSIDE.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        if source.endswith(".ipynb"):
            text = "\n\n".join(_notebook(text, page, files, config))
        elif not source.endswith(".md"):
            text = f"{_NOT_SEARCHED}# {Path(source).name}\n\n````text\n{text}````\n"
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    here = page.file.src_uri
    folder = posixpath.dirname(_SOURCES.get(here, f"docs/{here}"))

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        there = OUTSIDE.get(target) or OUTSIDE.get(f"{target}/README.md")
        if there is None and target.startswith("docs/"):
            there = target.removeprefix("docs/")
        if there is None or files.get_file_from_path(there) is None:
            return link[0]  # MkDocs reports it, if it is a link
        return posixpath.relpath(there, posixpath.dirname(here) or ".")

    return _LINK.sub(moved, markdown)


def _notebook(text: str, page: str, files: Files, config: MkDocsConfig) -> Iterator[str]:
    """The cells and their stored outputs, as Markdown. Plots are added to `files`."""
    for number, cell in enumerate(nbformat.reads(text, 4).cells):
        if cell.cell_type != "code":
            yield cell.source
            continue
        yield f"```{'r' if cell.source.startswith('%%R') else 'python'}\n{cell.source}\n```"
        for index, output in enumerate(cell.outputs):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                path = f"{page.removesuffix('.md')}-{number}-{index}.png"
                picture = base64.b64decode(data["image/png"])
                files.append(File.generated(config, path, content=picture))
                yield f"![The plot that the code above draws]({posixpath.basename(path)})"
            elif "text/html" in data:
                yield f'<div class="output">{data["text/html"]}</div>'
            else:
                yield f"```{{.text .output .no-copy}}\n{data['text/plain'].rstrip()}\n```"
