"""Check an argument that is one number or one word."""

import numbers
from collections.abc import Collection

import numpy as np

from pymissurv.columns.precision import as_typed
from pymissurv.errors import DataError


def as_proportion(value: object, name: str, *, zero: bool = False, one: bool = False) -> float:
    """Read a number between 0 and 1; `zero` and `one` say whether the ends are allowed."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(as_typed(value))
        if 0 < number < 1 or (zero and number == 0) or (one and number == 1):
            return number
    ends = f"{'[' if zero else '('}0, 1{']' if one else ')'}"
    raise DataError(f"`{name}` must be a number in {ends}, not {value!r}. Write 95% as 0.95.")


def as_positive(value: object, name: str) -> float:
    """Read a finite number above 0."""
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and 0 < float(value) < np.inf
    ):
        return float(as_typed(value))
    raise DataError(f"`{name}` must be a number above 0, not {value!r}.")


def as_count(value: object, name: str, minimum: int = 0) -> int:
    """Read a whole number."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= minimum:
            return int(value) if isinstance(value, numbers.Integral) else int(number)
    raise DataError(f"`{name}` must be a whole number of at least {minimum}, not {value!r}.")


def as_seed(seed: object) -> int:
    """Read a seed, or draw one that can be shown to the user."""
    return int(np.random.default_rng().integers(2**31)) if seed is None else as_count(seed, "seed")


def check_choice(value: object, name: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        *first, last = map(repr, choices)
        raise DataError(f"`{name}` must be {', '.join(first)} or {last}, not {value!r}.")
