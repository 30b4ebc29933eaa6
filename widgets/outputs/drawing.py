"""Turn results into pictures, without pyplot, which would pile them up in the notebook."""

from collections.abc import Callable
from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .result import Result

_SIZE, _DPI = (5.8, 4.0), 130
_INCHES_A_ROW = 0.2


class Picture:
    """One figure, reused, with fixed margins: a new one with a layout engine is twice as slow."""

    def __init__(self) -> None:
        self.figure = Figure(_SIZE, _DPI)
        self.canvas, self.ax = FigureCanvasAgg(self.figure), self.figure.add_subplot()
        self.figure.subplots_adjust(0.125, 0.22, 0.97, 0.98)

    def draw(self, result: Result) -> bytes:
        look, ax = result.look, self.ax
        # These need room that depends on their labels.
        if look.plot != "plot" or "by" in look.plot_options or result.fit.curve.strata:
            return figure_of(result, "png")
        for artist in (*ax.lines, *ax.collections, *ax.texts, *filter(None, [ax.get_legend()])):
            artist.remove()
        ax.set(xlabel="", ylabel="")
        result.draw(ax)
        return self.png()

    def png(self) -> bytes:
        self.canvas.draw()  # type: ignore[no-untyped-call]
        pixels, file = self.canvas.buffer_rgba(), BytesIO()  # type: ignore[no-untyped-call]
        image = Image.frombuffer(
            "RGBA", self.canvas.get_width_height(), pixels, "raw", "RGBA", 0, 1
        )
        image.save(file, "png", compress_level=1)
        return file.getvalue()


def figure_of(result: Result, kind: str, dpi: int = _DPI) -> bytes:
    """It grows with the rows of a forest plot, or of the numbers at risk."""
    extra = min(len(result.fit.curve.strata), 21) - 3
    if result.look.plot == "plot_hazard_ratios":
        extra = 2 * len(result.table()) - 18
    return finished(result.draw, kind, dpi, _SIZE[1] + _INCHES_A_ROW * max(extra, 0))


def finished(
    draw: Callable[[Axes], object], kind: str, dpi: int = _DPI, height: float = _SIZE[1]
) -> bytes:
    """A figure laid out with care, for a download or a plot that is drawn once."""
    figure, file = Figure((_SIZE[0], height), layout="constrained"), BytesIO()
    draw(figure.add_subplot())
    figure.savefig(file, format=kind, dpi=dpi)
    return file.getvalue()
