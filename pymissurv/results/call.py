"""The call that made a regression, so that it can be made again or compared with another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.formula.model import Formula
from pymissurv.formula.table import Table, own_copy

# These say how the work is done, and are no part of the model.
_OF_THE_WORK = ("missing", "imputations", "seed", "n_jobs", "progress", "cancel")


@dataclass(frozen=True, eq=False)
class Call:
    estimator: Callable[..., Any]
    formula: str
    data: pd.DataFrame
    options: Mapping[str, Any]

    @classmethod
    def of(
        cls, estimator: Callable[..., Any], given: Mapping[str, Any], formula: Formula, table: Table
    ) -> "Call":
        """`given` holds the estimator's arguments, by name."""
        names = [x for x in signature(estimator).parameters if x not in _OF_THE_WORK][2:]
        return cls(estimator, formula.text, own_copy(table.frame), {x: given[x] for x in names})

    def differences(self, other: "Call") -> list[str]:
        """The options that differ, but for those that have a value for each row."""
        return [
            name
            for name, value in self.options.items()
            if not (_is_by_row(value, self) and _is_by_row(other.options[name], other))
            and _plain(value) != _plain(other.options[name])
        ]


def _is_by_row(value: Any, call: Call) -> bool:
    return isinstance(_plain(value), list) and len(value) == len(call.data)


def _plain(value: Any) -> Any:
    """Equal for two ways of writing one option."""
    if isinstance(value, str):
        return value.replace(" ", "")
    if isinstance(value, Mapping):
        return {_plain(key): _plain(each) for key, each in value.items()}
    if hasattr(value, "__len__"):
        return [_plain(each) for each in np.asarray(value, dtype=object).ravel().tolist()]
    return value
