"""Read a status that is a factor of competing causes, whose first level is censoring."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.convert import binary_codes, label_value
from pymissurv.columns.labels import label, sorted_levels
from pymissurv.columns.tidy import without_missing_levels
from pymissurv.errors import DataError, first_few

_CENSORED = re.compile(r"(?<!not )(?<!non )\b(?:cens|censor|censored|censoring|cnsr)\b")
_NO_EVENT = re.compile(
    r"0|no|false|none|neither|nothing|no (?:event|failure)s?|(?:event|disease) free|well|healthy|"
    r"(?:still )?(?:alive|living|at risk|ongoing|waiting)(?: .*)?|surviv(?:ed|or)|"
    r"ltfu|lost(?: to .*)?|end of (?:study|follow up)"
)
_MOST_LISTED = 8


def is_factor(status: pd.Series) -> bool:
    return isinstance(status.dtype, pd.CategoricalDtype)


def holds_causes(status: pd.Series) -> bool:
    """Whether it is a factor, and not one that is coded 0/1, 1/2 or no/yes."""
    if not is_factor(status):
        return False
    factor = _factor(status)
    levels = factor.categories.tolist()
    counts = np.bincount(factor.codes + 1, minlength=len(levels) + 1)[1:]
    held = [level for level, count in zip(levels, counts, strict=True) if count]
    codes = np.array(list(map(label_value, held)))
    # A third label beside no and yes is a stray one, and not a cause.
    if {0, 1} <= set(codes[[not label(each)[:1].isdigit() for each in held]]):
        return False
    return bool(np.isinf(codes).any() or not any(set(codes) <= {k, k + 1} for k in (0, 1)))


def cause_codes(status: pd.Series) -> tuple[Floats, tuple[str, ...]]:
    """0 for censoring and each cause's number, with the levels. Plain values are sorted."""
    factor = _factor(status)
    levels = tuple(map(label, factor.categories.tolist()))
    if len(levels) < 2 or len(set(levels)) < len(levels):
        raise DataError(
            f"'{status.name}' must have a level for censoring, and a different one for each "
            f"cause, but it has: {first_few(levels) or 'none'}. Write {as_factor(status)}."
        )
    return np.where(factor.codes < 0, np.nan, factor.codes), levels


def censoring_doubt(status: pd.Series, levels: tuple[str, ...], kind: str | None) -> str:
    """Why the first level may not be censoring. Unless `kind` insists, the worst is refused."""
    first, *causes = levels
    is_plain = _means_no_event(first)
    if is_plain and not any(map(_means_censored, causes)):
        return ""
    taken = f"The first level of '{status.name}', '{first}', is taken as censoring"
    fix = f"the level for censoring first: write {as_factor(status)}"
    if not is_plain and kind not in ("mright", "mcounting") and status.hasnans:
        raise DataError(
            f"{taken}, and some values are blank. If a blank means censored, give it a label. "
            f"Put {fix}. Leave out unknown outcomes with `subset`."
        )
    for cause in causes:
        if _means_censored(cause) if is_plain else _means_no_event(cause):
            text = f"{taken}, but '{cause}' looks like censoring. Put {fix}"
            if kind in ("mstate", "mright", "mcounting"):
                return f"{text}."
            raise DataError(f"{text}. If the order is right, add type='mstate' to Surv().")
    if kind in ("mstate", "mright", "mcounting"):
        return ""
    return f"{taken}. If that is right, add type='mstate' to Surv(). If not, put {fix}."


def unused_level_doubt(status: pd.Series) -> str:
    """Of a factor that is read as 1/2, though its first level is something else."""
    if not is_factor(status):
        return ""
    codes = binary_codes(pd.Series(status.cat.categories))
    if len(codes) < 3 or codes[0] in (1, 2) or not (binary_codes(status) == 2).any():
        return ""
    return (
        f"'{status.name}' holds no '{label(status.cat.categories[0])}', so it is read as 1 for "
        "censored and 2 for an event. If 1 and 2 are competing causes, add type='mstate' to Surv()."
    )


def as_factor(status: pd.Series) -> str:
    """The code that makes it a factor of causes."""
    levels = sorted_levels(status)
    first = [x for x in levels if _means_censored(x)] or [x for x in levels if _means_no_event(x)]
    listed = "<code for censoring>, <each cause>"
    if len(first) == 1 and 1 < len(levels) <= _MOST_LISTED:
        ordered = dict.fromkeys(first + levels)
        listed = ", ".join(x if x.isdigit() and x == str(int(x)) else repr(x) for x in ordered)
    return f"factor({status.name}, levels = c({listed}))"


def _factor(status: pd.Series) -> Any:
    return without_missing_levels(status).array if is_factor(status) else pd.Categorical(status)


def _words(level: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", level.casefold()))


def _means_censored(level: str) -> bool:
    return bool(_CENSORED.search(_words(level)))


def _means_no_event(level: str) -> bool:
    return _means_censored(level) or bool(_NO_EVENT.fullmatch(_words(level)))
