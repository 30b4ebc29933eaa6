"""Turn figures into pictures, without pyplot, which would pile them up in the notebook."""

import warnings
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from pymissurv.display.fonts import without_font
from pymissurv.display.plotted import forget
from pymissurv.errors import FitWarning, warn

from .shown import Shown

_SIZE, _DPI = (5.8, 4.0), 120
_INCHES_A_ROW = 0.2
_DIAGRAM_ZOOM = 1.25
_MARGIN = 5  # dots


class Picture:
    """For one curve, a figure is reused. Its axes and text take longest, so they are kept while
    they stay true.
    """

    def __init__(self) -> None:
        self.figure = Figure(_SIZE, _DPI)
        self.canvas: Any = FigureCanvasAgg(self.figure)
        self.ax = self.figure.add_subplot()
        self.figure.subplots_adjust(0.125, 0.22, 0.97, 0.98)
        self._frame: tuple[object, ...] = ()
        self._background = None

    def draw(self, shown: Shown) -> bytes:
        ax, options = self.ax, shown.look.figure.options
        labels = options.get("xlabel", "") + options.get("ylabel", "")
        # The others need room that depends on their labels.
        is_one_curve = not (shown.look.about or "by" in options or shown.subject.curve.strata)
        if not is_one_curve or "\n" in labels or not labels.isascii():
            return _png(drawn(shown).figure.canvas, redraw=True)
        for artist in (*self._curves(), *ax.texts):
            artist.remove()
        forget(ax)
        ax.set(xlabel="", ylabel="")
        shown.draw(ax)
        return self._redrawn()

    def _redrawn(self) -> bytes:
        ax, curves = self.ax, self._curves()
        frame: tuple[object, ...] = (
            ax.axis(),
            list(ax.get_xticks()),
            ax.get_xlabel(),
            ax.get_ylabel(),
        )
        frame += tuple(text.get_text() for text in ax.texts)
        if frame == self._frame:
            self.canvas.restore_region(self._background)
        else:
            for artist in curves:
                artist.set_animated(True)  # which leaves it out of the next line
            self.canvas.draw()
            self._frame, self._background = frame, self.canvas.copy_from_bbox(self.figure.bbox)
        for artist in sorted(curves, key=Artist.get_zorder):
            ax.draw_artist(artist)
        return _png(self.canvas, redraw=False)

    def _curves(self) -> list[Artist]:
        return [*self.ax.collections, *self.ax.lines, *filter(None, [self.ax.get_legend()])]


def drawn(shown: Shown) -> Any:
    """The Axes of a new figure, which grows with the rows of ratios, or of numbers at risk."""
    zoom = _DIAGRAM_ZOOM if shown.look.figure.name == "plot_diagram" else 1
    figure = FigureCanvasAgg(Figure((_SIZE[0] / zoom, _SIZE[1] / zoom), _DPI * zoom)).figure
    shown.draw(ax := figure.add_subplot())
    if lacking := without_font(ax):
        # matplotlib would add a warning of its own for each, in the notebook.
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        advice = "Install one that has, such as Noto Sans CJK; or type other names."
        warn(f"No font on this computer has “{lacking}”, for the figure. {advice}", FitWarning, 1)
    rows_below = {round(each.xyann[1]) for each in ax.texts if hasattr(each, "xyann")}
    extra = len(rows_below) - 4
    if shown.look.figure.name == "plot_hazard_ratios":
        extra = 2 * len(ax.get_yticks()) - 18
    figure.set_figheight(figure.get_figheight() + _INCHES_A_ROW * max(extra, 0))
    _make_room(figure, ax)
    return ax


def _make_room(figure: Figure, ax: Axes) -> None:
    """Measure the text once. Constrained layout takes three times as long."""
    if len(figure.axes) > 1:  # a colour bar
        figure.subplots_adjust(0.14, 0.14, 0.97, 0.91)
        return
    whole = ax.get_tightbbox(for_layout_only=True)
    assert whole is not None
    beyond = np.clip((whole.get_points() - ax.bbox.get_points()) * [[-1], [1]], 0, None)
    shares = np.minimum((beyond + _MARGIN) / figure.bbox.size, 0.6)
    figure.subplots_adjust(*shares[0], *np.maximum(1 - shares[1], shares[0] + 0.2))
    room = figure.bbox.x1 - _MARGIN - ax.xaxis.label.get_window_extent().width / 2 - ax.bbox.x0
    ax.xaxis.label.set_x(min(0.5, room / ax.bbox.width))


def saved(ax: Any, kind: str, dpi: int = _DPI) -> bytes:
    ax.figure.savefig(file := BytesIO(), format=kind, dpi=dpi)
    return file.getvalue()


def _png(canvas: Any, *, redraw: bool) -> bytes:
    if redraw:
        canvas.draw()
    image, file = Image.fromarray(np.asarray(canvas.buffer_rgba())), BytesIO()
    image.convert("RGB").save(file, "png", compress_level=1)
    return file.getvalue()
