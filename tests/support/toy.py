"""An estimator that the package does not have: Kaplan-Meier, less a delay in each report."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import pandas as pd

import pymissurv as pm
from pymissurv.estimators import Estimator, Example, register
from pymissurv.kinds import Kind
from pymissurv.models.kaplan_meier.fit import KaplanMeierFit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DelayedFit(KaplanMeierFit):
    horizons: list[float]
    given: str

    @property
    def at_horizons(self) -> pd.DataFrame:
        table = self.curve.at(self.horizons).rename(columns={"survival": "estimate"})
        table.index = [f"survival to {time:g}" for time in table["time"]]
        return table[["estimate", "lower", "upper"]]


def delayed_survival(
    formula: Any,
    data: Any = None,
    *,
    delay: str,
    horizons: Any,
    share: Literal["all", "half"] = "all",
    notes: Mapping[str, str] | None = None,
    repeats: int = 1,
    subset: Any = None,
    seed: int | None = None,
) -> DelayedFit:
    """`given` shows how the arguments that do nothing arrived."""
    lost = data[delay] * {"all": 1, "half": 0.5}[share]
    fit = pm.kaplan_meier(formula, data.assign(time=data["time"] - lost), subset=subset)
    parts = {each.name: getattr(fit, each.name) for each in fields(fit)}
    given = f"{notes!r} {repeats!r} {type(seed).__name__}"
    return DelayedFit(**parts, horizons=list(horizons), given=given)


def reports():
    """Less `lag`, the times are 1, 2+, 3, 4 and 5+. Less half, 3, 2+, 5, 4 and 6+."""
    return pd.DataFrame(
        {"time": [5, 2, 7, 4, 7], "status": [1, 0, 1, 1, 0], "lag": [4, 0, 4, 0, 2]}
    )


def register_toy():
    register(
        Estimator(
            delayed_survival,
            {"delay": Kind.COLUMN, "horizons": Kind.VECTOR},
            title="Reports come late",
            about="Each event is reported after a known delay.",
            example=Example(
                "simulated",
                "pm.simulate.chart_review(50, reviews=10, seed=1).assign(delay=0)",
                {"horizons": "1"},
            ),
            carried=("at_horizons", "given"),
            shown=("at_horizons",),
        )
    )
