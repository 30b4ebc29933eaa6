"""What a plot of a curve shows: its scale, its axes, and the names of its groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import check_choice
from pymissurv.columns.labels import label
from pymissurv.curves.reader import NO_ONSET
from pymissurv.errors import DataError, first_few

CurveKind = Literal["survival", "incidence", "cumhaz"]
Kind = Literal[CurveKind, "hazard"]
GroupNames = Mapping[Any, str] | None
Range = tuple[float, float] | None


@dataclass(frozen=True)
class View:
    """The arguments of `SurvivalCurve.plot`."""

    band: bool = True
    at_risk: bool = True
    kind: Kind = "survival"
    xlabel: str | None = None
    ylabel: str | None = None
    xlim: Range = None
    ylim: Range = None
    labels: GroupNames = None

    def __post_init__(self) -> None:
        check_choice(self.kind, "kind", get_args(Kind))
        for name in ("xlim", "ylim"):
            object.__setattr__(self, name, as_range(getattr(self, name), name))

    def scaled(self, survival: Floats) -> Floats:
        """NaN where a cumulative hazard is infinite."""
        if self.kind == "cumhaz":
            return -np.log(np.where(survival > 0, survival, np.nan))
        return survival if self.kind == "survival" else 1 - survival

    def meaning(self, own: str | None, usual: str) -> str:
        """Of the `scaled` curve. Unscaled, it has its `own` meaning, or else the `usual` one."""
        if self.kind == "survival":
            return own or usual
        if self.kind == "incidence":
            return "Cumulative incidence"
        return f"Cumulative {'subdistribution ' if own == NO_ONSET else ''}hazard"

    def names_of(self, strata: tuple[str, ...]) -> list[str]:
        """The keys of `labels` are strata, as 'arm=b', or their values alone, as 'b'."""
        if self.labels is None:
            return list(strata)
        known = first_few(map(repr, strata), limit=20) or "it has none"
        if not isinstance(self.labels, Mapping):  # a list in the wrong order would go unnoticed
            raise DataError(f"`labels` must map groups to their names. The groups are: {known}.")
        places = {each.partition("=")[2]: k for k, each in enumerate(strata)}
        places |= {each: k for k, each in enumerate(strata)}
        names = list(strata)
        for key, name in self.labels.items():
            if label(key) not in places:
                raise DataError(f"`labels` has {key!r}, which is none of the groups: {known}.")
            names[places[label(key)]] = str(name)
        return names


def as_range(ends: Any, name: str) -> Range:
    if ends is None:
        return None
    values = np.asarray(ends)
    is_pair = values.shape == (2,) and values.dtype.kind in "fiu"
    if not (is_pair and np.isfinite(values).all() and values[0] < values[1]):
        raise DataError(f"`{name}` must be two rising numbers, as in (0, 10), not {ends!r}.")
    return float(values[0]), float(values[1])
