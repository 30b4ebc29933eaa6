"""Notice a sheet with a column for each visit, and find when each visit was."""

import re

from .guesses import Guesses

_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_BASELINE = re.compile(r"(?i)(?<![a-z])(baseline|screening|bl)(?![a-z])")
_MOST_CODES = 6


def visit_columns(guesses: Guesses) -> list[str]:
    """The most columns that share a few codes, and whose names differ only in a number."""
    if guesses.subject in guesses.repeated_ids:
        return []
    families: dict[str, list[str]] = {}
    for name in guesses.names:
        if len(_NUMBER.findall(name)) == 1 and guesses.codes(name) is not None:
            families.setdefault(_NUMBER.sub("", name).lower(), []).append(name)
    coded = [x for x in families.values() if len(x) > 1 and len(_codes(guesses, x)) <= _MOST_CODES]
    names = max(coded, key=len, default=[])
    at_start = [
        name
        for name in filter(_BASELINE.search, guesses.names)
        if guesses.codes(name) and _codes(guesses, [name]) <= _codes(guesses, names)
    ]
    # One such column is likely the first test; several are likely covariates.
    return list(dict.fromkeys([*at_start * (len(at_start) == 1), *names]))


def time_of(name: str, guesses: Guesses) -> str:
    """The column of that visit's dates, or else the number in its name."""
    if not (visit := _visit(name)):
        return ""
    dated = [x for x in guesses.names if _visit(x) == visit and guesses.kind(x) == "date"]
    return dated[0] if len(dated) == 1 else visit


def _visit(name: str) -> str:
    if _BASELINE.search(name):
        return "0"
    return f"{float(found[0]):.15g}" if len(found := _NUMBER.findall(name)) == 1 else ""


def _codes(guesses: Guesses, names: list[str]) -> set[str]:
    return {code for name in names for code in guesses.codes(name) or ()}
