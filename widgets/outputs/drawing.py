"""Turn results into pictures, without pyplot, which would pile them up in the notebook."""

from collections.abc import Callable
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .look import CURVES, RATIOS
from .result import Result

_SIZE, _DPI = (5.8, 4.0), 120
_INCHES_A_ROW = 0.2


class Picture:
    """One figure, reused. Its axes and text take longest, so they are kept while they stay true."""

    def __init__(self) -> None:
        self.figure = Figure(_SIZE, _DPI)
        self.canvas: Any = FigureCanvasAgg(self.figure)
        self.ax = self.figure.add_subplot()
        self.figure.subplots_adjust(0.125, 0.22, 0.97, 0.98)
        self._frame: tuple[object, ...] = ()
        self._background = None

    def draw(self, result: Result) -> bytes:
        look, ax = result.look, self.ax
        # These need room that depends on their labels.
        if look.plot != CURVES or "by" in look.plot_options or result.fit.curve.strata:
            return figure_of(result, "png")
        for artist in (*self._curves(), *ax.texts):
            artist.remove()
        ax.set(xlabel="", ylabel="")
        result.draw(ax)
        return self.png()

    def png(self) -> bytes:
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
        image, file = Image.fromarray(np.asarray(self.canvas.buffer_rgba())), BytesIO()
        image.convert("RGB").save(file, "png", compress_level=1)
        return file.getvalue()

    def _curves(self) -> list[Artist]:
        return [*self.ax.collections, *self.ax.lines, *filter(None, [self.ax.get_legend()])]


def figure_of(result: Result, kind: str, dpi: int = _DPI) -> bytes:
    """It grows with the rows of a forest plot, or of the numbers at risk."""
    extra = min(len(result.fit.curve.strata), 21) - 3
    if result.look.plot == RATIOS:
        extra = 2 * len(result.table()) - 18
    return rendered(result.draw, kind, dpi, _SIZE[1] + _INCHES_A_ROW * max(extra, 0))


def rendered(
    draw: Callable[[Axes], object], kind: str, dpi: int = _DPI, height: float = _SIZE[1]
) -> bytes:
    """With constrained layout, which is slow: for a download, or a plot that is drawn once."""
    figure, file = Figure((_SIZE[0], height), layout="constrained"), BytesIO()
    draw(figure.add_subplot())
    figure.savefig(file, format=kind, dpi=dpi)
    return file.getvalue()
