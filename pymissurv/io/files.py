"""Read files with clear errors, and write them so that each is whole or absent."""

import bz2
import gzip
import lzma
import re
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import SEEK_END, BytesIO
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any
from uuid import uuid4

from pymissurv.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LARGEST_FILE = 2**31  # bytes
MOST_CELLS = 500_000_000
CHUNK = 2**16  # bytes; larger pieces are slower, since the system maps memory for each

_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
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


def decompressed(
    content: bytes | IO[bytes],
    name: str,
    check: Callable[[Iterator[bytes], str], None] | None = None,
) -> bytes:
    """Undo any gzip, bzip2 or xz. A first pass checks the limits, so too much takes no memory.

    `check` is shown the pieces of that pass. A file must be able to seek.
    """
    stored = BytesIO(content) if isinstance(content, bytes) else content
    check_size(stored.seek(0, SEEK_END), name)
    stored.seek(0)
    start = stored.read(10)
    opener = next((each for mark, each in _OPENERS.items() if re.match(mark, start)), None)
    try:
        if opener is gzip.open:
            _check_gzip_size(stored, name)
        stored.seek(0)
        file = stored if opener is None else opener(stored)
        pieces = _pieces(file, name)
        if check is not None:
            check(pieces, name)
        if opener is not None:
            deque(pieces, maxlen=0)
        file.seek(0)
        return file.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if opener is None:
            raise
        raise DataError(f"{name} is compressed, and damaged ({error}). Copy it again.") from None


def _pieces(file: IO[bytes], name: str) -> Iterator[bytes]:
    size = 0
    while piece := file.read(CHUNK):
        check_size(size := size + len(piece), name)
        yield piece


def _check_gzip_size(stored: IO[bytes], name: str) -> None:
    """Its last bytes give its size, unless it was cut short. So its start must bear them out."""
    length = stored.seek(-4, SEEK_END)
    stated = int.from_bytes(stored.read(4), "little")
    if stated > LARGEST_FILE:
        stored.seek(0)
        ratio = len(gzip.open(stored).read(2**24)) / stored.tell()  # noqa: SIM115
        check_size(min(stated, int(1.5 * ratio * length)), name)


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as file:
            yield file if file.seekable() else BytesIO(file.read(LARGEST_FILE + 1))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def read_whole(path: Path) -> bytes:
    with opened(path) as file:
        check_size(file.seek(0, SEEK_END), str(path))
        file.seek(0)
        return file.read()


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
