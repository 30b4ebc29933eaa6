"""Share work that releases the GIL among threads."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

_MOST_THREADS = 8
_POOL_NAME = "pymissurv-kernel"
_IMPORTED_IN = os.getpid()
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class cached_unlocked(cached_property[_Result]):
    """In Python 3.11 all objects share one lock for a `cached_property`, so threads would queue."""

    if not TYPE_CHECKING:

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


def in_threads(run: Callable[[int, int], object], count: int, *, worthwhile: bool) -> None:
    """Call `run(first, stop)` on parts of `range(count)`.

    A worker, be it a process or a thread, works alone, as does a job that is not `worthwhile`.
    """
    is_alone = not worthwhile or count < 2 or _is_worker()
    threads = 1 if is_alone else min(_cores(), count)
    own, *rest = pairwise(count * part // threads for part in range(threads + 1))
    others = [_pool().submit(copy_context().run, partial(run, *part)) for part in rest]
    run(*own)
    for each in others:
        each.result()


def map_in_threads(
    function: Callable[[_Item], _Result], items: Sequence[_Item], *, worthwhile: bool
) -> list[_Result]:
    """For items of uneven cost. If several fail, the error is that of the first."""
    found: list[Any] = [None] * len(items)
    errors: dict[int, Exception] = {}
    waiting = iter(range(len(items)))

    def take_turns(*_: int) -> None:
        """Each thread takes the next item that is waiting, in place of a fixed share."""
        try:
            for place in waiting:
                found[place] = function(items[place])
        except Exception as error:
            errors[place] = error
        finally:
            list(waiting)  # after an error or Ctrl-C, leave none for the other threads

    in_threads(take_turns, len(items), worthwhile=worthwhile)
    if errors:
        raise errors[min(errors)]
    return found


def _is_worker() -> bool:
    """A forked child has the pool but not its threads, and R's fork runs none of Python's hooks."""
    is_child = os.getpid() != _IMPORTED_IN or multiprocessing.parent_process() is not None
    return is_child or threading.current_thread().name.startswith(_POOL_NAME)


@cache
def _cores() -> int:
    from joblib import cpu_count

    return min(int(cpu_count()), _MOST_THREADS)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores() - 1, _POOL_NAME)
