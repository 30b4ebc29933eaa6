"""MkDocs hook: formulas become MathML, which browsers typeset with no script and no network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.pages import Page

_LOG = get_plugin_logger("formulas")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    def typeset(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2]).strip()
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        # The converter passes what it does not know through as text.
        if unknown := re.search(r"\\[A-Za-z]+|<mi>&</mi>", mathml):
            _LOG.warning(f"{page.file.src_uri}: cannot typeset {unknown[0]} in {latex}")
        # It leaves no space around a function's name.
        mathml = re.sub(
            r"<mi>(exp|log)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml
        )
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _FORMULA.sub(typeset, content)
