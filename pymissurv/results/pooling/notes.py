"""Say once what the fits to several imputations each say."""

import re
from collections.abc import Iterable, Sequence

from pymissurv.errors import FitWarning, Notes, first_few

Entry = tuple[str, type[FitWarning] | None]
_NAME = r"(?<!\w)'[^']+'"
_PARTICULARS = re.compile(rf"(?:(?:{_NAME}|[-+]?\d[\d.e+-]*)(?:, ?)?)+")


def merged_notes(by_fit: Sequence[Iterable[Entry]]) -> Notes:
    """Notes that differ only in their figures and names become one, in the words of the first."""
    notes, entries = Notes(), [list(each) for each in by_fit]
    in_all = set.intersection(*({text for text, _ in each} for each in entries))
    kinds: dict[str, list[tuple[int, Entry]]] = {}
    for number, own in enumerate(entries):
        for entry in own:
            kind = entry[0] if entry[0] in in_all else _PARTICULARS.sub("#", entry[0])
            kinds.setdefault(kind, []).append((number, entry))
    for alike in kinds.values():
        text, warning = alike[0][1]
        if text not in in_all:
            names = dict.fromkeys(x for _, (each, _) in alike for x in re.findall(_NAME, each))
            others = [name for name in names if name not in text]
            text = f"In {len(dict(alike))} of {len(entries)} imputations, such as this: {text}"
            text += f" Some say so of {first_few(others, limit=20)}." if others else ""
        notes.add(text, warning)
    return notes
