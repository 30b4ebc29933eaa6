"""Write files so that each is whole or absent."""

from io import BytesIO
from pathlib import Path
from uuid import uuid4

from matplotlib.figure import Figure

from pymissurv.errors import DataError

_FIGURE_FORMATS = (".png", ".svg", ".pdf")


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


def save_figure(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in _FIGURE_FORMATS:
        raise DataError(f"Cannot save a figure as {path}. End it in {', '.join(_FIGURE_FORMATS)}.")
    image = BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, image.getvalue())
