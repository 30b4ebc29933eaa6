"""Read files with clear errors, and write them so that each is whole or absent."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from pymissurv.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LARGEST_FILE = 2**31  # bytes
MOST_CELLS = 500_000_000

_OPENERS: dict[bytes, Callable[[BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_FIGURE_FORMATS = (".png", ".svg", ".pdf")


def check_size(size: int, name: str) -> None:
    if size > LARGEST_FILE:
        raise DataError(
            f"{name} holds over {LARGEST_FILE / 2**30:g} GiB, which is the limit. Keep only the "
            "columns that you need, or load it yourself and give the frame."
        )


def check_cells(count: int, name: str) -> None:
    if count > MOST_CELLS:
        raise DataError(
            f"{name} has over {MOST_CELLS:,} cells, which is the limit. Keep only the columns that "
            "you need."
        )


def decompressed(content: bytes, name: str) -> bytes:
    """Undo gzip, bzip2 or xz. The size is counted first, so that too much takes no memory."""
    opener = next((each for mark, each in _OPENERS.items() if re.match(mark, content)), None)
    check_size(len(content), name)
    if opener is None:
        return content
    try:
        with opener(BytesIO(content)) as file:
            size = 0
            while chunk := file.read(2**24):
                check_size(size := size + len(chunk), name)
            file.seek(0)
            return bytes(file.read())
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"{name} is compressed, and damaged ({error}). Copy it again.") from None


def read_whole(path: Path) -> bytes:
    try:
        check_size(path.stat().st_size, str(path))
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
