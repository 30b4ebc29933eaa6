"""Record any of our matplotlib figures as shapes and text, which R draws on its own device.

Lengths are in points, from the lower left corner.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from ..translate import to_value
from ..values import NULL, RValue, named_list

_POINTS_AN_INCH = 72
_DOTS_AN_INCH = 300  # in a file of pixels
_NARROW = 4.5  # inches, under which the text is smaller
_FINER = 20  # matplotlib flattens a curve to within about a unit, and a point is too coarse
_ADJUSTMENTS = {"left": 0.0, "center": 0.5, "right": 1.0}
_FOR_R: Any = {
    "image.interpolation": "none",  # so that an image arrives as its cells
    "axes.unicode_minus": False,
    "text.hinting": "no_hinting",
}


def figure(
    draw: Callable[..., Any],
    reword: Callable[[str], str],
    size: Any,
    file: str | None = None,
    **options: Any,
) -> RValue:
    """A plot's `shapes` and its `axes`, or NULL once it is saved in a `file`."""
    settings: Any = {"font.size": 8 if size[0] < _NARROW else 10} | ({} if file else _FOR_R)
    with rc_context(settings):
        dpi = _DOTS_AN_INCH if file else _POINTS_AN_INCH
        whole = FigureCanvasAgg(Figure(tuple(size), dpi, layout="constrained")).figure
        draw(ax=(ax := whole.add_subplot()), **options)
        for text in whole.findobj(Text):
            text.set_text(reword(text.get_text()))
        if file:
            whole.savefig(file)
            return NULL
        whole.draw(recorder := Recorder(*whole.bbox.size))
    return named_list({"shapes": RValue("list", recorder.shapes), "axes": _scales(ax)})


def _scales(ax: Axes) -> RValue:
    """Where each axis lies, and its values at those two ends."""
    limits = [ax.get_xlim(), ax.get_ylim()]
    scales = [ax.get_xscale(), ax.get_yscale()]
    return to_value(
        {
            name: {"ends": ends, "limits": values, "log": scale == "log"}
            for name, ends, values, scale in zip(
                "xy", ax.bbox.get_points().T, limits, scales, strict=True
            )
        }
    )


class Recorder(RendererBase):
    """matplotlib reduces markers, collections and meshes to the three methods that draw here."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__()
        self.width, self.height = width, height
        self.shapes: list[RValue] = []

    def draw_path(self, gc: Any, path: Any, transform: Any, rgbFace: Any = None) -> None:
        finer = transform + Affine2D().scale(_FINER)
        parts = path.cleaned(finer, remove_nans=True).to_polygons(closed_only=False)
        if not (parts := [each / _FINER for each in parts if len(each) > 1]):
            return
        x, y = np.vstack([row for each in parts for row in (each, [[np.nan] * 2])])[:-1].T
        shape: dict[str, Any] = {"x": x, "y": y}
        if rgbFace is not None:
            alpha = gc.get_alpha() if gc.get_forced_alpha() or len(rgbFace) < 4 else rgbFace[3]
            if alpha and (polygons := [each for each in parts if len(each) > 2]):
                rings = np.vstack([row for each in polygons for row in (each, [[np.nan] * 2])])
                self._add(gc, "fill", x=rings[:-1, 0], y=rings[:-1, 1], col=_colour(rgbFace, alpha))
        if hatch := gc.get_hatch():
            self._add(
                gc, "hatch", **shape, density=4 * len(hatch), col=_colour(gc.get_hatch_color())
            )
        if (width := gc.get_linewidth()) and gc.get_rgb()[3]:
            dashes = np.clip(np.round(np.divide(gc.get_dashes()[1] or [], width)), 1, 15)
            shape |= {
                "lty": "".join(f"{int(each):X}" for each in dashes) or "solid",
                "lend": gc.get_capstyle().replace("projecting", "square"),
                "ljoin": gc.get_joinstyle().replace("miter", "mitre"),
            }
            self._add(gc, "line", **shape, width=width, col=_colour(gc.get_rgb()))

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        """R's font has other widths, so text is placed by the point on which it is aligned."""
        if ismath or max(map(ord, s), default=0) > 0xFF:  # R's pdf() has only Latin-1
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        adjustment = _ADJUSTMENTS[mtext.get_horizontalalignment() if mtext else "center"]
        shift = adjustment * self.get_text_width_height_descent(s, prop, ismath=False)[0]
        self._add(
            gc,
            "text",
            x=x + shift * np.cos(np.radians(angle)),
            y=y + shift * np.sin(np.radians(angle)),
            text=s,
            adjustment=adjustment,
            angle=angle,
            size=prop.get_size_in_points(),
            font=1 + (prop.get_weight() == "bold") + 2 * (prop.get_style() != "normal"),
            col=_colour(gc.get_rgb()),
        )

    def draw_image(self, gc: Any, x: float, y: float, im: Any, transform: Any = None) -> None:
        """A rectangle for each cell. `transform` takes the unit square to the whole image."""
        rows, columns = im.shape[:2]
        gc.set_linewidth(0)
        gc.set_alpha(None)  # each cell has its own
        for row, column in np.ndindex(rows, columns):
            cell = Affine2D().translate(column, row).scale(1 / columns, 1 / rows)
            place = cell + transform + Affine2D().translate(x, y)
            self.draw_path(gc, Path.unit_rectangle(), place, im[row, column] / 255)

    def option_scale_image(self) -> bool:
        return True

    def option_image_nocomposite(self) -> bool:
        return True

    def flipy(self) -> bool:
        return False

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self.width, self.height

    def _add(self, gc: Any, kind: str, **fields: Any) -> None:
        box = gc.get_clip_rectangle()
        clip = [0, self.width, 0, self.height] if box is None else box.get_points().T.ravel()
        self.shapes.append(to_value({"kind": kind, "clip": np.array(clip, float), **fields}))


def _colour(rgba: Any, alpha: float | None = None) -> str:
    return to_hex((tuple(rgba[:3]), rgba[3] if alpha is None else alpha), keep_alpha=True)
