"""Turnbull's estimate, for times that are left-censored or known to lie in an interval."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from pymissurv.columns.surv import EXACT, INTERVAL, LEFT_CENSORED, RIGHT_CENSORED, Surv
from pymissurv.columns.weights import classify_weights
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.display.paper import Methods
from pymissurv.errors import DataError, counted
from pymissurv.formula.model import Formula
from pymissurv.formula.table import Table
from pymissurv.inference.intervals import ConfType
from pymissurv.results.masses import Spans
from pymissurv.results.nonparametric import NonparametricFit, fit_spans
from pymissurv.studies.event_times import strata_and_weights
from pymissurv.studies.groups import Groups

_REFERENCE = (
    "Turnbull BW. The empirical distribution function with arbitrarily grouped, censored and "
    "truncated data. Journal of the Royal Statistical Society, Series B 1976;38:290-295."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TurnbullFit(NonparametricFit):
    """The result of `kaplan_meier` on left- or interval-censored times."""

    @property
    def naive(self) -> SurvivalCurve:
        """The same as `curve`: Turnbull's is the standard analysis."""
        return self.curve

    def log_rank_test(self, *, rho: float = 0) -> NoReturn:
        """Refuse, since the log-rank test needs the order of the events."""
        raise DataError(
            "The log-rank test needs the order of the events, which intervals do not give. For a "
            "hazard ratio and its test, give the same formula to adjusted_ph with sensitivity=1, "
            "specificity=1. Or compare the curves at a time, with `fit.curve.compare(at=)`."
        )

    def _has_naive(self) -> bool:
        return False

    def _heading(self) -> tuple[str, list[str]]:
        return "Turnbull", []

    def _methods(self) -> Methods:
        count = len(self._strata)
        analysis = [
            f"We estimated survival from {counted(self.n, 'record')} of interval-censored times by "
            "the method of Turnbull (1976)" + f", in {count} groups" * (count > 1) + ".",
            *(f"{each}." for each in self._weights.facts()),
        ]
        assumptions = [
            "each event lies in its interval",
            "the times of the visits are unrelated to the time of the event",
        ]
        return Methods(analysis, assumptions, self._errors_in_words(), [_REFERENCE])


def turnbull(
    formula: Formula,
    table: Table,
    surv: Surv,
    weights: Any,
    weight_type: str | None,
    conf_type: ConfType,
    conf_level: float,
) -> TurnbullFit:
    strata, weight, keep = strata_and_weights(formula, table, surv, weights)
    size, first, second, code = int(keep.sum()), *surv.values[keep].T[[0, -2, -1]]
    if surv.type == "left":
        code = np.where(code == 1, EXACT, LEFT_CENSORED)
    left = np.where(code == LEFT_CENSORED, -np.inf, first)
    right = np.select([code == RIGHT_CENSORED, code == INTERVAL], [np.inf, second], first)
    classified = classify_weights(
        None if weight is None else weight.to_numpy()[keep], size, weight_type, table.notes
    )
    groups = Groups.crossing([column[keep] for column in strata], size)
    return fit_spans(
        TurnbullFit,
        Spans(np.arange(size), left, right, np.ones(size)),
        groups,
        classified,
        None,
        conf_type,
        conf_level,
        table.notes,
        formula=formula.text,
        _source=table.source(),
    )
