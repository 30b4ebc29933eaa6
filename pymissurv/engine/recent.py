"""Keep the working arrays of the batches that were laid out last, and free the others'.

A small study then lays out its steps once. A large one does so at each pass, in bounded memory.
"""

import os
import threading
import weakref
from collections import deque
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any

_MOST_CELLS = 200_000


@dataclass
class _Recent:
    owners: deque[tuple[weakref.ref[Any], int]] = field(default_factory=deque)
    cells: int = 0
    of_thread: threading.local = field(default_factory=threading.local)
    lock: threading.Lock = field(default_factory=threading.Lock)


@cache
def _recent_in(process: int) -> _Recent:
    """A forked child starts afresh, since one of its parent's threads may hold the lock."""
    return _Recent()


def remember(owner: Any, cells: int) -> None:
    """`owner` is a dataclass, which can work out again all that it holds beyond its fields."""
    recent = _recent_in(os.getpid())
    with recent.lock:
        # A thread's latest may be in use, so only that thread's next call makes it one to free.
        if (finished := getattr(recent.of_thread, "latest", None)) is not None:
            recent.owners.append(finished)
            recent.cells += finished[1]
        recent.of_thread.latest = weakref.ref(owner), cells
        while recent.owners and recent.cells + cells > _MOST_CELLS:
            oldest, size = recent.owners.popleft()
            recent.cells -= size
            if (other := oldest()) is not None:
                for name in vars(other).keys() - {each.name for each in fields(other)}:
                    vars(other).pop(name, None)
