"""Keep the working arrays of the batches that were laid out last, and free the others'.

A small study then lays out its steps once. A large one does so at each pass, in bounded memory.
"""

import threading
import weakref
from collections import deque
from dataclasses import dataclass, field, fields
from typing import Any

_MOST_CELLS = 200_000


@dataclass
class _Recent:
    owners: deque[tuple[weakref.ref[Any], int]] = field(default_factory=deque)
    cells: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


_recent = _Recent()


def remember(owner: Any, cells: int) -> None:
    """`owner` is a dataclass, which can work out again all that it holds beyond its fields."""
    with _recent.lock:
        while _recent.owners and _recent.cells + cells > _MOST_CELLS:
            oldest, size = _recent.owners.popleft()
            _recent.cells -= size
            if (other := oldest()) is not None:
                for name in vars(other).keys() - {each.name for each in fields(other)}:
                    vars(other).pop(name, None)
        _recent.owners.append((weakref.ref(owner), cells))
        _recent.cells += cells
