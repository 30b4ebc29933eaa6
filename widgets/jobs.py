"""Run the workbench's jobs one at a time, away from the notebook's own thread."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pymissurv.errors import Cancelled, quietly


@dataclass(frozen=True, eq=False)
class Job:
    title: str
    work: Callable[["Job"], object]
    lock: threading.RLock
    cancel: threading.Event = field(default_factory=threading.Event)

    @contextmanager
    def publishing(self) -> Iterator[None]:
        """Change the screen, unless the job has been overtaken. No control can change meanwhile."""
        with self.lock:
            if self.cancel.is_set():
                raise Cancelled
            yield


class Jobs:
    """`failed` and `idle` are called with the lock held."""

    def __init__(
        self, failed: Callable[[Exception], None], idle: Callable[[], None], *, background: bool
    ) -> None:
        self.lock = threading.RLock()
        self._failed, self._idle, self._background = failed, idle, background
        self._waiting: deque[Job] = deque()
        self._running: Job | None = None
        self._finished = threading.Event()
        self._finished.set()

    def submit(self, title: str, work: Callable[[Job], object]) -> None:
        with self.lock:
            self._waiting.append(Job(title, work, self.lock))
            if not self._finished.is_set():
                return
            self._finished.clear()
        if self._background:
            threading.Thread(target=self._drain, name="pymissurv-workbench", daemon=True).start()
        else:
            self._drain()

    def has(self, title: str) -> bool:
        """Whether such a job is running or waiting."""
        with self.lock:
            jobs = filter(None, [self._running, *self._waiting])
            return any(each.title == title and not each.cancel.is_set() for each in jobs)

    def cancel(self, title: str | None = None) -> None:
        """All the jobs, or those with that title."""
        with self.lock:
            self._waiting = deque(x for x in self._waiting if title not in (None, x.title))
            if self._running is not None and title in (None, self._running.title):
                self._running.cancel.set()

    def wait(self) -> None:
        while not self._finished.wait(0.05):  # in short spells, so that Ctrl-C is heard
            pass

    def _drain(self) -> None:
        while job := self._next():
            try:
                # The same words are in each result's diagnostics, which the workbench shows.
                with quietly():
                    job.work(job)
            except (Cancelled, KeyboardInterrupt):
                pass
            except Exception as error:
                with self.lock:
                    if not job.cancel.is_set():
                        self._failed(error)

    def _next(self) -> Job | None:
        with self.lock:
            self._running = self._waiting.popleft() if self._waiting else None
            if self._running is None:
                self._idle()
                self._finished.set()
            return self._running
