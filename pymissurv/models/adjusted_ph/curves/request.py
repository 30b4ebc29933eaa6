"""Whose curves are wanted, and from what start: the one route from a solution to any of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymissurv.arrays import Floats
from pymissurv.columns.arguments import check_choice
from pymissurv.columns.convert import as_time_list
from pymissurv.curves.averages import Averages, GivenStart, Rows, curve_of
from pymissurv.curves.curve import SurvivalCurve
from pymissurv.curves.profiled import with_profile_limits
from pymissurv.errors import DataError, Notes, first_few
from pymissurv.inference.bootstrap import Draws
from pymissurv.models.adjusted_ph.curves.averaging import OnsetAverager
from pymissurv.models.adjusted_ph.curves.states import STATES
from pymissurv.models.adjusted_ph.solution import Solution
from pymissurv.results.averaging import Setting, replicates_at, standardised
from pymissurv.results.fit import MAX_STORED_VALUES


@dataclass(frozen=True, kw_only=True)
class Request:
    """By default, for the subjects of each stratum, from their entry."""

    by: str | None = None
    levels: Any = None
    columns: Mapping[str, pd.Series] = field(default_factory=dict)  # of the user's table
    newdata: Any = None
    start: Any = None
    state: str | None = None
    is_incident: bool = False  # among those who were free at entry

    def curve(self, solution: Solution[Any], draws: Draws | None, notes: Notes) -> SurvivalCurve:
        curve = self._plain_curve(solution, draws, notes)
        if draws is not None or solution.refits is None:
            return curve
        refits = [self._plain_curve(each, None, Notes()) for each in solution.refits.solutions]
        return with_profile_limits(curve, refits, solution.refits.path)

    def averages(
        self, solution: Solution[Any], draws: Draws | None, notes: Notes, *, of_states: bool = False
    ) -> tuple[Averages, Rows]:
        averager, rows = self._bound(solution, notes)
        is_stored = averager is solution.averager
        averager, replicates = averager.of_states if of_states else averager, None
        if draws is not None:
            replicates = (
                _stored(solution, draws, of_states)
                if is_stored
                else self._replicates(averager, draws)
            )
        if not self.is_incident:
            return Averages(averager, solution.conf_level, replicates), rows
        whole = replace(averager, of_point=solution.covariance_for_bands)
        replicates = None if replicates is None else replicates / replicates[..., :1]
        return Averages(GivenStart.of(whole), solution.conf_level, replicates), rows

    def _plain_curve(
        self, solution: Solution[Any], draws: Draws | None, notes: Notes
    ) -> SurvivalCurve:
        averages, rows = self.averages(solution, draws, notes)
        is_cached = averages.averager is solution.averager and draws is None
        return solution.average if is_cached else curve_of(averages, rows)

    def _bound(self, solution: Solution[Any], notes: Notes) -> tuple[OnsetAverager, Rows]:
        averager, rows = solution.averager, solution.rows
        if self.by is not None and self.newdata is not None:
            raise DataError("Give `by` or `newdata`, not both.")
        if self.levels is not None and self.by is None:
            raise DataError("`levels` has no meaning without `by`. Name the column.")
        if self.by is not None:
            given = (self.by, self.levels, self.columns, notes)
            averager, rows, _ = standardised(averager, solution.average, *given)
        elif self.newdata is not None:
            averager, rows = _of_new_people(solution, self.newdata, notes)
        if (origin := self._origin(solution)) is None:
            return averager, rows
        averager = averager.given(*origin, solution.covariance_for_bands)
        is_later = rows.times > origin[0]
        times = averager.grid[1:] if rows.details.smooth else rows.times[is_later]
        kept = None if rows.kept is None else rows.kept[:, is_later]
        details = replace(rows.details, start=origin[0])
        return averager, replace(rows, times=times, kept=kept, details=details)

    def _origin(self, solution: Solution[Any]) -> tuple[float, str] | None:
        """The time and the state from which to start, unless those are the fit's own."""
        model, state = solution.model, self.state or STATES[0]
        if self.start is None and self.state is None:
            return None
        check_choice(state, "from_state", STATES[:2])
        if state == STATES[1] and not model.has_death:
            raise DataError(f"Without `death`, no one leaves '{state}'. Leave `from_state` out.")
        start, *others = (
            [model.start] if self.start is None else as_time_list(self.start, "start").tolist()
        )
        first, last = model.tests.entry_times.min(), model.grid[-1]
        if others or not first <= start < last:
            raise DataError(
                f"`start` must be one time within the follow-up, from {first:g} to {last:g}."
            )
        if model.tests.follow_up is None:
            shared = np.union1d(first, model.grid[:-1][model.is_on_grid.all(axis=0)[:-1]])
            if not (is_close := np.isclose(shared, start, rtol=1e-7, atol=0)).any():
                listed = first_few(shared, limit=12)
                raise DataError(f"On visits, `start` must be one that every stratum has: {listed}.")
            start = float(shared[is_close][0])
        is_usual = (start, state) == (model.start, STATES[0]) and model.tests.prevalence is None
        return None if is_usual else (start, state)

    def _replicates(self, averager: OnsetAverager, draws: Draws) -> Floats:
        points = draws.parts["point"]
        if self.newdata is None:
            return replicates_at(averager, points)
        if len(points) * averager.on_grid(averager.point).size > MAX_STORED_VALUES:
            raise DataError("Too many rows for a bootstrapped fit. Predict for fewer at once.")
        return np.array(list(map(averager.on_grid, points)))


def _stored(solution: Solution[Any], draws: Draws, of_states: bool) -> Floats:
    if of_states:
        return draws.parts["states"]
    is_on_grid = solution.for_curves.model.is_on_grid
    replicates = np.ones((len(draws), *is_on_grid.shape))
    replicates[:, is_on_grid] = draws.parts["survival"]
    return np.minimum.accumulate(replicates, axis=-1)


def _of_new_people(
    solution: Solution[Any], newdata: Any, notes: Notes
) -> tuple[OnsetAverager, Rows]:
    """As for R's Cox model, the counts are those of the fitted data in each row's stratum."""
    model, rows = solution.model, solution.rows
    # In continuous time the curve is still known if only a weight, or a term of death, is not.
    needed = model.likelihood.term_blocks[0] if rows.details.smooth else slice(None)
    if solution.best.unidentified[needed].any():
        raise DataError("This fit has no estimate of its coefficients: see `fit.diagnostics`.")
    new = [design.new_rows(newdata, notes) for design in solution.averager.designs]
    labels = new[0].labels
    strata = model.tests.groups.places_of(new[0].strata, len(labels))
    covariates, offsets = [x.covariates for x in new], [x.offset for x in new]
    averager = solution.averager.over_new(
        Setting(np.arange(len(labels)), strata, covariates, offsets)
    )
    details = replace(rows.details, shared_counts=True)
    kept = None if rows.kept is None else rows.kept[strata]
    return averager, replace(rows, labels=labels, counted_strata=strata, details=details, kept=kept)
