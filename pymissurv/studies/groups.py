"""Divide rows into strata, ordered and labelled as R does it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymissurv.arrays import Ints
from pymissurv.columns.labels import sorted_levels
from pymissurv.errors import DataError, first_few
from pymissurv.formula.values import with_levels


@dataclass(frozen=True)
class Groups:
    """Each row's stratum. Without strata there are no labels, and every code is 0."""

    codes: Ints
    labels: tuple[str, ...] = ()

    @classmethod
    def undivided(cls, size: int) -> "Groups":
        return cls(np.zeros(size, dtype=np.intp))

    @classmethod
    def crossing(cls, columns: Sequence[pd.Series], size: int) -> "Groups":
        """One stratum for each combination that occurs in complete columns: 'sex=1, arm=b'."""
        groups = cls.undivided(size)
        for column in columns:
            levels = sorted_levels(column)
            own, width = with_levels(column, levels).cat.codes.to_numpy(), len(levels)
            codes, present = pd.factorize(groups.codes * width + own, sort=True)
            prefixes = [f"{label}, " for label in groups.labels] or [""]
            name = column.name
            labels = (f"{prefixes[k // width]}{name}={levels[k % width]}" for k in present.tolist())
            groups = cls(codes, tuple(labels))
        return groups

    def __len__(self) -> int:
        return max(len(self.labels), 1)

    def places_of(self, columns: Sequence[pd.Series], size: int) -> Ints:
        """Which of these strata each of some new rows is in."""
        new = Groups.crossing(columns, size)
        if unknown := [each for each in new.labels if each not in self.labels]:
            raise DataError(
                f"The fit has no stratum {first_few(unknown)}. Use one of: "
                f"{first_few(self.labels, limit=20)}."
            )
        places = np.array([self.labels.index(each) for each in new.labels] or [0], dtype=np.intp)
        return places[new.codes]

    def members(self) -> list[Ints]:
        """The rows of each stratum, in their original order."""
        if not self.labels:
            return [np.arange(len(self.codes))]
        narrow = self.codes.astype(np.min_scalar_type(len(self)))
        ends = np.cumsum(np.bincount(self.codes, minlength=len(self)))
        return np.split(np.argsort(narrow, kind="stable"), ends[:-1])
