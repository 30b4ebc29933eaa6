"""The result of `fit.evaluate`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import pandas as pd

from pymissurv.columns.arguments import check_choice
from pymissurv.display.report import Report, Reported
from pymissurv.results.pooling.rubin import pooled_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KEYS = ["score", "horizon"]


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Reported):
    """The result of `fit.evaluate`. Each table has the columns `score` and `horizon`.

    Attributes
    ----------
    calibration : DataFrame
        By `group` of the score: its `subjects` and `expected` risk, and the `estimate` of its true
        risk, with limits and the `naive` value.
    differences : DataFrame
        In `auc` and `brier`, of each `score` less each earlier one, `against`, with `p_value`.
    roc : DataFrame
        The `true_positive_rate`, and the `naive` one, at each `false_positive_rate`.
    diagnostics : tuple of str
    """

    _table: pd.DataFrame
    calibration: pd.DataFrame
    differences: pd.DataFrame
    roc: pd.DataFrame
    conf_level: float
    _facts: tuple[str, ...]
    diagnostics: tuple[str, ...]

    @classmethod
    def pooled(cls, results: Sequence[Self]) -> Self:
        """Combine those of several imputations, by Rubin's rules."""
        first = results[0]
        # Ties may leave a group empty in some imputations.
        groups = [each.calibration.set_index([*KEYS, "group"]) for each in results]
        shared = [x for x in groups[0].index if all(x in each.index for each in groups)]
        tables = {
            name: pooled_table([getattr(x, name) for x in results], first.conf_level)
            for name in ("_table", "roc", *["differences"] * bool(len(first.differences)))
        }
        calibration = pooled_table([each.loc[shared] for each in groups], first.conf_level)
        return replace(
            first,
            **tables,  # type: ignore[arg-type]
            calibration=calibration.reset_index(),
            _facts=(*first._facts, f"Pooled over {len(results)} imputations"),  # noqa: SLF001
            diagnostics=tuple(dict.fromkeys(x for each in results for x in each.diagnostics)),
        )

    def summary(self) -> pd.DataFrame:
        """Return each measure's `estimate`, `std_err`, `lower`, `upper` and `naive` value.

        The rows are `auc`, `brier`, the `observed` and `expected` risks, `observed/expected` and
        the `calibration_slope`. With several scores or horizons they repeat, and the columns
        `score` and `horizon` tell them apart. For the fit's own risks on its own data, `estimate`
        is the apparent value, and `optimism_corrected` is that less the `optimism`.
        """
        return self._table.drop(columns=KEYS if self._table.index.is_unique else [])

    def to_frame(self) -> pd.DataFrame:
        """Return `summary()`, with the columns `measure`, `score` and `horizon`."""
        return self._table.rename_axis("measure").reset_index()

    def plot(
        self, ax: "Axes | None" = None, *, kind: Literal["both", "roc", "calibration"] = "both"
    ) -> "Axes":
        """Draw the ROC curves and calibration, corrected beside naive. Returns the first Axes."""
        from pymissurv.models.adjusted_ph.evaluation.plots import plot_evaluation

        check_choice(kind, "kind", ("both", "roc", "calibration"))
        return plot_evaluation(self.to_frame(), self.roc, self.calibration, kind, ax)

    def _report(self) -> Report:
        level, tables = f"with {self.conf_level * 100:g}% limits", []
        for (score, horizon), table in self._table.groupby(KEYS, sort=False):
            shown = table.drop(columns=KEYS).dropna(how="all").dropna(how="all", axis="columns")
            tables.append((f"Judging {score}, by time {horizon:g}, {level}", shown))
        if len(self.differences):
            tables.append((f"Differences, {level}", self.differences))
        if len(tables) == 1:
            shown = self.calibration.drop(columns=KEYS).dropna(how="all", axis="columns")
            tables.append(("True risk, by group of the score", shown))
        return Report("A risk score against the true event", self._facts, tables, self.diagnostics)
