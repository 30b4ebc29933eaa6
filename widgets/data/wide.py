"""Notice a sheet with a column for each visit, and find when each visit was."""

import re

from .guesses import Guesses
from .profile import DAYS_IN, unit_in

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_OF_UNITS = {*DAYS_IN, *(unit[:-1] for unit in DAYS_IN)}
_OF_TIMES = {*_OF_UNITS, "date", "dt", "time", "age"}
_OF_THE_START = {"baseline", "screening", "bl"}
_MOST_CODES = 6


def visit_columns(guesses: Guesses) -> list[str]:
    """The most columns that share a few codes, and whose names differ only in a time."""
    if guesses.subject in guesses.repeated_ids:
        return []
    families: dict[frozenset[str], list[str]] = {}
    for name in guesses.names:
        if len(_NUMBER.findall(name)) == 1 and guesses.codes(name) is not None:
            families.setdefault(frozenset(_words(name) - _OF_UNITS), []).append(name)
    coded = [x for x in families.values() if len(x) > 1 and len(_codes(guesses, x)) <= _MOST_CODES]
    if not (names := max(coded, key=len, default=[])):
        return []
    usual = _words(names[0]) | _OF_THE_START | {"result", "test"}
    at_start = [x for x in guesses.names if _words(x) & _OF_THE_START and _words(x) <= usual]
    return list(dict.fromkeys([*filter(guesses.codes, at_start), *names]))


def common_unit(guesses: Guesses) -> str | None:
    """The finest that a column of results has in its name, beside a number."""
    units = {unit_in(x) for x in guesses.names if _NUMBER.search(x) and guesses.codes(x)}
    return next((unit for unit in DAYS_IN if unit in units), None)


def time_of(name: str, guesses: Guesses) -> str:
    """The column with that visit's times, or else the time in its name. Blank if in doubt."""
    if (visit := _visit(name)) is None:
        return ""
    others = [x for x in guesses.names if x != name and _visit(x) == visit]
    others = [x for x in others if unit_in(name) in (None, unit_in(x))]
    timed = [x for x in others if guesses.kind(x) == "date" or _OF_TIMES & _words(x) - _words(name)]
    if timed:
        return timed[0] if len(timed) == 1 else ""
    if (own := unit_in(name)) and (wanted := common_unit(guesses)):
        visit *= DAYS_IN[own] / DAYS_IN[wanted]
    return f"{visit:.6g}"


def _visit(name: str) -> float | None:
    if _words(name) & _OF_THE_START:
        return 0
    return float(found[0]) if len(found := _NUMBER.findall(name)) == 1 else None


def _words(name: str) -> set[str]:
    return {x.lower() for x in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][a-z]*", name)}


def _codes(guesses: Guesses, names: list[str]) -> set[str]:
    return {code for name in names for code in guesses.codes(name) or ()}
