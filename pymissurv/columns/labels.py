"""Values as the labels of categories, written and ordered as R does it."""

from collections.abc import Container, Iterable
from itertools import count

import numpy as np
import pandas as pd

from pymissurv.errors import FitWarning, Notes


def label(value: object) -> str:
    """Write a value as R writes a factor level: 2 and not 2.0, TRUE and not True."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return f"{value + 0:.15g}".replace("inf", "Inf")
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return f"{value:%Y-%m-%d}"
    return str(value)


def sorted_levels(values: pd.Series) -> list[str]:
    """The labels of the values that occur: in a factor's own order, or else sorted."""
    return list(dict.fromkeys(map(label, pd.factorize(values, sort=True)[1])))


def simplified(text: str) -> str:
    """What is left of a name or a label when case and spaces are ignored."""
    return "".join(text.casefold().split())


def note_alike_labels(labels: Iterable[object], name: object, notes: Notes) -> None:
    """`labels` are distinct."""
    first_of: dict[str, str] = {}
    for text in labels:
        if isinstance(text, str) and first_of.setdefault(simplified(text), text) != text:
            notes.add(
                f"'{name}' has labels that differ only in case or spaces, such as "
                f"{first_of[simplified(text)]!r} and {text!r}, and they count as different. If "
                "they are the same, correct them; tolower() mends the case.",
                FitWarning,
            )
            return


def unused_name(wanted: str, taken: Container[str]) -> str:
    names = (f"{wanted}_{number}" if number > 1 else wanted for number in count(1))
    return next(name for name in names if name not in taken)
