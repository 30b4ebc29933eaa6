"""What a fit must offer, for its assumptions to be varied."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from pymissurv.arrays import Bools, Floats
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.errors import Notes

NO_ESTIMATE = "no estimate"
HAZARD_RATIO, LOG_ODDS_RATIO = "Hazard ratio", "Log odds ratio of disease at entry"


@dataclass(frozen=True)
class Refitted:
    """`findings` has a row a term: `estimate`, its errors, `conclusion`, and what it `measure`s."""

    findings: pd.DataFrame
    log_likelihood: float
    doubts: str
    start: Any  # for a neighbouring refit

    @classmethod
    def of(
        cls,
        parts: list[pd.DataFrame],
        curve: SurvivalCurve | None,
        at: Floats,
        log_likelihood: float,
        notes: Notes,
        start: Any,
    ) -> "Refitted":
        """Add to `parts` the curve at the times `at`, if there are any."""
        if curve is not None and at.size:
            rows = curve.at(at).rename(columns={"survival": "estimate"})
            labels = rows["time"].map("S({:.10g})".format)
            rows = rows.set_index(rows["strata"] + ": " + labels if "strata" in rows else labels)
            rows = rows[["estimate", "std_err", "lower", "upper"]]
            parts = [*parts, rows.assign(measure="Survival probability", conclusion="")]
        doubts = " ".join(text for text, warning in notes.entries if warning)
        return cls(pd.concat(parts), log_likelihood, doubts, start)


class Varier(Protocol):
    """A fit's assumptions, ready to be varied. It is sent to workers, so it must pickle."""

    warm_starts: ClassVar[bool]

    def stated(self) -> dict[str, float | str]:
        """Each assumption that can be varied: its value in the fit, or words if it has no one."""

    def check(self, name: str, value: Any) -> Any:
        """A float, or else a hashable value that the table shows as text."""

    def refit(self, settings: Mapping[str, Any], start: Any) -> Refitted: ...


def with_conclusions(table: pd.DataFrame, is_lost: Bools) -> pd.DataFrame:
    """For logarithms of ratios, with their `lower` and `upper` limits."""
    conditions = [is_lost, table["lower"].to_numpy() > 0, table["upper"].to_numpy() < 0]
    return table.assign(
        conclusion=np.select(conditions, [NO_ESTIMATE, "above 1", "below 1"], "includes 1")
    )
