"""The line above the figure: what is happening, how long is left, and what went wrong."""

import time
from collections.abc import Callable, Mapping

import ipywidgets as ui

from .jobs import Job
from .parts import button, close_all, plain, row, show, styled, text

Offers = Mapping[str, Callable[..., None]]  # the words on each button, and what it does

_REFRESH = 0.1  # seconds


class OfferRow:
    """Buttons that follow a message's advice."""

    def __init__(self) -> None:
        self.view = row(name="offers")

    def offer(self, offers: Offers) -> None:
        close_all(self.view.children)
        self.view.children = [button(words, "offer", action) for words, action in offers.items()]


class Status:
    def __init__(self, run: Callable[..., None], cancel: Callable[..., None]) -> None:
        self.message, self.kind = text("", "message"), ""
        self.bar = styled(ui.FloatProgress(max=1), "progress")
        self.run = button("Run", "run", run, main=True)
        self.cancel = button("Cancel", "cancel", cancel)
        self.view = row(self.run, self.message, self.bar, self.cancel, name="status")
        self.offers = OfferRow()
        self.say("", "current")
        show(self.run, False)

    def say(self, words: str, kind: str) -> None:
        """`kind` is "current", "stale", "busy" or "error"."""
        self.words, self.message.value = words, plain(words)
        if kind != self.kind:
            self.view.remove_class(f"pm-is-{self.kind}")
            self.view.add_class(f"pm-is-{kind}")
            self.kind = kind
        show(self.cancel, kind == "busy")
        show(self.bar, False)

    def reporter(self, job: Job) -> Callable[[int, int], None]:
        """A `progress` function. Time left goes by the pace since the first step was done."""
        first: tuple[float, int] | None = None
        shown = 0.0

        def report(done: int, total: int) -> None:
            nonlocal first, shown
            now = time.monotonic()
            first = first or ((now, done) if done else None)
            if now - shown < _REFRESH:
                return
            shown, left = now if done else 0, ""
            if first and done > first[1]:
                seconds = (now - first[0]) * (total - done) / (done - first[1])
                left = (
                    f", about {seconds / 60:.0f} min left"
                    if seconds > 100
                    else f", about {seconds + 0.5:.0f} s left"
                )
            with job.publishing():
                count = f"{done:,} of {total:,}{left}" if done else "starting"
                self.message.value = plain(f"{job.title}: {count}")
                self.bar.value = done / max(total, 1)
                show(self.bar, True)

        return report
