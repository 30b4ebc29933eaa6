"""Read files with clear errors, and write them so that each is whole or absent."""

from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

from pymissurv.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LARGEST_FILE = 2**31  # bytes

_FIGURE_FORMATS = (".png", ".svg", ".pdf")


def read_whole(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) > LARGEST_FILE:
            raise DataError(
                f"{path} holds {size / 2**30:.1f} GiB, and the limit is {LARGEST_FILE / 2**30:g}. "
                "Keep only the columns that you need, or load it yourself and give the frame."
            )
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{uuid4().hex}")
    try:
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def save_figure(figure: "Figure", path: Path) -> None:
    if path.suffix.lower() not in _FIGURE_FORMATS:
        raise DataError(f"Cannot save a figure as {path}. End it in {', '.join(_FIGURE_FORMATS)}.")
    image = BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, image.getvalue())
