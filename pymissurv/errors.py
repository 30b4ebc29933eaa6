"""Errors, warnings, and the notes that become a fit's `diagnostics`."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import islice


class DataError(ValueError):
    """The input cannot be analysed as given. The message names the cause and the fix."""


class Cancelled(Exception):
    """A long computation was stopped on request. The fit it started from is unchanged."""


class FitWarning(UserWarning):
    """A result is doubtful. The same text is in the fit's `diagnostics`."""


class MissingDataWarning(FitWarning):
    """Rows or subjects were left out, or values were carried forward."""


class VisitWarning(FitWarning):
    """The test times fit the visit schedule badly."""


class AccuracyWarning(FitWarning):
    """The stated accuracy of the test is at odds with the data."""


class AssumptionWarning(FitWarning):
    """The data break an assumption of the method, or are too few for it."""


class BoundaryWarning(FitWarning):
    """An estimate lies on the edge of its range, where it says little."""


class ConvergenceWarning(FitWarning):
    """The likelihood has no finite maximum, it was not reached, or the sampler did not mix."""


class BootstrapWarning(FitWarning):
    """Some bootstrap replicates failed and were left out."""


class ExtrapolationWarning(FitWarning):
    """A curve was read beyond its last time."""


class FileWarning(FitWarning):
    """A file may not have been read as it was meant."""


class Withheld(str):
    """The text of a warning that was not raised."""

    warning: type[FitWarning]


_COLLECTED: ContextVar[list[Withheld] | None] = ContextVar("collected", default=None)


@contextmanager
def quietly() -> Iterator[list[Withheld]]:
    """Collect our warnings, and do not raise them. Unlike a filter, it affects no other thread."""
    texts: list[Withheld] = []
    token = _COLLECTED.set(texts)
    try:
        yield texts
    finally:
        _COLLECTED.reset(token)


def warn(text: str, warning: type[FitWarning], stacklevel: int) -> None:
    if (texts := _COLLECTED.get()) is not None:
        texts.append(Withheld(text))
        texts[-1].warning = warning
    else:
        warnings.warn(text, warning, stacklevel=stacklevel + 1)


_NAMED: ContextVar[dict[str, str] | None] = ContextVar("named", default=None)


def naming(phrase: str, anonymous: str) -> str:
    """Returns `phrase`, which has the ids of subjects, and tells `collecting_names` of it."""
    if (named := _NAMED.get()) is not None:
        named[phrase] = anonymous
    return phrase


@contextmanager
def collecting_names(named: dict[str, str]) -> Iterator[None]:
    """Add each phrase that names subjects, with words for it that do not."""
    token = _NAMED.set(named)
    try:
        yield
    finally:
        _NAMED.reset(token)


class Exclusion(str):
    """A note on data that were left out. Its `phrase` says what, for a paper, and names no one."""

    phrase: str


@dataclass
class Notes:
    """What the user should know about a fit, gathered while it is made."""

    entries: list[tuple[str, type[FitWarning] | None]] = field(default_factory=list)

    def add(self, text: str, warning: type[FitWarning] | None = None) -> None:
        if (text, warning) not in self.entries:
            self.entries.append((text, warning))

    def left_out(self, phrase: str, text: str, warning: type[FitWarning] | None = None) -> None:
        note = Exclusion(text)
        note.phrase = phrase
        self.add(note, warning)

    def texts(self) -> tuple[str, ...]:
        return tuple(text for text, _ in self.entries)

    def warn(self) -> None:
        """Raise the warnings, pointing at the caller of the public function that calls this."""
        for text, warning in self.entries:
            if warning is not None:
                warn(text, warning, stacklevel=3)


def install_command(extra: str) -> str:
    quote = '"' if sys.platform == "win32" else "'"
    return f"pip install {quote}pymissurv[{extra}]{quote}"


def missing_extra(need: str, extra: str) -> ImportError:
    return ImportError(f"{need}, which is not installed. Run: {install_command(extra)}")


def first_few(items: Iterable[object], total: int | None = None, limit: int = 5) -> str:
    """List the start of `items` for a message: '3, 8, 9, 12, 20 and 41 more'."""
    if total is None:
        items = list(items)
        total = len(items)
    shown = ", ".join(
        f"{item:.10g}" if isinstance(item, float) else str(item) for item in islice(items, limit)
    )
    return shown if total <= limit else f"{shown} and {total - limit} more"


def quoted_names(names: Iterable[object], chosen: Iterable[object], limit: int = 5) -> str:
    """The first few of the `names` for which `chosen` is true, each in quotes."""
    marked = zip(names, chosen, strict=True)
    return first_few((f"'{name}'" for name, is_chosen in marked if is_chosen), limit=limit)


def listed(items: Sequence[str]) -> str:
    """'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def in_strata(labels: Iterable[str]) -> list[str]:
    """' in arm=a' for each stratum, for messages; one empty phrase if there are no strata."""
    return [f" in {label}" for label in labels] or [""]


def counted(count: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
