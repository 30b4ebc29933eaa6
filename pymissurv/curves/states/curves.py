"""The chances of several states over time: what R calls a `survfitms`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymissurv.curves.states.columns import (
    ESTIMATES,
    StateColumns,
    at_start,
    checked_times,
    limits_caption,
    long_table,
)
from pymissurv.curves.steps import steps_taken
from pymissurv.curves.view import GroupNames, Range, View
from pymissurv.display.report import Report, Reported

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateCurves(StateColumns, Reported):
    """The chance of being in each of several states, as step functions of time.

    A fit of competing causes has one, as `state_curves`, and R's `survfitms` converts to one.

    Attributes
    ----------
    time : numpy.ndarray
        One stratum's times after another's.
    state_names, strata : tuple of str
    probability, std_err, lower, upper : numpy.ndarray
        A row for each time, and a column for each state. What is not known is NaN.
    n_risk, n_event : numpy.ndarray
        Likewise: those in the state just before the time, and those who enter it then.
    n_censor : numpy.ndarray
        Those censored at each time, in any state.
    conf_type : str
    conf_level : float

    Examples
    --------
    >>> import pymissurv as pm
    >>> fit = pm.kaplan_meier(pm.Surv([1, 2, 3, 4], [1, 2, 0, 1], type="mstate"))
    >>> fit.state_curves.states(2)["probability"].tolist()
    [0.5, 0.25, 0.25]
    """

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each time and state, with the counts. `n_censor` is of all states."""
        columns = {name: getattr(self, name) for name in ("n_risk", "n_event")}
        columns["n_censor"] = np.repeat(self.n_censor, len(self.state_names))
        columns |= {name: getattr(self, name) for name in ESTIMATES}
        return long_table(self, self.time, self._details.sizes, columns)

    def states(self, times: Any) -> pd.DataFrame:
        """Return the chance of being in each `state` at `times`, in the order given.

        The other columns are `time`, `probability`, `std_err`, `lower`, `upper` and, if there are
        several groups, `strata`. Beyond the last time the last values are repeated, with a warning.
        """
        wanted = checked_times(self, times, "times")
        parts = []
        for number, rows in enumerate(self._details.slices()):
            taken = steps_taken(self.time[rows], wanted)
            found = np.array([getattr(self, name)[rows][taken - 1] for name in ESTIMATES])
            found[:, taken == 0] = at_start(self, number)[:, None]
            parts.append(found)
        columns = dict(zip(ESTIMATES, np.concatenate(parts, axis=1), strict=True))
        return long_table(self, np.tile(wanted, len(parts)), len(wanted), columns)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        states: Any = None,
        band: bool = True,
        xlabel: str | None = None,
        ylabel: str | None = None,
        xlim: Range = None,
        ylim: Range = None,
        labels: GroupNames = None,
    ) -> "Axes":
        """Draw the chances of `states`, with their bands: by default, as in R, all but "(s0)".

        The rest is as for `SurvivalCurve.plot`. Returns the Axes.
        """
        from pymissurv.curves.states.plot import plot_chances

        view = View(band, False, "incidence", xlabel, ylabel, xlim, ylim, labels)
        return plot_chances(self, states, ax, view, "Probability")

    def to_r(self) -> Any:
        """Return an R `survfitms`. Needs R and rpy2."""
        from pymissurv.r_bridge import to_r

        return to_r(self)

    def _report(self) -> Report:
        caption = f"The chance of each state, with {limits_caption(self)}"
        return Report("State curves", [], [(caption, self.to_frame().dropna(axis=1, how="all"))])
