"""Find a font for characters, such as Chinese ones, that matplotlib's own would draw as boxes."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import ParamSpec

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_Arguments = ParamSpec("_Arguments")
_FOUND: list[FT2Font] = []


def with_fonts(plot: Callable[_Arguments, Axes]) -> Callable[_Arguments, Axes]:
    @wraps(plot)
    def plot_with_fonts(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Axes:
        ax = plot(*arguments, **options)
        for text in _unusual_texts(ax):
            fonts = filter(None, map(_font_for, _lacking(text)))
            text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *fonts])])
        return ax

    return plot_with_fonts


def without_font(ax: Axes) -> str:
    """The characters that no font here can draw."""
    lacking = dict.fromkeys(each for text in _unusual_texts(ax) for each in _lacking(text))
    return "".join(each for each in lacking if _font_for(each) is None)


def _unusual_texts(ax: Axes) -> list[Text]:
    legend = ax.get_legend()
    texts = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts, *(legend.texts if legend else ())]
    texts += [tick.label1 for tick in ax.yaxis.majorTicks]
    return [each for each in texts if not each.get_text().isascii()]


def _lacking(text: Text) -> list[str]:
    usual = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    return [x for x in text.get_text() if x.isprintable() and not usual.get_char_index(ord(x))]


def _font_for(character: str) -> str | None:
    for font in _FOUND:
        if font.get_char_index(ord(character)):
            return str(font.family_name)
    # The system's list, since matplotlib's does not notice a font that was installed after it.
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError, NotImplementedError):  # not one that it can scale
            font = FT2Font(path)
            if font.get_char_index(ord(character)) and "Last" not in font.family_name:
                font_manager.fontManager.addfont(path)
                _FOUND.append(font)
                return str(font.family_name)
    return None
