"""Say once what the fits to several imputations each say."""

import re
from collections.abc import Iterable, Sequence

from pymissurv.errors import FitWarning, Notes

Entry = tuple[str, type[FitWarning] | None]


def without_numbers(text: str) -> str:
    """Equal for two notes that differ only in their figures. Quoted names are kept."""
    return re.sub(r"('[^' ]*')|[-+]?\d(?:[\d.,e+-]|, )*", lambda found: found[1] or "#", text)


def merged_notes(by_fit: Sequence[Iterable[Entry]]) -> Notes:
    """A note that is not the same in all has the words of the first fit that made it."""
    notes, entries = Notes(), [list(each) for each in by_fit]
    in_all = set.intersection(*({text for text, _ in each} for each in entries))
    kinds = [{without_numbers(text) for text, _ in each} for each in entries]
    told = set()
    for text, warning in (entry for each in entries for entry in each):
        if text in in_all:
            notes.add(text, warning)
        elif (kind := without_numbers(text)) not in told:
            told.add(kind)
            count = sum(kind in each for each in kinds)
            notes.add(f"In {count} of {len(entries)} imputations, such as this: {text}", warning)
    return notes
